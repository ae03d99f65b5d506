#include "base/operation.h"
#include "cli/commands.h"
#include "cli/people.h"
#include "client/admin/members.h"
#include "net/remote.h"
#include "net/socket.h"

static status add(invocation *call) {
    SCOPED(enrollees) arrivals = {0};
    SCOPED(login) l = {0};
    const char *address, *role;
    unsigned is_keyd = 0;
    TRY(flag_required(call, "role", &role));
    TRY(flag_choice(call, "role", "server|keyd", &is_keyd));
    TRY(flag_required(call, "address", &address));
    TRY(check_address(address));
    TRY(read_enrollees(call, &arrivals));
    TRY(login_admin(call, &l));
    l.change.arrivals = &arrivals;
    TRY(service_add(&l.change, is_keyd ? MEMBER_KEYD : MEMBER_SERVER, address));
    conclude(call, enrollees_json(&arrivals), "added %s. Start it with: reed %s --identity %s %s DIR",
             arrivals.at->id.name, is_keyd ? "keyd" : "serve", arrivals.at->file,
             is_keyd ? "--state" : "--repo");
    return OK;
}

static status list(invocation *call) {
    SCOPED(login) l = {0};
    SCOPED(table) t = table_new("NAME|ROLE|ADDRESS");
    TRY(login_open(call, &l));
    if (call->json)
        print_json_array();
    vec_each (m, &l.s.roster->members) {
        if (m->removed || !member_is_service(m))
            continue;
        if (call->json) {
            print_json_element(json_pack("{ssssso}", "name", m->name, "role", member_kind_name(m->kind),
                                         "address", json_text(m->address)));
            continue;
        }
        table_cell(&t, "%s", m->name);
        table_cell(&t, "%s", member_kind_name(m->kind));
        table_cell(&t, "%s", m->address);
    }
    table_print(&t);
    return OK;
}

static status remove_service(invocation *call) {
    SCOPED(login) l = {0};
    const char *name = call->words.at[0];
    TRY(login_admin(call, &l));
    TRY(service_remove(&l.change, name));
    conclude(call, json_pack("{sssb}", "name", name, "removed", true), "removed %s", name);
    return OK;
}

static status newest_roster(void *roster, uint32_t number, buf *out) {
    const team_roster *newest = roster;
    buf_add(out, buf_span(&newest->bytes));
    return number == newest->number ? OK : failure(ERR_STALE, "the key manager lacks roster %u", number);
}

/* Everyone else now looks for it at the new address, where it will listen only once it knows. */
static STATUS tell_at_old_address(const session *s, const member *manager) {
    OWNED(service) link = NULL;
    TRY(remote_open(manager->address, &s->me.sign, MEMBER_KEYD, 0, &link));
    TRY(link->trust(link, s->roster));
    return offer_rosters(link, (roster_source){newest_roster, s->roster}, s->roster->number);
}

static status set_address(invocation *call) {
    SCOPED(login) l = {0};
    const char *name = call->words.at[0], *address = call->words.n > 1 ? call->words.at[1] : NULL;
    if (!address)
        TRY(flag_required(call, "address", &address));
    TRY(check_address(address));
    TRY(login_admin(call, &l));
    OWNED(team_roster) before = roster_keep(l.s.roster);
    const member *moved = roster_find(before, name);
    TRY(service_set_address(&l.change, name, address));
    if (moved && moved->kind == MEMBER_KEYD && tell_at_old_address(&l.s, moved) != OK)
        warning("%s was not told at its old address, so start it with --listen the next time", name);
    conclude(call, json_pack("{ssso}", "name", name, "address", json_text(address)), "%s is now at %s", name,
             address);
    return OK;
}

#define ADDRESS_FLAG                                                                                         \
    { "address", 0, "HOST:PORT", "Where clients reach it" }

const command service_add_command = {
    "service add",
    "NAME",
    1,
    1,
    "Register a server or a key manager, and write its identity",
    "The identity takes the place of a certificate, and never expires. Once there is a key manager, a backup "
    "of new "
    "data needs one to be running.",
    "reed service add store1 --role server --address backup.example.com:7400 --out store1.id\n"
    "reed service add keys1 --role keyd --address keys.example.com:7401 --out keys1.id",
    FLAGS({"role", 0, "ROLE", "server or keyd"}, ADDRESS_FLAG, OUT_FLAG),
    add};

const command service_list_command = {
    "service list", "", 0, 0, "List the servers and key managers", NULL, "reed service list", NULL, list};

const command service_remove_command = {"service remove",
                                        "NAME",
                                        1,
                                        1,
                                        "Stop trusting a server or a key manager",
                                        NULL,
                                        "reed service remove keys1",
                                        NULL,
                                        remove_service};

const command service_set_address_command = {"service set-address",
                                             "NAME HOST:PORT",
                                             1,
                                             2,
                                             "Change a service's address",
                                             "Clients follow a key manager by themselves. A server's address "
                                             "is also in each identity; see: reed identity set-repo.",
                                             "reed service set-address keys1 keys2.example.com:7401",
                                             FLAGS(ADDRESS_FLAG),
                                             set_address};
