/* Fails every operation on the store and the catalog in turn, and cuts the power before each that writes.
 * The argument names one of the tests. */
#include "faults/disk.h"
#include "faults/disk_image.h"
#include "faults/scene.h"
#include "support/check.h"

#include <stdio.h>
#include <sys/wait.h>
#include <unistd.h>

#ifdef REED_SANITIZED
enum { STRIDE = 11 };
#else
enum { STRIDE = 1 };
#endif
enum { STRUCK = 1, DONE = 2, ENDED = 64 };
static const char *const images[] = {"dropped", "garbled"};

static bool is_done;
static size_t trial_number;

static _Noreturn void end_trial(void) {
    _exit(ENDED | (disk_fault_struck() ? STRUCK : 0) | (is_done ? DONE : 0));
}

static _Noreturn void save_images(void) {
    for (size_t i = 0; i < COUNT(images); i++)
        disk_image_write(name_of("trial/%s/repo", images[i]).s, i * trial_number);
    end_trial();
}

static int run_trial(const scene *s, deed what, fault planned) {
    AUTO_FREE char *site = xprintf("%s/trial/site", s->w->root);
    AUTO_FREE char *repo = scene_enter(site);
    int outcome = 0;
    assert_int_equal(
        shell("rm -rf trial; mkdir -p trial/{site,dropped,garbled}; cp -a repo cache state trial/site"), 0);
    pid_t child = fork();
    if (child == 0) {
        planned.root = repo;
        planned.power_is_cut = save_images;
        trial_number = planned.at;
        disk_arm(&planned);
        BEST_EFFORT(scene_do(s, repo, what, &is_done));
        (planned.kind == CUT_POWER ? save_images : end_trial)();
    }
    assert_int_equal(waitpid(child, &outcome, 0), child);
    assert_true(WIFEXITED(outcome) && WEXITSTATUS(outcome) & ENDED);
    /* The members' machines stay up. */
    if (planned.kind == CUT_POWER)
        assert_int_equal(shell("cd trial; cp -a site/{cache,state} dropped; mv site/{cache,state} garbled"),
                         0);
    return WEXITSTATUS(outcome);
}

static STATUS judge_site(const scene *s, const char *name, deed what, bool done) {
    AUTO_FREE char *site = xprintf("%s/trial/%s", s->w->root, name);
    AUTO_FREE char *repo = scene_enter(site);
    TRY(scene_verify(s, repo, what, done));
    if (done)
        return OK;
    status result = scene_do(s, repo, what, &done);
    if (result == OK)
        result = scene_verify(s, repo, what, true);
    return result == OK ? OK : failure(result, "after the rerun: %s", status_message());
}

static STATUS try_every_operation(const scene *s, deed what, fault planned) {
    static const char *const kinds[] = {"failed once", "failed for good", "lost power"};
    size_t failures = 0;
    for (planned.at = 1;; planned.at += STRIDE) {
        int outcome = run_trial(s, what, planned);
        for (size_t i = 0; i < (planned.kind == CUT_POWER ? COUNT(images) : 1); i++) {
            const char *site = planned.kind == CUT_POWER ? images[i] : "site";
            status result = judge_site(s, site, what, outcome & DONE);
            if (result != OK)
                return failure(result, "operation %zu %s (%s): %s", planned.at, kinds[planned.kind], site,
                               status_message());
        }
        failures += !(outcome & DONE);
        if (outcome & STRUCK)
            continue;
        assert_true(outcome & DONE);
        assert_true(failures > 0);
        print_message("%s: %zu operations\n", kinds[planned.kind], planned.at - 1);
        return OK;
    }
}

static void survives_every_fault(void **state) {
    SCOPED(scene) s = {0};
    scene_set(&s);
    for (fault_kind kind = FAIL_ONCE; kind <= CUT_POWER; kind++)
        assert_ok(try_every_operation(&s, *(deed *)*state, (fault){.kind = kind}));
}

TEST(a_missing_sync_is_caught) {
    static const char *const unsynced[] = {"/containers/", "/objects/", "/snapshots/", "-wal"};
    if (STRIDE > 1)
        skip_because("under a sanitizer too few operations are cut off to be sure of catching it");
    SCOPED(scene) s = {0};
    scene_set(&s);
    for (size_t i = 0; i < COUNT(unsynced); i++) {
        assert_int_not_equal(
            try_every_operation(&s, DO_BACKUP, (fault){.kind = CUT_POWER, .lying_syncs = unsynced[i]}), OK);
        print_message("without the syncs of %s, %s\n", unsynced[i], status_message());
    }
}

int main(int argc, char **argv) {
    static deed deeds[] = {DO_BACKUP, DO_REKEY, DO_REVOKE, DO_ROTATE, DO_FORGET, DO_PRUNE};
    static const char *const names[] = {"backup", "rekey", "revoke", "rotate", "forget", "prune"};
    struct CMUnitTest tests[DEEDS + 1] = {[DEEDS] = {"harness", a_missing_sync_is_caught}};
    for (size_t i = 0; i < DEEDS; i++)
        tests[i] = (struct CMUnitTest){names[i], survives_every_fault, .initial_state = &deeds[i]};
    if (argc > 1)
        cmocka_set_test_filter(argv[1]);
    if (access("/dev/shm", W_OK) == 0)
        setenv("TMPDIR", "/dev/shm", 1);
    setenv("REED_RETRY_SECONDS", "0", 1);
    return cmocka_run_group_tests(tests, start_libraries, NULL);
}
