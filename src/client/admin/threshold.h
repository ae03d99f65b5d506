/* Choosing how many key managers it takes to make a key, and keeping that number possible. */
#pragma once

#include "client/admin/roster_change.h"

typedef struct {
    size_t threshold; /* 1 gives every key manager the whole secret */
    bool new_secret;
    bool despite_unreachable;
} threshold_options;
/* `previous` is the threshold before. Nothing is published if that stays, and the secret too. */
STATUS service_set_threshold(roster_change *change, const threshold_options *options, size_t *previous);

/* For a draft in which one key manager was added or removed. ERR_FAILED, with a way forward, if its threshold
 * no longer fits their number. */
STATUS check_threshold_still_fits(const team_roster *draft);
