/* The flags that name a repository's stores, and what a check says of dispersed ones. */
#pragma once

#include "base/json.h"
#include "cli/command.h"

#define NEED_FLAG                                                                                            \
    { "need", 0, "NUMBER", "Disperse over every --data-store, so that any NUMBER of them restore everything" }

/* One store is `single`, and several are `dispersed_over`. Both borrow from `given`. */
typedef struct {
    strings given;
    const char *single;
    reed_strings dispersed_over;
    uint64_t need;
} data_stores;
void data_stores_free(data_stores *stores);
STATUS read_data_stores(const invocation *call, data_stores *out);

/* These accept NULL, which stands for a repository that is not dispersed. */
void json_set_dispersal(json_t *document, const reed_dispersal_state *state);
void print_dispersal(const reed_dispersal_state *state);
