#include "catalog/migration.h"

#include "base/version.h"
#include "catalog/db.h"
#include "catalog/meta.h"

uint8_t schema_newest_version(const db *conn) {
    uint8_t version = FIRST_SCHEMA_VERSION;
    for (const migration *step = conn->catalog->migrations; step->purpose; step++)
        version++;
    return version;
}

status schema_check_version(const db *conn, int64_t version) {
    version_range known = {.oldest = FIRST_SCHEMA_VERSION, .newest = schema_newest_version(conn)};
    return version_check((uint64_t)GREATER(version, 0), known, "the catalog");
}

status schema_has_journal(db *conn, bool *has) {
    catalog *c = conn->catalog;
    if (!c->has_journal) {
        int64_t version;
        TRY(meta_read_version(conn, &version));
        if (version >= JOURNAL_SCHEMA_VERSION) {
            TRY(schema_check_version(conn, version));
            c->has_journal = true;
        }
    }
    *has = c->has_journal;
    return OK;
}

static STATUS run_migration(db *conn, const migration *step) {
    if (step->script)
        TRY(db_run_script(conn, step->script));
    if (step->finish)
        TRY(step->finish(conn));
    return db_wait(conn);
}

status run_migrations(db *conn, int64_t version) {
    for (; version < schema_newest_version(conn); version++) {
        const migration *step = &conn->catalog->migrations[version - FIRST_SCHEMA_VERSION];
        status result = run_migration(conn, step);
        if (result != OK)
            return failure(result, "cannot bring the catalog to version %d, to %s: %s", (int)version + 1,
                           step->purpose, status_message());
    }
    return OK;
}

/* Every write turn reads the version, because another process may have migrated the catalog since it was
 * opened. The statement travels with those that begin the transaction, so it costs no round trip. */
status begin_write_on_newest_schema(db *conn) {
    for (;;) {
        int64_t version;
        db_begin_write(conn);
        TRY(meta_read_version(conn, &version));
        /* A catalog that is still being made has no version yet, and has the newest tables. */
        if (version == 0 || version == schema_newest_version(conn))
            return OK;
        TRY(schema_check_version(conn, version));

        /* The migration is committed on its own, so that it stays even if the caller rolls back. */
        db_let_readers_pass(conn);
        TRY(run_migrations(conn, version));
        meta_set_version(conn, schema_newest_version(conn));
        TRY(db_commit(conn));
    }
}
