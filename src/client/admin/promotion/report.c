/* What a promotion tells the admin about the members. */
#include "client/admin/promotion/promotion.h"

#include "base/operation.h"
#include "base/text.h"

void promotion_add_note(promotion_plan *p, reed_promotion_fact fact, const char *name, char *detail,
                        char *command) {
    vec_each (note, &p->notes) {
        /* Two branches may be pieces of one line. */
        if (command && note->command && note->fact == fact && strcmp(note->command, command) == 0) {
            free(detail);
            free(command);
            return;
        }
    }
    vec_add(&p->notes,
            ((promotion_note){.fact = fact, .name = xstrdup(name), .detail = detail, .command = command}));
}

static void note_earlier_member(promotion_plan *p, const member *was, const member *is) {
    if (!is) {
        promotion_add_note(p, REED_PROMOTION_REMOVED, was->name, xstrdup(member_kind_name(was->kind)), NULL);
        return;
    }
    if (is->slot != was->slot)
        promotion_add_note(p, REED_PROMOTION_KEYS_REPLACED, was->name, NULL, NULL);
    vec_each (attribute, &was->attributes)
        if (!member_has(is, *attribute))
            promotion_add_note(p, REED_PROMOTION_ATTRIBUTE_TAKEN, was->name, xstrdup(*attribute), NULL);
}

/* Hosts and guests have no vault of their own, so they can do nothing unless some policy names them. */
static bool lacks_any_vault(const promotion_plan *p, const member *m) {
    if (m->kind != MEMBER_HOST && !member_is_guest(m))
        return false;
    vec_each (records, &p->copy.vaults)
        if (may_write(chain_head(records), m) || may_read(chain_head(records), m))
            return false;
    /* In a dry run, the vaults have yet to get the policies that this machine has seen. */
    bool is_dry_run = p->copy.roster->number < p->draft->number;
    vec_each (seen, &p->records)
        if (is_dry_run && (may_write(&seen->record, m) || may_read(&seen->record, m)))
            return false;
    return true;
}

static void note_later_member(promotion_plan *p, const member *m) {
    promotion_add_note(p, REED_PROMOTION_MEMBER_KEPT, m->name, xstrdup(member_kind_name(m->kind)), NULL);
    if (lacks_any_vault(p, m))
        promotion_add_note(p, REED_PROMOTION_ACCESS_LOST, m->name, NULL,
                           xprintf("reed rekey VAULT --%s 'POLICY or %s'",
                                   member_is_guest(m) ? "policy" : "writers", m->name));
}

static void note_suspended(promotion_plan *p, const suspension *statement, const team_roster *roster) {
    const char *name = roster_name(roster, statement->slot);
    if (suspension_holds(statement, roster))
        promotion_add_note(p, REED_PROMOTION_SUSPENDED, name, NULL, xprintf("reed user resume %s", name));
}

/* No later roster has its hash, so only the old authority vouches for it. */
static void warn_if_before_rotation(const promotion_plan *p, const team_roster *last) {
    if (last->generation < p->generation)
        warning("roster %u, from %s, is older than a rotation, so whoever has the old authority could have "
                "signed it. "
                "Check who is removed, added or to be added again",
                last->number, roster_pool_find(&p->pool, &last->hash)->source);
}

void note_members(promotion_plan *p, const team_roster *at_first, const team_roster *roster) {
    if (p->continuation.n)
        warn_if_before_rotation(p, p->live);
    vec_each (line, &p->branches)
        warn_if_before_rotation(p, line->head);
    vec_each (was, &at_first->members)
        if (!was->removed)
            note_earlier_member(p, was, roster_current(roster, was->id));
    vec_each (m, &roster->members)
        if (!m->removed && m->id >= at_first->members.n)
            note_later_member(p, m);
    vec_each (statement, &p->copy.suspensions)
        note_suspended(p, statement, roster);
    vec_each (statement, &p->entry.suspensions)
        note_suspended(p, statement, roster);
    /* A later branch without a fork is most likely an earlier piece of the first, and so out of date. */
    vec_each (line, &p->branches)
        if (line->fork || line == p->branches.at)
            note_lost_additions(p, line);
}
