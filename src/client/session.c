#include "client/session.h"

#include "base/clock.h"
#include "base/operation.h"
#include "base/text.h"
#include "client/requests.h"
#include "crypto/sha256.h"
#include "net/remote.h"
#include "os/processors.h"

enum { MAX_LANES = 24, KEYRING_ATTEMPTS = 4 };
/* Each such part of a round trip is worth one more request in flight. */
#define SECONDS_PER_LANE 0.003

void session_free(session *s) {
    service_release(&s->storage);
    connection_release(&s->connection);
    team_roster_release(&s->roster);
    keyring_free(&s->keys);
    identity_free(&s->me);
    last_seen_files_free(&s->last_seen);
    *s = (session){0};
}

status session_require_format(const session *s, uint8_t format, const char *feature) {
    if (session_format(s) >= format)
        return OK;
    return failure(
        ERR_USAGE,
        "%s needs format %u, and this repository is in format %u. An admin can raise it with: reed upgrade",
        feature, format, session_format(s));
}

static STATUS get_rosters(session *s, uint32_t first, get_rosters_reply *reply) {
    TRY(ask_get_rosters(s->storage, &(get_rosters_request){.first = first}, reply));
    if (first <= reply->newest && reply->rosters.count == 0)
        return failure(ERR_DAMAGED, "the server withholds roster %u", first);
    return OK;
}

status session_each_roster(session *s, uint32_t from, roster_visitor *visit, void *context) {
    SCOPED(get_rosters_reply) reply = {0};
    uint32_t next = from;
    do {
        TRY(get_rosters(s, next, &reply));
        span bytes;
        while (blob_list_next(&reply.rosters, &bytes)) {
            OWNED(team_roster) roster = NULL;
            TRY(roster_decode(bytes, &roster));
            if (roster->number != next)
                return failure(ERR_DAMAGED, "roster %u is forged: it calls itself %u", next, roster->number);
            TRY(visit(context, roster));
            next++;
        }
    } while (next <= reply.newest);
    return OK;
}

/* The state of a walk along the chain of rosters. */
typedef struct {
    const session *session;
    last_seen seen;
    team_roster *trusted; /* the newest so far; NULL until the walk meets one that it has reason to trust */
} roster_walk;

static void roster_walk_free(roster_walk *walk) {
    team_roster_release(&walk->trusted);
}

/* Trust starts at the roster that was last seen, or else at the identity's anchor, and passes along the
 * chain.
 */
static status follow_roster(void *context, team_roster *roster) {
    roster_walk *walk = context;
    const trust_anchor *anchor = &walk->session->me.anchor;
    if (walk->trusted)
        TRY(roster_follows(walk->trusted, roster));

    bool is_last_seen = roster->number == walk->seen.number;
    if (is_last_seen && !digest_equal(&roster->hash, &walk->seen.hash))
        return last_seen_conflict(&walk->session->last_seen, "the roster", "forked or replaced");
    if (roster->number == anchor->number && !anchor_matches(anchor, roster))
        return failure(ERR_DAMAGED,
                       "roster %u is not the one that this identity trusts: the repository is "
                       "forged, or is another one",
                       roster->number);

    if (walk->trusted || is_last_seen || anchor_matches(anchor, roster)) {
        team_roster_release(&walk->trusted);
        walk->trusted = roster_keep(roster);
    }
    return OK;
}

static uint32_t first_roster_to_fetch(const roster_walk *walk) {
    if (walk->trusted)
        return walk->trusted->number + 1;
    if (walk->seen.number)
        return walk->seen.number;
    return GREATER(walk->session->me.anchor.number, 1);
}

static STATUS check_not_rolled_back(const roster_walk *walk) {
    uint32_t reached = walk->trusted ? walk->trusted->number : 0;
    if (reached < walk->seen.number)
        return last_seen_conflict(&walk->session->last_seen, "the roster", "rolled back");
    if (!walk->trusted || reached < walk->session->me.anchor.number)
        return failure(ERR_DAMAGED,
                       "the repository lacks the roster that this identity trusts: it was rolled "
                       "back, or is another one");
    return OK;
}

static STATUS refresh_roster(session *s) {
    SCOPED(roster_walk) walk = {.session = s};
    if (s->roster)
        walk.trusted = roster_keep(s->roster);
    /* Each root key has a file of its own, so that a member who pins a new root is not held to the rosters
     * that a thief signed with the old one. */
    AUTO_FREE char *file = xprintf("roster-%.16s", hex_of(SPAN_OF(s->me.anchor.root)).s);
    TRY(last_seen_read(&s->last_seen, file, &walk.seen));
    TRY(session_each_roster(s, first_roster_to_fetch(&walk), follow_roster, &walk));
    TRY(check_not_rolled_back(&walk));

    team_roster *newest = walk.trusted;
    if (s->storage->trust)
        TRY(s->storage->trust(s->storage, newest));
    if (newest->number > walk.seen.number)
        last_seen_advance(&s->last_seen, file, &(last_seen){.number = newest->number, .hash = newest->hash});

    const member *self = roster_find_key(newest, &s->me.sign.public);
    if (!self)
        return failure(ERR_DENIED, "access denied: this identity is not a member of the repository");
    team_roster_release(&s->roster);
    s->roster = TAKE(walk.trusted);
    s->self = self;
    return OK;
}

/* The longer a round trip takes, the more requests must overlap to keep the store busy. There is always one
 * more than there are threads. */
static size_t lanes_for(const session *s, double round_trip_seconds) {
    size_t extra = 1;
    if (s->distant)
        extra = 2 + (size_t)LESSER(round_trip_seconds / SECONDS_PER_LANE, MAX_LANES);
    size_t lanes = LESSER(s->threads + extra, (size_t)MAX_LANES);
    return GREATER(lanes, s->threads + 1);
}

/* The first of these small requests also measures the round trip. */
static STATUS fetch_keyring(session *s, buf *sealed) {
    double asked_at = clock_seconds();
    TRY(ask_get_keyring(s->storage, sealed));
    if (s->lanes == 0)
        s->lanes = lanes_for(s, clock_seconds() - asked_at);
    return OK;
}

static STATUS adopt_keyring(session *s, span sealed) {
    SCOPED(keyring) fresh = {0};
    TRY(keyring_open(sealed, &s->me.box, &fresh));
    keyring_free(&s->keys);
    s->keys = fresh;
    s->keys_hash = s->self->keys_hash;
    fresh = (keyring){0};
    return OK;
}

bool session_has_keyring(const session *s) {
    return digest_equal(&s->keys_hash, &s->self->keys_hash);
}

status session_require_keyring(const session *s) {
    if (session_has_keyring(s))
        return OK;
    return failure(
        ERR_DAMAGED,
        "the keyring of %s is missing, damaged or forged. An admin with the authority can issue it "
        "again, for the same identity, with: reed repair. If the server does not notice the loss, "
        "it takes new keys: reed user replace %s",
        s->self->name, s->self->name);
}

status session_refresh(session *s) {
    SCOPED(buf) sealed = {0};
    /* A keyring that does not match the roster may belong to a newer one, so both are fetched again. */
    for (int attempt = 0; attempt < KEYRING_ATTEMPTS; attempt++) {
        TRY(refresh_roster(s));
        if (session_has_keyring(s))
            return OK;
        status fetched = fetch_keyring(s, &sealed);
        if (fetched == ERR_DAMAGED)
            break;
        TRY(fetched);
        digest hash = sha256(buf_span(&sealed));
        if (digest_equal(&hash, &s->self->keys_hash))
            return adopt_keyring(s, buf_span(&sealed));
    }
    return s->options.keyring_may_be_lost ? OK : session_require_keyring(s);
}

status session_become(session *s, const secret_key *seed) {
    identity_set_seed(&s->me, seed);
    if (s->storage)
        service_close(TAKE(s->storage));
    TRY(connection_service(s->connection, &s->me.sign, &s->storage));
    TRY(session_refresh(s));
    s->settings = s->roster->settings;
    return OK;
}

/* Takes all but the keys from the identity. */
static STATUS prepare(session *s, const session_options *options, const identity *me) {
    s->options = *options;
    s->threads = options->threads ? options->threads : processor_count();
    s->me.anchor = me->anchor;
    s->me.anchored = true;
    memcpy(s->me.vault, me->vault, sizeof me->vault);
    s->me.vault_id = me->vault_id;
    s->last_seen = last_seen_files_of(&me->anchor.repository);
    connection_options chosen = {.address = options->address,
                                 .repository_id = me->anchor.repository,
                                 .upload_limit = options->upload_limit,
                                 .cache_directory = options->cache_directory,
                                 .located = options->located};
    TRY(connection_open(&chosen, &s->connection));
    s->distant = connection_is_distant(s->connection);
    return OK;
}

status session_open(session *s, const session_options *options, const identity *me) {
    TRY(prepare(s, options, me));
    return session_become(s, &me->seed);
}

static STATUS become_founder(session *s, const authority *a, uint32_t generation) {
    SCOPED(secret_key) seed;
    authority_founder(a, generation, &seed);
    return session_become(s, &seed);
}

status session_open_founder(session *s, const session_options *options, const authority *a) {
    TRY(prepare(s, options, &(identity){.anchor = a->anchor}));
    uint32_t newest = authority_generations(a);
    status result = ERR_DENIED;
    if (newest > 0)
        result = become_founder(s, a, newest);
    /* The newest generation may belong to a rotation that was never published. */
    if (result == ERR_DENIED && newest > 1)
        result = become_founder(s, a, newest - 1);
    if (result == ERR_DENIED)
        return failure(ERR_DENIED, "%s. Name your own identity with --identity", status_message());
    return result;
}

static status get_one_roster(void *context, uint32_t number, buf *out) {
    SCOPED(get_rosters_reply) reply = {0};
    TRY(get_rosters(context, number, &reply));
    span bytes;
    if (blob_list_next(&reply.rosters, &bytes))
        buf_add(out, bytes);
    return OK;
}

static roster_supplier rosters_from_server(session *s) {
    return (roster_supplier){.get = get_one_roster, .context = s};
}

static bool is_active_key_manager(const member *m) {
    return m->kind == MEMBER_KEYD && !m->removed;
}

status session_key_service(session *s, key_service **out) {
    if (roster_count(s->roster, MEMBER_KEYD) == 0)
        return key_service_local(s->settings.oprf, buf_span(&s->keys.oprf_secret), out);
    AUTO_FREE VEC(service *) replicas = {0};
    vec_each (m, &s->roster->members) {
        service *replica;
        if (is_active_key_manager(m) && remote_open_key_manager(m, &s->me.sign, s->roster, &replica) == OK)
            vec_add(&replicas, replica);
    }
    /* The message is that of the last key manager that failed. */
    if (replicas.n == 0)
        return ERR_FAILED;
    *out = key_service_remote(replicas.at, replicas.n, s->roster, rosters_from_server(s));
    return OK;
}

status session_notify_key_manager(session *s, const member *manager) {
    OWNED(service) link = NULL;
    TRY(remote_open_key_manager(manager, &s->me.sign, s->roster, &link));
    return offer_rosters(link, rosters_from_server(s), s->roster->number);
}

void session_notify_key_managers(session *s) {
    vec_each (m, &s->roster->members) {
        /* One that the newest roster adds cannot be running yet. */
        if (!is_active_key_manager(m) || m->added == s->roster->number)
            continue;
        if (session_notify_key_manager(s, m) != OK)
            warning("key manager %s has yet to hear of this change; a server or the next backup will tell it "
                    "(%s)",
                    m->name, status_message());
    }
}
