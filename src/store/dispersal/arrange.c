/* Making a dispersal, taking sites in, and naming another decider. Each writes a new generation of labels. */
#include "base/file.h"
#include "crypto/seal.h"
#include "format/layout.h"
#include "store/dispersal/internal.h"
#include "store/place.h"

static STATUS refuse_same_place(const char *inner, const char *outer) {
    return failure(ERR_USAGE,
                   "the store %s is the same place as %s, or lies inside it, so one loss would take both",
                   inner, outer);
}

status dispersal_check_plan(const strings *urls, size_t need) {
    if (urls->n < 2 || urls->n > MAX_SITES)
        return failure(ERR_USAGE, "a dispersal has from 2 to %d stores, each given with --data-store",
                       MAX_SITES);
    if (need > urls->n)
        return failure(ERR_USAGE, "--need %zu is more than the %zu stores that are named", need, urls->n);
    vec_each (inner, urls)
        vec_each (outer, urls)
            if (inner != outer && store_address_lies_within(*inner, *outer))
                return refuse_same_place(*inner, *outer);
    return OK;
}

/* The sites of the next generation, which are written to directly. An administrator waits for this, so no
 * site is left behind. */
typedef struct {
    dispersal *d;
    site_view view;
    site_set taking_part;
    site_label labels[MAX_SITES];
    size_t decider;
} rearrangement;

static store *store_of(const rearrangement *next, size_t number) {
    return link_store(next->d->sites[number].link);
}

static status refuse_any_blob(void *context, const store_item *item) {
    const store *in_use = context;
    if (layout_is_of_one_site(item->name))
        return OK;
    return failure(ERR_FAILED, "%s is in use: it holds %s. Name an empty store", in_use->url, item->name);
}

static STATUS require_unused(store *candidate) {
    for (size_t i = 0; i < LAYOUT_ROOT_COUNT; i++)
        TRY(store_list(candidate, layout_roots[i], refuse_any_blob, candidate));
    return OK;
}

static STATUS require_own_place(const rearrangement *next, size_t number) {
    for (size_t other = 0; other < next->view.count; other++) {
        if (other == number || !site_set_has(next->taking_part, other))
            continue;
        bool is_within;
        TRY(store_lies_within(store_of(next, number), store_of(next, other), &is_within));
        if (is_within)
            return refuse_same_place(store_of(next, number)->url, store_of(next, other)->url);
    }
    return OK;
}

/* Tries the sites that are new, and sees that none of them is another one over again. */
static STATUS try_new_sites(rearrangement *next, site_set added) {
    for (size_t i = 0; i < next->view.count; i++)
        if (site_set_has(added, i) && next->view.states[i] != SITE_GARBLED)
            TRY(require_unused(store_of(next, i)));
    for (size_t i = 0; i < next->view.count; i++) {
        if (!site_set_has(added, i))
            continue;
        TRY(store_probe(store_of(next, i), &next->labels[i].honours_put_if_absent));
        TRY(require_own_place(next, i));
    }
    return OK;
}

static STATUS require_fit_to_decide(const rearrangement *next, bool has_single_writer) {
    if (has_single_writer || next->labels[next->decider].honours_put_if_absent)
        return OK;
    return failure(ERR_FAILED,
                   "%s lacks put-if-absent, which the deciding store needs. Name one that has it first, or "
                   "promise that only one machine will write, with --single-writer",
                   next->d->sites[next->decider].url);
}

/* The decider comes first, so that after a crash the next attempt finds that it has to take over. */
static STATUS put_labels(rearrangement *next, arrangement all) {
    random_bytes(&all.tag, sizeof all.tag);
    all.decider = next->labels[next->decider].share;
    for (size_t turn = 0; turn < next->view.count; turn++) {
        size_t i = (next->decider + turn) % next->view.count;
        next->labels[i].all = all;
        if (site_set_has(next->taking_part, i))
            TRY(label_put(store_of(next, i), &next->labels[i]));
    }
    return OK;
}

status dispersal_create(const strings *urls, size_t need, bool has_single_writer) {
    TRY(dispersal_check_plan(urls, need));
    OWNED(store) created = &dispersal_new(urls)->base;
    rearrangement first = {.d = (dispersal *)created};
    TRY(sites_view(first.d, VIEW_AFRESH, &first.view));
    for (size_t i = 0; i < urls->n; i++) {
        if (first.view.states[i] == SITE_AWAY) {
            AUTO_FREE char *cause = site_describe(first.d, &first.view, i);
            return failure(ERR_FAILED, "%s", cause);
        }
        first.view.states[i] = SITE_BLANK;
        first.taking_part |= site_bit(i);
        first.labels[i].share = i;
    }
    TRY(try_new_sites(&first, first.taking_part));
    TRY(require_fit_to_decide(&first, has_single_writer));
    arrangement all = {.code = {.need = need, .count = urls->n}, .generation = 1};
    random_bytes(&all.dispersal, sizeof all.dispersal);
    return put_labels(&first, all);
}

static size_t lowest_not_in(site_set taken) {
    size_t share = 0;
    while (site_set_has(taken, share))
        share++;
    return share;
}

/* A site that is away keeps its share, if that is known. Otherwise it is most likely that of its place among
 * the addresses, so a new site takes the share of its own place if it can. */
static void give_shares(rearrangement *next, site_set added) {
    const site_view *view = &next->view;
    site_set taken = 0, waiting = 0;
    for (size_t i = 0; i < view->count; i++)
        if (site_set_has(view->labelled, i))
            taken |= site_bit(view->labels[i].share);
    for (size_t i = 0; i < view->count; i++) {
        if (!site_set_has(added, i))
            continue;
        next->labels[i] = (site_label){.share = i, .is_filling = true};
        if (site_set_has(taken, i))
            waiting |= site_bit(i);
        taken |= site_bit(i);
    }
    for (size_t i = 0; i < view->count; i++) {
        if (site_set_has(waiting, i)) {
            next->labels[i].share = lowest_not_in(taken);
            taken |= site_bit(next->labels[i].share);
        }
    }
}

static STATUS choose_decider(rearrangement *next, const arrangement_change *change) {
    next->decider = NO_SITE;
    for (size_t i = 0; i < next->view.count; i++)
        if (site_set_has(next->taking_part, i) && next->labels[i].share == next->view.all.decider)
            next->decider = i;
    if (change->decider == PREFER_FIRST_SITE && site_set_has(next->taking_part, 0))
        next->decider = 0;
    for (size_t i = 0; i < next->view.count && change->decider != KEEP_DECIDER; i++) {
        bool is_fit = change->has_single_writer || next->labels[i].honours_put_if_absent;
        if (next->decider == NO_SITE && site_set_has(next->taking_part, i) && is_fit)
            next->decider = i;
    }
    if (next->decider != NO_SITE)
        return require_fit_to_decide(next, change->has_single_writer);
    SCOPED(buf) causes = {0};
    sites_describe(next->d, &next->view, &causes);
    return failure(ERR_FAILED,
                   "the deciding store cannot be used: %s. If it is lost, name another with: reed recover",
                   buf_string(&causes));
}

/* Every entry that counts is on a majority, and so on one of these sites. An outdated site may still have
 * what was deleted since, so it serves only if the others are too few. */
static STATUS choose_witnesses(const rearrangement *next, site_set *witnesses) {
    const site_view *view = &next->view;
    size_t needed = read_quorum(view->all.code);
    *witnesses = view->current & ~view->filling;
    if (site_set_size(*witnesses) < needed)
        *witnesses |= sites_in_state(view, SITE_OUTDATED) & ~view->filling;
    if (site_set_size(*witnesses) >= needed)
        return OK;
    SCOPED(buf) causes = {0};
    sites_describe(next->d, view, &causes);
    return failure(
        ERR_FAILED,
        "another store can decide only if %zu of the old ones are there, or a change could be lost "
        "unnoticed, but %s. What is left can be copied with reed mirror, and that copy promoted",
        needed, causes.n ? buf_string(&causes) : "the others are still being refilled");
}

typedef struct {
    const rearrangement *next;
    site_set witnesses;
    buf copy;
} takeover;

static void takeover_free(takeover *t) {
    buf_free(&t->copy);
}

/* Leaves `is_done` false if that witness has no good copy. */
static STATUS copy_from(takeover *t, size_t witness, const char *name, bool *is_done) {
    span blob;
    t->copy.n = 0;
    status result = store_get(store_of(t->next, witness), name, MAX_COPY_BYTES, &t->copy);
    if (is_missing_or_damaged(result) || (result == OK && !copy_decode(name, buf_span(&t->copy), &blob)))
        return OK;
    TRY(result);
    *is_done = true;
    span copy = buf_span(&t->copy);
    store *decider = store_of(t->next, t->next->decider);
    return layout_is_private(name) ? store_put_private(decider, name, copy)
                                   : store_put(decider, name, &copy, 1);
}

static status copy_if_lacking(void *context, const holding *held) {
    takeover *t = context;
    const site_view *view = &t->next->view;
    site_set asked = t->witnesses | site_bit(t->next->decider);
    if (held->answered != asked)
        return failure(ERR_FAILED, "a store has stopped answering. Run this again");
    bool is_done =
        site_set_has(held->holders, t->next->decider) || layout_parse(held->name).kind == BLOB_FOREIGN;
    const site_set turns[] = {held->holders & view->current, held->holders & ~view->current};
    for (size_t turn = 0; turn < COUNT(turns); turn++)
        for (size_t i = 0; i < view->count && !is_done; i++)
            if (site_set_has(turns[turn], i))
                TRY(copy_from(t, i, held->name, &is_done));
    return check_cancelled();
}

/* The old decider had the notes, so any other site may be behind. */
static STATUS take_over(rearrangement *next, site_set witnesses) {
    SCOPED(takeover) t = {.next = next, .witnesses = witnesses};
    site_set asked = witnesses | site_bit(next->decider);
    for (size_t i = 0; i < LAYOUT_FOLDER_COUNT; i++)
        if (!is_cut_into_shares(layout_folders[i]))
            TRY(sites_list(next->d, &next->view, asked, layout_folders[i], copy_if_lacking, &t));
    TRY(put_note(next->d, next->decider, REPAIR_NOTE));
    site_label *label = &next->labels[next->decider];
    label->is_taking_over = false;
    return label_put(store_of(next, next->decider), label);
}

static status make_like_witnesses(void *context, const holding *held) {
    takeover *t = context;
    const rearrangement *next = t->next;
    if (held->answered != (t->witnesses | site_bit(next->decider)))
        return failure(ERR_FAILED, "a store has stopped answering. Run this again");
    if (!site_set_has(held->holders, next->decider) || layout_parse(held->name).kind == BLOB_FOREIGN)
        return OK;
    if (!(held->holders & t->witnesses))
        return store_remove(store_of(next, next->decider), held->name);
    bool is_done = false;
    for (size_t i = 0; i < next->view.count && !is_done; i++)
        if (site_set_has(held->holders & t->witnesses, i))
            TRY(copy_from(t, i, held->name, &is_done));
    return check_cancelled();
}

/* The decider's copies count. An outdated site has some that were deleted or replaced since, and perhaps an
 * entry that never counted. They go before it gets its label, since nothing shows afterwards that it was
 * outdated. */
static STATUS drop_outdated_copies(rearrangement *next, site_set witnesses) {
    /* With a later generation, it is the others that have come back, and it may have entries that only it
     * still has. */
    bool is_older = next->view.states[next->decider] == SITE_OUTDATED &&
                    next->view.labels[next->decider].all.generation < next->view.all.generation;
    if (!is_older || (witnesses & ~next->view.current))
        return OK;
    SCOPED(takeover) t = {.next = next, .witnesses = witnesses};
    site_set asked = witnesses | site_bit(next->decider);
    for (size_t i = 0; i < LAYOUT_FOLDER_COUNT; i++)
        if (!is_cut_into_shares(layout_folders[i]))
            TRY(sites_list(next->d, &next->view, asked, layout_folders[i], make_like_witnesses, &t));
    return OK;
}

static uint32_t highest_generation(const site_view *view) {
    uint32_t highest = view->all.generation;
    for (size_t i = 0; i < view->count; i++)
        if (site_set_has(view->labelled, i))
            highest = GREATER(highest, view->labels[i].all.generation);
    return highest;
}

static STATUS note_as_behind(const rearrangement *next, site_set sites) {
    for (size_t i = 0; i < next->view.count; i++)
        if (site_set_has(sites, i))
            TRY(put_note(next->d, next->decider, next->labels[i].share));
    return OK;
}

/* Otherwise disks that are only not mounted would be outvoted by their mount points. */
static STATUS require_enough_to_refill(const rearrangement *next) {
    const site_view *view = &next->view;
    if (site_set_size(view->current | sites_in_state(view, SITE_OUTDATED)) >= view->all.code.need)
        return OK;
    SCOPED(buf) causes = {0};
    sites_describe(next->d, view, &causes);
    return failure(ERR_FAILED,
                   "it takes %zu stores to refill another, but %s. Bring them back, and nothing is given up. "
                   "If they are lost for good, and "
                   "all data with them, run: reed repair --despite-loss",
                   view->all.code.need, buf_string(&causes));
}

status dispersal_rearrange(store *s, const arrangement_change *change) {
    rearrangement next = {.d = (dispersal *)s};
    const site_view *view = &next.view;
    TRY(sites_view(next.d, VIEW_AFRESH, &next.view));
    site_set outdated = sites_in_state(view, SITE_OUTDATED);
    site_set added = 0;
    if (change->takes_in_empty_sites)
        added = sites_in_state(view, SITE_BLANK) | sites_in_state(view, SITE_GARBLED);
    if (added && !change->despite_loss)
        TRY(require_enough_to_refill(&next));
    next.taking_part = view->current | outdated | added;
    for (size_t i = 0; i < view->count; i++) {
        next.labels[i] = view->labels[i];
        next.labels[i].is_taking_over = false;
    }
    give_shares(&next, added);
    TRY(try_new_sites(&next, added));
    TRY(choose_decider(&next, change));
    bool takes_over = next.decider != view->decider;
    if (!takes_over && !outdated && !added)
        return OK;

    site_set witnesses = 0;
    if (takes_over) {
        TRY(choose_witnesses(&next, &witnesses));
        TRY(drop_outdated_copies(&next, witnesses));
    }
    next.labels[next.decider].is_taking_over = takes_over;
    TRY(note_as_behind(&next, outdated));
    arrangement all = view->all;
    all.generation = highest_generation(view) + 1;
    TRY(put_labels(&next, all));
    if (takes_over) {
        TRY(take_over(&next, witnesses));
        notice(NOTICE_INFO, "the store %s decides from now on", next.d->sites[next.decider].url);
    }
    return sites_view(next.d, VIEW_AFRESH, &next.view);
}

static status remove_if_of_one_site(void *site_store, const store_item *item) {
    return layout_is_of_one_site(item->name) ? store_remove(site_store, item->name) : OK;
}

static status remove_if_left_over(void *site_store, const store_item *item) {
    bool is_of_reed = layout_parse(item->intended_name).kind != BLOB_FOREIGN;
    return is_of_reed && !layout_is_of_one_site(item->name) ? store_remove(site_store, item->name) : OK;
}

static STATUS remove_label_and_notes(store *site_store) {
    blob_name prefix = layout_prefix(BLOB_SITE_LABEL, NULL);
    TRY(store_list(site_store, layout_spare(prefix.s).s, remove_if_of_one_site, site_store));
    return store_list(site_store, prefix.s, remove_if_of_one_site, site_store);
}

/* The labels go last. Otherwise a crash could leave a site that is behind to speak for the whole. */
status dispersal_disband(store *s) {
    rearrangement last = {.d = (dispersal *)s};
    site_set emptied = 0;
    TRY(sites_view(last.d, VIEW_AFRESH, &last.view));
    for (size_t i = 0; i < last.view.count; i++) {
        store *site_store = store_of(&last, i);
        if (!site_set_has(last.view.current, i)) {
            AUTO_FREE char *cause = site_describe(last.d, &last.view, i);
            warning("%s, so it was not emptied. Delete what is left of it yourself", cause);
        } else if (store_list(site_store, "", remove_if_left_over, site_store) == OK) {
            emptied |= site_bit(i);
        } else {
            warning("the store %s was not emptied: %s. Delete what is left of it yourself", site_store->url,
                    status_message());
        }
        TRY(check_cancelled());
    }
    for (size_t i = 0; i < last.view.count; i++)
        if (site_set_has(emptied, i))
            TRY(remove_label_and_notes(store_of(&last, i)));
    return OK;
}
