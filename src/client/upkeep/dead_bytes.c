#include "client/upkeep/dead_bytes.h"

#include "base/operation.h"
#include "client/upkeep/bundle_usage.h"

typedef struct {
    chunk_census *census;
    diskmap *only; /* may be NULL */
    diskmap *chosen;
    usage_count count;
} dead_byte_search;

static void dead_byte_search_free(dead_byte_search *search) {
    usage_count_free(&search->count);
}

static STATUS choose(const dead_byte_search *search, span bundle) {
    bool is_meant = true;
    if (search->only)
        TRY(diskmap_get(search->only, bundle, NULL, &is_meant));
    return is_meant ? diskmap_put(search->chosen, bundle, span_text("")) : OK;
}

static STATUS add_new_homes(const dead_byte_search *search, const chunk_place *place, span substitutes) {
    bool is_meant;
    TRY(diskmap_get(search->only, SPAN_OF(place->package), NULL, &is_meant));
    for (reader in = reader_of(substitutes); is_meant && in.n;) {
        extent home;
        extent_read(&in, &home);
        TRY(diskmap_put(search->only, SPAN_OF(home.chunk.package), span_text("")));
    }
    return OK;
}

/* A substitution lives as long as any chunk of its bundle, and has the stubs of all the others too. */
static STATUS choose_if_unused(dead_byte_search *search, const chunk_place *place) {
    bool is_used, bundle_is_used;
    TRY(diskmap_get(&search->count.counted, SPAN_OF(*place), NULL, &is_used));
    TRY(diskmap_get(&search->count.usage, SPAN_OF(place->package), NULL, &bundle_is_used));
    return bundle_is_used && !is_used ? choose(search, SPAN_OF(place->package)) : OK;
}

static STATUS choose_by_substitutions(dead_byte_search *search) {
    SCOPED(buf) key = {0};
    SCOPED(buf) substitutes = SECRET_BUF;
    for (;;) {
        bool found;
        TRY(diskmap_next(&search->census->substitutes, &key, &substitutes, &found));
        if (!found)
            return OK;
        const chunk_place *place = (const chunk_place *)key.p;
        if (search->only)
            TRY(add_new_homes(search, place, buf_span(&substitutes)));
        TRY(choose_if_unused(search, place));
    }
}

static STATUS choose_by_bytes(dead_byte_search *search) {
    SCOPED(buf) id = {0};
    for (;;) {
        bundle_usage usage;
        bool found, is_retired;
        TRY(usage_count_next(&search->count, &id, &usage, &found));
        if (!found)
            return OK;
        if (usage.live_bytes >= usage.size)
            continue;
        TRY(diskmap_get(&search->census->retired, buf_span(&id), NULL, &is_retired));
        if (!is_retired)
            TRY(choose(search, buf_span(&id)));
    }
}

static status choose_bundles(void *only, chunk_census *census, diskmap *chosen) {
    SCOPED(dead_byte_search) search = {.census = census, .only = only, .chosen = chosen};
    TRY(usage_count_take(census, &search.count));
    if (census->is_incomplete)
        return OK;
    TRY(choose_by_substitutions(&search));
    return choose_by_bytes(&search);
}

static STATUS retire(vault *v, const package_chooser *chooser, replacement_report *report) {
    progress_begin("compacting", 0, true);
    status result = replace_packages(v, chooser, report);
    progress_end();
    return result;
}

status retire_all_dead_bytes(vault *v, replacement_report *report) {
    return retire(v, &(package_chooser){.choose = choose_bundles, .erases = true}, report);
}

status retire_dead_bytes_of(vault *v, diskmap *bundles, replacement_report *report) {
    return retire(v, &(package_chooser){.choose = choose_bundles, .context = bundles}, report);
}
