/* The context of one operation: where its events go, how far it has come, and whether it was cancelled.
 *
 * A public call enters its operation on the calling thread, and every thread that it starts inherits it. So
 * code at any depth reports to the operation that it works for, and two operations in one process never meet.
 * On a thread without an operation, events are dropped and nothing is ever cancelled. */
#pragma once

#include "base/status.h"

#include <pthread.h>
#include <stdatomic.h>

typedef struct reed_operation {
    reed_operation_options options;
    atomic_bool cancelled;
    atomic_bool missed_a_store;
    _Atomic uint64_t done, total;
    _Atomic double next_wait_notice_at;
    _Atomic double next_progress_at; /* on the monotonic clock */
    pthread_mutex_t lock;            /* held during the callback, and for the fields below */
    const char *activity;            /* NULL between activities */
    bool in_bytes;
    double began_at;
} operation;

/* NULL if this thread has none. */
operation *operation_current(void);
/* Makes it this thread's operation. Returns the one before, which the caller passes back when it is done.
 * Only a thread that reed did not start needs this, such as one of libfuse. */
operation *operation_enter(operation *next);

bool is_cancelled(void);
/* ERR_INTERRUPTED once the operation is cancelled. Every long loop calls it. */
STATUS check_cancelled(void);

typedef enum { NOTICE_DETAIL, NOTICE_INFO, NOTICE_WARNING } notice_level;
void notice(notice_level level, const char *format, ...) PRINTF(2);
#define warning(...) notice(NOTICE_WARNING, __VA_ARGS__)
/* The same about one file. The message names the file too. */
void file_notice(notice_level level, const char *path, const char *format, ...) PRINTF(3);
/* The file was not saved, or not restored. */
void file_skipped(const char *path, status cause, const char *format, ...) PRINTF(3);

/* A write is done, but one of the stores of a dispersal lacks something. The user is warned once. */
void report_missed_store(const char *text);

/* Call it every few seconds while someone else holds this thread up. The user is told once, however long the
 * wait lasts and however many threads share it. It fails if nobody wants the work any more. */
STATUS report_wait(const char *reason);
/* A thread that works for a client passes such reports on. NULL ends that. */
typedef status wait_listener(void *context, const char *reason);
void forward_waits(wait_listener *listener, void *context);

/* `activity` is a string literal. `total` is 0 while it is unknown. */
void progress_begin(const char *activity, uint64_t total, bool in_bytes);
void progress_add(uint64_t amount);
/* Two zeros are a server's sign of life, and leave the figures as they are. */
void progress_set(uint64_t done, uint64_t total);
void progress_set_total(uint64_t total);
void progress_end(void);
