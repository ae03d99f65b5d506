#include "keyd/keyd.h"

#include "access/authority.h"
#include "base/clock.h"
#include "base/file.h"
#include "base/operation.h"
#include "base/threads.h"
#include "crypto/sha256.h"

typedef struct {
    double spent, when;
} bucket;

struct keyd {
    const identity *me;
    char *roster_path;
    rate_limit limit;
    pthread_mutex_t lock; /* of all below */
    team_roster *roster;
    oprf_key *key;
    VEC(oprf_key *) keys; /* requests in progress may still use an earlier one */
    VEC(bucket) buckets;  /* by member id, so that neither reconnecting nor new keys refill one */
};

static STATUS adopt(keyd *k, team_roster *next) {
    const member *self = roster_find_key(next, &k->me->sign.public);
    bool same = k->key && span_equal(buf_span(&k->roster->oprf_public), buf_span(&next->oprf_public));
    if (!self || self->kind != MEMBER_KEYD) {
        warning("this identity is not a key manager in roster %u, so every request is refused", next->number);
        k->key = NULL;
    } else if (!same) {
        SCOPED(buf) secret = SECRET_BUF;
        oprf_key *key = NULL;
        TRY(keyd_open_secret(self, &k->me->box, &secret));
        TRY(oprf_key_load(next->settings.oprf, buf_span(&secret), &key));
        vec_add(&k->keys, k->key = key);
    }
    team_roster_release(&k->roster);
    k->roster = roster_keep(next);
    return OK;
}

status keyd_open(const identity *me, const char *state_directory, rate_limit limit, keyd **out) {
    OWNED(keyd) k = xcalloc(1, sizeof *k);
    *k = (keyd){me, xprintf("%s/roster", state_directory), limit};
    TRY(make_directories(state_directory, 0700));
    SCOPED(buf) bytes = {0};
    status result = file_read(k->roster_path, ROSTER_MAX_BYTES, &bytes);
    if (result != ERR_NOT_FOUND) {
        OWNED(team_roster) saved = NULL;
        TRY(result);
        TRY(roster_decode(buf_span(&bytes), &saved));
        if (!digest_equal(&saved->repository, &me->anchor.repository))
            return failure(ERR_USAGE, "%s is the state of another repository's key manager", state_directory);
        if (saved->number >= me->anchor.number)
            TRY(adopt(k, saved));
    }
    *out = TAKE(k);
    return OK;
}

void keyd_close(keyd *k) {
    vec_each (key, &k->keys)
        oprf_key_free(*key);
    team_roster_release(&k->roster);
    free(k->keys.at);
    free(k->buckets.at);
    free(k->roster_path);
    free(k);
}

team_roster *keyd_roster(keyd *k) {
    LOCK(&k->lock);
    return k->roster ? roster_keep(k->roster) : NULL;
}

static uint32_t wanted_roster(const keyd *k) {
    return k->roster ? k->roster->number + 1 : k->me->anchor.number;
}

/* Anyone may offer one: it carries its own proof. */
static STATUS take_roster(keyd *k, span bytes, buf *reply) {
    OWNED(team_roster) next = NULL;
    if (bytes.n)
        TRY(roster_decode(bytes, &next));
    LOCK(&k->lock);
    if (next && next->number == wanted_roster(k)) {
        if (k->roster)
            TRY(roster_follows(k->roster, next));
        else if (!anchor_matches(&k->me->anchor, next))
            return failure(ERR_DAMAGED, "roster %u is not the one that registered this key manager",
                           next->number);
        TRY(file_write(k->roster_path, &bytes, 1, 0600, FILE_REPLACE));
        TRY(adopt(k, next));
        notice(NOTICE_INFO, "now at roster %u", next->number);
    }
    buf_var(reply, wanted_roster(k));
    return OK;
}

static rate_limit limit_for(const keyd *k) {
    const settings *s = &k->roster->settings;
    double scale =
        (double)MIB / (s->keys == KEYS_CHUNK ? s->chunk_size : LESSER(s->segment_size, (uint32_t)MIB));
    rate_limit limit = k->limit;
    if (limit.burst <= 0)
        limit.burst = limit.per_second > 0 ? GREATER(limit.per_second, 1) : DEFAULT_KEY_BURST * scale;
    if (limit.per_second <= 0)
        limit.per_second = DEFAULT_KEY_RATE * scale;
    return limit;
}

/* Takes the keys from the member's bucket, or says how many seconds it will be until they are there. */
static double spend(keyd *k, const member *m, rate_limit limit, size_t count) {
    while (k->buckets.n <= m->id)
        vec_push(&k->buckets);
    bucket *b = &k->buckets.at[m->id];
    double now = clock_seconds();
    *b = (bucket){GREATER(b->spent - (now - b->when) * limit.per_second, 0), now};
    double lack = b->spent + (double)count - limit.burst;
    b->spent += lack > 0 ? 0 : (double)count;
    return lack / limit.per_second;
}

/* With ERR_THROTTLED, too, the reply is whole. */
static STATUS admit(keyd *k, const caller *from, reader *in, buf *name, const oprf_key **key, buf *reply) {
    uint32_t number = rd_var32(in);
    digest expected;
    rd_value(in, expected);
    LOCK(&k->lock);
    if (number >= wanted_roster(k) || !k->roster)
        return failure(ERR_STALE, "the key manager has yet to see roster %u", number);
    const member *who = roster_find_key(k->roster, &from->key);
    if (!who || member_is_service(who))
        return failure(ERR_DENIED, "access denied: the key manager does not know this identity as a member");
    buf_set(name, span_text(who->name));
    if (!k->key)
        return failure(ERR_UNAVAILABLE, "this key manager was removed from the repository");
    digest actual = sha256(buf_span(&k->roster->oprf_public));
    size_t count = oprf_request_size(k->key, (span){in->p, in->n});
    if (count == 0)
        return failure(ERR_USAGE, "the request is malformed");
    if (!digest_equal(&expected, &actual))
        return failure(ERR_MISSING_REFERENCE, "the key manager's secret was replaced meanwhile");
    rate_limit limit = limit_for(k);
    size_t most = (size_t)LESSER(limit.burst, OPRF_MAX_BATCH);
    double wait = count > most ? 0 : spend(k, who, limit, count);
    buf_var(reply, most);
    buf_var(reply, wait > 0 ? (uint64_t)LESSER(wait * 1000, 3600000) + 1 : 0);
    *key = count <= most ? k->key : NULL;
    return wait > 0 ? failure(ERR_THROTTLED, "over the limit of %.0f keys a second", limit.per_second) : OK;
}

static STATUS give_keys(keyd *k, const caller *from, span fields, buf *name, buf *reply) {
    reader in = reader_of(fields);
    const oprf_key *key = NULL;
    TRY(admit(k, from, &in, name, &key, reply));
    return key ? oprf_answer(key, rd_take(&in, in.n), reply) : OK;
}

status keyd_handle(keyd *k, const caller *from, const message *request, buf *reply) {
    bool offer = request->op == OP_OFFER_ROSTER;
    if (!offer && request->op != OP_GET_KEYS)
        return failure(ERR_USAGE, "this is a key manager, not a storage server");
    if (request->bulk.n)
        return failure(ERR_USAGE, "the request is malformed");
    SCOPED(buf) name = {0};
    status result =
        offer ? take_roster(k, request->fields, reply) : give_keys(k, from, request->fields, &name, reply);
    if (from->log)
        from->log(from->context, &(server_event){offer ? "offer a roster" : "get keys", buf_string(&name), "",
                                                 false, result});
    return result == ERR_THROTTLED ? OK : result;
}
