/* What a backup counts as it goes, and how it reports a file that it could not save whole. */
#pragma once

#include "base/bytes.h"

#include <stdatomic.h>

typedef struct {
    digest snapshot;
    _Atomic uint64_t files, directories, others, unchanged;
    _Atomic uint64_t bytes, bytes_read, bytes_uploaded, metadata_uploaded;
    _Atomic uint64_t problems; /* files that were skipped, or changed while read; each was an event */
    _Atomic uint64_t damaged;  /* those of them that were skipped for damage */
} backup_report;

/* For another pass over the files. What was uploaded stays uploaded, and all else is counted again. */
void report_start_again(backup_report *report);

/* Each of these sends an event and counts a problem. */

/* The file is not in the snapshot. */
void report_skipped(backup_report *report, const char *path, status cause, const char *format, ...) PRINTF(4);
/* The same, for the reason in errno. `shown` stands for the path in the message. */
void report_unreadable(backup_report *report, const char *path, const char *shown);
/* Something is in the snapshot, but perhaps not whole. `path` is NULL if this is not about one file. */
void report_flawed(backup_report *report, const char *path, const char *format, ...) PRINTF(3);
