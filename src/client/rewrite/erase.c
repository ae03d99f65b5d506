#include "client/rewrite/erase.h"

#include "base/operation.h"
#include "base/text.h"
#include "client/fallbacks.h"
#include "client/rekey.h"
#include "client/rewrite/rewriter.h"
#include "client/upkeep/dead_bytes.h"
#include "client/upkeep/keeping.h"
#include "client/upkeep/prune.h"

#include <stdio.h>

/* How often a vault is gone over, while backups keep adding snapshots that have a match. */
enum { MOST_ROUNDS = 3 };

void erase_report_free(erase_report *report) {
    free(report->vaults.at);
}

/* One look at a vault. */
typedef struct {
    history snapshots;
    match_finder finder;
    size_t new_count; /* of the snapshots that no earlier look has met */
} vault_search;

static void vault_search_free(vault_search *found) {
    match_finder_free(&found->finder);
    history_free(&found->snapshots);
}

typedef struct {
    const erase_options *options;
    erase_report *report;
    vault_search first; /* of all the vaults */
    idmap clean;        /* the ids of the snapshots that have been dealt with */
    idmap damaged;      /* the ids of those among them that damage has kept as they are */
} erasure;

static void erasure_free(erasure *run) {
    vault_search_free(&run->first);
    idmap_free(&run->clean);
    idmap_free(&run->damaged);
}

static STATUS search_new_snapshots(erasure *run, vault_search *out) {
    AUTO_FREE history_choice unseen = {0};
    TRY(history_open_all(&out->snapshots));
    vec_each (item, &out->snapshots.items) {
        if (!idmap_get(&run->clean, &item->root.id))
            vec_add(&unseen, item);
        idmap_put(&run->clean, &item->root.id, run);
    }
    out->new_count = unseen.n;
    out->finder.wanted = &run->options->wanted;
    return match_finder_search(&out->finder, &unseen);
}

/* Planning. */

static bool can_erase_in(const vault *v) {
    return may_govern(vault_head(v), v->s->self) && !v->deletion.is_deleted;
}

static STATUS require_erasable_vault(const vault *v) {
    const char *name = vault_head(v)->name;
    if (!may_govern(vault_head(v), v->s->self))
        return failure(ERR_DENIED, "access denied: only its owner or an admin may erase in vault %s", name);
    if (v->deletion.is_deleted)
        return failure(ERR_FAILED,
                       "vault %s is deleted, but kept. To erase in it, first run: reed undelete --vault %s",
                       name, name);
    return v->objection ? failure(ERR_DAMAGED, "%s", v->objection) : OK;
}

static STATUS require_erasable_snapshots(const match_finder *finder) {
    vec_each (found, &finder->found) {
        if (found->matches == 0)
            continue;
        TRY(require_erasable_vault(found->item->v));
        TRY(require_not_held(found->item));
    }
    return OK;
}

/* Returns whether any of the member's own is among them. */
static bool warn_of_vaults_left_out(const session *s, const vaults *all) {
    bool any_is_deleted = false;
    if (!member_is_admin(s->self))
        warning("this erases only in the vaults that %s owns. An admin can erase in all", s->self->name);
    vec_each (v, all) {
        if (!v->deletion.is_deleted || !may_govern(vault_head(v), s->self))
            continue;
        warning("vault %s is deleted, and is left as it is. None of its snapshots has a match, but it may "
                "still hold what earlier ones had. To erase there too, undelete it first",
                vault_head(v)->name);
        any_is_deleted = true;
    }
    return any_is_deleted;
}

/* A snapshot's paths decide its group in retention, and so stay as they are. */
static void warn_of_recorded_paths(const match_finder *finder) {
    SCOPED(strings) named = {0};
    vec_each (found, &finder->found) {
        vec_each (path, &found->item->summary.paths) {
            if (!patterns_match(finder->wanted, *path, NULL) || strings_has(&named, *path))
                continue;
            strings_add(&named, *path);
            warning("the name %s stays in the list of snapshots, since a backup was made of that path",
                    *path);
        }
    }
}

static STATUS make_plan(session *s, erasure *run) {
    const erase_options *options = run->options;
    history *h = &run->first.snapshots;
    AUTO_FREE char *name = NULL;
    if (!options->all_vaults)
        name = xstrdup(options->vault_name ? options->vault_name : default_vault_name(s));
    h->scope = ALL_SNAPSHOTS;
    TRY(history_load(s, name, may_read, h));
    if (name)
        TRY(require_erasable_vault(&h->vaults.at[0]));
    TRY(search_new_snapshots(run, &run->first));

    match_finder *finder = &run->first.finder;
    erase_plan *plan = &run->report->plan;
    plan->paths = finder->path_count;
    vec_each (found, &finder->found)
        plan->snapshots += found->matches > 0;
    vec_each (v, &h->vaults)
        plan->vaults += can_erase_in(v);
    TRY(match_finder_each(finder, &options->on_match));
    match_finder_warn_of_idle_patterns(finder);
    warn_of_recorded_paths(finder);
    run->report->leaves_something = finder->missed_paths > 0;
    TRY(require_erasable_snapshots(finder));
    if (plan->vaults == 0)
        return failure(ERR_DENIED, "access denied: %s owns no vault to erase in", s->self->name);
    if (options->all_vaults)
        run->report->leaves_something |= warn_of_vaults_left_out(s, &h->vaults);
    return OK;
}

/* Erasing. */

static STATUS rewrite_one(erasure *run, rewriter *writer, const searched_snapshot *found, erased_vault *out) {
    digest id;
    status result = rewriter_write(writer, found, &id);
    /* It was forgotten or replaced meanwhile. The next search meets whatever is there then. */
    if (result == ERR_NOT_FOUND) {
        idmap_remove(&run->clean, &found->item->root.id);
        return OK;
    }
    TRY(result);
    if (digest_is_zero(&id)) {
        idmap_put(&run->damaged, &found->item->root.id, run);
        return OK;
    }
    idmap_put(&run->clean, &id, run);
    out->snapshots++;
    notice(NOTICE_DETAIL, "snapshot %s is now %s", short_id(&found->item->root.id).s, short_id(&id).s);
    return OK;
}

static STATUS rewrite_all(erasure *run, vault *v, match_finder *finder, erased_vault *out) {
    SCOPED(rewriter) writer = rewriter_new(v, finder, ORIGINAL_ERASED);
    status result = OK;
    progress_begin("rewriting", finder->found.n, false);
    for (size_t i = 0; result == OK && i < finder->found.n; i++) {
        progress_set(i, finder->found.n);
        if (finder->found.at[i].item->v == v)
            result = rewrite_one(run, &writer, &finder->found.at[i], out);
    }
    progress_end();
    return result;
}

/* Damage in one step must not keep the others from removing what they can. */
static STATUS go_on_after_damage(status result, erased_vault *out) {
    if (result != ERR_DAMAGED)
        return result;
    warning("in vault %s, %s", out->name, status_message());
    out->is_damaged = true;
    return OK;
}

static STATUS retire_bundles(vault *v, erased_vault *out) {
    replacement_report report = {0};
    status result = retire_all_dead_bytes(v, &report);
    out->bundles += report.retired;
    TRY(result);
    if (report.met_damage)
        return failure(ERR_DAMAGED, "no bundle can be given up while a snapshot cannot be read in full");
    if (report.left)
        return failure(ERR_DAMAGED,
                       "%s cannot be given up, since some of what is in use there cannot be read",
                       counted(report.left, "bundle").s);
    return OK;
}

/* An admin's rekey confirms what an owner has replaced earlier, whose bytes only a further prune removes. */
static STATUS settle_fallbacks(vault *v, bool *reverted, fallback_summary *kept) {
    prune_reply pruned;
    TRY(fallbacks_settle(v, FALLBACKS_OF_PACKAGES | FALLBACKS_OF_RETIREMENTS, reverted));
    TRY(fallbacks_get(v, kept));
    if (kept->has_remains)
        TRY(prune_run(v->s, DEFAULT_ABANDON_SECONDS, &pruned));
    return fallbacks_announce(v, kept);
}

static STATUS rekey(vault *v, erased_vault *out) {
    SCOPED(rekey_report) report = {0};
    TRY(vault_refresh(v));
    TRY(vault_rekey(v, &(vault_change){0}, &report));
    out->epoch = report.epoch;
    TRY(settle_fallbacks(v, &report.reverted, &out->kept));
    if (report.reverted)
        return failure(ERR_DAMAGED, "the rekey had to go back to old data, which may hold the file");
    return rekey_check_nothing_dropped(report.unopenable);
}

static STATUS purge_and_rekey(vault *v, erased_vault *out) {
    bool is_purged = false;
    TRY(go_on_after_damage(purge_vault(v, &is_purged), out));
    TRY(go_on_after_damage(rekey(v, out), out));
    out->is_complete = is_purged && !out->is_damaged && !fallbacks_are_stored(&out->kept);
    return OK;
}

/* A snapshot that was forgotten and pruned before its turn has only looked damaged. */
static void note_damaged_snapshots(const erasure *run, const history *now, erased_vault *out) {
    vec_each (item, &now->items)
        out->is_damaged |= idmap_get(&run->damaged, &item->root.id) != NULL;
    out->is_complete &= !out->is_damaged;
}

/* A backup without a match may have taken a neighbour from its cache, in a bundle that no snapshot used at
 * the census. That bundle has then outlived the purge. One more look is enough, since no later backup finds
 * another like it. */
static STATUS retire_bundles_of_new_snapshots(vault *v, erased_vault *out) {
    uint64_t retired_before = out->bundles;
    TRY(go_on_after_damage(retire_bundles(v, out), out));
    out->is_complete &= !out->is_damaged;
    return out->bundles > retired_before ? purge_and_rekey(v, out) : OK;
}

static STATUS erase_in_vault(erasure *run, vault *v, erased_vault *out) {
    TRY(require_erasable_vault(v));
    TRY(rewrite_all(run, v, &run->first.finder, out));
    for (int round = 1;; round++) {
        TRY(go_on_after_damage(retire_bundles(v, out), out));
        TRY(purge_and_rekey(v, out));
        SCOPED(vault_search) later = {.snapshots = {.scope = ALL_SNAPSHOTS}};
        TRY(history_add(&later.snapshots, v));
        TRY(search_new_snapshots(run, &later));
        note_damaged_snapshots(run, &later.snapshots, out);
        if (later.finder.found.n == 0)
            return later.new_count && !out->is_damaged ? retire_bundles_of_new_snapshots(v, out) : OK;
        out->is_complete = false;
        if (round == MOST_ROUNDS)
            return failure(
                ERR_STALE,
                "backups keep adding what was to be erased. Remove it from their source, or exclude it");
        warning("a new snapshot of vault %s has a match too, so its source still has the file", out->name);
        TRY(require_erasable_snapshots(&later.finder));
        TRY(rewrite_all(run, v, &later.finder, out));
    }
}

static STATUS erase_in_each_vault(erasure *run) {
    bool is_damaged = run->first.snapshots.damaged > 0;
    vec_each (v, &run->first.snapshots.vaults) {
        if (!can_erase_in(v))
            continue;
        erased_vault *done = vec_push(&run->report->vaults);
        snprintf(done->name, sizeof done->name, "%s", vault_head(v)->name);
        status result = erase_in_vault(run, v, done);
        if (result != OK) {
            done->is_complete = false;
            return failure(
                result, "the erase in vault %s is not finished: %s. Run the same command again to finish it",
                done->name, status_message());
        }
        is_damaged |= done->is_damaged;
    }
    if (is_damaged)
        return failure(
            ERR_DAMAGED,
            "the erase is not finished, because of the damage above. Run reed repair, or forget the "
            "damaged snapshots, and then run the same command again");
    return OK;
}

status erase_files(session *s, const erase_options *options, erase_report *out) {
    if (options->wanted.n == 0)
        return failure(ERR_USAGE, "say what to erase");
    TRY(session_refuse_guest(s, "erase"));
    TRY(connection_require_live(s->connection));
    TRY(session_refresh(s));
    TRY(session_require_format(s, FORMAT_2, "erase"));
    SCOPED(erasure) run = {.options = options, .report = out};
    TRY(make_plan(s, &run));
    if (options->confirm && !options->dry_run)
        TRY(options->confirm(options->context, &out->plan));
    out->has_begun = true;
    if (!options->dry_run)
        return erase_in_each_vault(&run);
    vec_each (found, &run.first.finder.found)
        if (found->is_damaged)
            return failure(ERR_DAMAGED,
                           "damage has kept some snapshots from being searched. See: reed check");
    return history_require_undamaged(&run.first.snapshots);
}
