#include "server/fallbacks/erased.h"

#include "server/forget.h"
#include "server/keeping.h"

enum { SNAPSHOTS_PER_TURN = 1024 };

static erasure_note note_of_erasure(const digest *stand_in, const deletion_mark *earlier) {
    if (!earlier->is_deleted)
        return (erasure_note){.stand_in = *stand_in};
    return (erasure_note){.stand_in = *stand_in,
                          .was_deleted = true,
                          .member = earlier->member,
                          .time = earlier->time,
                          .until = earlier->until};
}

status keep_erased(const server_request *request, const fallback_keeper *keeper, const digest *id,
                   const deletion_mark *earlier, const digest *stand_in) {
    deletion_mark mark = mark_by_caller(request, true, keeper->until);
    mark.is_erased = true;
    mark.erasure = note_of_erasure(stand_in, earlier);
    TRY(turn_put_mark(keeper->turn, id, &mark));
    TRY(keep_states_as_long(keeper));
    /* Its new entry keeps an admin who is verifying the vault from confirming this erase unseen. */
    return add_fallback(keeper->turn, &(fallback){.vault = keeper->vault, .kind = FALLBACK_ERASE});
}

static deletion_mark deletion_noted(const erasure_note *note) {
    return (deletion_mark){
        .is_deleted = note->was_deleted, .member = note->member, .time = note->time, .until = note->until};
}

/* The original takes the place of its stand-in, which may have been undeleted, and deleted again later. So it
 * must not expire before that would have. */
static deletion_mark longer_lasting(deletion_mark of_original, deletion_mark of_stand_in) {
    bool outlasts = !of_stand_in.is_deleted || of_stand_in.until > of_original.until;
    return of_original.is_deleted && outlasts ? of_stand_in : of_original;
}

/* A stand-in would compete with its original in retention, so it goes unless it is held. If it was erased in
 * turn, this only takes it out of the chain, and a later step goes on from there. */
static STATUS revert_one_step(const server_request *request, journal_turn *turn, const digest *id,
                              bool keeps_stand_in) {
    deletion_mark mark;
    TRY(deletions_get(turn->conn, id, &mark));
    if (!mark.is_erased)
        return OK;
    digest stand_in = mark.erasure.stand_in;
    AUTO_FREE digests found = {0};
    snapshot_marks of_stand_in = {0};
    if (!keeps_stand_in && !digest_equal(&stand_in, id))
        TRY(snapshots_select(turn->conn, request->vault->id, &stand_in, 1, &found));
    if (found.n)
        TRY(snapshot_marks_get(turn->conn, &stand_in, &of_stand_in));

    const deletion_mark *own = &of_stand_in.own;
    deletion_mark before = deletion_noted(&mark.erasure);
    if (found.n)
        before = longer_lasting(before, own->is_erased ? deletion_noted(&own->erasure) : *own);
    if (own->is_erased)
        mark.erasure = note_of_erasure(&own->erasure.stand_in, &before);
    else
        mark = before.is_deleted ? before : mark_by_caller(request, false, mark.until);
    TRY(turn_put_mark(turn, id, &mark));
    bool goes = found.n && (own->is_erased || !of_stand_in.is_held);
    return goes ? turn_forget(turn, &request->vault->hash, &stand_in) : OK;
}

typedef struct {
    bool keeps_stand_ins;
    digests ids; /* of one turn */
} reversion;

static void reversion_free(reversion *work) {
    free(work->ids.at);
}

static status revert_some(server_request *request, journal_turn *turn, void *context) {
    reversion *work = context;
    digests *ids = &work->ids;
    TRY(erased_list(turn->conn, request->vault->id, INT64_MAX, SNAPSHOTS_PER_TURN, ids));
    if (ids->n == 0)
        return OK;
    bool has_newer;
    TRY(fallbacks_any_after(turn->conn, request->vault->id, request->position.number, &has_newer));
    if (has_newer)
        return request_start_again(request);
    vec_each (id, ids)
        TRY(revert_one_step(request, turn, id, work->keeps_stand_ins));
    return OK;
}

status revert_erased(server_request *request, bool keeps_stand_ins) {
    SCOPED(reversion) work = {.keeps_stand_ins = keeps_stand_ins};
    do {
        TRY(request_transact(request, TURN_DELETE, revert_some, &work));
        TRY(request_keep_alive(request));
    } while (work.ids.n);
    return OK;
}
