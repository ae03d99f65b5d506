/* A command whose output is backed up, and the processes that it starts.
 *
 * It stays in this process's group, so that it can ask for a password on the terminal. Its descendants
 * therefore cannot be signalled as a group, and are found by their parents. */
#pragma once

#include "base/bytes.h"

#include <sys/types.h>

typedef VEC(pid_t) pid_list;

typedef struct {
    const char *name;
    pid_t pid;
    int output; /* the reading end of its standard output */
    bool has_ended;
    int wait_status;
    bool adopts_orphans;
    pid_list unrelated; /* if orphans are adopted: the children that this process had before */
    pid_list family;    /* the command and its descendants, when they were last signalled */
} child_process;

/* Borrows the words. After a success, child_process_finish must follow. Only with `adopts_orphans` is
 * anything about this process changed, or any other child of it waited for. */
STATUS child_process_start(const strings *words, bool adopts_orphans, child_process *out);
/* Sets `has_ended` if it has, without waiting. */
STATUS child_process_poll(child_process *child);
/* If `result` is a failure, the command and its descendants get SIGTERM, and SIGKILL a few seconds later.
 * Otherwise the command must have ended, and this fails if the command did. */
STATUS child_process_finish(child_process *child, status result);
