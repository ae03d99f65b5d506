#include "cli/commands.h"
#include "cli/people.h"
#include "client/admin/members.h"

static const char *what_next(const enrollee *n) {
    return n->id.has_keys ? "It holds private keys: hand it over safely, and keep no copy"
                          : "It holds no secret. The member takes it with: reed identity pin FILE";
}

static status add(invocation *call) {
    SCOPED(enrollees) arrivals = {0};
    SCOPED(strings) attributes = {0};
    SCOPED(login) l = {0};
    bool host = flag_count(call, "write-only");
    flag_list(call, "attr", &attributes);
    if (host && (!named_vault(call) || attributes.n))
        return failure(ERR_USAGE, "--write-only needs --vault, and takes no --attr");
    vec_each (attribute, &attributes)
        TRY(check_attribute(*attribute));
    TRY(read_enrollees(call, &arrivals));
    TRY(login_admin(call, &l));
    l.change.arrivals = &arrivals;
    TRY(members_add(&l.change, host ? MEMBER_HOST : MEMBER_USER, &attributes));
    if (arrivals.n > 1)
        conclude(call, enrollees_json(&arrivals), "added %s, with their identities in %s",
                 counted(arrivals.n, "member").s, flag_value(call, "out-dir"));
    else
        conclude(call, enrollees_json(&arrivals), "added %s, and wrote %s. %s", arrivals.at->id.name,
                 arrivals.at->file, what_next(arrivals.at));
    return OK;
}

static status list(invocation *call) {
    SCOPED(login) l = {0};
    SCOPED(table) t = table_new("NAME|KIND|ATTRIBUTES");
    TRY(login_open(call, &l));
    if (call->json)
        print_json_array();
    vec_each (m, &l.s.roster->members) {
        bool left = m->removed && l.s.roster->members.at[m->id].latest == m->entry;
        if (member_is_service(m) || (m->removed && !(left && flag_count(call, "all"))))
            continue;
        if (!call->json) {
            table_cell(&t, "%s", m->name);
            table_cell(&t, "%s", left ? "revoked" : member_kind_name(m->kind));
            table_list(&t, &m->attributes);
            continue;
        }
        json_t *fields = json_object();
        json_set_text(fields, "name", m->name);
        json_set_count(fields, "id", m->id);
        json_set_text(fields, "kind", member_kind_name(m->kind));
        json_set_texts(fields, "attributes", &m->attributes);
        json_set_hex(fields, "sign_key", SPAN_OF(m->sign_key));
        json_set_flag(fields, "revoked", left);
        print_json_element(fields);
    }
    table_print(&t);
    return OK;
}

static status grant(invocation *call) {
    SCOPED(login) l = {0};
    const strings attributes = {call->words.at + 1, call->words.n - 1};
    const char *name = call->words.at[0];
    TRY(login_admin(call, &l));
    TRY(member_grant(&l.change, name, &attributes));
    const strings *held = &roster_find(l.change.draft, name)->attributes;
    AUTO_FREE char *all = join(held);
    json_t *result = json_pack("{ss}", "name", name);
    json_set_texts(result, "attributes", held);
    conclude(call, result, "%s now has %s", name, all);
    return OK;
}

static status replace(invocation *call) {
    SCOPED(enrollees) arrivals = {0};
    SCOPED(vault_outcomes) outcomes = {0};
    SCOPED(login) l = {0};
    TRY(read_enrollees(call, &arrivals));
    TRY(login_admin(call, &l));
    l.change.arrivals = &arrivals;
    TRY(member_replace(&l.change, flag_count(call, "lazy"), &outcomes));
    json_t *result = enrollees_json(&arrivals);
    report_outcomes(call, &outcomes, result);
    conclude(call, result, "replaced the keys of %s, and wrote %s. %s", arrivals.at->id.name,
             arrivals.at->file, what_next(arrivals.at));
    return check_outcomes(&outcomes);
}

static status revoke(invocation *call) {
    SCOPED(strings) attributes = {0};
    SCOPED(vault_outcomes) outcomes = {0};
    SCOPED(login) l = {0};
    const char *name = call->words.at[0];
    flag_list(call, "attr", &attributes);
    if (attributes.n && flag_count(call, "transfer-to"))
        return failure(
            ERR_USAGE,
            "--transfer-to is for a member who leaves; one who loses an attribute keeps their vaults");
    TRY(login_admin(call, &l));
    l.change.dry_run = flag_count(call, "dry-run");
    TRY(member_revoke(&l.change, name, &attributes,
                      (rekey_options){flag_count(call, "lazy"), flag_value(call, "transfer-to")}, &outcomes));
    AUTO_FREE char *lost = join(&attributes);
    json_t *result = json_pack("{ss}", "name", name);
    json_set_texts(result, "attributes", &attributes);
    report_outcomes(call, &outcomes, result);
    conclude(call, result, "%s %s%s%s", l.change.dry_run ? "would revoke" : "revoked", lost,
             attributes.n ? " of " : "", name);
    return check_outcomes(&outcomes);
}

const command user_add_command = {
    "user add",
    "NAME...",
    1,
    MANY,
    "Add members, and write their identity files",
    "An attribute is KIND:VALUE. role:admin reads everything and manages members; role:operator forgets, "
    "prunes and "
    "checks, and reads nothing. A write-only host adds snapshots to one vault, which is made if need be, and "
    "can do "
    "nothing else. With --public-key the admin never sees the member's private keys.",
    "reed user add ann --attr dept:lab --attr role:pi --out ann.id\nreed user add bo cy --attr dept:lab "
    "--out-dir ids\n"
    "reed user add web1 --write-only --vault servers --out web1.id\nreed user add di --public-key "
    "identity.pub --out di.pin",
    FLAGS({"attr", 0, "ATTRIBUTE", "Give this attribute"}, OUT_FLAG,
          {"out-dir", 0, "DIR", "Write DIR/NAME.id for each"}, PUBLIC_KEY_FLAG,
          {"write-only", 0, NULL, "A host that adds to --vault and reads nothing"}, PASSPHRASE_FLAGS),
    add};

const command user_list_command = {"user list",
                                   "",
                                   0,
                                   0,
                                   "List the members and their attributes",
                                   NULL,
                                   "reed user list",
                                   FLAGS({"all", 0, NULL, "Also those who were revoked"}),
                                   list};

const command user_grant_command = {"user grant",
                                    "NAME ATTRIBUTE...",
                                    2,
                                    MANY,
                                    "Give a member attributes",
                                    "The member picks up the new keys by themselves, and can then read the "
                                    "whole history of every vault that admits them.",
                                    "reed user grant bo cleared:yes",
                                    NULL,
                                    grant};

const command user_replace_command = {
    "user replace",
    "NAME --out FILE",
    1,
    1,
    "Give a member new keys, after a device was lost",
    "The member keeps all rights and vaults. The old identity stops "
    "working, and every vault that it could read is rekeyed. --vault names the default vault of the new one.",
    "reed user replace ann --out ann.id",
    FLAGS(OUT_FLAG, PUBLIC_KEY_FLAG, LAZY_FLAG, DAMAGE_FLAG, PASSPHRASE_FLAGS),
    replace};

const command user_revoke_command = {
    "user revoke",
    "NAME",
    1,
    1,
    "Remove a member, or take attributes away",
    "Every vault that is affected is rekeyed. If the command is cut short, those vaults take no new data "
    "until it is "
    "repeated. The member keeps whatever data they have already restored.",
    "reed user revoke bo --transfer-to ann\nreed user revoke cy --attr dept:lab --dry-run",
    FLAGS({"attr", 0, "ATTRIBUTE", "Take only this attribute"},
          {"transfer-to", 0, "NAME", "Who gets their vaults; by default you"}, LAZY_FLAG, DAMAGE_FLAG,
          DRY_RUN_FLAG),
    revoke};
