/* Committing a snapshot. The entry is the commit, and it takes the uploads in the outbox along. */
#include "base/text.h"
#include "catalog/forgotten.h"
#include "catalog/snapshots.h"
#include "format/snapshot.h"
#include "journal/audit.h"
#include "journal/files.h"
#include "server/access_log/requests.h"
#include "server/foreign.h"
#include "server/handlers.h"
#include "server/keeping.h"
#include "server/old_keys.h"
#include "server/originals.h"
#include "server/trash.h"
#include "server/upload.h"

/* The roster that removes a member lists their snapshots, so without a limit a captured host could make its
 * own revocation too large. An erase has room beyond that for a stand-in of each, since the originals may be
 * kept. */
enum { SNAPSHOTS_PER_SIGNER = 100000, SNAPSHOTS_PER_ERASING_SIGNER = 2 * SNAPSHOTS_PER_SIGNER };

typedef struct {
    commit_request args;
    const commit_in_place_request *in_place; /* NULL for a plain commit */
    snapshot root;
    piece summary; /* found anew in each attempt */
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

static STATUS require_room_for_signer(const server_request *request, db *conn, const pending_commit *commit) {
    bool is_erasing = commit->in_place && commit->in_place->fate == ORIGINAL_ERASED;
    int limit = is_erasing ? SNAPSHOTS_PER_ERASING_SIGNER : SNAPSHOTS_PER_SIGNER;
    int64_t count;
    TRY(snapshots_count_by_signer(conn, request->member->slot, &count));
    if (count >= limit)
        return failure(ERR_FULL, "%s has reached the limit of %d snapshots. Make room with: reed forget%s",
                       request->member->name, limit, room_comes_late(request));
    return OK;
}

static STATUS require_never_forgotten(db *conn, const digest *id) {
    bool was_forgotten;
    deletion_mark mark;
    TRY(deletions_get(conn, id, &mark));
    TRY(forgotten_has(conn, id, &was_forgotten));
    if (was_forgotten || mark.is_deleted)
        return failure(ERR_FAILED, "snapshot %s was forgotten, and cannot be added again", short_id(id).s);
    return OK;
}

/* The check of the signature would call this a forgery. */
static STATUS require_right_to_stand_in(const server_request *request, const snapshot *root) {
    if (!root->stands_in)
        return failure(ERR_DENIED, "access denied: the snapshot does not stand in for another");
    if (!may_stand_in(request->head, request->member, root->original.signer))
        return failure(ERR_DENIED,
                       "access denied: %s may not rewrite that snapshot. The vault's owner or an admin can",
                       request->member->name);
    return OK;
}

static STATUS check_commit(const server_request *request, journal_turn *turn, pending_commit *commit) {
    TRY(request_require_writable_epoch(request, commit->root.epoch));
    TRY(require_own_signature(request, &commit->root));
    TRY(require_never_forgotten(turn->conn, &commit->root.id));
    if (commit->in_place)
        TRY(replace_original(request, turn, commit->in_place, &commit->root));
    TRY(require_whole_data(request, turn->conn, commit));
    return require_room_for_signer(request, turn->conn, commit);
}

static status add_snapshot(server_request *request, journal_turn *turn, void *context) {
    pending_commit *commit = context;
    snapshot *root = &commit->root;
    bool is_committed; /* by an earlier try of the same request */
    TRY(snapshots_exists_from(turn->conn, &root->id, request->vault->id, request->member->slot,
                              &is_committed));
    if (commit->in_place)
        TRY(require_right_to_stand_in(request, root));
    if (is_committed && commit->in_place)
        return replace_original_again(request, turn, commit->in_place, root);
    if (is_committed)
        return require_never_forgotten(turn->conn, &root->id);
    TRY(check_commit(request, turn, commit));

    /* The time stays that of the first attempt, whose spare copy can then serve the later ones. */
    if (!root->received.seconds)
        root->received = timestamp_now();
    root->by_reader = may_read(request->head, request->member);
    SCOPED(buf) encoded = {0};
    snapshot_write(root, &encoded);
    change committed = {
        .kind = CHANGE_COMMIT,
        .serial = next_serial(&turn->now),
        .hash = root->id,
        .vault = request->vault->id,
        .summary = commit->summary.id,
        .signer = root->signer,
        .member = request->member->id,
        .token = SPAN_OF(commit->args.token),
    };
    TRY(turn_add(turn, &committed));
    snapshots_set_bytes(turn->conn, &root->id, buf_span(&encoded));
    return turn_put_file(turn, layout_snapshot(&request->vault->hash, &root->id).s, buf_span(&encoded));
}

/* A writer needs only the record to seal, so nothing else would notice that nobody can open what it seals. */
static STATUS require_key_state(server_request *request) {
    const repository *repo = request->repo;
    const record *head = request->head;
    SCOPED(buf) state = {0};
    small_file own = {.name = state_blob_of(head), .hash = head->state_hash};
    status result = journal_read_copy(repo->journal, &own, OWN_COPY, &state);
    if (result != ERR_NOT_FOUND && result != ERR_DAMAGED)
        return result;
    /* A rekey by release 1.0 deletes that copy too. */
    TRY(require_name_not_foreign(request, layout_record(&head->vault, head->epoch + 1).s));
    return read_key_state(repo, head, &state);
}

static STATUS prepare_commit(server_request *request, pending_commit *commit) {
    TRY(snapshot_decode(commit->args.snapshot, &commit->root));
    TRY(require_within_format(request, commit->root.version, "a snapshot"));
    commit->root.received = (timestamp){0};
    return require_key_state(request);
}

status handle_commit(server_request *request) {
    pending_commit commit = {0};
    TRY(commit_request_decode(request->message, &commit.args));
    TRY(prepare_commit(request, &commit));
    return request_transact(request, TURN_ENTER, add_snapshot, &commit);
}

status handle_commit_in_place(server_request *request) {
    commit_in_place_request args;
    TRY(commit_in_place_request_decode(request->message, &args));
    if (args.fate == ORIGINAL_ERASED && !may_govern(request->head, request->member))
        return failure(ERR_DENIED, "access denied: only its owner or an admin may erase in vault %s",
                       request->head->name);
    pending_commit commit = {.args = args.commit, .in_place = &args};
    TRY(prepare_commit(request, &commit));
    if (args.fate == ORIGINAL_STAYS)
        return request_transact(request, TURN_ENTER, add_snapshot, &commit);

    TRY(journal_require_whole(request->repo->journal));
    logged_deletion deletion = {.kind = args.fate == ORIGINAL_ERASED ? ACCESS_ERASE : ACCESS_FORGET,
                                .step = add_snapshot,
                                .context = &commit,
                                .snapshots = &(digests){.at = &args.original, .n = 1}};
    TRY(access_transact_deletion(request, &deletion));
    return empty_trash(request);
}
