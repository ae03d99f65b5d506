/* A panel: the key managers of one roster, and what a client has learnt of them. Thread-safe. */
#pragma once

#include "base/threads.h"
#include "keyd/roster_offer.h"

/* How a client reaches key managers and rosters. The functions are called on any thread. */
typedef struct {
    /* It contacts nobody yet. */
    status (*open)(void *context, const member *manager, team_roster *roster, service **out);
    /* Gives the newest roster, verified to follow from `known`, or `known` itself. The caller drops it.
     * ERR_DENIED if the client is no member of it. */
    status (*get_newest)(void *context, team_roster *known, team_roster **out);
    void *context;
    roster_supplier rosters;
} manager_access;

typedef struct {
    const member *slot;
    service *link; /* NULL if its address is of no use */
    status_saved why_no_link;
    buf public_share;
    atomic_size_t max_batch;       /* it falls when the manager refuses a batch for its size */
    _Atomic uint64_t rank;         /* those with the lowest are asked first */
    atomic_bool was_complained_of; /* the user hears of each manager once */
} panel_manager;

typedef struct {
    team_roster *roster;
    manager_access access;
    size_t threshold;
    VEC(panel_manager) managers;
    _Atomic uint64_t next_rank;
    atomic_bool said_throttled;
    atomic_uint references;
} panel;

STATUS panel_open(team_roster *roster, const manager_access *access, panel **out);
panel *panel_keep(panel *p);
void panel_drop(panel *p);
DEFINE_OWNED(panel, panel_drop)

/* From now on all the others are asked before it. */
void panel_move_to_back(panel *p, panel_manager *manager);
/* The largest batch that enough managers take, for all that is known. */
size_t panel_batch_limit(const panel *p);
