#include "client/data_rekey.h"

#include "base/operation.h"
#include "client/fallbacks.h"
#include "client/requests.h"
#include "client/upkeep/prune.h"
#include "client/wrapper.h"

enum { MAX_ROUNDS = 4 };

status data_rekey_check(const session *s, bool lazy) {
    if (lazy)
        return failure(ERR_USAGE, "--data re-encrypts everything, so it cannot go with --lazy");
    return session_require_format(s, FORMAT_2, "--data");
}

static STATUS get_plan(const vault *v, uint32_t epoch, wrapping_plan *out) {
    return ask_plan_wrapping(v->s->storage, &(wrapping_request){.vault = v->id, .epoch = epoch}, out);
}

status data_rekey_announce(const vault *v, data_rekey_report *report) {
    const wrapping_plan *plan = &report->plan;
    const char *name = vault_head(v)->name;
    TRY(get_plan(v, report->epoch, &report->plan));
    notice(NOTICE_INFO, "vault %s has %s to move, in %s", name, format_size(plan->bytes).s,
           counted(plan->packages, "package").s);
    if (plan->shared_bytes == 0)
        notice(NOTICE_INFO, "that takes no more space, since it shares none of it with other vaults");
    else if (plan->is_exact)
        notice(NOTICE_INFO,
               "other vaults hold %s of it too, which is then stored twice. Old stubs open their copy until "
               "that is wrapped as well",
               format_size(plan->shared_bytes).s);
    else
        notice(NOTICE_INFO,
               "that takes up to %s more space, for what other vaults hold too. Old stubs open that for as "
               "long as they do. An admin's --dry-run says how much it is",
               format_size(plan->shared_bytes).s);
    return OK;
}

status data_rekey_begin(const vault *v, const data_rekey_report *report) {
    return ask_begin_wrapping(v->s->storage, &(wrapping_request){.vault = v->id, .epoch = report->epoch});
}

static STATUS wrap_with_progress(vault *v, uint32_t epoch, wrapped_totals *out) {
    /* What no snapshot uses need not be moved. */
    prune_to_limit_request sweep = {.abandon_after = DEFAULT_ABANDON_SECONDS,
                                    .max_unused = {.unit = UNUSED_UNLIMITED}};
    prune_to_limit_reply swept;
    wrapping_plan plan;
    TRY(prune_run_to_limit(v->s, &sweep, &swept));
    TRY(get_plan(v, epoch, &plan));
    progress_begin("wrapping data", plan.bytes, true);
    status result = wrap_remaining_packages(v, out);
    progress_end();
    return result;
}

static STATUS wrap_and_end(vault *v, data_rekey_report *report) {
    wrapped_totals wrapped = {0};
    TRY(wrap_with_progress(v, report->epoch, &wrapped));
    report->packages += wrapped.packages;
    report->bytes += wrapped.bytes;

    end_wrapping_request request = {
        .vault = v->id, .epoch = report->epoch, .is_complete = wrapped.unreadable == 0};
    progress_begin("removing old copies", 0, false);
    status result = ask_end_wrapping(v->s->storage, &request);
    progress_end();
    /* Damage also keeps its containers from being rewritten, so it is the cause to name. */
    if (wrapped.unreadable && result != ERR_INTERRUPTED)
        return failure(ERR_DAMAGED, "%s cannot be read. First run: reed repair",
                       counted(wrapped.unreadable, "package").s);
    return result;
}

status data_rekey_finish(vault *v, data_rekey_report *report) {
    bool reverted = false;
    TRY(fallbacks_settle(v, FALLBACKS_OF_PACKAGES | FALLBACKS_OF_RETIREMENTS, &reverted));
    status result = wrap_and_end(v, report);
    /* A backup has brought lost data back since the last listing. */
    for (int round = 1; result == ERR_EXISTS && round < MAX_ROUNDS; round++)
        result = wrap_and_end(v, report);
    if (result == OK)
        return OK;
    return failure(
        result,
        "vault %s has its new key, but old stubs still open some of its data: %s. To go on from here, run: "
        "reed rekey %s --data",
        vault_head(v)->name, status_message(), vault_head(v)->name);
}

/* A rekey since then may have been for another leak, which the epoch that it began with does not outlast. A
 * former owner knows the key with which they handed the vault over. */
static STATUS can_resume(const vault *v, const rekey_report *preview, bool *resumes) {
    const record *head = vault_head(v);
    vault_info info;
    TRY(vault_get_info(v, NULL, &info));
    const team_roster *roster = v->s->roster;
    bool only_readers_know_key = head->link_kind == LINK_SEALED && record_is_current(head, roster) &&
                                 may_read(head, roster_slot(roster, head->signer));
    *resumes =
        info.wrapping && info.wrap_epoch == head->epoch && only_readers_know_key && !preview->changes_rights;
    return OK;
}

static STATUS resume(vault *v, bool dry_run, rekey_report *report) {
    report->epoch = vault_head(v)->epoch;
    report->new_chain = false;
    report->data = (data_rekey_report){.epoch = report->epoch, .is_resumed = true};
    notice(NOTICE_INFO,
           "this goes on with the data rekey of %s, and makes no new key. If a key has leaked since then, "
           "run it once more afterwards",
           format_local_time(vault_head(v)->time).s);
    TRY(data_rekey_announce(v, &report->data));
    if (dry_run)
        return OK;
    TRY(vault_reseal(v, report));
    return data_rekey_finish(v, &report->data);
}

status vault_rekey_with_data(vault *v, const vault_change *change, rekey_report *report) {
    TRY(data_rekey_check(v->s, change->lazy));
    /* Whoever has the stubs may also have the key that winds the owner's chain. */
    vault_change rekey = *change;
    rekey.new_chain = true;
    rekey.dry_run = true;
    TRY(vault_rekey(v, &rekey, report));
    if (!report->caller_stays_in_charge)
        return failure(
            ERR_USAGE,
            "--data cannot shut out whoever makes the key. Hand the vault over first, and let %s run it",
            change->owner);
    bool resumes;
    TRY(can_resume(v, report, &resumes));
    if (resumes && !change->reverts)
        return resume(v, change->dry_run, report);

    data_rekey_report data = {.epoch = report->epoch};
    TRY(data_rekey_announce(v, &data));
    if (!change->dry_run) {
        rekey.dry_run = false;
        TRY(data_rekey_begin(v, &data));
        TRY(vault_rekey(v, &rekey, report));
        TRY(data_rekey_finish(v, &data));
    }
    report->data = data;
    return OK;
}
