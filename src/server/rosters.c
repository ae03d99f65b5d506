/* Reading rosters, and publishing the next one. */
#include "access/roster_layer.h"
#include "catalog/snapshots.h"
#include "catalog/vaults.h"
#include "crypto/sha256.h"
#include "format/snapshot.h"
#include "journal/files.h"
#include "server/foreign.h"
#include "server/handlers.h"
#include "server/keeping.h"
#include "server/old_keys.h"
#include "server/stored_rosters.h"
#include "server/suspensions.h"

static status add_to_reply(void *context, span roster) {
    server_request *request = context;
    blob_list_append(request->reply, roster);
    return request_keep_remote_alive(request);
}

status handle_get_rosters(server_request *request) {
    get_rosters_request args;
    TRY(get_rosters_request_decode(request->message, &args));
    uint32_t newest = request->roster->number;
    get_rosters_reply_encode(&(get_rosters_reply){.newest = newest}, request->reply);
    if (args.first == 0 || args.first > newest)
        return OK;
    /* A server that has only this client has read the newest a moment ago. */
    SCOPED(roster_source) source = {.repo = request->repo,
                                    .last = newest,
                                    .known = request->roster,
                                    .reads_known_again = !request->server->is_embedded};
    return roster_source_read_batch(&source, args.first, add_to_reply, request);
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
    TRY(journal_fill_roots(request->repo->journal, conn, &signed_ones));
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

static bool endorses_anything_new(const team_roster *current, const team_roster *next) {
    vec_each (hash, &next->endorsed)
        if (!roster_endorses(current, hash))
            return true;
    return false;
}

typedef struct {
    const team_roster *current, *next;
} succession;

static status require_still_endorsed(void *context, const snapshot_row *row, const deletion_mark *in_force,
                                     bool is_held) {
    (void)is_held;
    const succession *rosters = context;
    bool is_needed = can_be_undeleted(in_force) && roster_endorses(rosters->current, &row->hash);
    return is_needed ? require_endorsement(rosters->next, &row->hash) : OK;
}

/* A client may drop the endorsements of what it no longer sees, and release 1.0 sees no deleted snapshot. */
static STATUS require_deleted_still_endorsed(server_request *request, db *conn, const team_roster *next) {
    bool drops_any = endorses_anything_new(next, request->roster);
    if (!drops_any)
        return OK;
    AUTO_FREE vault_states vaults = {0};
    SCOPED(strings) broken = {0};
    TRY(request_vaults(request, conn, may_govern, &vaults, &broken));
    vec_each (vault, &vaults)
        TRY(each_kept_snapshot(conn, *vault, require_still_endorsed,
                               &(succession){.current = request->roster, .next = next}));
    return OK;
}

static bool takes_any_right(const team_roster *current, const team_roster *next) {
    vec_each (m, &current->members)
        if (roster_demotes(current, next, m->slot))
            return true;
    return next->generation != current->generation;
}

/* Another machine's outbox may have packs that are sealed to a key which the leaver holds. This tells it to
 * drop them. */
static STATUS name_outdated_vaults(server_request *request, journal_turn *turn, const team_roster *next) {
    AUTO_FREE vault_states vaults = {0};
    SCOPED(strings) broken = {0};
    TRY(request_vaults(request, turn->conn, may_govern, &vaults, &broken));
    vec_each (vault, &vaults)
        if (!vault->head->deleted && !record_is_current(vault->head, next))
            TRY(turn_add(turn, &(change){.kind = CHANGE_OUTDATED, .vault = vault->view->id}));
    return OK;
}

static STATUS adopt_record_if_endorsed(server_request *request, journal_turn *turn, const team_roster *next,
                                       const char *name) {
    small_file known;
    TRY(small_files_find(turn->conn, name, &known));
    if (known.tag)
        return OK;
    SCOPED(buf) bytes = {0};
    status result = store_get(request->repo->keys, name, RECORD_MAX_BYTES, &bytes);
    if (result != OK)
        return result == ERR_NOT_FOUND || result == ERR_DAMAGED ? OK : result;
    digest hash = sha256(buf_span(&bytes));
    return roster_endorses(next, &hash) ? turn_put_file(turn, name, buf_span(&bytes)) : OK;
}

/* A record that did not verify when the line was started has no spare copy. It gets one with the roster that
 * vouches for it. */
static STATUS adopt_endorsed_records(server_request *request, journal_turn *turn, const team_roster *next) {
    AUTO_FREE vault_rows vaults = {0};
    TRY(vaults_list(turn->conn, span_text(""), &vaults));
    vec_each (vault, &vaults)
        for (uint32_t epoch = 1; epoch <= vault->epoch_hint; epoch++)
            TRY(adopt_record_if_endorsed(request, turn, next, layout_record(&vault->hash, epoch).s));
    return OK;
}

static STATUS another_came_first(void) {
    return failure(ERR_STALE, "another admin changed the roster meanwhile");
}

static status add_roster(server_request *request, journal_turn *turn, void *context) {
    team_roster *next = context;
    if (digest_equal(&next->hash, &request->roster->hash))
        return OK;
    /* It was verified against the roster that it names. */
    if (!digest_equal(&next->previous, &request->roster->hash))
        return another_came_first();
    status result = require_endorsements(request, turn->conn, next);
    if (result == OK)
        result = require_deleted_still_endorsed(request, turn->conn, next);
    if (result == ERR_STALE)
        view_propose(request->keys, next);
    TRY(result);

    if (next->generation != request->roster->generation)
        TRY(require_endorsed_suspensions(request, turn->conn, next));
    if (takes_any_right(request->roster, next))
        TRY(name_outdated_vaults(request, turn, next));
    if (endorses_anything_new(request->roster, next))
        TRY(adopt_endorsed_records(request, turn, next));
    TRY(turn_put_file(turn, layout_roster(next->number).s, buf_span(&next->bytes)));
    TRY(turn_add(turn, &(change){.kind = CHANGE_ROSTER, .number = next->number}));
    return discard_old_keyrings(turn, next);
}

/* Whatever the leaver has signed and the catalog does not know would become a forgery for ever. */
static STATUS require_nothing_foreign_for(server_request *request, const team_roster *next) {
    if (takes_any_right(request->roster, next))
        return require_nothing_foreign(request, NULL);
    return require_name_not_foreign(request, layout_roster(next->number).s);
}

static STATUS read_next(const server_request *request, span bytes, team_roster **next) {
    SCOPED(roster_layer) layer = {0};
    TRY(roster_layer_decode(bytes, &layer));
    if (layer.listed->number <= request->roster->number)
        return another_came_first();
    return roster_follows(request->roster, bytes, next);
}

status handle_put_roster(server_request *request) {
    put_roster_request args;
    TRY(put_roster_request_decode(request->message, &args));
    OWNED(team_roster) next = NULL;
    bool is_published = span_equal(args.roster, buf_span(&request->roster->bytes));
    if (is_published) {
        next = roster_keep(request->roster);
        TRY(journal_settle(request->repo->journal));
    } else {
        TRY(read_next(request, args.roster, &next));
        TRY(require_nothing_foreign_for(request, next));
        TRY(request_transact(request, TURN_ENTER, add_roster, next));
    }
    return delete_old_keyrings(request, next);
}
