/* The files that mark a directory to be left out: those of --exclude-if-present and --exclude-caches.
 * Of a marked directory, only the marker itself is saved. */
#pragma once

#include "client/backup/backup.h"

enum { MARKER_MAX_HEADER = 4096 };

/* Both spans are borrowed. A marker counts if the file's contents start with the header. */
typedef struct {
    span name, header;
} marker;
typedef VEC(marker) marker_list;

/* ERR_USAGE for a marker that no file could match. The caller frees `out->at`. */
STATUS markers_of(const backup_options *options, marker_list *out);
