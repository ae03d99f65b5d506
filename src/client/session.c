#include "client/session.h"

#include "base/clock.h"
#include "base/operation.h"
#include "base/text.h"
#include "client/key_managers.h"
#include "client/live_addresses.h"
#include "client/requests.h"
#include "client/roster_feed.h"
#include "client/roster_pins.h"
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

static STATUS refresh_roster(session *s) {
    OWNED(team_roster) newest = s->roster ? roster_keep(s->roster) : NULL;
    TRY(follow_pinned_rosters(s->storage, &s->me.anchor, &s->last_seen, &newest));

    const member *self = roster_find_key(newest, &s->me.sign.public);
    if (!self)
        return failure(ERR_DENIED, "access denied: this identity is not a member of the repository");
    team_roster_release(&s->roster);
    s->roster = TAKE(newest);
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
    s->last_seen.is_detached = options->remembers_nothing;
    connection_options chosen = {.address = options->address,
                                 .repository_id = me->anchor.repository,
                                 .upload_limit = options->upload_limit,
                                 .cache_directory = options->cache_directory,
                                 .located = options->located};
    TRY(connection_open(&chosen, &s->connection));
    s->distant = connection_is_distant(s->connection);
    return admit_connection(s->connection, me->address, &s->last_seen);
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
    return offer_rosters(link, rosters_from(&s->storage), s->roster);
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
