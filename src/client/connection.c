/* The only file of the client that knows the server's code. */
#include "client/connection.h"

#include "base/clock.h"
#include "base/text.h"
#include "net/remote.h"
#include "server/server.h"
#include "store/dispersal/dispersal.h"

/* What was seen this long before the first call is fresh enough for it. */
enum { FRESH_SECONDS = 5 };

struct connection {
    char *address;
    uint64_t upload_limit;
    /* Only without a server: */
    repository own;
    repository *repo; /* that one, or the caller's */
    double opened_at;
    bool has_had_call;
    repository_paths paths;
    server *embedded;
};

bool address_is_remote(const char *address) {
    return starts_with(address, REMOTE_SCHEME);
}

static repository_paths paths_of(const repository *repo) {
    repository_paths paths = {.repository = repo->is_url ? NULL : xstrdup(repo->address)};
    SCOPED(strings) addresses = {0};
    store_addresses(repo->data, &addresses);
    vec_each (address, &addresses)
        if (!names_a_scheme(*address))
            strings_add(&paths.data_stores, *address);
    if (repo->keys != repo->data && !names_a_scheme(repo->keys->url))
        paths.key_store = xstrdup(repo->keys->url);
    return paths;
}

void repository_paths_free(repository_paths *paths) {
    free(paths->repository);
    strings_free(&paths->data_stores);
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

static STATUS embed_server(connection *c, const connection_options *options) {
    c->repo = options->located;
    if (!c->repo) {
        c->repo = &c->own;
        TRY(repository_locate(c->address, c->repo));
    }
    repository *repo = c->repo;
    if (!digest_equal(&repo->id, &options->repository_id))
        return failure(ERR_DENIED, "access denied: this identity belongs to another repository than %s",
                       repo->address);
    c->paths = paths_of(repo);
    store_limit_uploads(repo->data, c->upload_limit);
    store_limit_uploads(repo->keys, c->upload_limit);
    repo->cache_directory = options->cache_directory;
    TRY(repository_open(repo));
    c->opened_at = clock_seconds();
    /* The server needs no trust anchor, because the session verifies the rosters itself. */
    return server_open(repo, NULL, 0, &c->embedded);
}

status connection_open(const connection_options *options, connection **out) {
    OWNED(connection) c = xcalloc(1, sizeof *c);
    c->address = xstrdup(options->address);
    c->upload_limit = options->upload_limit;
    if (!address_is_remote(c->address))
        TRY(embed_server(c, options));
    *out = TAKE(c);
    return OK;
}

void connection_begin_call(connection *c) {
    bool is_fresh = !c->has_had_call && clock_seconds() - c->opened_at < FRESH_SECONDS;
    c->has_had_call = true;
    if (c->embedded && !is_fresh)
        journal_expect_news(c->repo->journal);
}

const char *connection_address(const connection *c) {
    return c->embedded ? c->repo->address : c->address;
}

void connection_close(connection *c) {
    server_release(&c->embedded);
    repository_free(&c->own);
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
    return !c->embedded || c->repo->data->abilities.remote || c->repo->where.catalog;
}

bool connection_is_to_mirror(const connection *c, int64_t *time) {
    if (!c->embedded || !repository_is_read_only(c->repo))
        return false;
    if (time)
        *time = c->repo->mirror.time;
    return true;
}

status connection_require_live(const connection *c) {
    return connection_is_to_mirror(c, NULL) ? refuse_change_of_mirror(c->repo->address) : OK;
}

const repository_paths *connection_paths(const connection *c) {
    return &c->paths;
}
