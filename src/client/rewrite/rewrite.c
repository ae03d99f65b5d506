#include "client/rewrite/rewrite.h"

#include "base/operation.h"
#include "base/text.h"
#include "client/rewrite/rewriter.h"
#include "client/upkeep/dead_bytes.h"
#include "client/upkeep/forget.h"
#include "client/upkeep/keeping.h"

void rewrite_options_free(rewrite_options *options) {
    history_filter_free(&options->filter);
    strings_free(&options->names);
}

void rewrite_report_free(rewrite_report *report) {
    free(report->done.at);
}

typedef struct {
    const rewrite_options *options;
    rewrite_report *report;
    history snapshots;
    match_finder finder;
    idmap earlier;  /* from a rewrite's key to the snapshot that this member has made by it */
    size_t damaged; /* snapshots that stay as they are */
    size_t gone;    /* those that someone else has forgotten or replaced meanwhile */
} rewriting;

static void rewriting_free(rewriting *run) {
    match_finder_free(&run->finder);
    idmap_free(&run->earlier);
    history_free(&run->snapshots);
}

static STATUS choose_snapshots(session *s, rewriting *run, history_choice *chosen) {
    const rewrite_options *options = run->options;
    history *h = &run->snapshots;
    h->scope = LIVE_WITH_HOLDS;
    if (options->names.n) {
        TRY(select_named_snapshots(s, options->vault_name, &options->filter, &options->names, may_read, h,
                                   chosen));
        return history_open_all(h);
    }
    const char *vault_name = options->vault_name ? options->vault_name : default_vault_name(s);
    TRY(load_filtered_history(s, vault_name, &options->filter, may_read, h));
    run->damaged = h->damaged;
    vec_each (item, &h->items)
        vec_add(chosen, item);
    if (chosen->n == 0 && h->filtered_out.n)
        warning("no snapshot passes the filters");
    return history_open_all(h);
}

static STATUS require_right_to_rewrite(const history_item *item, bool forgets) {
    const record *head = vault_head(item->v);
    const member *self = item->v->s->self;
    bool is_own = item->root.signer == self->slot && may_write(head, self);
    if (!may_govern(head, self) && !(is_own && may_stand_in(head, self, history_item_signer(item)->slot)))
        return failure(ERR_DENIED,
                       "access denied: only the owner of vault %s or an admin may rewrite snapshot %s",
                       head->name, short_id(&item->root.id).s);
    if (item->v->objection)
        return failure(ERR_DAMAGED, "%s", item->v->objection);
    return forgets ? require_not_held(item) : OK;
}

/* Another writer's word would not do, since the original may be forgotten for it. */
static void find_earlier_rewrites(rewriting *run) {
    vec_each (item, &run->snapshots.items) {
        const summary_rewrite *rewrite = &item->summary.rewrite;
        if (item->opened && *rewrite->by && item->root.signer == item->v->s->self->slot)
            idmap_put(&run->earlier, &rewrite->key, item);
    }
}

static STATUS rewrite_one(rewriting *run, rewriter *writer, const searched_snapshot *found) {
    const rewrite_options *options = run->options;
    rewritten_snapshot outcome = {.original = found->item->root.id, .matches = found->matches};
    digest key = rewrite_key(found->item, &options->excludes);
    const history_item *earlier = idmap_get(&run->earlier, &key);
    outcome.is_new = !earlier;
    if (earlier) {
        outcome.snapshot = earlier->root.id;
        if (options->forgets && !options->dry_run) {
            TRY(rewriter_note_bundles(writer, found));
            TRY(forget_snapshot(found->item));
        }
    } else if (!options->dry_run || found->is_damaged) {
        status result = rewriter_write(writer, found, &outcome.snapshot);
        if (result == ERR_NOT_FOUND) {
            run->gone++;
            return OK;
        }
        TRY(result);
        if (digest_is_zero(&outcome.snapshot)) {
            run->damaged++;
            return OK;
        }
    }
    vec_add(&run->report->done, outcome);
    return OK;
}

/* A prune cannot see into a bundle, so it would never free what was left out of those that stay in use. */
static STATUS retire_shared_bundles(vault *v, diskmap *bundles) {
    bool any;
    replacement_report report = {0};
    TRY(diskmap_has_any(bundles, &any));
    if (!any || !may_govern(vault_head(v), v->s->self))
        return OK;
    TRY(retire_dead_bytes_of(v, bundles, &report));
    if (report.met_damage || report.left)
        warning("some of what was left out stays in the bundles of vault %s, because that is damaged. See: "
                "reed repair",
                vault_head(v)->name);
    return OK;
}

/* Moves `next` past the snapshots of one vault. */
static STATUS rewrite_in_vault(rewriting *run, size_t *next) {
    const searched_snapshots *found = &run->finder.found;
    vault *v = found->at[*next].item->v;
    SCOPED(rewriter) writer =
        rewriter_new(v, &run->finder, run->options->forgets ? ORIGINAL_FORGOTTEN : ORIGINAL_STAYS);
    status result = OK;
    progress_begin("rewriting", found->n, false);
    for (; result == OK && *next < found->n && found->at[*next].item->v == v; (*next)++) {
        progress_set(*next, found->n);
        result = rewrite_one(run, &writer, &found->at[*next]);
    }
    progress_end();
    TRY(result);
    return retire_shared_bundles(v, &writer.filter.bundles);
}

status rewrite_snapshots(session *s, const rewrite_options *options, rewrite_report *out) {
    if (options->excludes.n == 0)
        return failure(ERR_USAGE, "say what to take out, with --exclude");
    TRY(session_refuse_guest(s, "rewrite snapshots"));
    TRY(connection_require_live(s->connection));
    TRY(session_require_format(s, FORMAT_2, "rewrite"));
    SCOPED(rewriting) run = {.options = options, .report = out, .finder = {.wanted = &options->excludes}};
    AUTO_FREE history_choice chosen = {0};
    TRY(choose_snapshots(s, &run, &chosen));
    TRY(match_finder_search(&run.finder, &chosen));
    match_finder_warn_of_idle_patterns(&run.finder);
    vec_each (found, &run.finder.found)
        if (found->matches)
            TRY(require_right_to_rewrite(found->item, options->forgets));
    TRY(match_finder_each(&run.finder, &options->on_match));

    find_earlier_rewrites(&run);
    out->searched = chosen.n;
    out->has_begun = true;
    for (size_t next = 0; next < run.finder.found.n;)
        TRY(rewrite_in_vault(&run, &next));
    if (run.damaged)
        return failure(ERR_DAMAGED, "damage has kept %s from being rewritten. See: reed check",
                       counted(run.damaged, "snapshot").s);
    if (run.gone)
        return failure(ERR_STALE,
                       "someone has forgotten or replaced %s meanwhile. To reach what has taken their place, "
                       "run this again",
                       counted(run.gone, "snapshot").s);
    return OK;
}
