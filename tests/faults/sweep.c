/* Each trial runs in a child process, on a copy of the set-up in trial/. What it leaves is verified in
 * verified/. */
#include "faults/sweep.h"

#include "base/file.h"
#include "crypto/sha256.h"
#include "faults/commands.h"
#include "faults/disk_image.h"
#include "faults/repeatable.h"
#include "faults/verify.h"
#include "support/check.h"

#include <signal.h>
#include <sys/wait.h>
#include <unistd.h>

/* The bits of a child's exit code. */
enum { FAULT_STRUCK = 1, REPORTED_DONE = 2, ENDED_AS_PLANNED = 64 };

/* What a child sends before the tree that a cut of the power would leave. */
typedef struct {
    size_t at, tree_bytes;
    bool is_garbled, done;
} cut_header;

/* The child's own. */
static bool reported_done;
static int pipe_to_parent;

/* Returns the repository, which the caller frees. */
static char *enter_copy(const fault_setup *s, const char *name, const file_tree *tree) {
    AUTO_FREE char *site = xprintf("%s/%s", s->w->root, name);
    INSIST(make_directories(site, 0700));
    file_tree_store(tree, site);
    return site_enter(site);
}

/* Most faults leave just what another has left. */
static bool is_seen_first(fault_setup *s, const file_tree *tree, bool done) {
    SCOPED(buf) encoded = {0};
    buf_u8(&encoded, done);
    file_tree_encode(tree, &encoded);
    digest key = sha256(buf_span(&encoded));
    if (idmap_get(&s->verified, &key))
        return false;
    idmap_put(&s->verified, &key, s);
    return true;
}

static STATUS with_context(const char *context, status result) {
    return result == OK ? OK : failure(result, "%s: %s", context, status_message());
}

static STATUS rerun_and_verify(fault_setup *s, const char *repo) {
    bool done = false;
    repeatable_begin(PHASE_RERUN);
    TRY(site_run_command(s, repo, &done));
    return site_verify(s, repo, true);
}

/* What a trial left must be sound, also for a machine that has only the store. A command that did not finish
 * must succeed when it is run again. This uses up the tree. */
static STATUS verify_tree(fault_setup *s, file_tree *tree, bool done) {
    if (!is_seen_first(s, tree, done))
        return OK;
    AUTO_FREE char *repo = enter_copy(s, "verified", tree);
    repeatable_begin(PHASE_VERIFICATION);
    TRY(site_verify(s, repo, done));
    if (!done)
        TRY(with_context("after the rerun", rerun_and_verify(s, repo)));

    /* The members' state stays, so that they notice if the store lacks anything that they have seen. */
    file_tree_remove(tree, "repo/catalog.db");
    file_tree_remove(tree, "cache");
    if (!is_seen_first(s, tree, done))
        return OK;
    AUTO_FREE char *bare_repo = enter_copy(s, "verified", tree);
    repeatable_begin(PHASE_VERIFICATION);
    return with_context("without the catalog", site_verify_from_store(s, bare_repo, done));
}

static _Noreturn void run_in_child(const fault_setup *s, const fault *planned) {
    /* cmocka would turn a crash into an exit code, which could pass for a planned one. */
    static const int crashes[] = {SIGSEGV, SIGBUS, SIGILL, SIGFPE, SIGSYS};
    for (size_t i = 0; i < COUNT(crashes); i++)
        signal(crashes[i], SIG_DFL);
    repeatable_begin(PHASE_TRIAL);
    disk_arm(planned);
    BEST_EFFORT(site_run_command(s, planned->root, &reported_done));
    if (planned->kind == CUT_POWER)
        disk_cut_power_at_end();
    _exit(ENDED_AS_PLANNED | (disk_fault_struck() ? FAULT_STRUCK : 0) | (reported_done ? REPORTED_DONE : 0));
}

static int wait_for_trial(pid_t child) {
    int outcome = 0;
    assert_int_equal(waitpid(child, &outcome, 0), child);
    assert_true(WIFEXITED(outcome) && WEXITSTATUS(outcome) & ENDED_AS_PLANNED);
    return WEXITSTATUS(outcome);
}

/* The children then find the command's public-key operations in the memo that they inherit. */
static STATUS rehearse(const fault_setup *s) {
    AUTO_FREE char *repo = enter_copy(s, "trial", &s->site);
    bool done = false;
    repeatable_begin(PHASE_TRIAL);
    return site_run_command(s, repo, &done);
}

status fail_every_operation(fault_setup *s, fault_kind kind) {
    const char *what = kind == FAIL_ONCE ? "failed once" : "failed for good";
    bool some_trial_failed = false;
    TRY(rehearse(s));
    for (size_t at = 1;; at += s->stride) {
        AUTO_FREE char *repo = enter_copy(s, "trial", &s->site);
        pid_t child = fork();
        if (child == 0)
            run_in_child(s, &(fault){.root = repo, .kind = kind, .at = at});
        int outcome = wait_for_trial(child);
        bool done = outcome & REPORTED_DONE;
        SCOPED(file_tree) left = {0};
        file_tree_load(&left, "trial", "");
        AUTO_FREE char *context = xprintf("operation %zu %s", at, what);
        TRY(with_context(context, verify_tree(s, &left, done)));
        if (!done)
            some_trial_failed = true;
        if (outcome & FAULT_STRUCK)
            continue;
        assert_true(done);
        /* Few single faults stop a dispersal, and a long stride may miss them all. */
        assert_true(some_trial_failed || (kind == FAIL_ONCE && s->stride > STRIDE));
        print_message("%s: %zu operations\n", what, at - 1);
        return OK;
    }
}

/* Only the repository's disk loses power, so the members keep their caches and state. */
static void send_disk(size_t at, bool is_garbled) {
    SCOPED(file_tree) tree = {0};
    SCOPED(buf) encoded = {0};
    disk_image_read(&tree, "repo", is_garbled ? at : 0);
    file_tree_load(&tree, "trial", "cache");
    file_tree_load(&tree, "trial", "state");
    file_tree_encode(&tree, &encoded);
    cut_header header = {.at = at, .tree_bytes = encoded.n, .is_garbled = is_garbled, .done = reported_done};
    require_memory(write_fully(pipe_to_parent, SPAN_OF(header), -1) &&
                   write_fully(pipe_to_parent, buf_span(&encoded), -1));
}

/* A cut leaves two disks to verify: one that lost all that was not synced, and one that garbled it. */
static void send_disks(size_t at) {
    send_disk(at, false);
    send_disk(at, true);
}

static STATUS verify_disks(fault_setup *s, int from_child, cut_header *last) {
    while (read_fully(from_child, last, sizeof *last, -1) == sizeof *last) {
        SCOPED(buf) encoded = {0};
        SCOPED(file_tree) left = {0};
        size_t size = last->tree_bytes;
        assert_int_equal(read_fully(from_child, buf_extend(&encoded, size), size, -1), size);
        file_tree_decode(buf_span(&encoded), &left);
        AUTO_FREE char *context =
            xprintf("operation %zu lost power (%s)", last->at, last->is_garbled ? "garbled" : "dropped");
        TRY(with_context(context, verify_tree(s, &left, last->done)));
    }
    return OK;
}

/* A cut changes nothing that comes before it, so one run of the command serves for all of them. */
status cut_power_everywhere(fault_setup *s, const char *ignored_syncs) {
    AUTO_FREE char *repo = enter_copy(s, "trial", &s->site);
    int ends[2];
    assert_int_equal(pipe(ends), 0);
    AUTO_CLOSE int from_child = ends[0];
    pid_t child = fork();
    if (child == 0) {
        close(from_child);
        pipe_to_parent = ends[1];
        /* Its threads must not give up on one that waits for the parent. */
        unsetenv("REED_RETRY_SECONDS");
        run_in_child(s, &(fault){.root = repo,
                                 .kind = CUT_POWER,
                                 .at = s->stride,
                                 .ignored_syncs = ignored_syncs,
                                 .on_power_cut = send_disks});
    }
    close(ends[1]);
    cut_header last = {0};
    status result = verify_disks(s, from_child, &last);
    if (result != OK) {
        kill(child, SIGKILL);
        waitpid(child, NULL, 0);
        return result;
    }
    assert_int_equal(wait_for_trial(child), ENDED_AS_PLANNED | FAULT_STRUCK | REPORTED_DONE);
    assert_true(last.done);
    print_message("lost power: %zu operations\n", last.at - 1);
    return OK;
}
