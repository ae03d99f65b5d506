/* Frames that are too large, cut short or stalled, and too many connections, against a running server. */
#include "base/file.h"
#include "base/text.h"
#include "client/identity_file.h"
#include "net/remote.h"
#include "support/check.h"
#include "support/wire.h"
#include "support/world.h"

#include <signal.h>
#include <sys/wait.h>

static world *w;
static char *depot;
static pid_t running;

static int set_up(void **state) {
    start_libraries(state);
    w = world_new(NULL);
    world_add_user(w, "ann", "");
    world_add_user(w, "rogue", "");
    depot = world_add_service(w, "depot", MEMBER_SERVER);
    write_random_file("data/file", 1, 300 * KIB);
    return 0;
}

static int tear_down(void **state) {
    (void)state;
    free(depot);
    world_free(w);
    return 0;
}

static void serve(const char *flags) {
    running = world_start_service(w, "depot", MEMBER_SERVER, flags);
}

/* Whatever the test did to it, the server ends cleanly. */
static int stop_server(void **state) {
    (void)state;
    int outcome = -1;
    return kill(running, SIGTERM) || waitpid(running, &outcome, 0) != running || outcome;
}

static void assert_that_ann_is_served(void) {
    assert_int_equal(
        shell("export REED_REPO=reeds://%s REED_IDENTITY=ann.id; rm -rf out; reed -q backup --force "
              "data && reed -q restore latest:$PWD/data --target out && diff -r data out",
              depot),
        0);
}

TEST(a_bad_header_gets_a_reason_and_ends_the_connection) {
    static const struct {
        uint8_t header[FRAME_HEADER];
        status expected;
    } cases[] = {
        {{PROTOCOL_VERSION + 1, OP_GET_KEYRING}, ERR_NEWER},
        {{0, OP_GET_KEYRING}, ERR_USAGE},
        {{PROTOCOL_VERSION, OP_GET_KEYRING, 0, 1}, ERR_USAGE},
        {{PROTOCOL_VERSION, OP_PUT_PACKAGES, 0, 0, 0, 0, 0, 1, 1}, ERR_USAGE},
        {{PROTOCOL_VERSION, OP_PUT_PACKAGES, 0, 0, 255, 255, 255, 255, 1}, ERR_USAGE},
    };
    serve("");
    for (size_t i = 0; i < COUNT(cases); i++) {
        SCOPED(wire) c = wire_open(depot, "rogue");
        assert_ok(wire_call(&c, OP_GET_KEYRING));
        assert_ok(wire_send(&c, SPAN_OF(cases[i].header)));
        assert_status(wire_receive(&c), cases[i].expected);
        assert_true(wire_ends(&c));
    }
}

TEST(a_strangers_large_frame_is_refused_unread_and_the_client_hears_why) {
    serve("");
    SCOPED(wire) c = wire_open(depot, NULL);
    assert_ok(wire_announce(&c, OP_PUT_PACKAGES, 0, 2 * KIB));
    assert_status(wire_receive(&c), ERR_DENIED);

    SCOPED(identity) stranger = {0};
    OWNED(service) slow = NULL;
    AUTO_FREE uint8_t *bulk = xcalloc(MIB, 1);
    identity_generate(&stranger);
    assert_ok(remote_open(depot, &stranger.sign, MEMBER_SERVER, 10 * KIB, &slow));
    assert_ok(slow->trust(slow, w->admin.roster));
    assert_status(service_call(slow, &(message){OP_PUT_PACKAGES, .bulk = {bulk, MIB}}, NULL), ERR_DENIED);
}

TEST(stalled_and_truncated_frames_are_given_up) {
    serve("--timeout 1s");
    SCOPED(wire) in_header = wire_open(depot, "rogue");
    SCOPED(wire) in_fields = wire_open(depot, "rogue");
    SCOPED(wire) in_bulk = wire_open(depot, "rogue");
    SCOPED(wire) idle = wire_open(depot, "rogue");
    wire truncated = wire_open(depot, "rogue");
    assert_ok(wire_send(&in_header, span_text("\1")));
    assert_ok(wire_announce(&in_fields, OP_HAVE, 100, 0));
    assert_ok(wire_announce(&in_bulk, OP_PUT_PACKAGES, 0, MESSAGE_MAX));
    assert_ok(wire_announce(&truncated, OP_PUT_PACKAGES, 0, MIB));
    assert_ok(wire_send(&truncated, span_text("a part")));
    wire_free(&truncated);
    assert_true(wire_ends(&in_header) && wire_ends(&in_fields) && wire_ends(&in_bulk));
    assert_ok(wire_call(&idle, OP_GET_KEYRING));
}

TEST(a_frame_that_trickles_is_given_up) {
    enum { SIZE = 500 };
    serve("--timeout 1s");
    SCOPED(wire) c = wire_open(depot, "rogue");
    assert_ok(wire_announce(&c, OP_HAVE, SIZE, 0));
    size_t sent = 0;
    while (sent < SIZE && !tls_readable(&c.link, 0.2) && wire_send(&c, span_text("x")) == OK)
        sent++;
    assert_true(sent < SIZE);
}

/* ThreadSanitizer keeps several bytes for each of the program's. */
#ifdef __SANITIZE_THREAD__
enum { WITH_SHADOW = 5 };
#else
enum { WITH_SHADOW = 1 };
#endif

static uint64_t peak_memory(pid_t process) {
    AUTO_FREE char *path = xprintf("/proc/%d/status", process);
    SCOPED(buf) text = {0};
    assert_ok(file_read(path, MIB, &text));
    const char *line = strstr(buf_string(&text), "VmHWM:");
    return line ? strtoull(line + strlen("VmHWM:"), NULL, 10) * KIB : UINT64_MAX;
}

TEST(a_flood_of_unfinished_frames_takes_bounded_memory_while_others_go_on) {
    enum { CONNECTIONS = 32 };
    serve("--timeout 10min");
    uint64_t before = peak_memory(running);
    AUTO_FREE uint8_t *bulk = xcalloc(MESSAGE_MAX, 1);
    wire flood[CONNECTIONS];
    size_t taken = 0;
    for (size_t i = 0; i < CONNECTIONS; i++) {
        flood[i] = wire_open(depot, "rogue");
        assert_ok(wire_announce(&flood[i], OP_PUT_PACKAGES, 0, MESSAGE_MAX));
        flood[i].link.patience = i ? 0.05 : flood[i].link.patience;
        taken += wire_send(&flood[i], (span){bulk, MESSAGE_MAX - 1}) == OK;
    }
    assert_true(taken > 0);
    assert_in_range(peak_memory(running) - before, 0, CONNECTIONS * MESSAGE_MAX / 3 * WITH_SHADOW);
    assert_that_ann_is_served();
    for (size_t i = 0; i < CONNECTIONS; i++)
        wire_free(&flood[i]);
}

enum { FEW = 4 };

static bool any_ended(wire *all) {
    for (size_t i = 0; i < FEW; i++)
        if (tls_readable(&all[i].link, 0))
            return true;
    return false;
}

static void crowd(const char *name) {
    serve("--max-connections 4 --timeout 10min");
    wire all[FEW];
    for (size_t i = 0; i < FEW; i++) {
        all[i] = wire_open(depot, name);
        assert_ok(wire_announce(&all[i], OP_HAVE, 100, 0));
    }
    assert_that_ann_is_served();
    assert_true(any_ended(all));
    for (size_t i = 0; i < FEW; i++)
        wire_free(&all[i]);
}

TEST(one_member_cannot_hold_every_connection) {
    crowd("rogue");
}

TEST(strangers_give_way_to_a_member) {
    crowd(NULL);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_teardown(a_bad_header_gets_a_reason_and_ends_the_connection, stop_server),
        cmocka_unit_test_teardown(a_strangers_large_frame_is_refused_unread_and_the_client_hears_why,
                                  stop_server),
        cmocka_unit_test_teardown(stalled_and_truncated_frames_are_given_up, stop_server),
        cmocka_unit_test_teardown(a_frame_that_trickles_is_given_up, stop_server),
        cmocka_unit_test_teardown(a_flood_of_unfinished_frames_takes_bounded_memory_while_others_go_on,
                                  stop_server),
        cmocka_unit_test_teardown(one_member_cannot_hold_every_connection, stop_server),
        cmocka_unit_test_teardown(strangers_give_way_to_a_member, stop_server)};
    return cmocka_run_group_tests(tests, set_up, tear_down);
}
