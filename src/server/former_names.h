/* The former ways to name a blob, for the files that do not use format/layout.h yet. */
#pragma once

#include "access/record.h"
#include "format/layout.h"

#include <stdarg.h>
#include <stdio.h>

PRINTF(1) static inline blob_name name_of(const char *format, ...) {
    blob_name name;
    va_list args;
    va_start(args, format);
    vsnprintf(name.s, sizeof name.s, format, args);
    va_end(args);
    return name;
}

#define roster_blob layout_roster
#define state_blob(r) layout_state(&(r)->vault, (r)->epoch, &(r)->state_hash)
