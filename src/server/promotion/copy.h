/* Reading the copy that is being promoted, and entering the promotion. No server can do either, since the
 * admin who promotes may be unknown to the copy's roster. */
#pragma once

#include "access/promoted_copy.h"
#include "server/repository.h"

/* Verifies every roster, and adds those of format 2 to the pool. Without an open catalog it finds no vaults
 * and no suspensions. */
STATUS copy_read(repository *repo, roster_pool *pool, copy_contents *out);

/* Adds to the draft's endorsements what is valid in the copy, and was signed by someone whom the draft
 * demotes. The lost line's endorsements do not do, since it may have forgotten some of that first. `damaged`
 * counts the snapshots of theirs that do not verify. */
STATUS copy_endorse(repository *repo, const copy_contents *copy, team_roster *draft, size_t *damaged);

/* ERR_STALE if the copy's roster has changed since it was read. */
STATUS copy_enter_promotion(repository *repo, const copy_contents *copy, const promotion_entry *additions);
