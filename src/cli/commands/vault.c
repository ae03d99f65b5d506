#include "cli/commands.h"
#include "cli/people.h"

#include <stdio.h>

static char *policy_text(const record *r, const policy *p, const team_roster *roster, const char *always) {
    buf text = {0};
    buf_printf(&text, "%s%s", roster_name(roster, r->owner), always);
    if (p->n) {
        buf_printf(&text, " or %s", p->n > 1 ? "(" : "");
        policy_print(p, roster, &text);
        buf_printf(&text, "%s", p->n > 1 ? ")" : "");
    }
    return buf_string(&text);
}

static STATUS describe(const vault *v, json_t **out) {
    const record *r = vault_head(v);
    const team_roster *roster = v->s->roster;
    SCOPED(strings) readers = {0};
    SCOPED(strings) writers = {0};
    AUTO_FREE char *read_policy = policy_text(r, &r->readers, roster, " or " ADMIN_ATTRIBUTE);
    AUTO_FREE char *write_policy = policy_text(r, &r->writers, roster, "");
    vault_info info;
    TRY(vault_get_info(v, NULL, &info));
    members_with_right(r, roster, may_read, &readers);
    members_with_right(r, roster, may_write, &writers);
    json_t *fields = *out = json_object();
    json_set_text(fields, "name", r->name);
    json_set_id(fields, "id", &v->id);
    json_set_text(fields, "owner", roster_name(roster, r->owner));
    json_set_text(fields, "policy", read_policy);
    json_set_text(fields, "writers", write_policy);
    json_set_count(fields, "epoch", r->epoch);
    json_set_count(fields, "oldest_epoch", info.oldest_epoch);
    json_set_texts(fields, "readers", &readers);
    json_set_texts(fields, "writer_names", &writers);
    json_set_flag(fields, "rekey_unfinished", info.rekeying || !record_is_current(r, roster));
    return OK;
}

static void print_vault(const vault *v, const json_t *fields) {
    SCOPED(strings) names = {0};
    members_with_right(vault_head(v), v->s->roster, may_read, &names);
    AUTO_FREE char *readers = join(&names);
    print_line("vault    %s", json_get_string(fields, "name"));
    print_line("owner    %s", json_get_string(fields, "owner"));
    print_line("policy   %s", json_get_string(fields, "policy"));
    print_line("         (the owner and role:admin are always part of it)");
    print_line("readers  %s", readers);
    print_line("writers  %s", json_get_string(fields, "writers"));
    print_line("epoch    %u; the oldest still in use is %lld", vault_head(v)->epoch,
               json_integer_value(json_object_get(fields, "oldest_epoch")));
    if (json_is_true(json_object_get(fields, "rekey_unfinished")))
        print_line("A rekey is unfinished. Finish it with: reed rekey %s", vault_head(v)->name);
}

static STATUS show_vault(const invocation *call, const vault *v) {
    OWNED(json_t) fields = NULL;
    TRY(describe(v, &fields));
    if (call->json)
        print_json(TAKE(fields));
    else
        print_vault(v, fields);
    return OK;
}

static status create(invocation *call) {
    SCOPED(given_change) given = {0};
    SCOPED(login) l = {0};
    SCOPED(vault) v = {0};
    TRY(read_change(call, &given));
    TRY(login_open(call, &l));
    TRY(vault_create(&l.s, call->words.at[0], &given.change, &v));
    return flag_count(call, "quiet") && !call->json ? OK : show_vault(call, &v);
}

static status show(invocation *call) {
    SCOPED(login) l = {0};
    SCOPED(vault) v = {0};
    TRY(login_open(call, &l));
    AUTO_FREE char *name = xstrdup(call->words.n ? call->words.at[0] : chosen_vault(call, &l.s));
    TRY(vault_open(&l.s, name, &v));
    return show_vault(call, &v);
}

static status list(invocation *call) {
    SCOPED(login) l = {0};
    SCOPED(vaults) all = {0};
    SCOPED(table) t = table_new("NAME|OWNER|EPOCH|WRITERS|POLICY");
    size_t damaged = 0;
    TRY(login_open(call, &l));
    TRY(vaults_open(&l.s, false, &all, &damaged));
    if (call->json)
        print_json_array();
    vec_each (v, &all) {
        OWNED(json_t) fields = NULL;
        TRY(describe(v, &fields));
        if (call->json) {
            print_json_element(TAKE(fields));
            continue;
        }
        table_cell(&t, "%s", vault_head(v)->name);
        table_cell(&t, "%s", json_get_string(fields, "owner"));
        table_cell(&t, "%u", vault_head(v)->epoch);
        table_cell(&t, "%s", json_get_string(fields, "writers"));
        table_cell(&t, "%s", json_get_string(fields, "policy"));
    }
    table_print(&t);
    return damaged ? failure(ERR_DAMAGED, "%s left out", counted(damaged, "damaged vault").s) : OK;
}

static STATUS confirm(const char *name) {
    SCOPED(buf) answer = {0};
    AUTO_FREE char *prompt =
        xprintf("This deletes vault %s and all its snapshots. Type its name to go on: ", name);
    if (!has_terminal())
        return failure(ERR_USAGE, "this would delete vault %s and all its snapshots; confirm it with --yes",
                       name);
    TRY(ask_terminal(prompt, false, &answer));
    return strcmp(text_trim(buf_string(&answer)), name) == 0 ? OK
                                                             : failure(ERR_FAILED, "nothing was deleted");
}

static status delete_vault(invocation *call) {
    SCOPED(login) l = {0};
    SCOPED(vault) v = {0};
    const char *name = call->words.at[0];
    TRY(login_open(call, &l));
    TRY(vault_open(&l.s, name, &v));
    if (!flag_count(call, "yes") && may_govern(vault_head(&v), l.s.self))
        TRY(confirm(name));
    TRY(vault_delete(&v));
    conclude(call, json_pack("{sssb}", "name", name, "deleted", true),
             "deleted vault %s. To free its space, run: reed prune", name);
    return OK;
}

const command vault_create_command = {
    "vault create",
    "NAME",
    1,
    1,
    "Make a vault, with a policy that says who may read it",
    "A policy joins names and attributes with and, or, K of (A, B, ...) and parentheses. Only an admin makes "
    "a vault for "
    "another owner, and a member's name is reserved for a vault of theirs.",
    "reed vault create lab --policy dept:lab --writers dept:lab\n"
    "reed vault create trial --policy 'ann or (dept:lab and 2 of (role:pi, site:hk, cleared:yes))'",
    FLAGS(POLICY_FLAGS),
    create};

const command vault_list_command = {
    "vault list", "", 0, 0, "List the vaults in which you have a right", NULL, "reed vault list", NULL, list};

const command vault_show_command = {"vault show",
                                    "[NAME]",
                                    0,
                                    1,
                                    "Show a vault's policy, readers and epoch",
                                    NULL,
                                    "reed vault show lab --json",
                                    NULL,
                                    show};

const command vault_delete_command = {
    "vault delete",
    "NAME",
    1,
    1,
    "Delete a vault and all its snapshots",
    "Its key records stay, for the audit trail. Data that other vaults use stays too.",
    "reed vault delete trial --yes",
    FLAGS({"yes", 'y', NULL, "Do not ask"}),
    delete_vault};
