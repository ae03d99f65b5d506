/* Fails every operation on the store and the catalog in turn, and cuts the power before each that writes.
 * The argument names one of the tests. */
#include "faults/disk.h"
#include "faults/disk_image.h"
#include "faults/setup.h"
#include "support/check.h"

#include <stdio.h>
#include <sys/wait.h>
#include <unistd.h>

/* A sanitizer makes each trial so slow that only every eleventh operation is tried. */
#ifdef REED_SANITIZED
enum { STRIDE = 11 };
#else
enum { STRIDE = 1 };
#endif

/* Each trial runs in a child process, and these are the bits of its exit code. */
enum { FAULT_STRUCK = 1, REPORTED_DONE = 2, ENDED_AS_PLANNED = 64 };

/* A trial works on a copy of the repository and the members' files in trial/site. A cut of the power leaves
 * two disks to check in its place: one that lost all that was not synced, and one that garbled it. */
static const char *const after_failure[] = {"site", NULL};
static const char *const after_power_cut[] = {"dropped", "garbled", NULL};

static bool reported_done;
static uint64_t garbling_seed;

static _Noreturn void end_trial(void) {
    int outcome = ENDED_AS_PLANNED;
    if (disk_fault_struck())
        outcome |= FAULT_STRUCK;
    if (reported_done)
        outcome |= REPORTED_DONE;
    _exit(outcome);
}

static _Noreturn void cut_power(void) {
    disk_image_write("trial/dropped/repo", 0);
    disk_image_write("trial/garbled/repo", garbling_seed);
    end_trial();
}

static _Noreturn void run_in_child(const fault_setup *s, const char *repo, tested_command command,
                                   fault planned) {
    planned.root = repo;
    planned.power_is_cut = cut_power;
    garbling_seed = planned.at;
    disk_arm(&planned);
    BEST_EFFORT(site_run_command(s, repo, command, &reported_done));
    if (planned.kind == CUT_POWER)
        cut_power();
    end_trial();
}

static int run_trial(const fault_setup *s, tested_command command, fault planned) {
    AUTO_FREE char *site = xprintf("%s/trial/site", s->w->root);
    AUTO_FREE char *repo = site_enter(site);
    assert_int_equal(
        shell("rm -rf trial; mkdir -p trial/{site,dropped,garbled}; cp -a repo cache state trial/site"), 0);
    pid_t child = fork();
    if (child == 0)
        run_in_child(s, repo, command, planned);

    int outcome = 0;
    assert_int_equal(waitpid(child, &outcome, 0), child);
    assert_true(WIFEXITED(outcome) && WEXITSTATUS(outcome) & ENDED_AS_PLANNED);
    /* Only the repository's disk loses power, so the members keep their caches and state. */
    if (planned.kind == CUT_POWER)
        assert_int_equal(shell("cd trial; cp -a site/{cache,state} dropped; mv site/{cache,state} garbled"),
                         0);
    return WEXITSTATUS(outcome);
}

/* What the trial left must be sound, and a command that did not finish must succeed when it is run again. */
static STATUS verify_site(const fault_setup *s, const char *name, tested_command command, bool done) {
    AUTO_FREE char *site = xprintf("%s/trial/%s", s->w->root, name);
    AUTO_FREE char *repo = site_enter(site);
    TRY(site_verify(s, repo, command, done));
    if (done)
        return OK;
    status result = site_run_command(s, repo, command, &done);
    if (result == OK)
        result = site_verify(s, repo, command, true);
    if (result != OK)
        return failure(result, "after the rerun: %s", status_message());
    return OK;
}

/* Moves the fault from one operation to the next, until the command ends before it strikes. */
static STATUS try_every_operation(const fault_setup *s, tested_command command, fault planned) {
    static const char *const kinds[] = {
        [FAIL_ONCE] = "failed once", [FAIL_FOR_GOOD] = "failed for good", [CUT_POWER] = "lost power"};
    const char *const *sites = planned.kind == CUT_POWER ? after_power_cut : after_failure;
    bool some_trial_failed = false;
    for (planned.at = 1;; planned.at += STRIDE) {
        int outcome = run_trial(s, command, planned);
        bool done = outcome & REPORTED_DONE;
        for (const char *const *site = sites; *site; site++) {
            status result = verify_site(s, *site, command, done);
            if (result != OK)
                return failure(result, "operation %zu %s (%s): %s", planned.at, kinds[planned.kind], *site,
                               status_message());
        }
        if (!done)
            some_trial_failed = true;
        if (outcome & FAULT_STRUCK)
            continue;
        assert_true(done);
        assert_true(some_trial_failed);
        print_message("%s: %zu operations\n", kinds[planned.kind], planned.at - 1);
        return OK;
    }
}

static void survives_every_fault(void **state) {
    SCOPED(fault_setup) s = {0};
    fault_setup_create(&s);
    for (fault_kind kind = FAIL_ONCE; kind <= CUT_POWER; kind++)
        assert_ok(try_every_operation(&s, *(tested_command *)*state, (fault){.kind = kind}));
}

TEST(a_missing_sync_is_caught) {
    static const char *const unsynced[] = {"/containers/", "/objects/", "/snapshots/", "-wal"};
    if (STRIDE > 1)
        skip_because("under a sanitizer too few operations are cut off to be sure of catching it");
    SCOPED(fault_setup) s = {0};
    fault_setup_create(&s);
    for (size_t i = 0; i < COUNT(unsynced); i++) {
        assert_int_not_equal(
            try_every_operation(&s, DO_BACKUP, (fault){.kind = CUT_POWER, .ignored_syncs = unsynced[i]}), OK);
        print_message("without the syncs of %s, %s\n", unsynced[i], status_message());
    }
}

int main(int argc, char **argv) {
    static tested_command commands[] = {DO_BACKUP, DO_REKEY, DO_REVOKE, DO_ROTATE, DO_FORGET, DO_PRUNE};
    static const char *const names[] = {"backup", "rekey", "revoke", "rotate", "forget", "prune"};
    struct CMUnitTest tests[COMMAND_COUNT + 1] = {
        [COMMAND_COUNT] = {.name = "harness", .test_func = a_missing_sync_is_caught}};
    for (size_t i = 0; i < COMMAND_COUNT; i++)
        tests[i] = (struct CMUnitTest){
            .name = names[i], .test_func = survives_every_fault, .initial_state = &commands[i]};
    if (argc > 1)
        cmocka_set_test_filter(argv[1]);
    /* The trials copy the repository thousands of times, which is fastest in memory. */
    if (access("/dev/shm", W_OK) == 0)
        setenv("TMPDIR", "/dev/shm", 1);
    setenv("REED_RETRY_SECONDS", "0", 1);
    return cmocka_run_group_tests(tests, start_libraries, NULL);
}
