/* The SFTP store's connections, against OpenSSH: rival machines, and connections that drop or fall silent. */
#include "base/clock.h"
#include "base/operation.h"
#include "store/backend.h"
#include "store/sftp/requests.h"
#include "support/backends.h"
#include "support/check.h"
#include "support/world.h"

static backend *sshd;

/* Without the wrapper that retries. */
static store *open_backend(void) {
    store *s = NULL;
    assert_ok(sftp_store_open(backend_url(sshd), &s));
    return s;
}

static bool store_has_file(const char *glob) {
    return shell("ls '%s'/files/store/%s >/dev/null 2>&1", backend_directory(sshd), glob) == 0;
}

static void await_file(const char *glob) {
    double deadline = clock_seconds() + 60;
    while (!store_has_file(glob)) {
        assert_true(clock_seconds() < deadline);
        assert_ok(pause_for(0.01));
    }
}

enum { MACHINES = 4, ROUNDS = 40 };

typedef struct {
    atomic_int next_machine, wins[ROUNDS], winner[ROUNDS];
    pthread_barrier_t start;
    latch failed;
} race;

static void *run_machine(void *context) {
    race *r = context;
    int me = r->next_machine++;
    OWNED(store) own = open_backend();
    for (int round = 0; round < ROUNDS; round++) {
        AUTO_FREE char *name = xprintf("race/%d/prize", round);
        pthread_barrier_wait(&r->start);
        status result = store_put_new(own, name, SPAN_OF(me));
        if (result == OK) {
            r->wins[round]++;
            r->winner[round] = me;
        }
        latch_note(&r->failed, result == ERR_EXISTS ? OK : result);
    }
    return NULL;
}

TEST(of_rival_machines_exactly_one_wins_each_name) {
    race r = {0};
    thread_group machines = {0};
    pthread_barrier_init(&r.start, NULL, MACHINES);
    assert_ok(thread_group_start(&machines, MACHINES, run_machine, &r));
    thread_group_join(&machines);
    assert_ok(latch_status(&r.failed));
    OWNED(store) s = open_backend();
    for (int round = 0; round < ROUNDS; round++) {
        AUTO_FREE char *name = xprintf("race/%d/prize", round);
        SCOPED(buf) found = {0};
        int winner = r.winner[round];
        assert_int_equal(r.wins[round], 1);
        assert_ok(store_get(s, name, KIB, &found));
        assert_true(span_equal(buf_span(&found), SPAN_OF(winner)));
    }
    assert_false(store_has_file("race/*/*.tmp-*"));
}

TEST(a_dropped_connection_is_unavailable_and_is_replaced) {
    OWNED(store) s = open_backend();
    OWNED(store) retrying = NULL;
    SCOPED(buf) found = {0};
    assert_ok(store_open(backend_url(sshd), &retrying));
    assert_ok(store_put_new(retrying, "kept", span_text("x")));
    assert_ok(store_get(s, "kept", KIB, &found));
    sshd_signal_sessions(sshd, "KILL");
    assert_status(store_get(s, "kept", KIB, &found), ERR_UNAVAILABLE);
    assert_message("the connection was lost");
    assert_ok(store_get(s, "kept", KIB, &found));
    assert_ok(store_get(retrying, "kept", KIB, &found));
    assert_string_equal(buf_string(&found), "xxx");
}

typedef struct {
    store *store;
    const char *name;
    operation work;
    status result;
} slow_put;

/* It would take a quarter of an hour. */
static void *put_slowly(void *context) {
    slow_put *put = context;
    operation_enter(&put->work);
    AUTO_FREE uint8_t *zeros = xcalloc(1, MIB);
    store_upload upload = {
        .name = put->name, .parts = &(span){zeros, MIB}, .part_count = 1, .pace = &(throttle){.rate = KIB}};
    put->result = put->store->methods->put(put->store, &upload);
    return NULL;
}

static status expect_unfinished(void *visits, const store_item *item) {
    ++*(int *)visits;
    assert_true(item->unfinished);
    assert_string_equal(item->intended_name, "cut/blob");
    return OK;
}

TEST(a_put_that_is_cut_leaves_only_an_unfinished_file) {
    OWNED(store) s = open_backend();
    slow_put put = {.store = s, .name = "cut/blob"};
    pthread_t thread;
    assert_ok(thread_start(&thread, put_slowly, &put));
    await_file("cut/blob.tmp-*");
    sshd_signal_sessions(sshd, "KILL");
    pthread_join(thread, NULL);
    assert_int_equal(put.result, ERR_UNAVAILABLE);
    int visits = 0;
    assert_ok(store_list(s, "cut/", expect_unfinished, &visits));
    assert_int_equal(visits, 1);
}

TEST(a_put_can_be_cancelled_and_does_not_hold_up_others) {
    OWNED(store) s = open_backend();
    slow_put put = {.store = s, .name = "cancelled/blob"};
    pthread_t thread;
    assert_ok(thread_start(&thread, put_slowly, &put));
    await_file("cancelled/blob.tmp-*");
    assert_ok(store_put_new(s, "meanwhile", span_text("x")));
    put.work.cancelled = true;
    pthread_join(thread, NULL);
    assert_int_equal(put.result, ERR_INTERRUPTED);
    assert_false(store_has_file("cancelled/blob"));
}

TEST(a_silent_server_times_out_whether_we_read_or_write) {
    char alias[] = "loopback";
    SCOPED(host_settings) host = {0};
    assert_ok(host_settings_load(&(destination){.host = alias}, &host));
    sftp_connection *reading = NULL, *writing = NULL;
    assert_ok(sftp_connect(&host, &reading));
    assert_ok(sftp_connect(&host, &writing));
    sftp_ticket created = sftp_queue_create(writing, "silent", false);
    assert_ok(sftp_await_success(writing, created, "create it"));
    sshd_signal_sessions(sshd, "STOP");
    host.silence_seconds = 0.2;

    assert_status(sftp_await_success(reading, sftp_queue_stat(reading, "."), "stat"), ERR_UNAVAILABLE);
    assert_message("did not answer in time");
    assert_false(sftp_end_call(reading));
    AUTO_FREE uint8_t *zeros = xcalloc(1, SFTP_TRANSFER_BYTES);
    for (uint64_t offset = 0; offset < 8 * MIB; offset += SFTP_TRANSFER_BYTES)
        sftp_queue_write(writing, created, offset, (span){zeros, SFTP_TRANSFER_BYTES});
    assert_status(sftp_flush(writing), ERR_UNAVAILABLE);
    assert_message("did not answer in time");
    sftp_disconnect(reading);
    sftp_disconnect(writing);
    sshd_signal_sessions(sshd, "KILL");
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(of_rival_machines_exactly_one_wins_each_name),
        cmocka_unit_test(a_dropped_connection_is_unavailable_and_is_replaced),
        cmocka_unit_test(a_put_that_is_cut_leaves_only_an_unfinished_file),
        cmocka_unit_test(a_put_can_be_cancelled_and_does_not_hold_up_others),
        cmocka_unit_test(a_silent_server_times_out_whether_we_read_or_write),
    };
    sshd = sshd_start();
    int failed = cmocka_run_group_tests(tests, start_libraries, NULL);
    backend_stop(sshd);
    return failed;
}
