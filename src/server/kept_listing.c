/* Listing and counting what is deleted and kept, or held. Only those who look after a vault learn what was
 * deleted in it. */
#include "catalog/holds.h"
#include "journal/files.h"
#include "server/handlers.h"
#include "server/keeping.h"
#include "server/stats.h"

static mark_selection selection_for(const server_request *request, bool with_deleted) {
    if (!with_deleted)
        return LIST_HELD;
    return request->vault_deletion.is_deleted ? LIST_EVERY_SNAPSHOT : LIST_DELETED_OR_HELD;
}

static STATUS read_page(const server_request *request, const list_kept_request *args, marked_page *out) {
    marked_query wanted = {.vault = request->vault->id,
                           .selection = selection_for(request, args->with_deleted),
                           .from = args->from,
                           .limit = KEPT_PER_PAGE};
    OWNED(db) conn = NULL;
    TRY(catalog_read(request->repo->catalog, &conn));
    return snapshots_list_marked(conn, &wanted, out);
}

status handle_list_kept(server_request *request) {
    list_kept_request args;
    SCOPED(marked_page) page = {0};
    TRY(list_kept_request_decode(request->message, &args));
    args.with_deleted &= may_maintain(request->head, request->member);
    args.with_erased &= member_is_admin(request->member);
    TRY(read_page(request, &args, &page));
    if (args.with_deleted)
        TRY(journal_fill_roots(request->repo->journal, NULL, &page.rows));

    SCOPED(list_kept_reply) reply = {.next = page.next};
    OWNED(db) conn = NULL;
    TRY(catalog_read(request->repo->catalog, &conn));
    for (size_t i = 0; i < page.rows.n; i++) {
        deletion_mark mark = deletion_in_force(&page.marks.at[i], &request->vault_deletion);
        if ((mark.is_deleted && !args.with_deleted) || (mark.is_erased && !args.with_erased))
            continue;
        kept_snapshot *kept = vec_push(&reply.snapshots);
        *kept = (kept_snapshot){.id = page.rows.at[i].hash, .deletion = mark};
        if (mark.is_deleted)
            kept->root = page.rows.at[i].bytes;
        if (page.marks.at[i].is_held)
            TRY(holds_list(conn, &kept->id, &kept->holds));
        /* A recovery that joins two catalogs' holds may pass the limit. */
        kept->holds.n = LESSER(kept->holds.n, (size_t)HOLDS_PER_SNAPSHOT);
    }
    list_kept_reply_encode(&reply, request->reply);
    return OK;
}

static status count_snapshot(void *context, const snapshot_row *row, const deletion_mark *in_force,
                             bool is_held) {
    (void)row;
    kept_totals *totals = context;
    totals->held += is_held;
    totals->expired += in_force->has_expired;
    if (!can_be_undeleted(in_force) || in_force->is_erased)
        return OK;
    totals->deleted++;
    if (!is_held && (!totals->next_expiry || in_force->until < totals->next_expiry))
        totals->next_expiry = in_force->until;
    return OK;
}

/* `vault` has no view unless the caller looks after it, and it keeps something. */
static STATUS count_vault(server_request *request, const digest *id, vault_state *vault,
                          kept_totals *totals) {
    OWNED(db) conn = NULL;
    TRY(catalog_read(request->repo->catalog, &conn));
    status result = view_vault(request->keys, conn, id, vault);
    if (result != ERR_DAMAGED && result != ERR_NOT_FOUND)
        TRY(result);
    if (result != OK || vault->head->deleted || !may_maintain(vault->head, request->member)) {
        vault->view = NULL;
        return OK;
    }
    *totals = (kept_totals){.vault = *id};
    memcpy(totals->name, vault->head->name, sizeof totals->name);
    TRY(read_vault_deletion(conn, *vault, &totals->deletion));
    TRY(each_kept_snapshot(conn, *vault, count_snapshot, totals));
    /* Erased snapshots count among the fallbacks. */
    if (!totals->deletion.is_deleted && totals->deleted + totals->expired + totals->held == 0)
        vault->view = NULL;
    return OK;
}

static STATUS list_marked_vaults(const server_request *request, digests *out) {
    OWNED(db) conn = NULL;
    TRY(catalog_read(request->repo->catalog, &conn));
    return vaults_list_marked(conn, out);
}

/* A page ends only at a vault that the caller looks after, so it tells nothing of the others. */
status handle_count_kept(server_request *request) {
    count_kept_request args;
    AUTO_FREE digests marked = {0};
    SCOPED(count_kept_reply) reply = {0};
    TRY(count_kept_request_decode(request->message, &args));
    TRY(list_marked_vaults(request, &marked));
    vec_each (id, &marked) {
        vault_state vault = {0};
        kept_totals totals;
        TRY(request_keep_remote_alive(request));
        if (digest_compare(id, &args.from) >= 0)
            TRY(count_vault(request, id, &vault, &totals));
        if (!vault.view)
            continue;
        if (reply.vaults.n == KEPT_PER_PAGE) {
            reply.next = *id;
            break;
        }
        if (args.with_sizes && totals.deleted + totals.expired > 0)
            TRY(measure_deleted_snapshots(request, vault, &totals.bytes));
        vec_add(&reply.vaults, totals);
    }
    count_kept_reply_encode(&reply, request->reply);
    return OK;
}
