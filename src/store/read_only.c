/* The wrapper that lets nothing be put or removed. */
#include "store/wrapper.h"

static STATUS refuse(const store *s) {
    return failure(ERR_FAILED, "%s is open only for reading", s->url);
}

static status refuse_put(store *s, const store_upload *upload) {
    (void)upload;
    return refuse(s);
}

static status refuse_remove(store *s, const char *name) {
    (void)name;
    return refuse(s);
}

store *read_only_store(store *inner) {
    static const store_methods methods = {
        .put = refuse_put,
        .get = wrapper_get,
        .read = wrapper_read,
        .list_page = wrapper_list_page,
        .remove = refuse_remove,
        .space = wrapper_space,
        .keeps_versions = wrapper_keeps_versions,
        .close = wrapper_close,
    };
    store_wrapper *wrapper = xcalloc(1, sizeof *wrapper);
    wrapper_init(wrapper, &methods, inner);
    return &wrapper->base;
}
