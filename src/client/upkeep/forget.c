#include "client/upkeep/forget.h"

#include "base/clock.h"
#include "base/operation.h"
#include "client/read/selection.h"
#include "client/requests.h"
#include "client/upkeep/crowding.h"
#include "client/upkeep/keeping.h"

void forget_scope_free(forget_scope *scope) {
    history_filter_free(&scope->filter);
}

void forget_plan_free(forget_plan *plan) {
    retention_decisions_free(&plan->decisions);
    history_free(&plan->history);
}

status forget_plan_by_names(session *s, const forget_scope *scope, const strings *names, forget_plan *out) {
    AUTO_FREE history_choice named = {0};
    out->history.scope = LIVE_WITH_HOLDS;
    TRY(select_named_snapshots(s, scope->vault_name, &scope->filter, names, may_maintain, &out->history,
                               &named));
    vec_each (item, &named) {
        TRY(require_not_held(*item));
        vec_push(&out->decisions)->item = *item;
    }
    return history_open_all(&out->history);
}

status forget_plan_by_policy(session *s, const forget_scope *scope, const retention_policy *rules,
                             forget_plan *out) {
    TRY(retention_policy_validate(rules));
    /* The policy applies the range itself, because it must also see what lies outside it. */
    retention_policy rules_with_range = *rules;
    rules_with_range.range = scope->filter.range;
    history_filter filter_without_range = scope->filter;
    filter_without_range.range = (time_range){0};

    const char *vault_name = scope->vault_name;
    if (!vault_name && !scope->all_vaults)
        vault_name = default_vault_name(s);
    history *h = &out->history;
    h->scope = LIVE_WITH_HOLDS;
    TRY(load_filtered_history(s, vault_name, &filter_without_range, may_maintain, h));
    TRY(history_open_all(h));
    TRY(retention_apply(&rules_with_range, h, clock_unix(), &out->decisions));
    warn_of_crowding(rules, &out->decisions);

    bool has_snapshots = h->items.n > 0 || h->filtered_out.n > 0;
    if (has_snapshots && out->decisions.n == 0)
        warning("no snapshot passes the filters, so the rules applied to none");
    return OK;
}

static STATUS send_forget(const vault *v, const digest *ids, size_t count, expiry_reply *reply) {
    forget_request request = {.vault = v->id, .snapshots = {.at = ids, .n = count}};
    return ask_forget(v->s->storage, &request, reply);
}

status forget_plan_apply(const forget_plan *plan, int64_t *kept_until) {
    *kept_until = 0;
    const retention_decisions *list = &plan->decisions;
    size_t next = 0;
    while (next < list->n) {
        /* One request takes a run of decisions that are about the same vault. */
        const vault *v = list->at[next].item->v;
        AUTO_FREE digests ids = {0};
        while (next < list->n && list->at[next].item->v == v && ids.n < BATCH_MAX_ITEMS) {
            if (!decision_keeps(&list->at[next]))
                vec_add(&ids, list->at[next].item->root.id);
            next++;
        }
        TRY(check_cancelled());
        expiry_reply reply;
        TRY(send_forget(v, ids.at, ids.n, &reply));
        if (reply.until && (!*kept_until || reply.until < *kept_until))
            *kept_until = reply.until;
    }
    return OK;
}

status forget_snapshot(const history_item *item) {
    return send_forget(item->v, &item->root.id, 1, &(expiry_reply){0});
}
