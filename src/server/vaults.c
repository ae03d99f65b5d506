/* Vaults, their key records and their encrypted key states. */
#include "base/text.h"
#include "crypto/sha256.h"
#include "server/strays.h"

enum { RECORDS_PER_SIGNER = 100000, RECORD_MIB_PER_SIGNER = 64 };

/* A vault whose records do not verify is listed, so that a client who opens it hears why. */
status handle_list_vaults(request *rq) {
    span name = rd_name(&rq->in, NAME_SIZE - 1);
    TRY(request_parsed(rq));
    OWNED(db) d = NULL;
    SCOPED(rows) found = {0};
    TRY(catalog_read(rq->repo->index, &d));
    sql(d, &found, "SELECT hash, name FROM vaults WHERE name = $1 OR length($1) = 0 ORDER BY id",
        BYTES(name));
    TRY(db_wait(d));
    for (size_t i = 0; i < found.n; i++) {
        digest hash = row_hash(&found, i, 0);
        vault_state v;
        status result = view_vault(rq->server, d, &hash, &v.view, &v.head);
        if (result == ERR_NOT_FOUND || (result == OK && !name.n && !may_see(v.head, rq->who)))
            continue;
        if (result != ERR_DAMAGED)
            TRY(result);
        else if (!name.n && !member_is_staff(rq->who))
            continue;
        buf_value(rq->reply, hash);
        buf_blob(rq->reply, row_bytes(&found, i, 1));
    }
    return OK;
}

status handle_get_records(request *rq) {
    uint32_t epoch = rd_var32(&rq->in);
    TRY(request_parsed(rq));
    buf_var(rq->reply, rq->head->epoch);
    for (size_t total = 0; epoch && epoch <= rq->head->epoch && total < BATCH_BYTES; epoch++) {
        span bytes = buf_span(&view_record(rq->server, rq->vault, epoch)->bytes);
        total += bytes.n;
        buf_blob(rq->reply, bytes);
    }
    return OK;
}

status handle_get_state(request *rq) {
    uint32_t epoch = rd_var32(&rq->in);
    TRY(request_parsed(rq));
    if (epoch != rq->head->epoch)
        return failure(ERR_STALE, "vault %s was rekeyed meanwhile", rq->head->name);
    status result = store_get(rq->repo->keys, state_blob(rq->head).s, STATE_MAX_BYTES, rq->reply);
    if (result != ERR_NOT_FOUND)
        return result;
    return rq->attempt == 0 ? request_again(rq)
                            : failure(ERR_DAMAGED, "the key state of vault %s is missing from the key store",
                                      rq->head->name);
}

status handle_vault_info(request *rq) {
    digest last;
    rd_value(&rq->in, last);
    TRY(request_parsed(rq));
    SCOPED(rows) info = {0};
    TRY(query(rq->repo->index, &info,
              "SELECT generation, damage, rekeying, "
              "(SELECT min(epoch) FROM blobs WHERE vault = $1), "
              "(SELECT count(*) FROM snapshots WHERE hash = $2 AND vault = $1 AND signer = $3) "
              "FROM vaults WHERE id = $1",
              INT(rq->vault->id), HASH(last), INT(rq->who->entry)));
    for (size_t i = 0; i < 5; i++)
        buf_var(rq->reply, (uint64_t)row_int(&info, 0, i));
    return OK;
}

status sweep_states(const repository *repo, const record *head) {
    SCOPED(strings) names = {0};
    blob_name keep = state_blob(head);
    TRY(store_names(repo->keys, name_of("keys/vaults/%s/state/", hex_id(&head->vault).s).s, &names));
    vec_each (name, &names)
        if (strcmp(*name, keep.s) != 0 && strtoull(strrchr(*name, '/') + 1, NULL, 10) <= head->epoch)
            TRY(store_remove(repo->keys, *name));
    return OK;
}

static STATUS check_record(const request *rq, const record *r, span state) {
    if (r->roster_number != rq->roster->number || (rq->head && r->epoch <= rq->head->epoch))
        return failure(ERR_STALE, "the roster or vault %s changed meanwhile", r->name);
    TRY(record_verify(r, rq->head, rq->roster));
    digest hash = sha256(state);
    if (r->signer != rq->who->entry ||
        (!r->deleted && (!record_is_current(r, rq->roster) || !digest_equal(&hash, &r->state_hash))))
        return failure(ERR_DENIED,
                       "the key record is not the caller's, or does not fit the roster or its state");
    return OK;
}

/* Records are kept for ever, in every server's memory, and the roster that removes their signer lists them.
 */
static STATUS count_record(const request *rq, db *d, const record *r) {
    SCOPED(rows) total = {0};
    if (member_is_admin(rq->who))
        return OK;
    sql(d, &total,
        "INSERT INTO signers VALUES ($1, 1, $2) ON CONFLICT (id) DO UPDATE "
        "SET records = signers.records + 1, bytes = signers.bytes + $2 RETURNING records, bytes",
        INT(rq->who->entry), INT(r->bytes.n));
    TRY(db_wait(d));
    if (row_int(&total, 0, 0) <= RECORDS_PER_SIGNER &&
        (uint64_t)row_int(&total, 0, 1) <= RECORD_MIB_PER_SIGNER * MIB)
        return OK;
    return failure(ERR_FULL,
                   "the keys of %s have signed the limit of %d key records or %d MiB. An admin can do this "
                   "instead, or start the count anew with: reed user replace %s",
                   rq->who->name, RECORDS_PER_SIGNER, RECORD_MIB_PER_SIGNER, rq->who->name);
}

/* The caller has the turn to write, which keeps commits and other records out. */
static STATUS publish(const request *rq, const record *r, span state) {
    if (!r->deleted)
        TRY(store_put(rq->repo->keys, state_blob(r).s, &state, 1));
    status result = store_put_new(rq->repo->keys, record_blob(&r->vault, r->epoch).s, buf_span(&r->bytes));
    TRY(result == ERR_EXISTS ? failure(ERR_STALE, "another rekey of vault %s came first", r->name) : result);
    return r->epoch > 1 ? sweep_states(rq->repo, r) : OK;
}

static STATUS read_record(request *rq, record *r, span *state, bool *active) {
    span bytes = rd_blob(&rq->in, RECORD_MAX_BYTES);
    *state = rd_blob(&rq->in, STATE_MAX_BYTES);
    *active = rd_bool(&rq->in);
    TRY(request_parsed(rq));
    return record_decode(bytes, r);
}

status handle_put_record(request *rq) {
    SCOPED(record) r = {0};
    span state;
    bool active;
    TRY(read_record(rq, &r, &state, &active));
    for (int step = 0; step < 2; step++) {
        OWNED(db) d = NULL;
        TRY(request_write(rq, &d));
        const record *there = view_record(rq->server, rq->vault, r.epoch);
        if (there && digest_equal(&there->hash, &r.hash)) {
            TRY(sweep_states(rq->repo, rq->head));
            break;
        }
        TRY(check_record(rq, &r, state));
        if (step == 1) {
            TRY(publish(rq, &r, state));
            break;
        }
        TRY(require_known_epoch(rq, d));
        TRY(count_record(rq, d, &r));
        sql(d, NULL, "UPDATE vaults SET epoch = $2, rekeying = rekeying | $3 WHERE id = $1",
            INT(rq->vault->id), INT(r.epoch), INT(active && !r.deleted));
        TRY(db_commit(d));
    }
    return r.deleted ? forget_vault(rq, rq->vault) : OK;
}

/* Writers may still name a vault that was deleted, so its name is not for just anyone. */
static STATUS check_name_is_free(request *rq, db *d, const record *first) {
    SCOPED(rows) same = {0};
    sql(d, &same, "SELECT hash FROM vaults WHERE name = $1 AND hash <> $2", TEXT(first->name),
        HASH(first->vault));
    TRY(db_wait(d));
    for (size_t i = 0; i < same.n; i++) {
        digest hash = row_hash(&same, i, 0);
        vault_state v;
        status result = view_vault(rq->server, d, &hash, &v.view, &v.head);
        if (result == OK && !v.head->deleted)
            return failure(ERR_EXISTS, "there is a vault called %s already", first->name);
        if (result == OK && !may_govern(v.head, rq->who) && strcmp(first->name, rq->who->name) != 0)
            return failure(ERR_DENIED,
                           "access denied: a deleted vault was called %s, and only its owner or an admin may "
                           "use the name again",
                           first->name);
        if (result != ERR_NOT_FOUND)
            TRY(result);
    }
    return OK;
}

status handle_create_vault(request *rq) {
    SCOPED(record) r = {0};
    span state;
    bool active;
    TRY(read_record(rq, &r, &state, &active));
    for (int step = 0; step < 2; step++) {
        OWNED(db) d = NULL;
        counters now;
        TRY(request_write(rq, &d));
        TRY(check_record(rq, &r, state));
        TRY(check_name_is_free(rq, d, &r));
        vault_state v;
        if (view_vault(rq->server, d, &r.vault, &v.view, &v.head) == OK)
            return OK;
        if (step == 1)
            return publish(rq, &r, state);
        TRY(count_record(rq, d, &r));
        TRY(counters_read(d, &now));
        now.serial++;
        sql(d, NULL, "INSERT INTO vaults VALUES ($1, $2, $3, 1, 0, 0, 0, 0) ON CONFLICT DO NOTHING",
            INT(now.serial), HASH(r.vault), TEXT(r.name));
        counters_write(d, &now);
        TRY(db_commit(d));
    }
    return OK;
}
