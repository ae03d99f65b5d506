#include "client/backup/sources/child_process.h"

#include "base/clock.h"
#include "base/operation.h"
#include "os/pipe.h"
#include "os/process_tree.h"

#include <errno.h>
#include <poll.h>
#include <signal.h>
#include <spawn.h>
#include <sys/wait.h>
#include <unistd.h>

enum { GRACE_SECONDS = 3, POLL_MILLISECONDS = 50 };
/* To kill, this asks whether the process is there, and sends nothing. */
enum { NO_SIGNAL = 0 };

static bool has_pid(const pid_list *list, pid_t pid) {
    vec_each (listed, list)
        if (*listed == pid)
            return true;
    return false;
}

static void note_unrelated_children(child_process *child) {
    AUTO_FREE process_list all = {0};
    list_processes(&all);
    vec_each (other, &all)
        if (other->parent == getpid())
            vec_add(&child->unrelated, other->pid);
}

/* Whether it is a descendant that may no longer be found by its parent. One with a session of its own is a
 * daemon, such as ssh's connection master, and is meant to stay. */
static bool is_orphan_of(const child_process *child, const process_info *other) {
    if (other->session != getsid(0))
        return false;
    if (child->adopts_orphans)
        return other->parent == getpid() && !has_pid(&child->unrelated, other->pid);
    return has_pid(&child->family, other->pid);
}

/* Finds the command and its descendants, as far as they are alive. */
static void update_family(child_process *child) {
    AUTO_FREE process_list all = {0};
    pid_list family = {0};
    list_processes(&all);
    if (!child->has_ended)
        vec_add(&family, child->pid);
    vec_each (other, &all)
        if (is_orphan_of(child, other) && !has_pid(&family, other->pid))
            vec_add(&family, other->pid);
    for (size_t i = 0; i < family.n; i++)
        vec_each (other, &all)
            if (other->parent == family.at[i] && !has_pid(&family, other->pid))
                vec_add(&family, other->pid);
    free(child->family.at);
    child->family = family;
}

/* The command must not inherit the signals that this thread blocks or this process ignores. SIGHUP is the
 * exception, so that a backup under nohup survives the loss of its terminal. Returns 0 or an errno. */
static int reset_signals(posix_spawnattr_t *attributes) {
    sigset_t to_default, none;
    sigfillset(&to_default);
    sigdelset(&to_default, SIGHUP);
    sigdelset(&to_default, SIGKILL);
    sigdelset(&to_default, SIGSTOP);
    sigemptyset(&none);
    int error = posix_spawnattr_setsigdefault(attributes, &to_default);
    if (!error)
        error = posix_spawnattr_setsigmask(attributes, &none);
    if (!error)
        error = posix_spawnattr_setflags(attributes, POSIX_SPAWN_SETSIGDEF | POSIX_SPAWN_SETSIGMASK);
    return error;
}

static STATUS spawn(const strings *words, int output, pid_t *pid) {
    AUTO_FREE char **argv = xcalloc(words->n + 1, sizeof *argv);
    memcpy(argv, words->at, words->n * sizeof *argv);
    posix_spawn_file_actions_t actions;
    posix_spawnattr_t attributes;
    require_memory(posix_spawn_file_actions_init(&actions) == 0);
    require_memory(posix_spawnattr_init(&attributes) == 0);
    int error = posix_spawn_file_actions_adddup2(&actions, output, STDOUT_FILENO);
    if (!error)
        error = reset_signals(&attributes);
    if (!error)
        error = posix_spawnp(pid, argv[0], &actions, &attributes, argv, environ);
    posix_spawn_file_actions_destroy(&actions);
    posix_spawnattr_destroy(&attributes);
    errno = error;
    return error ? failure_errno("cannot run %s", argv[0]) : OK;
}

status child_process_start(const strings *words, bool adopts_orphans, child_process *out) {
    int ends[2];
    if (!pipe_open(ends))
        return failure_errno("cannot make a pipe");
    *out = (child_process){.name = words->at[0], .output = ends[0], .adopts_orphans = adopts_orphans};
    if (adopts_orphans) {
        note_unrelated_children(out);
        adopt_orphans(true);
    }
    status result = spawn(words, ends[1], &out->pid);
    close(ends[1]);
    if (result == OK)
        return OK;
    out->has_ended = true;
    return child_process_finish(out, result);
}

/* Orphans that were adopted must be collected too, or they would pile up as zombies. */
status child_process_poll(child_process *child) {
    while (child->adopts_orphans || !child->has_ended) {
        int wait_status;
        pid_t ended = waitpid(child->adopts_orphans ? -1 : child->pid, &wait_status, WNOHANG);
        if (ended < 0 && !child->has_ended) {
            child->has_ended = true;
            return failure_errno("cannot learn how %s ended", child->name);
        }
        if (ended <= 0)
            break;
        if (ended == child->pid && !child->has_ended) {
            child->has_ended = true;
            child->wait_status = wait_status;
        }
    }
    return OK;
}

/* Returns whether any of the family is alive. */
static bool signal_family(child_process *child, int number) {
    BEST_EFFORT(child_process_poll(child));
    update_family(child);
    vec_each (pid, &child->family)
        kill(*pid, number);
    return child->family.n > 0;
}

/* Repeats the signal until the family has ended. False if it outlives the grace period. */
static bool await_family(child_process *child, int number) {
    double deadline = clock_seconds() + GRACE_SECONDS;
    while (signal_family(child, number)) {
        if (clock_seconds() > deadline)
            return false;
        poll(NULL, 0, POLL_MILLISECONDS);
    }
    return true;
}

static void stop_family(child_process *child) {
    signal_family(child, SIGTERM);
    if (await_family(child, NO_SIGNAL))
        return;
    warning("%s did not end within %d seconds of SIGTERM, so it is killed", child->name, GRACE_SECONDS);
    if (!await_family(child, SIGKILL))
        warning("%s, or a process that it started, cannot be killed and is left running", child->name);
}

status child_process_finish(child_process *child, status result) {
    /* Closing its output may end the command, so its descendants are noted while it can still lead to them.
     */
    if (result != OK && !child->adopts_orphans)
        update_family(child);
    close(child->output);
    if (result != OK)
        stop_family(child);
    if (child->adopts_orphans)
        adopt_orphans(false);
    free(TAKE(child->unrelated.at));
    free(TAKE(child->family.at));
    TRY(result);
    if (WIFSIGNALED(child->wait_status))
        return failure(ERR_FAILED, "no snapshot was made, because %s was ended by signal %d", child->name,
                       WTERMSIG(child->wait_status));
    if (WEXITSTATUS(child->wait_status))
        return failure(ERR_FAILED, "no snapshot was made, because %s exited with status %d", child->name,
                       WEXITSTATUS(child->wait_status));
    return OK;
}
