/* Reading rosters, and publishing the next one. That takes two write turns, as a key record does (records.c):
 * the first commits the catalog's hint, and the second puts the roster in the key store. */
#include "catalog/meta.h"
#include "catalog/snapshots.h"
#include "format/snapshot.h"
#include "server/handlers.h"
#include "server/old_keys.h"

status handle_get_rosters(server_request *request) {
    get_rosters_request args;
    TRY(get_rosters_request_decode(request->message, &args));
    uint32_t newest = request->roster->number;
    get_rosters_reply_encode(&(get_rosters_reply){.newest = newest}, request->reply);
    if (args.first == 0)
        return OK;

    size_t total = 0;
    for (uint32_t number = args.first; number <= newest; number++) {
        SCOPED(buf) bytes = {0};
        status result = store_get(request->repo->keys, layout_roster(number).s, ROSTER_MAX_BYTES, &bytes);
        if (result == ERR_NOT_FOUND)
            return failure(ERR_DAMAGED, "roster %u is missing from the key store", number);
        TRY(result);
        /* The first one is sent however large it is. */
        if (total > 0 && total + bytes.n > BATCH_BYTES)
            break;
        blob_list_append(request->reply, buf_span(&bytes));
        total += bytes.n;
    }
    return OK;
}

static STATUS require_endorsement(const team_roster *next, const digest *hash) {
    if (!roster_endorses(next, hash))
        return failure(ERR_STALE, "the roster does not pin all that a departing member has signed");
    return OK;
}

static STATUS require_endorsed_records(server_request *request, const team_roster *next, uint32_t signer,
                                       const vault_states *vaults) {
    vec_each (vault, vaults) {
        for (uint32_t epoch = 1; epoch <= vault->head->epoch; epoch++) {
            const record *r = view_record(request->keys, vault->view, epoch);
            if (r->signer == signer)
                TRY(require_endorsement(next, &r->hash));
        }
    }
    return OK;
}

/* A snapshot that is not valid now needs no endorsement. */
static STATUS require_endorsed_snapshots(server_request *request, db *conn, const team_roster *next,
                                         uint32_t signer, const vault_states *vaults) {
    SCOPED(snapshot_rows) signed_ones = {0};
    TRY(snapshots_list_by_signer(conn, signer, &signed_ones));
    vec_each (row, &signed_ones) {
        const vault_state *vault = vault_by_id(vaults, row->vault);
        if (!vault || vault->head->deleted)
            continue;
        snapshot root;
        status result = snapshot_decode(row->bytes, &root);
        /* One that only a newer reed can verify may well be valid. */
        if (result == ERR_NEWER)
            return result;
        if (result != OK)
            continue;
        const record *epoch = view_record(request->keys, vault->view, root.epoch);
        if (epoch && snapshot_verify(&root, epoch, request->roster) == OK)
            TRY(require_endorsement(next, &root.id));
    }
    return OK;
}

/* ERR_STALE unless the next roster endorses all that those whom it demotes have signed. Otherwise something
 * that was signed a moment ago would turn into a forgery. */
static STATUS require_endorsements(server_request *request, db *conn, const team_roster *next) {
    AUTO_FREE vault_states vaults = {0};
    SCOPED(strings) broken = {0};
    vec_each (m, &request->roster->members) {
        if (!roster_demotes(request->roster, next, m->slot))
            continue;
        if (vaults.n == 0)
            TRY(request_vaults(request, conn, may_govern, &vaults, &broken));
        TRY(require_endorsed_records(request, next, m->slot, &vaults));
        TRY(require_endorsed_snapshots(request, conn, next, m->slot, &vaults));
    }
    return OK;
}

static STATUS begin_roster_turn(server_request *request, const team_roster *next, db **conn) {
    TRY(request_write(request, conn));
    if (next->number <= request->roster->number)
        return failure(ERR_STALE, "another admin changed the roster meanwhile");
    return roster_follows(request->roster, next);
}

static STATUS announce_roster(server_request *request, const team_roster *next) {
    OWNED(db) conn = NULL;
    TRY(begin_roster_turn(request, next, &conn));
    meta_set_roster_hint(conn, next->number);
    return db_commit(conn);
}

static STATUS publish_roster(server_request *request, team_roster *next) {
    OWNED(db) conn = NULL;
    TRY(begin_roster_turn(request, next, &conn));
    status result = require_endorsements(request, conn, next);
    if (result == ERR_STALE)
        view_propose(request->keys, next);
    TRY(result);

    /* The put happens under the write turn, so that nothing more is signed after the check. */
    db_let_readers_pass(conn);
    result = store_put_new(request->repo->keys, layout_roster(next->number).s, buf_span(&next->bytes));
    return result == ERR_EXISTS ? ERR_STALE : result;
}

status handle_put_roster(server_request *request) {
    put_roster_request args;
    TRY(put_roster_request_decode(request->message, &args));
    OWNED(team_roster) next = NULL;
    TRY(roster_decode(args.roster, &next));

    bool is_published = digest_equal(&next->hash, &request->roster->hash);
    if (!is_published) {
        TRY(announce_roster(request, next));
        TRY(publish_roster(request, next));
    }
    return delete_old_keyrings(request->repo, next);
}
