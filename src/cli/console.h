/* The two output streams, which any thread may write to, and the status line that shares standard error with
 * them. Text is escaped, so that no name can steer the terminal. */
#pragma once

#include "base/json.h"

#include <stdio.h>

void console_write(FILE *stream, span bytes);
void console_write_line(FILE *stream, const char *prefix, const char *text);
/* Takes over the value. `before` and `after` are written as they are. */
void console_write_json(FILE *stream, const char *before, json_t *value, const char *after);

/* The next write erases it. It is cut to the terminal's width, and NULL only erases. */
void console_show_status(const char *text);

/* Fails if anything could not be written to standard output. */
STATUS console_flush(void);
