/* reed/vaults.h, but for the audit. */
#include "api/vaults.h"

#include "api/guests.h"
#include "api/keeping.h"
#include "api/result.h"
#include "api/session.h"
#include "base/clock.h"
#include "base/text.h"
#include "client/admin/vault_description.h"
#include "client/data_rekey.h"
#include "client/fallbacks.h"
#include "client/vault_deletion.h"

static STATUS make_vault_info(const vault *v, reed_vault_info **out) {
    SCOPED(vault_description) description = {0};
    TRY(vault_describe(v, &description));
    const record *head = vault_head(v);
    reed_vault_info *info = result_new(sizeof *info);
    *info = (reed_vault_info){.name = result_text(info, head->name),
                              .id = public_id(&v->id),
                              .owner = result_text(info, roster_name(v->s->roster, head->owner)),
                              .read_policy = result_text(info, description.read_policy),
                              .write_policy = result_text(info, description.write_policy),
                              .readers = result_strings(info, &description.readers),
                              .writers = result_strings(info, &description.writers),
                              .guests = result_guests(info, description.guests.at, description.guests.n),
                              .epoch = head->epoch,
                              .oldest_epoch = description.oldest_epoch,
                              .rekey_unfinished = description.rekey_unfinished,
                              .data_rekey_unfinished = description.data_rekey_unfinished,
                              .deletion = result_deletion(info, &v->deletion, v->s->roster)};
    *out = info;
    return OK;
}

static STATUS refresh_and_open(session *s, const char *name, vault *out) {
    TRY(session_refresh(s));
    return vault_open(s, name, out);
}

reed_status reed_vault_create(reed_operation *op, reed_session *handle, const char *name,
                              const reed_vault_create_options *options, reed_vault_info **out) {
    REQUIRE_OUTPUT(out);
    REQUIRE_ARGUMENT(name);
    API_SESSION_CALL(op, handle);
    reed_vault_create_options chosen;
    TRY(READ_OPTIONS(options, &chosen));
    TRY(session_refresh(session_of(handle)));
    vault_change change = {.readers = chosen.readers, .writers = chosen.writers, .owner = chosen.owner};
    SCOPED(vault) v = {0};
    TRY(vault_create(session_of(handle), name, &change, &v));
    return make_vault_info(&v, out);
}

reed_status reed_vault_get(reed_operation *op, reed_session *handle, const char *name,
                           reed_vault_info **out) {
    REQUIRE_OUTPUT(out);
    API_SESSION_CALL(op, handle);
    SCOPED(vault) v = {0};
    TRY(refresh_and_open(session_of(handle), name ? name : handle->default_vault, &v));
    return make_vault_info(&v, out);
}

status finish_vault_listing(size_t listed, size_t damaged, reed_vault_listing **out) {
    *out = result_new(sizeof **out);
    **out = (reed_vault_listing){.listed = listed, .damaged_vaults = damaged};
    if (damaged)
        return failure(ERR_DAMAGED, "%s left out", counted(damaged, "damaged vault").s);
    return OK;
}

static STATUS list_vaults(session *s, bool of_deleted, reed_vault_callback *on_vault, void *context,
                          reed_vault_listing **out) {
    SCOPED(vaults) all = {0};
    size_t damaged = 0;
    size_t listed = 0;
    TRY(session_refresh(s));
    TRY(vaults_open(s, KEPT_VAULTS, &all, &damaged));
    vec_each (v, &all) {
        if (v->deletion.is_deleted != of_deleted)
            continue;
        TRY(check_cancelled());
        AUTO_RESULT reed_vault_info *info = NULL;
        TRY(make_vault_info(v, &info));
        TRY(CALL_BACK(on_vault(context, info)));
        listed++;
    }
    status outcome = finish_vault_listing(listed, damaged, out);
    if (!of_deleted)
        (*out)->deleted_vaults = all.n - listed;
    return outcome;
}

reed_status reed_vault_list(reed_operation *op, reed_session *handle, reed_vault_callback *on_vault,
                            void *context, reed_vault_listing **out) {
    REQUIRE_OUTPUT(out);
    REQUIRE_ARGUMENT(on_vault);
    API_SESSION_CALL(op, handle);
    return list_vaults(session_of(handle), false, on_vault, context, out);
}

reed_status reed_vault_list_deleted(reed_operation *op, reed_session *handle, reed_vault_callback *on_vault,
                                    void *context, reed_vault_listing **out) {
    REQUIRE_OUTPUT(out);
    REQUIRE_ARGUMENT(on_vault);
    API_SESSION_CALL(op, handle);
    return list_vaults(session_of(handle), true, on_vault, context, out);
}

reed_status reed_vault_delete(reed_operation *op, reed_session *handle, const char *name,
                              const reed_vault_delete_options *options, reed_vault_delete_result **out) {
    REQUIRE_OUTPUT(out);
    REQUIRE_ARGUMENT(name);
    API_SESSION_CALL(op, handle);
    reed_vault_delete_options chosen;
    TRY(READ_OPTIONS(options, &chosen));
    SCOPED(vault) v = {0};
    TRY(session_refresh(session_of(handle)));
    TRY(vault_open_even_if_deleted(session_of(handle), name, &v));
    TRY(vault_check_may_delete(&v));
    if (chosen.confirm)
        TRY(CALL_BACK(chosen.confirm(chosen.context, vault_head(&v)->name)));
    TRY(check_cancelled());
    int64_t kept_until;
    TRY(vault_delete(&v, &kept_until));
    *out = result_new(sizeof **out);
    (*out)->kept_until = result_time(*out, kept_until);
    return OK;
}

static reed_fallbacks public_fallbacks(void *result, const fallback_summary *kept) {
    reed_time *until = NULL;
    if (kept->until > clock_unix()) {
        until = result_add(result, 1, sizeof *until);
        *until = (reed_time){.seconds = kept->until};
    }
    return (reed_fallbacks){.key_states = kept->state_count,
                            .objects = kept->objects,
                            .packages = kept->packages,
                            .retirements = kept->retirements,
                            .until = until,
                            .is_held = kept->is_held,
                            .erased_snapshots = kept->erased};
}

const reed_fallbacks *result_fallbacks(void *result, const fallback_summary *kept) {
    if (!fallbacks_are_stored(kept))
        return NULL;
    reed_fallbacks *copy = result_add(result, 1, sizeof *copy);
    *copy = public_fallbacks(result, kept);
    return copy;
}

reed_status reed_vault_confirm(reed_operation *op, reed_session *handle, const char *name,
                               reed_fallbacks **out) {
    REQUIRE_OUTPUT(out);
    REQUIRE_ARGUMENT(name);
    API_SESSION_CALL(op, handle);
    SCOPED(vault) v = {0};
    fallback_summary before;
    TRY(session_refresh(session_of(handle)));
    TRY(vault_open_even_if_deleted(session_of(handle), name, &v));
    TRY(fallbacks_confirm(&v, &before));
    *out = result_new(sizeof **out);
    **out = public_fallbacks(*out, &before);
    return OK;
}

/* Its texts become parts of `result`. */
static reed_rekey_result public_rekey(void *result, const char *vault_name, const char *new_owner,
                                      const rekey_report *report) {
    return (reed_rekey_result){.vault = result_text(result, vault_name),
                               .new_owner = result_text(result, new_owner),
                               .gained = result_strings(result, &report->gained),
                               .lost = result_strings(result, &report->lost),
                               .epoch = report->epoch,
                               .new_chain = report->new_chain,
                               .objects = report->objects,
                               .bytes = report->bytes,
                               .objects_dropped = report->unopenable,
                               .data = report->data.epoch != 0,
                               .resumed = report->data.is_resumed,
                               .packages_to_wrap = report->data.plan.packages,
                               .bytes_to_wrap = report->data.plan.bytes,
                               .bytes_shared = report->data.plan.shared_bytes,
                               .bytes_shared_exact = report->data.plan.is_exact,
                               .packages_wrapped = report->data.packages,
                               .bytes_wrapped = report->data.bytes,
                               .reverted = report->reverted,
                               .fallbacks = result_fallbacks(result, &report->kept)};
}

reed_rekeyed_vaults result_rekeyed_vaults(void *result, const vault_outcomes *outcomes) {
    const reed_rekey_result **items = result_add(result, outcomes->n, sizeof(void *));
    for (size_t i = 0; i < outcomes->n; i++) {
        const vault_outcome *outcome = &outcomes->at[i];
        const char *new_owner = *outcome->new_owner ? outcome->new_owner : NULL;
        reed_rekey_result *item = result_add(result, 1, sizeof *item);
        *item = public_rekey(result, outcome->name, new_owner, &outcome->rekey);
        items[i] = item;
    }
    return (reed_rekeyed_vaults){.items = items, .count = outcomes->n};
}

reed_status reed_rekey(reed_operation *op, reed_session *handle, const char *name,
                       const reed_rekey_options *options, reed_rekey_result **out) {
    REQUIRE_OUTPUT(out);
    REQUIRE_ARGUMENT(name);
    API_SESSION_CALL(op, handle);
    reed_rekey_options chosen;
    TRY(READ_OPTIONS(options, &chosen));
    vault_change change = {.readers = chosen.readers,
                           .writers = chosen.writers,
                           .owner = chosen.owner,
                           .lazy = chosen.lazy,
                           .new_chain = chosen.new_chain,
                           .dry_run = chosen.dry_run,
                           .reverts = chosen.revert};
    session *s = session_of(handle);
    SCOPED(vault) v = {0};
    SCOPED(rekey_report) report = {0};
    TRY(session_refresh(s));
    TRY(vault_open_even_if_deleted(s, name, &v));
    TRY(chosen.data ? vault_rekey_with_data(&v, &change, &report) : vault_rekey(&v, &change, &report));

    if (!chosen.dry_run)
        TRY(rekey_conclude(&v, chosen.lazy, &report));
    reed_rekey_result *result = result_new(sizeof *result);
    *result = public_rekey(result, vault_head(&v)->name, chosen.owner, &report);
    result->caller_knows_key = chosen.owner && !may_read(vault_head(&v), s->self);
    *out = result;
    return rekey_check_nothing_dropped(report.unopenable);
}
