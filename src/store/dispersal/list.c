/* Listing all the sites side by side, and merging their names. */
#include "base/clock.h"
#include "base/text.h"
#include "format/layout.h"
#include "store/dispersal/internal.h"

/* A site's listing is held in memory. With more containers than these, it is made for one folder at a time.
 */
enum { MAX_CONTAINERS_AT_ONCE = 20000 };

typedef struct {
    site_call call;
    char *from;
    size_t limit; /* of names; 0 for none */
    store_listing found;
    size_t next; /* while the listings are merged */
} list_call;

static void list_call_free(site_call *call) {
    list_call *listing = (list_call *)call;
    free(listing->from);
    store_listing_free(&listing->found);
}

static status take_item(void *context, const store_item *item) {
    list_call *listing = context;
    listing->call.active_at = clock_seconds();
    TRY(check_cancelled());
    if (listing->limit && listing->found.page.n == listing->limit)
        return ERR_FULL;
    if (!layout_is_of_one_site(item->name))
        store_listing_add(&listing->found, item->name, item->size, item->modified);
    return OK;
}

static int compare_names(const void *a, const void *b) {
    return strcmp(((const listed_blob *)a)->name, ((const listed_blob *)b)->name);
}

static status list_site(site_call *call, store *s) {
    list_call *listing = (list_call *)call;
    TRY(store_list_from(s, call->name, listing->from, take_item, listing));
    vec_sort(&listing->found.page, compare_names);
    return OK;
}

typedef struct {
    dispersal *d;
    const site_view *view;
    site_set sites;
    const char *from;
    holding_visitor *visit;
    void *context;
} merged_listing;

static const listed_blob *next_of(const call_group *group, site_set answered, size_t number) {
    if (!site_set_has(answered, number))
        return NULL;
    const list_call *listing = (const list_call *)group->calls[number];
    return listing->next < listing->found.page.n ? &listing->found.page.at[listing->next] : NULL;
}

/* Leaves the name NULL at the end. */
static holding take_least_name(call_group *group, site_set answered) {
    holding held = {.answered = answered};
    for (size_t i = 0; i < MAX_SITES; i++) {
        const listed_blob *next = next_of(group, answered, i);
        if (next && (!held.name || strcmp(next->name, held.name) < 0))
            held.name = next->name;
    }
    for (size_t i = 0; i < MAX_SITES && held.name; i++) {
        const listed_blob *next = next_of(group, answered, i);
        if (!next || strcmp(next->name, held.name) != 0)
            continue;
        held.holders |= site_bit(i);
        held.sizes[i] = next->size;
        held.modified = GREATER(held.modified, next->modified);
        ((list_call *)group->calls[i])->next++;
    }
    return held;
}

/* A site that cannot be listed is away from now on, so that nobody takes the dispersal for whole and deletes
 * by this listing. */
static STATUS require_any_answer(const merged_listing *all, const call_group *group) {
    site_set failed = group->started & ~group->pending & ~ended_with(group, OK);
    status result = OK;
    for (size_t i = 0; i < MAX_SITES; i++) {
        if (site_set_has(failed, i)) {
            result = status_restore(&group->calls[i]->outcome);
            site_note_failure(all->d, i);
        }
    }
    if (ended_with(group, OK))
        return OK;
    return result != OK ? result
                        : fail_for_lack_of_sites(all->d, all->view, ERR_FAILED, "nothing can be read");
}

/* It visits nothing if a site has more names than the limit. */
static STATUS list_prefix(const merged_listing *all, const char *prefix, size_t limit, bool *is_too_long) {
    SCOPED(call_group) group = {0};
    for (size_t i = 0; i < all->view->count; i++) {
        if (!site_set_has(all->sites, i))
            continue;
        list_call *listing = call_new(sizeof *listing, all->d->sites[i].link, list_site, prefix);
        listing->call.free_rest = list_call_free;
        listing->from = xstrdup(all->from);
        listing->limit = limit;
        group_start(&group, i, &listing->call);
    }
    share_code code = all->view->all.code;
    TRY(await_group(all->d, &group, LESSER(code.need, read_quorum(code)), site_patience()));
    *is_too_long = limit && ended_with(&group, ERR_FULL);
    if (*is_too_long)
        return OK;
    TRY(require_any_answer(all, &group));

    site_set answered = ended_with(&group, OK);
    double listed_at = clock_seconds();
    for (;;) {
        holding held = take_least_name(&group, answered);
        held.listed_at = listed_at;
        if (!held.name)
            return OK;
        TRY(all->visit(all->context, &held));
    }
}

/* A listing that comes in steps: all at once, or else a folder of containers in each. */
typedef struct {
    bool is_by_folder;
    uint32_t next_folder;
    bool is_complete;
} listing_steps;

static STATUS list_next_step(const merged_listing *all, const char *prefix, listing_steps *steps) {
    bool is_too_long;
    if (steps->is_by_folder) {
        blob_name folder = layout_container_folder(steps->next_folder);
        TRY(list_prefix(all, folder.s, 0, &is_too_long));
        steps->is_complete = ++steps->next_folder == LAYOUT_CONTAINER_FOLDERS;
        return OK;
    }
    bool has_folders = strcmp(prefix, layout_prefix(BLOB_CONTAINER, NULL).s) == 0;
    TRY(list_prefix(all, prefix, has_folders ? MAX_CONTAINERS_AT_ONCE : 0, &is_too_long));
    steps->is_by_folder = is_too_long;
    steps->is_complete = !is_too_long;
    return OK;
}

status sites_list(dispersal *d, const site_view *view, site_set sites, const char *prefix,
                  holding_visitor *visit, void *context) {
    merged_listing all = {
        .d = d, .view = view, .sites = sites, .from = "", .visit = visit, .context = context};
    for (listing_steps steps = {0}; !steps.is_complete;)
        TRY(list_next_step(&all, prefix, &steps));
    return OK;
}

/* The size that the most holders list, and how many those are. */
static uint64_t most_common_size(const holding *held, size_t *votes) {
    uint64_t chosen = 0;
    *votes = 0;
    for (size_t i = 0; i < MAX_SITES; i++) {
        size_t equal = 0;
        for (size_t other = 0; other < MAX_SITES && site_set_has(held->holders, i); other++)
            equal += site_set_has(held->holders, other) && held->sizes[other] == held->sizes[i];
        if (equal > *votes) {
            chosen = held->sizes[i];
            *votes = equal;
        }
    }
    return chosen;
}

/* A blob with too few shares is listed, so that a prune can delete them, but with the size 0. */
bool holding_is_listed(const site_view *view, const holding *held, uint64_t *size) {
    size_t votes;
    uint64_t stored = most_common_size(held, &votes);
    if (layout_unfinished_stem(held->name) != SIZE_MAX) {
        *size = stored;
        return true;
    }
    if (is_cut_into_shares(held->name)) {
        *size = votes >= view->all.code.need ? stored / SHARE_BLOCK * stripe_bytes(view->all.code) : 0;
        return true;
    }
    *size = stored - LESSER(stored, (uint64_t)COPY_TRAILER);
    return counts_without_decider(view, held->holders & view->current,
                                  held->answered & ~held->holders & view->current);
}

typedef struct {
    site_view view;
    store_listing *listing;
} page_filling;

static status add_to_page(void *context, const holding *held) {
    page_filling *filling = context;
    uint64_t size;
    if (holding_is_listed(&filling->view, held, &size))
        store_listing_add(filling->listing, held->name, size, held->modified);
    return OK;
}

status sites_list_page(dispersal *d, store_listing *listing) {
    if (!listing->position) {
        listing->position = xcalloc(1, sizeof(listing_steps));
        listing->free_position = free;
    }
    listing_steps *steps = listing->position;
    page_filling filling = {.listing = listing};
    /* Those who list containers and packs look for what is missing or left over, on any site. */
    bool has_shares = is_cut_into_shares(listing->prefix);
    TRY(sites_view(d, has_shares ? VIEW_OF_ALL : VIEW_TO_READ, &filling.view));
    merged_listing all = {.d = d,
                          .view = &filling.view,
                          .sites = filling.view.current,
                          .from = listing->from,
                          .visit = add_to_page,
                          .context = &filling};
    if (has_shares)
        all.sites |= sites_in_state(&filling.view, SITE_OUTDATED);
    TRY(list_next_step(&all, listing->prefix, steps));
    listing->complete = steps->is_complete;
    return OK;
}
