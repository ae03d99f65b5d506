#include "store/store.h"

#include "base/text.h"
#include "crypto/seal.h"

bool store_is_remote(const char *url) {
    return starts_with(url, "s3:");
}

bool names_a_scheme(const char *address) {
    size_t word = strspn(address, "abcdefghijklmnopqrstuvwxyz0123456789");
    return (word && address[word] == ':') || strstr(address, "://");
}

status store_open(const char *url, store **out) {
    if (store_is_remote(url))
        return s3_store(url, out);
    /* The URL is not quoted, since it may hold a password. */
    if (names_a_scheme(url))
        return failure(ERR_USAGE,
                       "a store is a directory, or s3:https://HOST/BUCKET/PREFIX. Write ./ before a "
                       "directory whose name has a colon");
    *out = directory_store(url);
    return OK;
}

void store_close(store *s) {
    free(s->url);
    s->methods->close(s);
}

void store_limit_uploads(store *s, uint64_t rate) {
    s->uploads.rate = rate;
}

status store_put(store *s, const char *name, const span *parts, size_t count) {
    return s->methods->put(s, name, parts, count, false);
}

status store_put_new(store *s, const char *name, span bytes) {
    status result = s->methods->put(s, name, &bytes, 1, true);
    if (result != ERR_EXISTS)
        return result;
    /* An earlier attempt of this very put may have got through. */
    SCOPED(buf) there = {0};
    TRY(store_get(s, name, 32 * MIB, &there));
    return span_equal(buf_span(&there), bytes) ? OK
                                               : failure(ERR_EXISTS, "%s exists already in %s", name, s->url);
}

status store_get(store *s, const char *name, size_t max, buf *out) {
    return s->methods->get(s, name, max, out);
}

status store_read(store *s, const char *name, uint64_t offset, const store_stretch *stretches, size_t count) {
    return s->methods->read(s, name, offset, stretches, count);
}

status store_list(store *s, const char *prefix, store_visitor *visit, void *context) {
    return s->methods->list(s, prefix, visit, context);
}

static status collect_name(void *names, const char *name, uint64_t size) {
    (void)size;
    strings_add(names, name);
    return OK;
}

status store_names(store *s, const char *prefix, strings *sorted) {
    TRY(store_list(s, prefix, collect_name, sorted));
    strings_sort_unique(sorted);
    return OK;
}

status store_remove(store *s, const char *name) {
    return s->methods->remove(s, name);
}

uint64_t store_space(store *s) {
    return s->methods->space ? s->methods->space(s) : UINT64_MAX;
}

bool store_keeps_versions(store *s) {
    return s->methods->keeps_versions && s->methods->keeps_versions(s);
}

status store_probe(store *s) {
    uint8_t unique[8];
    random_bytes(unique, sizeof unique);
    AUTO_FREE char *name = xprintf("probe-%s", hex_of(SPAN_OF(unique)).s);
    TRY(store_put_new(s, name, span_text("first")));
    status second = store_put_new(s, name, span_text("second"));
    BEST_EFFORT(store_remove(s, name));
    if (second == OK)
        return failure(
            ERR_FAILED,
            "%s ignores put-if-absent (If-None-Match), which keeps two rekeys from forking a vault. "
            "Use a service that supports conditional writes",
            s->url);
    return second == ERR_EXISTS ? OK : second;
}
