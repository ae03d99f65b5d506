/* The flag and the output that prune and forget --prune share. */
#pragma once

#include "cli/command.h"
#include "cli/output.h"

#define ABANDON_FLAG                                                                                         \
    {                                                                                                        \
        "abandon-after", 0, "DURATION",                                                                      \
            "Give up the uploads of a backup that has been silent this long; by default 24h"                 \
    }

STATUS read_prune_options(const invocation *call, reed_prune_options *out);
json_t *prune_json(const reed_prune_result *result);
void print_pruned(const reed_prune_result *result);
