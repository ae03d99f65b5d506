/* Fails every operation on the store and the catalog in turn, and cuts the power before each that writes.
 * The argument names one of the tests. */
#include "faults/repeatable.h"
#include "faults/sweep.h"
#include "support/check.h"

#include <unistd.h>

typedef struct {
    const char *name;
    tested_command command;
    bool is_dispersed;
    size_t stride; /* 0 tries every operation */
} sweep;

/* A first mirror and a move put every file in the same way. Most steps of a promotion are those of a recovery
 * and of a revocation, and a dispersal takes each step three times. So these do not try every operation. */
static sweep sweeps[] = {
    {.name = "backup", .command = DO_BACKUP},
    {.name = "rekey", .command = DO_REKEY},
    {.name = "data_rekey", .command = DO_DATA_REKEY},
    {.name = "revoke", .command = DO_REVOKE},
    {.name = "rotate", .command = DO_ROTATE},
    {.name = "forget", .command = DO_FORGET},
    {.name = "prune", .command = DO_PRUNE},
    {.name = "compact", .command = DO_COMPACT},
    {.name = "migrate", .command = DO_MIGRATE},
    {.name = "recover", .command = DO_RECOVER},
    {.name = "checkpoint", .command = DO_CHECKPOINT},
    {.name = "first_mirror", .command = DO_FIRST_MIRROR, .stride = 7},
    {.name = "mirror", .command = DO_MIRROR},
    {.name = "promote", .command = DO_PROMOTE, .stride = 5},
    {.name = "dispersed_backup", .command = DO_BACKUP, .is_dispersed = true, .stride = 17},
    {.name = "dispersed_rekey", .command = DO_REKEY, .is_dispersed = true, .stride = 31},
    {.name = "refill", .command = DO_REFILL, .is_dispersed = true, .stride = 113},
    {.name = "move_in", .command = DO_MOVE, .stride = 199},
    {.name = "move_out", .command = DO_MOVE, .is_dispersed = true, .stride = 101},
    {.name = "garbage", .command = DO_GARBAGE, .stride = 13},
    {.name = "revert", .command = DO_REVERT, .stride = 11},
    {.name = "confirm", .command = DO_CONFIRM, .stride = 7},
    {.name = "erase", .command = DO_ERASE, .stride = 23},
};

/* REED_FAULT_STRIDE=1 tries every operation of every sweep. */
static size_t stride_of(const sweep *chosen) {
    const char *wanted = getenv("REED_FAULT_STRIDE");
    size_t stride = wanted ? strtoul(wanted, NULL, 10) : chosen->stride;
    return GREATER(stride, 1) * STRIDE;
}

static void survives_every_fault(void **state) {
    const sweep *chosen = *state;
    SCOPED(fault_setup) s = {
        .command = chosen->command, .is_dispersed = chosen->is_dispersed, .stride = stride_of(chosen)};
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
    SCOPED(fault_setup) s = {.command = DO_BACKUP, .stride = 1};
    fault_setup_create(&s);
    for (size_t i = 0; i < COUNT(unsynced); i++) {
        assert_int_not_equal(cut_power_everywhere(&s, unsynced[i]), OK);
        print_message("without the syncs of %s, %s\n", unsynced[i], status_message());
        /* One of them has failed, and must be able to fail again. */
        idmap_free(&s.verified);
    }
}

int main(int argc, char **argv) {
    struct CMUnitTest tests[COUNT(sweeps) + 1] = {{.name = "harness", .test_func = a_missing_sync_is_caught}};
    for (size_t i = 0; i < COUNT(sweeps); i++)
        tests[i + 1] = (struct CMUnitTest){
            .name = sweeps[i].name, .test_func = survives_every_fault, .initial_state = &sweeps[i]};
    if (argc > 1)
        cmocka_set_test_filter(argv[1]);
    /* The trials copy the repository thousands of times, which is fastest in memory. */
    if (access("/dev/shm", W_OK) == 0)
        setenv("TMPDIR", "/dev/shm", 1);
    setenv("REED_RETRY_SECONDS", "0", 1);
    repeatable_install();
    return cmocka_run_group_tests(tests, start_libraries, NULL);
}
