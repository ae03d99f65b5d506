#include "client/requests.h"

static STATUS send_fields(service *storage, opcode op, const buf *fields, buf *reply) {
    return service_call(storage, &(message){.op = op, .fields = buf_span(fields)}, reply);
}

status ask_get_rosters(service *storage, const get_rosters_request *request, get_rosters_reply *reply) {
    SCOPED(buf) fields = {0};
    get_rosters_request_encode(request, &fields);
    TRY(send_fields(storage, OP_GET_ROSTERS, &fields, &reply->storage));
    return get_rosters_reply_decode(buf_span(&reply->storage), reply);
}

status ask_put_roster(service *storage, const put_roster_request *request) {
    SCOPED(buf) fields = {0};
    put_roster_request_encode(request, &fields);
    return send_fields(storage, OP_PUT_ROSTER, &fields, NULL);
}

status ask_get_keyring(service *storage, buf *sealed) {
    return service_call(storage, &(message){.op = OP_GET_KEYRING}, sealed);
}

status ask_get_derivation(service *storage, buf *sealed) {
    return service_call(storage, &(message){.op = OP_GET_DERIVATION}, sealed);
}

status ask_put_derivation(service *storage, const put_derivation_request *request) {
    SCOPED(buf) fields = {0};
    put_derivation_request_encode(request, &fields);
    return send_fields(storage, OP_PUT_DERIVATION, &fields, NULL);
}

status ask_get_suspensions(service *storage, const get_suspensions_request *request,
                           get_suspensions_reply *reply) {
    SCOPED(buf) fields = {0};
    get_suspensions_request_encode(request, &fields);
    TRY(send_fields(storage, OP_GET_SUSPENSIONS, &fields, &reply->storage));
    return get_suspensions_reply_decode(buf_span(&reply->storage), reply);
}

status ask_put_suspension(service *storage, const put_suspension_request *request) {
    SCOPED(buf) fields = {0};
    put_suspension_request_encode(request, &fields);
    return send_fields(storage, OP_PUT_SUSPENSION, &fields, NULL);
}

static STATUS ask_list_vault_page(service *storage, const list_vault_page_request *request,
                                  list_vault_page_reply *reply) {
    SCOPED(buf) fields = {0};
    SCOPED(buf) bytes = {0};
    list_vault_page_request_encode(request, &fields);
    TRY(send_fields(storage, OP_LIST_VAULT_PAGE, &fields, &bytes));
    return list_vault_page_reply_decode(buf_span(&bytes), reply);
}

static STATUS list_vaults_in_pages(service *storage, list_vaults_reply *all) {
    list_vault_page_request request = {.limit = VAULTS_PER_PAGE};
    SCOPED(list_vault_page_reply) reply = {0};
    all->vaults.n = 0;
    do {
        TRY(ask_list_vault_page(storage, &request, &reply));
        vec_each (listed, &reply.page.vaults) {
            if (digest_compare(&listed->id, &request.after) <= 0)
                return failure(ERR_DAMAGED, "the server lists vaults out of order");
            vec_add(&all->vaults, *listed);
            request.after = listed->id;
        }
    } while (reply.has_more);
    return OK;
}

static STATUS list_vaults_by_name(service *storage, const buf *fields, list_vaults_reply *reply) {
    SCOPED(buf) bytes = {0};
    TRY(send_fields(storage, OP_FIND_VAULTS, fields, &bytes));
    return find_vaults_reply_decode(buf_span(&bytes), reply);
}

status ask_list_vaults(service *storage, const list_vaults_request *request, list_vaults_reply *reply) {
    SCOPED(buf) fields = {0};
    SCOPED(buf) bytes = {0};
    list_vaults_request_encode(request, &fields);
    status result =
        request->name.n ? list_vaults_by_name(storage, &fields, reply) : list_vaults_in_pages(storage, reply);
    if (result != ERR_USAGE)
        return result;
    TRY(send_fields(storage, OP_LIST_VAULTS, &fields, &bytes));
    return list_vaults_reply_decode(buf_span(&bytes), reply);
}

status ask_create_vault(service *storage, const create_vault_request *request) {
    SCOPED(buf) fields = {0};
    create_vault_request_encode(request, &fields);
    return send_fields(storage, OP_CREATE_VAULT, &fields, NULL);
}

status ask_get_records(service *storage, const get_records_request *request, get_records_reply *reply) {
    SCOPED(buf) fields = {0};
    get_records_request_encode(request, &fields);
    TRY(send_fields(storage, OP_GET_RECORDS, &fields, &reply->storage));
    return get_records_reply_decode(buf_span(&reply->storage), reply);
}

status ask_put_record(service *storage, const put_record_request *request) {
    SCOPED(buf) fields = {0};
    put_record_request_encode(request, &fields);
    return send_fields(storage, OP_PUT_RECORD, &fields, NULL);
}

status ask_get_state(service *storage, const get_state_request *request, buf *encrypted_state) {
    SCOPED(buf) fields = {0};
    get_state_request_encode(request, &fields);
    return send_fields(storage, OP_GET_STATE, &fields, encrypted_state);
}

status ask_vault_info(service *storage, const vault_info_request *request, vault_info_reply *reply) {
    SCOPED(buf) fields = {0};
    SCOPED(buf) bytes = {0};
    vault_info_request_encode(request, &fields);
    TRY(send_fields(storage, OP_VAULT_INFO, &fields, &bytes));
    return vault_info_reply_decode(buf_span(&bytes), reply);
}

status ask_put_packages(service *storage, const put_packages_request *request, put_packages_reply *reply) {
    SCOPED(buf) fields = {0};
    put_packages_request_encode(request, &fields);
    message sent = {.op = OP_PUT_PACKAGES, .fields = buf_span(&fields), .bulk = request->bulk};
    TRY(service_call(storage, &sent, &reply->storage));
    return put_packages_reply_decode(buf_span(&reply->storage), request->packages.n, reply);
}

status ask_have(service *storage, const have_request *request, have_reply *reply) {
    SCOPED(buf) fields = {0};
    SCOPED(buf) bytes = {0};
    have_request_encode(request, &fields);
    TRY(send_fields(storage, OP_HAVE, &fields, &bytes));
    return have_reply_decode(buf_span(&bytes), request->ids.n, reply);
}

status ask_commit(service *storage, const commit_request *request) {
    SCOPED(buf) fields = {0};
    commit_request_encode(request, &fields);
    return send_fields(storage, OP_COMMIT, &fields, NULL);
}

static STATUS send_erasing(service *storage, opcode op, const buf *fields, buf *reply) {
    status result = send_fields(storage, op, fields, reply);
    if (result == ERR_USAGE)
        return failure(ERR_FAILED, "the server is too old to rewrite or erase. Upgrade it");
    return result;
}

status ask_commit_in_place(service *storage, const commit_in_place_request *request) {
    SCOPED(buf) fields = {0};
    commit_in_place_request_encode(request, &fields);
    return send_erasing(storage, OP_COMMIT_IN_PLACE, &fields, NULL);
}

status ask_purge(service *storage, const purge_request *request, purge_reply *reply) {
    SCOPED(buf) fields = {0};
    SCOPED(buf) bytes = {0};
    purge_request_encode(request, &fields);
    TRY(send_erasing(storage, OP_PURGE, &fields, &bytes));
    return purge_reply_decode(buf_span(&bytes), reply);
}

status ask_get_packages(service *storage, const get_packages_request *request, get_packages_reply *reply) {
    SCOPED(buf) fields = {0};
    get_packages_request_encode(request, &fields);
    TRY(send_fields(storage, OP_GET_PACKAGES, &fields, &reply->storage));
    return get_packages_reply_decode(buf_span(&reply->storage), request->ids.n, reply);
}

status ask_get_objects(service *storage, const get_objects_request *request, get_objects_reply *reply) {
    SCOPED(buf) fields = {0};
    get_objects_request_encode(request, &fields);
    TRY(send_fields(storage, OP_GET_OBJECTS, &fields, &reply->storage));
    return get_objects_reply_decode(buf_span(&reply->storage), reply);
}

status ask_list_snapshots(service *storage, const list_snapshots_request *request,
                          list_snapshots_reply *reply) {
    SCOPED(buf) fields = {0};
    list_snapshots_request_encode(request, &fields);
    TRY(send_fields(storage, OP_LIST_SNAPSHOTS, &fields, &reply->storage));
    return list_snapshots_reply_decode(buf_span(&reply->storage), reply);
}

status ask_forget(service *storage, const forget_request *request, expiry_reply *reply) {
    SCOPED(buf) fields = {0};
    SCOPED(buf) bytes = {0};
    forget_request_encode(request, &fields);
    TRY(send_fields(storage, OP_FORGET, &fields, &bytes));
    return expiry_reply_decode(buf_span(&bytes), reply);
}

status ask_delete_vault(service *storage, const delete_vault_request *request, expiry_reply *reply) {
    SCOPED(buf) fields = {0};
    SCOPED(buf) bytes = {0};
    delete_vault_request_encode(request, &fields);
    TRY(send_fields(storage, OP_DELETE_VAULT, &fields, &bytes));
    return expiry_reply_decode(buf_span(&bytes), reply);
}

status ask_undelete_vault(service *storage, const undelete_vault_request *request) {
    SCOPED(buf) fields = {0};
    undelete_vault_request_encode(request, &fields);
    return send_fields(storage, OP_UNDELETE_VAULT, &fields, NULL);
}

status ask_undelete(service *storage, const undelete_request *request) {
    SCOPED(buf) fields = {0};
    undelete_request_encode(request, &fields);
    return send_fields(storage, OP_UNDELETE, &fields, NULL);
}

status ask_hold(service *storage, const hold_request *request) {
    SCOPED(buf) fields = {0};
    hold_request_encode(request, &fields);
    return send_fields(storage, OP_HOLD, &fields, NULL);
}

status ask_list_kept(service *storage, const list_kept_request *request, list_kept_reply *reply) {
    SCOPED(buf) fields = {0};
    list_kept_request_encode(request, &fields);
    TRY(send_fields(storage, OP_LIST_KEPT, &fields, &reply->storage));
    return list_kept_reply_decode(buf_span(&reply->storage), reply);
}

status ask_count_kept(service *storage, const count_kept_request *request, count_kept_reply *reply) {
    SCOPED(buf) fields = {0};
    SCOPED(buf) bytes = {0};
    count_kept_request_encode(request, &fields);
    TRY(send_fields(storage, OP_COUNT_KEPT, &fields, &bytes));
    return count_kept_reply_decode(buf_span(&bytes), reply);
}

status ask_old_objects(service *storage, const old_objects_request *request, old_objects_reply *reply) {
    SCOPED(buf) fields = {0};
    old_objects_request_encode(request, &fields);
    TRY(send_fields(storage, OP_OLD_OBJECTS, &fields, &reply->storage));
    return old_objects_reply_decode(buf_span(&reply->storage), reply);
}

status ask_retire(service *storage, const retire_request *request) {
    SCOPED(buf) fields = {0};
    retire_request_encode(request, &fields);
    return send_fields(storage, OP_RETIRE, &fields, NULL);
}

status ask_prune(service *storage, const prune_request *request, prune_reply *reply) {
    SCOPED(buf) fields = {0};
    SCOPED(buf) bytes = {0};
    prune_request_encode(request, &fields);
    TRY(send_fields(storage, OP_PRUNE, &fields, &bytes));
    return prune_reply_decode(buf_span(&bytes), reply);
}

status ask_prune_to_limit(service *storage, const prune_to_limit_request *request,
                          prune_to_limit_reply *reply) {
    SCOPED(buf) fields = {0};
    SCOPED(buf) bytes = {0};
    prune_to_limit_request_encode(request, &fields);
    TRY(send_fields(storage, OP_PRUNE_TO_LIMIT, &fields, &bytes));
    return prune_to_limit_reply_decode(buf_span(&bytes), reply);
}

status ask_check(service *storage, const check_request *request, check_reply *reply) {
    SCOPED(buf) fields = {0};
    check_request_encode(request, &fields);
    TRY(send_fields(storage, OP_CHECK, &fields, &reply->storage));
    return check_reply_decode(buf_span(&reply->storage), reply);
}

status ask_check_sample(service *storage, const check_request *request, sample_extent *drawn_from,
                        check_reply *reply) {
    SCOPED(buf) fields = {0};
    check_request_encode(request, &fields);
    TRY(send_fields(storage, OP_CHECK_SAMPLE, &fields, &reply->storage));
    return check_sample_reply_decode(buf_span(&reply->storage), drawn_from, reply);
}

status ask_get_fallbacks(service *storage, const get_fallbacks_request *request, fallback_summary *reply) {
    SCOPED(buf) fields = {0};
    SCOPED(buf) bytes = {0};
    get_fallbacks_request_encode(request, &fields);
    *reply = (fallback_summary){0};
    status result = send_fields(storage, OP_GET_FALLBACKS, &fields, &bytes);
    if (result != OK)
        return result == ERR_USAGE ? OK : result;
    return fallback_summary_decode(buf_span(&bytes), reply);
}

status ask_list_fallbacks(service *storage, const list_fallbacks_request *request,
                          list_fallbacks_reply *reply) {
    SCOPED(buf) fields = {0};
    list_fallbacks_request_encode(request, &fields);
    TRY(send_fields(storage, OP_LIST_FALLBACKS, &fields, &reply->storage));
    return list_fallbacks_reply_decode(buf_span(&reply->storage), reply);
}

status ask_get_fallback_state(service *storage, const get_state_request *request, buf *state) {
    SCOPED(buf) fields = {0};
    get_state_request_encode(request, &fields);
    return send_fields(storage, OP_GET_FALLBACK_STATE, &fields, state);
}

status ask_end_fallbacks(service *storage, const end_fallbacks_request *request) {
    SCOPED(buf) fields = {0};
    end_fallbacks_request_encode(request, &fields);
    return send_fields(storage, OP_END_FALLBACKS, &fields, NULL);
}

status ask_stats(service *storage, const stats_request *request, stats_reply *reply) {
    SCOPED(buf) fields = {0};
    SCOPED(buf) bytes = {0};
    stats_request_encode(request, &fields);
    TRY(send_fields(storage, OP_STATS, &fields, &bytes));
    return stats_reply_decode(buf_span(&bytes), reply);
}

status ask_totals(service *storage, totals_reply *reply) {
    SCOPED(buf) bytes = {0};
    TRY(service_call(storage, &(message){.op = OP_TOTALS}, &bytes));
    return totals_reply_decode(buf_span(&bytes), reply);
}

status ask_list_mirrors(service *storage, list_mirrors_reply *reply) {
    SCOPED(buf) bytes = {0};
    TRY(service_call(storage, &(message){.op = OP_LIST_MIRRORS}, &bytes));
    return list_mirrors_reply_decode(buf_span(&bytes), reply);
}

status ask_report_bad(service *storage, const report_bad_request *request) {
    SCOPED(buf) fields = {0};
    report_bad_request_encode(request, &fields);
    return send_fields(storage, OP_REPORT_BAD, &fields, NULL);
}

status ask_list_suspects(service *storage, const list_suspects_request *request, list_suspects_reply *reply) {
    SCOPED(buf) fields = {0};
    list_suspects_request_encode(request, &fields);
    reply->packages = (id_list){0};
    status result = send_fields(storage, OP_LIST_SUSPECTS, &fields, &reply->storage);
    if (result == ERR_USAGE)
        return OK;
    TRY(result);
    return list_suspects_reply_decode(buf_span(&reply->storage), reply);
}

status ask_get_substitutions(service *storage, const get_substitutions_request *request,
                             get_substitutions_reply *reply) {
    SCOPED(buf) fields = {0};
    get_substitutions_request_encode(request, &fields);
    TRY(send_fields(storage, OP_GET_SUBSTITUTIONS, &fields, &reply->objects.storage));
    return get_substitutions_reply_decode(buf_span(&reply->objects.storage), request->packages.n, reply);
}

status ask_retire_packages(service *storage, const retire_packages_request *request,
                           retire_packages_reply *reply) {
    SCOPED(buf) fields = {0};
    SCOPED(buf) bytes = {0};
    retire_packages_request_encode(request, &fields);
    TRY(send_fields(storage, OP_RETIRE_PACKAGES, &fields, &bytes));
    return retire_packages_reply_decode(buf_span(&bytes), reply);
}

status ask_get_access_log(service *storage, const get_access_log_request *request,
                          get_access_log_reply *reply) {
    SCOPED(buf) fields = {0};
    get_access_log_request_encode(request, &fields);
    status result = send_fields(storage, OP_GET_ACCESS_LOG, &fields, &reply->storage);
    if (result == ERR_USAGE)
        return failure(ERR_FAILED,
                       "the server runs release 1.0, which keeps no access log. Upgrade it. Until then, "
                       "its own output shows who reads");
    TRY(result);
    return get_access_log_reply_decode(buf_span(&reply->storage), reply);
}

status ask_plan_wrapping(service *storage, const wrapping_request *request, wrapping_plan *reply) {
    SCOPED(buf) fields = {0};
    SCOPED(buf) bytes = {0};
    wrapping_request_encode(request, &fields);
    TRY(send_fields(storage, OP_PLAN_WRAPPING, &fields, &bytes));
    return wrapping_plan_decode(buf_span(&bytes), reply);
}

status ask_begin_wrapping(service *storage, const wrapping_request *request) {
    SCOPED(buf) fields = {0};
    wrapping_request_encode(request, &fields);
    return send_fields(storage, OP_BEGIN_WRAPPING, &fields, NULL);
}

status ask_list_unwrapped(service *storage, const list_unwrapped_request *request,
                          list_unwrapped_reply *reply) {
    SCOPED(buf) fields = {0};
    SCOPED(buf) bytes = {0};
    list_unwrapped_request_encode(request, &fields);
    TRY(send_fields(storage, OP_LIST_UNWRAPPED, &fields, &bytes));
    return list_unwrapped_reply_decode(buf_span(&bytes), reply);
}

status ask_put_wrapped(service *storage, const put_wrapped_request *request, put_wrapped_reply *reply) {
    SCOPED(buf) fields = {0};
    put_wrapped_request_encode(request, &fields);
    message sent = {.op = OP_PUT_WRAPPED, .fields = buf_span(&fields), .bulk = request->bulk};
    TRY(service_call(storage, &sent, &reply->storage));
    return put_wrapped_reply_decode(buf_span(&reply->storage), reply);
}

status ask_confirm_wrapped(service *storage, const confirm_wrapped_request *request,
                           confirm_wrapped_reply *reply) {
    SCOPED(buf) fields = {0};
    SCOPED(buf) bytes = {0};
    confirm_wrapped_request_encode(request, &fields);
    TRY(send_fields(storage, OP_CONFIRM_WRAPPED, &fields, &bytes));
    return confirm_wrapped_reply_decode(buf_span(&bytes), reply);
}

status ask_end_wrapping(service *storage, const end_wrapping_request *request) {
    SCOPED(buf) fields = {0};
    end_wrapping_request_encode(request, &fields);
    return send_fields(storage, OP_END_WRAPPING, &fields, NULL);
}

void request_batch_free(request_batch *batch) {
    buf_free(&batch->fields);
}

static void start_batch(request_batch *batch, opcode op) {
    batch->op = op;
    batch->fields.n = 0;
    batch->count = 0;
}

void request_batch_start_keyrings(request_batch *batch, uint32_t roster_number) {
    start_batch(batch, OP_PUT_KEYRINGS);
    put_keyrings_request_encode(&(put_keyrings_request){.roster_number = roster_number}, &batch->fields);
}

void request_batch_start_objects(request_batch *batch, const digest *vault_id, const run_token *token) {
    start_batch(batch, OP_PUT_OBJECTS);
    put_objects_request_encode(&(put_objects_request){.vault = *vault_id, .token = *token}, &batch->fields);
}

void request_batch_start_reseal(request_batch *batch, const digest *vault_id, uint32_t epoch) {
    start_batch(batch, OP_RESEAL);
    reseal_request_encode(&(reseal_request){.vault = *vault_id, .epoch = epoch}, &batch->fields);
}

void request_batch_add_keyring(request_batch *batch, span sealed) {
    blob_list_append(&batch->fields, sealed);
    batch->count++;
}

void request_batch_add_object(request_batch *batch, const digest *id, span sealed) {
    object_list_append(&batch->fields, id, sealed);
    batch->count++;
}

size_t request_batch_bytes(const request_batch *batch) {
    return batch->fields.n;
}

status request_batch_send(service *storage, request_batch *batch) {
    batch->count = 0;
    return send_fields(storage, batch->op, &batch->fields, NULL);
}
