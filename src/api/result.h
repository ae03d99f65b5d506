/* Building a result for the caller. All of its parts belong to it, and reed_free releases them together. */
#pragma once

#include "base/bytes.h"

/* These return zeroed memory. `result` is always what result_new returned. */
NONNULL void *result_new(size_t size);
NONNULL void *result_add(void *result, size_t count, size_t size);

/* These copy into the result. NULL stays NULL. */
const char *result_text(void *result, const char *text);
reed_strings result_strings(void *result, const strings *list);
/* NULL for 0, which stands for never. */
const reed_time *result_time(void *result, int64_t seconds);

static inline reed_id public_id(const digest *id) {
    reed_id out;
    memcpy(out.bytes, id->b, sizeof out.bytes);
    return out;
}
