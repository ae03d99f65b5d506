#include "access/key_walk.h"

void key_walk_free(key_walk *walk) {
    buf_free(&walk->anchors);
    wipe(walk, sizeof *walk);
}

void key_walk_start(key_walk *walk, uint32_t epoch, const key_state *state) {
    walk->epoch = epoch;
    walk->has_state = true;
    walk->state = *state;
}

void anchors_add(buf *anchors, uint32_t epoch, const key_state *state) {
    anchors->secret = true;
    buf_var(anchors, epoch);
    buf_value(anchors, *state);
}

bool anchors_find(span anchors, const record *r, key_state *state) {
    SCOPED(key_state) candidate;
    for (reader in = reader_of(anchors); in.n && !in.bad;) {
        uint32_t epoch = rd_var32(&in);
        rd_value(&in, candidate);
        if (!in.bad && epoch == r->epoch && record_check_state(r, &candidate) == OK) {
            *state = candidate;
            return true;
        }
    }
    return false;
}

void key_walk_add_bridge(key_walk *walk, uint32_t epoch, span anchors) {
    walk->anchors.secret = true;
    buf_add(&walk->anchors, anchors);
    walk->bridged_below = GREATER(walk->bridged_below, epoch);
}

/* Whether the record's link gives the state before. A bridge gives only anchors. */
static bool follow_link(key_walk *walk, const record *r, key_state *previous) {
    *previous = walk->state;
    if (r->link_kind != LINK_BRIDGE)
        return record_unwind(r, r - 1, previous) == OK;
    SCOPED(buf) anchors = SECRET_BUF;
    if (regression_open_bridge(&walk->state, buf_span(&r->link), &anchors) == OK)
        key_walk_add_bridge(walk, r->epoch, buf_span(&anchors));
    return false;
}

status key_walk_step(key_walk *walk, const chain *records) {
    const record *r = &records->at[walk->epoch - 1];
    SCOPED(key_state) previous = {0};
    bool has_previous = walk->has_state && follow_link(walk, r, &previous);
    if (!has_previous)
        has_previous = anchors_find(buf_span(&walk->anchors), r - 1, &previous);
    if (!has_previous && r->epoch > walk->bridged_below)
        return failure(ERR_DAMAGED, "key record %u of vault %s does not lead to the key before it", r->epoch,
                       r->name);
    walk->epoch--;
    walk->has_state = has_previous;
    walk->state = previous;
    return OK;
}
