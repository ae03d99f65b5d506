#include "base/report.h"

#include "base/memory.h"

#include <sodium.h>
#include <stdarg.h>
#include <stdio.h>
#include <time.h>

progress_state progress;
atomic_bool interrupt_requested;
static notice_sink *current_sink;
static notice_level least_level;

void notices_to(notice_sink *sink, notice_level least) {
    current_sink = sink;
    least_level = least;
}

void notice(notice_level level, const char *format, ...) {
    if (!current_sink || level < least_level)
        return;
    char *text = NULL;
    va_list args;
    va_start(args, format);
    must(vasprintf(&text, format, args) >= 0);
    va_end(args);
    current_sink(level, text);
    free(text);
}

void progress_begin(const char *activity, uint64_t total, bool in_bytes) {
    progress.done = 0;
    progress.total = total;
    progress.in_bytes = in_bytes;
    progress.since = clock_seconds();
    progress.activity = activity;
}

void progress_end(void) {
    progress.activity = NULL;
}

status check_interrupt(void) {
    return interrupt_requested ? failure(ERR_INTERRUPTED, "interrupted") : OK;
}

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

status pause_for(double seconds) {
    double end = clock_seconds() + seconds;
    while (seconds > 0) {
        TRY(check_interrupt());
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
