#include "keyd/panel.h"

#include "access/dealing.h"

static STATUS add_manager(panel *p, const member *slot) {
    panel_manager *manager = vec_push(&p->managers);
    manager->slot = slot;
    manager->max_batch = OPRF_MAX_BATCH;
    TRY(dealing_public_share(p->roster, slot, &manager->public_share));
    status_save(&manager->why_no_link, p->access.open(p->access.context, slot, p->roster, &manager->link));
    return OK;
}

status panel_open(team_roster *roster, const manager_access *access, panel **out) {
    OWNED(panel) p = xcalloc(1, sizeof *p);
    *p = (panel){.roster = roster_keep(roster),
                 .access = *access,
                 .threshold = roster_threshold(roster),
                 .references = 1};
    vec_each (m, &roster->members)
        if (member_is_key_manager(m))
            TRY(add_manager(p, m));

    /* Clients start at different managers, which spreads the load. */
    uint16_t first;
    random_bytes(&first, sizeof first);
    for (size_t i = 0; i < p->managers.n; i++)
        panel_move_to_back(p, &p->managers.at[(first + i) % p->managers.n]);
    *out = TAKE(p);
    return OK;
}

panel *panel_keep(panel *p) {
    p->references++;
    return p;
}

void panel_drop(panel *p) {
    if (atomic_fetch_sub(&p->references, 1) > 1)
        return;
    vec_each (manager, &p->managers) {
        service_release(&manager->link);
        buf_free(&manager->public_share);
    }
    free(p->managers.at);
    roster_drop(p->roster);
    free(p);
}

void panel_move_to_back(panel *p, panel_manager *manager) {
    manager->rank = p->next_rank++;
}

static size_t count_takers(const panel *p, size_t batch) {
    size_t count = 0;
    vec_each (manager, &p->managers)
        count += manager->max_batch >= batch;
    return count;
}

size_t panel_batch_limit(const panel *p) {
    size_t limit = 1;
    vec_each (manager, &p->managers) {
        size_t batch = manager->max_batch;
        if (batch > limit && count_takers(p, batch) >= p->threshold)
            limit = batch;
    }
    return limit;
}
