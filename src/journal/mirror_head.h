/* The head of a mirror says which entry of the journal the mirror is complete for. Readers stop at that
 * entry, so an update takes effect all at once, when its head is put.
 *
 * Heads are never replaced, and the highest name counts. So a slow update cannot undo a faster one, even
 * without put-if-absent. docs/format-journal.md has the bytes. */
#pragma once

#include "catalog/position.h"
#include "store/store.h"

enum { MIRROR_ADDRESS_SIZE = 1024, MIRROR_HEAD_MAX_BYTES = 4096 };

/* A summary of the names and sizes of a mirror's files. A listing that has another shows a loss. */
typedef struct {
    uint64_t files, checksum;
} mirror_inventory;

typedef struct {
    digest repository;
    uint32_t entry; /* 0 if there is no head */
    digest hash;    /* of that entry */
    bool has_single_writer;
    int64_t time;                      /* when the live repository last had no later entry */
    char address[MIRROR_ADDRESS_SIZE]; /* the mirror's, as its last update knew it */
    char origin[MIRROR_ADDRESS_SIZE];  /* the same of the live repository */

    uint64_t missing;     /* files that the mirror lacks, because the source has no good copy */
    bool has_lost_pieces; /* the journal says that the repository has lost data */

    uint32_t cleaned;    /* the deletions of all entries up to this one are done */
    uint32_t checkpoint; /* the entry of the mirror's last checkpoint, or 0 */
    mirror_inventory inventory;

    uint64_t tag; /* that ends its name; it is not among the bytes */
} mirror_head;

static inline bool mirror_is_complete(const mirror_head *head) {
    return !head->missing && !head->has_lost_pieces;
}

/* Replaces the contents of `out`. */
void mirror_head_encode(const mirror_head *head, buf *out);
/* `what` names the file in the error. */
STATUS mirror_head_decode(span bytes, const char *what, mirror_head *out);

/* From a listing alone; 0 if there is no head. */
STATUS mirror_newest_entry(store *mirror, uint32_t *entry);
/* Reads the newest, from either copy. `listed` may be NULL, and otherwise gets the names of all heads. */
STATUS mirror_head_read(store *mirror, mirror_head *out, strings *listed);
/* Raises the head's tag, and puts both copies. It then deletes those of `listed` that the head outdates, and
 * leaves its own names there in their place. */
STATUS mirror_head_put(store *mirror, mirror_head *head, strings *listed);
/* For a store that is no mirror any more. */
STATUS mirror_heads_delete(store *former_mirror);
