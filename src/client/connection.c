/* The only file of the client that knows the server's code. */
#include "client/connection.h"

#include "base/text.h"
#include "net/remote.h"
#include "server/server.h"

struct connection {
    char *address;
    uint64_t upload_limit;
    /* Only for a directory: */
    repository repo;
    repository_paths paths;
    server *embedded;
};

bool address_is_remote(const char *address) {
    return starts_with(address, REMOTE_SCHEME);
}

static char *directory_of(const store *s) {
    return s->abilities.remote ? NULL : xstrdup(s->url);
}

static repository_paths paths_of(const repository *repo) {
    return (repository_paths){.repository = xstrdup(repo->directory),
                              .data_store = directory_of(repo->data),
                              .key_store = directory_of(repo->keys)};
}

void repository_paths_free(repository_paths *paths) {
    free(paths->repository);
    free(paths->data_store);
    free(paths->key_store);
    *paths = (repository_paths){0};
}

bool repository_paths_find(const char *directory, const digest *repository_id, repository_paths *out) {
    SCOPED(repository) found = {0};
    if (repository_locate(directory, &found) != OK || !digest_equal(&found.id, repository_id))
        return false;
    *out = paths_of(&found);
    return true;
}

static STATUS embed_server(connection *c, const digest *repository_id) {
    TRY(repository_locate(c->address, &c->repo));
    if (!digest_equal(&c->repo.id, repository_id))
        return failure(ERR_DENIED, "access denied: this identity belongs to another repository than %s",
                       c->repo.directory);
    c->paths = paths_of(&c->repo);
    store_limit_uploads(c->repo.data, c->upload_limit);
    store_limit_uploads(c->repo.keys, c->upload_limit);
    TRY(repository_open_catalog(&c->repo, CATALOG_EXISTING));
    /* The server needs no trust anchor, because the session verifies the rosters itself. */
    return server_open(&c->repo, NULL, 0, &c->embedded);
}

status connection_open(const char *address, const digest *repository_id, uint64_t upload_limit,
                       connection **out) {
    OWNED(connection) c = xcalloc(1, sizeof *c);
    c->address = xstrdup(address);
    c->upload_limit = upload_limit;
    if (!address_is_remote(address))
        TRY(embed_server(c, repository_id));
    *out = TAKE(c);
    return OK;
}

void connection_close(connection *c) {
    server_release(&c->embedded);
    repository_free(&c->repo);
    repository_paths_free(&c->paths);
    free(c->address);
    free(c);
}

status connection_service(connection *c, const sign_pair *key, service **out) {
    if (!c->embedded)
        return remote_open(c->address, key, MEMBER_SERVER, c->upload_limit, out);
    *out = server_service(c->embedded, &key->public);
    return OK;
}

bool connection_is_direct(const connection *c) {
    return c->embedded != NULL;
}

bool connection_is_distant(const connection *c) {
    return !c->embedded || !c->paths.data_store || c->repo.where.catalog;
}

const repository_paths *connection_paths(const connection *c) {
    return &c->paths;
}
