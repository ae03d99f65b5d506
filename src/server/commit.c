/* Committing a snapshot. That takes two transactions, so that a crash leaves no stored root that the catalog
 * does not know:
 *
 * 1. The root's name is put in the trash.
 * 2. The root is stored, its name is taken out of the trash, and the snapshot is entered. */
#include "base/text.h"
#include "catalog/meta.h"
#include "catalog/runs.h"
#include "catalog/snapshots.h"
#include "catalog/trash.h"
#include "format/snapshot.h"
#include "server/handlers.h"

/* The roster that removes a member lists their snapshots, so without a limit a captured host could make its
 * own revocation too large. */
enum { SNAPSHOTS_PER_SIGNER = 100000 };

typedef struct {
    commit_request args;
    snapshot root;
    blob_name name;
    /* These are found anew in each transaction. */
    bool is_committed; /* by an earlier try of the same request */
    piece summary;
} pending_commit;

static STATUS require_own_signature(const server_request *request, const snapshot *root) {
    if (root->signer != request->member->slot || root->roster_number > request->roster->number)
        return failure(ERR_DENIED, "access denied: the snapshot is not the caller's own");
    return snapshot_verify(root, request->head, request->roster);
}

/* A summary was accepted only after all that it refers to, so the snapshot is whole unless something has been
 * found damaged since the backup began. */
static STATUS require_whole_data(const server_request *request, db *conn, pending_commit *commit) {
    const digest *summary_id = &commit->root.summary;
    commit_facts facts;
    TRY(pieces_find(conn, request_scope(request, PIECE_OBJECT), summary_id, 1, &commit->summary));
    TRY(snapshots_read_commit_facts(conn, request->vault->id, &commit->summary, &facts));
    if (!facts.is_stored_summary)
        return failure(ERR_MISSING_REFERENCE, "vault %s does not hold object %s", request->head->name,
                       short_id(summary_id).s);
    if ((uint64_t)facts.damage_count != commit->args.damage)
        return failure(ERR_MISSING_REFERENCE, "data of vault %s was found damaged during the backup",
                       request->head->name);
    return request_require_writable_epoch(request, facts.summary_epoch);
}

static STATUS require_room_for_signer(const server_request *request, db *conn) {
    int64_t count;
    TRY(snapshots_count_by_signer(conn, request->member->slot, &count));
    if (count >= SNAPSHOTS_PER_SIGNER)
        return failure(ERR_FULL, "%s has reached the limit of %d snapshots. Make room with: reed forget",
                       request->member->name, SNAPSHOTS_PER_SIGNER);
    return OK;
}

/* Anything may change between the two transactions, so both start with all the checks. */
static STATUS begin_and_check(server_request *request, pending_commit *commit, db **conn) {
    TRY(request_write(request, conn));
    TRY(snapshots_exists_from(*conn, &commit->root.id, request->vault->id, request->member->slot,
                              &commit->is_committed));
    if (commit->is_committed)
        return OK;
    TRY(request_require_writable_epoch(request, commit->root.epoch));
    TRY(require_own_signature(request, &commit->root));
    TRY(require_whole_data(request, *conn, commit));
    return require_room_for_signer(request, *conn);
}

static STATUS name_root_in_trash(server_request *request, pending_commit *commit) {
    OWNED(db) conn = NULL;
    TRY(begin_and_check(request, commit, &conn));
    if (commit->is_committed)
        return OK;
    trash_add(conn, commit->name.s);
    return db_commit(conn);
}

static void enter_snapshot(const server_request *request, db *conn, const pending_commit *commit, span bytes,
                           counters *now) {
    snapshot_row row = {
        .id = next_serial(now),
        .hash = commit->root.id,
        .vault = request->vault->id,
        .summary = commit->summary.id,
        .signer = commit->root.signer,
        .bytes = bytes,
    };
    run_key run = {
        .token = SPAN_OF(commit->args.token),
        .vault = request->vault->id,
        .member = request->member->id,
    };
    snapshots_insert(conn, &row);
    runs_delete(conn, run);
    meta_write_counters(conn, now);
}

static STATUS store_and_enter(server_request *request, pending_commit *commit) {
    OWNED(db) conn = NULL;
    TRY(begin_and_check(request, commit, &conn));
    if (commit->is_committed)
        return OK;
    counters now;
    int64_t was_in_trash = 0;
    trash_remove(conn, commit->name.s, &was_in_trash);
    /* This waits for the statement before it too, which sets `was_in_trash`. */
    TRY(meta_read_counters(conn, &now));
    /* Somebody has emptied the trash since the first transaction. */
    if (!was_in_trash)
        return request_start_again(request);

    SCOPED(buf) encoded = {0};
    commit->root.received = timestamp_now();
    commit->root.by_reader = may_read(request->head, request->member);
    snapshot_write(&commit->root, &encoded);
    span bytes = buf_span(&encoded);
    /* The root is stored under the write turn. Otherwise whoever empties the trash could delete it before it
     * is entered, and a recovery could find a root that a revocation had just refused. */
    db_let_readers_pass(conn);
    TRY(store_put(request->repo->data, commit->name.s, &bytes, 1));
    enter_snapshot(request, conn, commit, bytes, &now);
    return db_commit(conn);
}

status handle_commit(server_request *request) {
    pending_commit commit = {0};
    TRY(commit_request_decode(request->message, &commit.args));
    TRY(snapshot_decode(commit.args.snapshot, &commit.root));
    commit.name = layout_snapshot(&request->vault->hash, &commit.root.id);
    TRY(name_root_in_trash(request, &commit));
    return store_and_enter(request, &commit);
}
