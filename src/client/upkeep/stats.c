#include "client/upkeep/stats.h"

#include "base/operation.h"
#include "client/requests.h"

/* A sum over snapshots. */
typedef struct {
    uint64_t snapshots;
    uint64_t logical, data, metadata;
    bool any_sealed; /* then `logical` lacks the snapshots that cannot be read */
} size_sum;

void stats_report_free(stats_report *report) {
    vec_each (stats, &report->vaults)
        stats_reply_free(&stats->usage);
    free(report->vaults.at);
    idmap_free(&report->items_by_id);
    history_free(&report->history);
}

/* `item` is NULL if the history lacks the snapshot. */
static void add_snapshot(size_sum *sum, const snapshot_growth *growth, const history_item *item) {
    sum->snapshots++;
    sum->data += growth->data_bytes;
    sum->metadata += growth->metadata_bytes;
    if (item && item->opened)
        sum->logical += item->summary.bytes;
    else if (item)
        sum->any_sealed = true;
}

static reed_sizes sizes_of(const size_sum *sum) {
    reed_sizes sizes = {.snapshots = sum->snapshots,
                        .stored_bytes = sum->data,
                        .metadata_bytes = sum->metadata,
                        .has_logical_bytes = !sum->any_sealed};
    if (sizes.has_logical_bytes && sum->logical) {
        sizes.logical_bytes = sum->logical;
        sizes.savings = 1 - (double)(sum->data + sum->metadata) / (double)sum->logical;
    }
    return sizes;
}

static STATUS add_vault(stats_report *report, const vault *v, size_sum *all_vaults) {
    vault_stats *stats = vec_push(&report->vaults);
    stats->v = v;
    progress_begin("counting", 0, false);
    status result = ask_stats(v->s->storage, &(stats_request){.vault = v->id}, &stats->usage);
    progress_end();
    TRY(result);

    size_sum this_vault = {0};
    vec_each (growth, &stats->usage.snapshots) {
        const history_item *item = idmap_get(&report->items_by_id, &growth->snapshot);
        add_snapshot(&this_vault, growth, item);
        add_snapshot(all_vaults, growth, item);
    }
    stats->sizes = sizes_of(&this_vault);
    return OK;
}

/* Each vault counts all the data that it refers to, but the repository holds shared data only once. */
static STATUS add_repository(stats_report *report, session *s, const size_sum *all_vaults) {
    totals_reply totals;
    TRY(ask_totals(s->storage, &totals));
    size_sum stored = *all_vaults;
    stored.data = totals.container_bytes;
    stored.metadata = totals.pack_bytes;
    report->has_repository = true;
    report->repository = sizes_of(&stored);
    report->containers = totals.containers;
    report->shared_bytes = all_vaults->data > stored.data ? all_vaults->data - stored.data : 0;
    return OK;
}

status stats_gather(session *s, const char *vault_name, stats_report *out) {
    TRY(history_load(s, vault_name, may_inspect, &out->history));
    TRY(history_open_all(&out->history));
    vec_each (item, &out->history.items)
        idmap_put(&out->items_by_id, &item->root.id, item);

    size_sum all_vaults = {0};
    vec_each (v, &out->history.vaults)
        if (may_inspect(vault_head(v), s->self))
            TRY(add_vault(out, v, &all_vaults));
    if (member_is_staff(s->self) && !vault_name)
        TRY(add_repository(out, s, &all_vaults));
    return OK;
}
