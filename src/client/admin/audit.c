#include "client/admin/audit.h"

typedef struct {
    size_t records; /* that have taken effect */
    access_periods periods;
    VEC(size_t) open; /* by member: one more than the index of the period that lasts, or 0 */
} ledger;

typedef struct {
    const vaults *list;
    ledger *ledgers;
    const team_roster *trusted;
    team_roster *previous;
} auditor;

static void auditor_free(auditor *a) {
    for (size_t i = 0; i < a->list->n; i++) {
        free(a->ledgers[i].periods.at);
        free(a->ledgers[i].open.at);
    }
    free(a->ledgers);
    team_roster_release(&a->previous);
}

static void judge(const vault *v, ledger *l, const team_roster *roster, uint32_t id, audit_event event) {
    const record *r = &v->records.at[l->records - 1];
    const member *m = roster_current(roster, id);
    bool reads = m && !r->deleted && may_read(r, m);
    while (l->open.n <= id)
        vec_push(&l->open);
    if (reads && !l->open.at[id]) {
        vec_add(&l->periods, ((access_period){v, id, event}));
        l->open.at[id] = l->periods.n;
    } else if (!reads && l->open.at[id] && !event.is_roster) {
        l->periods.at[l->open.at[id] - 1].until = event;
        l->open.at[id] = 0;
    }
}

static bool has_gained(const member *m, const team_roster *previous) {
    const member *was = previous ? roster_entry(previous, m->entry) : NULL;
    vec_each (attribute, &m->attributes)
        if (!was || !member_has(was, *attribute))
            return !m->removed;
    return false;
}

static status take_roster(void *context, team_roster *r) {
    auditor *a = context;
    if (r->number > a->trusted->number)
        return OK;
    if (a->previous)
        TRY(roster_follows(a->previous, r));
    for (size_t i = 0; i < a->list->n; i++) {
        const vault *v = &a->list->at[i];
        ledger *l = &a->ledgers[i];
        vec_each (m, &r->members)
            if (l->records && has_gained(m, a->previous))
                judge(v, l, r, m->id, (audit_event){r->time, r->signer, true, r->number});
        while (l->records < v->records.n && v->records.at[l->records].roster_number <= r->number) {
            const record *next = &v->records.at[l->records++];
            vec_each (m, &r->members)
                if (m->id == m->entry)
                    judge(v, l, r, m->id, (audit_event){next->time, next->signer, false, next->epoch});
        }
    }
    team_roster_release(&a->previous);
    a->previous = roster_keep(r);
    return OK;
}

status audit_vaults(session *s, const vaults *list, access_periods *out) {
    SCOPED(auditor) a = {list, xcalloc(list->n + 1, sizeof(ledger)), s->roster};
    TRY(session_each_roster(s, 1, take_roster, &a));
    /* The chain of hashes ties every earlier roster to the one that the session has verified. */
    if (!a.previous || !digest_equal(&a.previous->hash, &s->roster->hash))
        return failure(ERR_DAMAGED, "the earlier rosters are forged: they do not lead to the newest one");
    for (size_t i = 0; i < list->n; i++)
        vec_each (period, &a.ledgers[i].periods)
            vec_add(out, *period);
    return OK;
}
