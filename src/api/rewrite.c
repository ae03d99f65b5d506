#include "client/rewrite/rewrite.h"
#include "api/patterns.h"
#include "api/result.h"
#include "api/snapshot.h"
#include "api/vaults.h"
#include "client/cache_directory.h"
#include "client/rewrite/erase.h"

/* The caller's functions. */
typedef struct {
    reed_removal_callback *on_match;
    reed_status (*confirm)(void *context, const reed_erase_plan *plan);
    void *context;
} callbacks;

static status pass_on_match(void *context, const char *vault_name, const char *path,
                            const match_totals *totals) {
    const callbacks *caller = context;
    reed_removal match = {.vault = vault_name,
                          .path = path,
                          .type = (reed_entry_type)totals->type,
                          .size = totals->size,
                          .has_other_names = totals->is_linked,
                          .snapshots = totals->snapshots};
    return caller->on_match(caller->context, &match);
}

static match_visitor visitor_for(callbacks *caller) {
    return (match_visitor){.visit = caller->on_match ? pass_on_match : NULL, .context = caller};
}

static reed_rewrite_result *rewrite_result_new(const rewrite_report *report) {
    reed_rewrite_result *result = result_new(sizeof *result);
    const reed_rewritten_snapshot **list =
        result_add(result, report->done.n, sizeof(const reed_rewritten_snapshot *));
    *result = (reed_rewrite_result){.snapshots = list, .searched = report->searched};
    vec_each (done, &report->done) {
        reed_rewritten_snapshot *item = result_add(result, 1, sizeof *item);
        *item = (reed_rewritten_snapshot){.old_snapshot = public_id(&done->original),
                                          .snapshot = public_id(&done->snapshot),
                                          .matches = done->matches,
                                          .is_new = done->is_new};
        list[result->count++] = item;
    }
    return result;
}

reed_status reed_rewrite(reed_operation *op, reed_session *opened, const reed_rewrite_options *options,
                         reed_rewrite_result **out) {
    REQUIRE_OUTPUT(out);
    API_SESSION_CALL(op, opened);
    reed_rewrite_options given;
    TRY(READ_OPTIONS(options, &given));
    callbacks caller = {.on_match = given.on_match, .context = given.context};
    SCOPED(rewrite_options) chosen = {.excludes = patterns_of(given.excludes),
                                      .on_match = visitor_for(&caller),
                                      .forgets = given.forget,
                                      .dry_run = given.dry_run};
    TRY(read_strings(given.snapshots, "snapshots", &chosen.names));
    TRY(read_history_filter(given.filter, &chosen.filter, &chosen.vault_name));
    if (chosen.filter.only_deleted)
        return failure(ERR_USAGE, "only an erase reaches the snapshots that are deleted");
    SCOPED(rewrite_report) report = {0};
    status result = rewrite_snapshots(session_of(opened), &chosen, &report);
    if (report.has_begun)
        *out = rewrite_result_new(&report);
    return result;
}

static reed_erase_plan public_plan(const erase_plan *plan) {
    return (reed_erase_plan){.vaults = plan->vaults, .snapshots = plan->snapshots, .paths = plan->paths};
}

static status ask_caller(void *context, const erase_plan *plan) {
    const callbacks *caller = context;
    reed_erase_plan shown = public_plan(plan);
    return caller->confirm(caller->context, &shown);
}

static reed_erase_result *erase_result_new(const session *s, const erase_report *report, bool has_worked) {
    reed_erase_result *result = result_new(sizeof *result);
    const reed_erased_vault **list = result_add(result, report->vaults.n, sizeof(const reed_erased_vault *));
    reed_erase_plan *plan = result_add(result, 1, sizeof *plan);
    AUTO_FREE char *caches = cache_of_repository(s);
    *plan = public_plan(&report->plan);
    *result = (reed_erase_result){.plan = plan,
                                  .vaults = list,
                                  .complete = has_worked && !report->leaves_something,
                                  .cache_directory = result_text(result, caches)};
    vec_each (done, &report->vaults) {
        reed_erased_vault *item = result_add(result, 1, sizeof *item);
        *item = (reed_erased_vault){.name = result_text(result, done->name),
                                    .snapshots = done->snapshots,
                                    .bundles = done->bundles,
                                    .epoch = done->epoch,
                                    .fallbacks = result_fallbacks(result, &done->kept),
                                    .complete = done->is_complete};
        list[result->count++] = item;
        result->complete &= done->is_complete;
    }
    return result;
}

reed_status reed_erase(reed_operation *op, reed_session *opened, const reed_erase_options *options,
                       reed_erase_result **out) {
    REQUIRE_OUTPUT(out);
    API_SESSION_CALL(op, opened);
    reed_erase_options given;
    TRY(READ_OPTIONS(options, &given));
    if (given.vault && given.all_vaults)
        return failure(ERR_USAGE, "either name a vault, or give --all-vaults");
    callbacks caller = {.on_match = given.on_match, .confirm = given.confirm, .context = given.context};
    erase_options chosen = {.vault_name = given.vault,
                            .all_vaults = given.all_vaults,
                            .wanted = patterns_of(given.patterns),
                            .on_match = visitor_for(&caller),
                            .confirm = given.confirm ? ask_caller : NULL,
                            .context = &caller,
                            .dry_run = given.dry_run};
    SCOPED(erase_report) report = {0};
    status result = erase_files(session_of(opened), &chosen, &report);
    if (report.has_begun)
        *out = erase_result_new(session_of(opened), &report, result == OK && !given.dry_run);
    return result;
}
