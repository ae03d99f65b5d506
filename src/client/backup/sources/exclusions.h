/* The rules for leaving things out that files on disk and archives share: patterns and markers. */
#pragma once

#include "client/backup/options.h"

/* The patterns that apply at and below a path that the user named. Naming it overrides the patterns that
 * match a directory above it. The list borrows its patterns, and the caller frees `at`. */
patterns exclusions_for(const backup_options *options, const char *named_path);

enum { MARKER_MAX_HEADER = 4096 };

/* A file that marks its directory to be left out, if its contents start with the header. Of such a directory,
 * only the marker itself is saved. Both spans are borrowed. */
typedef struct {
    span name, header;
} marker;
typedef VEC(marker) marker_list;

/* Those of --exclude-if-present and --exclude-caches. ERR_USAGE for one that no file could match. The caller
 * frees `out->at`. */
STATUS markers_of(const backup_options *options, marker_list *out);
