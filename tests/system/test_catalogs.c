/* What every catalog promises, tried on SQLite and on PostgreSQL, and what only PostgreSQL can suffer. */
#include "base/threads.h"
#include "catalog/meta.h"
#include "catalog/migration.h"
#include "catalog/pieces.h"
#include "catalog/sql.h"
#include "format/container.h"
#include "support/backends.h"
#include "support/check.h"
#include "support/optional_postgres.h"
#include "support/world.h"

static const digest repository_id = {{1}};
static const char *url;
static backend *postgres;
static catalog *under_test;

static int open_catalog(void **state) {
    (void)state;
    assert_ok(catalog_open(url, CATALOG_REBUILD, NULL, &under_test));
    OWNED(db) conn = NULL;
    assert_ok(catalog_write(under_test, &conn));
    meta_insert(conn, &repository_id);
    assert_ok(db_commit(conn));
    return 0;
}

static int close_catalog(void **state) {
    (void)state;
    catalog_close(under_test);
    return 0;
}

static int64_t number_from(catalog *from, const char *text) {
    SCOPED(rows) found = {0};
    assert_ok(catalog_query(from, &found, text, NULL, 0));
    return row_int(&found, 0, 0);
}

static int64_t names_in_trash(catalog *in) {
    return number_from(in, "SELECT count(*) FROM trash");
}

static void add_trash(db *conn, const char *name) {
    sql(conn, NULL, "INSERT INTO trash VALUES ($1)", TEXT(name));
}

static STATUS commit_trash(const char *name) {
    OWNED(db) conn = NULL;
    TRY(catalog_write(under_test, &conn));
    add_trash(conn, name);
    return db_commit(conn);
}

TEST(values_come_back_as_they_went_in) {
    AUTO_FREE uint8_t *large = xcalloc(1, MIB);
    rng_fill(&(rng){1}, large, MIB);
    const span bytes[] = {{NULL, 0}, span_text("'); DROP TABLE meta; -- $1 \\x00 \xff"), {large, MIB}};
    const int64_t numbers[] = {INT64_MIN, -1, INT64_MAX};
    OWNED(db) conn = NULL;
    SCOPED(rows) found = {0};
    assert_ok(catalog_write(under_test, &conn));
    for (size_t i = 0; i < COUNT(bytes); i++)
        sql(conn, NULL, "INSERT INTO objects (id, run, refs) VALUES ($1, $2, $3)", INT(i), INT(numbers[i]),
            BYTES(bytes[i]));
    sql0(conn, &found, "SELECT run, refs, vault FROM objects WHERE refs IS NOT NULL ORDER BY id");
    assert_ok(db_commit(conn));
    assert_int_equal(found.n, COUNT(bytes));
    for (size_t i = 0; i < COUNT(bytes); i++) {
        assert_true(row_int(&found, i, 0) == numbers[i]);
        assert_true(span_equal(row_bytes(&found, i, 1), bytes[i]));
        assert_int_equal(row_int(&found, i, 2), 0);
    }
}

TEST(a_long_batch_delivers_its_rows_in_order) {
    enum { STATEMENTS = 10000 };
    OWNED(db) conn = NULL;
    SCOPED(rows) found = {0};
    assert_ok(catalog_write(under_test, &conn));
    for (int i = 0; i < STATEMENTS; i++)
        sql(conn, &found, "INSERT INTO objects (id, refs) VALUES ($1, $2) RETURNING id, refs", INT(i),
            HASH(repository_id));
    assert_ok(db_commit(conn));
    assert_int_equal(found.n, STATEMENTS);
    for (size_t i = 0; i < found.n; i++)
        assert_int_equal(row_int(&found, i, 0), i);
}

TEST(others_see_a_commit_and_nothing_before_it) {
    OWNED(catalog) other = NULL;
    OWNED(db) conn = NULL;
    assert_ok(catalog_open(url, CATALOG_EXISTING, NULL, &other));
    assert_ok(catalog_write(under_test, &conn));
    add_trash(conn, "a");
    assert_ok(db_wait(conn));
    assert_int_equal(names_in_trash(other), 0);
    assert_ok(db_commit(conn));
    assert_int_equal(names_in_trash(other), 1);
}

TEST(what_is_returned_uncommitted_is_undone) {
    db *conn = NULL;
    rows *gone = xcalloc(1, sizeof *gone);
    assert_ok(catalog_write(under_test, &conn));
    add_trash(conn, "a");
    sql0(conn, gone, "SELECT name FROM trash");
    rows_free(gone);
    free(gone);
    db_return(conn);
    assert_int_equal(names_in_trash(under_test), 0);
    assert_ok(commit_trash("a"));
}

TEST(one_failed_statement_fails_the_transaction) {
    db *conn = NULL;
    assert_ok(catalog_write(under_test, &conn));
    add_trash(conn, "a");
    add_trash(conn, "a");
    add_trash(conn, "b");
    assert_status(db_commit(conn), catalog_is_remote(url) ? ERR_FAILED : ERR_DAMAGED);
    db_return(conn);
    assert_int_equal(names_in_trash(under_test), 0);
    assert_ok(commit_trash("a"));
    assert_int_equal(names_in_trash(under_test), 1);
}

enum { WRITERS = 4, TURNS = 20 };

static STATUS count_up(void) {
    OWNED(catalog) own = NULL;
    TRY(catalog_open(url, CATALOG_EXISTING, NULL, &own));
    for (int i = 0; i < TURNS; i++) {
        OWNED(db) conn = NULL;
        counters now;
        TRY(catalog_write(own, &conn));
        TRY(meta_read_counters(conn, &now));
        now.serial++;
        meta_set_serial(conn, now.serial);
        TRY(db_commit(conn));
    }
    return OK;
}

static void *writer(void *failed) {
    latch_note(failed, count_up());
    return NULL;
}

TEST(writers_take_turns) {
    latch failed = {0};
    thread_group writers = {0};
    assert_ok(thread_group_start(&writers, WRITERS, writer, &failed));
    thread_group_join(&writers);
    assert_ok(latch_status(&failed));
    assert_int_equal(number_from(under_test, "SELECT serial FROM meta"), WRITERS * TURNS);
}

/* They are more than a catalog has connections. */
enum { WAITING_WRITERS = 12, READS_WHILE_THEY_WAIT = 200 };

typedef struct {
    atomic_int started;
    latch failed;
} writer_queue;

static void *add_one_name(void *context) {
    writer_queue *waiting = context;
    AUTO_FREE char *name = xprintf("%d", atomic_fetch_add(&waiting->started, 1));
    latch_note(&waiting->failed, commit_trash(name));
    return NULL;
}

/* If a reader had to wait for the turn to end, this would never return. */
static void read_while_writers_queue_behind(db *holder) {
    writer_queue waiting = {0};
    thread_group writers = {0};
    assert_ok(thread_group_start(&writers, WAITING_WRITERS, add_one_name, &waiting));
    while (waiting.started < (int)writers.n)
        assert_int_equal(names_in_trash(under_test), 0);
    for (int i = 0; i < READS_WHILE_THEY_WAIT; i++)
        assert_int_equal(names_in_trash(under_test), 0);

    db_return(holder);
    thread_group_join(&writers);
    assert_ok(latch_status(&waiting.failed));
    assert_int_equal(names_in_trash(under_test), WAITING_WRITERS);
}

TEST(readers_pass_a_slow_writer_and_all_who_wait_for_it) {
    db *holder = NULL;
    assert_ok(catalog_write(under_test, &holder));
    add_trash(holder, "never committed");
    db_let_readers_pass(holder);
    read_while_writers_queue_behind(holder);
}

TEST(readers_pass_the_writers_who_wait_for_another_process) {
    OWNED(catalog) other = NULL;
    db *holder = NULL;
    assert_ok(catalog_open(url, CATALOG_EXISTING, NULL, &other));
    assert_ok(catalog_write(other, &holder));
    read_while_writers_queue_behind(holder);
}

TEST(a_catalog_in_use_is_not_taken_for_another_repository) {
    OWNED(catalog) second = NULL;
    assert_status(catalog_open(url, CATALOG_NEW, NULL, &second), ERR_EXISTS);
    assert_ok(meta_check(under_test, &repository_id));
    assert_status(meta_check(under_test, &(digest){{2}}), ERR_FAILED);
}

TEST(a_rebuild_starts_empty_and_is_unusable_until_finished) {
    assert_ok(commit_trash("a"));
    catalog_close(under_test);
    assert_ok(catalog_open(url, CATALOG_REBUILD, NULL, &under_test));
    assert_int_equal(names_in_trash(under_test), 0);
    assert_status(meta_check(under_test, &repository_id), ERR_DAMAGED);
    assert_message("never finished");
}

TEST(a_later_version_is_refused) {
    assert_int_equal(number_from(under_test, "UPDATE meta SET version = version + 1 RETURNING version"),
                     JOURNAL_SCHEMA_VERSION + 1);
    assert_status(meta_check(under_test, &repository_id), ERR_NEWER);
    OWNED(catalog) rebuilt = NULL;
    assert_status(catalog_open(url, CATALOG_REBUILD, NULL, &rebuilt), ERR_NEWER);
    assert_status(commit_trash("a"), ERR_NEWER);
    assert_int_equal(number_from(under_test, "UPDATE meta SET version = version - 1 RETURNING version"),
                     JOURNAL_SCHEMA_VERSION);
}

static int64_t find(db *conn, piece_scope scope, const digest *id) {
    piece found;
    assert_ok(pieces_find(conn, scope, id, 1, &found));
    return found.id;
}

/* The ids differ only beyond the prefix that is indexed. */
TEST(a_search_keeps_to_its_scope_and_to_the_whole_id) {
    enum { VAULT = 7, MEMBER = 3 };
    const digest package = {{[31] = 1}}, recipe = {{[31] = 2}}, unknown = {{[31] = 3}};
    OWNED(db) conn = NULL;
    assert_ok(catalog_write(under_test, &conn));
    pieces_insert(conn, &(piece){.id = 1}, &package, 0);
    pieces_insert(conn, &(piece){.id = 2}, &recipe, VAULT);
    sql(conn, NULL, "INSERT INTO owners VALUES (1, $1, $2, 0)", INT(VAULT), INT(MEMBER));
    sql(conn, NULL, "INSERT INTO objects (id, vault, member) VALUES (2, $1, $2)", INT(VAULT), INT(MEMBER));
    assert_int_equal(find(conn, (piece_scope){ANY_PACKAGE}, &package), 1);
    assert_int_equal(find(conn, (piece_scope){ANY_PACKAGE}, &recipe), 0);
    assert_int_equal(find(conn, (piece_scope){ANY_PACKAGE}, &unknown), 0);
    const struct {
        int64_t vault, member;
        bool finds;
    } askers[] = {{VAULT, ANY_MEMBER, true},
                  {VAULT, MEMBER, true},
                  {VAULT, MEMBER + 1, false},
                  {VAULT + 1, ANY_MEMBER, false}};
    for (size_t i = 0; i < COUNT(askers); i++) {
        assert_int_equal(
            find(conn, (piece_scope){CLAIMED_PACKAGE, askers[i].vault, askers[i].member}, &package),
            askers[i].finds ? 1 : 0);
        assert_int_equal(find(conn, (piece_scope){VAULT_OBJECT, askers[i].vault, askers[i].member}, &recipe),
                         askers[i].finds ? 2 : 0);
    }
}

TEST(moving_and_deleting_a_piece_give_its_room_back) {
    const piece here = {.id = 10, .blob = 1, .offset = 0, .size = 100};
    const piece there = {.id = 10, .blob = 2, .offset = UINT32_MAX, .size = 100, .checksum = -5};
    const digest id = {{9}};
    piece found;
    OWNED(db) conn = NULL;
    SCOPED(rows) live = {0};
    assert_ok(catalog_write(under_test, &conn));
    sql(conn, NULL, "INSERT INTO blobs (id, live) VALUES (1, $1), (2, $1)", INT(100 + CONTAINER_ROW));
    pieces_insert(conn, &here, &id, 0);
    pieces_move(conn, &here, &there);
    assert_ok(pieces_find(conn, (piece_scope){ANY_PACKAGE}, &id, 1, &found));
    assert_memory_equal(&found, &there, sizeof found);
    pieces_delete(conn, &there);
    sql0(conn, &live, "SELECT id FROM blobs WHERE live = 0");
    assert_int_equal(find(conn, (piece_scope){ANY_PACKAGE}, &id), 0);
    assert_int_equal(live.n, 2);
}

TEST(a_crash_loses_only_the_open_transaction) {
    OWNED(catalog) idle = NULL;
    db *conn = NULL;
    assert_ok(catalog_open(url, CATALOG_EXISTING, NULL, &idle));
    assert_ok(commit_trash("kept"));
    assert_ok(catalog_write(under_test, &conn));
    add_trash(conn, "lost");
    assert_ok(db_wait(conn));
    postgres_crash(postgres);
    assert_status(db_commit(conn), ERR_UNAVAILABLE);
    db_return(conn);
    assert_int_equal(names_in_trash(idle), 1);
    assert_ok(commit_trash("lost"));
}

TEST(no_error_quotes_a_password) {
    static const char *const passwords[] = {"top%zzsecret", "top@secret", "top/secret", "topsecret"};
    for (size_t i = 0; i < COUNT(passwords); i++) {
        AUTO_FREE char *wrong =
            xprintf("postgresql://stranger:%s%s?hostaddr=127.0.0.1&port=%ld", passwords[i], strchr(url, '@'),
                    strtol(strrchr(url, ':') + 1, NULL, 10));
        OWNED(catalog) refused = NULL;
        assert_status(catalog_open(wrong, CATALOG_EXISTING, NULL, &refused), i < 3 ? ERR_USAGE : ERR_FAILED);
        assert_null(strstr(status_message(), "top"));
        assert_null(strstr(status_message(), "secret"));
    }
}

TEST(a_table_that_is_not_ours_is_never_dropped) {
    assert_int_equal(
        shell("psql -Xq '%s' -c 'CREATE SCHEMA theirs; CREATE TABLE theirs.objects AS SELECT 1'", url), 0);
    AUTO_FREE char *theirs = xprintf("%s?options=-csearch_path%%3Dtheirs", url);
    OWNED(catalog) refused = NULL;
    assert_status(catalog_open(theirs, CATALOG_NEW, NULL, &refused), ERR_FAILED);
    assert_status(catalog_open(theirs, CATALOG_REBUILD, NULL, &refused), ERR_FAILED);
    assert_int_equal(number_from(under_test, "SELECT count(*) FROM theirs.objects"), 1);
}

#define ON_A_CATALOG(test) cmocka_unit_test_setup_teardown(test, open_catalog, close_catalog)

int main(void) {
    const struct CMUnitTest both[] = {
        ON_A_CATALOG(values_come_back_as_they_went_in),
        ON_A_CATALOG(a_long_batch_delivers_its_rows_in_order),
        ON_A_CATALOG(others_see_a_commit_and_nothing_before_it),
        ON_A_CATALOG(what_is_returned_uncommitted_is_undone),
        ON_A_CATALOG(one_failed_statement_fails_the_transaction),
        ON_A_CATALOG(writers_take_turns),
        ON_A_CATALOG(readers_pass_a_slow_writer_and_all_who_wait_for_it),
        ON_A_CATALOG(readers_pass_the_writers_who_wait_for_another_process),
        ON_A_CATALOG(a_catalog_in_use_is_not_taken_for_another_repository),
        ON_A_CATALOG(a_rebuild_starts_empty_and_is_unusable_until_finished),
        ON_A_CATALOG(a_later_version_is_refused),
        ON_A_CATALOG(a_search_keeps_to_its_scope_and_to_the_whole_id),
        ON_A_CATALOG(moving_and_deleting_a_piece_give_its_room_back),
    };
    const struct CMUnitTest remote[] = {
        ON_A_CATALOG(a_crash_loses_only_the_open_transaction),
        ON_A_CATALOG(no_error_quotes_a_password),
        ON_A_CATALOG(a_table_that_is_not_ours_is_never_dropped),
    };
    AUTO_FREE char *directory = scratch_directory();
    AUTO_FREE char *file = xprintf("%s/a b?%%#.db", directory);
    url = file;
    int failed = cmocka_run_group_tests_name("SQLite", both, start_libraries, NULL);
    shell("rm -rf '%s'", directory);
    if (!BUILT_WITH_POSTGRESQL)
        return failed + skip_postgresql_groups();
    postgres = postgres_start();
    url = backend_url(postgres);
    failed += cmocka_run_group_tests_name("PostgreSQL", both, NULL, NULL);
    failed += cmocka_run_group_tests_name("PostgreSQL alone", remote, NULL, NULL);
    backend_stop(postgres);
    return failed;
}
