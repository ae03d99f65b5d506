/* Which snapshot is the latest, when clocks can be wrong and a writer can claim any host's name. */
#pragma once

#include "client/read/history.h"

/* Sets `host_is_disputed` in each snapshot whose host may be another signer's. It must see the whole history,
 * or a filter could hide the host's real snapshots. */
void mark_disputed_hosts(history *h, const strings *asked_hosts);

/* The latest of vault `v`, or with NULL of all. A snapshot from the future is taken only if there is no
 * other. Fails if a host was asked for and it is in doubt whose that host is. */
STATUS latest_snapshot(const history *h, const vault *v, int64_t now, history_item **out);
/* After latest_snapshot chose from all vaults, warns of any wrong date or disputed host that bore on it. */
void warn_about_latest(const history *h, const history_item *chosen, int64_t now);

/* Clears chosen[i] unless item i is among the `count` latest chosen ones of its vault, signer, host and
 * paths. */
void choose_latest_of_each(const history *h, uint64_t count, int64_t now, bool *chosen);

/* The snapshot that the server received last from the writer, or with NULL from anyone. One from the future
 * is taken only if there is no other, because it would hide that the backups have stopped. NULL if there is
 * none. */
const history_item *last_commit(const history *h, const vault *v, const member *writer, int64_t now);
