/* Putting and removing a blob on all the sites that are in use. */
#include "base/clock.h"
#include "format/layout.h"
#include "store/dispersal/internal.h"

#include <math.h>

/* No blob that is put only if absent is larger. */
#define MAX_CONDITIONAL_BYTES (32 * MIB)
enum { MAX_ATTEMPTS = 3 };

static bool can_write(const site_view *view) {
    return view->decider != NO_SITE && site_set_size(view->current) >= write_quorum(view->all.code);
}

static STATUS refuse_write(dispersal *d, const site_view *view) {
    SCOPED(buf) causes = {0};
    sites_describe(d, view, &causes);
    if (view->decider != NO_SITE)
        return failure(ERR_FAILED,
                       "a write needs %zu of the %zu stores, but %s. Bring them back, or refill empty ones "
                       "with: reed repair",
                       write_quorum(view->all.code), view->count, buf_string(&causes));
    return failure(ERR_FAILED,
                   "a write needs the deciding store, but %s. If it is lost, name another with: reed recover",
                   causes.n ? buf_string(&causes) : "that has not finished taking over");
}

status view_to_write(dispersal *d, site_view *view) {
    TRY(sites_view(d, VIEW_TO_WRITE, view));
    if (!can_write(view))
        TRY(sites_view(d, VIEW_AFRESH, view));
    return can_write(view) ? OK : refuse_write(d, view);
}

static void start_share_puts(dispersal *d, const site_view *view, site_set sites, const store_upload *upload,
                             call_group *group) {
    buf unwanted[MAX_SITES] = {0};
    buf *shares[MAX_SITES];
    site_call *calls[MAX_SITES] = {0};
    for (size_t share = 0; share < MAX_SITES; share++)
        shares[share] = &unwanted[share];
    for (size_t i = 0; i < view->count; i++) {
        if (site_set_has(sites, i)) {
            calls[i] = put_call_new(d, i, upload);
            put_call_expect(calls[i], &view->labels[i]);
            shares[view->labels[i].share] = &calls[i]->bytes;
        }
    }
    shares_encode(view->all.code, upload->name, upload->parts, upload->part_count, shares);
    for (size_t i = 0; i < MAX_SITES; i++) {
        if (calls[i])
            group_start(group, i, calls[i]);
        buf_free(&unwanted[i]);
    }
}

static void start_puts(dispersal *d, const site_view *view, site_set sites, const store_upload *upload,
                       call_group *group) {
    if (is_cut_into_shares(upload->name)) {
        start_share_puts(d, view, sites, upload, group);
        return;
    }
    for (size_t i = 0; i < view->count; i++) {
        if (!site_set_has(sites, i))
            continue;
        store_upload own = *upload;
        own.if_absent &= view->labels[i].honours_put_if_absent;
        site_call *call = put_call_new(d, i, &own);
        put_call_expect(call, &view->labels[i]);
        copy_encode(upload->name, upload->parts, upload->part_count, &call->bytes);
        group_start(group, i, call);
    }
}

/* A full site fails the write. If it fell behind instead, no prune could make room on it. */
static STATUS sort_out_failures(dispersal *d, const call_group *group) {
    site_set full = ended_with(group, ERR_FULL);
    site_set failed = group->started & ~group->pending & ~ended_with(group, OK) & ~full;
    for (size_t i = 0; i < d->count; i++)
        if (site_set_has(failed, i) && status_restore(&group->calls[i]->outcome) != ERR_EXISTS)
            site_note_failure(d, i);
    for (size_t i = 0; i < d->count; i++)
        if (site_set_has(full, i))
            return status_restore(&group->calls[i]->outcome);
    return OK;
}

/* Adds the sites that succeed to `done`. */
static STATUS finish_writes(dispersal *d, const site_view *view, call_group *group, site_set *done) {
    size_t quorum = write_quorum(view->all.code);
    size_t lacking = quorum - LESSER(site_set_size(*done), quorum);
    TRY(await_group(d, group, lacking, transfer_patience(d)));
    *done |= ended_with(group, OK);
    return sort_out_failures(d, group);
}

static STATUS put_on(dispersal *d, const site_view *view, site_set sites, const store_upload *upload,
                     site_set *done) {
    SCOPED(call_group) group = {0};
    start_puts(d, view, sites, upload, &group);
    return finish_writes(d, view, &group, done);
}

/* The write counts only once the sites that missed it are noted. */
static STATUS conclude(dispersal *d, const site_view *view, site_set done) {
    if (site_set_has(done, view->decider) && site_set_size(done) >= write_quorum(view->all.code))
        return note_missed_sites(d, view, done);
    site_view now;
    TRY(sites_view(d, VIEW_TO_READ, &now));
    if (can_write(&now))
        return failure(ERR_FAILED, "too few of the stores have taken a write. See: reed check");
    return refuse_write(d, &now);
}

/* A whole copy goes to the decider first. So one that the decider lacks is never still on its way. */
static STATUS put_on_decider(dispersal *d, const site_view *view, const store_upload *upload) {
    SCOPED(call_group) group = {0};
    start_puts(d, view, site_bit(view->decider), upload, &group);
    TRY(await_group(d, &group, 1, INFINITY));
    return status_restore(&group.calls[view->decider]->outcome);
}

static STATUS put_everywhere(dispersal *d, const site_view *view, const store_upload *upload) {
    site_set done = 0;
    if (!is_cut_into_shares(upload->name)) {
        TRY(put_on_decider(d, view, upload));
        done = site_bit(view->decider);
    }
    TRY(put_on(d, view, view->current & ~done, upload, &done));
    return conclude(d, view, done);
}

typedef struct {
    site_call call;
    site_label label;
} label_call;

static status read_label(site_call *call, store *s) {
    return label_get(s, &((label_call *)call)->label);
}

static bool has_label(const site_call *call, const site_label *expected) {
    const site_label *found = &((const label_call *)call)->label;
    return arrangement_equal(&found->all, &expected->all) && found->share == expected->share;
}

/* Whoever names another decider changes a label first, and then reads that site. This reads the label after
 * the put. So either they see the blob, or this sees their label, and the site does not count. */
static STATUS keep_unchanged_sites(dispersal *d, const site_view *view, site_set *done, bool *has_changed) {
    SCOPED(call_group) group = {0};
    for (size_t i = 0; i < view->count; i++)
        if (site_set_has(*done, i))
            group_start(&group, i, call_new(sizeof(label_call), d->sites[i].link, read_label, ""));
    TRY(await_group(d, &group, write_quorum(view->all.code), site_patience()));
    site_set unchanged = 0;
    for (size_t i = 0; i < view->count; i++)
        if (site_set_has(ended_with(&group, OK), i) && has_label(group.calls[i], &view->labels[i]))
            unchanged |= site_bit(i);
    *has_changed = unchanged != *done;
    *done = unchanged;
    return OK;
}

/* Gives the blob that has the name: another's, or this one if it is the first. The other sites are asked too,
 * since the decider may have lost a blob that counts. */
static STATUS settle_race(dispersal *d, const site_view *view, const store_upload *upload, buf *winner,
                          bool *has_won) {
    status result = copies_get(d, upload->name, MAX_CONDITIONAL_BYTES, winner);
    *has_won = false;
    if (result != ERR_NOT_FOUND)
        return result == ERR_DAMAGED ? ERR_EXISTS : result;
    result = put_on_decider(d, view, upload);
    if (result == ERR_EXISTS)
        return copies_get(d, upload->name, MAX_CONDITIONAL_BYTES, winner);
    TRY(result);
    *has_won = true;
    for (size_t i = 0; i < upload->part_count; i++)
        buf_add(winner, upload->parts[i]);
    return OK;
}

/* A loser finishes the winner's put, which a crash may have cut short. So after ERR_EXISTS too, the blob is
 * on a majority. A copy that differs there is rot or left over, and is not touched, so that site has missed
 * the put.
 */
static STATUS put_if_absent(dispersal *d, const site_view *view, const store_upload *upload,
                            bool *has_changed) {
    SCOPED(buf) winner = {0};
    bool has_won;
    TRY(settle_race(d, view, upload, &winner, &has_won));

    span bytes = buf_span(&winner);
    store_upload settled = *upload;
    settled.parts = &bytes;
    settled.part_count = 1;
    site_set done = has_won ? site_bit(view->decider) : 0;
    TRY(put_on(d, view, view->current & ~done, &settled, &done));
    TRY(keep_unchanged_sites(d, view, &done, has_changed));
    if (*has_changed)
        return OK;
    /* The decider's copy of an older blob may be rotten, which makes that blob no less settled. */
    if (!has_won && site_set_size(done) >= write_quorum(view->all.code))
        done |= site_bit(view->decider);
    TRY(conclude(d, view, done));
    return has_won ? OK : failure(ERR_EXISTS, "%s exists already in %s", upload->name, d->base.url);
}

static bool have_same_roles(const site_view *a, const site_view *b) {
    for (size_t i = 0; i < a->count; i++)
        if (site_set_has(a->current & b->current, i) && a->labels[i].share != b->labels[i].share)
            return false;
    return arrangement_equal(&a->all, &b->all);
}

/* A write may fail only because another process has named a new decider, or disks have changed places. */
static STATUS look_for_change(dispersal *d, const site_view *view, bool *has_changed) {
    status_saved failed;
    site_view now;
    status_save(&failed, ERR_FAILED);
    TRY(sites_view(d, VIEW_AFRESH, &now));
    if (!can_write(&now))
        return refuse_write(d, &now);
    *has_changed = !have_same_roles(view, &now);
    return *has_changed ? OK : status_restore(&failed);
}

status sites_put(dispersal *d, const store_upload *upload) {
    site_view view;
    if (store_upload_size(upload) > UINT32_MAX)
        return failure(ERR_FAILED, "%s is too large to be dispersed", upload->name);
    for (size_t attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
        TRY(view_to_write(d, &view));
        bool has_changed = false;
        status result = upload->if_absent ? put_if_absent(d, &view, upload, &has_changed)
                                          : put_everywhere(d, &view, upload);
        if (has_changed)
            TRY(sites_view(d, VIEW_AFRESH, &view));
        else if (result == ERR_FAILED)
            result = look_for_change(d, &view, &has_changed);
        if (!has_changed)
            return result;
    }
    return failure(ERR_FAILED, "the labels of the stores keep changing, or cannot be read. See: reed check");
}

status sites_remove(dispersal *d, const char *name) {
    site_view view;
    SCOPED(call_group) group = {0};
    site_set done = 0;
    TRY(view_to_write(d, &view));
    for (size_t i = 0; i < view.count; i++)
        if (site_set_has(view.current, i))
            group_start(&group, i, remove_call_new(d, i, name));
    TRY(finish_writes(d, &view, &group, &done));
    return conclude(d, &view, done);
}

status sites_put_on(dispersal *d, const site_view *view, site_set sites, const store_upload *upload) {
    SCOPED(call_group) group = {0};
    start_puts(d, view, sites, upload, &group);
    TRY(await_group(d, &group, MAX_SITES, INFINITY));
    for (size_t i = 0; i < view->count; i++)
        if (site_set_has(sites, i))
            TRY(status_restore(&group.calls[i]->outcome));
    return OK;
}
