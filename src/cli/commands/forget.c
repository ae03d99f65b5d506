#include "base/clock.h"
#include "base/operation.h"
#include "cli/commands.h"
#include "cli/pruning.h"
#include "cli/selection.h"
#include "cli/snapshot_view.h"
#include "client/upkeep/retention.h"

#include <strings.h>

static const char *const count_flags[KEEP_PERIODS] = {"keep-last",   "keep-hourly",  "keep-daily",
                                                      "keep-weekly", "keep-monthly", "keep-yearly"};
static const char *const within_flags[KEEP_PERIODS] = {"keep-within",         "keep-within-hourly",
                                                       "keep-within-daily",   "keep-within-weekly",
                                                       "keep-within-monthly", "keep-within-yearly"};

static STATUS read_grouping(const invocation *call, retention *r) {
    SCOPED(strings) keys = {0};
    flag_list(call, "group-by", &keys);
    r->by_host = r->by_paths = keys.n == 0;
    vec_each (key, &keys) {
        bool host = starts_with("hosts", *key), paths = starts_with("paths", *key),
             tags = starts_with("tags", *key);
        if (!**key)
            continue;
        if (!host && !paths && !tags)
            return failure(ERR_USAGE, "--group-by takes any of host, paths and tags, and not \"%s\"", *key);
        r->by_host |= host;
        r->by_paths |= paths;
        r->by_tags |= tags;
    }
    return OK;
}

static STATUS read_rules(const invocation *call, retention *r) {
    bool any = false;
    vec_each (f, &call->flags)
        any |= starts_with(f->name, "keep-");
    for (size_t p = 0; p < KEEP_PERIODS; p++) {
        const char *count = flag_value(call, count_flags[p]), *within = flag_value(call, within_flags[p]);
        if (count && (strcasecmp(count, "unlimited") == 0 || strcmp(count, "-1") == 0))
            r->counts[p] = KEEP_UNLIMITED;
        else
            TRY(flag_number(call, count_flags[p], 0, UINT32_MAX, &r->counts[p]));
        if (within)
            TRY(about_flag(within_flags[p], parse_duration(within, true, &r->within[p])));
    }
    flag_values(call, "keep-tag", &r->tags);
    if (any == (call->words.n > 0))
        return failure(ERR_USAGE,
                       "give either snapshots to forget or rules such as --keep-daily 7, and not %s",
                       any ? "both" : "neither");
    if (any && retention_is_empty(r))
        return failure(ERR_USAGE, "these rules would keep nothing, so nothing was forgotten. To remove all, "
                                  "use: reed vault delete");
    return read_grouping(call, r);
}

static STATUS judge_named(const invocation *call, session *s, history *h, verdicts *out) {
    AUTO_FREE history_choice named = {0};
    TRY(select_named(call, s, may_maintain, h, &named));
    vec_each (item, &named)
        *vec_push(out) = (verdict){*item};
    return history_open_all(h);
}

static STATUS judge_by_rules(const invocation *call, session *s, retention *rules, history *h,
                             verdicts *out) {
    SCOPED(history_filter) filter = {0};
    TRY(given_filter(call, &filter));
    /* The rules apply the range themselves, because they must also see what lies outside it. */
    rules->range = filter.range;
    filter.range = (time_range){0};
    const char *vault_name = flag_count(call, "all-vaults") ? named_vault(call) : chosen_vault(call, s);
    TRY(load_filtered(&filter, s, vault_name, may_maintain, h));
    TRY(history_open_all(h));
    TRY(retention_apply(rules, h, clock_unix(), out));
    if (!out->n && h->items.n + h->filtered_out.n > 0)
        warning("no snapshot passes the filters, so the rules applied to none");
    return OK;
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
}

static void report(const invocation *call, const verdicts *list, json_t *result) {
    SCOPED(table) t = table_new("ACTION|" SNAPSHOT_COLUMNS "|REASONS");
    json_t *kept = json_array(), *removed = json_array();
    vec_each (v, list) {
        json_t *fields = snapshot_json(v->item);
        json_set_texts(fields, "reasons", &v->reasons);
        json_array_append_new(v->reasons.n ? kept : removed, fields);
        table_cell(&t, "%s", v->reasons.n ? "keep" : "remove");
        snapshot_cells(&t, v->item);
        table_list(&t, &v->reasons);
    }
    json_object_set_new(result, "keep", kept);
    json_object_set_new(result, "remove", removed);
    json_set_flag(result, "dry_run", flag_count(call, "dry-run"));
    if (call->json || flag_count(call, "quiet"))
        return;
    table_print(&t);
    print_line("%s %s", flag_count(call, "dry-run") ? "would forget" : "forgot",
               counted(json_array_size(removed), "snapshot").s);
    if (flag_count(call, "dry-run") && flag_count(call, "prune"))
        print_line("would then prune");
}

static status run(invocation *call) {
    SCOPED(retention) rules = {0};
    SCOPED(login) l = {0};
    SCOPED(history) h = {0};
    SCOPED(verdicts) list = {0};
    OWNED(json_t) result = json_object();
    bool dry_run = flag_count(call, "dry-run");
    uint64_t patience;
    TRY(read_rules(call, &rules));
    TRY(flag_seconds(call, "abandon-after", &patience));
    warn_of_idle_flags(call);
    TRY(login_open(call, &l));
    TRY(call->words.n ? judge_named(call, &l.s, &h, &list) : judge_by_rules(call, &l.s, &rules, &h, &list));
    if (!dry_run)
        TRY(forget_snapshots(&list));
    report(call, &list, result);
    if (flag_count(call, "prune") && !dry_run) {
        json_object_set_new(result, "prune", json_object());
        TRY(prune_and_report(call, &l.s, json_object_get(result, "prune")));
    }
    if (call->json)
        print_json(TAKE(result));
    return OK;
}

const command forget_command = {
    "forget",
    "[SNAPSHOT...]",
    0,
    MANY,
    "Remove snapshots, by id or by rules",
    "The rules are restic's: a snapshot stays if any rule keeps it. They apply to each group apart, and each "
    "signer's snapshots are always a group of their own. For a writer who cannot read, the time is that at "
    "which the server received the snapshot. A snapshot dated in the future is kept, and counts for no rule. "
    "With filters, the rules count and remove only the snapshots that pass. N may be unlimited. A duration "
    "reads 36h, 10d, 2w or 1y6m. Space is freed only by prune.",
    "reed forget --keep-daily 7 --keep-weekly 5 --keep-monthly 12 --prune\n"
    "reed forget --keep-within 30d --keep-tag release --dry-run\nreed forget 3f2a91c0",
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
          {"prune", 0, NULL, "Then prune"}, ABANDON_FLAG, DRY_RUN_FLAG, FILTER_FLAGS),
    run};
