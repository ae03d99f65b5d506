/* Removing snapshots, by name or by a retention policy. A plan comes first, and changes nothing. */
#pragma once

#include "client/upkeep/retention.h"

typedef struct {
    const char *vault_name; /* NULL if none is named */
    bool all_vaults;        /* without a name, a policy then applies to all vaults, and not the default one */
    history_filter filter;
} forget_scope;
void forget_scope_free(forget_scope *scope);

typedef struct {
    history history;
    retention_decisions decisions;
} forget_plan;
void forget_plan_free(forget_plan *plan);

STATUS forget_plan_by_names(session *s, const forget_scope *scope, const strings *names, forget_plan *out);
/* The policy's range is ignored. The filter's takes its place. */
STATUS forget_plan_by_policy(session *s, const forget_scope *scope, const retention_policy *rules,
                             forget_plan *out);
/* Removes the snapshots that the plan does not keep. `kept_until` is when the first of them expires, or 0 if
 * the server keeps none. */
STATUS forget_plan_apply(const forget_plan *plan, int64_t *kept_until);

STATUS forget_snapshot(const history_item *item);
