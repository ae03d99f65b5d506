/* A prune from start to end. */
#include "server/prune.h"

#include "base/clock.h"
#include "catalog/runs.h"
#include "catalog/wrapped.h"
#include "journal/line.h"
#include "server/dispersed.h"
#include "server/first_line.h"
#include "server/foreign.h"
#include "server/forget.h"
#include "server/handlers.h"
#include "server/keeping.h"
#include "server/old_keys.h"
#include "server/strays.h"
#include "server/trash.h"

void pruning_free(pruning *prune) {
    free(prune->vaults.at);
    free(prune->rewritten.at);
    free(prune->remains.at);
    idmap_free(&prune->expired);
    diskmap_free(&prune->vacated);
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

/* Removes what has expired in the vault, and finishes what a crash may have cut short: its deletion or a
 * rekey. */
static STATUS tidy_vault(pruning *prune, vault_state vault) {
    server_request *request = prune->request;
    if (vault.head->deleted)
        TRY(forget_all_snapshots(request, vault));
    else
        TRY(forget_expired_snapshots(request, vault));
    return delete_old_states(request, vault.head);
}

static STATUS remove_all_stray_blobs(pruning *prune) {
    TRY(remove_stray_blobs(prune, (blob_set){0}));
    vec_each (vault, &prune->vaults) {
        data_rekey rekey;
        TRY(remove_stray_blobs(prune, (blob_set){.vault = vault->view}));
        TRY(data_rekeys_get(prune->request->repo->catalog, vault->view->id, &rekey));
        if (rekey.epoch)
            TRY(remove_stray_blobs(prune, (blob_set){.vault = vault->view, .is_wrapped = true}));
    }
    return OK;
}

static STATUS tidy(pruning *prune) {
    server_request *request = prune->request;
    TRY(empty_trash(request));
    TRY(remove_all_stray_blobs(prune));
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

status prune_prepare(server_request *request, uint32_t abandon_after, pruning *prune) {
    prune->request = request;
    prune->is_short_of_space = request_is_short_of_space(request);
    bool abandons_all = prune->is_short_of_space || abandon_after == 0;
    prune->silent_since = abandons_all ? INT64_MAX : clock_unix() - abandon_after;
    TRY(choose_vaults(prune));
    vec_add(&prune->rewritten, (blob_set){0});
    vec_each (vault, &prune->vaults) {
        *vec_push(&prune->rewritten) = (blob_set){.vault = vault->view};
        *vec_push(&prune->rewritten) = (blob_set){.vault = vault->view, .is_wrapped = true};
    }
    return require_nothing_foreign(request, NULL);
}

static STATUS sweep_once(pruning *prune) {
    TRY(prune_unreachable(prune));
    /* The sweep makes obsolete the fallbacks of all that it drops. */
    return prune_fallbacks(prune);
}

/* The fallbacks that end after a sweep may leave remains too, and only a later sweep is sure to free those.
 */
static STATUS sweep(pruning *prune) {
    bool has_new_remains;
    TRY(prune_find_remains(prune, &has_new_remains));
    TRY(sweep_once(prune));
    if (prune->remains.n == 0)
        return OK;
    TRY(prune_find_remains(prune, &has_new_remains));
    return has_new_remains ? sweep_once(prune) : OK;
}

status prune_carry_out(pruning *prune) {
    const repository *repo = prune->request->repo;
    prune_reply *report = &prune->report;
    uint64_t stored_before;
    /* A prune works by serials, and those of the outbox may change. */
    TRY(journal_flush(repo->journal));
    TRY(measure_store(repo, &stored_before));
    TRY(prune_fallbacks(prune));
    TRY(tidy(prune));
    TRY(sweep(prune));
    TRY(prune_repack(prune));
    TRY(prune_remains(prune));
    TRY(finish(repo->journal));
    if (*prune->unreadable.s)
        return failure(
            ERR_DAMAGED,
            "%s cannot be read, so the room that it wastes was not freed. The rest of the prune is "
            "done. See: reed check --read-data",
            prune->unreadable.s);
    TRY(measure_store(repo, &report->stored_bytes));
    if (stored_before > report->stored_bytes)
        report->freed_bytes = stored_before - report->stored_bytes;
    return OK;
}

static STATUS count_spared_backups(pruning *prune) {
    OWNED(db) conn = NULL;
    TRY(catalog_read(prune->request->repo->catalog, &conn));
    vec_each (vault, &prune->vaults) {
        run_counts runs;
        TRY(runs_count(conn, vault->view->id, prune->silent_since, &runs));
        prune->report.backups_spared += runs.active;
    }
    return OK;
}

static STATUS find_expired_snapshots(pruning *prune) {
    AUTO_FREE digests ids = {0};
    vec_each (vault, &prune->vaults)
        TRY(list_deleted_snapshots(prune->request, *vault, true, &ids));
    vec_each (id, &ids)
        idmap_put(&prune->expired, id, prune);
    return OK;
}

static STATUS dry_run(pruning *prune) {
    prune_reply *report = &prune->report;
    TRY(measure_store(prune->request->repo, &report->stored_bytes));
    TRY(remove_all_stray_blobs(prune));
    TRY(remove_stray_files(prune));
    TRY(count_spared_backups(prune));
    TRY(find_expired_snapshots(prune));
    TRY(prune_unreachable(prune));
    TRY(prune_foresee_repack(prune));
    report->stored_bytes -= LESSER(report->freed_bytes, report->stored_bytes);
    return OK;
}

static STATUS prune_as_asked(server_request *request, const prune_to_limit_request *args,
                             prune_to_limit_reply *out) {
    SCOPED(pruning) prune = {.max_unused = args->max_unused, .is_dry_run = args->dry_run};
    TRY(prune_prepare(request, args->abandon_after, &prune));
    /* A prune that could delete nothing would only add blobs. */
    bool may_delete;
    TRY(repository_may_delete(request->repo, &may_delete));
    if (args->dry_run)
        TRY(dry_run(&prune));
    else if (may_delete)
        TRY(prune_carry_out(&prune));
    else
        TRY(measure_store(request->repo, &prune.report.stored_bytes));
    if (!args->dry_run)
        request_report_if_store_missed(request);
    *out = (prune_to_limit_reply){.pruned = without_shared_figures(&prune.report),
                                  .is_over_limit = prune.is_over_limit};
    if (member_is_staff(request->member)) {
        out->pruned = prune.report;
        out->pruned.is_staff = true;
        out->unused_bytes = prune.unused_bytes;
    }
    return OK;
}

status handle_prune(server_request *request) {
    prune_request args;
    prune_to_limit_reply reply;
    TRY(prune_request_decode(request->message, &args));
    TRY(prune_as_asked(request, &(prune_to_limit_request){.abandon_after = args.abandon_after}, &reply));
    prune_reply_encode(&reply.pruned, request->reply);
    return OK;
}

status handle_prune_to_limit(server_request *request) {
    prune_to_limit_request args;
    prune_to_limit_reply reply;
    TRY(prune_to_limit_request_decode(request->message, &args));
    if (!args.dry_run)
        TRY(request_prepare_to_write(request));
    TRY(prune_as_asked(request, &args, &reply));
    prune_to_limit_reply_encode(&reply, request->reply);
    return OK;
}
