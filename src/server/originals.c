#include "server/originals.h"

#include "base/text.h"
#include "journal/files.h"
#include "server/fallbacks/erased.h"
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
    if (page.rows.n == 0 || page.marks.at[0].own.is_erased)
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

/* A hold on another snapshot does not keep it, since it could just as well have been forgotten. */
static STATUS erase_original(const server_request *request, journal_turn *turn, const digest *id,
                             const snapshot_marks *marks, const digest *stand_in) {
    fallback_keeper keeper;
    TRY(fallback_keeper_open(request, turn, &keeper));
    if (!keeper.until || deletion_in_force(marks, &request->vault_deletion).has_expired)
        return turn_forget(turn, &request->vault->hash, id);
    return keep_erased(request, &keeper, id, &marks->own, stand_in);
}

/* A revert of the erase forgets `new_snapshot`. */
static STATUS enter_fate(const server_request *request, journal_turn *turn,
                         const commit_in_place_request *args, const snapshot *root,
                         const digest *new_snapshot, snapshot_marks *marks) {
    const digest *id = &args->original;
    snapshot original = {0};
    TRY(read_original(request, turn->conn, id, &original, marks));
    TRY(require_stand_in(root, &original));
    if (args->fate == ORIGINAL_STAYS)
        return OK;
    if (marks->is_held)
        return failure(ERR_DENIED, "snapshot %s is held, and stays as it is", short_id(id).s);
    return args->fate == ORIGINAL_ERASED ? erase_original(request, turn, id, marks, new_snapshot)
                                         : forget_original(request, turn, id, marks);
}

status replace_original(const server_request *request, journal_turn *turn,
                        const commit_in_place_request *args, const snapshot *root) {
    snapshot_marks marks = {0};
    TRY(enter_fate(request, turn, args, root, &root->id, &marks));
    return marks.own.is_deleted ? turn_put_mark(turn, &root->id, &marks.own) : OK;
}

status replace_original_again(const server_request *request, journal_turn *turn,
                              const commit_in_place_request *args, const snapshot *root) {
    SCOPED(marked_page) page = {0};
    TRY(find_row(request, turn->conn, &args->original, &page));
    if (page.rows.n == 0 || page.marks.at[0].own.is_erased)
        return OK;
    snapshot_marks marks = page.marks.at[0];
    deletion_mark of_stand_in;
    TRY(deletions_get(turn->conn, &root->id, &of_stand_in));
    if (of_stand_in.is_erased || (of_stand_in.is_deleted && !marks.own.is_deleted))
        return failure(ERR_FAILED, "snapshot %s was forgotten, and cannot be added again",
                       short_id(&root->id).s);
    if (digest_equal(&root->id, &args->original))
        return failure(ERR_FAILED, "snapshot %s cannot stand in for itself", short_id(&root->id).s);
    /* This stand-in was there before, and may hold what the original lacks. So no revert may forget it. */
    return enter_fate(request, turn, args, root, &(digest){0}, &marks);
}
