#include "server/fallbacks/ending.h"

#include "base/clock.h"
#include "catalog/claims.h"
#include "catalog/holds.h"
#include "catalog/wrapped.h"
#include "server/fallbacks/keep.h"
#include "server/forget.h"
#include "server/wrapped_copies.h"

enum { ERASED_PER_TURN = 1024 };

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
    return add_fallback(turn, &(fallback){.vault = vault, .kind = FALLBACK_REMAINS});
}

/* What a mere compaction has retired may stay as waste. */
static STATUS add_remains_if_secret(journal_turn *turn, int64_t vault) {
    data_rekey rekey;
    AUTO_FREE fallbacks erase = {0};
    TRY(data_rekeys_read(turn->conn, vault, &rekey));
    TRY(fallbacks_find(turn->conn, vault, FALLBACK_ERASE, 0, &erase));
    return rekey.epoch || erase.n ? add_remains(turn, vault) : OK;
}

/* The latest expiry that has passed. It is below every expiry while the vault has a hold. So it is for the
 * others until the expired snapshots have ended, and for states until the expired copies have, since going
 * back to one of those may take any of them. */
static STATUS read_expired_until(db *conn, int64_t vault, fallback_kind kind, int64_t *until) {
    int64_t held, now = clock_unix();
    erased_totals erased;
    TRY(holds_count_snapshots(conn, vault, &held));
    TRY(erased_read_totals(conn, vault, &erased));
    bool waits = held || (kind != FALLBACK_ERASE && erased.count && erased.first_expiry <= now);
    if (!waits && kind == FALLBACK_STATE)
        TRY(fallbacks_any_copy_expires_by(conn, vault, now, &waits));
    *until = waits ? -1 : now;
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
    digest vault_id;
    bool ends_all;      /* and not just those that have expired or are obsolete */
    uint32_t confirmed; /* the entry as of which an admin has verified the vault, or 0 */
    fallback_kind kind;
    int64_t after;
    fallbacks due;
    int64_t last;   /* the page's last subject, or `after` at the end */
    digests erased; /* the snapshots that are due */
} ending;

static void ending_free(ending *page) {
    free(page->due.at);
    free(page->erased.at);
}

/* Nobody has verified the wrapped copy of a retired package, so going back to that takes the older one too.
 */
static STATUS is_due(db *conn, const ending *page, const fallback *row, int64_t expired_until, bool *due) {
    *due = row->is_obsolete || row->until <= expired_until;
    if (*due || !page->ends_all)
        return OK;
    AUTO_FREE fallbacks retirement = {0};
    if (row->kind == FALLBACK_PACKAGE)
        TRY(fallbacks_find(conn, row->vault, FALLBACK_RETIREMENT, row->subject, &retirement));
    *due = retirement.n == 0;
    return OK;
}

static STATUS find_due(db *conn, ending *page) {
    AUTO_FREE fallbacks rows = {0};
    int64_t expired_until;
    TRY(read_expired_until(conn, page->vault, page->kind, &expired_until));
    TRY(fallbacks_list(conn, page->vault, page->kind, page->after, FALLBACKS_PER_TURN, &rows));
    page->due.n = 0;
    page->last = page->after;
    vec_each (row, &rows) {
        bool due;
        TRY(is_due(conn, page, row, expired_until, &due));
        if (due)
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

static STATUS require_no_erased(const server_request *request, db *conn) {
    erased_totals erased;
    TRY(erased_read_totals(conn, request->vault->id, &erased));
    if (erased.count)
        return failure(ERR_STALE, "vault %s keeps erased snapshots, which need what was retired",
                       request->head->name);
    return OK;
}

/* The next sweep would do this. Until then, an upload could take the retirement back, and make the vault read
 * a wrapped copy that nobody has verified. */
static STATUS drop_wrapped_copy_if_retired(journal_turn *turn, const fallback *ended) {
    AUTO_FREE fallbacks retirement = {0};
    piece package;
    TRY(fallbacks_find(turn->conn, ended->vault, FALLBACK_RETIREMENT, ended->subject, &retirement));
    TRY(pieces_find_by_serial(turn->conn, (piece_scope){.kind = ANY_PACKAGE, .vault = ended->vault},
                              &ended->subject, 1, &package));
    if (retirement.n || !package.wrapped_copy)
        return OK;
    TRY(claims_find_retired(turn->conn, ended->vault, &package, 1));
    piece copy = piece_as_stored(package);
    return package.retired ? drop_wrapped_copy(turn, &copy) : OK;
}

static status end_due(server_request *request, journal_turn *turn, void *context) {
    ending *page = context;
    if (page->confirmed)
        TRY(require_nothing_replaced_since(request, turn->conn, page->confirmed));
    bool is_of_retirements = fallback_is_in(FALLBACKS_OF_RETIREMENTS, page->kind);
    if (page->confirmed && is_of_retirements)
        TRY(require_no_erased(request, turn->conn));
    TRY(find_due(turn->conn, page));
    vec_each (row, &page->due) {
        TRY(end_fallback(turn, row));
        if (row->kind == FALLBACK_PACKAGE)
            TRY(drop_wrapped_copy_if_retired(turn, row));
    }
    bool frees_packages = is_of_retirements || page->kind == FALLBACK_PACKAGE;
    return frees_packages && page->due.n ? add_remains_if_secret(turn, page->vault) : OK;
}

static STATUS find_due_erased(db *conn, ending *page) {
    int64_t expired_until = INT64_MAX;
    if (!page->ends_all)
        TRY(read_expired_until(conn, page->vault, FALLBACK_ERASE, &expired_until));
    return erased_list(conn, page->vault, expired_until, ERASED_PER_TURN, &page->erased);
}

static status end_due_erased(server_request *request, journal_turn *turn, void *context) {
    ending *page = context;
    if (page->confirmed)
        TRY(require_nothing_replaced_since(request, turn->conn, page->confirmed));
    TRY(find_due_erased(turn->conn, page));
    vec_each (id, &page->erased)
        TRY(turn_forget(turn, &page->vault_id, id));
    return page->erased.n ? add_remains(turn, page->vault) : OK;
}

static STATUS end_each_due_erased(server_request *request, ending *page) {
    for (;;) {
        OWNED(db) conn = NULL;
        TRY(catalog_read(request->repo->catalog, &conn));
        TRY(find_due_erased(conn, page));
        db_return(TAKE(conn));
        if (page->erased.n == 0)
            return OK;
        TRY(request_transact(request, TURN_DELETE, end_due_erased, page));
        TRY(request_keep_alive(request));
    }
}

static STATUS look_ahead(const server_request *request, ending *page) {
    OWNED(db) conn = NULL;
    TRY(catalog_read(request->repo->catalog, &conn));
    return find_due(conn, page);
}

static STATUS end_each_due(server_request *request, fallback_groups groups, ending *page) {
    /* Going back to one of these may take those after it. */
    static const fallback_kind in_order[] = {FALLBACK_OBJECT, FALLBACK_RETIREMENT, FALLBACK_SUBSTITUTION,
                                             FALLBACK_PACKAGE, FALLBACK_STATE};
    if (groups & FALLBACKS_OF_ERASED)
        TRY(end_each_due_erased(request, page));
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
    SCOPED(ending) page = {
        .vault = vault.view->id, .vault_id = vault.view->hash, .ends_all = vault.head->deleted};
    return end_each_due(request, ALL_FALLBACKS, &page);
}

status end_confirmed_fallbacks(server_request *request, fallback_groups groups, uint32_t entry) {
    if (entry == 0 || entry > request->position.number)
        return failure(ERR_STALE, "vault %s was not verified as of an entry that this server has",
                       request->head->name);
    SCOPED(ending) page = {
        .vault = request->vault->id, .vault_id = request->vault->hash, .ends_all = true, .confirmed = entry};
    return end_each_due(request, groups, &page);
}
