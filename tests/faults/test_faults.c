/* Fails every operation on the store and the catalog in turn, and cuts the power before each that writes.
 * The argument names one of the tests. */
#include "faults/repeatable.h"
#include "faults/sweep.h"
#include "support/check.h"

#include <unistd.h>

static void survives_every_fault(void **state) {
    SCOPED(fault_setup) s = {.command = *(tested_command *)*state};
    fault_setup_create(&s);
    assert_ok(fail_every_operation(&s, FAIL_ONCE));
    assert_ok(fail_every_operation(&s, FAIL_FOR_GOOD));
    assert_ok(cut_power_everywhere(&s, NULL));
    print_message("%zu different states were verified\n", s.verified.n);
}

TEST(a_missing_sync_is_caught) {
    static const char *const unsynced[] = {"/containers/", "/objects/", "/snapshots/", "/journal/", "-wal"};
    if (STRIDE > 1)
        skip_because("under a sanitizer too few operations are cut off to be sure of catching it");
    SCOPED(fault_setup) s = {.command = DO_BACKUP};
    fault_setup_create(&s);
    for (size_t i = 0; i < COUNT(unsynced); i++) {
        assert_int_not_equal(cut_power_everywhere(&s, unsynced[i]), OK);
        print_message("without the syncs of %s, %s\n", unsynced[i], status_message());
        /* One of them has failed, and must be able to fail again. */
        idmap_free(&s.verified);
    }
}

int main(int argc, char **argv) {
    static const char *const names[COMMAND_COUNT] = {
        [DO_BACKUP] = "backup",         [DO_REKEY] = "rekey",           [DO_REVOKE] = "revoke",
        [DO_ROTATE] = "rotate",         [DO_FORGET] = "forget",         [DO_PRUNE] = "prune",
        [DO_COMPACT] = "compact",       [DO_MIGRATE] = "migrate",       [DO_RECOVER] = "recover",
        [DO_CHECKPOINT] = "checkpoint", [DO_DATA_REKEY] = "data_rekey", [DO_FIRST_MIRROR] = "first_mirror",
        [DO_MIRROR] = "mirror",         [DO_PROMOTE] = "promote"};
    static tested_command commands[COMMAND_COUNT];
    struct CMUnitTest tests[COMMAND_COUNT + 1] = {
        [COMMAND_COUNT] = {.name = "harness", .test_func = a_missing_sync_is_caught}};
    for (tested_command command = 0; command < COMMAND_COUNT; command++) {
        commands[command] = command;
        tests[command] = (struct CMUnitTest){
            .name = names[command], .test_func = survives_every_fault, .initial_state = &commands[command]};
    }
    if (argc > 1)
        cmocka_set_test_filter(argv[1]);
    /* The trials copy the repository thousands of times, which is fastest in memory. */
    if (access("/dev/shm", W_OK) == 0)
        setenv("TMPDIR", "/dev/shm", 1);
    setenv("REED_RETRY_SECONDS", "0", 1);
    repeatable_install();
    return cmocka_run_group_tests(tests, start_libraries, NULL);
}
