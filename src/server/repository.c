/* Finding a repository's stores and its catalog, and opening them. */
#include "server/repository.h"

#include "base/clock.h"
#include "base/file.h"
#include "base/operation.h"
#include "catalog/meta.h"

/* After this many failures to reach the catalog, the user is told why nothing happens. */
enum { QUIET_ATTEMPTS = 5 };

void locations_free(locations *where) {
    free(where->data_store);
    free(where->key_store);
    free(where->catalog);
    *where = (locations){0};
}

void repository_free(repository *repo) {
    catalog_release(&repo->catalog);
    if (repo->keys != repo->data)
        store_release(&repo->keys);
    store_release(&repo->data);
    locations_free(&repo->where);
    free(repo->directory);
    *repo = (repository){0};
}

static STATUS open_stores(repository *repo) {
    const char *data_store = repo->where.data_store ? repo->where.data_store : repo->directory;
    TRY(store_open(data_store, &repo->data));
    if (repo->where.key_store)
        return store_open(repo->where.key_store, &repo->keys);
    repo->keys = repo->data;
    return OK;
}

status repository_locate(const char *directory, repository *out) {
    out->directory = path_absolute(directory);
    TRY(repository_read_config(out));
    return open_stores(out);
}

static char *absolute_location(const char *given) {
    if (names_a_scheme(given))
        return xstrdup(given);
    return path_absolute(given);
}

/* A location that equals `default_location` is not recorded, so that the directory can be moved. That may be
 * NULL. */
static void set_store_location(char **location, const char *given, const char *default_location) {
    AUTO_FREE char *absolute = absolute_location(given);
    bool is_default = default_location && strcmp(absolute, default_location) == 0;
    free(*location);
    *location = NULL;
    if (!is_default)
        *location = TAKE(absolute);
}

static STATUS set_catalog_location(char **location, const char *given) {
    bool is_remote = catalog_is_remote(given);
    if (!is_remote && strcmp(given, "sqlite") != 0)
        return failure(ERR_USAGE, "the catalog must be postgresql://USER@HOST/DATABASE, or sqlite");
    free(*location);
    *location = is_remote ? xstrdup(given) : NULL;
    return OK;
}

status repository_relocate(const char *directory, const locations *given, repository *out) {
    out->directory = path_absolute(directory);
    status result = repository_read_config(out);
    if (result != ERR_NO_REPO && result != ERR_DAMAGED)
        TRY(result);

    locations *where = &out->where;
    if (given->data_store)
        set_store_location(&where->data_store, given->data_store, out->directory);
    /* The key store defaults to the directory only while the data store does. */
    if (given->key_store)
        set_store_location(&where->key_store, given->key_store, where->data_store ? NULL : out->directory);
    if (given->catalog)
        TRY(set_catalog_location(&where->catalog, given->catalog));
    return open_stores(out);
}

static STATUS open_patiently(const char *url, catalog_mode mode, catalog **out) {
    backoff pause = {.patience = retry_patience()};
    for (size_t attempts = 1;; attempts++) {
        status result = catalog_open(url, mode, out);
        if (result != ERR_UNAVAILABLE)
            return result;
        if (attempts == QUIET_ATTEMPTS)
            notice(NOTICE_INFO, "%s; trying again for up to %.0f s", status_message(), pause.patience);
        if (!backoff_wait(&pause))
            return result;
    }
}

/* A rebuild discards the catalog, so a database must not hold that of another repository. */
static STATUS require_discardable(const repository *repo) {
    OWNED(catalog) existing = NULL;
    status result = open_patiently(repo->where.catalog, CATALOG_EXISTING, &existing);
    if (result == OK)
        result = meta_check(existing, &repo->id);
    return result == ERR_DAMAGED ? OK : result;
}

status repository_open_catalog(repository *repo, catalog_mode mode) {
    AUTO_FREE char *file = xprintf("%s/catalog.db", repo->directory);
    const char *database = repo->where.catalog;
    if (mode == CATALOG_REBUILD && database)
        TRY(require_discardable(repo));
    TRY(open_patiently(database ? database : file, mode, &repo->catalog));
    if (mode == CATALOG_EXISTING)
        TRY(meta_check(repo->catalog, &repo->id));
    return OK;
}
