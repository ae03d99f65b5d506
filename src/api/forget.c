/* The calls of reed/upkeep.h that forget snapshots and free their space. */
#include "client/upkeep/forget.h"
#include "client/upkeep/compact.h"

#include "api/result.h"
#include "api/snapshot.h"
#include "client/read/kept.h"
#include "client/upkeep/prune.h"

static void set_rule(retention_policy *retention, keep_period period, reed_keep_rule rule) {
    retention->counts[period] = rule.count;
    retention->within[period] =
        (duration){.months = rule.within.months, .days = rule.within.days, .seconds = rule.within.seconds};
}

static STATUS read_policy(const reed_retention_policy *given, retention_policy *out) {
    reed_retention_policy retention;
    TRY(READ_OPTIONS(given, &retention));
    set_rule(out, KEEP_LAST, retention.last);
    set_rule(out, KEEP_HOURLY, retention.hourly);
    set_rule(out, KEEP_DAILY, retention.daily);
    set_rule(out, KEEP_WEEKLY, retention.weekly);
    set_rule(out, KEEP_MONTHLY, retention.monthly);
    set_rule(out, KEEP_YEARLY, retention.yearly);
    TRY(read_strings(retention.tags, "tags to keep", &out->tags));
    out->by_host = !retention.merge_hosts;
    out->by_paths = !retention.merge_paths;
    out->by_tags = retention.group_by_tags;
    return OK;
}

reed_status reed_retention_policy_validate(const reed_retention_policy *given) {
    SCOPED(retention_policy) retention = {0};
    TRY(read_policy(given, &retention));
    return retention_policy_validate(&retention);
}

static STATUS read_forget_options(const reed_forget_options *given, forget_scope *scope, bool *dry_run) {
    reed_forget_options options;
    TRY(READ_OPTIONS(given, &options));
    scope->all_vaults = options.all_vaults;
    *dry_run = options.dry_run;
    TRY(read_history_filter(options.filter, &scope->filter, &scope->vault_name));
    if (scope->filter.only_deleted)
        return failure(ERR_USAGE, "a deleted snapshot cannot be forgotten before it expires");
    return OK;
}

static reed_forget_result *forget_result_new(const retention_decisions *decisions) {
    reed_forget_result *result = result_new(sizeof *result);
    const reed_retention_decision **list = result_add(result, decisions->n, sizeof(void *));
    result->decisions = list;
    vec_each (decision, decisions) {
        reed_retention_decision *copy = result_add(result, 1, sizeof *copy);
        *copy = (reed_retention_decision){.snapshot = result_snapshot_info(result, decision->item),
                                          .keep = decision_keeps(decision),
                                          .reasons = result_strings(result, &decision->reasons)};
        list[result->decision_count++] = copy;
        if (!copy->keep)
            result->removed++;
    }
    return result;
}

static STATUS carry_out(const forget_plan *plan, bool dry_run, reed_forget_result **out) {
    int64_t kept_until = 0;
    if (!dry_run)
        TRY(forget_plan_apply(plan, &kept_until));
    *out = forget_result_new(&plan->decisions);
    (*out)->kept_until = result_time(*out, kept_until);
    return OK;
}

reed_status reed_forget(reed_operation *op, reed_session *opened, reed_strings names,
                        const reed_forget_options *options, reed_forget_result **out) {
    REQUIRE_OUTPUT(out);
    API_SESSION_CALL(op, opened);
    SCOPED(strings) named = {0};
    SCOPED(forget_scope) scope = {0};
    bool dry_run;
    TRY(read_strings(names, "snapshots", &named));
    TRY(read_forget_options(options, &scope, &dry_run));

    SCOPED(forget_plan) plan = {0};
    TRY(session_refresh(session_of(opened)));
    TRY(forget_plan_by_names(session_of(opened), &scope, &named, &plan));
    return carry_out(&plan, dry_run, out);
}

reed_status reed_forget_by_policy(reed_operation *op, reed_session *opened,
                                  const reed_retention_policy *retention, const reed_forget_options *options,
                                  reed_forget_result **out) {
    REQUIRE_OUTPUT(out);
    REQUIRE_ARGUMENT(retention);
    API_SESSION_CALL(op, opened);
    SCOPED(retention_policy) rules = {0};
    SCOPED(forget_scope) scope = {0};
    bool dry_run;
    TRY(read_policy(retention, &rules));
    TRY(read_forget_options(options, &scope, &dry_run));

    SCOPED(forget_plan) plan = {0};
    TRY(session_refresh(session_of(opened)));
    TRY(forget_plan_by_policy(session_of(opened), &scope, &rules, &plan));
    return carry_out(&plan, dry_run, out);
}

_Static_assert((int)REED_UNUSED_DEFAULT == UNUSED_BY_DEFAULT &&
                   (int)REED_UNUSED_PER_MILLION == UNUSED_PER_MILLION &&
                   (int)REED_UNUSED_BYTES == UNUSED_BYTES && (int)REED_UNUSED_UNLIMITED == UNUSED_UNLIMITED,
               "the public units have the numbers of the protocol");

/* A compaction stores before it frees, so where there is no room the prune has to come first. */
static STATUS prune_for_room(session *s, uint64_t abandon_after) {
    AUTO_FREE char *why = xstrdup(status_message());
    prune_reply pruned;
    TRY(prune_run(s, abandon_after, &pruned));
    return failure(ERR_FULL,
                   "there was no room to compact, so this was only a prune. It may have made room for "
                   "another try. The compaction said: %s",
                   why);
}

static void add_kept_figures(const kept_totals_list *kept, const strings *ended, reed_prune_result *result) {
    int64_t next_expiry = 0;
    vec_each (totals, kept) {
        result->snapshots_expired += totals->expired;
        result->snapshots_kept += totals->deleted;
        if (totals->next_expiry && (!next_expiry || totals->next_expiry < next_expiry))
            next_expiry = totals->next_expiry;
    }
    result->next_expiry = result_time(result, next_expiry);
    result->vaults_expired = result_strings(result, ended);
}

reed_status reed_prune(reed_operation *op, reed_session *opened, const reed_prune_options *options,
                       reed_prune_result **out) {
    REQUIRE_OUTPUT(out);
    API_SESSION_CALL(op, opened);
    reed_prune_options chosen;
    TRY(READ_OPTIONS(options, &chosen));
    uint64_t abandon_after = chosen.has_abandon_after ? chosen.abandon_after : DEFAULT_ABANDON_SECONDS;
    if ((unsigned)chosen.max_unused_unit > REED_UNUSED_UNLIMITED)
        return failure(ERR_USAGE, "max_unused_unit is none of reed_unused_unit");
    compaction_report compacted = {0};
    if (chosen.compact) {
        TRY(session_refresh(session_of(opened)));
        status result = chosen.dry_run ? compact_vaults_dry_run(session_of(opened), &compacted)
                                       : compact_vaults(session_of(opened), &compacted);
        TRY(result == ERR_FULL && !chosen.dry_run ? prune_for_room(session_of(opened), abandon_after)
                                                  : result);
    }
    prune_to_limit_request request = {
        .abandon_after = (uint32_t)LESSER(abandon_after, UINT32_MAX),
        .dry_run = chosen.dry_run,
        .max_unused = {.unit = (unused_unit)chosen.max_unused_unit, .amount = chosen.max_unused}};
    prune_to_limit_reply reply;
    AUTO_FREE kept_totals_list kept = {0};
    SCOPED(strings) ended = {0};
    TRY(kept_totals_fetch(session_of(opened), false, &kept));
    TRY(prune_run_to_limit(session_of(opened), &request, &reply));
    if (!chosen.dry_run)
        TRY(end_expired_vaults(session_of(opened), &kept, &ended));
    const prune_reply pruned = reply.pruned;

    *out = result_new(sizeof **out);
    **out = (reed_prune_result){.packages = pruned.packages,
                                .objects = pruned.objects,
                                .bytes_released = pruned.released_bytes,
                                .unfinished_backups = pruned.backups_spared,
                                .has_repository_figures = pruned.is_staff,
                                .bytes_freed = pruned.freed_bytes,
                                .bytes_stored = pruned.stored_bytes,
                                .repacked = pruned.repacked,
                                .leftovers = pruned.leftovers,
                                .compacted = chosen.compact,
                                .bundles_replaced = compacted.packages.retired,
                                .bytes_replaced = compacted.packages.retired_bytes,
                                .bytes_stored_anew = compacted.packages.stored_bytes,
                                .vaults_not_compacted = compacted.vaults_left,
                                .met_damage = compacted.met_damage,
                                .dry_run = chosen.dry_run,
                                .has_bytes_unused =
                                    pruned.is_staff &&
                                    (chosen.dry_run || chosen.max_unused_unit != REED_UNUSED_DEFAULT),
                                .bytes_unused = reply.unused_bytes,
                                .over_limit = reply.is_over_limit};
    add_kept_figures(&kept, &ended, *out);
    return OK;
}
