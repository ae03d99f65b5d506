/* Which sites are behind. Whoever makes a write that a site misses puts a note on the decider, so that every
 * machine knows. Only a repair removes the notes. */
#include "base/clock.h"
#include "base/threads.h"
#include "format/layout.h"
#include "store/dispersal/internal.h"

/* How long a server goes on what it has last read of the notes. */
#define NOTES_MAX_AGE 30.0

status put_note(dispersal *d, size_t decider, size_t share) {
    SCOPED(call_group) group = {0};
    blob_name name = layout_missed_note((uint32_t)share);
    site_call *call = put_call_new(d, decider, &(store_upload){.name = name.s});
    copy_encode(name.s, NULL, 0, &call->bytes);
    return group_run(&group, decider, call);
}

status remove_note(dispersal *d, size_t decider, size_t share) {
    SCOPED(call_group) group = {0};
    return group_run(&group, decider, remove_call_new(d, decider, layout_missed_note((uint32_t)share).s));
}

static void add_behind(dispersal *d, size_t share) {
    LOCK(&d->lock);
    d->behind |= site_bit(share);
}

/* The note is put every time, since a repair may just have removed it. */
status note_missed_sites(dispersal *d, const site_view *view, site_set took_it) {
    site_set served = 0;
    for (size_t i = 0; i < view->count; i++)
        if (site_set_has(took_it, i))
            served |= site_bit(view->labels[i].share);
    for (size_t share = 0; share < view->count; share++) {
        if (site_set_has(served, share))
            continue;
        add_behind(d, share);
        TRY(put_note(d, view->decider, share));
    }
    return OK;
}

typedef struct {
    site_call call;
    site_set shares;
} notes_call;

static status take_note(void *context, const store_item *item) {
    notes_call *reading = context;
    parsed_name name = layout_parse(item->name);
    if (name.kind == BLOB_MISSED_NOTE && name.number <= REPAIR_NOTE)
        reading->shares |= site_bit(name.number);
    return OK;
}

static status list_notes(site_call *call, store *s) {
    return store_list(s, call->name, take_note, call);
}

status read_missed_shares(dispersal *d, const site_view *view, site_set *shares) {
    SCOPED(call_group) group = {0};
    blob_name prefix = layout_prefix(BLOB_MISSED_NOTE, NULL);
    notes_call *reading = call_new(sizeof *reading, d->sites[view->decider].link, list_notes, prefix.s);
    TRY(group_run(&group, view->decider, &reading->call));
    *shares = reading->shares;
    LOCK(&d->lock);
    d->behind = *shares;
    d->behind_read_at = clock_seconds();
    return OK;
}

static STATUS require_all_in_use(dispersal *d, const site_view *view) {
    if (site_set_size(view->current) == view->count && view->decider != NO_SITE)
        return OK;
    SCOPED(buf) causes = {0};
    sites_describe(d, view, &causes);
    return failure(ERR_FAILED, "%s",
                   causes.n ? buf_string(&causes) : "the deciding store has not taken over");
}

static STATUS require_none_behind(const dispersal *d, const site_view *view, site_set behind) {
    for (size_t i = 0; i < view->count; i++)
        if (site_set_has(behind, view->labels[i].share) || site_set_has(view->filling, i))
            return failure(ERR_FAILED, "the store %s has missed writes", d->sites[i].url);
    return behind ? failure(ERR_FAILED, "the stores have yet to be compared") : OK;
}

status store_require_whole(store *s) {
    if (!store_is_dispersed(s))
        return OK;
    dispersal *d = (dispersal *)s;
    site_view view;
    site_set behind;
    TRY(sites_view(d, VIEW_AFRESH, &view));
    TRY(require_all_in_use(d, &view));
    TRY(read_missed_shares(d, &view, &behind));
    return require_none_behind(d, &view, behind);
}

static bool knows_notes(dispersal *d, site_set *behind) {
    LOCK(&d->lock);
    *behind = d->behind;
    return d->behind_read_at > 0 && clock_seconds() - d->behind_read_at < NOTES_MAX_AGE;
}

status store_require_whole_lately(store *s) {
    if (!store_is_dispersed(s))
        return OK;
    dispersal *d = (dispersal *)s;
    site_view view;
    site_set behind;
    TRY(sites_view(d, VIEW_OF_ALL, &view));
    TRY(require_all_in_use(d, &view));
    /* Another process may have repaired it, and that must show at once. */
    if (!knows_notes(d, &behind) || behind || view.filling)
        return store_require_whole(s);
    return OK;
}

status store_find_filling_site(store *s, const char **url) {
    *url = NULL;
    if (!store_is_dispersed(s))
        return OK;
    dispersal *d = (dispersal *)s;
    site_view view;
    TRY(sites_view(d, VIEW_AFRESH, &view));
    for (size_t i = 0; i < view.count && !*url; i++)
        if (site_set_has(view.filling & view.current, i))
            *url = d->sites[i].url;
    return OK;
}

static status look_for_blob(site_call *call, store *s) {
    return store_require_byte(s, call->name, 0);
}

status store_is_settled(store *s, const char *name, bool *is_settled) {
    *is_settled = true;
    if (!store_is_dispersed(s))
        return OK;
    dispersal *d = (dispersal *)s;
    site_view view;
    SCOPED(call_group) group = {0};
    TRY(sites_view(d, VIEW_TO_READ, &view));
    for (size_t i = 0; i < view.count; i++)
        if (site_set_has(view.current, i))
            group_start(&group, i, call_new(sizeof(site_call), d->sites[i].link, look_for_blob, name));
    TRY(await_group(d, &group, 1, site_patience()));
    size_t holders = site_set_size(ended_with(&group, OK));
    *is_settled = holders > view.count / 2 && !ended_with(&group, ERR_NOT_FOUND);
    return OK;
}
