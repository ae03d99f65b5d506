#include "server/authorize.h"

#include "base/stored_versions.h"
#include "catalog/vaults.h"
#include "server/deleted_vaults.h"
#include "server/guests.h"
#include "server/keeping.h"
#include "server/suspensions.h"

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

/* An owner who has just handed the vault on is told what that has left behind. */
static bool may_see_fallbacks(const record *r, const member *m) {
    return may_inspect(r, m) || r->signer == m->slot;
}

static bool may_end_fallbacks(const record *r, const member *m) {
    (void)r;
    return member_is_admin(m);
}

/* A row has the action, the handler, the member's right, the right on the vault, and then its effect and
 * flags. */
static const operation_rule rules[STORAGE_OP_END] = {
    [OP_GET_ROSTERS] = {"get the rosters", handle_get_rosters, is_client, .effect = READS_STATE,
                        .serves_own_lift = true},
    [OP_PUT_ROSTER] = {"change the roster", handle_put_roster, member_is_admin, .effect = WRITES_STATE,
                       .audited = true},
    [OP_GET_KEYRING] = {"get a keyring", handle_get_keyring, is_client, .effect = READS_OTHER,
                        .serves_own_lift = true},
    [OP_PUT_KEYRINGS] = {"issue keyrings", handle_put_keyrings, member_is_admin, .effect = WRITES_STATE},
    [OP_GET_DERIVATION] = {"get a derivation key", handle_get_derivation, is_user, .effect = READS_STATE},
    [OP_PUT_DERIVATION] = {"store a derivation key", handle_put_derivation, is_user, .effect = WRITES_STATE},
    [OP_LIST_VAULTS] = {"list vaults", handle_list_vaults, is_client, .effect = READS_STATE},
    [OP_CREATE_VAULT] = {"create a vault", handle_create_vault, is_user, .effect = WRITES_STATE,
                         .audited = true, .signs = true},
    [OP_GET_RECORDS] = {"open", handle_get_records, is_client, may_see_records, .effect = READS_STATE,
                        .allows_deleted = true},
    [OP_PUT_RECORD] = {"rekey or delete", handle_put_record, is_user, may_govern, .effect = WRITES_STATE,
                       .audited = true, .signs = true, .allows_deleted = true},
    [OP_GET_STATE] = {"read the key of", handle_get_state, member_can_restore, may_read,
                      .serves = SERVED_KEY_STATE, .effect = READS_OTHER, .audited = true},
    [OP_VAULT_INFO] = {"look at", handle_vault_info, is_client, may_see, .effect = READS_STATE},
    [OP_PUT_PACKAGES] = {"write data to", handle_put_packages, is_client, may_upload, .effect = WRITES_PIECES,
                         .needs_live_vault = true},
    [OP_PUT_OBJECTS] = {"write metadata to", handle_put_objects, is_client, may_upload,
                        .effect = WRITES_PIECES, .needs_live_vault = true},
    [OP_HAVE] = {"check uploads to", handle_have, is_client, may_upload, .effect = READS_OTHER,
                 .needs_live_vault = true},
    [OP_COMMIT] = {"add a snapshot to", handle_commit, is_client, may_write, .effect = WRITES_STATE,
                   .audited = true, .signs = true, .needs_live_vault = true},
    [OP_GET_PACKAGES] = {"read data of", handle_get_packages, member_can_restore, may_read,
                         .effect = READS_PIECES, .audited = true},
    [OP_GET_OBJECTS] = {"read metadata of", handle_get_objects, member_can_restore, may_read,
                        .serves = SERVED_METADATA, .effect = READS_PIECES, .audited = true},
    [OP_LIST_SNAPSHOTS] = {"list the snapshots of", handle_list_snapshots, member_can_restore, may_inspect,
                           .effect = READS_STATE},
    [OP_FORGET] = {"forget snapshots of", handle_forget, is_user, may_maintain, .effect = WRITES_STATE,
                   .audited = true, .needs_live_vault = true},
    [OP_OLD_OBJECTS] = {"read old ciphertext of", handle_old_objects, is_user, may_govern,
                        .serves = SERVED_FOR_REKEY, .effect = READS_PIECES, .audited = true,
                        .finishes_rekey = true},
    [OP_RESEAL] = {"re-encrypt", handle_reseal, is_user, may_govern, .effect = WRITES_PIECES,
                   .finishes_rekey = true},
    [OP_RETIRE] = {"delete old ciphertext of", handle_retire, is_user, may_govern, .effect = WRITES_STATE,
                   .audited = true, .finishes_rekey = true},
    [OP_PRUNE] = {"prune", handle_prune, is_user, .effect = WRITES_STATE, .audited = true},
    [OP_CHECK] = {"check or repair", handle_check, is_user, .effect = READS_STATE, .audited = true},
    [OP_CHECK_SAMPLE] = {"check the whole store", handle_check, member_is_staff, .effect = READS_STATE,
                         .audited = true},
    [OP_GET_FALLBACKS] = {"see what is kept of", handle_get_fallbacks, is_user, may_see_fallbacks,
                          .effect = READS_STATE},
    [OP_LIST_FALLBACKS] = {"list what is kept of", handle_list_fallbacks, is_user, may_end_fallbacks,
                           .effect = READS_STATE},
    [OP_GET_FALLBACK_STATE] = {"read an old key of", handle_get_fallback_state, is_user, may_end_fallbacks,
                               .serves = SERVED_KEY_STATE, .effect = READS_STATE, .audited = true},
    [OP_END_FALLBACKS] = {"confirm or revert", handle_end_fallbacks, is_user, may_end_fallbacks,
                          .effect = WRITES_STATE, .audited = true},
    [OP_STATS] = {"see the statistics of", handle_stats, is_user, may_inspect, .effect = READS_STATE},
    [OP_TOTALS] = {"see figures that cross vaults", handle_totals, member_is_staff, .effect = READS_STATE},
    [OP_REPORT_BAD] = {"report bad data of", handle_report_bad, is_user, may_read, .effect = READS_OTHER,
                       .audited = true},
    [OP_LIST_SUSPECTS] = {"list the suspect data of", handle_list_suspects, is_user, may_read,
                          .effect = READS_OTHER},
    [OP_GET_SUBSTITUTIONS] = {"read metadata of", handle_get_substitutions, member_can_restore, may_read,
                              .serves = SERVED_METADATA, .effect = READS_PIECES, .audited = true},
    [OP_RETIRE_PACKAGES] = {"retire data of", handle_retire_packages, is_user, may_govern,
                            .effect = WRITES_STATE, .audited = true, .needs_live_vault = true},
    [OP_GET_SUSPENSIONS] = {"list the suspensions", handle_get_suspensions, member_can_back_up,
                            .effect = READS_STATE, .serves_own_lift = true},
    [OP_PUT_SUSPENSION] = {"suspend or resume a member", handle_put_suspension, member_is_admin,
                           .effect = WRITES_STATE, .audited = true, .serves_own_lift = true},
    [OP_LIST_VAULT_PAGE] = {"list vaults", handle_list_vault_page, is_client, .effect = READS_STATE},
    [OP_GET_ACCESS_LOG] = {"read the access log", handle_get_access_log, is_user, .effect = READS_STATE,
                           .audited = true},
    [OP_PRUNE_TO_LIMIT] = {"prune", handle_prune_to_limit, is_user, .effect = READS_STATE, .audited = true},
    [OP_PLAN_WRAPPING] = {"rekey the data of", handle_plan_wrapping, is_user, may_govern,
                          .effect = READS_STATE},
    [OP_BEGIN_WRAPPING] = {"rekey the data of", handle_begin_wrapping, is_user, may_govern,
                           .effect = WRITES_STATE, .audited = true},
    [OP_LIST_UNWRAPPED] = {"list the data of", handle_list_unwrapped, is_user, may_govern,
                           .effect = READS_STATE},
    [OP_PUT_WRAPPED] = {"wrap data of", handle_put_wrapped, is_user, may_govern, .effect = WRITES_PIECES},
    [OP_CONFIRM_WRAPPED] = {"replace data of", handle_confirm_wrapped, is_user, may_govern,
                            .effect = WRITES_STATE},
    [OP_END_WRAPPING] = {"delete old data of", handle_end_wrapping, is_user, may_govern,
                         .effect = WRITES_STATE, .audited = true},
    [OP_FIND_VAULTS] = {"list vaults", handle_find_vaults, is_client, .effect = READS_STATE},
    [OP_DELETE_VAULT] = {"delete", handle_delete_vault, is_user, may_govern, .effect = WRITES_STATE,
                         .audited = true},
    [OP_UNDELETE_VAULT] = {"undelete", handle_undelete_vault, is_user, may_govern, .effect = WRITES_STATE,
                           .audited = true},
    [OP_UNDELETE] = {"undelete snapshots of", handle_undelete, is_user, may_maintain, .effect = WRITES_STATE,
                     .audited = true, .needs_live_vault = true},
    [OP_HOLD] = {"hold or release snapshots of", handle_hold, is_user, may_govern, .effect = WRITES_STATE,
                 .audited = true},
    [OP_LIST_KEPT] = {"list what is kept in", handle_list_kept, is_user, may_inspect, .effect = READS_STATE},
    [OP_COUNT_KEPT] = {"count what is kept", handle_count_kept, is_user, .effect = READS_STATE},
    [OP_LIST_MIRRORS] = {"list the mirrors", handle_list_mirrors, is_user, .effect = READS_OTHER},
    [OP_COMMIT_IN_PLACE] = {"rewrite a snapshot of", handle_commit_in_place, is_user, may_upload,
                            .effect = WRITES_STATE, .audited = true, .signs = true, .needs_live_vault = true},
    [OP_PURGE] = {"purge", handle_purge, is_user, may_govern, .effect = WRITES_STATE, .audited = true},
};

const operation_rule *rule_for(opcode op) {
    bool exists = op < STORAGE_OP_END && rules[op].run;
    return exists ? &rules[op] : NULL;
}

static STATUS authorize_member(server_request *request, db *conn, const operation_rule *rule) {
    /* The member points into the roster, which may be replaced now. */
    request->member = NULL;
    TRY(view_roster(request->keys, conn, &request->roster));
    const member *m = roster_find_key(request->roster, &request->caller->key);
    if (!m)
        return failure(ERR_DENIED, "access denied: this identity is not a member of the repository. It was "
                                   "revoked or replaced, or never added; ask an admin");
    request->member = m;
    TRY(require_not_expired(m));
    bool may_be_suspended = rule->serves_own_lift && request->server->is_embedded && member_is_admin(m);
    if (!may_be_suspended)
        TRY(require_not_suspended(request, conn));

    /* For an operation on a vault, authorize_vault refuses a client, so that the error names the vault. */
    bool is_refused_later = rule->vault_right && is_client(m);
    if (!rule->member_right(m) && !is_refused_later)
        return failure(ERR_DENIED, "access denied: %s may not %s%s", m->name, rule->action,
                       rule->vault_right ? " a vault" : "");
    if (rule->signs && view_is_departing(request->keys, request->roster, m))
        return failure(ERR_UNAVAILABLE, "an admin is changing the rights of %s", m->name);
    return OK;
}

/* An owner who hands a vault on in an active rekey made its new key, and is the one to finish the job. */
static STATUS is_finishing_handover(const server_request *request, db *conn, bool *is_finishing) {
    *is_finishing = false;
    bool made_the_key = request->head->signer == request->member->slot;
    if (!made_the_key || !record_is_current(request->head, request->roster))
        return OK;
    vault_row row;
    TRY(vaults_get(conn, request->vault->id, &row));
    *is_finishing = row.rekeying;
    return OK;
}

/* Those who look after a vault that is deleted and kept can still check, read and rekey it. Others get only
 * its records, as they do of one that is gone. */
static bool is_served_while_deleted(const server_request *request, const operation_rule *rule) {
    if (rule->vault_right == may_see_records)
        return true;
    return !rule->needs_live_vault && may_maintain(request->head, request->member);
}

static bool has_vault_right(const server_request *request, const operation_rule *rule) {
    if (rule->vault_right == may_upload && request->roster->version < FORMAT_2)
        return may_write(request->head, request->member);
    return rule->vault_right(request->head, request->member);
}

static STATUS authorize_vault(server_request *request, db *conn, const operation_rule *rule) {
    digest hash;
    vault_state vault;
    TRY(request_peek_vault(request->message, &hash));
    TRY(view_vault_as_member(request, conn, &hash, &vault));
    request->vault = vault.view;
    request->head = vault.head;
    /* The roster and then the vault have changed since authorize_member looked. */
    if (vault.head->roster_number > request->roster->number)
        return request_start_again(request);

    bool allowed = has_vault_right(request, rule);
    if (!allowed && rule->finishes_rekey)
        TRY(is_finishing_handover(request, conn, &allowed));
    if (member_is_guest(request->member) && !rule->member_right(request->member))
        return failure(ERR_DENIED, "access denied: %s is a guest, and may not %s vault %s",
                       request->member->name, rule->action, vault.head->name);
    if (!allowed || !rule->member_right(request->member))
        return failure(ERR_DENIED,
                       "access denied: %s may not %s vault %s. Its owner or an admin can change that",
                       request->member->name, rule->action, vault.head->name);
    if (vault.head->deleted && !rule->allows_deleted)
        return failure(ERR_NOT_FOUND, "vault %s was deleted", vault.head->name);
    TRY(read_vault_deletion(conn, vault, &request->vault_deletion));
    if (request->vault_deletion.is_deleted && !is_served_while_deleted(request, rule))
        return refuse_deleted_vault(request);
    return OK;
}

status authorize(server_request *request, db *conn) {
    const operation_rule *rule = &rules[request->message->op];
    TRY(authorize_member(request, conn, rule));
    if (rule->vault_right)
        TRY(authorize_vault(request, conn, rule));
    return OK;
}
