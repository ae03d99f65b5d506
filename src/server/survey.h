/* Reading the tables of all containers or packs in a store, without the catalog. */
#pragma once

#include "format/container.h"
#include "server/repository.h"

typedef struct {
    store *data;
    blob_name name;
    uint64_t size;
    bool whole;
    buf tail; /* at least the table; with `whole`, the blob */
    container_table table;
    status_saved outcome; /* of reading it */
} surveyed_blob;

typedef status survey_visitor(void *context, const surveyed_blob *blob);
/* Visits every finished blob under `prefix`, on the caller's thread. A remote store is read in parallel. */
STATUS survey_blobs(store *data, const char *prefix, bool whole, survey_visitor *visit, void *context);
