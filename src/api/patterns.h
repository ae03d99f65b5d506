/* What stands behind a reed_patterns. */
#pragma once

#include "base/pattern.h"

struct reed_patterns {
    patterns list;
};

/* The list is borrowed, so the caller must not free it. NULL gives an empty one. */
static inline patterns patterns_of(const reed_patterns *handle) {
    return handle ? handle->list : (patterns){0};
}
