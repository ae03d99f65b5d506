/* What is the same for every store, in terms of its methods. */
#include "store/store.h"

#include "base/text.h"
#include "format/layout.h"
#include "store/backend.h"

/* No blob that is put only if absent is larger. */
#define MAX_CONDITIONAL_BYTES (32 * MIB)

void store_close(store *s) {
    free(s->url);
    s->methods->close(s);
}

void store_limit_uploads(store *s, uint64_t rate) {
    if (s->methods->limit_uploads)
        s->methods->limit_uploads(s, rate);
}

size_t store_upload_size(const store_upload *upload) {
    size_t size = 0;
    for (size_t i = 0; i < upload->part_count; i++)
        size += upload->parts[i].n;
    return size;
}

/* Names also come from entries and images, which anybody who can write to the key store may have made. */
static STATUS require_name_inside(const store *s, const char *name) {
    for (const char *part = name; part; part = strchr(part + 1, '/')) {
        const char *start = part == name ? part : part + 1;
        if (!*start || *start == '/' || starts_with(start, "../") || strcmp(start, "..") == 0)
            return failure(ERR_FAILED, "\"%s\" is no name of a blob in %s", name, s->url);
    }
    return OK;
}

status store_put(store *s, const char *name, const span *parts, size_t count) {
    TRY(require_name_inside(s, name));
    return s->methods->put(s, &(store_upload){.name = name, .parts = parts, .part_count = count});
}

status store_put_private(store *s, const char *name, span bytes) {
    TRY(require_name_inside(s, name));
    return s->methods->put(
        s, &(store_upload){.name = name, .parts = &bytes, .part_count = 1, .is_private = true});
}

static STATUS try_put(store *s, const char *name, span bytes, bool is_private) {
    TRY(require_name_inside(s, name));
    if (!s->abilities.put_if_absent)
        return failure(ERR_FAILED, "%s lacks put-if-absent", s->url);
    store_upload upload = {
        .name = name, .parts = &bytes, .part_count = 1, .if_absent = true, .is_private = is_private};
    return s->methods->put(s, &upload);
}

status store_try_put_new(store *s, const char *name, span bytes) {
    return try_put(s, name, bytes, false);
}

static STATUS put_if_absent(store *s, const char *name, span bytes, bool is_private) {
    status result = try_put(s, name, bytes, is_private);
    if (result != ERR_EXISTS)
        return result;
    /* An earlier attempt of this very put may have got through. */
    SCOPED(buf) stored = {0};
    TRY(store_get(s, name, MAX_CONDITIONAL_BYTES, &stored));
    if (!span_equal(buf_span(&stored), bytes))
        return failure(ERR_EXISTS, "%s exists already in %s", name, s->url);
    return OK;
}

status store_put_new(store *s, const char *name, span bytes) {
    return put_if_absent(s, name, bytes, false);
}

status store_put_new_private(store *s, const char *name, span bytes) {
    return put_if_absent(s, name, bytes, true);
}

status store_get(store *s, const char *name, size_t max, buf *out) {
    TRY(require_name_inside(s, name));
    return s->methods->get(s, name, max, out);
}

status store_read(store *s, const char *name, uint64_t offset, const store_stretch *stretches, size_t count) {
    TRY(require_name_inside(s, name));
    return s->methods->read(s, name, offset, stretches, count);
}

status store_require_byte(store *s, const char *name, uint64_t offset) {
    uint8_t byte;
    return store_read(s, name, offset, &(store_stretch){.to = &byte, .n = 1}, 1);
}

void store_listing_add(store_listing *listing, const char *name, uint64_t size, int64_t modified) {
    listed_blob blob = {.name = xstrdup(name), .size = size, .modified = modified};
    vec_add(&listing->page, blob);
}

void store_listing_clear_page(store_listing *listing) {
    vec_each (blob, &listing->page)
        free(blob->name);
    listing->page.n = 0;
}

void store_listing_free(store_listing *listing) {
    store_listing_clear_page(listing);
    free(listing->page.at);
    if (listing->position)
        listing->free_position(listing->position);
}

/* Unfinished puts are recognised here for all back ends, because a store that was copied from a directory to
 * a bucket brings them along. */
static STATUS visit_listed(const listed_blob *blob, store_item_visitor *visit, void *context) {
    store_item item = {
        .name = blob->name, .size = blob->size, .modified = blob->modified, .intended_name = blob->name};
    AUTO_FREE char *intended_name = NULL;
    size_t stem = layout_unfinished_stem(blob->name);
    if (stem != SIZE_MAX) {
        intended_name = xstrndup(blob->name, stem);
        item.unfinished = true;
        item.intended_name = intended_name;
    }
    return visit(context, &item);
}

status store_list_from(store *s, const char *prefix, const char *from, store_item_visitor *visit,
                       void *context) {
    SCOPED(store_listing) listing = {.prefix = prefix, .from = from};
    while (!listing.complete) {
        store_listing_clear_page(&listing);
        TRY(s->methods->list_page(s, &listing));
        vec_each (blob, &listing.page)
            if (strcmp(blob->name, from) >= 0)
                TRY(visit_listed(blob, visit, context));
    }
    return OK;
}

status store_list(store *s, const char *prefix, store_item_visitor *visit, void *context) {
    return store_list_from(s, prefix, "", visit, context);
}

uint64_t store_listed_size(const store *s, uint64_t size) {
    uint64_t unit = GREATER(s->abilities.size_unit, 1);
    return (size + unit - 1) / unit * unit;
}

status store_exact_size(store *s, const char *name, uint64_t *size) {
    return s->abilities.size_unit && layout_holds_pieces(name) ? s->methods->size(s, name, size) : OK;
}

static status collect_name(void *names, const store_item *item) {
    strings_add(names, item->name);
    return OK;
}

status store_names(store *s, const char *prefix, strings *sorted) {
    TRY(store_list(s, prefix, collect_name, sorted));
    strings_sort_unique(sorted);
    return OK;
}

status store_remove(store *s, const char *name) {
    TRY(require_name_inside(s, name));
    return s->methods->remove(s, name);
}

uint64_t store_space(store *s) {
    return s->abilities.knows_free_space ? s->methods->space(s) : UINT64_MAX;
}

bool store_keeps_versions(store *s) {
    if (!s->abilities.may_keep_versions)
        return false;
    bool keeps = false;
    return s->methods->keeps_versions(s, &keeps) == OK && keeps;
}

/* Puts the blob twice, each time only if it is absent. A store that has failed the first put, taken a plain
 * one and failed the second was not merely down: it refuses the condition. */
static STATUS put_twice(store *s, const char *name, bool *honoured) {
    span bytes = span_text("first");
    status_saved first;
    status_save(&first, store_put_new(s, name, bytes));
    bool refused = first.code == ERR_FAILED;
    TRY(refused ? store_put(s, name, &bytes, 1) : first.code);

    status second = store_put_new(s, name, span_text("second"));
    BEST_EFFORT(store_remove(s, name));
    if (second == ERR_EXISTS) {
        *honoured = !refused;
        return status_restore(&first);
    }
    if (second == OK)
        status_set_message("%s ignores put-if-absent (If-None-Match)", s->url);
    if (!refused || second != ERR_FAILED)
        return second;
    if (s->abilities.put_if_absent)
        status_set_message("%s refuses put-if-absent (%s)", s->url, status_message());
    return OK;
}

status store_probe(store *s, bool *honours_put_if_absent) {
    *honours_put_if_absent = false;
    return put_twice(s, layout_new_probe().s, honours_put_if_absent);
}
