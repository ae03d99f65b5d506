/* Which snapshots a policy keeps, by restic's rules. Each signer's snapshots are counted apart.
 *
 * Where a date is in doubt, the rules err towards keeping: see docs/restic.md. */
#pragma once

#include "base/text.h"
#include "client/read/history.h"

typedef enum {
    KEEP_LAST,
    KEEP_HOURLY,
    KEEP_DAILY,
    KEEP_WEEKLY,
    KEEP_MONTHLY,
    KEEP_YEARLY,
    KEEP_PERIODS
} keep_period;
#define KEEP_UNLIMITED UINT64_MAX

typedef struct {
    uint64_t counts[KEEP_PERIODS];
    duration within[KEEP_PERIODS]; /* before the group's latest snapshot; all of them for KEEP_LAST */
    strings tags;
    bool by_host, by_paths, by_tags;
    time_range range; /* snapshots outside it get no verdict */
} retention;
void retention_free(retention *r);
bool retention_is_empty(const retention *r);

typedef struct {
    history_item *item;
    size_t group;
    strings reasons; /* none if it is to go */
} verdict;
typedef VEC(verdict) verdicts;
void verdicts_free(verdicts *list);

/* By group, and newest first. The summaries must have been opened, as far as they can be. Fails rather than
 * empty a group, or judge tags that it cannot read. */
STATUS retention_apply(const retention *r, const history *h, int64_t now, verdicts *out);
/* Deletes those without a reason. */
STATUS forget_snapshots(const verdicts *list);
STATUS forget_snapshot(history_item *item);
