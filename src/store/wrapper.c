#include "store/wrapper.h"

void wrapper_init(store_wrapper *wrapper, const store_methods *methods, store *inner) {
    wrapper->base = (store){.methods = methods, .url = xstrdup(inner->url), .abilities = inner->abilities};
    wrapper->inner = inner;
}

store *wrapper_inner(store *wrapper) {
    return ((store_wrapper *)wrapper)->inner;
}

status wrapper_get(store *s, const char *name, size_t max, buf *out) {
    return store_get(wrapper_inner(s), name, max, out);
}

status wrapper_read(store *s, const char *name, uint64_t offset, const store_stretch *stretches,
                    size_t count) {
    return store_read(wrapper_inner(s), name, offset, stretches, count);
}

status wrapper_list_page(store *s, store_listing *listing) {
    store *inner = wrapper_inner(s);
    return inner->methods->list_page(inner, listing);
}

status wrapper_remove(store *s, const char *name) {
    return store_remove(wrapper_inner(s), name);
}

uint64_t wrapper_space(store *s) {
    return store_space(wrapper_inner(s));
}

status wrapper_keeps_versions(store *s, bool *keeps) {
    store *inner = wrapper_inner(s);
    return inner->methods->keeps_versions(inner, keeps);
}

void wrapper_limit_uploads(store *s, uint64_t rate) {
    store_limit_uploads(wrapper_inner(s), rate);
}

void wrapper_close(store *s) {
    store_close(wrapper_inner(s));
    free(s);
}
