/* Running another program, without a shell. The first word is looked for on the PATH. */
#pragma once

#include "base/bytes.h"

#include <sys/types.h>

typedef struct {
    int input; /* -1 for /dev/null */
    int output;
    int errors; /* -1 for this process's standard error */
} program_streams;

/* ERR_NOT_FOUND if there is no such program. */
STATUS program_start(const strings *words, program_streams streams, pid_t *pid);
/* Kills a program that nobody has waited for, and waits for it. */
void program_stop(pid_t pid);

/* Runs it without input for up to five minutes, and appends what it prints, up to 1 MiB. Fails unless it
 * exits with status 0. */
STATUS program_run(const strings *words, int errors, buf *output);
/* Adds to status_message() the end of the file that a program had as its standard error. */
void program_quote_errors(int errors);
