#include "server/recovery/keeping.h"

#include "base/operation.h"
#include "catalog/deletions.h"
#include "catalog/holds.h"
#include "journal/apply.h"
#include "journal/line.h"

bool is_change_of_keeping(change_kind kind) {
    return kind == CHANGE_MARK || kind == CHANGE_HOLD || kind == CHANGE_RELEASE;
}

typedef struct {
    db *conn;
    uint32_t after;
} later_changes;

static status apply_if_later(void *context, uint32_t entry, const change *c) {
    const later_changes *later = context;
    bool concerns_keeping = is_change_of_keeping(c->kind) || c->kind == CHANGE_FORGET;
    return entry > later->after && concerns_keeping ? change_apply(later->conn, c) : OK;
}

/* The old catalog has passed the gap, so it takes the place of all entries up to its own. */
static STATUS go_on_from_old_catalog(db *old, uint32_t number, const known_state *known, db *conn) {
    deletions_clear(conn);
    holds_clear(conn);
    TRY(deletions_copy(old, conn, false));
    TRY(holds_copy(old, conn));
    if (!known->has_journal)
        return OK;
    return journal_each_change(known->journal, apply_if_later,
                               &(later_changes){.conn = conn, .after = number});
}

/* Whoever puts a store back may want what was deleted since. So only what keeps more is taken over. */
static STATUS take_what_keeps(db *old, db *conn) {
    TRY(deletions_copy(old, conn, true));
    return holds_copy(old, conn);
}

status learn_keeping(db *old, const journal_position *position, known_state *known) {
    if (position->number == 0 || (known->is_whole && !known->was_put_back))
        return OK;
    OWNED(db) conn = NULL;
    journal_position reached;
    TRY(catalog_write(known->catalog, &conn));
    TRY(position_read(conn, &reached));
    if (known->has_journal && known->was_put_back)
        TRY(take_what_keeps(old, conn));
    else if (position->number > reached.number)
        TRY(go_on_from_old_catalog(old, position->number, known, conn));
    return db_commit(conn);
}

status carry_over_keeping(const known_state *known, db *rebuilt) {
    OWNED(db) conn = NULL;
    AUTO_FREE digests vaults = {0};
    TRY(catalog_read(known->catalog, &conn));
    TRY(deletions_copy(conn, rebuilt, false));
    TRY(holds_copy(conn, rebuilt));
    TRY(vaults_list_marked(rebuilt, &vaults));
    if (vaults.n && known->may_lack_entries)
        warning("a lost entry may have held or undeleted something. Before the next prune, look at: reed "
                "snapshots "
                "--deleted");
    return OK;
}
