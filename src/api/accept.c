/* The call of reed/upkeep.h that vouches for what a revocation left out. */
#include "api/result.h"
#include "api/session.h"
#include "api/vaults.h"
#include "client/admin/acceptance.h"
#include "format/layout.h"

static status get_record(const void *context, const digest *vault_id, uint32_t epoch, buf *out) {
    const repository *repo = context;
    return repository_get_key_file(repo, NULL, layout_record(vault_id, epoch).s, RECORD_MAX_BYTES, out);
}

static reed_unendorsed_list result_unendorsed(void *result, const unendorsed_list *list) {
    const reed_unendorsed **items = result_add(result, list->n, sizeof(void *));
    for (size_t i = 0; i < list->n; i++) {
        const unendorsed *from = &list->at[i];
        reed_unendorsed *copy = result_add(result, 1, sizeof *copy);
        *copy = (reed_unendorsed){.is_snapshot = from->is_snapshot,
                                  .id = public_id(&from->id),
                                  .vault = result_text(result, from->vault),
                                  .epoch = from->epoch,
                                  .signer = result_text(result, from->signer),
                                  .signed_at = {.seconds = from->signed_at},
                                  .right_lost_at = {.seconds = from->right_lost_at},
                                  .deletes_vault = from->deletes_vault};
        if (from->read_policy) {
            copy->read_policy = result_text(result, from->read_policy);
            copy->write_policy = result_text(result, from->write_policy);
        }
        items[i] = copy;
    }
    return (reed_unendorsed_list){.items = items, .count = list->n};
}

reed_status reed_accept(reed_operation *op, reed_session *handle, reed_strings names,
                        const reed_accept_options *options, reed_accept_result **out) {
    REQUIRE_OUTPUT(out);
    API_SESSION_CALL(op, handle);
    reed_accept_options chosen;
    SCOPED(strings) named = {0};
    TRY(READ_OPTIONS(options, &chosen));
    TRY(read_strings(names, "names", &named));
    SCOPED(roster_change) change = {0};
    TRY(session_begin_roster_change(handle, &change));
    change.dry_run = chosen.dry_run;

    const repository *stores = &handle->login.stores;
    records_in_store stored = {.get = get_record, .repo = stores->keys ? stores : NULL};
    SCOPED(acceptance_report) report = {0};
    status outcome = accept_unendorsed(&change, &named, stored, &report);
    if (report.accepted.n == 0)
        TRY(outcome);
    reed_accept_result *result = result_new(sizeof *result);
    *result = (reed_accept_result){.accepted = result_unendorsed(result, &report.accepted),
                                   .remaining = result_unendorsed(result, &report.remaining),
                                   .vaults = result_rekeyed_vaults(result, &report.rekeyed)};
    *out = result;
    TRY(outcome);
    return vault_outcomes_check(&report.rekeyed);
}
