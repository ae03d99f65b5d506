/* How the lower layers reach the user without printing: notices, progress, interruption, and time. */
#pragma once

#include "base/status.h"

#include <stdatomic.h>

typedef enum { NOTICE_DETAIL, NOTICE_INFO, NOTICE_WARNING } notice_level;
typedef void notice_sink(notice_level level, const char *text);
/* Set once, before any thread starts. Without a sink, notices are dropped. */
void notices_to(notice_sink *sink, notice_level least);
void notice(notice_level level, const char *format, ...) PRINTF(2);
#define warning(...) notice(NOTICE_WARNING, __VA_ARGS__)

/* What the progress line shows. `total` is 0 while unknown. */
typedef struct {
    _Atomic(const char *) activity; /* a string literal, or NULL when there is nothing to show */
    atomic_bool in_bytes;
    _Atomic uint64_t done, total;
    _Atomic double since;
} progress_state;
extern progress_state progress;
void progress_begin(const char *activity, uint64_t total, bool in_bytes);
void progress_end(void);

/* Set by the signal handler; long loops poll it. */
extern atomic_bool interrupt_requested;
STATUS check_interrupt(void);

/* Seconds on the monotonic clock, and since 1970. */
double clock_seconds(void);
int64_t clock_unix(void);
/* Sleeps, and wakes early if interrupted. */
STATUS pause_for(double seconds);

/* Exponential back-off with jitter. Zero it, set `patience` in seconds, and call backoff_wait after
 * each failure: it pauses and returns true until the patience has run out. */
typedef struct {
    double patience, started, delay;
} backoff;
bool backoff_wait(backoff *b);
/* How long to keep trying a service that is down: REED_RETRY_SECONDS, or two minutes. */
double retry_patience(void);
