/* The calls of reed/upkeep.h that report sizes, and whether backups still arrive. */
#include "api/guests.h"
#include "api/result.h"
#include "api/snapshot.h"
#include "api/suspensions.h"
#include "api/vaults.h"
#include "base/clock.h"
#include "client/upkeep/freshness.h"
#include "client/upkeep/stats.h"

static const reed_sizes *result_sizes(void *result, const reed_sizes *sizes) {
    reed_sizes *copy = result_add(result, 1, sizeof *copy);
    *copy = *sizes;
    return copy;
}

static const reed_growth *result_growth(void *result, const stats_report *report,
                                        const snapshot_growth *growth) {
    reed_growth *copy = result_add(result, 1, sizeof *copy);
    *copy = (reed_growth){.snapshot = public_id(&growth->snapshot),
                          .stored_bytes = growth->data_bytes,
                          .metadata_bytes = growth->metadata_bytes};
    const history_item *item = idmap_get(&report->items_by_id, &growth->snapshot);
    if (item) {
        copy->has_time = true;
        copy->time = public_time(item->root.time);
    }
    return copy;
}

static const reed_vault_stats *result_vault_stats(void *result, const stats_report *report,
                                                  const vault_stats *stats) {
    const reed_growth **list = result_add(result, stats->usage.snapshots.n, sizeof(void *));
    reed_vault_stats *copy = result_add(result, 1, sizeof *copy);
    *copy = (reed_vault_stats){.name = result_text(result, vault_head(stats->v)->name),
                               .sizes = result_sizes(result, &stats->sizes),
                               .uploaded_bytes = stats->usage.used,
                               .quota_bytes = stats->usage.quota,
                               .growth = list};
    vec_each (growth, &stats->usage.snapshots)
        list[copy->growth_count++] = result_growth(result, report, growth);
    return copy;
}

static const reed_repository_stats *result_repository_stats(void *result, const stats_report *report) {
    reed_repository_stats *copy = result_add(result, 1, sizeof *copy);
    *copy = (reed_repository_stats){.sizes = result_sizes(result, &report->repository),
                                    .containers = report->containers,
                                    .shared_bytes = report->shared_bytes};
    return copy;
}

reed_status reed_get_stats(reed_operation *op, reed_session *opened, const reed_stats_options *options,
                           reed_stats_result **out) {
    REQUIRE_OUTPUT(out);
    API_SESSION_CALL(op, opened);
    reed_stats_options chosen;
    TRY(READ_OPTIONS(options, &chosen));
    SCOPED(stats_report) report = {0};
    TRY(stats_gather(session_of(opened), chosen.vault, &report));

    reed_stats_result *result = result_new(sizeof *result);
    const reed_vault_stats **list = result_add(result, report.vaults.n, sizeof(void *));
    result->vaults = list;
    vec_each (stats, &report.vaults)
        list[result->vault_count++] = result_vault_stats(result, &report, stats);
    if (report.has_repository)
        result->repository = result_repository_stats(result, &report);
    *out = result;
    return history_require_undamaged(&report.history);
}

static const reed_freshness *result_freshness(void *result, const freshness *found) {
    reed_freshness *copy = result_add(result, 1, sizeof *copy);
    *copy = (reed_freshness){.age_seconds = found->age_seconds, .stale = found->stale};
    if (found->last_commit) {
        copy->has_commit = true;
        copy->snapshot = public_id(&found->last_commit->root.id);
        copy->last_commit = public_time(history_item_received(found->last_commit));
    }
    return copy;
}

static const reed_vault_status *result_vault_status(void *result, const vault_freshness *state) {
    const reed_writer_status **list = result_add(result, state->writers.n, sizeof(void *));
    reed_vault_status *copy = result_add(result, 1, sizeof *copy);
    *copy = (reed_vault_status){.name = result_text(result, vault_head(state->v)->name),
                                .freshness = result_freshness(result, &state->freshness),
                                .at_rest = state->at_rest,
                                .rekey_unfinished = state->rekey_unfinished,
                                .fallbacks = result_fallbacks(result, &state->kept),
                                .writers = list};
    vec_each (row, &state->writers) {
        reed_writer_status *writer = result_add(result, 1, sizeof *writer);
        writer->name = result_text(result, row->writer->name);
        writer->freshness = result_freshness(result, &row->freshness);
        list[copy->writer_count++] = writer;
    }
    return copy;
}

static void add_suspensions(reed_status_result *result, const suspensions *all, const team_roster *roster) {
    const reed_suspension **list = result_add(result, all->n, sizeof(void *));
    result->suspensions = list;
    vec_each (each, all)
        if (suspension_holds(each, roster))
            list[result->suspension_count++] = result_suspension(result, each, roster);
}

static void add_mirrors(reed_status_result *result, const list_mirrors_reply *listed) {
    const reed_mirror_status **list = result_add(result, listed->mirrors.n, sizeof(void *));
    result->mirrors = list;
    vec_each (mirror, &listed->mirrors) {
        reed_mirror_status *copy = result_add(result, 1, sizeof *copy);
        *copy = (reed_mirror_status){.address = result_text(result, mirror->address),
                                     .time = {.seconds = mirror->time},
                                     .age_seconds = (uint64_t)GREATER(clock_unix() - mirror->time, 0),
                                     .complete = mirror->is_complete};
        list[result->mirror_count++] = copy;
    }
}

reed_status reed_get_status(reed_operation *op, reed_session *opened, const reed_status_options *options,
                            reed_status_result **out) {
    REQUIRE_OUTPUT(out);
    API_SESSION_CALL(op, opened);
    reed_status_options chosen;
    TRY(READ_OPTIONS(options, &chosen));
    uint64_t max_age = chosen.has_max_age ? chosen.max_age : DEFAULT_MAX_AGE_SECONDS;
    SCOPED(freshness_report) report = {0};
    TRY(session_refresh(session_of(opened)));
    TRY(freshness_gather(session_of(opened), chosen.vault, max_age, &report));
    status outcome = freshness_outcome(&report);

    reed_status_result *result = result_new(sizeof *result);
    const reed_vault_status **list = result_add(result, report.vaults.n, sizeof(void *));
    *result = (reed_status_result){.ok = outcome == OK,
                                   .stale_writers = report.stale_writers,
                                   .unfinished_rekeys = report.unfinished_rekeys,
                                   .vaults = list};
    result->expired_guests = result_guests(result, report.expired_guests.at, report.expired_guests.n);
    vec_each (state, &report.vaults)
        list[result->vault_count++] = result_vault_status(result, state);
    add_suspensions(result, &report.suspensions, session_of(opened)->roster);
    add_mirrors(result, &report.mirrors);
    if (*report.mirrors.store_trouble)
        result->store_trouble = result_text(result, report.mirrors.store_trouble);
    *out = result;
    return outcome;
}
