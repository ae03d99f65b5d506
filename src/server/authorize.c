/* The one place that decides who may do what. No handler runs before it has agreed. */
#include "base/operation.h"
#include "server/request.h"

enum { MAX_ATTEMPTS = 12 };

static bool is_client(const member *m) {
    return !member_is_service(m);
}

static bool is_user(const member *m) {
    return m->kind == MEMBER_USER;
}

bool may_see(const record *r, const member *m) {
    return may_inspect(r, m) || may_write(r, m);
}

/* Whoever once used a name must be able to verify that its vault is gone. */
static bool may_see_records(const record *r, const member *m) {
    return r->deleted || may_see(r, m);
}

/* An owner who hands a vault on in an active rekey made its new key, and is the one to finish the job. */
static STATUS is_finishing_handover(const request *rq, db *d, bool *is) {
    *is = false;
    if ((rq->op != OP_OLD_OBJECTS && rq->op != OP_RESEAL && rq->op != OP_RETIRE) ||
        rq->head->signer != rq->who->entry || !record_is_current(rq->head, rq->roster))
        return OK;
    SCOPED(rows) row = {0};
    sql(d, &row, "SELECT rekeying FROM vaults WHERE id = $1", INT(rq->vault->id));
    TRY(db_wait(d));
    *is = row_int(&row, 0, 0) != 0;
    return OK;
}

/* An operation with a right on a vault starts with that vault's id. Those that work on several vaults
 * take them from request_vaults. */
static const struct {
    const char *action;
    handler *run;
    bool (*member_right)(const member *m);
    vault_right *right;
    bool audited;
} rules[STORAGE_OP_END] = {
    [OP_GET_ROSTERS] = {"get the rosters", handle_get_rosters, is_client},
    [OP_PUT_ROSTER] = {"change the roster", handle_put_roster, member_is_admin, .audited = true},
    [OP_GET_KEYRING] = {"get a keyring", handle_get_keyring, is_client},
    [OP_PUT_KEYRINGS] = {"issue keyrings", handle_put_keyrings, member_is_admin},
    [OP_GET_DERIVATION] = {"get a derivation key", handle_get_derivation, is_user},
    [OP_PUT_DERIVATION] = {"store a derivation key", handle_put_derivation, is_user},
    [OP_LIST_VAULTS] = {"list vaults", handle_list_vaults, is_client},
    [OP_CREATE_VAULT] = {"create a vault", handle_create_vault, is_user, .audited = true},
    [OP_GET_RECORDS] = {"open", handle_get_records, is_client, may_see_records},
    [OP_PUT_RECORD] = {"rekey or delete", handle_put_record, is_user, may_govern, true},
    [OP_GET_STATE] = {"read the key of", handle_get_state, is_user, may_read, true},
    [OP_VAULT_INFO] = {"look at", handle_vault_info, is_client, may_see},
    [OP_PUT_PACKAGES] = {"write data to", handle_put_packages, is_client, may_write},
    [OP_PUT_OBJECTS] = {"write metadata to", handle_put_objects, is_client, may_write},
    [OP_HAVE] = {"check uploads to", handle_have, is_client, may_write},
    [OP_COMMIT] = {"add a snapshot to", handle_commit, is_client, may_write, true},
    [OP_GET_PACKAGES] = {"read data of", handle_get_packages, is_user, may_read, true},
    [OP_GET_OBJECTS] = {"read metadata of", handle_get_objects, is_user, may_read, true},
    [OP_LIST_SNAPSHOTS] = {"list the snapshots of", handle_list_snapshots, is_user, may_inspect},
    [OP_FORGET] = {"forget snapshots of", handle_forget, is_user, may_maintain, true},
    [OP_OLD_OBJECTS] = {"read old ciphertext of", handle_old_objects, is_user, may_govern, true},
    [OP_RESEAL] = {"re-encrypt", handle_reseal, is_user, may_govern},
    [OP_RETIRE] = {"delete old ciphertext of", handle_retire, is_user, may_govern, true},
    [OP_PRUNE] = {"prune", handle_prune, is_user, .audited = true},
    [OP_CHECK] = {"check or repair", handle_check, is_user, .audited = true},
    [OP_STATS] = {"see the statistics of", handle_stats, is_user, may_inspect},
    [OP_TOTALS] = {"see figures that cross vaults", handle_totals, member_is_staff},
    [OP_REPORT_BAD] = {"report bad data of", handle_report_bad, is_user, may_read, true},
    [OP_LIST_SUSPECTS] = {"list the suspect data of", handle_list_suspects, is_user, may_read},
};

static STATUS authorize(request *rq, db *d) {
    vault_right *right = rules[rq->op].right;
    const char *action = rules[rq->op].action;
    rq->who = NULL;
    TRY(view_roster(rq->server, d, &rq->roster));
    rq->who = roster_find_key(rq->roster, &rq->from->key);
    if (!rq->who)
        return failure(ERR_DENIED, "access denied: this identity is not a member of the repository. It was "
                                   "revoked or replaced, or never added; ask an admin");
    if (!rules[rq->op].member_right(rq->who) && (!right || member_is_service(rq->who)))
        return failure(ERR_DENIED, "access denied: %s may not %s%s", rq->who->name, action,
                       right ? " a vault" : "");
    bool signs = rq->op == OP_COMMIT || rq->op == OP_PUT_RECORD || rq->op == OP_CREATE_VAULT;
    if (signs && view_is_departing(rq->server, rq->roster, rq->who))
        return failure(ERR_UNAVAILABLE, "an admin is changing the rights of %s", rq->who->name);
    if (!right)
        return OK;
    if (rq->in.bad)
        return request_parsed(rq);
    TRY(view_vault(rq->server, d, &rq->vault_hash, &rq->vault, &rq->head));
    if (rq->head->roster_number > rq->roster->number)
        return request_again(rq);
    bool allowed = right(rq->head, rq->who);
    if (!allowed)
        TRY(is_finishing_handover(rq, d, &allowed));
    if (!allowed || !rules[rq->op].member_right(rq->who))
        return failure(ERR_DENIED,
                       "access denied: %s may not %s vault %s. Its owner or an admin can change that",
                       rq->who->name, action, rq->head->name);
    if (rq->head->deleted && rq->op != OP_GET_RECORDS && rq->op != OP_PUT_RECORD)
        return failure(ERR_NOT_FOUND, "vault %s was deleted", rq->head->name);
    return OK;
}

status request_write(request *rq, db **d) {
    TRY(catalog_write(rq->repo->index, d));
    return authorize(rq, *d);
}

status request_vaults(request *rq, db *d, vault_right *right, vault_states *out, strings *broken) {
    SCOPED(rows) all = {0};
    sql0(d, &all, "SELECT hash FROM vaults ORDER BY id");
    TRY(db_wait(d));
    for (size_t i = 0; i < all.n; i++) {
        digest hash = row_hash(&all, i, 0);
        vault_state v;
        status result = view_vault(rq->server, d, &hash, &v.view, &v.head);
        if (result == OK && right(v.head, rq->who))
            vec_add(out, v);
        else if (result == ERR_DAMAGED && broken)
            strings_add(broken, status_message());
        else if (result != ERR_NOT_FOUND)
            TRY(result);
    }
    return OK;
}

static int compare_with_id(const void *id, const void *v) {
    return ORDER(*(const int64_t *)id, ((const vault_state *)v)->view->id);
}

const vault_state *vault_by_id(const vault_states *list, int64_t id) {
    return list->n ? bsearch(&id, list->at, list->n, sizeof *list->at, compare_with_id) : NULL;
}

piece_scope request_scope(const request *rq, bool objects) {
    return (piece_scope){objects ? VAULT_OBJECT : OWNED_PACKAGE, rq->vault->id,
                         may_read(rq->head, rq->who) ? ANY_MEMBER : (int64_t)rq->who->id};
}

status request_check_epoch(const request *rq, uint32_t epoch) {
    if (epoch != rq->head->epoch)
        return failure(ERR_STALE, "vault %s was rekeyed meanwhile", rq->head->name);
    return record_require_current(rq->head, rq->roster);
}

status request_parsed(const request *rq) {
    bool stray_bulk = rq->bulk.n && rq->op != OP_PUT_PACKAGES;
    return rq->in.bad || rq->in.n || stray_bulk ? failure(ERR_USAGE, "the request is malformed") : OK;
}

status request_again(request *rq) {
    rq->again = true;
    return failure(ERR_UNAVAILABLE, "the repository is busy");
}

status request_progress(const request *rq, uint64_t done, uint64_t total) {
    TRY(check_cancelled());
    return rq->from->progress ? rq->from->progress(rq->from->context, done, total) : OK;
}

static STATUS attempt(request *rq, span fields) {
    rq->in = reader_of(fields);
    rq->again = false;
    if (rules[rq->op].right)
        rd_value(&rq->in, rq->vault_hash);
    {
        OWNED(db) d = NULL;
        TRY(catalog_read(rq->repo->index, &d));
        TRY(authorize(rq, d));
    }
    return rules[rq->op].run(rq);
}

status server_handle(server *s, const caller *from, const message *m, buf *reply) {
    if (m->op >= STORAGE_OP_END || !rules[m->op].run)
        return failure(ERR_USAGE, "this is a storage server, and it has no operation %d", m->op);
    request rq = {s, s->repo, from, m->op, .bulk = m->bulk, .reply = reply};
    size_t start = reply->n;
    status result;
    do {
        reply->n = start;
        result = attempt(&rq, m->fields);
    } while (rq.again && ++rq.attempt < MAX_ATTEMPTS);
    if (from->log)
        from->log(from->context, &(server_event){rules[m->op].action, rq.who ? rq.who->name : "",
                                                 rq.head ? rq.head->name : "", rules[m->op].audited, result});
    team_roster_release(&rq.roster);
    return result;
}
