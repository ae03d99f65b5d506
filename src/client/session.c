#include "client/session.h"

#include "base/clock.h"
#include "base/operation.h"
#include "base/text.h"
#include "client/key_managers.h"
#include "client/requests.h"
#include "client/roster_feed.h"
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

status session_refuse_guest(const session *s, const char *action) {
    if (member_is_guest(s->self))
        return failure(ERR_DENIED, "access denied: %s is a guest, and may not %s", s->self->name, action);
    return OK;
}

/* What a refresh holds the chain of rosters against. */
typedef struct {
    const session *session;
    last_seen seen;
    uint32_t anchor_number; /* an anchor that has only a root key gets one when the chain is searched */
} roster_pins;

/* Trust starts at the roster that was last seen, or else at the identity's anchor, and passes along the
 * chain. A walk starts at one of the two, so its first roster is checked here too. */
static status check_pins(void *context, const roster_walk *walk) {
    const roster_pins *pins = context;
    const team_roster *roster = walk->roster;
    const trust_anchor *anchor = &pins->session->me.anchor;
    if (roster->number == pins->seen.number && !digest_equal(&roster->hash, &pins->seen.hash))
        return last_seen_conflict(&pins->session->last_seen, "the roster", "forked or replaced");
    if (roster->number == pins->anchor_number && !anchor_matches(anchor, roster))
        return failure(ERR_DAMAGED,
                       "roster %u is not the one that this identity trusts: the repository is "
                       "forged, or is another one",
                       roster->number);
    return OK;
}

/* `first` is 0 if there is nothing to start from. */
static STATUS choose_first_roster(const session *s, roster_pins *pins, uint32_t *first) {
    pins->anchor_number = s->me.anchor.number;
    if (s->roster || pins->seen.number) {
        *first = s->roster ? s->roster->number + 1 : pins->seen.number;
        return OK;
    }
    if (pins->anchor_number == 0)
        TRY(rosters_find_root(s->storage, &s->me.anchor, &pins->anchor_number));
    *first = pins->anchor_number;
    return OK;
}

static STATUS refresh_roster(session *s) {
    roster_pins pins = {.session = s};
    SCOPED(roster_walk) walk = {.roster = s->roster ? roster_keep(s->roster) : NULL};
    /* Each root key has a file of its own, so that a member who pins a new root is not held to the rosters
     * that a thief signed with the old one. */
    AUTO_FREE char *file = xprintf("roster-%.16s", hex_of(SPAN_OF(s->me.anchor.root)).s);
    TRY(last_seen_read(&s->last_seen, file, &pins.seen));
    uint32_t first = 0;
    TRY(choose_first_roster(s, &pins, &first));
    if (first)
        TRY(rosters_follow(s->storage, first, &walk, check_pins, &pins));
    team_roster *newest = walk.roster;
    if ((newest ? newest->number : 0) < pins.seen.number)
        return last_seen_conflict(&s->last_seen, "the roster", "rolled back");
    if (!newest || newest->number < pins.anchor_number)
        return failure(ERR_DAMAGED,
                       "the repository lacks the roster that this identity trusts: it was rolled "
                       "back, or is another one");

    if (s->storage->trust)
        TRY(s->storage->trust(s->storage, newest));
    if (newest->number > pins.seen.number)
        last_seen_advance(&s->last_seen, file, &(last_seen){.number = newest->number, .hash = newest->hash});

    const member *self = roster_find_key(newest, &s->me.sign.public);
    if (!self)
        return failure(ERR_DENIED, "access denied: this identity is not a member of the repository");
    team_roster_release(&s->roster);
    s->roster = TAKE(walk.roster);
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
    if (result == ERR_DENIED && newest > 1) {
        /* The first refusal may have said that the founder is suspended. */
        status_saved first;
        status_save(&first, result);
        result = become_founder(s, a, newest - 1);
        if (result == ERR_DENIED)
            (void)status_restore(&first);
    }
    if (result == ERR_DENIED)
        return failure(ERR_DENIED, "%s. Name your own identity with --identity", status_message());
    return result;
}

status session_key_service(session *s, key_service **out) {
    if (roster_count(s->roster, MEMBER_KEYD) == 0)
        return key_service_local(s->settings.oprf, buf_span(&s->keys.oprf_secret), out);
    manager_access access = session_manager_access(s);
    return key_service_remote(s->roster, &access, out);
}

status session_notify_key_manager(session *s, const member *manager) {
    OWNED(service) link = NULL;
    TRY(remote_open_service(manager, &s->me.sign, s->roster, &link));
    return offer_rosters(link, rosters_from(&s->storage), s->roster->number);
}

static bool notify_or_warn(void *context, const member *manager) {
    session *s = context;
    /* One that the newest roster adds cannot be running yet. */
    if (manager->added == s->roster->number || session_notify_key_manager(s, manager) == OK)
        return true;
    warning("key manager %s has yet to hear of this change; a server or the next backup will tell it (%s)",
            manager->name, status_message());
    return false;
}

void session_notify_key_managers(session *s) {
    for_each_key_manager(s->roster, notify_or_warn, s);
}
