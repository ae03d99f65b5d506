#include "cli/commands.h"
#include "cli/filter.h"

#include <unistd.h>

/* The user has asked reed to end, and ending the process is the only way to end the request. */
static void exit_at_once(void *context) {
    (void)context;
    _exit(EXIT_FAILURE);
}

static status run(invocation *call) {
    SCOPED(filter_flags) flags = {0};
    TRY(read_filter(call, &flags));
    OWNED(reed_session) opened = NULL;
    TRY(open_session(call, &opened));
    reed_mount_options options = {.struct_size = sizeof options,
                                  .filter = &flags.filter,
                                  .allow_other = flag_count(call, "allow-other"),
                                  .on_stuck = exit_at_once};
    return reed_mount(call->op, opened, call->words.at[0], &options);
}

const command mount_command = {
    .name = "mount",
    .arguments = "DIR",
    .min_words = 1,
    .max_words = 1,
    .purpose = "Show the snapshots as a read-only file system",
    .details =
        "Each snapshot is DIR/VAULT/ID, and DIR/VAULT/latest leads to the newest. It runs in the foreground "
        "until it is interrupted or unmounted, and fetches only what is read. DIR must neither hold nor lie "
        "in "
        "the repository, its stores or the cache.",
    .examples = "reed mount /mnt/reed &\n"
                "cp /mnt/reed/ann/latest/home/ann/notes.txt .",
    .flags =
        FLAGS({"allow-other", 0, NULL, "Let other users in, as far as the files' modes allow"}, FILTER_FLAGS),
    .run = run,
};
