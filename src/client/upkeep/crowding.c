#include "client/upkeep/crowding.h"

#include "base/operation.h"

/* A class of sizes spans a factor of two. */
enum { SUSPICIOUS_CLASSES = 4 };

/* What the decisions do to one group. */
typedef struct {
    const history_item *removed;       /* any one whose signer could not read; NULL if there is none */
    int largest_removed, largest_kept; /* classes of sizes */
    bool has_unknown_size;
} group_outcome;

static bool goes_by_time(const retention_policy *rules) {
    for (keep_period period = 0; period < KEEP_PERIODS; period++) {
        duration within = rules->within[period];
        if (within.months || within.days || within.seconds || (period != KEEP_LAST && rules->counts[period]))
            return true;
    }
    return false;
}

static void add_decision(group_outcome *group, const retention_decision *decision) {
    const history_item *item = decision->item;
    int size_class = item->opened ? size_class_of(item->summary.bytes) : item->root.size_class;
    if (!item->opened && item->root.version < FORMAT_2)
        group->has_unknown_size = true;
    if (decision_keeps(decision)) {
        group->largest_kept = GREATER(group->largest_kept, size_class);
    } else if (!snapshot_first_arrival(&item->root).by_reader) {
        group->largest_removed = GREATER(group->largest_removed, size_class);
        group->removed = item;
    }
}

static bool has_shrunk(const group_outcome *group) {
    if (group->has_unknown_size || group->largest_removed == 0)
        return false;
    return group->largest_kept == 0 || group->largest_kept + SUSPICIOUS_CLASSES <= group->largest_removed;
}

void warn_of_crowding(const retention_policy *rules, const retention_decisions *decisions) {
    const history_item *by_count_alone = NULL;
    for (size_t start = 0, end = 0; start < decisions->n; start = end) {
        group_outcome group = {0};
        for (; end < decisions->n && decisions->at[end].group == decisions->at[start].group; end++)
            add_decision(&group, &decisions->at[end]);
        if (!group.removed)
            continue;
        if (has_shrunk(&group))
            warning(
                "the snapshots of %s in vault %s that these rules keep are empty, or far smaller than one "
                "that they remove. Check that the host is sound. --keep-within 30d, or --keep-daily with "
                "--keep-monthly, leaves time to notice a captured one",
                history_item_signer(group.removed)->name, vault_head(group.removed->v)->name);
        else if (!goes_by_time(rules) && rules->counts[KEEP_LAST])
            by_count_alone = group.removed;
    }
    if (by_count_alone)
        warning(
            "--keep-last alone lets whoever captures a write-only host, such as %s, push out all its good "
            "snapshots with a few worthless ones. Add a rule that goes by time: --keep-within 30d, or "
            "--keep-daily with --keep-monthly",
            history_item_signer(by_count_alone)->name);
}
