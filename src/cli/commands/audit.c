#include "client/admin/audit.h"

#include "cli/commands.h"
#include "cli/login.h"
#include "cli/output.h"

static void event_cells(table *t, const team_roster *roster, const audit_event *e) {
    table_cell(t, "%s", e->number ? format_local_time(e->time).s : "now");
    if (e->number)
        table_cell(t, "%s (%s %u)", roster_name(roster, e->signer), e->is_roster ? "roster" : "epoch",
                   e->number);
    else
        table_cell(t, "%s", "");
}

static json_t *period_json(const team_roster *roster, const access_period *p) {
    json_t *fields =
        json_pack("{ssssss}", "vault", vault_head(p->v)->name, "user", roster_name(roster, p->member),
                  "granted_by", roster_name(roster, p->from.signer));
    json_set_id(fields, "vault_id", &p->v->id);
    json_set_count(fields, "user_id", p->member);
    json_set_time(fields, "from", p->from.time, 0);
    json_set_count(fields, p->from.is_roster ? "from_roster" : "from_epoch", p->from.number);
    if (p->until.number) {
        json_set_time(fields, "until", p->until.time, 0);
        json_set_count(fields, "until_epoch", p->until.number);
        json_set_text(fields, "ended_by", roster_name(roster, p->until.signer));
    } else {
        json_object_set_new(fields, "until", json_null());
    }
    return fields;
}

static STATUS check_names(const vaults *all, const team_roster *roster, const char *vault_name,
                          const char *user) {
    bool has_vault = !vault_name, has_user = !user;
    vec_each (v, all)
        has_vault = has_vault || strcmp(vault_head(v)->name, vault_name) == 0;
    vec_each (m, &roster->members)
        has_user = has_user || strcmp(m->name, user) == 0;
    if (!has_vault)
        return failure(ERR_NOT_FOUND, "you have no right in a vault called %s. See: reed vault list",
                       vault_name);
    return has_user ? OK
                    : failure(ERR_NOT_FOUND, "there never was a member called %s. See: reed user list --all",
                              user);
}

static status run(invocation *call) {
    SCOPED(login) l = {0};
    SCOPED(vaults) all = {0};
    SCOPED(table) t = table_new("VAULT|USER|FROM|SIGNED BY|UNTIL|SIGNED BY");
    AUTO_FREE access_periods periods = {0};
    const char *user = flag_value(call, "user"), *vault_name = named_vault(call);
    size_t damaged = 0;
    int64_t at = 0;
    TRY(flag_time(call, "at", &at));
    TRY(login_open(call, &l));
    TRY(vaults_open(&l.s, true, &all, &damaged));
    TRY(check_names(&all, l.s.roster, vault_name, user));
    TRY(audit_vaults(&l.s, &all, &periods));
    if (call->json)
        print_json_array();
    vec_each (p, &periods) {
        if ((vault_name && strcmp(vault_head(p->v)->name, vault_name) != 0) ||
            (user && strcmp(roster_name(l.s.roster, p->member), user) != 0) ||
            (flag_count(call, "at") && (at < p->from.time || (p->until.number && at >= p->until.time))))
            continue;
        if (call->json) {
            print_json_element(period_json(l.s.roster, p));
            continue;
        }
        table_cell(&t, "%s", vault_head(p->v)->name);
        table_cell(&t, "%s", roster_name(l.s.roster, p->member));
        event_cells(&t, l.s.roster, &p->from);
        event_cells(&t, l.s.roster, &p->until);
    }
    table_print(&t);
    return damaged ? failure(ERR_DAMAGED, "%s left out", counted(damaged, "damaged vault").s) : OK;
}

const command audit_command = {
    "audit",
    "",
    0,
    0,
    "Show who could read which vault, from when to when, and who signed that",
    "It rests on the signed rosters and key records alone, and the times are their signers'. Access ends "
    "with the rekey "
    "that locks someone out; after a lazy one, their old keys still open the older snapshots.",
    "reed audit --vault lab\nreed audit --user bo --at 2026-03-01",
    FLAGS({"user", 0, "NAME", "Only this member"}, {"at", 0, "TIME", "Only access at this time"}),
    run};
