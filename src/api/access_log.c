/* reed_access_log. */
#include "client/admin/access_log.h"

#include "api/result.h"
#include "api/session.h"
#include "base/text.h"

static reed_access_action action_of(const access_record *stored) {
    static const reed_access_action changes[] = {
        [ACCESS_FORGET] = REED_ACCESS_FORGET,     [ACCESS_DELETE_VAULT] = REED_ACCESS_DELETE_VAULT,
        [ACCESS_UNDELETE] = REED_ACCESS_UNDELETE, [ACCESS_UNDELETE_VAULT] = REED_ACCESS_UNDELETE_VAULT,
        [ACCESS_HOLD] = REED_ACCESS_HOLD,         [ACCESS_RELEASE] = REED_ACCESS_RELEASE,
        [ACCESS_ERASE] = REED_ACCESS_ERASE,
    };
    if (stored->kind != ACCESS_READ)
        return changes[stored->kind];
    if (stored->bytes[SERVED_DATA])
        return REED_ACCESS_READ;
    if (stored->bytes[SERVED_FOR_REKEY])
        return REED_ACCESS_REKEY;
    if (stored->has_uploaded)
        return REED_ACCESS_BACKUP;
    return stored->bytes[SERVED_METADATA] ? REED_ACCESS_BROWSE : REED_ACCESS_LIST;
}

/* This goes by what was handed out alone, so that no upload can hide a read. */
static bool is_minor(const access_record *stored) {
    return stored->kind == ACCESS_READ && !stored->bytes[SERVED_DATA] && !stored->bytes[SERVED_METADATA] &&
           !stored->bytes[SERVED_FOR_REKEY];
}

static STATUS report_access(const logged_access *access, const team_roster *roster,
                            reed_access_record_callback *on_record, void *context) {
    const access_record *stored = &access->record;
    const member *who = roster_slot(roster, stored->member);
    AUTO_FREE VEC(reed_id) ids = {0};
    vec_each (id, &stored->snapshots)
        vec_add(&ids, public_id(id));
    reed_access_record shown = {
        .action = action_of(stored),
        .first = {.seconds = stored->first},
        .last = {.seconds = stored->last},
        .server = roster_name(roster, access->server),
        .member = roster_name(roster, stored->member),
        .member_id = who ? who->id : stored->member,
        .slot = stored->member,
        .address = *stored->address ? stored->address : NULL,
        .vault = *stored->vault_name ? stored->vault_name : NULL,
        .vault_id = public_id(&stored->vault),
        .data_bytes = stored->bytes[SERVED_DATA],
        .metadata_bytes = stored->bytes[SERVED_METADATA],
        .summary_bytes = stored->bytes[SERVED_SUMMARIES],
        .key_bytes = stored->bytes[SERVED_KEY_STATE],
        .rekey_bytes = stored->bytes[SERVED_FOR_REKEY],
        .snapshots = ids.at,
        .snapshot_count = ids.n,
        .omits_snapshots = stored->omits_snapshots,
        .has_uploaded = stored->has_uploaded,
    };
    for (size_t kind = 0; kind < SERVED_KIND_COUNT; kind++)
        shown.bytes += stored->bytes[kind];
    return CALL_BACK(on_record(context, &shown));
}

/* NULL for 0. */

static reed_access_log_report *make_report(const access_history *logged, const team_roster *roster) {
    reed_access_log_report *report = result_new(sizeof *report);
    const reed_access_gap **gaps = result_add(report, logged->gaps.n, sizeof(reed_access_gap *));
    for (size_t i = 0; i < logged->gaps.n; i++) {
        reed_access_gap *gap = result_add(report, 1, sizeof *gap);
        gap->server = result_text(report, roster_name(roster, logged->gaps.at[i].server));
        gap->time.seconds = logged->gaps.at[i].time;
        gaps[i] = gap;
    }
    report->gaps = gaps;
    report->gap_count = logged->gaps.n;
    report->problems = result_strings(report, &logged->problems);
    report->kept_since = result_time(report, logged->kept_since);
    report->unsaved_since = result_time(report, logged->unsaved_since);
    return report;
}

reed_status reed_access_log(reed_operation *op, reed_session *handle, reed_access_record_callback *on_record,
                            void *context, const reed_access_log_options *options,
                            reed_access_log_report **out) {
    REQUIRE_OUTPUT(out);
    REQUIRE_ARGUMENT(on_record);
    API_SESSION_CALL(op, handle);
    reed_access_log_options chosen;
    TRY(READ_OPTIONS(options, &chosen));
    access_filter filter = {.vault_name = chosen.vault,
                            .member_name = chosen.member,
                            .after = chosen.after ? chosen.after->seconds : 0,
                            .before = chosen.before ? chosen.before->seconds : INT64_MAX};
    if (chosen.after && chosen.before && filter.after >= filter.before)
        return failure(ERR_USAGE, "no time is both after %s and before %s", format_local_time(filter.after).s,
                       format_local_time(filter.before).s);
    session *s = session_of(handle);
    SCOPED(access_history) logged = {0};
    TRY(access_history_load(s, &filter, &logged));

    /* The callback may use the session, and so replace its roster. */
    OWNED(team_roster) roster = roster_keep(s->roster);
    AUTO_RESULT reed_access_log_report *report = make_report(&logged, roster);
    report->is_direct = connection_is_direct(s->connection);
    vec_each (access, &logged.accesses) {
        TRY(check_cancelled());
        if (is_minor(&access->record) && !chosen.all) {
            report->left_out++;
            continue;
        }
        TRY(report_access(access, roster, on_record, context));
        report->listed++;
    }
    *out = TAKE(report);
    if (logged.problems.n)
        return failure(ERR_DAMAGED, "the access log is damaged or was tampered with: %s",
                       counted(logged.problems.n, "problem").s);
    return OK;
}
