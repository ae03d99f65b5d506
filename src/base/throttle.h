/* Holds the bytes that several threads send to one rate between them. */
#pragma once

#include "base/threads.h"

/* Zero it, and set `rate` before any thread uses it. */
typedef struct {
    uint64_t rate; /* bytes a second; 0 for no limit */
    pthread_mutex_t lock;
    double paid_until; /* when the bytes allowed so far will have had their time */
} throttle;

/* How many bytes to send at a time for the flow to be even; SIZE_MAX if there is no limit. */
size_t throttle_step(const throttle *t);
/* Waits until that many more bytes may be sent. It fails only if it is interrupted. */
STATUS throttle_wait(throttle *t, size_t bytes);
