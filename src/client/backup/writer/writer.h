/* The snapshot writer. Every snapshot is made here, from a source (source.h).
 *
 *     source -> pipeline (read small files, fingerprint, look up, compress) -> uploader (keys, transform,
 * upload)
 *            -> tree_builder (objects) -> object_sender (seal, upload) -> summary, signature and commit
 *
 * The threads of the pipeline and of the uploader run side by side, and keep the source's order wherever it
 * matters. A source that reuses a tree skips all but the last two stages. */
#pragma once

#include "client/backup/writer/source.h"

typedef struct {
    const char *host;    /* of at most SNAPSHOT_MAX_TEXT bytes */
    const strings *tags; /* within the limits of a summary */
    timestamp time;
    time_zone zone;
    const char *job;              /* of 1 to SNAPSHOT_MAX_TEXT bytes, or NULL. A reused tree keeps its own */
    const summary_origin *origin; /* or NULL. Without one, a reused tree keeps its own */
    const summary_rewrite *rewrite; /* likewise */
    /* For a new tree that comes from another snapshot: what that one lacked already. */
    uint32_t unrecorded;
    uint64_t earlier_problems;
    /* Unless it is 0, nothing is committed if there are this many problems, and the report gets no id. */
    uint64_t too_many_problems;
    /* If set, the cache stays open there from one snapshot of the vault to the next. The caller closes it. */
    cache **kept_cache;
    /* The snapshot of the same vault that the new one stands in for, or NULL. The new one gets its labels, so
     * that retention keeps it in the same group. From format 2 on it also gets its zone and its first
     * arrival. */
    const snapshot *replaces;
    original_fate fate; /* of that one, if its tree is edited */
    bool dry_run;
    bool no_extra_verify; /* compressed chunks are not expanded again before they are uploaded */
} writer_options;

/* Says who can change that, if the member may not write to the vault. */
STATUS require_right_to_write(const vault *v);

/* Makes a snapshot, and sets its id in the report. If a rekey overtakes it, the metadata is sealed again. If
 * the vault lacks something that the cache promised, a repeatable source is read again. `v` is NULL in a dry
 * run for a vault that has yet to be made. */
STATUS snapshot_write_from(snapshot_source *from, session *s, vault *v, const writer_options *options,
                           backup_report *report);
