/* The operations on a vault's fallbacks. None of them gives out a kept object or package. */
#include "catalog/claims.h"
#include "catalog/holds.h"
#include "server/dispersed.h"
#include "server/fallbacks/ending.h"
#include "server/foreign.h"
#include "server/handlers.h"
#include "server/old_keys.h"
#include "server/prune.h"

static STATUS read_states(const server_request *request, db *conn, fallback_summary *out) {
    AUTO_FREE fallbacks states = {0};
    TRY(fallbacks_list(conn, request->vault->id, FALLBACK_STATE, 0, MAX_FALLBACK_STATES, &states));
    vec_each (row, &states)
        if (row->subject < request->head->epoch)
            out->states[out->state_count++] = (uint32_t)row->subject;
    return OK;
}

static STATUS read_details(const server_request *request, db *conn, fallback_summary *out) {
    int64_t vault = request->vault->id, held;
    TRY(holds_count_snapshots(conn, vault, &held));
    out->is_held = held > 0;
    TRY(blobs_read_oldest_epoch(conn, vault, &out->oldest_epoch));
    TRY(blobs_read_oldest_epoch(conn, wrapped_holder(vault), &out->oldest_epoch));
    return read_states(request, conn, out);
}

/* The entry's number would tell a member how busy the other vaults are. */
status handle_get_fallbacks(server_request *request) {
    get_fallbacks_request args;
    TRY(get_fallbacks_request_decode(request->message, &args));
    OWNED(db) conn = NULL;
    fallback_totals totals;
    TRY(catalog_read(request->repo->catalog, &conn));
    TRY(fallbacks_read_totals(conn, request->vault->id, &totals));
    fallback_summary reply = {
        .objects = totals.subjects[FALLBACK_OBJECT],
        .packages = totals.subjects[FALLBACK_PACKAGE],
        .retirements = totals.subjects[FALLBACK_RETIREMENT] + totals.subjects[FALLBACK_SUBSTITUTION],
        .erased = totals.erased.count,
        .has_remains = totals.subjects[FALLBACK_REMAINS] > 0,
        .until = totals.until,
        .oldest_epoch = request->head->epoch,
        .entry = member_is_admin(request->member) ? request->position.number : 0,
    };
    if (totals.has_any)
        TRY(read_details(request, conn, &reply));
    fallback_summary_encode(&reply, request->reply);
    return OK;
}

/* Nobody reads a package that the vault has retired, so there is nothing to verify. */
status handle_list_fallbacks(server_request *request) {
    list_fallbacks_request args;
    TRY(list_fallbacks_request_decode(request->message, &args));
    OWNED(db) conn = NULL;
    AUTO_FREE fallbacks rows = {0};
    fallback_kind kind = args.objects ? FALLBACK_OBJECT : FALLBACK_PACKAGE;
    TRY(catalog_read(request->repo->catalog, &conn));
    TRY(fallbacks_list(conn, request->vault->id, kind, (int64_t)args.cursor, FALLBACKS_PER_TURN, &rows));

    AUTO_FREE digests ids = {0};
    int64_t last_listed = 0;
    vec_each (row, &rows) {
        piece subject = {.id = row->subject};
        if (row->is_obsolete || row->subject == last_listed)
            continue;
        if (!args.objects)
            TRY(claims_find_retired(conn, row->vault, &subject, 1));
        if (!subject.retired)
            vec_add(&ids, row->id);
        last_listed = row->subject;
    }
    list_fallbacks_reply reply = {.cursor = rows.n ? (uint64_t)rows.at[rows.n - 1].subject : 0,
                                  .ids = ID_LIST(ids)};
    list_fallbacks_reply_encode(&reply, request->reply);
    return OK;
}

static STATUS require_state_kept(const server_request *request, uint32_t epoch) {
    OWNED(db) conn = NULL;
    AUTO_FREE fallbacks rows = {0};
    TRY(catalog_read(request->repo->catalog, &conn));
    TRY(fallbacks_find(conn, request->vault->id, FALLBACK_STATE, epoch, &rows));
    if (rows.n == 0 || epoch == 0 || epoch >= request->head->epoch)
        return failure(ERR_STALE, "vault %s does not keep the key state of epoch %u", request->head->name,
                       epoch);
    return OK;
}

status handle_get_fallback_state(server_request *request) {
    get_state_request args;
    TRY(get_state_request_decode(request->message, &args));
    TRY(require_state_kept(request, args.epoch));
    return read_key_state(request->repo, view_record(request->keys, request->vault, args.epoch),
                          request->reply);
}

status handle_end_fallbacks(server_request *request) {
    end_fallbacks_request args;
    TRY(end_fallbacks_request_decode(request->message, &args));
    TRY(require_nothing_foreign(request, &request->vault->hash));
    /* While a site of a dispersal would keep the old ciphertext, the fallbacks stay to say so. */
    bool may_delete;
    TRY(repository_may_delete(request->repo, &may_delete));
    if (args.reverts)
        TRY(revert_to_fallbacks(request, args.groups, args.keeps_stand_ins));
    else if (may_delete)
        TRY(end_confirmed_fallbacks(request, args.groups, args.entry));
    TRY(delete_old_states(request, request->head));
    SCOPED(pruning) prune = {.request = request, .is_short_of_space = request_is_short_of_space(request)};
    return prune_empty_blobs(&prune);
}
