/* What keeps a snapshot or a vault: a deletion that has yet to expire, and holds. */
#pragma once

#include "base/bytes.h"
#include "crypto/seal.h"

/* A snapshot or a vault that was deleted and is kept. All is zero for one that never was. */
typedef struct {
    bool is_deleted; /* false again once it is undeleted */
    uint32_t member; /* the slot that deleted or undeleted it */
    int64_t time;
    /* It expires then, unless it is held. An undeleted one keeps this, so that deleting it again cannot
     * shorten its time. */
    int64_t until;
    signature signature; /* the member's, if a vault is deleted; otherwise zeros */
} deletion_mark;

enum { HOLD_MAX_REASON = 200 };

/* One member's hold on one snapshot. */
typedef struct {
    uint32_t member; /* a slot */
    bool by_admin;   /* which they were when they placed it */
    int64_t time;
    char reason[HOLD_MAX_REASON + 1];
} snapshot_hold;
typedef VEC(snapshot_hold) snapshot_holds;

/* Whether a time in a mark or a hold is small enough to calculate with. */
static inline bool is_keeping_time(int64_t seconds) {
    return seconds >= 0 && seconds < (int64_t)1 << 40;
}
