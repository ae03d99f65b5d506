#include "keyd/key_service.h"

#include "keyd/quorum.h"

struct key_service {
    oprf_key *local;      /* if set, the rest is unused */
    pthread_mutex_t lock; /* of `current` */
    panel *current;
};

status key_service_local(oprf_kind kind, span secret, key_service **out) {
    OWNED(key_service) k = xcalloc(1, sizeof *k);
    TRY(oprf_key_load(kind, secret, &k->local));
    *out = TAKE(k);
    return OK;
}

status key_service_remote(team_roster *roster, const manager_access *access, key_service **out) {
    OWNED(key_service) k = xcalloc(1, sizeof *k);
    TRY(panel_open(roster, access, &k->current));
    *out = TAKE(k);
    return OK;
}

void key_service_close(key_service *k) {
    oprf_key_release(&k->local);
    panel_release(&k->current);
    free(k);
}

static panel *current_panel(key_service *k) {
    LOCK(&k->lock);
    return panel_keep(k->current);
}

/* Another thread may have found that roster first, or a later one. */
static STATUS move_to_roster(key_service *k, team_roster *newer) {
    LOCK(&k->lock);
    if (newer->number <= k->current->roster->number)
        return OK;
    if (roster_count(newer, MEMBER_KEYD) == 0)
        return failure(ERR_MISSING_REFERENCE, "the last key manager was removed meanwhile");
    panel *next = NULL;
    TRY(panel_open(newer, &k->current->access, &next));
    panel_drop(k->current);
    k->current = next;
    return OK;
}

/* Each batch is blinded for one panel and answered by it alone, so shares of two dealings never meet. */
status key_service_get(key_service *k, const digest *inputs, size_t count, mle_key *keys) {
    if (k->local)
        return oprf_evaluate(k->local, inputs, count, keys);
    size_t most = OPRF_MAX_BATCH;
    for (size_t at = 0; at < count;) {
        OWNED(panel) p = current_panel(k);
        most = LESSER(most, panel_batch_limit(p));
        size_t batch = LESSER(count - at, most);
        SCOPED(quorum_outcome) outcome = {0};
        TRY(quorum_get_keys(p, inputs + at, batch, keys + at, &outcome));
        if (outcome.newer_roster)
            TRY(move_to_roster(k, outcome.newer_roster));
        else if (outcome.smaller_batch)
            most = outcome.smaller_batch;
        else
            at += batch;
    }
    return OK;
}
