#include "keyd/keyd.h"

#include "access/dealing.h"
#include "access/roster_archive.h"
#include "access/roster_chain.h"
#include "access/roster_claim.h"
#include "access/roster_layer.h"
#include "base/clock.h"
#include "base/file.h"
#include "base/operation.h"
#include "base/threads.h"
#include "crypto/sha256.h"
#include "os/atomic_file.h"
#include "protocol/key_manager.h"

/* A leaky bucket: the keys that a member has had fill it, and it drains at the rate limit. */
typedef struct {
    double level, updated_at;
} bucket;

struct keyd {
    const identity *me;
    char *state_directory, *roster_path;
    rate_limit limit;
    pthread_mutex_t lock; /* of all below */
    team_roster *roster;
    oprf_key *key; /* its share in the roster; NULL if it has none that fits */
    status_saved why_no_key;
    VEC(oprf_key *) keys; /* requests in progress may still use an earlier one */
    VEC(bucket) buckets;  /* by member id, so that neither reconnecting nor new keys refill one */
};

static STATUS take_share(keyd *k) {
    const member *self = roster_find_key(k->roster, &k->me->sign.public);
    if (!self || self->kind != MEMBER_KEYD)
        return failure(ERR_UNAVAILABLE, "this identity is not a key manager in roster %u", k->roster->number);
    OWNED(oprf_key) key = NULL;
    TRY(dealing_open_share(k->roster, self, &k->me->box, &key));
    if (k->key && span_equal(oprf_key_public(k->key), oprf_key_public(key)))
        return OK;
    k->key = TAKE(key);
    vec_add(&k->keys, k->key);
    return OK;
}

/* A roster counts even if it has no share of any use, since it may revoke someone, and the next may have one.
 */
static void adopt(keyd *k, team_roster *next) {
    team_roster_release(&k->roster);
    k->roster = roster_keep(next);
    status result = take_share(k);
    if (result == OK)
        return;
    k->key = NULL;
    status_save(&k->why_no_key, result);
    warning("%s, so every request is refused", k->why_no_key.message);
}

static STATUS load_saved_roster(keyd *k, const char *state_directory) {
    SCOPED(buf) bytes = {0};
    status result = file_read(k->roster_path, ROSTER_MAX_BYTES, &bytes);
    if (result == ERR_NOT_FOUND)
        return OK;
    TRY(result);
    OWNED(team_roster) saved = NULL;
    TRY(roster_decode(buf_span(&bytes), &saved));
    if (!digest_equal(&saved->repository, &k->me->anchor.repository))
        return failure(ERR_USAGE, "%s is the state of another repository's key manager", state_directory);
    /* A roster from before this identity was registered is left over from an earlier one. */
    if (saved->number < k->me->anchor.number)
        return OK;
    adopt(k, saved);
    SCOPED(archive_writer) archive = {.state_directory = state_directory};
    TRY(archive_add(&archive, saved));
    return archive_flush(&archive);
}

status keyd_open(const identity *me, const char *state_directory, rate_limit limit, keyd **out) {
    OWNED(keyd) k = xcalloc(1, sizeof *k);
    *k = (keyd){.me = me,
                .state_directory = xstrdup(state_directory),
                .roster_path = xprintf("%s/roster", state_directory),
                .limit = limit};
    TRY(make_directories(state_directory, 0700));
    TRY(load_saved_roster(k, state_directory));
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
    free(k->state_directory);
    free(k);
}

team_roster *keyd_roster(keyd *k) {
    LOCK(&k->lock);
    return k->roster ? roster_keep(k->roster) : NULL;
}

static uint32_t wanted_roster(const keyd *k) {
    return k->roster ? k->roster->number + 1 : k->me->anchor.number;
}

static STATUS start_at_anchor(const keyd *k, span stack, roster_walk *walk) {
    TRY(roster_decode(stack, &walk->roster));
    if (!anchor_matches(&k->me->anchor, walk->roster))
        return failure(ERR_DAMAGED, "roster %u is not the one that registered this key manager",
                       walk->roster->number);
    return OK;
}

/* An offer is the stack of one roster, and then any number of those that follow. What is not wanted is passed
 * over. */
static STATUS follow_offer(const keyd *k, span offer, roster_walk *walk, archive_writer *archive) {
    reader in = reader_of(offer);
    while (in.n > 0) {
        roster_outline next;
        TRY(roster_outline_read(&in, &next));
        if (walk->roster && next.number == walk->roster->number + 1)
            TRY(roster_walk_step(walk, next.bytes));
        else if (!walk->roster && next.number == k->me->anchor.number)
            TRY(start_at_anchor(k, (span){.p = offer.p, .n = offer.n - in.n}, walk));
        else
            continue;
        TRY(archive_add(archive, walk->roster));
    }
    return OK;
}

/* The caller holds the lock. */
static STATUS save_and_adopt(keyd *k, team_roster *next) {
    SCOPED(buf) stack = {0};
    roster_write_stack(next, &stack);
    span bytes = buf_span(&stack);
    TRY(file_write(k->roster_path, &bytes, 1, 0600, FILE_REPLACE));
    adopt(k, next);
    notice(NOTICE_INFO, "now at roster %u", next->number);
    return OK;
}

/* Anyone may offer rosters, because they carry their own proof. They are verified without the lock, so that a
 * stranger's offers hold up no member. */
static STATUS handle_offer_roster(keyd *k, const message *m, buf *reply) {
    offer_roster_request request;
    TRY(offer_roster_request_decode(m, &request));
    OWNED(team_roster) start = keyd_roster(k);
    SCOPED(roster_walk) walk = {.roster = start ? roster_keep(start) : NULL};
    SCOPED(archive_writer) archive = {.state_directory = k->state_directory};
    TRY(follow_offer(k, request.roster, &walk, &archive));
    TRY(archive_flush(&archive));

    LOCK(&k->lock);
    /* If another offer was taken meanwhile, this one may be a fork of it. The sender offers again. */
    if (k->roster == start && walk.roster && walk.roster != start)
        TRY(save_and_adopt(k, walk.roster));
    offer_roster_reply_encode(&(offer_roster_reply){.wanted = wanted_roster(k)}, reply);
    return OK;
}

static STATUS walk_promotion(const offer_promotion_request *offer, roster_walk *walk, roster_claim *claim) {
    reader in = reader_of(offer->rosters);
    while (in.n > 0) {
        roster_outline next;
        TRY(roster_outline_read(&in, &next));
        if (walk->roster)
            TRY(roster_walk_step(walk, next.bytes));
        else if (next.number == offer->first)
            TRY(roster_decode((span){.p = offer->rosters.p, .n = offer->rosters.n - in.n}, &walk->roster));
        if (walk->roster)
            roster_claim_note(claim, walk->roster);
    }
    return OK;
}

/* This is how a key manager leaves a line that was lost. */
static STATUS handle_offer_promotion(keyd *k, const message *m, buf *reply) {
    offer_promotion_request request;
    TRY(offer_promotion_request_decode(m, &request));
    OWNED(team_roster) start = keyd_roster(k);
    SCOPED(roster_walk) walk = {0};
    SCOPED(archive_writer) archive = {.state_directory = k->state_directory};
    roster_claim claim = {0};
    if (start) {
        claim = roster_claim_of(start);
        TRY(walk_promotion(&request, &walk, &claim));
    }
    bool crosses = walk.roster && claim.is_met && roster_supersedes(walk.roster, &start->hash);
    if (crosses)
        TRY(archive_add(&archive, walk.roster));
    TRY(archive_flush(&archive));

    LOCK(&k->lock);
    if (crosses && k->roster == start)
        TRY(save_and_adopt(k, walk.roster));
    offer_promotion_reply position = {0};
    if (k->roster)
        position = (offer_promotion_reply){.number = k->roster->number,
                                           .hash = k->roster->hash,
                                           .promotions = (uint32_t)k->roster->promotions.n};
    offer_promotion_reply_encode(&position, reply);
    return OK;
}

/* Appends whole files of the archive, until the reply is full. `next` stays NULL after the last one. */
static STATUS read_kept_page(const keyd *k, const strings *names, span cursor, buf *page, const char **next) {
    SCOPED(buf) file = {0};
    vec_each (name, names) {
        if (span_compare(span_text(*name), cursor) < 0)
            continue;
        file.n = 0;
        status result = archive_read(k->state_directory, *name, &file);
        if (result == ERR_DAMAGED)
            warning("%s", status_message());
        else
            TRY(result);
        if (page->n && page->n + file.n > BATCH_BYTES) {
            *next = *name;
            break;
        }
        buf_add(page, buf_span(&file));
    }
    return OK;
}

static STATUS handle_get_kept_rosters(keyd *k, const caller *from, const message *m,
                                      char member_name[static NAME_SIZE], buf *reply) {
    OWNED(team_roster) roster = keyd_roster(k);
    const member *asker = roster ? roster_find_key(roster, &from->key) : NULL;
    if (asker)
        memcpy(member_name, asker->name, NAME_SIZE);
    if (roster && (!asker || !member_is_admin(asker)))
        return failure(ERR_DENIED, "access denied: this identity is no admin in roster %u", roster->number);
    kept_rosters_request request;
    TRY(kept_rosters_request_decode(m, &request));

    SCOPED(strings) names = {0};
    SCOPED(buf) page = {0};
    const char *next = NULL;
    /* Without a roster it cannot tell an admin from a stranger. */
    if (roster)
        TRY(archive_list(k->state_directory, &names));
    TRY(read_kept_page(k, &names, request.cursor, &page, &next));
    kept_rosters_reply_encode(
        &(kept_rosters_reply){.cursor = span_text(next ? next : ""), .rosters.encoded = buf_span(&page)},
        reply);
    return OK;
}

/* The defaults are for one key per MiB. They grow if a key covers less, so that they allow as much data. */
static rate_limit limit_for(const keyd *k) {
    const settings *chosen = &k->roster->settings;
    uint32_t bytes_per_key = LESSER(chosen->segment_size, (uint32_t)MIB);
    if (chosen->keys == KEYS_CHUNK)
        bytes_per_key = chosen->chunk_size;
    double keys_per_mib = (double)MIB / bytes_per_key;

    rate_limit limit = k->limit;
    if (limit.burst <= 0 && limit.per_second > 0)
        limit.burst = GREATER(limit.per_second, 1);
    if (limit.burst <= 0)
        limit.burst = DEFAULT_KEY_BURST * keys_per_mib;
    if (limit.per_second <= 0)
        limit.per_second = DEFAULT_KEY_RATE * keys_per_mib;
    return limit;
}

/* Adds the keys to the member's bucket and returns 0, or returns the milliseconds until they will fit. */
static uint32_t charge(keyd *k, const member *m, rate_limit limit, size_t count) {
    while (k->buckets.n <= m->id)
        vec_push(&k->buckets);
    bucket *b = &k->buckets.at[m->id];
    double now = clock_seconds();
    double drained = (now - b->updated_at) * limit.per_second;
    b->level = GREATER(b->level - drained, 0);
    b->updated_at = now;

    double excess = b->level + (double)count - limit.burst;
    if (excess > 0)
        return (uint32_t)LESSER(excess / limit.per_second * 1000 + 1, MAX_WAIT_MS);
    b->level += (double)count;
    return 0;
}

/* What the key manager decides about a GET_KEYS while it holds the lock. */
typedef struct {
    char member_name[NAME_SIZE]; /* empty for a stranger */
    get_keys_reply reply;        /* without its answer */
    const oprf_key *key;         /* NULL if the request is to get no answer */
} admission;

/* With ERR_THROTTLED the reply is filled in too. */
static STATUS admit(keyd *k, const caller *from, const get_keys_request *request, bool malformed,
                    admission *out) {
    LOCK(&k->lock);
    if (!k->roster || request->roster_number > k->roster->number)
        return failure(ERR_STALE, "the key manager has yet to see roster %u", request->roster_number);
    const member *asker = roster_find_key(k->roster, &from->key);
    if (!asker || member_is_service(asker))
        return failure(ERR_DENIED, "access denied: the key manager does not know this identity as a member");
    memcpy(out->member_name, asker->name, sizeof out->member_name);
    if (member_is_guest(asker))
        return failure(ERR_DENIED, "access denied: %s is a guest, and gets no keys for chunks", asker->name);
    if (!k->key)
        return status_restore(&k->why_no_key);
    size_t count = oprf_request_size(k->key, request->blinded);
    if (malformed || count == 0)
        return failure(ERR_USAGE, "the request is malformed");
    digest public_key_hash = sha256(oprf_key_public(k->key));
    if (!digest_equal(&request->public_key_hash, &public_key_hash))
        return failure(ERR_MISSING_REFERENCE, "the key manager's secret or share was replaced meanwhile");

    rate_limit limit = limit_for(k);
    out->reply.max_batch = (uint32_t)LESSER(limit.burst, OPRF_MAX_BATCH);
    if (count > out->reply.max_batch)
        return OK;
    out->reply.wait_ms = charge(k, asker, limit, count);
    if (out->reply.wait_ms > 0)
        return failure(ERR_THROTTLED, "over the limit of %.0f keys a second", limit.per_second);
    out->key = k->key;
    return OK;
}

static STATUS handle_get_keys(keyd *k, const caller *from, const message *m, admission *admitted,
                              buf *reply) {
    get_keys_request request;
    /* A stranger is denied whatever they send, so a malformed request is refused only after that check. */
    bool malformed = get_keys_request_decode(m, &request) != OK;
    status result = admit(k, from, &request, malformed, admitted);
    if (result == OK || result == ERR_THROTTLED)
        get_keys_reply_encode(&admitted->reply, reply);
    if (!admitted->key)
        return result;
    return oprf_answer(admitted->key, request.blinded, reply);
}

status keyd_handle(keyd *k, const caller *from, const message *request, buf *reply) {
    if (request->op < OP_OFFER_ROSTER || request->op > OP_GET_KEPT_ROSTERS)
        return failure(ERR_USAGE, "this is a key manager, not a storage server");
    if (request->bulk.n)
        return failure(ERR_USAGE, "the request is malformed");

    admission admitted = {0};
    server_event event = {.member = admitted.member_name, .vault = ""};
    if (request->op == OP_OFFER_ROSTER) {
        event.action = "offer a roster";
        event.result = handle_offer_roster(k, request, reply);
    } else if (request->op == OP_OFFER_PROMOTION) {
        event.action = "offer a promotion";
        event.result = handle_offer_promotion(k, request, reply);
    } else if (request->op == OP_GET_KEPT_ROSTERS) {
        event.action = "get the kept rosters";
        event.audited = true;
        event.result = handle_get_kept_rosters(k, from, request, admitted.member_name, reply);
    } else {
        event.action = "get keys";
        event.result = handle_get_keys(k, from, request, &admitted, reply);
    }
    if (from->log)
        from->log(from->context, &event);
    /* Only the log hears of throttling as a failure. The client finds it in the reply. */
    return event.result == ERR_THROTTLED ? OK : event.result;
}
