/* What a backup is asked to do. include/reed/backup.h explains the fields that have public twins. */
#pragma once

#include "base/pattern.h"
#include "client/backup/byte_input.h"
#include "client/backup/cache/unchanged.h"

typedef struct {
    reed_source_kind kind;
    strings paths;
    strings matched_paths; /* further ones, which a wildcard found. Exclusions apply to them as to any file */
    byte_input input;      /* of a stream, and of an archive without `archive_file` */
    const char *archive_file;
    strings command;
    bool adopt_orphans;
    const char *file_name; /* of a stream or a command's output; NULL for "stdin" */

    const char *record_as; /* may be NULL */
    patterns excludes;
    strings markers;     /* NAME or NAME:HEADER. A directory that holds such a file is left out */
    uint64_t size_limit; /* larger files are left out; 0 for none */
    bool exclude_caches, one_file_system;
    change_detection changes;
    bool estimate_total;

    const char *host; /* NULL for this machine */
    strings tags;
    bool has_time;
    timestamp time;
    time_zone zone;  /* if it is not known, the local one */
    const char *job; /* may be NULL */
    bool dry_run;
    bool no_extra_verify;
} backup_options;
void backup_options_free(backup_options *options);

/* ERR_USAGE if the options do not go with the kind of source. It looks at no file. */
STATUS backup_options_check(const backup_options *options);
