/* The way from a client to a repository. An address is either servers, which are reached over TLS, or a
 * directory or a store's URL, for which the server's code runs in this process. The rest of the client sees a
 * `service` in both cases. */
#pragma once

#include "protocol/service.h"

typedef struct connection connection;

bool address_is_remote(const char *address);

typedef struct {
    const char *address;
    digest repository_id;
    uint64_t upload_limit;       /* bytes a second, or 0 */
    const char *cache_directory; /* NULL for the default; it must outlive the connection */
    struct repository *located;  /* the repository at that address, if the caller has it; it is borrowed */
} connection_options;

/* ERR_DENIED if a directory or a store holds another repository than the one with that id. Servers are not
 * contacted before the first request. */
STATUS connection_open(const connection_options *options, connection **out);
/* Says that a program has begun a new piece of work, which is to see what other machines have done before it.
 */
void connection_begin_call(connection *c);
/* A directory is given as an absolute path. */
const char *connection_address(const connection *c);
void connection_close(connection *c);
DEFINE_OWNED(connection, connection_close)

/* The storage service, for the member with that key. It must be closed before the connection. */
STATUS connection_service(connection *c, const sign_pair *key, service **out);

/* Whether this process reaches the stores itself, so that requests and replies never leave it. */
bool connection_is_direct(const connection *c);
/* Whether a request crosses a network: to a server, to a bucket or to a database. */
bool connection_is_distant(const connection *c);
/* Whether the address is that of a mirror, and if so, as of when. `time` may be NULL. */
bool connection_is_to_mirror(const connection *c, int64_t *time);
/* Fails for a mirror. The server's code refuses every change anyway, so this only saves work. */
STATUS connection_require_live(const connection *c);

/* Where a repository lies on this machine. What is not a directory is left out. */
typedef struct {
    char *repository, *key_store;
    strings data_stores; /* several if it is dispersed */
} repository_paths;
void repository_paths_free(repository_paths *paths);

/* All are NULL unless the connection is direct. */
const repository_paths *connection_paths(const connection *c);
/* False unless the directory holds the repository with that id. A client is not told where a server keeps
 * the repository, but can recognise it in this way. */
bool repository_paths_find(const char *directory, const digest *repository_id, repository_paths *out);
