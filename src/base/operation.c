#include "base/operation.h"

#include "base/clock.h"
#include "base/threads.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>

enum { DEFAULT_PROGRESS_INTERVAL_MS = 100, SECONDS_BETWEEN_WAITS = 30 };

static _Thread_local operation *current;
static _Thread_local struct {
    wait_listener *listener;
    void *context;
} waits;

operation *operation_current(void) {
    return current;
}

operation *operation_enter(operation *next) {
    operation *previous = current;
    current = next;
    return previous;
}

bool is_cancelled(void) {
    return current && current->cancelled;
}

status check_cancelled(void) {
    return is_cancelled() ? failure(ERR_INTERRUPTED, "interrupted") : OK;
}

static bool has_listener(void) {
    return current && current->options.on_event;
}

/* The caller holds the lock. Events are often sent while a failure is being handled, so whatever the callback
 * does, the failure's message and errno are kept. */
static void deliver(const reed_event *event) {
    int error = errno;
    status_saved handled;
    status_save(&handled, OK);
    current->options.on_event(current->options.context, event);
    status_restore(&handled);
    errno = error;
}

__attribute__((format(printf, 2, 0))) static void send_message(reed_event event, const char *format,
                                                               va_list args) {
    if (!has_listener() || (event.kind == REED_EVENT_DETAIL && !current->options.verbose))
        return;
    AUTO_FREE char *message = NULL;
    require_memory(vasprintf(&message, format, args) >= 0);
    event.message = message;
    LOCK(&current->lock);
    deliver(&event);
}

static reed_event_kind kind_of(notice_level level) {
    static const reed_event_kind kinds[] = {[NOTICE_DETAIL] = REED_EVENT_DETAIL,
                                            [NOTICE_INFO] = REED_EVENT_NOTICE,
                                            [NOTICE_WARNING] = REED_EVENT_WARNING};
    return kinds[level];
}

void notice(notice_level level, const char *format, ...) {
    va_list args;
    va_start(args, format);
    send_message((reed_event){.kind = kind_of(level)}, format, args);
    va_end(args);
}

void file_notice(notice_level level, const char *path, const char *format, ...) {
    va_list args;
    va_start(args, format);
    send_message((reed_event){.kind = kind_of(level), .path = path}, format, args);
    va_end(args);
}

void file_skipped(const char *path, status cause, const char *format, ...) {
    va_list args;
    va_start(args, format);
    send_message((reed_event){.kind = REED_EVENT_SKIPPED, .path = path, .cause = cause}, format, args);
    va_end(args);
}

void report_missed_store(const char *text) {
    if (current && !atomic_exchange(&current->missed_a_store, true))
        warning("%s", text);
}

status report_wait(const char *reason) {
    double now = clock_seconds();
    if (current && now >= atomic_exchange(&current->next_wait_notice_at, now + SECONDS_BETWEEN_WAITS))
        notice(NOTICE_INFO, "%s", reason);
    TRY(check_cancelled());
    return waits.listener ? waits.listener(waits.context, reason) : OK;
}

void forward_waits(wait_listener *listener, void *context) {
    waits.listener = listener;
    waits.context = context;
}

/* The caller holds the lock. */
static void send_progress(bool finished) {
    if (!current->activity)
        return;
    uint32_t interval_ms = current->options.progress_interval_ms;
    if (interval_ms == 0)
        interval_ms = DEFAULT_PROGRESS_INTERVAL_MS;
    double now = clock_seconds();
    current->next_progress_at = now + interval_ms / 1000.0;
    reed_progress progress = {.activity = current->activity,
                              .in_bytes = current->in_bytes,
                              .done = current->done,
                              .total = current->total,
                              .seconds = now - current->began_at,
                              .finished = finished};
    deliver(&(reed_event){.kind = REED_EVENT_PROGRESS, .progress = &progress});
}

/* A worker does not wait for a callback that runs on another thread, since a later event will do as well. */
static void send_progress_if_due(void) {
    if (clock_seconds() < current->next_progress_at || pthread_mutex_trylock(&current->lock) != 0)
        return;
    send_progress(false);
    pthread_mutex_unlock(&current->lock);
}

void progress_begin(const char *activity, uint64_t total, bool in_bytes) {
    if (!has_listener())
        return;
    LOCK(&current->lock);
    send_progress(true);
    current->activity = activity;
    current->in_bytes = in_bytes;
    current->began_at = clock_seconds();
    current->done = 0;
    current->total = total;
    send_progress(false);
}

void progress_add(uint64_t amount) {
    if (!has_listener())
        return;
    current->done += amount;
    send_progress_if_due();
}

void progress_set(uint64_t done, uint64_t total) {
    if (!has_listener())
        return;
    if (done || total) {
        current->done = done;
        current->total = total;
    }
    send_progress_if_due();
}

void progress_set_total(uint64_t total) {
    if (!has_listener())
        return;
    current->total = total;
    send_progress_if_due();
}

void progress_end(void) {
    if (!has_listener())
        return;
    LOCK(&current->lock);
    send_progress(true);
    current->activity = NULL;
}
