/* `reed recover --promote`. */
#pragma once

#include "cli/command.h"

#define PROMOTION_FLAGS                                                                                      \
    {"promote", 0, NULL, "Make this mirror, or older copy, the live repository"},                            \
        {"seen", 0, "DIR", "With --promote: a copy of what another machine, or a key manager, has seen"},    \
        {"despite-unreachable", 0, NULL,                                                                     \
         "With --promote: go on without a key manager that does not answer"},                                \
        {"despite-original", 0, NULL,                                                                        \
         "With --promote: go on although a server or the mirror's source is there"},                         \
    {                                                                                                        \
        "dry-run", 'n', NULL, "With --promote: say what it would do, and change nothing"                     \
    }

STATUS run_promotion(invocation *call, const reed_open_options *login);
/* ERR_USAGE if one of those flags is given without --promote. */
STATUS refuse_flags_of_promotion(const invocation *call);
