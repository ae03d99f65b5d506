/* reed/members.h, but for the enrollment. */
#include "api/members.h"

#include "api/guests.h"
#include "api/keys.h"
#include "api/result.h"
#include "api/session.h"
#include "api/suspensions.h"
#include "api/vaults.h"
#include "client/admin/members.h"

_Static_assert((int)REED_MEMBER_USER == MEMBER_USER && (int)REED_MEMBER_HOST == MEMBER_HOST &&
                   (int)REED_MEMBER_SERVER == MEMBER_SERVER && (int)REED_MEMBER_KEY_MANAGER == MEMBER_KEYD &&
                   (int)REED_MEMBER_GUEST == MEMBER_GUEST,
               "the public kinds have the numbers that the roster stores");

const char *reed_member_kind_name(reed_member_kind kind) {
    if ((unsigned)kind > REED_MEMBER_GUEST)
        return NULL;
    return member_kind_name((member_kind)kind);
}

/* Its texts become parts of `result`. */
static reed_member public_member(void *result, const member *m) {
    return (reed_member){.name = result_text(result, m->name),
                         .id = m->id,
                         .kind = (reed_member_kind)m->kind,
                         .attributes = result_strings(result, &m->attributes),
                         .sign_key = public_sign_key(&m->sign_key),
                         .address = result_text(result, member_is_service(m) ? m->address : NULL),
                         .expires = result_time(result, m->expires),
                         .revoked = m->removed != 0};
}

static bool is_selected(const team_roster *roster, const member *m, member_selection selection) {
    if (member_is_service(m) != (selection == LIST_SERVICES))
        return false;
    if (!m->removed)
        return true;
    return selection == LIST_MEMBERS_WITH_REVOKED && slot_is_of_revoked_member(roster, m);
}

static reed_members *list_members(const team_roster *roster, member_selection selection,
                                  const suspensions *suspended) {
    reed_members *result = result_new(sizeof *result);
    const reed_member **items = result_add(result, roster->members.n, sizeof(void *));
    vec_each (m, &roster->members) {
        if (!is_selected(roster, m, selection))
            continue;
        reed_member *item = result_add(result, 1, sizeof *item);
        *item = public_member(result, m);
        item->suspension =
            result_suspension(result, suspensions_find_holding(suspended, roster, m->slot), roster);
        items[result->count++] = item;
    }
    result->items = items;
    return result;
}

reed_members *members_result_new(const team_roster *roster, member_selection selection) {
    return list_members(roster, selection, &(suspensions){0});
}

reed_status reed_member_list(reed_operation *op, reed_session *handle,
                             const reed_member_list_options *options, reed_members **out) {
    REQUIRE_OUTPUT(out);
    API_SESSION_CALL(op, handle);
    reed_member_list_options chosen;
    TRY(READ_OPTIONS(options, &chosen));
    session *s = session_of(handle);
    TRY(session_refresh(s));
    TRY(session_refuse_guest(s, "list the members"));
    SCOPED(suspensions) suspended = {0};
    TRY(suspensions_fetch(s, &suspended));
    *out = list_members(s->roster, chosen.include_revoked ? LIST_MEMBERS_WITH_REVOKED : LIST_ACTIVE_MEMBERS,
                        &suspended);
    return OK;
}

reed_status reed_member_add(reed_operation *op, reed_session *handle, reed_enrollment *enrollment,
                            reed_enrollment_result **out) {
    REQUIRE_OUTPUT(out);
    REQUIRE_ARGUMENT(enrollment);
    API_SESSION_CALL(op, handle);
    if (enrollment->address)
        return failure(ERR_USAGE, "a service is added with reed_service_add");
    SCOPED(roster_change) change = {0};
    TRY(session_begin_roster_change(handle, &change));
    change.enrollees = &enrollment->enrollees;
    if (enrollment->kind == MEMBER_GUEST)
        TRY(guests_add(&change, enrollment->expires));
    else
        TRY(members_add(&change, enrollment->kind, &enrollment->attributes));
    *out = enrollment_result_new(enrollment);
    return OK;
}

reed_status reed_member_set_expiry(reed_operation *op, reed_session *handle, const char *name,
                                   const reed_time *expires, reed_member **out) {
    REQUIRE_OUTPUT(out);
    REQUIRE_ARGUMENT(name);
    API_SESSION_CALL(op, handle);
    int64_t second;
    TRY(read_expiry(expires, &second));
    SCOPED(roster_change) change = {0};
    TRY(session_begin_roster_change(handle, &change));
    TRY(guest_set_expiry(&change, name, second));
    reed_member *result = result_new(sizeof *result);
    *result = public_member(result, roster_find(change.draft, name));
    *out = result;
    return OK;
}

reed_status reed_member_grant(reed_operation *op, reed_session *handle, const char *name,
                              reed_strings attributes, reed_member **out) {
    REQUIRE_OUTPUT(out);
    REQUIRE_ARGUMENT(name);
    API_SESSION_CALL(op, handle);
    SCOPED(strings) granted = {0};
    TRY(read_strings(attributes, "attributes", &granted));
    SCOPED(roster_change) change = {0};
    TRY(session_begin_roster_change(handle, &change));
    TRY(member_grant(&change, name, &granted));
    reed_member *result = result_new(sizeof *result);
    *result = public_member(result, roster_find(change.draft, name));
    *out = result;
    return OK;
}

reed_status reed_member_replace(reed_operation *op, reed_session *handle, reed_enrollment *enrollment,
                                const reed_replace_options *options, reed_enrollment_result **out) {
    REQUIRE_OUTPUT(out);
    REQUIRE_ARGUMENT(enrollment);
    API_SESSION_CALL(op, handle);
    reed_replace_options chosen;
    TRY(READ_OPTIONS(options, &chosen));
    if (enrollment->enrollees.n != 1)
        return failure(ERR_USAGE, "keys are replaced for one member at a time");
    if (enrollment->kind != MEMBER_USER || enrollment->attributes.n)
        return failure(ERR_USAGE,
                       "a member whose keys are replaced keeps their kind and their attributes, so "
                       "the enrollment must set neither");
    SCOPED(roster_change) change = {0};
    TRY(session_begin_roster_change(handle, &change));
    change.enrollees = &enrollment->enrollees;
    change.dry_run = chosen.dry_run;
    change.keep_oprf = chosen.keep_oprf;
    change.despite_damage = chosen.despite_damage;
    SCOPED(vault_outcomes) outcomes = {0};
    TRY(member_replace(&change, (rekey_options){.lazy = chosen.lazy, .data = chosen.data}, &outcomes));
    *out = enrollment_result_new(enrollment);
    (*out)->oprf_replaced = change.replaces_oprf_secret;
    (*out)->vaults = result_rekeyed_vaults(*out, &outcomes);
    return vault_outcomes_check(&outcomes);
}

static STATUS read_revoke_options(const reed_revoke_options *given, reed_revoke_options *chosen,
                                  strings *attributes) {
    TRY(READ_OPTIONS(given, chosen));
    TRY(read_strings(chosen->attributes, "attributes", attributes));
    return member_revoke_check(attributes, chosen->transfer_to);
}

reed_status reed_revoke_options_validate(const reed_revoke_options *options) {
    reed_revoke_options chosen;
    SCOPED(strings) attributes = {0};
    return read_revoke_options(options, &chosen, &attributes);
}

reed_status reed_member_revoke(reed_operation *op, reed_session *handle, const char *name,
                               const reed_revoke_options *options, reed_revoke_result **out) {
    REQUIRE_OUTPUT(out);
    REQUIRE_ARGUMENT(name);
    API_SESSION_CALL(op, handle);
    reed_revoke_options chosen;
    SCOPED(strings) attributes = {0};
    TRY(read_revoke_options(options, &chosen, &attributes));
    SCOPED(roster_change) change = {0};
    TRY(session_begin_roster_change(handle, &change));
    change.dry_run = chosen.dry_run;
    change.keep_oprf = chosen.keep_oprf;
    change.despite_damage = chosen.despite_damage;
    rekey_options rekeying = {.lazy = chosen.lazy, .new_owner = chosen.transfer_to, .data = chosen.data};
    SCOPED(vault_outcomes) outcomes = {0};
    TRY(member_revoke(&change, name, &attributes, rekeying, &outcomes));
    *out = result_new(sizeof **out);
    (*out)->oprf_replaced = change.replaces_oprf_secret;
    (*out)->vaults = result_rekeyed_vaults(*out, &outcomes);
    return vault_outcomes_check(&outcomes);
}
