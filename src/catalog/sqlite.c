/* The catalog in a SQLite file, with a write-ahead log and a sync at every commit. */
#include "base/clock.h"
#include "base/file.h"
#include "base/operation.h"
#include "catalog/pool.h"
#include "os/atomic_file.h"
#include "os/lock_holder.h"

#include <errno.h>
#include <fcntl.h>
#include <sqlite3.h>
#include <stdio.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#define BALLAST_BYTES MIB
#define LITTLE_SPACE (16 * MIB)
#define POLL_SECONDS 0.002
#define CHECK_FILE_SECONDS 0.01
/* A checkpoint waits for readers for about a minute. */
enum { MAX_CHECKPOINT_POLLS = 30000 };
/* The bytes that SQLite's file format has a writer lock: in the log's index, and in a file that it wants for
 * itself. */
enum { LOG_WRITE_BYTE = 120, PENDING_BYTE = 0x40000000, RESERVED_BYTE };

bool sqlite_is_short_of_space(const char *path) {
    return free_space(path) < LITTLE_SPACE;
}

/* SQLite's statistics of memory take a lock that all threads share, at every allocation. */
__attribute__((constructor)) static void configure_engine(void) {
    sqlite3_config(SQLITE_CONFIG_MEMSTATUS, 0);
}

static const char *path_of(const db_connection *c) {
    return sqlite3_db_filename(c->link, "main");
}

static bool is_in_transaction(const db_connection *c) {
    return !sqlite3_get_autocommit(c->link);
}

static STATUS engine_failure(db_connection *c) {
    if (c->wait_result != OK)
        return c->wait_result;
    const char *cause = sqlite3_errmsg(c->link);
    const char *path = path_of(c);
    int code = sqlite3_errcode(c->link) & 0xff; /* the rest is the extended code */
    int error = sqlite3_system_errno(c->link);
    if (code == SQLITE_CORRUPT || code == SQLITE_NOTADB || code == SQLITE_ERROR)
        return failure(ERR_DAMAGED, "the catalog %s is damaged: %s. Rebuild it with: reed recover", path,
                       cause);
    /* An entry or an image can have a good checksum and still say two things about one row. */
    if (code == SQLITE_CONSTRAINT)
        return failure(ERR_DAMAGED, "the catalog %s or its journal is damaged: %s. Run: reed recover", path,
                       cause);
    if (code == SQLITE_FULL || (code == SQLITE_IOERR && (error == ENOSPC || error == EDQUOT)))
        return failure(ERR_FULL, "cannot write the catalog %s: no space left on its disk", path);
    TRY(check_cancelled());
    return failure(code == SQLITE_BUSY ? ERR_UNAVAILABLE : ERR_FAILED, "cannot use the catalog %s: %s", path,
                   cause);
}

static void sqlite_find_holder(db_connection *c, turn_holder *holder) {
    const char *path = path_of(c);
    AUTO_FREE char *index = xprintf("%s-shm", path);
    lock_holder found;
    if (find_lock_holder(index, LOG_WRITE_BYTE, &found) || find_lock_holder(path, PENDING_BYTE, &found) ||
        find_lock_holder(path, RESERVED_BYTE, &found)) {
        snprintf(holder->name, sizeof holder->name, "process %d (%s%s)", (int)found.pid,
                 *found.program ? found.program : "unknown", found.is_stopped ? ", stopped" : "");
        holder->sign_of_life = found.processor_time;
        return;
    }
    /* Of a process that cannot be seen, as in another container, there is only what it writes. */
    AUTO_FREE char *log = xprintf("%s-wal", path);
    struct stat st;
    if (stat(log, &st) == 0)
        holder->sign_of_life = (uint64_t)st.st_mtime;
}

/* Another process has the write turn, and may keep it for long. Returns whether SQLite is to try again. */
static int wait_for_turn(void *connection, int polls) {
    db_connection *c = connection;
    if (c->wait_result != OK)
        return false;
    if (polls == 0)
        pool_begin_wait(c);
    pool_let_readers_pass(c);
    c->wait_result = pool_wait_for_turn(c);
    return c->wait_result == OK && pause_for(POLL_SECONDS) == OK;
}

static int wait_for_readers(void *connection, int polls) {
    pool_let_readers_pass(connection);
    return polls < MAX_CHECKPOINT_POLLS && pause_for(POLL_SECONDS) == OK;
}

static void empty_log(db_connection *c) {
    sqlite3_busy_handler(c->link, wait_for_readers, c);
    sqlite3_wal_checkpoint_v2(c->link, NULL, SQLITE_CHECKPOINT_TRUNCATE, NULL, NULL);
    sqlite3_busy_handler(c->link, wait_for_turn, c);
}

/* The ballast is a file that is given up when the disk fills, so that there is room for the log of a
 * deletion. */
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

status catalog_remove_files(const char *path) {
    static const char *const suffixes[] = {"-wal", "-shm", "-ballast", ""};
    for (size_t i = 0; i < COUNT(suffixes); i++) {
        AUTO_FREE char *file = xprintf("%s%s", path, suffixes[i]);
        TRY(file_remove(file));
    }
    return OK;
}

/* SQLite would make the file 0644 whatever the umask, and shut out the rest of a group. */
static STATUS create_file(const char *path, catalog_mode mode) {
    if (mode == CATALOG_REBUILD)
        TRY(catalog_remove_files(path));
    if (access(path, F_OK) == 0)
        return OK;
    if (mode == CATALOG_EXISTING)
        return failure(ERR_DAMAGED, "the catalog %s is missing", path);

    /* A process that still has the deleted catalog open goes on using its log, so the new one must not share
     * that. */
    AUTO_FREE char *directory = path_parent(path);
    AUTO_CLOSE int lock = open(directory, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (lock >= 0 && flock(lock, LOCK_EX) == 0 && access(path, F_OK) != 0)
        TRY(catalog_remove_files(path));
    /* An empty file needs no rename, which on exFAT would wait for that same lock. */
    AUTO_CLOSE int fd = open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0666);
    if (fd < 0 && errno == EEXIST)
        return OK;
    if (fd < 0 || fsync(fd) != 0)
        return failure_errno("cannot write %s", path);
    return sync_parent(path);
}

/* Whether the file was deleted or replaced since it was opened. Asking takes a system call, so it is not done
 * each time. */
static bool sqlite_is_lost(db_connection *c) {
    if (clock_seconds() - c->checked_at < CHECK_FILE_SECONDS)
        return false;
    c->checked_at = clock_seconds();
    int has_moved = 0;
    return sqlite3_file_control(c->link, "main", SQLITE_FCNTL_HAS_MOVED, &has_moved) == SQLITE_OK &&
           has_moved;
}

static status sqlite_script(db_connection *c, const char *text) {
    return sqlite3_exec(c->link, text, NULL, NULL, NULL) == SQLITE_OK ? OK : engine_failure(c);
}

static STATUS open_with(db_connection *c, const char *path, const char *options) {
    SCOPED(buf) uri = {0};
    buf_add(&uri, span_text("file:"));
    for (const char *at = path; *at; at++)
        buf_printf(&uri, "%%%02X", (uint8_t)*at);
    buf_add(&uri, span_text(options));
    sqlite3_close(c->link);
    sqlite3 *link = NULL;
    int opened = sqlite3_open_v2(buf_string(&uri), &link,
                                 SQLITE_OPEN_READWRITE | SQLITE_OPEN_URI | SQLITE_OPEN_NOMUTEX, NULL);
    require_memory(link != NULL);
    c->link = link;
    if (opened != SQLITE_OK)
        return engine_failure(c);
    sqlite3_busy_handler(link, wait_for_turn, c);
    return sqlite_script(c,
                         "PRAGMA trusted_schema = OFF; PRAGMA synchronous = FULL; PRAGMA cache_size = -6000;"
                         "PRAGMA journal_size_limit = 0; SELECT count(*) FROM sqlite_master");
}

/* Where the log's index cannot be made, as on a full or read-only disk, a catalog with no log can still be
 * read. */
static bool may_read_as_immutable(const char *path, status why_not_opened) {
    AUTO_FREE char *directory = path_parent(path);
    if (why_not_opened != ERR_FULL && access(directory, W_OK) == 0)
        return false;
    AUTO_FREE char *log = xprintf("%s-wal", path);
    struct stat st;
    return stat(log, &st) != 0 || st.st_size == 0;
}

/* This takes a read lock and then a write lock. If a rival is between the two as well, SQLite gives up at
 * once, since both would wait for ever. */
static STATUS switch_to_log(db_connection *c) {
    backoff pause = {.patience = GREATER(retry_patience(), 5)};
    for (;;) {
        status result = sqlite_script(c, "PRAGMA auto_vacuum = FULL; PRAGMA journal_mode = WAL");
        if (result != ERR_UNAVAILABLE || !backoff_wait(&pause))
            return result;
    }
}

static status sqlite_connect(db_connection *c, const char *path, catalog_mode mode) {
    TRY(create_file(path, mode));
    tend_ballast(path);
    status result = open_with(c, path, "");
    if (result == OK && mode != CATALOG_EXISTING)
        return switch_to_log(c);
    if (result != OK && c->wait_result == OK && may_read_as_immutable(path, result))
        return open_with(c, path, "?immutable=1");
    return result;
}

static STATUS prepare(db_connection *c, db_statement *statement) {
    AUTO_FREE char *text = xstrdup(statement->text);
    /* SQLite numbers its parameters ?1, ?2... */
    for (char *at = text; *at; at++)
        if (*at == '$')
            *at = '?';
    sqlite3_stmt *prepared = NULL;
    if (sqlite3_prepare_v3(c->link, text, -1, SQLITE_PREPARE_PERSISTENT, &prepared, NULL) != SQLITE_OK)
        return engine_failure(c);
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

static void bind_value(sqlite3_stmt *prepared, int number, const db_value *value) {
    if (!value->is_bytes) {
        sqlite3_bind_int64(prepared, number, value->number);
        return;
    }
    /* A null pointer would bind NULL, not an empty string. */
    const void *bytes = value->bytes.n ? (const void *)value->bytes.p : "";
    sqlite3_bind_blob(prepared, number, bytes, (int)value->bytes.n, SQLITE_STATIC);
}

static STATUS run_prepared(db_connection *c, sqlite3_stmt *prepared, rows *out) {
    int step = sqlite3_step(prepared);
    for (; step == SQLITE_ROW; step = sqlite3_step(prepared))
        if (out)
            collect_row(prepared, out);
    status result = step == SQLITE_DONE ? OK : engine_failure(c);
    sqlite3_reset(prepared);
    return result;
}

/* There is no round trip to save, so a statement runs as soon as it is queued. */
static status sqlite_queue(db_connection *c, db_statement *statement, rows *out, const db_value *values,
                           size_t count) {
    if (!statement->prepared)
        TRY(prepare(c, statement));
    bool begins_write = c->writing && !is_in_transaction(c);
    if (begins_write)
        tend_ballast(path_of(c));
    /* Reads that are queued together share a transaction, or each would take the file's locks anew. */
    if (!c->writing && !is_in_transaction(c))
        TRY(sqlite_script(c, "BEGIN"));

    for (size_t i = 0; i < count; i++)
        bind_value(statement->prepared, (int)i + 1, &values[i]);
    TRY(run_prepared(c, statement->prepared, out));

    /* On a full disk the log is emptied after every transaction, so that the next one has its room. */
    bool ended_write = c->writing && !is_in_transaction(c);
    if (ended_write && sqlite_is_short_of_space(path_of(c)))
        empty_log(c);
    return OK;
}

static status sqlite_wait(db_connection *c, bool collect) {
    (void)collect;
    bool is_reading = c->link && !c->writing && is_in_transaction(c);
    return is_reading ? sqlite_script(c, "COMMIT") : OK;
}

static void sqlite_disconnect(db_connection *c) {
    vec_each (statement, &c->statements)
        sqlite3_finalize(statement->prepared);
    sqlite3_close(c->link);
}

/* A connection loses its page cache at every commit of another. So all work goes through the first, and the
 * second only serves while the first lets readers pass. */
const db_driver sqlite_driver = {
    .limits = {.connections = 2, .active = 1, .writers = 1},
    .key_type = "INTEGER PRIMARY KEY",
    .bytes_type = "BLOB",
    .clustered_option = "WITHOUT ROWID",
    .begin_write = {"BEGIN IMMEDIATE"},
    .count_meta_tables = "SELECT count(*) FROM sqlite_master WHERE name = 'meta'",
    .connect = sqlite_connect,
    .queue = sqlite_queue,
    .wait = sqlite_wait,
    .is_lost = sqlite_is_lost,
    .find_holder = sqlite_find_holder,
    .script = sqlite_script,
    .disconnect = sqlite_disconnect,
};
