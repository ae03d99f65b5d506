#include "client/backup/stream.h"

#include "base/file.h"
#include "base/report.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <spawn.h>
#include <sys/wait.h>
#include <unistd.h>

status stream_path(const backup_options *options, char **out) {
    *out = path_rooted(options->name ? options->name : "stdin");
    return (*out)[1] && strlen(*out) <= ENTRY_MAX_NAME
               ? OK
               : failure(ERR_USAGE, "--stdin-filename needs the name of a file, of at most %d bytes",
                         ENTRY_MAX_NAME - 1);
}

status stream_read(int fd, const char *name, void *to, size_t size, size_t *got) {
    for (;;) {
        TRY(check_interrupt());
        if (poll(&(struct pollfd){fd, POLLIN}, 1, 200) <= 0)
            continue;
        ssize_t n = read(fd, to, size);
        *got = (size_t)GREATER(n, 0);
        if (n >= 0)
            return OK;
        if (errno != EINTR && errno != EAGAIN)
            return failure_errno("cannot read %s", name);
    }
}

entry implied_directory(span name, timestamp mtime) {
    return (entry){.name = name,
                   .type = ENTRY_DIRECTORY,
                   .mode = 0755,
                   .uid = geteuid(),
                   .gid = getegid(),
                   .mtime = mtime,
                   .marks = DIRECTORY_NOT_SAVED | DIRECTORY_PARTIAL};
}

static STATUS pump(feed *f, int fd, const char *name, backup_report *report) {
    fcntl(fd, F_SETPIPE_SZ, (int)MIB);
    for (size_t got = 1; got;) {
        size_t room = SIZE_MAX;
        uint8_t *to = feed_room(f, &room);
        TRY(stream_read(fd, name, to, room, &got));
        report->bytes_read += got;
        TRY(feed_filled(f, got));
    }
    return OK;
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
    must(posix_spawn_file_actions_init(&actions) == 0 && posix_spawnattr_init(&attributes) == 0 &&
         posix_spawn_file_actions_adddup2(&actions, output, STDOUT_FILENO) == 0 &&
         posix_spawnattr_setsigdefault(&attributes, &ignored_here) == 0 &&
         posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETSIGDEF) == 0);
    int error = posix_spawnp(child, *argv, &actions, &attributes, argv, environ);
    posix_spawn_file_actions_destroy(&actions);
    posix_spawnattr_destroy(&attributes);
    errno = error;
    return error ? failure_errno("cannot run %s", *argv) : OK;
}

static STATUS pump_command(feed *f, const strings *words, backup_report *report) {
    int ends[2], outcome = 0;
    pid_t child = 0;
    if (pipe2(ends, O_CLOEXEC) != 0)
        return failure_errno("cannot make a pipe");
    status result = spawn(words, ends[1], &child);
    close(ends[1]);
    bool started = result == OK;
    if (started)
        result = pump(f, ends[0], words->at[0], report);
    close(ends[0]);
    if (started && result != OK)
        kill(child, SIGTERM);
    while (started && waitpid(child, &outcome, 0) < 0)
        if (errno != EINTR)
            return failure_errno("cannot learn how %s ended", words->at[0]);
    TRY(result);
    TRY(check_interrupt());
    if (outcome == 0)
        return OK;
    return failure(ERR_FAILED, "no snapshot was made, because %s %s %d", words->at[0],
                   WIFEXITED(outcome) ? "exited with status" : "was ended by signal",
                   WIFEXITED(outcome) ? WEXITSTATUS(outcome) : WTERMSIG(outcome));
}

status feed_stream(feed *f, const backup_options *options, const char *path, timestamp time,
                   backup_report *report) {
    size_t depth = 0;
    for (const char *name = path;; name += strcspn(name, "/") + 1) {
        beginning b = {span_text(path),
                       implied_directory((span){(const uint8_t *)name, strcspn(name, "/")}, time)};
        bool last = !name[b.e.name.n];
        if (last) {
            b.e.type = ENTRY_FILE;
            b.e.mode = 0600;
            b.e.marks = 0;
        }
        TRY(feed_begin(f, &b));
        depth++;
        if (last)
            break;
    }
    bool command = options->kind == SOURCE_COMMAND;
    TRY(command ? pump_command(f, &options->paths, report) : pump(f, STDIN_FILENO, "standard input", report));
    if (report->bytes_read == 0)
        return failure(ERR_FAILED, "no snapshot was made, because %s is empty",
                       command ? "the command's output" : "standard input");
    while (depth--)
        TRY(feed_end(f, END_WHOLE));
    return OK;
}
