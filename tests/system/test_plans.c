/* The statements that a backup and a restore run on SQLite, and how much work they are. */
#include "base/text.h"
#include "base/threads.h"
#include "support/check.h"
#include "support/world.h"

#include <sqlite3.h>

static struct {
    pthread_mutex_t lock;
    strings statements;
    int64_t steps;
} seen;

static int note_statement(unsigned event, void *context, void *statement, void *nanoseconds) {
    (void)event, (void)context, (void)nanoseconds;
    LOCK(&seen.lock);
    if (!strings_has(&seen.statements, sqlite3_sql(statement)))
        strings_add(&seen.statements, sqlite3_sql(statement));
    seen.steps += sqlite3_stmt_status(statement, SQLITE_STMTSTATUS_VM_STEP, true);
    return 0;
}

static int watch_catalog(sqlite3 *link, char **error, const struct sqlite3_api_routines *api) {
    (void)error, (void)api;
    const char *path = sqlite3_db_filename(link, "main");
    bool is_catalog = path && strstr(path, "/catalog.db");
    return is_catalog ? sqlite3_trace_v2(link, SQLITE_TRACE_PROFILE, note_statement, NULL) : SQLITE_OK;
}

/* Returns the steps of SQLite's virtual machine. The second vault finds every package stored already. */
static int64_t back_up_and_restore(const world *w, uint64_t seed) {
    SCOPED(session) ann = {0};
    SCOPED(session) bo = {0};
    AUTO_FREE char *target = xprintf("out%d", (int)seed);
    write_random_file("data/file", seed, 6 * MIB);
    seen.steps = 0;
    assert_ok(world_login(w, "ann", NULL, &ann));
    assert_ok(world_login(w, "bo", NULL, &bo));
    assert_ok(backup_path(&ann, "ann", "data", NULL));
    assert_ok(backup_path(&bo, "bo", "data", NULL));
    assert_ok(restore_path(&ann, "ann", NULL, "data", target));
    return seen.steps;
}

static bool scans_a_growing_table(const char *step) {
    /* The table `journal` has one row, and the outbox is entered before it grows large. */
    static const char *const small[] = {"SCAN meta",   "SCAN journal",       "SCAN outbox",
                                        "SCAN vaults", "SCAN sqlite_master", "SCAN CONSTANT ROW"};
    for (size_t i = 0; i < COUNT(small); i++)
        if (starts_with(step, small[i]))
            return false;
    return starts_with(step, "SCAN") || strstr(step, "AUTOMATIC");
}

static bool is_indexed(sqlite3 *link, const char *statement) {
    AUTO_FREE char *question = xprintf("EXPLAIN QUERY PLAN %s", statement);
    sqlite3_stmt *plan = NULL;
    bool indexed = true;
    assert_int_equal(sqlite3_prepare_v2(link, question, -1, &plan, NULL), SQLITE_OK);
    while (sqlite3_step(plan) == SQLITE_ROW)
        indexed &= !scans_a_growing_table((const char *)sqlite3_column_text(plan, 3));
    sqlite3_finalize(plan);
    return indexed;
}

TEST(a_full_catalog_is_no_more_work_than_an_empty_one) {
    enum { PACKAGES = 65536 };
    OWNED(world) w = world_new(NULL);
    world_add_user(w, "ann", "");
    world_add_user(w, "bo", "");
    sqlite3_auto_extension((void (*)(void))watch_catalog);
    int64_t when_empty = back_up_and_restore(w, 1);
    assert_int_equal(shell("\"$REED_SOURCE/scripts/fill-catalog\" repo %d", PACKAGES), 0);
    assert_in_range(back_up_and_restore(w, 2), when_empty / 2, when_empty * 3 / 2);
    sqlite3_reset_auto_extension();

    sqlite3 *link = NULL;
    assert_int_equal(sqlite3_open("repo/catalog.db", &link), SQLITE_OK);
    assert_false(is_indexed(link, "SELECT id FROM pieces WHERE hash = ?1"));
    assert_true(seen.statements.n > 20);
    vec_each (statement, &seen.statements)
        if (!is_indexed(link, *statement))
            fail_msg("this scans a table: %s", *statement);
    sqlite3_close(link);
    strings_free(&seen.statements);
    assert_int_equal(shell("reed -q prune && reed -q check"), 0);
}

RUN_TESTS(cmocka_unit_test(a_full_catalog_is_no_more_work_than_an_empty_one))
