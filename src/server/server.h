/* The storage server: the same code in a client's process and behind TLS. It holds no secret. */
#pragma once

#include "access/identity.h"
#include "protocol/service.h"
#include "server/repository.h"

typedef struct server server;

/* One request, for the log. The names are empty where there is no such party. */
typedef struct {
    const char *action, *member, *vault;
    bool audited; /* a read of data, a deletion, or a change of keys */
    status result;
} server_event;

typedef struct {
    sign_public key;     /* which the transport has authenticated */
    const char *address; /* HOST:PORT of the peer; NULL in process */
    /* Each may be NULL. `progress` is called often during long work, and stops it by failing. */
    status (*progress)(void *context, uint64_t done, uint64_t total);
    void (*log)(void *context, const server_event *event);
    void (*missed_store)(void *context, const char *text); /* see server/dispersed.h */
    void *context;
} caller;

/* Borrows the repository, whose catalog is open. With an anchor, every roster since it is verified; a client
 * that embeds the server does that itself. `quota` is bytes for each vault, or 0. */
STATUS server_open(repository *repo, const trust_anchor *anchor, uint64_t quota, server **out);
void server_close(server *s);
DEFINE_OWNED(server, server_close)

/* Authorises the request and carries it out. Appends to `reply`. */
STATUS server_handle(server *s, const caller *from, const message *request, buf *reply);
/* Replaces `*out`, which may be NULL, with the newest roster. The caller drops it. */
STATUS server_roster(server *s, team_roster **out);

/* One thread of a long-running server calls this every second or so. It follows the journal while no request
 * does, and makes checkpoints. */
void server_tend(server *s);

/* From now on, requests are counted in that log, which is returned and lasts as long as the server. The key
 * is that of the server with this slot, and is borrowed. */
NONNULL struct access_log *server_keep_access_log(server *s, const sign_pair *key, uint32_t slot,
                                                  int64_t keep_seconds);

/* From now on, what is deleted through it can be brought back for that long. */
void server_keep_deleted(server *s, int64_t seconds);

/* The service of a server in this process, which it borrows. */
service *server_service(server *s, const sign_public *as);
