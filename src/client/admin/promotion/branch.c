/* Holding a branch against the live line. Each has given out slots of its own since they parted, so members
 * are matched by their keys. */
#include "client/admin/promotion/promotion.h"

#include "access/dealing.h"

/* Every slot of one roster, retired ones too, by its key. */
typedef struct {
    const team_roster *roster;
    idmap by_key;
} slot_index;

static void slot_index_free(slot_index *index) {
    idmap_free(&index->by_key);
}

static digest key_of(const member *m) {
    digest key;
    memcpy(&key, &m->sign_key, sizeof key);
    return key;
}

static slot_index index_of(const team_roster *roster) {
    slot_index index = {.roster = roster};
    vec_each (m, &roster->members) {
        digest key = key_of(m);
        idmap_put(&index.by_key, &key, m);
    }
    return index;
}

static const member *find_same_keys(const slot_index *index, const member *m) {
    digest key = key_of(m);
    return idmap_get(&index->by_key, &key);
}

/* The newest slot that the indexed roster has for a member of `other`, or NULL if it never had them. */
static const member *find_counterpart(const slot_index *index, const team_roster *other, const member *m) {
    if (!index->roster)
        return NULL;
    const member *same = find_same_keys(index, m);
    if (!same)
        same = find_same_keys(index, &other->members.at[m->id]);
    return same ? &index->roster->members.at[index->roster->members.at[same->id].latest] : NULL;
}

/* An attribute that the member lacked where the lines parted was given in the live one, and stays. */
static void repeat_demotion(member *ours, const member *theirs, const member *at_fork) {
    SCOPED(strings) taken = {0};
    vec_each (attribute, &ours->attributes)
        if (!member_has(theirs, *attribute) && (!at_fork || member_has(at_fork, *attribute)))
            strings_add(&taken, *attribute);
    vec_each (attribute, &taken)
        strings_remove(&ours->attributes, *attribute);

    bool expires_sooner = theirs->expires && (!ours->expires || theirs->expires < ours->expires);
    if (expires_sooner && (!at_fork || at_fork->expires != theirs->expires))
        ours->expires = theirs->expires;
    bool was_moved = at_fork && strcmp(ours->address, at_fork->address) == 0;
    if (was_moved) {
        free(ours->address);
        ours->address = xstrdup(theirs->address);
    }
}

static void repeat_for_slot(team_roster *draft, uint32_t slot, const slot_index *line, const slot_index *fork,
                            bool may_give_keys) {
    member *ours = &draft->members.at[slot];
    const member *theirs = find_counterpart(line, draft, ours);
    if (ours->removed || !theirs)
        return;
    if (theirs->removed) {
        draft_retire_slot(draft, slot);
        return;
    }
    repeat_demotion(ours, theirs, find_counterpart(fork, draft, ours));

    const member *same_keys = find_same_keys(line, ours);
    if (!same_keys || !same_keys->removed)
        return;
    identity successor = {.sign.public = theirs->sign_key, .box.public = theirs->box_key};
    if (may_give_keys && check_keys_are_new(draft, &successor) == OK)
        draft_replace_slot(draft, slot, &successor);
    else
        draft_retire_slot(draft, slot);
}

/* Fewer key managers are always still a majority. */
static void repeat_threshold(team_roster *draft, const lost_branch *line) {
    size_t threshold = roster_threshold(draft);
    if (!line->fork || roster_threshold(line->fork) != roster_threshold(line->head))
        threshold = GREATER(threshold, roster_threshold(line->head));
    size_t managers = roster_count(draft, MEMBER_KEYD);
    threshold = LESSER(threshold, GREATER(managers, 1));
    dealing_set_threshold(draft, 2 * threshold > managers ? threshold : roster_threshold(draft));
}

void draft_repeat_removals(team_roster *draft, const lost_branch *line, uint32_t generation) {
    SCOPED(slot_index) theirs = index_of(line->head);
    SCOPED(slot_index) fork = line->fork ? index_of(line->fork) : (slot_index){0};
    /* The branch has issued keys for its versions, and for attributes that the live line has yet to use. */
    vec_each (attribute, &line->head->attributes)
        if (attribute->version > roster_attribute_version(draft, attribute->name))
            roster_set_attribute(draft, attribute->name, attribute->version);

    /* Whoever has an authority that was rotated away can sign a branch, and give anyone keys of their own. */
    bool may_give_keys = line->head->generation == generation;
    uint32_t slot_count = (uint32_t)draft->members.n;
    for (uint32_t slot = 0; slot < slot_count; slot++)
        repeat_for_slot(draft, slot, &theirs, &fork, may_give_keys);
    repeat_threshold(draft, line);
}

static char *command_to_add(const member *m) {
    buf command = {0};
    if (member_is_service(m))
        buf_printf(&command, "reed service add %s --role %s --address %s", m->name, member_kind_name(m->kind),
                   m->address);
    else
        buf_printf(&command, "reed user add %s", m->name);
    if (m->kind == MEMBER_HOST)
        buf_printf(&command, " --write-only --vault VAULT");
    if (member_is_guest(m))
        buf_printf(&command, " --guest");
    if (m->expires)
        buf_printf(&command, " --expires @%lld", (long long)m->expires);
    vec_each (attribute, &m->attributes)
        buf_printf(&command, " --attr %s", *attribute);
    buf_printf(&command, " --out %s.id", m->name);
    return buf_string(&command);
}

static bool has_left_any_branch(const promotion_plan *p, const member *m) {
    vec_each (line, &p->branches)
        vec_each (slot, &line->head->members)
            if (slot->removed && sign_public_equal(&slot->sign_key, &m->sign_key))
                return true;
    return false;
}

static void note_lost_grants(promotion_plan *p, const member *ours, const member *theirs,
                             const member *at_fork) {
    vec_each (attribute, &theirs->attributes)
        if (!ours->removed && !member_has(ours, *attribute) && (!at_fork || !member_has(at_fork, *attribute)))
            promotion_add_note(p, REED_PROMOTION_GRANT_LOST, ours->name, xstrdup(*attribute),
                               xprintf("reed user grant %s %s", ours->name, *attribute));
}

void note_lost_additions(promotion_plan *p, const lost_branch *line) {
    SCOPED(slot_index) live = index_of(p->draft);
    SCOPED(slot_index) fork = line->fork ? index_of(line->fork) : (slot_index){0};
    vec_each (theirs, &line->head->members) {
        if (theirs->removed)
            continue;
        const member *ours = find_counterpart(&live, line->head, theirs);
        if (ours)
            note_lost_grants(p, ours, theirs, find_counterpart(&fork, line->head, theirs));
        else if (!roster_find(p->draft, theirs->name) && !has_left_any_branch(p, theirs))
            promotion_add_note(p, REED_PROMOTION_MEMBER_LOST, theirs->name,
                               xstrdup(member_kind_name(theirs->kind)), command_to_add(theirs));
    }
}
