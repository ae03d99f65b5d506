/* Getting one batch of keys from a *quorum*: as many of a panel's managers as its threshold.
 *
 * That many are asked at once, and one more for each that fails, refuses or is late. Nothing that a manager
 * says is believed but an answer with its proof, so none can hold up a batch that the others would serve. */
#pragma once

#include "keyd/panel.h"

/* If either is set, there are no keys, and the caller is to ask again. */
typedef struct {
    team_roster *newer_roster; /* than the panel's */
    size_t smaller_batch;      /* which more of the managers take */
} quorum_outcome;
void quorum_outcome_free(quorum_outcome *outcome);

/* It waits for as long as rate limits ask, and for retry_patience() for managers that are down. A failure's
 * message names each manager that failed, and why. */
STATUS quorum_get_keys(panel *p, const digest *inputs, size_t count, mle_key *keys, quorum_outcome *out);
