/* Reading the tables of all containers or packs in a store, without the catalog. */
#pragma once

#include "format/container.h"
#include "format/layout.h"
#include "store/store.h"

typedef enum { SURVEY_TABLES, SURVEY_WHOLE_BLOBS } survey_depth;

typedef struct {
    blob_name name;
    uint64_t size;
    buf tail; /* at least the table; with SURVEY_WHOLE_BLOBS, the blob */
    container_table table;
    status_saved outcome; /* of reading it */
    bool medium_failed;   /* which may pass */
} surveyed_blob;

typedef status survey_visitor(void *context, const surveyed_blob *blob);
/* Visits every finished blob under `prefix`, on the caller's thread. A remote store is read in parallel. */
STATUS survey_blobs(store *data, const char *prefix, survey_depth depth, survey_visitor *visit,
                    void *context);

/* Reads the table of one blob of that size. */
STATUS survey_table(store *data, const char *name, uint64_t size, container_table *out);
