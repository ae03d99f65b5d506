#include "server/fallbacks/erased.h"

#include "server/forget.h"
#include "server/keeping.h"

enum { SNAPSHOTS_PER_TURN = 1024 };

status keep_erased(const server_request *request, const fallback_keeper *keeper, const digest *id,
                   const deletion_mark *earlier, const digest *stand_in) {
    deletion_mark mark = mark_by_caller(request, true, keeper->until);
    mark.is_erased = true;
    mark.erasure = (erasure_note){.stand_in = *stand_in};
    if (earlier->is_deleted)
        mark.erasure = (erasure_note){.stand_in = *stand_in,
                                      .was_deleted = true,
                                      .member = earlier->member,
                                      .time = earlier->time,
                                      .until = earlier->until};
    TRY(turn_put_mark(keeper->turn, id, &mark));
    TRY(keep_states_as_long(keeper));
    /* Its new entry keeps an admin who is verifying the vault from confirming this erase unseen. */
    return add_fallback(keeper->turn, &(fallback){.vault = keeper->vault, .kind = FALLBACK_ERASE});
}

/* One that was deleted comes back live if its stand-in has been undeleted, or that undelete would be lost. */
static deletion_mark mark_from_before(const server_request *request, const deletion_mark *erased,
                                      bool stand_in_is_live) {
    const erasure_note *note = &erased->erasure;
    if (!note->was_deleted || stand_in_is_live)
        return mark_by_caller(request, false, erased->until);
    return (deletion_mark){
        .is_deleted = true, .member = note->member, .time = note->time, .until = note->until};
}

/* A stand-in would compete with its original in retention, so it goes unless it is held. If it was erased in
 * turn, this only takes it out of the chain, and a later step goes on from there. */
static STATUS revert_one_step(const server_request *request, journal_turn *turn, const digest *id) {
    deletion_mark mark;
    TRY(deletions_get(turn->conn, id, &mark));
    if (!mark.is_erased)
        return OK;
    digest stand_in = mark.erasure.stand_in;
    AUTO_FREE digests found = {0};
    snapshot_marks of_stand_in = {0};
    if (!digest_equal(&stand_in, id))
        TRY(snapshots_select(turn->conn, request->vault->id, &stand_in, 1, &found));
    if (found.n)
        TRY(snapshot_marks_get(turn->conn, &stand_in, &of_stand_in));

    if (of_stand_in.own.is_erased)
        mark.erasure.stand_in = of_stand_in.own.erasure.stand_in;
    else
        mark = mark_from_before(request, &mark, found.n && !of_stand_in.own.is_deleted);
    TRY(turn_put_mark(turn, id, &mark));
    bool goes = found.n && (of_stand_in.own.is_erased || !of_stand_in.is_held);
    return goes ? turn_forget(turn, &request->vault->hash, &stand_in) : OK;
}

static status revert_some(server_request *request, journal_turn *turn, void *context) {
    digests *ids = context;
    TRY(erased_list(turn->conn, request->vault->id, INT64_MAX, SNAPSHOTS_PER_TURN, ids));
    if (ids->n == 0)
        return OK;
    bool has_newer;
    TRY(fallbacks_any_after(turn->conn, request->vault->id, request->position.number, &has_newer));
    if (has_newer)
        return request_start_again(request);
    vec_each (id, ids)
        TRY(revert_one_step(request, turn, id));
    return OK;
}

status revert_erased(server_request *request) {
    AUTO_FREE digests ids = {0};
    do {
        TRY(request_transact(request, TURN_DELETE, revert_some, &ids));
        TRY(request_keep_alive(request));
    } while (ids.n);
    return OK;
}
