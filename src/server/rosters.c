/* Rosters, keyrings and members' derivation keys. */
#include "access/authority.h"
#include "base/text.h"
#include "crypto/sha256.h"
#include "server/request.h"

#define DERIVATION_MAX_BYTES (8 * KIB)

status handle_get_rosters(request *rq) {
    uint32_t number = rd_var32(&rq->in);
    TRY(request_parsed(rq));
    buf_var(rq->reply, rq->roster->number);
    for (size_t total = 0; number && number <= rq->roster->number; number++) {
        SCOPED(buf) bytes = {0};
        status result = store_get(rq->repo->keys, roster_blob(number).s, ROSTER_MAX_BYTES, &bytes);
        TRY(result == ERR_NOT_FOUND ? failure(ERR_DAMAGED, "roster %u is missing from the key store", number)
                                    : result);
        if (total && total + bytes.n > BATCH_BYTES)
            break;
        total += bytes.n;
        buf_blob(rq->reply, buf_span(&bytes));
    }
    return OK;
}

static STATUS require_pin(const team_roster *next, const digest *hash) {
    return roster_endorses(next, hash)
               ? OK
               : failure(ERR_STALE, "the roster does not pin all that a departing member has signed");
}

static STATUS check_snapshot_pins(request *rq, db *d, const team_roster *next, uint32_t signer,
                                  const vault_states *vaults) {
    SCOPED(rows) signed_by = {0};
    sql(d, &signed_by, "SELECT vault, bytes FROM snapshots WHERE signer = $1", INT(signer));
    TRY(db_wait(d));
    for (size_t i = 0; i < signed_by.n; i++) {
        const vault_state *v = vault_by_id(vaults, row_int(&signed_by, i, 0));
        snapshot s;
        if (!v || v->head->deleted || snapshot_decode(row_bytes(&signed_by, i, 1), &s) != OK)
            continue;
        const record *epoch = view_record(rq->server, v->view, s.epoch);
        if (epoch && snapshot_verify(&s, epoch, rq->roster) == OK)
            TRY(require_pin(next, &s.id));
    }
    return OK;
}

/* Something that was signed a moment ago must not turn into a forgery. */
static STATUS check_pins(request *rq, db *d, const team_roster *next) {
    AUTO_FREE vault_states vaults = {0};
    SCOPED(strings) broken = {0};
    vec_each (m, &rq->roster->members) {
        if (!roster_demotes(rq->roster, next, m->entry))
            continue;
        if (!vaults.n)
            TRY(request_vaults(rq, d, may_govern, &vaults, &broken));
        vec_each (v, &vaults)
            for (uint32_t epoch = 1; epoch <= v->head->epoch; epoch++) {
                const record *r = view_record(rq->server, v->view, epoch);
                if (r->signer == m->entry)
                    TRY(require_pin(next, &r->hash));
            }
        TRY(check_snapshot_pins(rq, d, next, m->entry, &vaults));
    }
    return OK;
}

static STATUS sweep_keyrings(const repository *repo, const team_roster *roster) {
    SCOPED(strings) names = {0};
    SCOPED(idmap) in_use = {0};
    vec_each (m, &roster->members)
        if (!m->removed)
            idmap_put(&in_use, &m->keys_hash, m);
    TRY(store_names(repo->keys, "keys/members/", &names));
    vec_each (name, &names) {
        char *rest = NULL;
        digest hash;
        bool for_the_next = strtoull(strrchr(*name, '/') + 1, &rest, 10) > roster->number;
        if (!for_the_next &&
            !(*rest && hex_decode(rest + 1, &hash, sizeof hash) && idmap_get(&in_use, &hash)))
            TRY(store_remove(repo->keys, *name));
    }
    return OK;
}

status handle_put_roster(request *rq) {
    span bytes = rd_blob(&rq->in, ROSTER_MAX_BYTES);
    TRY(request_parsed(rq));
    OWNED(team_roster) next = NULL;
    TRY(roster_decode(bytes, &next));
    if (digest_equal(&next->hash, &rq->roster->hash))
        return sweep_keyrings(rq->repo, next);
    for (int step = 0; step < 2; step++) {
        OWNED(db) d = NULL;
        TRY(request_write(rq, &d));
        if (next->number <= rq->roster->number)
            return failure(ERR_STALE, "another admin changed the roster meanwhile");
        TRY(roster_follows(rq->roster, next));
        if (step == 0) {
            sql(d, NULL, "UPDATE meta SET roster = $1", INT(next->number));
            TRY(db_commit(d));
            continue;
        }
        status result = check_pins(rq, d, next);
        if (result == ERR_STALE)
            view_propose(rq->server, next);
        TRY(result);
        result = store_put_new(rq->repo->keys, roster_blob(next->number).s, bytes);
        TRY(result == ERR_EXISTS ? ERR_STALE : result);
        TRY(sweep_keyrings(rq->repo, next));
    }
    return OK;
}

status handle_get_keyring(request *rq) {
    TRY(request_parsed(rq));
    status result = store_get(rq->repo->keys, keyring_blob(rq->who->keys_roster, &rq->who->keys_hash).s,
                              KEYRING_MAX_BYTES, rq->reply);
    if (result != ERR_NOT_FOUND)
        return result;
    return rq->attempt == 0 ? request_again(rq)
                            : failure(ERR_DAMAGED,
                                      "the keyring of %s is missing from the key store. An admin "
                                      "can issue another: reed user replace %s",
                                      rq->who->name, rq->who->name);
}

status handle_put_keyrings(request *rq) {
    if (rd_var32(&rq->in) != rq->roster->number + 1)
        return failure(ERR_STALE, "another admin changed the roster meanwhile");
    for (uint64_t done = 0; rq->in.n; done++) {
        span sealed = rd_blob(&rq->in, KEYRING_MAX_BYTES);
        digest hash = sha256(sealed);
        if (sealed.n)
            TRY(store_put(rq->repo->keys, keyring_blob(rq->roster->number + 1, &hash).s, &sealed, 1));
        TRY(request_progress(rq, done, 0));
    }
    return request_parsed(rq);
}

static blob_name derivation_blob(const member *m) {
    return name_of("keys/derivation/%010u", m->entry);
}

status handle_get_derivation(request *rq) {
    TRY(request_parsed(rq));
    return store_get(rq->repo->keys, derivation_blob(rq->who).s, DERIVATION_MAX_BYTES, rq->reply);
}

status handle_put_derivation(request *rq) {
    span sealed = rd_blob(&rq->in, DERIVATION_MAX_BYTES);
    TRY(request_parsed(rq));
    return store_put(rq->repo->keys, derivation_blob(rq->who).s, &sealed, 1);
}
