#include "os/program.h"

#include "base/clock.h"
#include "base/file.h"
#include "base/operation.h"
#include "base/text.h"
#include "os/pipe.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <spawn.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

/* The time allows for a person who has to log in. */
enum { MAX_SECONDS = 300, POLL_MILLISECONDS = 20, MAX_OUTPUT_BYTES = MIB, READ_BYTES = 4096 };
enum { QUOTED_BYTES = 400 };

static void connect_streams(posix_spawn_file_actions_t *actions, program_streams streams) {
    require_memory(posix_spawn_file_actions_adddup2(actions, streams.output, STDOUT_FILENO) == 0);
    if (streams.errors >= 0)
        require_memory(posix_spawn_file_actions_adddup2(actions, streams.errors, STDERR_FILENO) == 0);
    if (streams.input >= 0)
        require_memory(posix_spawn_file_actions_adddup2(actions, streams.input, STDIN_FILENO) == 0);
    else
        require_memory(posix_spawn_file_actions_addopen(actions, STDIN_FILENO, "/dev/null", O_RDONLY, 0) ==
                       0);
}

/* The program must not inherit the signals that this thread blocks. */
status program_start(const strings *words, program_streams streams, pid_t *pid) {
    AUTO_FREE char **argv = xcalloc(words->n + 1, sizeof *argv);
    memcpy(argv, words->at, words->n * sizeof *argv);
    posix_spawn_file_actions_t actions;
    posix_spawnattr_t attributes;
    sigset_t none;
    sigemptyset(&none);
    require_memory(posix_spawn_file_actions_init(&actions) == 0);
    connect_streams(&actions, streams);
    require_memory(posix_spawnattr_init(&attributes) == 0 &&
                   posix_spawnattr_setsigmask(&attributes, &none) == 0 &&
                   posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETSIGMASK) == 0);
    int error = posix_spawnp(pid, argv[0], &actions, &attributes, argv, environ);
    posix_spawn_file_actions_destroy(&actions);
    posix_spawnattr_destroy(&attributes);
    if (!error)
        return OK;
    errno = error;
    status_set_errno_message("cannot run %s", argv[0]);
    return error == ENOENT ? ERR_NOT_FOUND : ERR_FAILED;
}

void program_stop(pid_t pid) {
    kill(pid, SIGKILL);
    while (waitpid(pid, NULL, 0) < 0 && errno == EINTR)
        continue;
}

typedef struct {
    const char *name;
    pid_t pid;
    struct pollfd output; /* its descriptor is negative, and so is not polled, once the output has ended */
    bool has_ended;
    int wait_status;
} program;

/* Returns whether anything came within a short while. */
static bool read_some(program *p, buf *output) {
    /* Once the output has ended, the program is about to. */
    if (poll(&p->output, 1, p->output.fd < 0 ? 1 : POLL_MILLISECONDS) <= 0)
        return false;
    ssize_t n = read(p->output.fd, buf_room(output, READ_BYTES), READ_BYTES);
    if (n <= 0) {
        p->output.fd = -1;
        return false;
    }
    output->n += (size_t)n;
    return true;
}

/* The end of the program counts, and not that of its output, which an agent that it started may hold open. */
static STATUS collect(program *p, buf *output) {
    double deadline = clock_seconds() + MAX_SECONDS;
    while (read_some(p, output) || !p->has_ended) {
        TRY(check_cancelled());
        if (output->n > MAX_OUTPUT_BYTES)
            return failure(ERR_FAILED, "%s printed more than 1 MiB", p->name);
        if (clock_seconds() > deadline)
            return failure(ERR_FAILED, "%s did not end within %d seconds", p->name, MAX_SECONDS);
        if (p->has_ended)
            continue;
        pid_t ended = waitpid(p->pid, &p->wait_status, WNOHANG);
        p->has_ended = ended != 0;
        if (ended < 0)
            return failure_errno("cannot learn how %s ended", p->name);
    }
    if (WIFSIGNALED(p->wait_status))
        return failure(ERR_FAILED, "%s was ended by signal %d", p->name, WTERMSIG(p->wait_status));
    if (WEXITSTATUS(p->wait_status))
        return failure(ERR_FAILED, "%s exited with status %d", p->name, WEXITSTATUS(p->wait_status));
    return OK;
}

status program_run(const strings *words, int errors, buf *output) {
    int ends[2];
    if (!pipe_open(ends))
        return failure_errno("cannot make a pipe");
    program p = {.name = words->at[0], .output = {.fd = ends[0], .events = POLLIN}};
    status result =
        program_start(words, (program_streams){.input = -1, .output = ends[1], .errors = errors}, &p.pid);
    close(ends[1]);
    if (result == OK) {
        result = collect(&p, output);
        if (!p.has_ended)
            program_stop(p.pid);
    }
    close(ends[0]);
    return result;
}

void program_quote_errors(int errors) {
    struct stat st;
    char text[QUOTED_BYTES + 1] = {0};
    if (fstat(errors, &st) != 0 ||
        read_fully(errors, text, QUOTED_BYTES, GREATER(st.st_size - QUOTED_BYTES, 0)) <= 0)
        return;
    for (char *c = text; *c; c++)
        if (*c == '\r' || *c == '\n')
            *c = ' ';
    status_set_message("%s: %s", status_message(), text_trim(text));
}
