/* Where a dump's bytes go: to a descriptor, or to a function of the program that uses the library. */
#pragma once

#include "base/bytes.h"

typedef struct {
    int fd;                     /* -1 if there is a callback */
    reed_write_callback *write; /* NULL if there is a descriptor */
    void *context;
} output_sink;

/* `what` names the output in an error. */
STATUS output_sink_write(const output_sink *sink, span data, const char *what);
bool output_sink_is_terminal(const output_sink *sink);
/* Whether it can seek, and bytes that it passes over then read as zeros. */
bool output_sink_can_skip(const output_sink *sink);
