/* A store that counts what is read from it, and that passes for a remote one. */
#pragma once

#include "store/wrapper.h"

#include <stdatomic.h>

typedef struct {
    store_wrapper wrapper;
    _Atomic uint64_t requests, bytes; /* of gets, ranged reads and listings; with skipped bytes */
} counted_store;

/* It owns `inner`. */
counted_store *counted_store_new(store *inner);
void counted_store_reset(counted_store *counted);
