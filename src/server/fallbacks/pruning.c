/* What a prune does about fallbacks. */
#include "base/operation.h"
#include "server/dispersed.h"
#include "server/fallbacks/ending.h"
#include "server/keeping.h"
#include "server/purge.h"

static STATUS read_totals(const repository *repo, int64_t vault, fallback_totals *out) {
    OWNED(db) conn = NULL;
    TRY(catalog_read(repo->catalog, &conn));
    return fallbacks_read_totals(conn, vault, out);
}

static bool is_erase_over(const fallback_totals *totals) {
    const uint64_t *subjects = totals->subjects;
    return subjects[FALLBACK_ERASE] && !totals->erased.count && !subjects[FALLBACK_RETIREMENT] &&
           !subjects[FALLBACK_SUBSTITUTION];
}

static status end_erase(server_request *request, journal_turn *turn, void *context) {
    const vault_state *vault = context;
    fallback_totals totals;
    (void)request;
    TRY(fallbacks_read_totals(turn->conn, vault->view->id, &totals));
    return is_erase_over(&totals)
               ? remove_fallback_row(turn, &(fallback){.vault = vault->view->id, .kind = FALLBACK_ERASE})
               : OK;
}

status prune_fallbacks(pruning *prune) {
    vec_each (vault, &prune->vaults) {
        fallback_totals totals;
        TRY(read_totals(prune->request->repo, vault->view->id, &totals));
        if (!totals.has_any)
            continue;
        TRY(end_expired_fallbacks(prune->request, *vault));
        TRY(read_totals(prune->request->repo, vault->view->id, &totals));
        if (is_erase_over(&totals))
            TRY(request_transact(prune->request, TURN_DELETE, end_erase, vault));
    }
    return OK;
}

static uint32_t newest_entry_of(const fallbacks *rows) {
    uint32_t newest = 0;
    vec_each (row, rows)
        newest = GREATER(newest, row->entry);
    return newest;
}

status prune_find_remains(pruning *prune, bool *has_new) {
    OWNED(db) conn = NULL;
    AUTO_FREE fallbacks found = {0};
    uint32_t newest_before = newest_entry_of(&prune->remains);
    prune->remains.n = 0;
    TRY(catalog_read(prune->request->repo->catalog, &conn));
    vec_each (vault, &prune->vaults) {
        TRY(fallbacks_find(conn, vault->view->id, FALLBACK_REMAINS, 0, &found));
        if (found.n)
            vec_add(&prune->remains, found.at[0]);
    }
    *has_new = newest_entry_of(&prune->remains) > newest_before;
    return OK;
}

/* One that was entered anew stands for bytes that this prune may have missed. */
static status end_remains(server_request *request, journal_turn *turn, void *context) {
    const fallbacks *remains = context;
    AUTO_FREE fallbacks now = {0};
    (void)request;
    vec_each (row, remains) {
        TRY(fallbacks_find(turn->conn, row->vault, FALLBACK_REMAINS, 0, &now));
        if (now.n && now.at[0].entry == row->entry)
            TRY(end_fallback(turn, row));
    }
    return OK;
}

/* The active rekey that follows a purge deletes all the packs, unless fallbacks keep them. */
static STATUS must_rewrite_packs(const pruning *prune, int64_t vault, bool *must) {
    const server_request *request = prune->request;
    *must = true;
    if (!prune->is_purge)
        return OK;
    OWNED(db) conn = NULL;
    vault_keeping keeping;
    fallback_totals totals;
    TRY(catalog_read(request->repo->catalog, &conn));
    TRY(read_vault_keeping(request, conn, vault, &keeping));
    TRY(fallbacks_read_totals(conn, vault, &totals));
    bool rekey_keeps = !member_is_admin(request->member) && (keeping.until || keeping.has_hold);
    *must = rekey_keeps || totals.subjects[FALLBACK_OBJECT] > 0;
    return OK;
}

static STATUS remove_remains(pruning *prune) {
    SCOPED(pruning) exact = {.request = prune->request};
    vec_add(&exact.rewritten, (blob_set){0});
    vec_each (row, &prune->remains) {
        const vault_state *vault = vault_by_id(&prune->vaults, row->vault);
        bool rewrites_packs;
        TRY(must_rewrite_packs(prune, row->vault, &rewrites_packs));
        vec_add(&exact.vaults, *vault);
        *vec_push(&exact.rewritten) = (blob_set){.vault = vault->view, .is_wrapped = true};
        if (rewrites_packs)
            *vec_push(&exact.rewritten) = (blob_set){.vault = vault->view};
    }
    status result = remove_unused_bytes(&exact);
    prune->report.repacked += exact.report.repacked;
    return result;
}

status prune_remains(pruning *prune) {
    if (prune->remains.n == 0)
        return OK;
    status result = remove_remains(prune);
    bool can_wait =
        !prune->is_purge && (result == ERR_FAILED || result == ERR_DAMAGED || result == ERR_DENIED);
    if (can_wait) {
        warning("old ciphertext is still stored: %s", status_message());
        return OK;
    }
    TRY(result);
    /* A site of a dispersal that has dropped out meanwhile keeps what was deleted. */
    bool may_delete;
    TRY(repository_may_delete(prune->request->repo, &may_delete));
    return may_delete ? request_transact(prune->request, TURN_DELETE, end_remains, &prune->remains) : OK;
}
