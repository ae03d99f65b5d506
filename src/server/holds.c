/* Undeleting snapshots, holding them and releasing them. */
#include "catalog/holds.h"

#include "base/clock.h"
#include "base/text.h"
#include "server/access_log/requests.h"
#include "server/handlers.h"
#include "server/keeping.h"

/* However a vault changes hands, its owners leave room for the admins' holds. */
enum { HOLDS_BEFORE_ONLY_ADMINS = HOLDS_PER_SNAPSHOT / 2 };

typedef struct keeping_change keeping_change;
typedef status snapshot_step(const server_request *request, journal_turn *turn, keeping_change *batch,
                             const digest *id);
struct keeping_change {
    id_list ids;
    span reason;
    snapshot_step *step;
    /* Each attempt sets the rest anew. */
    digests changed;
    digest still_held; /* one with a hold that the caller may not release; zero if there is none */
};

static void keeping_change_free(keeping_change *batch) {
    free(batch->changed.at);
}

static status change_each(server_request *request, journal_turn *turn, void *context) {
    keeping_change *batch = context;
    batch->changed.n = 0;
    batch->still_held = (digest){0};
    for (size_t i = 0; i < batch->ids.n; i++) {
        size_t size_before = turn->changes.n;
        TRY(batch->step(request, turn, batch, &batch->ids.at[i]));
        if (turn->changes.n > size_before)
            vec_add(&batch->changed, batch->ids.at[i]);
    }
    return OK;
}

static STATUS enter_and_log(server_request *request, access_kind kind, keeping_change *batch) {
    logged_deletion logged = {
        .kind = kind, .step = change_each, .context = batch, .snapshots = &batch->changed};
    return access_transact_deletion(request, &logged);
}

static status undelete_snapshot(const server_request *request, journal_turn *turn, keeping_change *batch,
                                const digest *id) {
    (void)batch;
    snapshot_marks marks;
    TRY(require_unexpired_snapshot(request, turn->conn, id, &marks));
    deletion_mark mark = mark_by_caller(request, false, marks.own.until);
    return marks.own.is_deleted ? turn_put_mark(turn, id, &mark) : OK;
}

status handle_undelete(server_request *request) {
    undelete_request args;
    TRY(undelete_request_decode(request->message, &args));
    SCOPED(keeping_change) batch = {.ids = args.snapshots, .step = undelete_snapshot};
    return enter_and_log(request, ACCESS_UNDELETE, &batch);
}

static const snapshot_hold *find_hold(const snapshot_holds *holds, uint32_t slot) {
    vec_each (hold, holds)
        if (hold->member == slot)
            return hold;
    return NULL;
}

/* Holding again without a reason keeps the one that was given before. */
static status hold_snapshot(const server_request *request, journal_turn *turn, keeping_change *batch,
                            const digest *id) {
    snapshot_marks marks;
    AUTO_FREE snapshot_holds holds = {0};
    TRY(require_unexpired_snapshot(request, turn->conn, id, &marks));
    TRY(holds_list(turn->conn, id, &holds));
    bool is_admin = member_is_admin(request->member);
    const snapshot_hold *own = find_hold(&holds, request->member->slot);
    span reason = own && batch->reason.n == 0 ? span_text(own->reason) : batch->reason;
    if (own && own->by_admin == is_admin && span_equal(reason, span_text(own->reason)))
        return OK;
    /* Someone who is no longer an admin could otherwise replace their hold with one that they may release. */
    if (own && own->by_admin && !is_admin)
        return OK;
    if (!own && holds.n >= (is_admin ? HOLDS_PER_SNAPSHOT : HOLDS_BEFORE_ONLY_ADMINS))
        return failure(ERR_FULL, "snapshot %s has %zu holds already, which is the limit", short_id(id).s,
                       holds.n);
    return turn_add(turn, &(change){.kind = CHANGE_HOLD,
                                    .hash = *id,
                                    .signer = request->member->slot,
                                    .flag = is_admin,
                                    .time = GREATER(clock_unix(), 0),
                                    .items = reason});
}

/* What a hold alone has kept gets the whole period again, so that a release destroys nothing at once. */
static STATUS renew_deletion(const server_request *request, journal_turn *turn, const digest *id) {
    deletion_mark mark;
    TRY(deletions_get(turn->conn, id, &mark));
    int64_t until = period_end(request);
    if (!mark.is_deleted || until <= mark.until)
        return OK;
    mark.until = until;
    return turn_put_mark(turn, id, &mark);
}

static status release_snapshot(const server_request *request, journal_turn *turn, keeping_change *batch,
                               const digest *id) {
    AUTO_FREE digests found = {0};
    AUTO_FREE snapshot_holds holds = {0};
    TRY(snapshots_select(turn->conn, request->vault->id, id, 1, &found));
    if (found.n == 0)
        return failure(ERR_NOT_FOUND, "vault %s has no snapshot %s", request->head->name, short_id(id).s);
    TRY(holds_list(turn->conn, id, &holds));
    size_t released = 0;
    vec_each (hold, &holds) {
        if (hold->by_admin && !member_is_admin(request->member)) {
            batch->still_held = *id;
            continue;
        }
        TRY(turn_add(turn, &(change){.kind = CHANGE_RELEASE, .hash = *id, .signer = hold->member}));
        released++;
    }
    if (released == 0)
        return OK;
    TRY(renew_deletion(request, turn, id));
    return renew_deletion(request, turn, &request->vault->hash);
}

status handle_hold(server_request *request) {
    hold_request args;
    TRY(hold_request_decode(request->message, &args));
    TRY(hold_reason_check(args.reason));
    SCOPED(keeping_change) batch = {.ids = args.snapshots,
                                    .reason = args.reason,
                                    .step = args.releases ? release_snapshot : hold_snapshot};
    TRY(enter_and_log(request, args.releases ? ACCESS_RELEASE : ACCESS_HOLD, &batch));
    if (!digest_is_zero(&batch.still_held))
        return failure(ERR_DENIED,
                       "access denied: snapshot %s stays held, since only an admin releases an admin's hold",
                       short_id(&batch.still_held).s);
    return OK;
}
