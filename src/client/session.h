/* A member who is logged in to a repository: the connection, the verified roster and the member's keyring. */
#pragma once

#include "access/authority.h"
#include "access/identity.h"
#include "client/connection.h"
#include "client/last_seen.h"
#include "keyd/key_service.h"

typedef struct {
    const char *address;         /* a directory, a store's URL, or reeds://... */
    const char *cache_directory; /* NULL for the default */
    size_t threads;              /* 0 for one per processor */
    uint64_t upload_limit;       /* bytes a second; 0 for none */
    struct repository *located;  /* see connection_options; may be NULL */
    /* The session opens and refreshes even without its keyring. Only a repair can work with it then. */
    bool keyring_may_be_lost;
    bool remembers_nothing; /* what this machine has last seen is neither read nor changed */
} session_options;

typedef struct {
    session_options options;
    identity me;
    connection *connection;
    service *storage;
    settings settings;
    size_t threads;
    size_t lanes; /* how many requests to keep in flight */
    bool distant; /* whether a request crosses a network */

    /* A refresh changes these, so only one thread may use them. */
    last_seen_files last_seen;
    team_roster *roster;
    const member *self;
    keyring keys;
    digest keys_hash; /* of the sealed keyring that `keys` came from */

    digest renewed_for; /* the vault for which this session has replaced the derivation key, or zeros */
} session;
void session_free(session *s);

/* The format in which new snapshots are written. */
static inline uint8_t session_format(const session *s) {
    return s->roster->version;
}
/* ERR_USAGE, with advice to upgrade, if the repository is in an earlier format. `feature` starts the message,
 * as in "prune --compact". */
STATUS session_require_format(const session *s, uint8_t format, const char *feature);

/* ERR_DENIED for a guest. `action` ends the message, as in "list the members". */
STATUS session_refuse_guest(const session *s, const char *action);

/* The identity is unlocked and anchored. Its keys are copied. */
STATUS session_open(session *s, const session_options *options, const identity *me);
/* As the founder, whose keys come from the authority. */
STATUS session_open_founder(session *s, const session_options *options, const authority *a);
/* Goes on under other keys of the same member. */
STATUS session_become(session *s, const secret_key *seed);
/* Fetches and verifies the rosters that are new, and the member's keyring if it has changed. */
STATUS session_refresh(session *s);
/* Whether `keys` is the keyring that the roster names. The second fails with advice if it is not. */
bool session_has_keyring(const session *s);
STATUS session_require_keyring(const session *s);

/* The key managers in the roster, or else the secret in the member's keyring. */
STATUS session_key_service(session *s, key_service **out);
/* Brings one key manager up to the newest roster, at the address in `manager`, which may come from an older
 * roster. It tries once. */
STATUS session_notify_key_manager(session *s, const member *manager);
/* Does so for all of them, and warns of any that is down. */
void session_notify_key_managers(session *s);
