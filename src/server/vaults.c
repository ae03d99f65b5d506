/* What a client reads about vaults: their names, key records, encrypted key states and counters. */
#include "catalog/vaults.h"

#include "catalog/wrapped.h"
#include "server/authorize.h"
#include "server/foreign.h"
#include "server/guests.h"
#include "server/keeping.h"
#include "server/old_keys.h"

/* Only those who look after a deleted vault learn who deleted it and until when it is kept. */
static STATUS describe_deletion(const server_request *request, db *conn, vault_state vault,
                                deletion_mark *out) {
    TRY(read_vault_deletion(conn, vault, out));
    if (!may_maintain(vault.head, request->member))
        *out = (deletion_mark){.is_deleted = out->is_deleted, .has_expired = out->is_deleted};
    return OK;
}

/* A vault whose records do not verify is listed, so that a client who opens it hears why. Without a name, a
 * client is shown only the vaults on which it has a right, and a deleted one only if it looks after that. */
static STATUS describe_vault(server_request *request, db *conn, const vault_row *row, bool by_name,
                             listed_vault *out, bool *listed) {
    TRY(request_keep_remote_alive(request));
    *out = (listed_vault){.id = row->hash};
    memcpy(out->name, row->name, sizeof out->name);
    vault_state vault;
    /* Names are no secret among members, but a guest must not be able to try them out. */
    bool sees_any = by_name && !member_is_guest(request->member);
    status result = view_vault(request->keys, conn, &row->hash, &vault);
    *listed = false;
    if (result == ERR_DAMAGED)
        *listed = sees_any || member_is_staff(request->member);
    if (result == ERR_DAMAGED || result == ERR_NOT_FOUND)
        return OK;
    TRY(result);
    if (!sees_any && !may_see(vault.head, request->member))
        return OK;
    TRY(describe_deletion(request, conn, vault, &out->deletion));
    *listed = by_name || !out->deletion.is_deleted || may_maintain(vault.head, request->member);
    return OK;
}

static STATUS list_vaults(server_request *request, span name, list_vaults_reply *reply) {
    OWNED(db) conn = NULL;
    AUTO_FREE vault_rows found = {0};
    TRY(catalog_read(request->repo->catalog, &conn));
    TRY(vaults_list(conn, name, &found));
    vec_each (row, &found) {
        listed_vault item;
        bool listed;
        TRY(describe_vault(request, conn, row, name.n > 0, &item, &listed));
        if (listed)
            vec_add(&reply->vaults, item);
    }
    return OK;
}

static STATUS find_vaults(server_request *request, list_vaults_reply *reply) {
    list_vaults_request args;
    TRY(list_vaults_request_decode(request->message, &args));
    TRY(list_vaults(request, args.name, reply));
    if (args.name.n > 0 && reply->vaults.n == 0 && member_is_guest(request->member))
        return refuse_vault_to_guest(request->member);
    /* A vault that is found by its name is an answer whatever else there is. */
    if (args.name.n == 0 || reply->vaults.n == 0)
        TRY(require_complete_listing(request, NULL));
    return OK;
}

status handle_list_vaults(server_request *request) {
    SCOPED(list_vaults_reply) reply = {0};
    TRY(find_vaults(request, &reply));
    list_vaults_reply_encode(&reply, request->reply);
    return OK;
}

status handle_find_vaults(server_request *request) {
    SCOPED(list_vaults_reply) reply = {0};
    TRY(find_vaults(request, &reply));
    find_vaults_reply_encode(&reply, request->reply);
    return OK;
}

/* Goes through the next rows after `after`, and moves that on. */
static STATUS add_to_page(server_request *request, size_t limit, digest *after, list_vault_page_reply *reply,
                          bool *is_at_end) {
    OWNED(db) conn = NULL;
    AUTO_FREE vault_rows found = {0};
    TRY(catalog_read(request->repo->catalog, &conn));
    TRY(vaults_list_by_hash(conn, after, VAULTS_PER_PAGE, &found));
    *is_at_end = found.n < VAULTS_PER_PAGE;
    vec_each (row, &found) {
        listed_vault item;
        bool listed;
        TRY(describe_vault(request, conn, row, false, &item, &listed));
        reply->has_more = listed && reply->page.vaults.n == limit;
        if (reply->has_more)
            break;
        if (listed)
            vec_add(&reply->page.vaults, item);
        *after = row->hash;
    }
    return OK;
}

/* A page ends only at a vault that the caller sees, so it tells nothing of the others. */
status handle_list_vault_page(server_request *request) {
    list_vault_page_request args;
    SCOPED(list_vault_page_reply) reply = {0};
    TRY(list_vault_page_request_decode(request->message, &args));
    for (bool is_at_end = false; !is_at_end && !reply.has_more;)
        TRY(add_to_page(request, args.limit, &args.after, &reply, &is_at_end));
    if (!reply.has_more)
        TRY(require_complete_listing(request, NULL));
    list_vault_page_reply_encode(&reply, request->reply);
    return OK;
}

status handle_get_records(server_request *request) {
    get_records_request args;
    TRY(get_records_request_decode(request->message, &args));
    uint32_t newest = request->head->epoch;
    get_records_reply_encode(&(get_records_reply){.newest = newest}, request->reply);
    if (args.first == 0)
        return OK;

    size_t total = 0;
    for (uint32_t epoch = args.first; epoch <= newest && total < BATCH_BYTES; epoch++) {
        const record *next = view_record(request->keys, request->vault, epoch);
        blob_list_append(request->reply, buf_span(&next->bytes));
        total += next->bytes.n;
    }
    return OK;
}

status handle_get_state(server_request *request) {
    get_state_request args;
    TRY(get_state_request_decode(request->message, &args));
    TRY(request_require_newest_epoch(request, args.epoch));
    return read_key_state(request->repo, request->head, request->reply);
}

status handle_vault_info(server_request *request) {
    vault_info_request args;
    TRY(vault_info_request_decode(request->message, &args));
    vault_overview overview;
    OWNED(db) conn = NULL;
    TRY(catalog_read(request->repo->catalog, &conn));
    TRY(vaults_read_overview(conn, request->vault->id, &args.snapshot, request->member->slot, &overview));
    deletion_mark mark = {0};
    if (overview.has_snapshot)
        TRY(deletions_get(conn, &args.snapshot, &mark));
    data_rekey rekey;
    TRY(data_rekeys_read(conn, request->vault->id, &rekey));
    vault_info_reply reply = {
        .prune_count = (uint64_t)overview.row.prune_count,
        .damage = (uint64_t)overview.row.damage_count,
        .rekeying = overview.row.rekeying,
        .oldest_epoch = overview.oldest_epoch,
        .has_snapshot = overview.has_snapshot && !mark.is_deleted,
        .wrapping = rekey.is_unfinished,
        .wrap_epoch = rekey.epoch,
    };
    vault_info_reply_encode(&reply, request->reply);
    return OK;
}
