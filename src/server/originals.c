#include "server/originals.h"

#include "base/text.h"
#include "journal/files.h"
#include "server/forget.h"
#include "server/keeping.h"

/* The page is left empty if the vault lacks it. */
static STATUS find_row(const server_request *request, db *conn, const digest *id, marked_page *page) {
    TRY(snapshots_list_marked(conn, &(marked_query){.vault = request->vault->id, .from = *id, .limit = 1},
                              page));
    if (page->rows.n && !digest_equal(&page->rows.at[0].hash, id))
        page->rows.n = 0;
    return OK;
}

static STATUS read_original(const server_request *request, db *conn, const digest *id, snapshot *root,
                            snapshot_marks *marks) {
    SCOPED(marked_page) page = {0};
    TRY(find_row(request, conn, id, &page));
    if (page.rows.n == 0)
        return failure(ERR_NOT_FOUND, "vault %s has no snapshot %s", request->head->name, short_id(id).s);
    *marks = page.marks.at[0];
    TRY(journal_fill_roots(request->repo->journal, conn, &page.rows));
    if (page.rows.at[0].bytes.n == 0)
        return failure(ERR_DAMAGED, "both copies of the root of snapshot %s are lost. See: reed check",
                       short_id(id).s);
    return snapshot_decode_expected(page.rows.at[0].bytes, id, root);
}

static bool is_same_arrival(snapshot_arrival a, snapshot_arrival b) {
    return a.signer == b.signer && timestamp_compare(a.received, b.received) == 0 &&
           a.by_reader == b.by_reader;
}

static bool has_same_time(const snapshot *a, const snapshot *b) {
    return timestamp_compare(a->time, b->time) == 0 && a->zone.is_known == b->zone.is_known &&
           a->zone.utc_offset == b->zone.utc_offset;
}

static bool has_same_labels(const snapshot *a, const snapshot *b) {
    return span_equal(SPAN_OF(a->host), SPAN_OF(b->host)) &&
           span_equal(SPAN_OF(a->paths), SPAN_OF(b->paths)) && a->has_job == b->has_job &&
           span_equal(SPAN_OF(a->job), SPAN_OF(b->job));
}

/* Retention and "latest" go by these. */
static bool stands_in_for(const snapshot *root, const snapshot *original) {
    return root->stands_in && is_same_arrival(root->original, snapshot_first_arrival(original)) &&
           has_same_time(root, original) && has_same_labels(root, original);
}

static STATUS require_stand_in(const snapshot *root, const snapshot *original) {
    if (!stands_in_for(root, original))
        return failure(
            ERR_DENIED,
            "access denied: the new snapshot lacks the first signer, the times or the labels of snapshot %s",
            short_id(&original->id).s);
    return OK;
}

static STATUS forget_original(const server_request *request, journal_turn *turn, const digest *id,
                              const snapshot_marks *marks) {
    int64_t until;
    return marks->own.is_deleted ? OK : turn_delete(request, turn, id, &marks->own, &until);
}

static STATUS erase_original(const server_request *request, journal_turn *turn, const digest *id,
                             const snapshot_marks *marks) {
    vault_keeping keeping;
    TRY(read_vault_keeping(request, turn->conn, request->vault->id, &keeping));
    bool has_expired = deletion_in_force(marks, &request->vault_deletion).has_expired;
    if (member_is_admin(request->member) || !keeping.until || has_expired)
        return turn_forget(turn, &request->vault->hash, id);
    return forget_original(request, turn, id, marks);
}

status replace_original(const server_request *request, journal_turn *turn,
                        const commit_in_place_request *args, const snapshot *root) {
    const digest *id = &args->original;
    snapshot original;
    snapshot_marks marks = {0};
    TRY(read_original(request, turn->conn, id, &original, &marks));
    TRY(require_stand_in(root, &original));
    if (marks.is_held && args->fate != ORIGINAL_STAYS)
        return failure(ERR_DENIED, "snapshot %s is held, and stays as it is", short_id(id).s);
    if (marks.own.is_deleted)
        TRY(turn_put_mark(turn, &root->id, &marks.own));
    if (args->fate == ORIGINAL_ERASED)
        return erase_original(request, turn, id, &marks);
    return args->fate == ORIGINAL_FORGOTTEN ? forget_original(request, turn, id, &marks) : OK;
}

status require_original_replaced(const server_request *request, db *conn,
                                 const commit_in_place_request *args) {
    SCOPED(marked_page) page = {0};
    TRY(find_row(request, conn, &args->original, &page));
    if (page.rows.n == 0 || args->fate == ORIGINAL_STAYS)
        return OK;
    if (page.marks.at[0].own.is_deleted)
        return OK;
    return failure(ERR_FAILED, "the new snapshot was committed before, and snapshot %s is still there",
                   short_id(&args->original).s);
}
