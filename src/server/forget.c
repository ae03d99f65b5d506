#include "server/forget.h"

#include "base/text.h"
#include "journal/audit.h"
#include "server/access_log/requests.h"
#include "server/handlers.h"
#include "server/keeping.h"
#include "server/trash.h"

enum { FORGET_BATCH = 1024, SMALL_FORGET_BATCH = 32 };

typedef enum { FORGET_ALL, FORGET_EXPIRED, FORGET_UNLESS_KEPT } forget_rule;

/* One entry's snapshots. */
typedef struct {
    vault_state vault;
    forget_rule rule; /* unless a member has asked for it */
    id_list ids;
    /* Each attempt sets the rest anew. */
    digests changed;
    digest kept;     /* one that had to stay; zero if there is none */
    int64_t soonest; /* of the expiries of those that are now deleted and kept */
} forgetting;

static void forgetting_free(forgetting *batch) {
    free(batch->changed.at);
}

static STATUS begin_attempt(journal_turn *turn, forgetting *batch, digests *present) {
    batch->changed.n = 0;
    batch->kept = (digest){0};
    batch->soonest = 0;
    return snapshots_select(turn->conn, batch->vault.view->id, batch->ids.at, batch->ids.n, present);
}

static int compare_ids(const void *a, const void *b) {
    return digest_compare(a, b);
}

/* A request may name a snapshot twice. */
static void drop_repeated(digests *ids) {
    size_t kept = 0;
    vec_sort(ids, compare_ids);
    vec_each (id, ids)
        if (kept == 0 || !digest_equal(id, &ids->at[kept - 1]))
            ids->at[kept++] = *id;
    ids->n = kept;
}

status turn_forget(journal_turn *turn, const digest *vault_id, const digest *id) {
    TRY(turn_add(turn, &(change){.kind = CHANGE_FORGET, .hash = *id}));
    return turn_discard_file(turn, layout_snapshot(vault_id, id).s);
}

status turn_delete(const server_request *request, journal_turn *turn, const digest *id,
                   const deletion_mark *earlier, int64_t *until) {
    *until = expiry_of_deletion(request, GREATER(earlier->until, request->vault_deletion.until));
    if (!*until)
        return turn_forget(turn, &request->vault->hash, id);
    deletion_mark mark = mark_by_caller(request, true, *until);
    return turn_put_mark(turn, id, &mark);
}

/* The trash is emptied after each batch, so that forgetting needs little room on a full disk. */
static id_list batch_at(const server_request *request, id_list ids, size_t at) {
    size_t batch_size = request_is_short_of_space(request) ? SMALL_FORGET_BATCH : FORGET_BATCH;
    return (id_list){.at = ids.at + at, .n = LESSER(ids.n - at, batch_size)};
}

static int64_t sooner(int64_t a, int64_t b) {
    return a && b ? LESSER(a, b) : GREATER(a, b);
}

/* One that is deleted already keeps its mark, so that forgetting it again changes nothing. */
static STATUS delete_snapshot(const server_request *request, journal_turn *turn, forgetting *batch,
                              const digest *id) {
    snapshot_marks marks;
    TRY(snapshot_marks_get(turn->conn, id, &marks));
    if (marks.own.is_deleted) {
        batch->soonest = sooner(batch->soonest, marks.own.until);
        return OK;
    }
    if (marks.is_held) {
        batch->kept = *id;
        return OK;
    }
    vec_add(&batch->changed, *id);
    int64_t until;
    TRY(turn_delete(request, turn, id, &marks.own, &until));
    batch->soonest = sooner(batch->soonest, until);
    return OK;
}

static status delete_snapshots(server_request *request, journal_turn *turn, void *context) {
    forgetting *batch = context;
    AUTO_FREE digests present = {0};
    TRY(begin_attempt(turn, batch, &present));
    drop_repeated(&present);
    vec_each (id, &present)
        TRY(delete_snapshot(request, turn, batch, id));
    return OK;
}

/* Release 1.0's rules of retention know nothing of holds. So the others go, and only then is it refused. */
status handle_forget(server_request *request) {
    forget_request args;
    TRY(forget_request_decode(request->message, &args));
    TRY(journal_require_whole(request->repo->journal));
    expiry_reply reply = {0};
    digest held = {0};
    for (size_t at = 0; at < args.snapshots.n;) {
        SCOPED(forgetting) batch = {.vault = {.view = request->vault, .head = request->head},
                                    .ids = batch_at(request, args.snapshots, at)};
        logged_deletion deletion = {
            .kind = ACCESS_FORGET, .step = delete_snapshots, .context = &batch, .snapshots = &batch.changed};
        TRY(access_transact_deletion(request, &deletion));
        TRY(empty_trash(request));
        reply.until = sooner(reply.until, batch.soonest);
        if (!digest_is_zero(&batch.kept))
            held = batch.kept;
        at += batch.ids.n;
    }
    if (!digest_is_zero(&held))
        return failure(ERR_DENIED, "snapshot %s is held, and stays. Those that are not held were forgotten",
                       short_id(&held).s);
    expiry_reply_encode(&reply, request->reply);
    return OK;
}

static STATUS must_stay(db *conn, forget_rule rule, const deletion_mark *of_vault, const digest *id,
                        bool *stays) {
    snapshot_marks marks = {0};
    if (rule != FORGET_ALL)
        TRY(snapshot_marks_get(conn, id, &marks));
    deletion_mark mark = deletion_in_force(&marks, of_vault);
    *stays = rule == FORGET_EXPIRED ? !mark.has_expired : marks.is_held || can_be_undeleted(&mark);
    return OK;
}

/* It looks at each again, since it may have been undeleted or held after it was listed. */
static status forget_by_rule(server_request *request, journal_turn *turn, void *context) {
    (void)request;
    forgetting *batch = context;
    AUTO_FREE digests present = {0};
    deletion_mark of_vault;
    TRY(begin_attempt(turn, batch, &present));
    TRY(read_vault_deletion(turn->conn, batch->vault, &of_vault));
    vec_each (id, &present) {
        bool stays;
        TRY(must_stay(turn->conn, batch->rule, &of_vault, id, &stays));
        if (stays)
            batch->kept = *id;
        else
            TRY(turn_forget(turn, &batch->vault.view->hash, id));
    }
    return OK;
}

/* It does not authorise again, since a vault's final record leaves nobody a right on it. */
static STATUS forget_for_good(server_request *request, vault_state vault, forget_rule rule, id_list ids,
                              bool *any_stays) {
    *any_stays = false;
    for (size_t at = 0; at < ids.n;) {
        SCOPED(forgetting) batch = {.vault = vault, .rule = rule, .ids = batch_at(request, ids, at)};
        TRY(request_follow_up(request, TURN_DELETE, forget_by_rule, &batch));
        TRY(empty_trash(request));
        *any_stays |= !digest_is_zero(&batch.kept);
        at += batch.ids.n;
    }
    return OK;
}

status forget_all_snapshots(server_request *request, vault_state vault) {
    AUTO_FREE snapshot_links page = {0};
    for (;;) {
        TRY(snapshots_list_links_of_vault(request->repo->catalog, vault.view->id, FORGET_BATCH, &page));
        if (page.n == 0)
            return OK;
        AUTO_FREE digests ids = {0};
        bool any_stays;
        vec_each (link, &page)
            vec_add(&ids, link->hash);
        TRY(forget_for_good(request, vault, FORGET_ALL, ID_LIST(ids), &any_stays));
    }
}

status forget_expired_snapshots(server_request *request, vault_state vault) {
    AUTO_FREE digests expired = {0};
    bool any_stays;
    TRY(list_deleted_snapshots(request, vault, true, &expired));
    return forget_for_good(request, vault, FORGET_EXPIRED, ID_LIST(expired), &any_stays);
}

status forget_unless_kept(server_request *request, vault_state vault, const digest *id, bool *is_kept) {
    return forget_for_good(request, vault, FORGET_UNLESS_KEPT, (id_list){.at = id, .n = 1}, is_kept);
}
