/* reed forget */
#include "base/operation.h"
#include "cli/commands.h"
#include "cli/filter.h"
#include "cli/pruning.h"
#include "cli/snapshot_view.h"

#include <strings.h>

static STATUS read_keep_rule(const invocation *call, const char *count_flag, const char *within_flag,
                             reed_keep_rule *rule) {
    const char *count = flag_value(call, count_flag);
    if (count && (strcasecmp(count, "unlimited") == 0 || strcmp(count, "-1") == 0))
        rule->count = REED_KEEP_UNLIMITED;
    else
        TRY(flag_number(call, count_flag, 0, UINT32_MAX, &rule->count));

    const char *within = flag_value(call, within_flag);
    if (!within)
        return OK;
    duration parsed;
    TRY(about_flag(within_flag, parse_duration(within, true, &parsed)));
    rule->within = (reed_duration){.months = parsed.months, .days = parsed.days, .seconds = parsed.seconds};
    return OK;
}

/* A key may be cut short, as in "host" or "path". An empty key alone puts all snapshots in one group. */
static STATUS read_grouping(const invocation *call, reed_retention_policy *policy) {
    SCOPED(strings) keys = {0};
    flag_list(call, "group-by", &keys);
    if (keys.n == 0)
        return OK;
    policy->merge_hosts = true;
    policy->merge_paths = true;
    strings_remove(&keys, "");
    vec_each (key, &keys) {
        if (starts_with("hosts", *key))
            policy->merge_hosts = false;
        else if (starts_with("paths", *key))
            policy->merge_paths = false;
        else if (starts_with("tags", *key))
            policy->group_by_tags = true;
        else
            return failure(ERR_USAGE, "--group-by takes any of host, paths and tags, and not \"%s\"", *key);
    }
    return OK;
}

static bool has_keep_flag(const invocation *call) {
    vec_each (given, &call->flags)
        if (starts_with(given->name, "keep-"))
            return true;
    return false;
}

/* The policy borrows `tags`. */
static STATUS read_policy(const invocation *call, strings *tags, reed_retention_policy *policy) {
    flag_values(call, "keep-tag", tags);
    *policy = (reed_retention_policy){.struct_size = sizeof *policy, .tags = strings_view(tags)};
    TRY(read_keep_rule(call, "keep-last", "keep-within", &policy->last));
    TRY(read_keep_rule(call, "keep-hourly", "keep-within-hourly", &policy->hourly));
    TRY(read_keep_rule(call, "keep-daily", "keep-within-daily", &policy->daily));
    TRY(read_keep_rule(call, "keep-weekly", "keep-within-weekly", &policy->weekly));
    TRY(read_keep_rule(call, "keep-monthly", "keep-within-monthly", &policy->monthly));
    TRY(read_keep_rule(call, "keep-yearly", "keep-within-yearly", &policy->yearly));

    bool has_rules = has_keep_flag(call);
    bool has_names = call->words.n > 0;
    if (has_rules == has_names)
        return failure(ERR_USAGE,
                       "give either snapshots to forget or rules such as --keep-daily 7, and not %s",
                       has_rules ? "both" : "neither");
    if (has_rules)
        TRY(reed_retention_policy_validate(policy));
    return read_grouping(call, policy);
}

static void warn_of_idle_flags(const invocation *call) {
    if (call->words.n && flag_count(call, "group-by"))
        warning("--group-by has no effect without rules");
    if (flag_count(call, "all-vaults") && named_vault(call))
        warning("--all-vaults has no effect, because --vault or REED_VAULT names %s", named_vault(call));
    else if (flag_count(call, "all-vaults") && strings_has(&call->words, "latest"))
        warning("--all-vaults has no effect on \"latest\", which is that of one vault");
    if (flag_count(call, "abandon-after") && !flag_count(call, "prune"))
        warning("--abandon-after has no effect without --prune");
    if (flag_count(call, "max-unused") && !flag_count(call, "prune"))
        warning("--max-unused has no effect without --prune");
}

static STATUS forget(const invocation *call, reed_session *session, const reed_retention_policy *policy,
                     reed_forget_result **out) {
    SCOPED(filter_flags) flags = {0};
    TRY(read_filter(call, &flags));
    reed_forget_options options = {.struct_size = sizeof options,
                                   .filter = &flags.filter,
                                   .all_vaults = flag_count(call, "all-vaults") > 0,
                                   .dry_run = flag_count(call, "dry-run") > 0};
    if (call->words.n)
        return reed_forget(call->op, session, strings_view(&call->words), &options, out);
    return reed_forget_by_policy(call->op, session, policy, &options, out);
}

static json_t *decisions_json(const invocation *call, const reed_forget_result *result) {
    json_t *kept = json_array();
    json_t *removed = json_array();
    for (size_t i = 0; i < result->decision_count; i++) {
        const reed_retention_decision *decision = result->decisions[i];
        json_t *fields = snapshot_json(decision->snapshot);
        json_set_public_texts(fields, "reasons", decision->reasons);
        json_array_append_new(decision->keep ? kept : removed, fields);
    }
    json_t *document = json_object();
    json_object_set_new(document, "keep", kept);
    json_object_set_new(document, "remove", removed);
    json_set_flag(document, "dry_run", flag_count(call, "dry-run") > 0);
    if (result->kept_until)
        json_set_time(document, "kept_until", result->kept_until->seconds, 0);
    return document;
}

static void print_decisions(const invocation *call, const reed_forget_result *result) {
    SCOPED(table) rows = table_new("ACTION|" SNAPSHOT_COLUMNS "|REASONS");
    for (size_t i = 0; i < result->decision_count; i++) {
        const reed_retention_decision *decision = result->decisions[i];
        table_cell(&rows, "%s", decision->keep ? "keep" : "remove");
        snapshot_cells(&rows, decision->snapshot);
        table_public_list(&rows, decision->reasons);
    }
    table_print(&rows);
    bool dry_run = flag_count(call, "dry-run") > 0;
    print_line("%s %s", dry_run ? "would forget" : "forgot", counted(result->removed, "snapshot").s);
    if (result->kept_until)
        print_line("reed undelete can undo that until %s", format_local_time(result->kept_until->seconds).s);
    if (dry_run && flag_count(call, "prune"))
        print_line("would then prune");
}

static status run(invocation *call) {
    SCOPED(strings) kept_tags = {0};
    reed_retention_policy policy;
    reed_prune_options prune_options;
    TRY(read_policy(call, &kept_tags, &policy));
    TRY(read_prune_options(call, &prune_options));
    warn_of_idle_flags(call);

    OWNED(reed_session) session = NULL;
    AUTO_RESULT reed_forget_result *forgotten = NULL;
    TRY(open_session(call, &session));
    TRY(forget(call, session, &policy, &forgotten));
    if (!call->json && !flag_count(call, "quiet"))
        print_decisions(call, forgotten);

    AUTO_RESULT reed_prune_result *pruned = NULL;
    if (flag_count(call, "prune") && !flag_count(call, "dry-run"))
        TRY(reed_prune(call->op, session, &prune_options, &pruned));
    if (call->json) {
        json_t *document = decisions_json(call, forgotten);
        if (pruned)
            json_object_set_new(document, "prune", prune_json(pruned));
        print_json(document);
    } else if (pruned) {
        print_pruned(pruned);
    }
    return pruned ? check_prune_limit(pruned) : OK;
}

const command forget_command = {
    .name = "forget",
    .arguments = "[SNAPSHOT...]",
    .max_words = MANY,
    .purpose = "Remove snapshots, by id or by rules",
    .details =
        "The rules are restic's: a snapshot stays if any rule keeps it, or it is held. They apply to each "
        "group apart, and "
        "each signer's snapshots are always a group of their own. For a writer who cannot read, the time is "
        "that at which the server received the snapshot. A snapshot dated in the future is kept, and counts "
        "for no rule. With filters, the rules count and remove only the snapshots that pass. N may be "
        "unlimited. A duration reads 36h, 10d, 2w or 1y6m. Space is freed only by prune.",
    .examples = "reed forget --keep-daily 7 --keep-weekly 5 --keep-monthly 12 --prune\n"
                "reed forget --keep-within 30d --keep-tag release --dry-run\n"
                "reed forget 3f2a91c0",
    .flags =
        FLAGS({"keep-last", 0, "N", "Keep the last N"},
              {"keep-hourly", 0, "N", "Keep the last of each of N hours that have one"},
              {"keep-daily", 0, "N", "The same for days"}, {"keep-weekly", 0, "N", "For weeks"},
              {"keep-monthly", 0, "N", "For months"}, {"keep-yearly", 0, "N", "For years"},
              {"keep-within", 0, "DURATION", "Keep all within this time before the latest"},
              {"keep-within-hourly", 0, "DURATION", "Keep the last of each hour within it"},
              {"keep-within-daily", 0, "DURATION", "Of each day"},
              {"keep-within-weekly", 0, "DURATION", "Of each week"},
              {"keep-within-monthly", 0, "DURATION", "Of each month"},
              {"keep-within-yearly", 0, "DURATION", "Of each year"},
              {"keep-tag", 0, "TAG[,TAG]", "Keep those with these tags"},
              {"group-by", 'g', "KEYS", "Any of host, paths and tags, or ''; by default host,paths"},
              {"all-vaults", 0, NULL, "Apply the rules to every vault that you look after"},
              {"prune", 0, NULL, "Then prune"}, MAX_UNUSED_FLAG, ABANDON_FLAG, DRY_RUN_FLAG, FILTER_FLAGS),
    .run = run,
};
