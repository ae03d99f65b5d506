/* The flags and the output that prune and forget --prune share. */
#pragma once

#include "cli/command.h"
#include "cli/output.h"

#define ABANDON_FLAG                                                                                         \
    {                                                                                                        \
        "abandon-after", 0, "DURATION",                                                                      \
            "Give up the uploads of a backup that has been silent this long; by default 24h"                 \
    }

#define MAX_UNUSED_FLAG                                                                                      \
    {                                                                                                        \
        "max-unused", 0, "LIMIT",                                                                            \
            "Leave at most this much unused: a share such as 5%, a size, 0 or unlimited; by default 3%"      \
    }

/* Takes "0%" to "100%". */
bool parse_percent(const char *text, uint64_t *per_million);
STATUS read_prune_options(const invocation *call, reed_prune_options *out);
json_t *prune_json(const reed_prune_result *result);
void print_pruned(const reed_prune_result *result);
/* Fails if the prune has not met its limit. */
STATUS check_prune_limit(const reed_prune_result *result);
