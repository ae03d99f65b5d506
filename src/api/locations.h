/* The stores and the catalog that a caller's options name. */
#pragma once

#include "server/repository.h"

/* As the public options have them. Any may be left out. */
typedef struct {
    const char *data_store, *key_store, *catalog;
    reed_strings dispersed_over;
    uint64_t need;
} named_locations;
#define NAMED_LOCATIONS(options)                                                                             \
    ((named_locations){.data_store = (options).data_store,                                                   \
                       .key_store = (options).key_store,                                                     \
                       .catalog = (options).catalog,                                                         \
                       .dispersed_over = (options).dispersed_over,                                           \
                       .need = (options).need})

/* `makes_stores` says that they are new, so that `need` cannot be read from them. */
STATUS read_locations(const named_locations *named, bool makes_stores, locations *out);
/* A client of release 1.0 could not be told that a write has missed a store. */
STATUS require_format_for(const locations *where, uint8_t format);
