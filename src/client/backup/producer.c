#include "client/backup/producer.h"

#include "base/clock.h"
#include "base/file.h"
#include "base/operation.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <spawn.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

enum { GRACE_SECONDS = 3, POLL_MILLISECONDS = 50 };

typedef struct {
    pid_t pid, parent, session;
} process;
typedef VEC(process) process_list;

static bool has_pid(const pid_list *list, pid_t pid) {
    vec_each (listed, list)
        if (*listed == pid)
            return true;
    return false;
}

/* False for a name in /proc that is not a living process. */
static bool read_process(int proc, const char *name, process *out) {
    char line[256] = {0};
    AUTO_FREE char *path = xprintf("%s/stat", name);
    out->pid = (pid_t)strtol(name, NULL, 10);
    AUTO_CLOSE int fd = out->pid > 0 ? openat(proc, path, O_RDONLY | O_CLOEXEC) : -1;
    if (fd < 0 || read_fully(fd, line, sizeof line - 1, -1) <= 0)
        return false;
    /* The line is "PID (NAME) STATE PARENT ...", and the name may hold any character. */
    const char *after_name = strrchr(line, ')');
    if (!after_name || strlen(after_name) < strlen(") S 1") || after_name[2] == 'Z')
        return false;
    out->parent = (pid_t)strtol(after_name + strlen(") S "), NULL, 10);
    out->session = getsid(out->pid);
    return true;
}

static void list_processes(process_list *out) {
    SCOPED(strings) names = {0};
    AUTO_CLOSE int proc = open("/proc", O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (proc < 0 || !directory_names(proc, &names))
        return;
    vec_each (name, &names) {
        process found;
        if (read_process(proc, *name, &found))
            vec_add(out, found);
    }
}

static void note_inherited_children(producer *p) {
    AUTO_FREE process_list all = {0};
    list_processes(&all);
    vec_each (other, &all)
        if (other->parent == getpid())
            vec_add(&p->inherited, other->pid);
}

/* An orphan with a session of its own is a daemon, such as ssh's connection master, and is meant to stay. */
static bool is_adopted(const producer *p, const process *other) {
    return other->parent == getpid() && other->session == getsid(0) && !has_pid(&p->inherited, other->pid);
}

/* The command and its descendants, as far as they are alive. Parents come before their children. */
static void list_family(const producer *p, pid_list *family) {
    AUTO_FREE process_list all = {0};
    list_processes(&all);
    if (!p->has_ended)
        vec_add(family, p->pid);
    vec_each (other, &all)
        if (is_adopted(p, other) && !has_pid(family, other->pid))
            vec_add(family, other->pid);
    for (size_t i = 0; i < family->n; i++)
        vec_each (other, &all)
            if (other->parent == family->at[i] && !has_pid(family, other->pid))
                vec_add(family, other->pid);
}

static STATUS spawn(const strings *words, int output, pid_t *child) {
    AUTO_FREE char **argv = xcalloc(words->n + 1, sizeof *argv);
    memcpy(argv, words->at, words->n * sizeof *argv);
    posix_spawn_file_actions_t actions;
    posix_spawnattr_t attributes;
    sigset_t ignored_here;
    sigemptyset(&ignored_here);
    sigaddset(&ignored_here, SIGPIPE);
    sigaddset(&ignored_here, SIGXFSZ);
    require_memory(posix_spawn_file_actions_init(&actions) == 0 && posix_spawnattr_init(&attributes) == 0 &&
                   posix_spawn_file_actions_adddup2(&actions, output, STDOUT_FILENO) == 0 &&
                   posix_spawnattr_setsigdefault(&attributes, &ignored_here) == 0 &&
                   posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETSIGDEF) == 0);
    int error = posix_spawnp(child, *argv, &actions, &attributes, argv, environ);
    posix_spawn_file_actions_destroy(&actions);
    posix_spawnattr_destroy(&attributes);
    errno = error;
    return error ? failure_errno("cannot run %s", *argv) : OK;
}

status producer_start(const strings *words, producer *out) {
    int ends[2];
    if (pipe2(ends, O_CLOEXEC) != 0)
        return failure_errno("cannot make a pipe");
    *out = (producer){.name = words->at[0], .output = ends[0], .has_ended = true};
    note_inherited_children(out);
    prctl(PR_SET_CHILD_SUBREAPER, 1);
    status result = spawn(words, ends[1], &out->pid);
    close(ends[1]);
    if (result != OK)
        return producer_finish(out, result);
    out->has_ended = false;
    return OK;
}

status producer_poll(producer *p) {
    int wait_status;
    pid_t ended;
    while ((ended = waitpid(-1, &wait_status, WNOHANG)) > 0) {
        if (ended == p->pid && !p->has_ended) {
            p->has_ended = true;
            p->wait_status = wait_status;
        }
    }
    if (ended == 0 || p->has_ended)
        return OK;
    p->has_ended = true;
    return failure_errno("cannot learn how %s ended", p->name);
}

/* Returns whether any of the family is alive. Signal 0 only asks that. */
static bool signal_family(producer *p, int number) {
    AUTO_FREE pid_list family = {0};
    BEST_EFFORT(producer_poll(p));
    list_family(p, &family);
    vec_each (pid, &family)
        kill(*pid, number);
    return family.n > 0;
}

/* Repeats the signal until the family has ended. False if it outlives the grace period. */
static bool await_family(producer *p, int number) {
    double deadline = clock_seconds() + GRACE_SECONDS;
    while (signal_family(p, number)) {
        if (clock_seconds() > deadline)
            return false;
        poll(NULL, 0, POLL_MILLISECONDS);
    }
    return true;
}

static void stop(producer *p) {
    signal_family(p, SIGTERM);
    if (await_family(p, 0))
        return;
    warning("%s did not end within %d seconds of SIGTERM, so it is killed", p->name, GRACE_SECONDS);
    if (!await_family(p, SIGKILL))
        warning("%s, or a process that it started, cannot be killed and is left running", p->name);
}

status producer_finish(producer *p, status result) {
    close(p->output);
    if (result != OK)
        stop(p);
    prctl(PR_SET_CHILD_SUBREAPER, 0);
    free(TAKE(p->inherited.at));
    TRY(result);
    if (WIFSIGNALED(p->wait_status))
        return failure(ERR_FAILED, "no snapshot was made, because %s was ended by signal %d", p->name,
                       WTERMSIG(p->wait_status));
    if (WEXITSTATUS(p->wait_status))
        return failure(ERR_FAILED, "no snapshot was made, because %s exited with status %d", p->name,
                       WEXITSTATUS(p->wait_status));
    return OK;
}
