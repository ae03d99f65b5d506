/* Opening a catalog: an existing one, a new one, or one that replaces what is there. */
#include "base/text.h"
#include "catalog/db.h"
#include "catalog/meta.h"
#include "catalog/schema.h"

bool catalog_is_remote(const char *url) {
    return starts_with(url, "postgresql://") || starts_with(url, "postgres://");
}

bool catalog_is_short_of_space(catalog *c) {
    return !catalog_is_remote(c->url) && sqlite_is_short_of_space(c->url);
}

status catalog_verify(catalog *c) {
    SCOPED(rows) faults = {0};
    if (!catalog_is_remote(c->url))
        TRY(query0(c, &faults, "SELECT 1 FROM pragma_integrity_check WHERE integrity_check <> 'ok'"));
    return faults.n ? failure(ERR_DAMAGED, "the catalog %s is damaged", c->url) : OK;
}

static catalog *catalog_new(const char *url, catalog_mode mode, const migration *migrations) {
    const db_driver *driver = catalog_is_remote(url) ? &postgres_driver : &sqlite_driver;
    catalog *c = xcalloc(1, sizeof *c);
    *c = (catalog){
        .driver = driver,
        .url = xstrdup(url),
        .mode = mode,
        .migrations = migrations,
        .pool = pool_new(driver),
    };
    return c;
}

void catalog_close(catalog *c) {
    pool_free(c->pool);
    free(c->url);
    free(c);
}

static STATUS has_schema(db *conn, bool *exists) {
    SCOPED(rows) count = {0};
    sql0(conn, &count, conn->catalog->driver->count_meta_tables);
    TRY(db_wait(conn));
    *exists = row_int(&count, 0, 0) > 0;
    return OK;
}

static STATUS require_schema(catalog *c) {
    OWNED(db) conn = NULL;
    bool exists;
    TRY(catalog_read(c, &conn));
    TRY(has_schema(conn, &exists));
    return exists ? OK : failure(ERR_DAMAGED, "the catalog is empty");
}

static STATUS require_not_newer(db *conn) {
    int64_t version;
    TRY(meta_read_version(conn, &version));
    status result = schema_check_version(conn, version);
    /* A rebuild is the remedy for a version that is missing or makes no sense. */
    return result == ERR_NEWER ? result : OK;
}

/* SQLite discards a catalog by deleting its file when it connects, so the version is read beforehand. Any
 * other failure to read it is a reason to go on with the rebuild. */
static STATUS require_file_not_newer(const char *path, const migration *migrations) {
    OWNED(catalog) existing = catalog_new(path, CATALOG_EXISTING, migrations);
    OWNED(db) conn = NULL;
    if (catalog_read(existing, &conn) == OK && require_not_newer(conn) == ERR_NEWER)
        return ERR_NEWER;
    return OK;
}

static STATUS replace_schema(catalog *c, const digest *repository) {
    OWNED(db) conn = NULL;
    bool exists;
    TRY(db_borrow_writer(c, &conn));
    db_begin_write(conn);
    TRY(has_schema(conn, &exists));
    /* Without `meta`, a table that has the name of one of ours is someone else's, and is never dropped. */
    if (exists) {
        bool is_in_use = false;
        if (c->mode != CATALOG_REBUILD)
            TRY(meta_is_finished(conn, &is_in_use));
        if (is_in_use)
            return c->mode == CATALOG_ENSURE
                       ? OK
                       : failure(ERR_EXISTS, "that catalog is in use by a repository already");
        TRY(require_not_newer(conn));
        TRY(schema_drop(conn));
    }
    TRY(schema_create(conn));
    if (repository)
        meta_insert(conn, repository);
    return db_commit(conn);
}

status catalog_open_with_migrations(const char *url, catalog_mode mode, const digest *repository,
                                    const migration *migrations, catalog **out) {
    if (mode == CATALOG_REBUILD && !catalog_is_remote(url))
        TRY(require_file_not_newer(url, migrations));
    OWNED(catalog) c = catalog_new(url, mode, migrations);
    if (mode == CATALOG_EXISTING)
        TRY(require_schema(c));
    else
        TRY(replace_schema(c, repository));
    c->mode = CATALOG_EXISTING;
    *out = TAKE(c);
    return OK;
}

status catalog_open(const char *url, catalog_mode mode, const digest *repository, catalog **out) {
    return catalog_open_with_migrations(url, mode, repository, schema_migrations, out);
}

status catalog_make_again(catalog *c, const digest *repository) {
    OWNED(catalog) made = NULL;
    return catalog_open_with_migrations(c->url, CATALOG_ENSURE, repository, c->migrations, &made);
}
