/* Migrating a catalog's schema, with lists of steps from this file, on SQLite and on PostgreSQL. */
#include "base/threads.h"
#include "catalog/meta.h"
#include "catalog/migration.h"
#include "catalog/sql.h"
#include "catalog/trash.h"
#include "support/backends.h"
#include "support/check.h"
#include "support/optional_postgres.h"
#include "support/world.h"

#include <signal.h>
#include <sys/wait.h>
#include <unistd.h>

static const digest repository_id = {{1}};
static char *directory;
static backend *postgres; /* NULL while the tests run on SQLite */
static char *url;

static status count_migration(db *conn) {
    sql0(conn, NULL, "UPDATE meta SET fence = fence + 1");
    return OK;
}

static status refuse(db *conn) {
    (void)conn;
    return failure(ERR_FULL, "the step refuses");
}

static status crash(db *conn) {
    (void)conn;
    raise(SIGKILL);
    return OK;
}

#define RENAME_TRASH                                                                                         \
    {                                                                                                        \
        .purpose = "rename the trash", .script = "ALTER TABLE trash RENAME TO bin", .new_tables = { "bin" }  \
    }

static const migration no_steps[] = {{0}};
static const migration one_step[] = {RENAME_TRASH, {0}};
static const migration two_steps[] = {
    RENAME_TRASH,
    {
        .purpose = "keep notes",
        .script = "CREATE TABLE notes (id {key}, body {bytes}); INSERT INTO notes SELECT 1, name FROM bin",
        .finish = count_migration,
        .new_tables = {"notes"},
    },
    {0},
};
static const migration bad_script[] = {RENAME_TRASH, {.purpose = "fail", .script = "DROP TABLE absent"}, {0}};
static const migration bad_function[] = {RENAME_TRASH, {.purpose = "fail", .finish = refuse}, {0}};
static const migration crashing[] = {RENAME_TRASH, {.purpose = "crash", .finish = crash}, {0}};

static catalog *open_with(const migration *steps) {
    catalog *opened = NULL;
    assert_ok(catalog_open_with_migrations(url, CATALOG_EXISTING, NULL, steps, &opened));
    return opened;
}

/* Each test has a catalog of its own, of version 1, with one name in the trash. */
static int make_catalog(void **state) {
    static int count;
    (void)state;
    count++;
    free(url);
    if (postgres) {
        assert_int_equal(shell("psql -Xq '%s' -c 'CREATE SCHEMA s%d'", backend_url(postgres), count), 0);
        url = xprintf("%s?options=-csearch_path%%3Ds%d", backend_url(postgres), count);
    } else {
        url = xprintf("%s/%d.db", directory, count);
    }
    OWNED(catalog) made = NULL;
    OWNED(db) conn = NULL;
    assert_ok(catalog_open_with_migrations(url, CATALOG_NEW, NULL, no_steps, &made));
    assert_ok(catalog_write(made, &conn));
    meta_insert(conn, &repository_id);
    trash_add(conn, "kept");
    assert_ok(db_commit(conn));
    return 0;
}

static int64_t number_from(catalog *from, const char *statement) {
    SCOPED(rows) found = {0};
    assert_ok(query0(from, &found, statement));
    return row_int(&found, 0, 0);
}

/* Takes the write turn, and rolls back. */
static STATUS take_turn(catalog *in) {
    OWNED(db) conn = NULL;
    return catalog_write(in, &conn);
}

static void assert_unmigrated(void) {
    OWNED(catalog) old = open_with(no_steps);
    assert_ok(meta_check(old, &repository_id));
    assert_int_equal(number_from(old, "SELECT count(*) FROM trash"), 1);
    assert_ok(take_turn(old));
}

static void assert_migrated_once(catalog *migrated) {
    assert_int_equal(number_from(migrated, "SELECT version FROM meta"), 3);
    assert_int_equal(number_from(migrated, "SELECT count(*) FROM bin JOIN notes ON body = name"), 1);
    assert_int_equal(number_from(migrated, "SELECT fence FROM meta"), 1);
}

TEST(reading_changes_nothing) {
    OWNED(catalog) newer = open_with(two_steps);
    counters now;
    assert_ok(meta_check(newer, &repository_id));
    assert_ok(meta_get_counters(newer, &now));
    assert_unmigrated();
}

TEST(the_first_write_migrates_even_if_it_is_rolled_back) {
    OWNED(catalog) newer = open_with(two_steps);
    assert_ok(take_turn(newer));
    assert_migrated_once(newer);
    assert_ok(take_turn(newer));
    assert_migrated_once(newer);
}

TEST(the_write_that_migrates_has_a_transaction_of_its_own) {
    OWNED(catalog) newer = open_with(two_steps);
    db *conn = NULL;
    assert_ok(catalog_write(newer, &conn));
    sql0(conn, NULL, "DELETE FROM bin");
    assert_ok(db_wait(conn));
    db_return(conn);
    assert_migrated_once(newer);
}

TEST(a_catalog_halfway_gets_only_the_steps_that_it_lacks) {
    OWNED(catalog) halfway = open_with(one_step);
    assert_ok(take_turn(halfway));
    assert_int_equal(number_from(halfway, "SELECT version FROM meta"), 2);
    OWNED(catalog) newer = open_with(two_steps);
    assert_ok(take_turn(newer));
    assert_migrated_once(newer);
}

TEST(a_step_that_fails_undoes_those_before_it) {
    OWNED(catalog) with_bad_script = open_with(bad_script);
    assert_int_not_equal(take_turn(with_bad_script), OK);
    assert_message("to version 3, to fail");
    assert_unmigrated();

    OWNED(catalog) with_bad_function = open_with(bad_function);
    assert_status(take_turn(with_bad_function), ERR_FULL);
    assert_message("the step refuses");
    assert_unmigrated();
}

TEST(a_crash_leaves_the_old_version_and_the_next_write_starts_again) {
    pid_t child = fork();
    if (child == 0) {
        catalog *doomed = NULL;
        INSIST(catalog_open_with_migrations(url, CATALOG_EXISTING, NULL, crashing, &doomed));
        INSIST(take_turn(doomed));
        _exit(0);
    }
    int outcome;
    assert_int_equal(waitpid(child, &outcome, 0), child);
    assert_true(WIFSIGNALED(outcome) && WTERMSIG(outcome) == SIGKILL);
    assert_unmigrated();

    OWNED(catalog) newer = open_with(two_steps);
    assert_ok(take_turn(newer));
    assert_migrated_once(newer);
}

enum { RIVALS = 4 };

typedef struct {
    catalog *catalogs[RIVALS];
    atomic_size_t next;
    pthread_barrier_t start;
    latch failed;
} race;

static void *write_with_the_others(void *context) {
    race *rivals = context;
    catalog *own = rivals->catalogs[atomic_fetch_add(&rivals->next, 1)];
    pthread_barrier_wait(&rivals->start);
    latch_note(&rivals->failed, take_turn(own));
    return NULL;
}

/* Each has opened the catalog for itself, as separate processes would. */
TEST(of_several_writers_at_once_only_one_migrates) {
    race rivals = {0};
    thread_group threads = {0};
    pthread_barrier_init(&rivals.start, NULL, RIVALS);
    for (size_t i = 0; i < RIVALS; i++)
        rivals.catalogs[i] = open_with(two_steps);
    assert_ok(thread_group_start(&threads, RIVALS, write_with_the_others, &rivals));
    assert_int_equal(threads.n, RIVALS);
    thread_group_join(&threads);
    assert_ok(latch_status(&rivals.failed));
    for (size_t i = 0; i < RIVALS; i++) {
        assert_migrated_once(rivals.catalogs[i]);
        catalog_close(rivals.catalogs[i]);
    }
    pthread_barrier_destroy(&rivals.start);
}

static STATUS begin_a_request(catalog *in) {
    OWNED(db) conn = NULL;
    uint32_t roster_number;
    TRY(catalog_read(in, &conn));
    return meta_read_roster_hint(conn, &roster_number);
}

TEST(an_older_program_refuses_the_result_even_if_it_was_running) {
    OWNED(catalog) running = open_with(no_steps);
    assert_ok(take_turn(running));
    assert_ok(begin_a_request(running));
    OWNED(catalog) newer = open_with(two_steps);
    assert_ok(take_turn(newer));

    assert_status(take_turn(running), ERR_NEWER);
    assert_status(begin_a_request(running), ERR_NEWER);
    assert_status(meta_check(running, &repository_id), ERR_NEWER);
    OWNED(catalog) rebuilt = NULL;
    assert_status(catalog_open_with_migrations(url, CATALOG_REBUILD, NULL, one_step, &rebuilt), ERR_NEWER);
    assert_migrated_once(newer);
}

/* The first round finds version 1, and the second the newest, with its renamed and added tables. */
TEST(a_rebuild_makes_the_newest_version_from_any) {
    for (int round = 0; round < 2; round++) {
        OWNED(catalog) rebuilt = NULL;
        assert_ok(catalog_open_with_migrations(url, CATALOG_REBUILD, NULL, two_steps, &rebuilt));
        assert_int_equal(number_from(rebuilt, "SELECT count(*) FROM bin"), 0);
        assert_int_equal(number_from(rebuilt, "SELECT count(*) FROM notes"), 0);

        db *conn = NULL;
        assert_ok(catalog_write(rebuilt, &conn));
        meta_insert(conn, &repository_id);
        sql(conn, NULL, "INSERT INTO bin VALUES ($1)", TEXT("gone in the next round"));
        assert_ok(db_commit(conn));
        db_return(conn);
        assert_int_equal(number_from(rebuilt, "SELECT version FROM meta"), 3);
    }
}

#define ON_A_CATALOG(test) cmocka_unit_test_setup(test, make_catalog)

int main(void) {
    const struct CMUnitTest tests[] = {
        ON_A_CATALOG(reading_changes_nothing),
        ON_A_CATALOG(the_first_write_migrates_even_if_it_is_rolled_back),
        ON_A_CATALOG(the_write_that_migrates_has_a_transaction_of_its_own),
        ON_A_CATALOG(a_catalog_halfway_gets_only_the_steps_that_it_lacks),
        ON_A_CATALOG(a_step_that_fails_undoes_those_before_it),
        ON_A_CATALOG(a_crash_leaves_the_old_version_and_the_next_write_starts_again),
        ON_A_CATALOG(of_several_writers_at_once_only_one_migrates),
        ON_A_CATALOG(an_older_program_refuses_the_result_even_if_it_was_running),
        ON_A_CATALOG(a_rebuild_makes_the_newest_version_from_any),
    };
    directory = scratch_directory();
    int failed = cmocka_run_group_tests_name("SQLite", tests, start_libraries, NULL);
    shell("rm -rf '%s'", directory);
    if (!BUILT_WITH_POSTGRESQL)
        return failed + skip_postgresql_groups();
    postgres = postgres_start();
    failed += cmocka_run_group_tests_name("PostgreSQL", tests, NULL, NULL);
    backend_stop(postgres);
    free(directory);
    free(url);
    return failed;
}
