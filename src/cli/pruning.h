/* The part of prune that forget --prune shares. */
#pragma once

#include "cli/command.h"
#include "cli/output.h"
#include "client/session.h"

#define ABANDON_FLAG                                                                                         \
    {                                                                                                        \
        "abandon-after", 0, "DURATION",                                                                      \
            "Give up the uploads of a backup that has been silent this long; by default 24h"                 \
    }
/* Prints the result, or with --json adds it to the object. */
STATUS prune_and_report(const invocation *call, session *s, json_t *result);
