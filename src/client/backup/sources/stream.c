/* The sources that save one file: from a descriptor or a callback, or from the output of a command. */
#include "base/clock.h"
#include "base/file.h"
#include "base/operation.h"
#include "client/accounts.h"
#include "client/backup/sources/child_process.h"
#include "client/backup/sources/sources.h"
#include "os/pipe.h"

#include <limits.h>
#include <poll.h>

enum { POLL_MILLISECONDS = 200 };
#define EXIT_POLL_SECONDS 0.01
#define PIPE_BYTES MIB

typedef struct stream_source stream_source;
struct stream_source {
    snapshot_source source; /* its one path is that of the file */
    const backup_options *options;
    timestamp time;
    status (*read_contents)(const stream_source *stream, pipeline *to, backup_report *report);
    const char *contents_name; /* for the message that they are empty */
};

static STATUS check_file_name(const char *given, const char *path) {
    if (path_ends_as_directory(given))
        return failure(ERR_USAGE, "--stdin-filename needs the name of a file, and \"%s\" is not one", given);
    if (strlen(path) > ENTRY_MAX_NAME)
        return failure(ERR_USAGE, "--stdin-filename needs the name of a file, of at most %d bytes",
                       ENTRY_MAX_NAME - 1);
    for (const char *slash = path; slash; slash = strchr(slash + 1, '/'))
        if (strcspn(slash + 1, "/") > NAME_MAX)
            return failure(ERR_USAGE,
                           "--stdin-filename has a name of more than %d bytes, which could not be restored",
                           NAME_MAX);
    return OK;
}

/* The backup may fail, or be cancelled, while its input is silent. `command` may be NULL. */
static STATUS check_still_running(pipeline *to, child_process *command) {
    TRY(check_cancelled());
    TRY(pipeline_status(to));
    return command ? child_process_poll(command) : OK;
}

/* A callback does its own waiting. */
static bool becomes_readable(const byte_input *input) {
    return input->read || poll(&(struct pollfd){.fd = input->fd, .events = POLLIN}, 1, POLL_MILLISECONDS) > 0;
}

static STATUS read_to_end(const byte_input *input, child_process *command, pipeline *to,
                          backup_report *report) {
    if (!input->read)
        pipe_enlarge(input->fd, PIPE_BYTES);
    for (;;) {
        TRY(check_still_running(to, command));
        if (!becomes_readable(input))
            continue;
        size_t size = SIZE_MAX, got;
        uint8_t *room = pipeline_room(to, &size);
        TRY(byte_input_read(input, room, size, &got));
        report->bytes_read += got;
        TRY(pipeline_filled(to, got));
        if (got == 0)
            return OK;
    }
}

static status read_input(const stream_source *stream, pipeline *to, backup_report *report) {
    return read_to_end(&stream->options->input, NULL, to, report);
}

/* A command may close its output long before it ends. */
static STATUS read_until_exit(child_process *command, pipeline *to, backup_report *report) {
    TRY(read_to_end(&(byte_input){.name = command->name, .fd = command->output}, command, to, report));
    while (!command->has_ended) {
        TRY(pause_for(EXIT_POLL_SECONDS));
        TRY(check_still_running(to, command));
    }
    return check_cancelled();
}

static status read_command(const stream_source *stream, pipeline *to, backup_report *report) {
    child_process command;
    TRY(child_process_start(&stream->options->command, stream->options->adopt_orphans, &command));
    status result = read_until_exit(&command, to, report);
    return child_process_finish(&command, result);
}

/* Begins the root, each directory on the way to the file, and the file. `depth` is their number. */
static STATUS begin_entries(const stream_source *stream, pipeline *to, size_t *depth) {
    const char *path = stream->source.paths.at[0];
    const char *name = path;
    SCOPED(account_cache) accounts = {0};
    for (*depth = 1;; ++*depth) {
        size_t length = strcspn(name, "/");
        entry_start start = {
            .path = span_text(path),
            .e = implied_directory((span){.p = (const uint8_t *)name, .n = length}, stream->time)};
        name_owners(&accounts, &start.e);
        if (name[length] == '\0') {
            start.e.type = ENTRY_FILE;
            start.e.mode = 0600;
            start.e.marks = 0;
            return pipeline_begin_entry(to, &start);
        }
        TRY(pipeline_begin_entry(to, &start));
        name += length + 1;
    }
}

static status fill(snapshot_source *self, snapshot_draft *draft, backup_report *report) {
    const stream_source *stream = (stream_source *)self;
    pipeline *to;
    size_t depth;
    TRY(draft_open_pipeline(draft, &(pipeline_request){0}, &to));
    TRY(begin_entries(stream, to, &depth));
    TRY(stream->read_contents(stream, to, report));
    if (report->bytes_read == 0)
        return failure(ERR_FAILED, "no snapshot was made, because %s is empty", stream->contents_name);
    for (size_t i = 0; i < depth; i++)
        TRY(pipeline_end_entry(to, END_WHOLE));
    return OK;
}

static STATUS one_file_source_new(stream_source chosen, snapshot_source **out) {
    const char *given = chosen.options->file_name ? chosen.options->file_name : "stdin";
    AUTO_FREE char *path = path_rooted(given);
    TRY(check_file_name(given, path));
    stream_source *stream = xcalloc(1, sizeof *stream);
    *stream = chosen;
    stream->source.fill = fill;
    strings_add(&stream->source.paths, path);
    *out = &stream->source;
    return OK;
}

status stream_source_new(const backup_options *options, timestamp time, snapshot_source **out) {
    stream_source chosen = {
        .options = options, .time = time, .read_contents = read_input, .contents_name = options->input.name};
    return one_file_source_new(chosen, out);
}

status command_source_new(const backup_options *options, timestamp time, snapshot_source **out) {
    stream_source chosen = {.options = options,
                            .time = time,
                            .read_contents = read_command,
                            .contents_name = "the command's output"};
    return one_file_source_new(chosen, out);
}
