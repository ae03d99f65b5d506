#include "server/fallbacks/ending.h"

#include "base/clock.h"
#include "catalog/holds.h"
#include "catalog/wrapped.h"
#include "server/fallbacks/keep.h"

bool fallback_is_in(fallback_groups groups, fallback_kind kind) {
    static const fallback_groups group_of[FALLBACK_KIND_END] = {
        [FALLBACK_STATE] = FALLBACKS_OF_STATES,
        [FALLBACK_OBJECT] = FALLBACKS_OF_OBJECTS,
        [FALLBACK_PACKAGE] = FALLBACKS_OF_PACKAGES,
        [FALLBACK_RETIREMENT] = FALLBACKS_OF_RETIREMENTS,
        [FALLBACK_SUBSTITUTION] = FALLBACKS_OF_RETIREMENTS,
    };
    return groups & group_of[kind];
}

status remove_fallback_row(journal_turn *turn, const fallback *row) {
    if (row->charge)
        TRY(turn_add(turn, &(change){.kind = CHANGE_USED, .vault = row->vault, .amount = -row->charge}));
    return turn_add(turn, &(change){.kind = CHANGE_END_FALLBACK,
                                    .vault = row->vault,
                                    .number = row->kind,
                                    .serial = row->subject,
                                    .copy = row->copy});
}

/* The sweep frees the bytes that a package's own row has kept. */
status end_fallback(journal_turn *turn, const fallback *row) {
    bool has_own_piece = row->copy || row->kind == FALLBACK_SUBSTITUTION;
    if (has_own_piece && row->where.id)
        TRY(turn_add(turn, &(change){.kind = row->copy ? CHANGE_DROP_PACKAGE : CHANGE_DROP_OBJECT,
                                     .serial = row->where.id,
                                     .vault = row->vault,
                                     .old_blob = row->where.blob,
                                     .old_size = row->where.size}));
    return remove_fallback_row(turn, row);
}

status add_remains(journal_turn *turn, int64_t vault) {
    data_rekey rekey;
    TRY(data_rekeys_read(turn->conn, vault, &rekey));
    return rekey.epoch ? add_fallback(turn, &(fallback){.vault = vault, .kind = FALLBACK_REMAINS}) : OK;
}

/* The latest expiry that has passed. It is below every expiry while the vault has a hold. So it is for states
 * until the expired copies have ended, since going back to one of those may take any of the states. */
static STATUS read_expired_until(db *conn, int64_t vault, fallback_kind kind, int64_t *until) {
    int64_t held, now = clock_unix();
    bool waits_for_copies = false;
    TRY(holds_count_snapshots(conn, vault, &held));
    if (!held && kind == FALLBACK_STATE)
        TRY(fallbacks_any_copy_expires_by(conn, vault, now, &waits_for_copies));
    *until = held || waits_for_copies ? -1 : now;
    return OK;
}

status end_expired_states(journal_turn *turn, int64_t vault, size_t *left) {
    AUTO_FREE fallbacks states = {0};
    int64_t expired_until;
    TRY(read_expired_until(turn->conn, vault, FALLBACK_STATE, &expired_until));
    TRY(fallbacks_list(turn->conn, vault, FALLBACK_STATE, BEFORE_ALL_SUBJECTS, FALLBACKS_PER_TURN, &states));
    *left = 0;
    vec_each (row, &states) {
        if (row->until <= expired_until)
            TRY(end_fallback(turn, row));
        else
            ++*left;
    }
    return OK;
}

/* One page of the rows of one kind. */
typedef struct {
    int64_t vault;
    bool ends_all;      /* and not just those that have expired or are obsolete */
    uint32_t confirmed; /* the entry as of which an admin has verified the vault, or 0 */
    fallback_kind kind;
    int64_t after;
    fallbacks due;
    int64_t last; /* the page's last subject, or `after` at the end */
} ending;

static void ending_free(ending *page) {
    free(page->due.at);
}

static STATUS find_due(db *conn, ending *page) {
    AUTO_FREE fallbacks rows = {0};
    int64_t expired_until;
    TRY(read_expired_until(conn, page->vault, page->kind, &expired_until));
    TRY(fallbacks_list(conn, page->vault, page->kind, page->after, FALLBACKS_PER_TURN, &rows));
    page->due.n = 0;
    page->last = page->after;
    vec_each (row, &rows) {
        if (page->ends_all || row->is_obsolete || row->until <= expired_until)
            vec_add(&page->due, *row);
        page->last = row->subject;
    }
    return OK;
}

static STATUS require_nothing_replaced_since(const server_request *request, db *conn, uint32_t entry) {
    bool any;
    TRY(fallbacks_any_after(conn, request->vault->id, entry, &any));
    if (any)
        return failure(ERR_STALE,
                       "more was replaced in vault %s while it was being verified, so the old stays",
                       request->head->name);
    return OK;
}

static status end_due(server_request *request, journal_turn *turn, void *context) {
    ending *page = context;
    if (page->confirmed)
        TRY(require_nothing_replaced_since(request, turn->conn, page->confirmed));
    TRY(find_due(turn->conn, page));
    vec_each (row, &page->due)
        TRY(end_fallback(turn, row));
    bool frees_packages = page->kind == FALLBACK_PACKAGE || page->kind == FALLBACK_RETIREMENT;
    return frees_packages && page->due.n ? add_remains(turn, page->vault) : OK;
}

static STATUS look_ahead(const server_request *request, ending *page) {
    OWNED(db) conn = NULL;
    TRY(catalog_read(request->repo->catalog, &conn));
    return find_due(conn, page);
}

static STATUS end_each_due(server_request *request, fallback_groups groups, ending *page) {
    static const fallback_kind in_order[] = {FALLBACK_OBJECT, FALLBACK_PACKAGE, FALLBACK_RETIREMENT,
                                             FALLBACK_SUBSTITUTION, FALLBACK_STATE};
    for (size_t i = 0; i < COUNT(in_order); i++) {
        page->kind = in_order[i];
        if (!fallback_is_in(groups, page->kind))
            continue;
        page->last = BEFORE_ALL_SUBJECTS;
        do {
            page->after = page->last;
            TRY(look_ahead(request, page));
            if (page->due.n)
                TRY(request_transact(request, TURN_DELETE, end_due, page));
            TRY(request_keep_alive(request));
        } while (page->last != page->after);
    }
    return OK;
}

status end_expired_fallbacks(server_request *request, vault_state vault) {
    SCOPED(ending) page = {.vault = vault.view->id, .ends_all = vault.head->deleted};
    return end_each_due(request, ALL_FALLBACKS, &page);
}

status end_confirmed_fallbacks(server_request *request, fallback_groups groups, uint32_t entry) {
    if (entry == 0 || entry > request->position.number)
        return failure(ERR_STALE, "vault %s was not verified as of an entry that this server has",
                       request->head->name);
    SCOPED(ending) page = {.vault = request->vault->id, .ends_all = true, .confirmed = entry};
    return end_each_due(request, groups, &page);
}
