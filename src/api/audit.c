/* reed_audit. */
#include "client/admin/audit.h"

#include "api/result.h"
#include "api/session.h"
#include "api/vaults.h"

static reed_access_event public_event(const audit_event *event, const team_roster *roster) {
    return (reed_access_event){.time = {.seconds = event->time},
                               .signer = roster_name(roster, event->signer),
                               .is_roster = event->is_roster,
                               .number = event->number};
}

static STATUS report_period(const access_period *period, const team_roster *roster,
                            reed_access_callback *on_period, void *context) {
    reed_access_event from = public_event(&period->from, roster);
    reed_access_event until = public_event(&period->until, roster);
    reed_access_period shown = {.vault = vault_head(period->v)->name,
                                .vault_id = public_id(&period->v->id),
                                .member = roster_name(roster, period->member_id),
                                .member_id = period->member_id,
                                .from = &from,
                                .until = until.number ? &until : NULL};
    const member *newest = roster_slot(roster, roster_slot(roster, period->member_id)->latest);
    reed_time expires = {.seconds = newest->expires};
    reed_guest guest = {.name = newest->name, .expires = newest->expires ? &expires : NULL};
    if (member_is_guest(newest))
        shown.guest = &guest;
    return CALL_BACK(on_period(context, &shown));
}

static STATUS report_replacement(const key_replacement *replacement, const team_roster *roster,
                                 reed_key_replacement_callback *on_replacement, void *context) {
    reed_access_event event = public_event(&replacement->event, roster);
    reed_key_replacement shown = {.member = roster_name(roster, replacement->member_id),
                                  .member_id = replacement->member_id,
                                  .event = &event};
    return CALL_BACK(on_replacement(context, &shown));
}

reed_status reed_audit(reed_operation *op, reed_session *handle, reed_access_callback *on_period,
                       void *context, const reed_audit_options *options, reed_vault_listing **out) {
    REQUIRE_OUTPUT(out);
    REQUIRE_ARGUMENT(on_period);
    API_SESSION_CALL(op, handle);
    reed_audit_options chosen;
    TRY(READ_OPTIONS(options, &chosen));
    audit_filter filter = {.vault_name = chosen.vault, .member_name = chosen.member};
    if (chosen.at) {
        filter.has_time = true;
        filter.time = chosen.at->seconds;
    }

    session *s = session_of(handle);
    SCOPED(vaults) all = {0};
    size_t damaged = 0;
    AUTO_FREE access_periods periods = {0};
    AUTO_FREE key_replacements replacements = {0};
    TRY(session_refresh(s));
    TRY(vaults_open(s, ALL_VAULTS, &all, &damaged));
    TRY(audit_vaults(s, &all, &filter, &periods, &replacements));

    /* The callback may use the session, and so replace its roster. */
    OWNED(team_roster) roster = roster_keep(s->roster);
    if (chosen.on_replacement)
        vec_each (each, &replacements)
            TRY(report_replacement(each, roster, chosen.on_replacement, context));
    vec_each (period, &periods) {
        TRY(check_cancelled());
        TRY(report_period(period, roster, on_period, context));
    }
    return finish_vault_listing(periods.n, damaged, out);
}
