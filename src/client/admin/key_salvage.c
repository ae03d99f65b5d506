#include "client/admin/key_salvage.h"

#include "base/operation.h"
#include "client/requests.h"

void key_salvage_free(key_salvage *salvage) {
    buf_free(&salvage->anchors);
}

/* `reached` is the last epoch that it came to. */
static STATUS walk_back(const vault *v, uint32_t epoch, const key_state *state, uint32_t oldest_epoch,
                        uint32_t *reached) {
    SCOPED(key_walk) walk = {0};
    key_walk_start(&walk, epoch, state);
    status result = OK;
    while (result == OK && walk.epoch > GREATER(oldest_epoch, 1))
        result = key_walk_step(&walk, &v->records);
    *reached = GREATER(walk.epoch, oldest_epoch);
    return result;
}

status vault_verify_keys(vault *v, uint32_t oldest_epoch) {
    uint32_t reached;
    TRY(vault_unlock(v));
    return walk_back(v, v->unlocked, &v->state, oldest_epoch, &reached);
}

/* Call it in the order of epochs. The rights are those of the last state that leads as far back as any. */
static void add_state(const vault *v, uint32_t epoch, const key_state *state, uint32_t oldest_epoch,
                      key_salvage *salvage) {
    uint32_t reached;
    anchors_add(&salvage->anchors, epoch, state);
    BEST_EFFORT(walk_back(v, epoch, state, oldest_epoch, &reached));
    if (salvage->rights_epoch && reached > salvage->oldest_epoch)
        return;
    salvage->rights_epoch = epoch;
    salvage->oldest_epoch = reached;
}

/* It passes over a state that is garbage. */
static STATUS add_fallback_state(const vault *v, uint32_t epoch, uint32_t oldest_epoch,
                                 key_salvage *salvage) {
    const session *s = v->s;
    if (epoch >= vault_head(v)->epoch)
        return failure(ERR_STALE, "vault %s was rekeyed meanwhile", vault_head(v)->name);
    const record *r = &v->records.at[epoch - 1];
    SCOPED(buf) encrypted = {0};
    SCOPED(key_state) state;
    TRY(ask_get_fallback_state(s->storage, &(get_state_request){.vault = v->id, .epoch = epoch}, &encrypted));
    span key = keyring_abe_key(&s->keys, r->generation);
    status result = key.n ? record_open_state(r, s->roster, key, buf_span(&encrypted), &state) : ERR_DENIED;
    if (result == ERR_DENIED)
        return failure(ERR_DENIED,
                       "access denied: the keys of %s do not open epoch %u of vault %s. Ask another admin",
                       s->self->name, epoch, r->name);
    if (result != OK)
        return result == ERR_DAMAGED ? OK : result;
    add_state(v, epoch, &state, oldest_epoch, salvage);
    return OK;
}

static STATUS require_state_stored(const vault *v) {
    SCOPED(buf) encrypted = {0};
    return ask_get_state(v->s->storage, &(get_state_request){.vault = v->id, .epoch = vault_head(v)->epoch},
                         &encrypted);
}

/* What an admin has decided since then stands. */
static uint32_t last_admins_record(const vault *v, uint32_t from) {
    for (uint32_t epoch = vault_head(v)->epoch; epoch > from; epoch--)
        if (member_is_admin(roster_slot(v->s->roster, v->records.at[epoch - 1].signer)))
            return epoch;
    return from;
}

status key_salvage_find(vault *v, const fallback_summary *kept, bool at_any_cost, key_salvage *out) {
    if (kept->state_count == 0)
        return OK;
    status_saved broken;
    status_save(&broken, vault_verify_keys(v, kept->oldest_epoch));
    if (broken.code != ERR_DAMAGED)
        return status_restore(&broken);

    const record *head = vault_head(v);
    if (v->unlocked != head->epoch && !at_any_cost)
        TRY(require_state_stored(v));
    for (size_t i = 0; i < kept->state_count; i++)
        TRY(add_fallback_state(v, kept->states[i], kept->oldest_epoch, out));
    if (v->unlocked == head->epoch)
        add_state(v, head->epoch, &v->state, kept->oldest_epoch, out);
    if (!out->rights_epoch)
        return failure(ERR_DAMAGED, "%s, and the last good key is no longer kept", broken.message);
    bool loses_keys = out->oldest_epoch > kept->oldest_epoch;
    if (loses_keys && !at_any_cost)
        return failure(ERR_DAMAGED,
                       "%s, and no kept key opens what is from before epoch %u. To give that up and save the "
                       "rest, run: reed rekey %s --revert",
                       broken.message, out->oldest_epoch, head->name);

    warning("%s. Going back to the key of epoch %u", broken.message, out->rights_epoch);
    if (loses_keys)
        warning("no kept key opens what vault %s has from before epoch %u, so going back gives that up",
                head->name, out->oldest_epoch);
    out->rights_epoch = last_admins_record(v, out->rights_epoch);
    out->is_needed = true;
    return OK;
}

void key_salvage_link(const key_salvage *salvage, const vault *v, record *next, key_state *state) {
    regression_start(state);
    if (session_format(v->s) >= FORMAT_2) {
        next->link_kind = LINK_BRIDGE;
        regression_seal_bridge(state, buf_span(&salvage->anchors), &next->link);
        return;
    }
    SCOPED(key_state) previous = {0};
    anchors_find(buf_span(&salvage->anchors), vault_head(v), &previous);
    next->link_kind = LINK_SEALED;
    regression_seal_previous(state, &previous, &next->link);
}
