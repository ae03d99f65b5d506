/* The storage server's operations as functions. Each encodes its request, sends it with service_call, and
 * decodes the reply. All are thread-safe.
 *
 * A reply that has a _free function starts as {0} and owns all that it points to. Passing it to another call
 * replaces its contents and reuses its memory. */
#pragma once

#include "protocol/messages.h"

/* Rosters and members' keys. */
STATUS ask_get_rosters(service *storage, const get_rosters_request *request, get_rosters_reply *reply);
STATUS ask_put_roster(service *storage, const put_roster_request *request);
STATUS ask_get_keyring(service *storage, buf *sealed);
STATUS ask_get_derivation(service *storage, buf *sealed);
STATUS ask_put_derivation(service *storage, const put_derivation_request *request);

/* Suspensions. ERR_USAGE from a server of release 1.0. */
STATUS ask_get_suspensions(service *storage, const get_suspensions_request *request,
                           get_suspensions_reply *reply);
STATUS ask_put_suspension(service *storage, const put_suspension_request *request);

/* Vaults. A list of all of them is fetched in pages, if the server can do that. */
STATUS ask_list_vaults(service *storage, const list_vaults_request *request, list_vaults_reply *reply);
STATUS ask_create_vault(service *storage, const create_vault_request *request);
STATUS ask_get_records(service *storage, const get_records_request *request, get_records_reply *reply);
STATUS ask_put_record(service *storage, const put_record_request *request);
STATUS ask_get_state(service *storage, const get_state_request *request, buf *encrypted_state);
STATUS ask_vault_info(service *storage, const vault_info_request *request, vault_info_reply *reply);

/* Writing. */
STATUS ask_put_packages(service *storage, const put_packages_request *request, put_packages_reply *reply);
STATUS ask_have(service *storage, const have_request *request, have_reply *reply);
STATUS ask_commit(service *storage, const commit_request *request);

/* Reading and forgetting. */
STATUS ask_get_packages(service *storage, const get_packages_request *request, get_packages_reply *reply);
STATUS ask_get_objects(service *storage, const get_objects_request *request, get_objects_reply *reply);
STATUS ask_list_snapshots(service *storage, const list_snapshots_request *request,
                          list_snapshots_reply *reply);
STATUS ask_forget(service *storage, const forget_request *request, expiry_reply *reply);

STATUS ask_delete_vault(service *storage, const delete_vault_request *request, expiry_reply *reply);
STATUS ask_undelete_vault(service *storage, const undelete_vault_request *request);
STATUS ask_undelete(service *storage, const undelete_request *request);
STATUS ask_hold(service *storage, const hold_request *request);
STATUS ask_list_kept(service *storage, const list_kept_request *request, list_kept_reply *reply);
STATUS ask_count_kept(service *storage, const count_kept_request *request, count_kept_reply *reply);

/* Active rekeying. */
STATUS ask_old_objects(service *storage, const old_objects_request *request, old_objects_reply *reply);
STATUS ask_retire(service *storage, const retire_request *request);

/* Upkeep. */
STATUS ask_prune(service *storage, const prune_request *request, prune_reply *reply);
/* ERR_USAGE from a server of release 1.0. */
STATUS ask_prune_to_limit(service *storage, const prune_to_limit_request *request,
                          prune_to_limit_reply *reply);
STATUS ask_check(service *storage, const check_request *request, check_reply *reply);
STATUS ask_check_sample(service *storage, const check_request *request, sample_extent *drawn_from,
                        check_reply *reply);
/* A server of release 1.0 keeps none. */
STATUS ask_get_fallbacks(service *storage, const get_fallbacks_request *request, fallback_summary *reply);
STATUS ask_list_fallbacks(service *storage, const list_fallbacks_request *request,
                          list_fallbacks_reply *reply);
STATUS ask_get_fallback_state(service *storage, const get_state_request *request, buf *state);
STATUS ask_end_fallbacks(service *storage, const end_fallbacks_request *request);
STATUS ask_stats(service *storage, const stats_request *request, stats_reply *reply);
STATUS ask_totals(service *storage, totals_reply *reply);
STATUS ask_list_mirrors(service *storage, list_mirrors_reply *reply);
/* ERR_USAGE from a server of release 1.0, which does not know the operation. */
STATUS ask_report_bad(service *storage, const report_bad_request *request);
/* A server of release 1.0 keeps no suspects and does not know the operation, so its list is empty. */
STATUS ask_list_suspects(service *storage, const list_suspects_request *request, list_suspects_reply *reply);

/* The access log. A server of release 1.0 keeps none, and the failure says so. */
STATUS ask_get_access_log(service *storage, const get_access_log_request *request,
                          get_access_log_reply *reply);

/* Substitutions. They take format 2, so a server of release 1.0 is never asked. */
STATUS ask_get_substitutions(service *storage, const get_substitutions_request *request,
                             get_substitutions_reply *reply);
STATUS ask_retire_packages(service *storage, const retire_packages_request *request,
                           retire_packages_reply *reply);

/* Rewriting and erasing, which take format 2 too. With a server that lacks them, the failure says so. */
STATUS ask_commit_in_place(service *storage, const commit_in_place_request *request);
STATUS ask_purge(service *storage, const purge_request *request, purge_reply *reply);

/* Data rekeys, which take format 2 too. */
STATUS ask_plan_wrapping(service *storage, const wrapping_request *request, wrapping_plan *reply);
STATUS ask_begin_wrapping(service *storage, const wrapping_request *request);
STATUS ask_list_unwrapped(service *storage, const list_unwrapped_request *request,
                          list_unwrapped_reply *reply);
STATUS ask_put_wrapped(service *storage, const put_wrapped_request *request, put_wrapped_reply *reply);
STATUS ask_confirm_wrapped(service *storage, const confirm_wrapped_request *request,
                           confirm_wrapped_reply *reply);
STATUS ask_end_wrapping(service *storage, const end_wrapping_request *request);

/* A PUT_KEYRINGS, PUT_OBJECTS or RESEAL that is encoded while its items are made, so that each is copied only
 * once. It starts as {0}, and may be started again for the next request. */
typedef struct {
    opcode op;
    buf fields;
    size_t count; /* of the items that were added and not yet sent */
} request_batch;
void request_batch_free(request_batch *batch);
void request_batch_start_keyrings(request_batch *batch, uint32_t roster_number);
void request_batch_start_objects(request_batch *batch, const digest *vault_id, const run_token *token);
void request_batch_start_reseal(request_batch *batch, const digest *vault_id, uint32_t epoch);
void request_batch_add_keyring(request_batch *batch, span sealed);
void request_batch_add_object(request_batch *batch, const digest *id, span sealed);
/* The size of the request, also after it was sent. */
size_t request_batch_bytes(const request_batch *batch);
/* Sets `count` to 0, whatever the outcome. */
STATUS request_batch_send(service *storage, request_batch *batch);
