/* The catalog in a SQLite file, with a write-ahead log and a sync at every commit. */
#include "base/clock.h"
#include "base/file.h"
#include "base/operation.h"
#include "catalog/driver.h"

#include <errno.h>
#include <fcntl.h>
#include <sqlite3.h>
#include <sys/stat.h>
#include <unistd.h>

#define BALLAST_BYTES MIB

/* Counting its memory takes a lock that all threads share, at every allocation. */
__attribute__((constructor)) static void configure_engine(void) {
    sqlite3_config(SQLITE_CONFIG_MEMSTATUS, 0);
}

static STATUS engine_failure(db *d) {
    const char *cause = sqlite3_errmsg(d->link), *path = sqlite3_db_filename(d->link, "main");
    int code = sqlite3_errcode(d->link) & 0xff, error = sqlite3_system_errno(d->link);
    if (code == SQLITE_CORRUPT || code == SQLITE_NOTADB || code == SQLITE_ERROR)
        return failure(ERR_DAMAGED, "the catalog %s is damaged: %s. Rebuild it with: reed recover", path,
                       cause);
    if (code == SQLITE_FULL || (code == SQLITE_IOERR && (error == ENOSPC || error == EDQUOT)))
        return failure(ERR_FULL, "cannot write the catalog %s: no space left on its disk", path);
    TRY(check_cancelled());
    return failure(code == SQLITE_BUSY ? ERR_UNAVAILABLE : ERR_FAILED, "cannot use the catalog %s: %s", path,
                   cause);
}

static int wait_for_turn(void *unused, int tries) {
    (void)unused;
    return tries < 30000 && pause_for(0.002) == OK;
}

/* A file that is given up when the disk fills, so that there is room for the log of a deletion. */
static void tend_ballast(const char *path) {
    AUTO_FREE char *ballast = xprintf("%s-ballast", path);
    AUTO_FREE char *directory = path_parent(path);
    uint64_t space = free_space(directory);
    if (space < BALLAST_BYTES / 2) {
        unlink(ballast);
    } else if (space > 2 * BALLAST_BYTES && access(ballast, F_OK) != 0) {
        AUTO_CLOSE int fd = open(ballast, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0666);
        if (fd >= 0 && posix_fallocate(fd, 0, BALLAST_BYTES) != 0)
            unlink(ballast);
    }
}

/* SQLite would make the file 0644 whatever the umask, and shut out the rest of a group. */
static STATUS create_file(const char *path, catalog_mode mode) {
    static const char *const suffixes[] = {"-wal", "-shm", ""};
    for (size_t i = 0; i < COUNT(suffixes) && mode == CATALOG_REBUILD; i++) {
        AUTO_FREE char *old = xprintf("%s%s", path, suffixes[i]);
        TRY(file_remove(old));
    }
    if (access(path, F_OK) == 0)
        return OK;
    if (mode == CATALOG_EXISTING)
        return failure(ERR_DAMAGED, "the catalog %s is missing. Rebuild it with: reed recover", path);
    return file_write(path, NULL, 0, 0666, FILE_IF_ABSENT);
}

static status sqlite_script(db *d, const char *text) {
    return sqlite3_exec(d->link, text, NULL, NULL, NULL) == SQLITE_OK ? OK : engine_failure(d);
}

static STATUS open_with(db *d, const char *path, const char *options) {
    SCOPED(buf) uri = {0};
    buf_add(&uri, span_text("file:"));
    for (const char *c = path; *c; c++)
        buf_printf(&uri, "%%%02X", (uint8_t)*c);
    buf_add(&uri, span_text(options));
    sqlite3_close(d->link);
    sqlite3 *link = NULL;
    int opened = sqlite3_open_v2(buf_string(&uri), &link,
                                 SQLITE_OPEN_READWRITE | SQLITE_OPEN_URI | SQLITE_OPEN_NOMUTEX, NULL);
    require_memory((d->link = link) != NULL);
    if (opened != SQLITE_OK)
        return engine_failure(d);
    sqlite3_busy_handler(link, wait_for_turn, NULL);
    return sqlite_script(d,
                         "PRAGMA trusted_schema = OFF; PRAGMA synchronous = FULL; PRAGMA cache_size = -6000;"
                         "PRAGMA journal_size_limit = 0; SELECT count(*) FROM sqlite_master");
}

static status sqlite_connect(db *d, const char *path, catalog_mode mode) {
    TRY(create_file(path, mode));
    tend_ballast(path);
    status result = open_with(d, path, "");
    if (result == OK && mode != CATALOG_EXISTING)
        return sqlite_script(d, "PRAGMA auto_vacuum = FULL; PRAGMA journal_mode = WAL");
    /* Where the log's index cannot be made, as on a read-only disk, a catalog with no log can be read. */
    AUTO_FREE char *log = xprintf("%s-wal", path);
    AUTO_FREE char *directory = path_parent(path);
    struct stat st;
    if (result != OK && (result == ERR_FULL || access(directory, W_OK) != 0) &&
        (stat(log, &st) != 0 || st.st_size == 0))
        return open_with(d, path, "?immutable=1");
    return result;
}

static STATUS prepare(db *d, db_statement *statement) {
    AUTO_FREE char *text = xstrdup(statement->text);
    for (char *c = text; (c = strchr(c, '$'));)
        *c = '?';
    sqlite3_stmt *prepared = NULL;
    if (sqlite3_prepare_v3(d->link, text, -1, SQLITE_PREPARE_PERSISTENT, &prepared, NULL) != SQLITE_OK)
        return engine_failure(d);
    statement->prepared = prepared;
    return OK;
}

static void collect_row(sqlite3_stmt *prepared, rows *out) {
    int columns = sqlite3_column_count(prepared);
    for (int i = 0; i < columns; i++) {
        if (sqlite3_column_type(prepared, i) == SQLITE_BLOB)
            rows_add_bytes(
                out, (span){sqlite3_column_blob(prepared, i), (size_t)sqlite3_column_bytes(prepared, i)});
        else
            rows_add_number(out, sqlite3_column_int64(prepared, i));
    }
    rows_end_row(out, (size_t)columns);
}

static status sqlite_queue(db *d, db_statement *statement, rows *out, const db_value *values, size_t count) {
    if (!statement->prepared)
        TRY(prepare(d, statement));
    if (d->writing && sqlite3_get_autocommit(d->link))
        tend_ballast(sqlite3_db_filename(d->link, "main"));
    /* Reads that are queued together share a transaction, or each would take the file's locks anew. */
    if (!d->writing && sqlite3_get_autocommit(d->link))
        TRY(sqlite_script(d, "BEGIN"));
    sqlite3_stmt *prepared = statement->prepared;
    for (int i = 0; i < (int)count; i++) {
        span bytes = values[i].bytes;
        if (values[i].is_bytes)
            sqlite3_bind_blob(prepared, i + 1, bytes.n ? (const void *)bytes.p : "", (int)bytes.n,
                              SQLITE_STATIC);
        else
            sqlite3_bind_int64(prepared, i + 1, values[i].number);
    }
    int step;
    while ((step = sqlite3_step(prepared)) == SQLITE_ROW)
        if (out)
            collect_row(prepared, out);
    status result = step == SQLITE_DONE ? OK : engine_failure(d);
    sqlite3_reset(prepared);
    /* On a full disk the log is emptied after every transaction, so that the next one has its room. */
    if (result == OK && d->writing && sqlite3_get_autocommit(d->link) && catalog_is_cramped(d->owner))
        sqlite3_wal_checkpoint_v2(d->link, NULL, SQLITE_CHECKPOINT_TRUNCATE, NULL, NULL);
    return result;
}

static status sqlite_wait(db *d, bool collect) {
    (void)collect;
    return d->link && !d->writing && !sqlite3_get_autocommit(d->link) ? sqlite_script(d, "COMMIT") : OK;
}

static void sqlite_disconnect(db *d) {
    vec_each (statement, &d->statements)
        sqlite3_finalize(statement->prepared);
    sqlite3_close(d->link);
}

/* One connection: a second would lose its page cache at every commit of the first. */
const db_driver sqlite_driver = {
    .connections = 1,
    .key = "INTEGER PRIMARY KEY",
    .bytes = "BLOB",
    .clustered = "WITHOUT ROWID",
    .begin = {"BEGIN IMMEDIATE"},
    .count_tables = "SELECT count(*) FROM sqlite_master WHERE name = 'meta'",
    .connect = sqlite_connect,
    .queue = sqlite_queue,
    .wait = sqlite_wait,
    .script = sqlite_script,
    .disconnect = sqlite_disconnect,
};
