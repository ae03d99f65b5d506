#include "base/clock.h"

#include "base/memory.h"
#include "base/operation.h"

#include <sodium.h>
#include <time.h>

double clock_seconds(void) {
    struct timespec t;
    clock_gettime(CLOCK_MONOTONIC, &t);
    return (double)t.tv_sec + (double)t.tv_nsec / 1e9;
}

int64_t clock_unix(void) {
    struct timespec t;
    clock_gettime(CLOCK_REALTIME, &t);
    return t.tv_sec;
}

struct timespec deadline_after(double seconds) {
    const long nanoseconds_per_second = 1000 * 1000 * 1000;
    struct timespec deadline;
    clock_gettime(CLOCK_REALTIME, &deadline);
    deadline.tv_nsec += (long)(seconds * 1e9);
    deadline.tv_sec += deadline.tv_nsec / nanoseconds_per_second;
    deadline.tv_nsec %= nanoseconds_per_second;
    return deadline;
}

status pause_for(double seconds) {
    double end = clock_seconds() + seconds;
    while (seconds > 0) {
        TRY(check_cancelled());
        nanosleep(&(struct timespec){.tv_nsec = (long)(LESSER(seconds, 0.05) * 1e9)}, NULL);
        seconds = end - clock_seconds();
    }
    return OK;
}

bool backoff_wait(backoff *b) {
    if (b->delay <= 0) {
        b->started = clock_seconds();
        b->delay = 0.025;
    }
    double left = b->patience - (clock_seconds() - b->started);
    b->delay = LESSER(b->delay * 2, 5.0);
    double wait = b->delay * (0.5 + randombytes_uniform(1000) / 2000.0);
    return left > 0 && pause_for(LESSER(wait, left)) == OK;
}

double retry_patience(void) {
    const char *text = getenv("REED_RETRY_SECONDS");
    return text && *text ? strtod(text, NULL) : 120;
}
