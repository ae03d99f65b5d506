/* How far the date of a snapshot can be believed, given that any clock may be wrong. */
#pragma once

#include "format/snapshot.h"

/* Clocks that differ by no more than this are both taken to be right. */
enum { CLOCK_SKEW_SECONDS = 10 * 60 };

static inline bool is_ahead_of(timestamp t, int64_t clock) {
    return t.seconds > clock + CLOCK_SKEW_SECONDS;
}

/* If so, either its date or this machine's clock is wrong. */
static inline bool snapshot_is_future(const snapshot *s, int64_t now) {
    return is_ahead_of(snapshot_moment(s), now);
}

/* Whether it is dated later than the server received it. That still shows once the date has passed. A date
 * before the receipt proves nothing, because long backups and imports have one too. */
static inline bool snapshot_is_postdated(const snapshot *s) {
    return is_ahead_of(snapshot_moment(s), snapshot_first_arrival(s).received.seconds);
}

static inline timestamp snapshot_likely_moment(const snapshot *s) {
    return snapshot_is_postdated(s) ? snapshot_first_arrival(s).received : snapshot_moment(s);
}
