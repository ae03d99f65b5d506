/* Which snapshots a policy keeps, by restic's rules. Each signer's snapshots are counted apart, and each
 * one's day is that of the zone in which it was made.
 *
 * Where a date is in doubt, the rules err towards keeping: see docs/restic.md. */
#pragma once

#include "base/text.h"
#include "client/read/history.h"

typedef enum {
    KEEP_LAST, /* each snapshot is a period of its own */
    KEEP_HOURLY,
    KEEP_DAILY,
    KEEP_WEEKLY,
    KEEP_MONTHLY,
    KEEP_YEARLY,
    KEEP_PERIODS
} keep_period;
#define KEEP_UNLIMITED REED_KEEP_UNLIMITED

typedef struct {
    /* The last snapshot of a period is kept for this many periods, */
    uint64_t counts[KEEP_PERIODS];
    /* and for all periods within this time before the group's latest snapshot. */
    duration within[KEEP_PERIODS];
    strings tags;                    /* comma-separated lists. A snapshot with all tags of one is kept */
    bool by_host, by_paths, by_tags; /* what makes a group, besides the vault and the signer */
    time_range range;                /* there is no decision on snapshots outside it */
} retention_policy;
void retention_policy_free(retention_policy *rules);
/* ERR_USAGE if it has no rule, or a duration that is out of range. */
STATUS retention_policy_validate(const retention_policy *rules);

typedef struct {
    history_item *item;
    size_t group;    /* the index of the group's first item in the history */
    strings reasons; /* why it is kept; none if it is to be removed */
} retention_decision;
typedef VEC(retention_decision) retention_decisions;
void retention_decisions_free(retention_decisions *list);

static inline bool decision_keeps(const retention_decision *decision) {
    return decision->reasons.n > 0;
}

/* The decisions come by group, and newest first. The summaries must have been opened, as far as they can be.
 * It fails if the policy would leave a group empty, or needs tags that cannot be read. */
STATUS retention_apply(const retention_policy *rules, const history *h, int64_t now,
                       retention_decisions *out);
