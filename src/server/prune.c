/* A prune from start to end. */
#include "server/prune.h"

#include "base/clock.h"
#include "catalog/runs.h"
#include "server/handlers.h"
#include "server/old_keys.h"
#include "server/snapshots.h"
#include "server/strays.h"
#include "server/trash.h"

#define LITTLE_SPACE (16 * MIB)

static void pruning_free(pruning *prune) {
    free(prune->vaults.at);
}

/* A vault whose records do not verify is left out, and keeps all its data. */
static STATUS choose_vaults(pruning *prune) {
    server_request *request = prune->request;
    OWNED(db) conn = NULL;
    SCOPED(strings) broken = {0};
    TRY(catalog_read(request->repo->catalog, &conn));
    TRY(request_vaults(request, conn, may_maintain, &prune->vaults, &broken));
    if (prune->vaults.n == 0 && !member_is_staff(request->member))
        return failure(ERR_DENIED, "access denied: %s owns no vault, and is neither an admin nor an operator",
                       request->member->name);
    return OK;
}

/* A backup that is given up on too soon loses only time: it is told what is missing, and sends it again. This
 * also brings `vault` up to date. */
static STATUS abandon_silent_backups(pruning *prune, vault_state *vault, uint32_t after_seconds) {
    server_request *request = prune->request;
    OWNED(db) conn = NULL;
    TRY(request_write(request, &conn));
    TRY(view_vault(request->keys, conn, &vault->view->hash, vault));

    bool abandons_all = vault->head->deleted || prune->is_short_of_space || after_seconds == 0;
    int64_t silent_since = abandons_all ? INT64_MAX : clock_unix() - after_seconds;
    int64_t spared;
    runs_delete_silent(conn, vault->view->id, silent_since, &spared);
    TRY(db_commit(conn));
    prune->report.backups_spared += (uint64_t)spared;
    return OK;
}

/* Finishes whatever a crash may have cut short in the vault: an upload, its deletion, a backup or a rekey. */
static STATUS tidy_vault(pruning *prune, vault_state vault, uint32_t abandon_after) {
    server_request *request = prune->request;
    TRY(remove_strays(request, vault.view, &prune->report.leftovers));
    if (vault.head->deleted)
        TRY(forget_all_snapshots(request, vault.view));
    TRY(abandon_silent_backups(prune, &vault, abandon_after));
    return delete_old_states(request->repo, vault.head);
}

static STATUS measure_store(const repository *repo, uint64_t *bytes) {
    blob_totals totals;
    TRY(blobs_get_totals(repo->catalog, &totals));
    *bytes = totals.container_bytes + totals.pack_bytes;
    return OK;
}

/* How much the disk gained would tell a member whether another vault holds the same data. */
static prune_reply without_shared_figures(const prune_reply *report) {
    return (prune_reply){
        .objects = report->objects,
        .packages = report->packages,
        .released_bytes = report->released_bytes,
        .backups_spared = report->backups_spared,
    };
}

status handle_prune(server_request *request) {
    prune_request args;
    TRY(prune_request_decode(request->message, &args));
    const repository *repo = request->repo;
    SCOPED(pruning) prune = {
        .request = request,
        .is_short_of_space =
            catalog_is_short_of_space(repo->catalog) || store_space(repo->data) < LITTLE_SPACE,
    };
    prune_reply *report = &prune.report;
    uint64_t stored_before;
    TRY(choose_vaults(&prune));
    TRY(require_known_snapshots(request, NULL));
    TRY(measure_store(repo, &stored_before));

    TRY(empty_trash(request));
    TRY(remove_strays(request, NULL, &report->leftovers));
    vec_each (vault, &prune.vaults)
        TRY(tidy_vault(&prune, *vault, args.abandon_after));
    TRY(prune_unreachable(&prune));
    TRY(prune_repack(&prune));

    TRY(measure_store(repo, &report->stored_bytes));
    if (stored_before > report->stored_bytes)
        report->freed_bytes = stored_before - report->stored_bytes;
    report->is_staff = member_is_staff(request->member);
    if (!report->is_staff)
        *report = without_shared_figures(report);
    prune_reply_encode(report, request->reply);
    return OK;
}
