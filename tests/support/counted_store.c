#include "support/counted_store.h"

static void add_request(store *s, size_t bytes) {
    counted_store *counted = (counted_store *)s;
    counted->requests++;
    counted->bytes += bytes;
}

static status counted_put(store *s, const store_upload *upload) {
    store *inner = wrapper_inner(s);
    return inner->methods->put(inner, upload);
}

static status counted_get(store *s, const char *name, size_t max, buf *out) {
    size_t before = out->n;
    status result = wrapper_get(s, name, max, out);
    add_request(s, out->n - before);
    return result;
}

static status counted_read(store *s, const char *name, uint64_t offset, const store_stretch *stretches,
                           size_t count) {
    size_t bytes = 0;
    for (size_t i = 0; i < count; i++)
        bytes += stretches[i].n;
    add_request(s, bytes);
    return wrapper_read(s, name, offset, stretches, count);
}

static status counted_list_page(store *s, store_listing *listing) {
    if (!listing->position)
        add_request(s, 0);
    return wrapper_list_page(s, listing);
}

counted_store *counted_store_new(store *inner) {
    static const store_methods methods = {
        .put = counted_put,
        .get = counted_get,
        .read = counted_read,
        .list_page = counted_list_page,
        .remove = wrapper_remove,
        .space = wrapper_space,
        .keeps_versions = wrapper_keeps_versions,
        .limit_uploads = wrapper_limit_uploads,
        .close = wrapper_close,
    };
    counted_store *counted = xcalloc(1, sizeof *counted);
    wrapper_init(&counted->wrapper, &methods, inner);
    counted->wrapper.base.abilities.remote = true;
    counted->wrapper.base.abilities.read_gap = MIB;
    return counted;
}

void counted_store_reset(counted_store *counted) {
    counted->requests = 0;
    counted->bytes = 0;
}
