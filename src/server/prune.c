/* A prune from start to end. */
#include "server/prune.h"

#include "base/clock.h"
#include "catalog/runs.h"
#include "journal/line.h"
#include "server/foreign.h"
#include "server/handlers.h"
#include "server/old_keys.h"
#include "server/snapshots.h"
#include "server/strays.h"
#include "server/trash.h"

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

typedef struct {
    const pruning *prune;
    uint64_t spared;
} abandonment;

/* A backup that is given up on too soon loses only time: it is told what is missing, and sends it again. */
static status abandon_silent_backups(server_request *request, journal_turn *turn, void *context) {
    abandonment *outcome = context;
    const pruning *prune = outcome->prune;
    outcome->spared = 0;
    vec_each (listed, &prune->vaults) {
        vault_state vault;
        run_counts runs;
        TRY(view_vault(request->keys, turn->conn, &listed->view->hash, &vault));
        int64_t silent_since = vault.head->deleted ? INT64_MAX : prune->silent_since;
        TRY(runs_count(turn->conn, vault.view->id, silent_since, &runs));
        if (runs.silent)
            TRY(turn_add(turn,
                         &(change){.kind = CHANGE_ABANDON, .vault = vault.view->id, .time = silent_since}));
        outcome->spared += runs.active;
    }
    return OK;
}

/* Finishes whatever a crash may have cut short in the vault: an upload, its deletion or a rekey. */
static STATUS tidy_vault(pruning *prune, vault_state vault) {
    server_request *request = prune->request;
    TRY(remove_stray_blobs(prune, vault.view));
    if (vault.head->deleted)
        TRY(forget_all_snapshots(request, vault.view));
    return delete_old_states(request, vault.head);
}

static STATUS tidy(pruning *prune) {
    server_request *request = prune->request;
    TRY(empty_trash(request));
    TRY(remove_stray_blobs(prune, NULL));
    vec_each (vault, &prune->vaults)
        TRY(tidy_vault(prune, *vault));
    OWNED(team_roster) roster = roster_keep(request->roster);
    TRY(delete_old_keyrings(request, roster));
    TRY(remove_stray_files(prune));

    abandonment outcome = {.prune = prune};
    TRY(request_transact(request, TURN_DELETE, abandon_silent_backups, &outcome));
    prune->report.backups_spared = outcome.spared;
    return OK;
}

/* Other machines then need not delete the same again. On a store that is still full, that can wait. */
static STATUS finish(journal *j) {
    status result = journal_flush(j);
    return result == OK || result == ERR_FULL ? journal_tidy(j) : result;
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
    SCOPED(pruning) prune = {.request = request, .is_short_of_space = request_is_short_of_space(request)};
    bool abandons_all = prune.is_short_of_space || args.abandon_after == 0;
    prune.silent_since = abandons_all ? INT64_MAX : clock_unix() - args.abandon_after;
    prune_reply *report = &prune.report;
    uint64_t stored_before;
    TRY(choose_vaults(&prune));
    TRY(require_nothing_foreign(request, NULL));
    /* A prune works by serials, and those of the outbox may change. */
    TRY(journal_flush(repo->journal));
    TRY(measure_store(repo, &stored_before));

    TRY(tidy(&prune));
    TRY(prune_unreachable(&prune));
    TRY(prune_repack(&prune));
    TRY(finish(repo->journal));
    if (*prune.unreadable.s)
        return failure(
            ERR_DAMAGED,
            "%s cannot be read, so the room that it wastes was not freed. The rest of the prune is "
            "done. See: reed check --read-data",
            prune.unreadable.s);

    TRY(measure_store(repo, &report->stored_bytes));
    if (stored_before > report->stored_bytes)
        report->freed_bytes = stored_before - report->stored_bytes;
    report->is_staff = member_is_staff(request->member);
    if (!report->is_staff)
        *report = without_shared_figures(report);
    prune_reply_encode(report, request->reply);
    return OK;
}
