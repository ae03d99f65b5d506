/* The wrapper that rides out a service's passing failures. */
#include "base/clock.h"
#include "base/operation.h"
#include "store/wrapper.h"

/* Up to this many failures in a row are too common to tell the user about. */
enum { QUIET_ATTEMPTS = 5 };

/* The attempts at one call. Zero it. */
typedef struct {
    size_t failures;
    backoff pause;
    status result; /* of the call as a whole, once should_retry has said no */
} attempts;

/* Takes the result of an attempt. If another is due, it pauses and returns true. */
static bool should_retry(attempts *a, status result) {
    a->result = result;
    if (result != ERR_UNAVAILABLE)
        return false;
    a->failures++;
    if (a->failures == 1)
        a->pause.patience = retry_patience();
    if (a->failures == QUIET_ATTEMPTS)
        notice(NOTICE_INFO, "%s; trying again for up to %.0f s", status_message(), a->pause.patience);
    if (backoff_wait(&a->pause))
        return true;
    a->result = is_cancelled() ? check_cancelled() : ERR_FAILED;
    return false;
}

/* An attempt whose answer was lost may have stored the blob, and a conditional put then meets its own bytes.
 * store_put_new sorts that out. */
static status retrying_put(store *s, const store_upload *upload) {
    store *inner = wrapper_inner(s);
    attempts a = {0};
    while (should_retry(&a, inner->methods->put(inner, upload)))
        continue;
    return a.result;
}

static status retrying_get(store *s, const char *name, size_t max, buf *out) {
    size_t size_before = out->n;
    attempts a = {0};
    while (should_retry(&a, wrapper_get(s, name, max, out)))
        out->n = size_before;
    return a.result;
}

static status retrying_read(store *s, const char *name, uint64_t offset, const store_stretch *stretches,
                            size_t count) {
    attempts a = {0};
    while (should_retry(&a, wrapper_read(s, name, offset, stretches, count)))
        continue;
    return a.result;
}

/* Only the page that failed is fetched again, so no blob is visited twice. */
static status retrying_list_page(store *s, store_listing *listing) {
    attempts a = {0};
    while (should_retry(&a, wrapper_list_page(s, listing)))
        store_listing_clear_page(listing);
    return a.result;
}

static status retrying_remove(store *s, const char *name) {
    attempts a = {0};
    while (should_retry(&a, wrapper_remove(s, name)))
        continue;
    return a.result;
}

static status retrying_keeps_versions(store *s, bool *keeps) {
    attempts a = {0};
    while (should_retry(&a, wrapper_keeps_versions(s, keeps)))
        continue;
    return a.result;
}

store *retrying_store(store *inner) {
    static const store_methods methods = {
        .put = retrying_put,
        .get = retrying_get,
        .read = retrying_read,
        .list_page = retrying_list_page,
        .remove = retrying_remove,
        .space = wrapper_space,
        .keeps_versions = retrying_keeps_versions,
        .limit_uploads = wrapper_limit_uploads,
        .close = wrapper_close,
    };
    store_wrapper *wrapper = xcalloc(1, sizeof *wrapper);
    wrapper_init(wrapper, &methods, inner);
    return &wrapper->base;
}
