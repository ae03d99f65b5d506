/* The table `deletions`: the marks of snapshots and vaults that are deleted and kept, each under its id. They
 * keep their rows in all other tables. A catalog of release 1.0 reads as if it had none. */
#pragma once

#include "catalog/snapshots.h"
#include "format/keeping.h"

/* A mark that is not deleted and has no `until` removes the row. */
void deletions_put(db *conn, const digest *id, const deletion_mark *mark);
STATUS deletions_get(db *conn, const digest *id, deletion_mark *out);
/* The latest `until` of the vault and its snapshots, or 0. */
STATUS deletions_get_latest(db *conn, int64_t vault, bool with_undeleted, int64_t *until);

/* Of a vault's snapshots that are erased and kept. */
typedef struct {
    uint64_t count;
    int64_t first_expiry, last_expiry;
} erased_totals;
STATUS erased_read_totals(db *conn, int64_t vault, erased_totals *out);
/* Replaces the contents of `out` with the ids of those whose expiry is no later than that. */
STATUS erased_list(db *conn, int64_t vault, int64_t expiry, size_t limit, digests *out);
/* The ids of all its others. The catalog has the journal's tables. */
STATUS snapshots_list_unerased(db *conn, int64_t vault, digests *out);

void deletions_clear(db *conn);
/* Puts the marks of one catalog into another. */
STATUS deletions_copy(db *from, db *to, bool only_undeleted);

/* What the catalog has on a snapshot. Its vault's mark applies as well. */
typedef struct {
    deletion_mark own;
    bool is_held;
} snapshot_marks;
STATUS snapshot_marks_get(db *conn, const digest *id, snapshot_marks *out);

typedef enum { LIST_EVERY_SNAPSHOT, LIST_DELETED_OR_HELD, LIST_HELD } mark_selection;
typedef struct {
    int64_t vault;
    mark_selection selection;
    digest from; /* the lowest hash */
    size_t limit;
} marked_query;
typedef struct {
    snapshot_rows rows;
    VEC(snapshot_marks) marks; /* one for each row */
    digest next;               /* the hash that the next page starts from; zero after the last page */
} marked_page;
void marked_page_free(marked_page *page);
/* In the order of hashes. */
STATUS snapshots_list_marked(db *conn, const marked_query *wanted, marked_page *out);

/* The vaults that are deleted, or have a snapshot that is deleted or held, in the order of their hashes. */
STATUS vaults_list_marked(db *conn, digests *out);
