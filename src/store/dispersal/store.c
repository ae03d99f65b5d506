/* A dispersal as a store: opening it, and its methods. */
#include "base/clock.h"
#include "base/text.h"
#include "base/threads.h"
#include "format/layout.h"
#include "store/dispersal/internal.h"

/* How long a close waits for the calls that were cancelled. */
#define CLOSING_SECONDS 1.0
#define CLOSING_POLL_SECONDS 0.005

bool is_cut_into_shares(const char *name) {
    return layout_holds_pieces(name);
}

static status dispersed_put(store *s, const store_upload *upload) {
    return sites_put((dispersal *)s, upload);
}

static status dispersed_get(store *s, const char *name, size_t max, buf *out) {
    dispersal *d = (dispersal *)s;
    return is_cut_into_shares(name) ? shares_get(d, name, max, out) : copies_get(d, name, max, out);
}

/* A copy has one checksum, so all of it is read. */
static status dispersed_read(store *s, const char *name, uint64_t offset, const store_stretch *stretches,
                             size_t count) {
    dispersal *d = (dispersal *)s;
    if (is_cut_into_shares(name))
        return shares_read(d, name, offset, stretches, count);
    SCOPED(buf) blob = {0};
    TRY(copies_get(d, name, MAX_COPY_BYTES, &blob));
    for (size_t i = 0; i < count; i++) {
        if (offset > blob.n || stretches[i].n > blob.n - offset)
            return failure(ERR_DAMAGED, "%s is truncated", name);
        if (stretches[i].to && stretches[i].n)
            memcpy(stretches[i].to, blob.p + offset, stretches[i].n);
        offset += stretches[i].n;
    }
    return OK;
}

static status dispersed_list_page(store *s, store_listing *listing) {
    return sites_list_page((dispersal *)s, listing);
}

static status dispersed_size(store *s, const char *name, uint64_t *size) {
    return shares_size((dispersal *)s, name, size);
}

static status dispersed_remove(store *s, const char *name) {
    return sites_remove((dispersal *)s, name);
}

typedef struct {
    site_call call;
    uint64_t answer;
} question;

static status ask_for_space(site_call *call, store *s) {
    ((question *)call)->answer = store_space(s);
    return OK;
}

static status ask_for_versions(site_call *call, store *s) {
    ((question *)call)->answer = !store_keeps_versions(s);
    return OK;
}

/* The least answer of the sites in use, or UINT64_MAX. */
static uint64_t least_answer(dispersal *d, call_work *work) {
    site_view view;
    SCOPED(call_group) group = {0};
    if (sites_view(d, VIEW_TO_READ, &view) != OK)
        return UINT64_MAX;
    for (size_t i = 0; i < d->count; i++)
        if (site_set_has(view.current, i))
            group_start(&group, i, call_new(sizeof(question), d->sites[i].link, work, ""));
    BEST_EFFORT(await_group(d, &group, 0, site_patience()));
    uint64_t least = UINT64_MAX;
    for (size_t i = 0; i < d->count; i++)
        if (site_set_has(ended_with(&group, OK), i))
            least = LESSER(least, ((const question *)group.calls[i])->answer);
    return least;
}

/* Each site takes all of a whole copy, and what is kept free is for those. So this is the room on the fullest
 * site, although K times as much of containers would fit. */
static uint64_t dispersed_space(store *s) {
    return least_answer((dispersal *)s, ask_for_space);
}

static status dispersed_keeps_versions(store *s, bool *keeps) {
    *keeps = least_answer((dispersal *)s, ask_for_versions) == 0;
    return OK;
}

/* The limit is for all sites together. */
static void dispersed_limit_uploads(store *s, uint64_t rate) {
    dispersal *d = (dispersal *)s;
    d->has_upload_limit = rate > 0;
    for (size_t i = 0; i < d->count; i++)
        link_limit_uploads(d->sites[i].link, rate ? GREATER(rate / d->count, 1) : 0);
}

/* A thread that is still in a library when the process exits could crash it. One that hangs in the kernel
 * cannot be waited for, and does no harm. */
static void dispersed_close(store *s) {
    dispersal *d = (dispersal *)s;
    double deadline = clock_seconds() + CLOSING_SECONDS;
    for (size_t i = 0; i < d->count; i++)
        call_group_free(&d->sites[i].greeting);
    for (size_t i = 0; i < d->count; i++) {
        while (link_is_stuck(d->sites[i].link) && clock_seconds() < deadline)
            nanosleep(&(struct timespec){.tv_nsec = (long)(CLOSING_POLL_SECONDS * 1e9)}, NULL);
        link_release(d->sites[i].link);
        free(d->sites[i].url);
    }
    free(d);
}

static const store_methods methods = {
    .put = dispersed_put,
    .get = dispersed_get,
    .read = dispersed_read,
    .list_page = dispersed_list_page,
    .size = dispersed_size,
    .remove = dispersed_remove,
    .space = dispersed_space,
    .keeps_versions = dispersed_keeps_versions,
    .limit_uploads = dispersed_limit_uploads,
    .close = dispersed_close,
};

bool store_is_dispersed(const store *s) {
    return s->methods == &methods;
}

void store_addresses(const store *s, strings *out) {
    if (!store_is_dispersed(s)) {
        strings_add(out, s->url);
        return;
    }
    const dispersal *d = (const dispersal *)s;
    for (size_t i = 0; i < d->count; i++)
        strings_add(out, d->sites[i].url);
}

dispersal *dispersal_new(const strings *urls) {
    dispersal *d = xcalloc(1, sizeof *d);
    SCOPED(buf) title = {0};
    buf_printf(&title, "the stores");
    d->count = urls->n;
    for (size_t i = 0; i < urls->n; i++) {
        d->sites[i].url = xstrdup(urls->at[i]);
        d->sites[i].link = link_new(urls->at[i]);
        d->base.abilities.remote |= names_a_scheme(urls->at[i]);
        buf_printf(&title, "%s %s", i ? "," : "", urls->at[i]);
    }
    d->base.methods = &methods;
    d->base.url = xstrdup(buf_string(&title));
    return d;
}

static void learn_abilities(dispersal *d, share_code code) {
    store_abilities *own = &d->base.abilities;
    own->put_if_absent = true;
    own->size_unit = stripe_bytes(code);
    own->read_gap = SIZE_MAX;
    for (size_t i = 0; i < d->count; i++) {
        const store *opened = link_store(d->sites[i].link);
        /* A site that has not even opened by now is far away. */
        store_abilities its = {.caches_listings = true, .may_keep_versions = true, .read_gap = MIB};
        if (opened)
            its = opened->abilities;
        own->knows_free_space |= its.knows_free_space;
        own->may_keep_versions |= its.may_keep_versions;
        own->caches_listings |= its.caches_listings;
        own->read_gap = LESSER(own->read_gap, its.read_gap);
    }
}

status dispersal_open(const strings *urls, size_t need, store **out) {
    if (urls->n < 2 || urls->n > MAX_SITES)
        return failure(ERR_USAGE, "a dispersal has from 2 to %d stores", MAX_SITES);
    dispersal *d = dispersal_new(urls);
    OWNED(store) owner = &d->base;
    site_view view;
    TRY(sites_view(d, VIEW_TO_READ, &view));
    share_code code = view.all.code;
    if (view.all.generation == 0)
        return fail_for_lack_of_sites(d, &view, ERR_FAILED, "none of the repository's stores can be read");
    if (code.count != urls->n)
        return failure(ERR_USAGE,
                       "the repository is dispersed over %zu stores, and %zu are named. Name a lost one too, "
                       "or an empty one in its place",
                       code.count, urls->n);
    if (need && need != code.need)
        return failure(ERR_USAGE,
                       "the repository needs %zu of its stores, not %zu. To change that: reed move",
                       code.need, need);
    d->code = code;
    d->id = view.all.dispersal;
    learn_abilities(d, code);
    *out = TAKE(owner);
    return OK;
}

share_code dispersal_code(const store *s) {
    return ((const dispersal *)s)->code;
}

const char *dispersal_url(const store *s, size_t number) {
    return ((const dispersal *)s)->sites[number].url;
}

/* A service that is no store at all may answer every read with some page, which would pass for a damaged
 * label. */
static bool lists_label(store *s) {
    SCOPED(strings) names = {0};
    return store_names(s, layout_prefix(BLOB_SITE_LABEL, NULL).s, &names) == OK && names.n > 0;
}

status refuse_lone_site(store *s) {
    site_label label;
    status result = label_get(s, &label);
    bool is_site = result == OK || result == ERR_NEWER || (result == ERR_DAMAGED && lists_label(s));
    if (!is_site)
        return OK;
    return failure(ERR_USAGE,
                   "%s is one of the stores of a dispersed repository. Give that repository's directory as "
                   "--repo, or make one with: reed -r DIRECTORY recover --data-store A --data-store B ...",
                   s->url);
}
