/* The command of --stdin-from-command, and the processes that it starts.
 *
 * It stays in reed's process group, so that it can ask for a password on the terminal. Its descendants are
 * therefore found in /proc, and reed adopts those whose parents end. */
#pragma once

#include "base/bytes.h"

#include <sys/types.h>

typedef VEC(pid_t) pid_list;

typedef struct {
    const char *name;
    pid_t pid;
    int output; /* the end of its standard output that reed reads */
    bool has_ended;
    int wait_status;
    pid_list inherited; /* the children that reed had before, which are not the command's */
} producer;

/* Borrows the words. After a success, producer_finish must follow. */
STATUS producer_start(const strings *words, producer *out);
/* Collects the processes that have ended, without waiting, and sets `has_ended`. */
STATUS producer_poll(producer *p);
/* If `result` is a failure, the command and its descendants get SIGTERM, and SIGKILL a few seconds later.
 * Otherwise the command must have ended, and this fails if the command did. */
STATUS producer_finish(producer *p, status result);
