/* The wrapper that limits the rate of uploads. */
#include "store/wrapper.h"

typedef struct {
    store_wrapper wrapper;
    throttle uploads;
} throttled;

static status throttled_put(store *s, const store_upload *upload) {
    throttle *uploads = &((throttled *)s)->uploads;
    store *inner = wrapper_inner(s);
    store_upload paced = *upload;
    if (uploads->rate && inner->abilities.streams_uploads) {
        paced.pace = uploads;
    } else {
        /* A store that takes a blob all at once can only be given whole blobs less often. */
        TRY(throttle_wait(uploads, store_upload_size(upload)));
    }
    return inner->methods->put(inner, &paced);
}

static void throttled_limit_uploads(store *s, uint64_t rate) {
    ((throttled *)s)->uploads.rate = rate;
}

store *throttled_store(store *inner) {
    static const store_methods methods = {
        .put = throttled_put,
        .get = wrapper_get,
        .read = wrapper_read,
        .list_page = wrapper_list_page,
        .remove = wrapper_remove,
        .space = wrapper_space,
        .keeps_versions = wrapper_keeps_versions,
        .limit_uploads = throttled_limit_uploads,
        .close = wrapper_close,
    };
    throttled *t = xcalloc(1, sizeof *t);
    wrapper_init(&t->wrapper, &methods, inner);
    return &t->wrapper.base;
}
