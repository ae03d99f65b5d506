/* Making a new repository. */
#include "base/file.h"
#include "catalog/meta.h"
#include "server/repository.h"

static status refuse_any_blob(void *context, const store_item *item) {
    const store *in_use = context;
    return failure(ERR_FAILED, "%s is in use: it holds %s. To take it over, run: reed recover", in_use->url,
                   item->name);
}

static STATUS require_unused(store *candidate) {
    for (size_t i = 0; i < LAYOUT_ROOT_COUNT; i++)
        TRY(store_list(candidate, layout_roots[i], refuse_any_blob, candidate));
    return OK;
}

status repository_try_stores(const repository *repo) {
    TRY(store_probe(repo->data));
    if (repo->keys != repo->data)
        TRY(store_probe(repo->keys));
    return OK;
}

status repository_prepare(const char *directory, const locations *where, repository *out) {
    AUTO_FREE char *absolute = path_absolute(directory);
    if (repository_has_config(absolute))
        return failure(ERR_FAILED, "%s is in use: it has a file called config, as a repository does",
                       absolute);
    TRY(repository_relocate(absolute, where, out));
    TRY(require_unused(out->data));
    if (out->keys != out->data)
        TRY(require_unused(out->keys));
    TRY(repository_try_stores(out));
    TRY(make_directories(out->directory, 0777));
    /* A SQLite file without a `config` beside it is left over, but a database may be another repository's. */
    return repository_open_catalog(out, out->where.catalog ? CATALOG_NEW : CATALOG_REBUILD);
}

status repository_create(repository *repo, const team_roster *first, span sealed_keyring) {
    const member *founder = &first->members.at[0];
    repo->id = first->repository;
    TRY(store_put_new(repo->keys, layout_roster(1).s, buf_span(&first->bytes)));
    TRY(store_put(repo->keys, layout_keyring(1, &founder->keys_hash).s, &sealed_keyring, 1));

    OWNED(db) conn = NULL;
    TRY(catalog_write(repo->catalog, &conn));
    meta_finish(conn, &repo->id, first->number, 0);
    return db_commit(conn);
}
