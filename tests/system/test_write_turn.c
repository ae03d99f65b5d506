/* Waiting for another process's write turn, rivals that create one catalog, and finding PostgreSQL's primary.
 */
#include "base/clock.h"
#include "base/operation.h"
#include "base/threads.h"
#include "catalog/db.h"
#include "support/backends.h"
#include "support/check.h"
#include "support/optional_postgres.h"
#include "support/world.h"

#include <signal.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

static const char *url, *directory;

static STATUS take_turn(catalog *c) {
    OWNED(db) conn = NULL;
    TRY(catalog_write(c, &conn));
    return db_commit(conn);
}

static STATUS open_and_take_turn(const char *address, catalog_mode mode) {
    OWNED(catalog) c = NULL;
    TRY(catalog_open(address, mode, NULL, &c));
    return take_turn(c);
}

static STATUS hold_turn(int ready) {
    OWNED(catalog) c = NULL;
    OWNED(db) conn = NULL;
    TRY(catalog_open(url, CATALOG_REBUILD, NULL, &c));
    TRY(catalog_write(c, &conn));
    require_memory(write(ready, "", 1) == 1);
    for (;;) {
        TRY(db_keep_alive(conn));
        TRY(pause_for(0.05));
    }
}

static pid_t start_holder(void) {
    int ends[2];
    char byte;
    assert_int_equal(pipe(ends), 0);
    pid_t child = fork();
    assert_true(child >= 0);
    if (child == 0) {
        prctl(PR_SET_PDEATHSIG, SIGKILL);
        _exit((int)hold_turn(ends[1]));
    }
    close(ends[1]);
    assert_int_equal(read(ends[0], &byte, 1), 1);
    close(ends[0]);
    return child;
}

/* Reports come a second apart, so this many outlast the patience with a holder that does nothing. */
enum { REPORTS_BEFORE_STOP = 5 };

typedef struct {
    pid_t holder;
    int reports, notices;
    buf notice;
} observer;

static void note_event(void *context, const reed_event *event) {
    observer *o = context;
    o->notices++;
    buf_set(&o->notice, span_text(event->message));
}

static status stop_holder_in_time(void *context, const char *reason) {
    observer *o = context;
    (void)reason;
    if (++o->reports == REPORTS_BEFORE_STOP)
        kill(o->holder, SIGSTOP);
    return OK;
}

TEST(a_holder_is_named_once_and_waited_for_until_it_stops) {
    observer o = {.holder = start_holder()};
    operation op = {.options = {.on_event = note_event, .context = &o}};
    OWNED(catalog) c = NULL;
    assert_ok(catalog_open(url, CATALOG_EXISTING, NULL, &c));
    operation_enter(&op);
    forward_waits(stop_holder_in_time, &o);
    status result = take_turn(c);
    forward_waits(NULL, NULL);
    operation_enter(NULL);
    kill(o.holder, SIGKILL);
    waitpid(o.holder, NULL, 0);

    AUTO_FREE char *process = xprintf("process %d (test_write_turn", (int)o.holder);
    const char *name = catalog_is_remote(url) ? "(reed, from 127.0.0.1)" : process;
    assert_status(result, ERR_FAILED);
    assert_message(name);
    assert_message("no sign of life");
    assert_true(o.reports >= REPORTS_BEFORE_STOP);
    assert_int_equal(o.notices, 1);
    assert_non_null(strstr(buf_string(&o.notice), name));
    buf_free(&o.notice);
    assert_ok(take_turn(c));
}

enum { CREATORS = 4, CREATIONS = 20 };

typedef struct {
    char *path;
    pthread_barrier_t start;
    latch failed;
} creation;

/* It stops short of the schema, of which one creator would replace another's. */
static STATUS connect_and_write(const char *path) {
    catalog c = {.driver = &sqlite_driver,
                 .url = xstrdup(path),
                 .mode = CATALOG_NEW,
                 .pool = pool_new(&sqlite_driver)};
    db *conn = NULL;
    status result = db_borrow_writer(&c, &conn);
    if (result == OK) {
        db_begin_write(conn);
        sql0(conn, NULL, "CREATE TABLE IF NOT EXISTS made (one)");
        result = db_commit(conn);
    }
    db_return(conn);
    pool_free(c.pool);
    free(c.url);
    return result;
}

static void *create(void *context) {
    creation *race = context;
    pthread_barrier_wait(&race->start);
    latch_note(&race->failed, connect_and_write(race->path));
    return NULL;
}

TEST(all_who_create_one_file_at_once_can_use_it) {
    for (int i = 0; i < CREATIONS; i++) {
        AUTO_FREE char *path = xprintf("%s/new-%d.db", directory, i);
        creation race = {.path = path};
        thread_group creators = {0};
        pthread_barrier_init(&race.start, NULL, CREATORS);
        assert_ok(thread_group_start(&creators, CREATORS, create, &race));
        thread_group_join(&creators);
        assert_ok(latch_status(&race.failed));
    }
}

static backend *postgres;

TEST(a_standby_is_passed_over_unless_it_is_named_alone) {
    assert_ok(open_and_take_turn(url, CATALOG_REBUILD));
    backend *standby = postgres_start_standby(postgres);
    const char *first = backend_url(standby);
    AUTO_FREE char *both =
        xprintf("%.*s,%s", (int)(strrchr(first, '/') - first), first, strchr(url, '@') + 1);
    assert_ok(open_and_take_turn(both, CATALOG_EXISTING));
    catalog *alone = NULL;
    assert_ok(catalog_open(first, CATALOG_EXISTING, NULL, &alone));
    catalog_close(alone);
    backend_stop(standby);
}

int main(void) {
    const struct CMUnitTest local[] = {
        cmocka_unit_test(a_holder_is_named_once_and_waited_for_until_it_stops),
        cmocka_unit_test(all_who_create_one_file_at_once_can_use_it),
    };
    const struct CMUnitTest remote[] = {
        cmocka_unit_test(a_holder_is_named_once_and_waited_for_until_it_stops),
        cmocka_unit_test(a_standby_is_passed_over_unless_it_is_named_alone),
    };
    setenv("REED_RETRY_SECONDS", "0", 1);
    AUTO_FREE char *scratch = scratch_directory();
    AUTO_FREE char *file = xprintf("%s/catalog.db", scratch);
    directory = scratch;
    url = file;
    int failed = cmocka_run_group_tests_name("SQLite", local, start_libraries, NULL);
    shell("rm -rf '%s'", scratch);
    if (!BUILT_WITH_POSTGRESQL)
        return failed + skip_postgresql_groups();
    postgres = postgres_start();
    url = backend_url(postgres);
    failed += cmocka_run_group_tests_name("PostgreSQL", remote, NULL, NULL);
    backend_stop(postgres);
    return failed;
}
