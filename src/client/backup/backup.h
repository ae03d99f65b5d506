/* Making a snapshot of directory trees, a stream or a tar archive.
 *
 *     scan -> feed -> workers (read, fingerprint, look up, compress) -> parcels (keys, transform, upload)
 *          -> builder (objects) -> outbox (seal, upload) -> commit
 *
 * Workers and parcels run side by side, and keep the order of the walk wherever it matters. */
#pragma once

#include "base/pattern.h"
#include "client/vault.h"

typedef enum { SOURCE_PATHS, SOURCE_STDIN, SOURCE_COMMAND, SOURCE_TAR } source_kind;

typedef struct {
    source_kind kind;
    strings paths; /* the sources, the command's words, or the archive */
    strings
        matched_paths; /* further sources, which a wildcard found; exclusions apply to them as to any file */
    const char *name;  /* of a stream; NULL for "stdin" */
    const char *as;    /* the path under which the one source or the archive's root is recorded, or NULL */
    patterns excludes;
    strings markers;     /* NAME or NAME:HEADER. A directory that holds such a file is left out */
    uint64_t size_limit; /* larger files are left out; 0 for none */
    bool exclude_caches, one_file_system;
    const char *host; /* NULL for this machine */
    strings tags;
    bool has_time;
    timestamp time;
    bool force, dry_run;
    bool ignore_inode, ignore_ctime; /* in telling whether a file has changed; the first implies the second */
    bool no_extra_verify;            /* compressed chunks are not expanded again before they are uploaded */
    bool estimate;                   /* count the bytes ahead, for the progress line */
} backup_options;
void backup_options_free(backup_options *o);

typedef struct {
    digest snapshot;
    _Atomic uint64_t files, directories, others, unchanged;
    _Atomic uint64_t bytes, bytes_read, bytes_uploaded, metadata_uploaded;
    _Atomic uint64_t problems; /* files that were skipped, or changed while read; each cost a warning */
} backup_report;

/* Makes the member's default vault if that is the one named and it is not there yet. */
STATUS backup_run(session *s, const char *vault_name, const backup_options *options, backup_report *report);
