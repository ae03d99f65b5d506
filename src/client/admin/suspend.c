#include "client/admin/suspend.h"

#include "base/operation.h"
#include "client/requests.h"
#include "client/suspensions.h"

enum { MAX_RETRIES = 16 };

/* The caller has set the slot, the purpose and the attributes. */
static STATUS sign_and_send(const roster_change *change, const suspensions *current, suspension *next) {
    session *s = change->s;
    const suspension *previous = suspensions_find(current, next->slot);
    next->repository = s->roster->repository;
    next->roster_number = s->roster->number;
    next->sequence = previous ? previous->sequence + 1 : 1;
    next->signer = s->self->slot;
    SCOPED(sign_pair) root;
    authority_root(&change->custody->authority, s->roster->generation, &root);
    suspension_sign(next, &s->me.sign, &root);
    TRY(ask_put_suspension(s->storage, &(put_suspension_request){.statement = buf_span(&next->bytes)}));
    suspension_remember(s, next);
    return OK;
}

static STATUS try_setting(roster_change *change, const char *name, suspension_purpose purpose,
                          bool *changed) {
    session *s = change->s;
    SCOPED(suspensions) current = {0};
    TRY(session_refresh(s));
    TRY(suspensions_fetch(s, &current));
    TRY(authority_check(&change->custody->authority, s->roster));
    const member *m = roster_find(s->roster, name);
    if (!m || member_is_service(m))
        return failure(ERR_NOT_FOUND, "there is no member called %s. See: reed user list", name);

    const suspension *held = suspensions_find_holding(&current, s->roster, m->slot);
    bool lifts = purpose == SUSPENSION_LIFTED;
    *changed = lifts ? held != NULL : !held || held->purpose != purpose;
    if (!*changed)
        return OK;
    if (current.is_unsupported)
        return failure(ERR_FAILED, "a server of release 1.0 cannot suspend anyone. Upgrade it, or revoke %s",
                       name);
    if (m == s->self && !lifts)
        return failure(ERR_FAILED, "admins cannot suspend themselves; ask another admin");
    SCOPED(suspension) next = {.slot = m->slot, .purpose = purpose};
    return sign_and_send(change, &current, &next);
}

static STATUS set_state(roster_change *change, const char *name, suspension_purpose purpose, bool *changed) {
    status result = try_setting(change, name, purpose, changed);
    for (int retry = 0; result == ERR_STALE && retry < MAX_RETRIES; retry++)
        result = try_setting(change, name, purpose, changed);
    return result;
}

status member_suspend(roster_change *change, const char *name, bool *changed) {
    return set_state(change, name, SUSPENDED_UNTIL_RESUMED, changed);
}

status member_resume(roster_change *change, const char *name, bool *changed) {
    return set_state(change, name, SUSPENSION_LIFTED, changed);
}

static void add_attributes_of(const member *m, const strings *attributes, strings *out) {
    vec_each (attribute, attributes)
        if (member_has(m, *attribute))
            strings_add(out, *attribute);
}

status suspend_for_change(roster_change *change, uint32_t slot, suspension_purpose purpose,
                          const strings *attributes) {
    session *s = change->s;
    if (slot == s->self->slot)
        return OK;
    SCOPED(suspensions) current = {0};
    TRY(suspensions_fetch(s, &current));
    if (current.is_unsupported)
        return OK;
    TRY(authority_check(&change->custody->authority, s->roster));
    change->has_suspended_slot = true;
    change->suspended_slot = slot;

    /* Only a suspension that is for attributes could end before this change is complete. */
    const suspension *held = suspensions_find_holding(&current, s->roster, slot);
    if (held && held->purpose != SUSPENDED_TO_TAKE_ATTRIBUTES)
        return OK;
    SCOPED(suspension) next = {.slot = slot, .purpose = purpose};
    if (attributes) {
        const member *m = roster_slot(s->roster, slot);
        add_attributes_of(m, attributes, &next.attributes);
        if (next.attributes.n == 0)
            return OK;
        if (held)
            add_attributes_of(m, &held->attributes, &next.attributes);
        strings_sort_unique(&next.attributes);
    }
    TRY(sign_and_send(change, &current, &next));
    notice(NOTICE_DETAIL, "%s is suspended", roster_name(s->roster, slot));
    return OK;
}

static STATUS warn_or_lift(roster_change *change) {
    session *s = change->s;
    SCOPED(suspensions) current = {0};
    TRY(session_refresh(s));
    TRY(suspensions_fetch(s, &current));
    const suspension *last = suspensions_find(&current, change->suspended_slot);
    if (last && suspension_holds(last, s->roster)) {
        AUTO_FREE char *advice = suspension_advice(last, s->roster);
        warning("%s", advice);
        return OK;
    }
    if (!last || last->purpose != SUSPENDED_TO_TAKE_ATTRIBUTES)
        return OK;
    /* The roster has ended it, but it would hold again if the member got one of its attributes back. */
    SCOPED(suspension) lift = {.slot = last->slot, .purpose = SUSPENSION_LIFTED};
    return sign_and_send(change, &current, &lift);
}

void settle_suspension(roster_change *change, status outcome) {
    const team_roster *roster = change->s->roster;
    if (!change->has_suspended_slot || roster_slot(roster, change->suspended_slot)->removed)
        return;
    /* After these two, another request would only fail or wait as well. */
    bool can_ask = outcome != ERR_UNAVAILABLE && outcome != ERR_INTERRUPTED;
    status_saved saved;
    status_save(&saved, outcome);
    if (!can_ask || warn_or_lift(change) != OK)
        warning("%s may still be suspended. See: reed user list",
                roster_name(change->s->roster, change->suspended_slot));
    (void)status_restore(&saved);
}

status endorse_suspensions(roster_change *change, const team_roster *before) {
    SCOPED(suspensions) current = {0};
    TRY(suspensions_fetch(change->s, &current));
    bool changes_root = change->draft->generation != before->generation;
    vec_each (statement, &current)
        if (changes_root || roster_endorses(before, &statement->hash))
            vec_add(&change->draft->endorsed, statement->hash);
    return OK;
}
