#include "client/upkeep/compact.h"

#include "base/operation.h"
#include "client/upkeep/bundle_usage.h"

/* The share of a bundle that must be dead. A write-only host cannot learn the new places, and stores what it
 * still has once more. Its bundles are therefore left until that takes no more room than they do. */
enum { LEAST_DEAD_PERCENT = 10, LEAST_DEAD_PERCENT_OF_HOST = 50 };

static bool is_wasteful(const bundle_usage *usage) {
    uint64_t least_dead_percent = usage->by_write_only_host ? LEAST_DEAD_PERCENT_OF_HOST : LEAST_DEAD_PERCENT;
    return usage->live_bytes * 100 <= usage->size * (100 - least_dead_percent);
}

/* The context is NULL, or else a replacement_report that gets them in place of `chosen`. */
static status choose_wasteful_bundles(void *context, chunk_census *census, diskmap *chosen) {
    SCOPED(usage_count) count = {0};
    SCOPED(buf) id = {0};
    replacement_report *only_counted = context;
    TRY(usage_count_take(census, &count));
    while (!census->is_incomplete) {
        bool found, is_absent;
        bundle_usage usage;
        TRY(usage_count_next(&count, &id, &usage, &found));
        if (!found)
            break;
        TRY(diskmap_get(&census->absent, buf_span(&id), NULL, &is_absent));
        if (is_absent || !is_wasteful(&usage))
            continue;
        if (only_counted) {
            only_counted->retired++;
            only_counted->retired_bytes += usage.size;
            only_counted->stored_bytes += usage.live_bytes;
        } else {
            TRY(diskmap_put(chosen, buf_span(&id), span_text("")));
        }
    }
    return OK;
}

static STATUS count_wasteful_bundles(vault *v, replacement_report *out) {
    SCOPED(chunk_census) census = {0};
    TRY(chunk_census_open(v, &census));
    TRY(choose_wasteful_bundles(out, &census, NULL));
    out->met_damage = census.is_incomplete;
    return OK;
}

static STATUS compact_vault(vault *v, bool dry_run, compaction_report *out) {
    replacement_report *packages = &out->packages;
    uint64_t left_before = packages->left;
    packages->met_damage = false;
    progress_begin("compacting", 0, true);
    const package_chooser chooser = {.choose = choose_wasteful_bundles};
    status result = dry_run ? count_wasteful_bundles(v, packages) : replace_packages(v, &chooser, packages);
    progress_end();
    const char *name = vault_head(v)->name;
    /* Trouble with one vault must not keep the others from being compacted, or all from being pruned. */
    if (result == ERR_DAMAGED || result == ERR_DENIED || result == ERR_NOT_FOUND || result == ERR_STALE) {
        warning("vault %s is not compacted: %s", name, status_message());
        out->vaults_left++;
        out->met_damage |= result == ERR_DAMAGED;
        return OK;
    }
    TRY(result);
    if (packages->met_damage || packages->left > left_before) {
        warning("vault %s is not %scompacted, because some of it cannot be read. See: reed repair", name,
                packages->met_damage ? "" : "wholly ");
        out->vaults_left++;
        out->met_damage = true;
    }
    return OK;
}

static STATUS compact_each_vault(session *s, bool dry_run, compaction_report *out) {
    TRY(session_require_format(s, FORMAT_2, "prune --compact"));
    SCOPED(vaults) all = {0};
    TRY(vaults_open(s, LIVE_VAULTS, &all, &out->vaults_left));
    out->met_damage = out->vaults_left > 0;
    vec_each (v, &all) {
        if (may_replace_packages(v))
            TRY(compact_vault(v, dry_run, out));
        else if (may_maintain(vault_head(v), s->self))
            notice(NOTICE_INFO,
                   "vault %s is not compacted: that takes its owner, or an admin who may write to it",
                   vault_head(v)->name);
    }
    return OK;
}

status compact_vaults(session *s, compaction_report *out) {
    return compact_each_vault(s, false, out);
}

status compact_vaults_dry_run(session *s, compaction_report *out) {
    return compact_each_vault(s, true, out);
}
