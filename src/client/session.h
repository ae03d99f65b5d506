/* A member's connection to a repository, with the verified roster and the member's keyring. */
#pragma once

#include "access/authority.h"
#include "keyd/key_service.h"
#include "server/server.h"

typedef struct {
    const char *address;         /* a directory, or reeds://... */
    const char *cache_directory; /* NULL for the default */
    size_t threads;              /* 0 for one per processor */
    uint64_t upload_limit;       /* bytes a second; 0 for none */
} session_options;

/* `people`, `who` and `keys` are replaced by a refresh, so only one thread may use them. */
typedef struct {
    session_options options;
    identity me;
    repository repo; /* of a directory */
    server *server;
    service *storage;
    char *pins;
    settings settings;
    size_t threads;
    size_t lanes; /* how many requests to keep in flight */
    bool distant; /* whether a request crosses a network */
    team_roster *roster;
    const member *self;
    keyring keys;
    digest keys_hash;
} session;
void session_free(session *s);

bool address_is_remote(const char *address);
/* The identity is unlocked and anchored. Its keys are copied. */
STATUS session_open(session *s, const session_options *options, const identity *me);
/* As the founder, whose keys come from the authority. */
STATUS session_open_founder(session *s, const session_options *options, const authority *a);
/* Goes on under other keys of the same member. */
STATUS session_become(session *s, const secret_key *seed);
STATUS session_refresh(session *s);

/* Every roster from that number on, unverified. */
typedef status roster_visitor(void *context, team_roster *r);
STATUS session_each_roster(session *s, uint32_t from, roster_visitor *visit, void *context);
STATUS session_key_service(session *s, key_service **out);
/* Sends the newest roster to every key manager. Warns of any that is down. */
void session_notify_key_managers(session *s);
