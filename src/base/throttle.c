#include "base/throttle.h"

#include "base/clock.h"

enum { STEPS_PER_SECOND = 20, MIN_STEP = 256, MAX_STEP = 64 * 1024 };

/* This much unused time is kept, to make up for late wake-ups. More would allow a burst after every pause. */
static const double max_saved_seconds = 0.1;

size_t throttle_step(const throttle *t) {
    if (!t->rate)
        return SIZE_MAX;
    uint64_t step = GREATER(t->rate / STEPS_PER_SECOND, (uint64_t)MIN_STEP);
    return (size_t)LESSER(step, (uint64_t)MAX_STEP);
}

/* Returns when the bytes are due. */
static double reserve(throttle *t, size_t bytes) {
    LOCK(&t->lock);
    double earliest = clock_seconds() - max_saved_seconds;
    t->paid_until = GREATER(t->paid_until, earliest) + (double)bytes / (double)t->rate;
    return t->paid_until;
}

status throttle_wait(throttle *t, size_t bytes) {
    if (!t->rate)
        return OK;
    double due = reserve(t, bytes);
    return pause_for(due - clock_seconds());
}
