/* Wrappers: stores that add one behaviour to any other store. Each owns the store that it wraps. */
#pragma once

#include "store/backend.h"

/* Repeats a call that fails with ERR_UNAVAILABLE, with growing pauses, for as long as retry_patience() says.
 * After that it returns ERR_FAILED, so that callers do not start over. */
store *retrying_store(store *inner);
/* Holds all puts together to the rate given to store_limit_uploads. */
store *throttled_store(store *inner);
/* Fails every put and every removal. */
store *read_only_store(store *inner);

/* The rest is for writing a wrapper. Its struct starts with this one. */
typedef struct {
    store base;
    store *inner;
} store_wrapper;
/* The wrapper has the URL and the abilities of the inner store. */
void wrapper_init(store_wrapper *wrapper, const store_methods *methods, store *inner);
store *wrapper_inner(store *wrapper);

/* Methods that only pass the call on. */
status wrapper_get(store *s, const char *name, size_t max, buf *out);
status wrapper_read(store *s, const char *name, uint64_t offset, const store_stretch *stretches,
                    size_t count);
status wrapper_list_page(store *s, store_listing *listing);
status wrapper_remove(store *s, const char *name);
uint64_t wrapper_space(store *s);
status wrapper_keeps_versions(store *s, bool *keeps);
void wrapper_limit_uploads(store *s, uint64_t rate);
void wrapper_close(store *s);
