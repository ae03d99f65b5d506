/* Reading the clocks, pausing, and backing off between attempts. */
#pragma once

#include "base/status.h"

#include <time.h>

/* Seconds on the monotonic clock, and since 1970. */
double clock_seconds(void);
int64_t clock_unix(void);
/* That far ahead on the wall clock, which is how the timed waits of POSIX take it. */
struct timespec deadline_after(double seconds);
/* Sleeps, and fails early if the operation is cancelled. */
STATUS pause_for(double seconds);

/* Exponential back-off with jitter. Zero it, set `patience` in seconds, and call backoff_wait after
 * each failure: it pauses and returns true until the patience has run out. */
typedef struct {
    double patience, started, delay;
} backoff;
bool backoff_wait(backoff *b);
/* How long to keep trying a service that is down: REED_RETRY_SECONDS, or two minutes. */
double retry_patience(void);
