#include "client/backup/stream.h"

#include "base/clock.h"
#include "base/file.h"
#include "base/operation.h"
#include "client/backup/producer.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <poll.h>
#include <unistd.h>

enum { POLL_MILLISECONDS = 200 };

static bool ends_with_file_name(const char *given) {
    const char *slash = strrchr(given, '/');
    const char *name = slash ? slash + 1 : given;
    return *name && strcmp(name, ".") != 0 && strcmp(name, "..") != 0;
}

status stream_path(const backup_options *options, char **out) {
    const char *given = options->name ? options->name : "stdin";
    *out = path_rooted(given);
    if (!ends_with_file_name(given))
        return failure(ERR_USAGE, "--stdin-filename needs the name of a file, and \"%s\" is not one", given);
    if (strlen(*out) > ENTRY_MAX_NAME)
        return failure(ERR_USAGE, "--stdin-filename needs the name of a file, of at most %d bytes",
                       ENTRY_MAX_NAME - 1);
    for (const char *slash = *out; slash; slash = strchr(slash + 1, '/'))
        if (strcspn(slash + 1, "/") > NAME_MAX)
            return failure(ERR_USAGE,
                           "--stdin-filename has a name of more than %d bytes, which could not be restored",
                           NAME_MAX);
    return OK;
}

static bool becomes_readable(int fd) {
    return poll(&(struct pollfd){.fd = fd, .events = POLLIN}, 1, POLL_MILLISECONDS) > 0;
}

status stream_read(int fd, const char *name, void *to, size_t size, size_t *got) {
    for (;;) {
        TRY(check_cancelled());
        if (!becomes_readable(fd))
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

/* The backup may fail, or be interrupted, while its source is silent. `command` may be NULL. */
static STATUS check_progress(feed *f, producer *command) {
    TRY(check_cancelled());
    TRY(feed_filled(f, 0));
    return command ? producer_poll(command) : OK;
}

static STATUS pump(feed *f, int fd, producer *command, backup_report *report) {
    const char *name = command ? command->name : "standard input";
    fcntl(fd, F_SETPIPE_SZ, (int)MIB);
    for (size_t got = 1; got;) {
        do
            TRY(check_progress(f, command));
        while (!becomes_readable(fd));
        size_t room = SIZE_MAX;
        uint8_t *to = feed_room(f, &room);
        TRY(stream_read(fd, name, to, room, &got));
        report->bytes_read += got;
        TRY(feed_filled(f, got));
    }
    return OK;
}

/* A command may close its output long before it ends. */
static STATUS pump_until_exit(feed *f, producer *command, backup_report *report) {
    TRY(pump(f, command->output, command, report));
    while (!command->has_ended) {
        TRY(pause_for(0.01));
        TRY(check_progress(f, command));
    }
    return check_cancelled();
}

static STATUS pump_command(feed *f, const strings *words, backup_report *report) {
    producer command;
    TRY(producer_start(words, &command));
    return producer_finish(&command, pump_until_exit(f, &command, report));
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
    TRY(command ? pump_command(f, &options->paths, report) : pump(f, STDIN_FILENO, NULL, report));
    if (report->bytes_read == 0)
        return failure(ERR_FAILED, "no snapshot was made, because %s is empty",
                       command ? "the command's output" : "standard input");
    while (depth--)
        TRY(feed_end(f, END_WHOLE));
    return OK;
}
