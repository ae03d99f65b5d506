/* New key records: the first one of a vault, a rekey, or a deletion. A record is published in two write
 * turns:
 *
 * 1. The catalog's hint is raised and committed, so that every server will look for the record.
 * 2. The record is put in the key store. That put decides; a crash before it leaves only a harmless hint.
 *
 * Anything may change between the two, so both start with all the checks. */
#include "catalog/meta.h"
#include "catalog/signers.h"
#include "catalog/vaults.h"
#include "crypto/sha256.h"
#include "server/handlers.h"
#include "server/old_keys.h"
#include "server/snapshots.h"
#include "server/strays.h"

/* These are limited because records are kept for ever, in every server's memory, and the roster that removes
 * their signer must list them all. */
enum { RECORDS_PER_SIGNER = 100000, RECORD_MIB_PER_SIGNER = 64 };

typedef struct {
    record record;
    span state;        /* the encrypted key state */
    bool is_published; /* by an earlier try of the same request */
} new_record;

static void new_record_free(new_record *next) {
    record_free(&next->record);
}

static STATUS check_record(const server_request *request, const new_record *next) {
    const record *r = &next->record;
    bool is_overtaken = request->head && r->epoch <= request->head->epoch;
    if (r->roster_number != request->roster->number || is_overtaken)
        return failure(ERR_STALE, "the roster or vault %s changed meanwhile", r->name);
    TRY(record_verify(r, request->head, request->roster));

    digest state_hash = sha256(next->state);
    bool is_own = r->signer == request->member->slot;
    bool fits =
        r->deleted || (record_is_current(r, request->roster) && digest_equal(&state_hash, &r->state_hash));
    if (!is_own || !fits)
        return failure(ERR_DENIED,
                       "the key record is not the caller's, or does not fit the roster or its state");
    return OK;
}

static STATUS count_towards_limit(const server_request *request, db *conn, const record *r) {
    const member *signer = request->member;
    if (member_is_admin(signer))
        return OK;
    signer_totals totals;
    TRY(signers_count_record(conn, signer->slot, r->bytes.n, &totals));
    if (totals.records > RECORDS_PER_SIGNER || totals.bytes > RECORD_MIB_PER_SIGNER * MIB)
        return failure(
            ERR_FULL,
            "the keys of %s have signed the limit of %d key records or %d MiB. An admin can do this "
            "instead, or start the count anew with: reed user replace %s",
            signer->name, RECORDS_PER_SIGNER, RECORD_MIB_PER_SIGNER, signer->name);
    return OK;
}

/* These puts happen under the write turn, so that no commit, roster or other record comes between the checks
 * and the record. */
static STATUS put_in_key_store(const server_request *request, db *conn, const new_record *next) {
    const record *r = &next->record;
    store *keys = request->repo->keys;
    db_let_readers_pass(conn);
    if (!r->deleted)
        TRY(store_put(keys, state_blob_of(r).s, &next->state, 1));
    status result = store_put_new(keys, layout_record(&r->vault, r->epoch).s, buf_span(&r->bytes));
    if (result == ERR_EXISTS)
        return failure(ERR_STALE, "another rekey of vault %s came first", r->name);
    return result;
}

static STATUS begin_rekey_turn(server_request *request, new_record *next, db **conn) {
    TRY(request_write(request, conn));
    const record *stored = view_record(request->keys, request->vault, next->record.epoch);
    next->is_published = stored && digest_equal(&stored->hash, &next->record.hash);
    return next->is_published ? OK : check_record(request, next);
}

static STATUS announce_rekey(server_request *request, new_record *next, bool active) {
    OWNED(db) conn = NULL;
    TRY(begin_rekey_turn(request, next, &conn));
    if (next->is_published)
        return OK;
    TRY(require_known_epoch(request, conn));
    TRY(count_towards_limit(request, conn, &next->record));
    vaults_set_epoch_hint(conn, request->vault->id, next->record.epoch, active && !next->record.deleted);
    return db_commit(conn);
}

static STATUS publish_rekey(server_request *request, new_record *next) {
    OWNED(db) conn = NULL;
    TRY(begin_rekey_turn(request, next, &conn));
    if (next->is_published)
        return OK;
    return put_in_key_store(request, conn, next);
}

status handle_put_record(server_request *request) {
    put_record_request args;
    TRY(put_record_request_decode(request->message, &args));
    SCOPED(new_record) next = {.state = args.state};
    TRY(record_decode(args.record, &next.record));

    TRY(announce_rekey(request, &next, args.active));
    if (!next.is_published)
        TRY(publish_rekey(request, &next));

    const record *newest = next.is_published ? request->head : &next.record;
    TRY(delete_old_states(request->repo, newest));
    if (next.record.deleted)
        TRY(forget_all_snapshots(request, request->vault));
    return OK;
}

/* Writers may still name a vault that was deleted, so its name is not for just anyone. */
static STATUS require_free_name(server_request *request, db *conn, const record *first) {
    AUTO_FREE vault_rows namesakes = {0};
    TRY(vaults_list(conn, span_text(first->name), &namesakes));
    vec_each (row, &namesakes) {
        if (digest_equal(&row->hash, &first->vault))
            continue;
        vault_state other;
        status result = view_vault(request->keys, conn, &row->hash, &other);
        if (result == ERR_NOT_FOUND)
            continue;
        TRY(result);
        if (!other.head->deleted)
            return failure(ERR_EXISTS, "there is a vault called %s already", first->name);
        bool is_own_name = strcmp(first->name, request->member->name) == 0;
        if (!is_own_name && !may_govern(other.head, request->member))
            return failure(ERR_DENIED,
                           "access denied: a deleted vault was called %s, and only its owner or an admin may "
                           "use the name again",
                           first->name);
    }
    return OK;
}

static STATUS begin_creation_turn(server_request *request, new_record *first, db **conn) {
    TRY(request_write(request, conn));
    TRY(check_record(request, first));
    TRY(require_free_name(request, *conn, &first->record));
    vault_state existing;
    first->is_published = view_vault(request->keys, *conn, &first->record.vault, &existing) == OK;
    return OK;
}

static STATUS announce_vault(server_request *request, new_record *first) {
    OWNED(db) conn = NULL;
    TRY(begin_creation_turn(request, first, &conn));
    if (first->is_published)
        return OK;
    counters now;
    TRY(count_towards_limit(request, conn, &first->record));
    TRY(meta_read_counters(conn, &now));
    vault_row row = {.id = next_serial(&now), .hash = first->record.vault, .epoch_hint = 1};
    memcpy(row.name, first->record.name, sizeof row.name);
    vaults_insert(conn, &row);
    meta_write_counters(conn, &now);
    return db_commit(conn);
}

static STATUS publish_vault(server_request *request, new_record *first) {
    OWNED(db) conn = NULL;
    TRY(begin_creation_turn(request, first, &conn));
    if (first->is_published)
        return OK;
    return put_in_key_store(request, conn, first);
}

status handle_create_vault(server_request *request) {
    create_vault_request args;
    TRY(create_vault_request_decode(request->message, &args));
    SCOPED(new_record) first = {.state = args.state};
    TRY(record_decode(args.record, &first.record));

    TRY(announce_vault(request, &first));
    if (!first.is_published)
        TRY(publish_vault(request, &first));
    return OK;
}
