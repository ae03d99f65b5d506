/* Where the parts of a repository lie. */
#pragma once

#include "base/json.h"

/* NULL means the default: the key store is the data store, which is the repository's own address, and the
 * catalog is a file. A dispersal takes the place of both stores. */
typedef struct {
    char *data_store, *key_store, *catalog;
    strings sites;
    size_t need; /* of the sites; 0 if their labels are to say */
} locations;
void locations_free(locations *where);

/* A URL, or an absolute path. The caller frees it. */
char *absolute_location(const char *given);
/* Changes those of `where` that are given, for the repository at that address. */
STATUS locations_apply(const locations *given, const char *address, locations *where);

/* These leave the catalog out. */
void locations_copy_stores(const locations *from, locations *to);
bool locations_have_same_stores(const locations *a, const locations *b);

bool locations_equal(const locations *a, const locations *b);

/* As keys of `config`. The first returns false if they are malformed. */
bool locations_from_json(const json_t *config, locations *out);
void locations_to_json(const locations *where, json_t *config);
