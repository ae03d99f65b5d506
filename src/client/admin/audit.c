/* The audit replays history: each roster in turn, and after it the key records that were made under it. */
#include "client/admin/audit.h"

#include "client/roster_feed.h"

typedef struct {
    bool is_open;
    size_t index; /* among the vault's periods */
} open_period;

/* How far the replay of one vault has come. */
typedef struct {
    const vault *v;
    size_t records_applied;
    access_periods periods;
    VEC(open_period) open_by_member;
} vault_replay;

typedef struct {
    VEC(vault_replay) vaults;
    const team_roster *verified; /* the session's, where the replay ends */
    digest reached;              /* the hash of the last one that was replayed */
    size_t slots_seen;
    key_replacements replacements;
} replay;

static void replay_free(replay *state) {
    vec_each (each, &state->vaults) {
        free(each->periods.at);
        free(each->open_by_member.at);
    }
    free(state->vaults.at);
    free(state->replacements.at);
}

/* Begins or ends the member's period, if the event has changed whether they can read the vault. */
static void update_access(vault_replay *state, const team_roster *roster, uint32_t member_id,
                          audit_event event) {
    const record *head = &state->v->records.at[state->records_applied - 1];
    const member *m = roster_current(roster, member_id);
    bool can_read = m && !head->deleted && may_read(head, m);
    while (state->open_by_member.n <= member_id)
        vec_push(&state->open_by_member);
    open_period *open = &state->open_by_member.at[member_id];

    if (can_read && !open->is_open) {
        *open = (open_period){.is_open = true, .index = state->periods.n};
        *vec_push(&state->periods) = (access_period){.v = state->v, .member_id = member_id, .from = event};
    } else if (!can_read && open->is_open && !event.is_roster) {
        state->periods.at[open->index].until = event;
        open->is_open = false;
    }
}

static void apply_grants(vault_replay *state, const roster_walk *walk) {
    const team_roster *roster = walk->roster;
    bool vault_exists = state->records_applied > 0;
    if (!vault_exists)
        return;
    audit_event event = {
        .time = roster->time, .signer = roster->signer, .is_roster = true, .number = roster->number};
    vec_each (change, &walk->changes)
        if (change->has_gained)
            update_access(state, roster, roster_slot(roster, change->slot)->id, event);
}

static void apply_records(vault_replay *state, const team_roster *roster) {
    const chain *records = &state->v->records;
    while (state->records_applied < records->n) {
        const record *next = &records->at[state->records_applied];
        if (next->roster_number > roster->number)
            return;
        state->records_applied++;
        audit_event event = {.time = next->time, .signer = next->signer, .number = next->epoch};
        vec_each (m, &roster->members) {
            bool is_first_slot_of_member = m->id == m->slot;
            if (is_first_slot_of_member)
                update_access(state, roster, m->id, event);
        }
    }
}

static void note_replacements(replay *state, const team_roster *roster) {
    audit_event event = {
        .time = roster->time, .signer = roster->signer, .is_roster = true, .number = roster->number};
    for (; state->slots_seen < roster->members.n; state->slots_seen++) {
        const member *added = &roster->members.at[state->slots_seen];
        if (added->id != added->slot)
            *vec_push(&state->replacements) = (key_replacement){.member_id = added->id, .event = event};
    }
}

static status replay_roster(void *context, const roster_walk *walk) {
    replay *state = context;
    if (walk->roster->number > state->verified->number)
        return OK;
    vec_each (each, &state->vaults) {
        apply_grants(each, walk);
        apply_records(each, walk->roster);
    }
    note_replacements(state, walk->roster);
    state->reached = walk->roster->hash;
    return OK;
}

static bool has_vault_called(const vaults *list, const char *name) {
    vec_each (v, list)
        if (strcmp(vault_head(v)->name, name) == 0)
            return true;
    return false;
}

static bool ever_had_member_called(const team_roster *roster, const char *name) {
    vec_each (m, &roster->members)
        if (strcmp(m->name, name) == 0)
            return true;
    return false;
}

static STATUS check_filter(const audit_filter *filter, const vaults *list, const team_roster *roster) {
    if (filter->vault_name && !has_vault_called(list, filter->vault_name))
        return failure(ERR_NOT_FOUND, "you have no right in a vault called %s. See: reed vault list",
                       filter->vault_name);
    if (filter->member_name && !ever_had_member_called(roster, filter->member_name))
        return failure(ERR_NOT_FOUND, "there never was a member called %s. See: reed user list --all",
                       filter->member_name);
    return OK;
}

static bool period_includes(const access_period *period, int64_t time) {
    bool has_ended = period->until.number && period->until.time <= time;
    return period->from.time <= time && !has_ended;
}

static bool passes(const audit_filter *filter, const access_period *period, const team_roster *roster) {
    if (filter->vault_name && strcmp(vault_head(period->v)->name, filter->vault_name) != 0)
        return false;
    if (filter->member_name && strcmp(roster_name(roster, period->member_id), filter->member_name) != 0)
        return false;
    return !filter->has_time || period_includes(period, filter->time);
}

status audit_vaults(session *s, const vaults *list, const audit_filter *filter, access_periods *out,
                    key_replacements *replacements) {
    TRY(session_refuse_guest(s, "audit"));
    TRY(check_filter(filter, list, s->roster));
    SCOPED(replay) state = {.verified = s->roster};
    vec_each (v, list)
        vec_push(&state.vaults)->v = v;
    SCOPED(roster_walk) walk = {0};
    TRY(rosters_follow(s->storage, 1, &walk, replay_roster, &state));
    /* The chain of hashes ties every earlier roster to the one that the session has verified. */
    if (!digest_equal(&state.reached, &s->roster->hash))
        return failure(ERR_DAMAGED, "the earlier rosters are forged: they do not lead to the newest one");
    vec_each (each, &state.vaults)
        vec_each (period, &each->periods)
            if (passes(filter, period, s->roster))
                vec_add(out, *period);
    vec_each (each, &state.replacements)
        if (!filter->member_name || strcmp(roster_name(s->roster, each->member_id), filter->member_name) == 0)
            vec_add(replacements, *each);
    return OK;
}
