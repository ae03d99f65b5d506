#include "server/fallbacks/keep.h"

#include "base/stored_versions.h"
#include "catalog/claims.h"
#include "protocol/fallbacks.h"
#include "server/fallbacks/ending.h"
#include "server/keeping.h"

/* Only the oldest copy is known to be from before the thief came, since garbage can be put in and taken out
 * again unseen. So each replacement extends all copies, and they expire once the piece has stayed as it is
 * for a whole period. The second is there in case the first is damaged. */
enum { COPIES_PER_PIECE = 2 };

status fallback_keeper_open(const server_request *request, journal_turn *turn, fallback_keeper *out) {
    *out = (fallback_keeper){.turn = turn, .vault = request->vault->id};
    if (member_is_admin(request->member))
        return OK;
    vault_keeping keeping;
    TRY(read_vault_keeping(request, turn->conn, out->vault, &keeping));
    out->applies = keeping.until || keeping.has_hold;
    out->until = keeping.until;
    return OK;
}

status fallback_keeper_open_for_retiring(const server_request *request, journal_turn *turn,
                                         fallback_keeper *out) {
    fallback_totals totals;
    TRY(fallback_keeper_open(request, turn, out));
    TRY(fallbacks_read_totals(turn->conn, out->vault, &totals));
    if (totals.subjects[FALLBACK_RETIREMENT] || totals.subjects[FALLBACK_SUBSTITUTION] ||
        totals.erased.count) {
        out->applies = true;
        out->until = GREATER(out->until, totals.until);
    }
    return OK;
}

status add_fallback(journal_turn *turn, const fallback *row) {
    return turn_add(turn, &(change){.kind = CHANGE_FALLBACK,
                                    .vault = row->vault,
                                    .number = row->kind,
                                    .serial = row->subject,
                                    .copy = row->copy,
                                    .time = row->until,
                                    .entry = turn->position.number + 1,
                                    .amount = row->charge});
}

static STATUS keep(const fallback_keeper *keeper, fallback row) {
    row.vault = keeper->vault;
    row.until = GREATER(row.until, keeper->until);
    return add_fallback(keeper->turn, &row);
}

/* An admin's client gives up on a state that does not open, but never on one that claims to be newer. */
static STATUS require_known_version(span state) {
    reader in = reader_of(state);
    uint8_t version;
    return rd_versioned_header(&in, "RSTA", known_versions(STORED_KEY_STATE), "a key state", &version);
}

/* Any of the states may be the last good one, so none can make room for another. */
status keep_state(const server_request *request, journal_turn *turn, span next_state) {
    fallback_keeper keeper;
    TRY(fallback_keeper_open(request, turn, &keeper));
    if (!keeper.applies)
        return OK;
    const record *head = request->head;
    size_t left;
    TRY(require_known_version(next_state));
    TRY(end_expired_states(turn, keeper.vault, &left));
    if (left >= MAX_FALLBACK_STATES)
        return failure(
            ERR_FULL,
            "vault %s keeps the limit of %d old keys. An admin can rekey it instead, or let those go "
            "with: reed rekey %s --confirm",
            head->name, MAX_FALLBACK_STATES, head->name);
    return keep(&keeper, (fallback){.kind = FALLBACK_STATE, .subject = head->epoch});
}

status keep_states_as_long(const fallback_keeper *keeper) {
    AUTO_FREE fallbacks states = {0};
    if (keeper->applies)
        TRY(fallbacks_list(keeper->turn->conn, keeper->vault, FALLBACK_STATE, BEFORE_ALL_SUBJECTS,
                           FALLBACKS_PER_TURN, &states));
    vec_each (row, &states)
        if (row->until < keeper->until)
            TRY(keep(keeper, *row));
    return OK;
}

/* `stored` is the piece that has the subject's bytes, or 0 for a package's own. That stays where it is. */
static STATUS keep_bytes(const fallback_keeper *keeper, fallback_kind kind, int64_t subject, int64_t stored) {
    journal_turn *turn = keeper->turn;
    AUTO_FREE fallbacks earlier = {0};
    TRY(fallbacks_find(turn->conn, keeper->vault, kind, subject, &earlier));
    size_t usable = 0;
    bool has_same_bytes = false;
    vec_each (row, &earlier) {
        has_same_bytes |= !stored && !row->copy;
        usable += !row->is_obsolete;
        TRY(keep(keeper, *row));
    }
    if (has_same_bytes || (stored && usable >= COPIES_PER_PIECE))
        return OK;
    fallback row = {.kind = kind, .subject = subject};
    if (stored) {
        row.copy = next_serial(&turn->now);
        TRY(turn_add(turn, &(change){.kind = CHANGE_COPY, .serial = stored, .copy = row.copy}));
    }
    return keep(keeper, row);
}

status keep_object(const fallback_keeper *keeper, const piece *object) {
    return keeper->applies ? keep_bytes(keeper, FALLBACK_OBJECT, object->id, object->id) : OK;
}

status keep_package(const fallback_keeper *keeper, const piece *package) {
    return keeper->applies ? keep_bytes(keeper, FALLBACK_PACKAGE, package->id, package->wrapped_copy) : OK;
}

static STATUS keep_retired_package(const fallback_keeper *keeper, const piece *package) {
    if (!keeper->applies || !package->blob)
        return OK;
    AUTO_FREE fallbacks earlier = {0};
    TRY(fallbacks_find(keeper->turn->conn, keeper->vault, FALLBACK_RETIREMENT, package->id, &earlier));
    if (earlier.n)
        return keep(keeper, earlier.at[0]);
    TRY(turn_add(keeper->turn,
                 &(change){.kind = CHANGE_USED, .vault = keeper->vault, .amount = package->size}));
    return keep(keeper,
                (fallback){.kind = FALLBACK_RETIREMENT, .subject = package->id, .charge = package->size});
}

status retire_and_keep(const fallback_keeper *keeper, const piece *package) {
    int64_t claims, size = package->retired ? 0 : package->size;
    TRY(claims_count(keeper->turn->conn, keeper->vault, package->id, &claims));
    TRY(keep_retired_package(keeper, package));
    return turn_add(keeper->turn, &(change){.kind = CHANGE_RETIRE,
                                            .flag = true,
                                            .serial = package->id,
                                            .vault = keeper->vault,
                                            .amount = -size * claims});
}

/* An admin verifies no wrapped copy while it is retired. The new entry stops a confirmation that has passed
 * over this one. */
status note_retirement_undone(journal_turn *turn, int64_t vault, int64_t package) {
    AUTO_FREE fallbacks rows = {0};
    TRY(fallbacks_find(turn->conn, vault, FALLBACK_PACKAGE, package, &rows));
    vec_each (row, &rows)
        TRY(add_fallback(turn, row));
    return OK;
}

status keep_substitution(const fallback_keeper *keeper, int64_t substitution) {
    return keep(keeper, (fallback){.kind = FALLBACK_SUBSTITUTION, .subject = substitution});
}
