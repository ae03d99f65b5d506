/* One pass of an update, for the files of this folder. It takes the mirror from its head to the source's
 * newest entry. docs/architecture.md has the order of the steps, and why two passes at once do no harm. */
#pragma once

#include "catalog/diskmap.h"
#include "server/mirror/mirror.h"

/* A recovery can give a repository a single writer, whose entries have other names. */
typedef enum { EARLIER_NAMING, CURRENT_NAMING, NAMING_COUNT } entry_naming;

typedef struct {
    repository *source, *target;
    const mirror_plan *plan;
    reed_mirror_result *report;

    mirror_head head; /* as the pass found it */
    strings head_names;
    journal_position position; /* of the source's catalog, which stands still between rounds */
    bool has_lost_pieces;      /* in that state */
    journal *from[NAMING_COUNT], *to[NAMING_COUNT];

    diskmap held; /* from the name of each file in the mirror to its size */
    mirror_inventory inventory;
    diskmap wanted;  /* the names that the source's state calls for */
    diskmap checked; /* the names that this pass has put or verified */

    /* A file that cannot be read may just have been deleted. It is damaged if it fails again in the next
     * round.
     */
    diskmap failed;
    bool has_new_failure;
    strings damaged; /* the names of the first few */
    uint64_t damaged_count;
    bool lacks_journal; /* an entry or a part of the image that starts the line is among them */

    diskmap fates;            /* what the entries since the last clean-up say of held files */
    uint32_t last_data_rekey; /* the newest of those entries that ends a data rekey, or 0 */
} mirror_pass;

static inline size_t pass_threads(const mirror_pass *pass) {
    /* Even on a local disk, several syncs at once take little longer than one. */
    enum { LOCAL_THREADS = 8 };
    if (pass->plan->threads)
        return pass->plan->threads;
    size_t calls =
        GREATER(store_parallel_calls(pass->source->data), store_parallel_calls(pass->target->home));
    return GREATER(calls, (size_t)LOCAL_THREADS);
}

/* The mirror's store, in target.c. */

/* Refuses a target that is not empty and is no mirror of the source, and marks an empty one. */
STATUS target_prepare(const repository *source, repository *target);
/* Fails if it has been promoted or replaced since. */
STATUS target_require_unchanged(const mirror_pass *pass);
/* Puts `config` again if a copy is missing, damaged or outdated. */
STATUS target_mend_config(mirror_pass *pass);
/* Fills `held`. The others keep it and the inventory up to date. */
STATUS target_list(mirror_pass *pass);
STATUS target_find(mirror_pass *pass, const char *name, bool *is_held, uint64_t *size);
STATUS target_note_put(mirror_pass *pass, const char *name, uint64_t size);
STATUS target_note_removed(mirror_pass *pass, const char *name);
/* In the order of names. */
typedef status held_visitor(mirror_pass *pass, const char *name, uint64_t size, void *context);
STATUS target_each(mirror_pass *pass, held_visitor *visit, void *context);

/* What the state calls for, in contents.c. */

/* One round: the blobs, the spares of small files and the line's image. Readers ignore all of these. */
STATUS copy_contents(mirror_pass *pass);
/* The entries, and the small files under their own names. */
STATUS copy_journal(mirror_pass *pass);
/* Makes one if it is due, and sets `entry` to that of the mirror's newest. */
STATUS make_mirror_checkpoint(mirror_pass *pass, uint32_t *entry);

/* What the source has deleted, in deleted_fractions.c. */

/* Compares the mirror's state with the source's, and sets the report's fractions. */
STATUS measure_deletions(mirror_pass *pass);

/* What leaves the mirror, in leftovers.c. */

/* Fills `fates`. */
STATUS read_fates(mirror_pass *pass);
/* Whether an entry since the last clean-up may have given that small file other bytes. */
STATUS was_written_lately(mirror_pass *pass, const char *name, bool *was_written);
typedef struct {
    bool takes_data_or_keys;
    reed_mirror_fraction lost_bytes; /* in blobs that the source has lost since the mirror's head */
} leftover_totals;
STATUS count_leftovers(mirror_pass *pass, leftover_totals *out);
/* Deletes what entries have deleted, and sets aside what the source has lost. */
STATUS clear_leftovers(mirror_pass *pass);
