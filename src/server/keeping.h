/* How long things are kept. A server's period says how long for what is deleted through it from now on. Each
 * deletion is entered with its expiry, so every other server and every direct prune obeys that too. */
#pragma once

#include "catalog/deletions.h"
#include "server/request.h"

/* When something that this request deletes would expire by the server's period, or 0 if it has none. */
int64_t period_end(const server_request *request);
/* Ends a message that advises to make room by forgetting. It is empty without a period. */
const char *room_comes_late(const server_request *request);

typedef struct {
    int64_t until; /* 0 if no period applies */
    bool has_hold;
} vault_keeping;

/* Until when whatever this request deletes or replaces in the vault must be kept: for the server's period,
 * and until all that was deleted there has expired. Also whether a snapshot in it is held. */
STATUS read_vault_keeping(const server_request *request, db *conn, int64_t vault, vault_keeping *out);

/* When something that this request deletes expires, or 0 if it is not to be kept. `earlier` is the latest
 * expiry that it has had before. */
int64_t expiry_of_deletion(const server_request *request, int64_t earlier);

/* The vault's mark, with `has_expired`. A vault that has its final record has none. */
STATUS read_vault_deletion(db *conn, vault_state vault, deletion_mark *out);
/* The mark by which a snapshot is deleted, with `has_expired`: its own, or else its vault's. One that is
 * erased expires as a fallback does, and never has that set. */
deletion_mark deletion_in_force(const snapshot_marks *marks, const deletion_mark *of_vault);
/* ERR_NOT_FOUND if the request's vault lacks the snapshot, or it has expired or is erased. */
STATUS require_unexpired_snapshot(const server_request *request, db *conn, const digest *id,
                                  snapshot_marks *out);

STATUS turn_put_mark(journal_turn *turn, const digest *id, const deletion_mark *mark);
/* A mark that the caller sets now. */
deletion_mark mark_by_caller(const server_request *request, bool is_deleted, int64_t until);

typedef status kept_visitor(void *context, const snapshot_row *row, const deletion_mark *in_force,
                            bool is_held);
/* Visits the vault's snapshots that are deleted or held. */
STATUS each_kept_snapshot(db *conn, vault_state vault, kept_visitor *visit, void *context);
/* Appends the ids of the vault's deleted snapshots: all of them, or those that have expired. */
STATUS list_deleted_snapshots(const server_request *request, vault_state vault, bool only_expired,
                              digests *out);
