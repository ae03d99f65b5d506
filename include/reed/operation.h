/* Watching and cancelling work.
 *
 * Every function that can take long has an operation as its first argument. It may be NULL, and then the work
 * is silent and cannot be cancelled. An operation may serve several calls, one after another. */
#pragma once

#include "common.h"

typedef struct reed_operation reed_operation;

typedef struct {
    const char *activity; /* such as "backing up". It stays valid for good */
    bool in_bytes;        /* or else the numbers count items */
    uint64_t done;
    uint64_t total; /* 0 while it is unknown */
    double seconds; /* since the activity began */
    bool finished;  /* this is the activity's last event, whether or not it succeeded */
} reed_progress;

/* A later release may add kinds. Ignore one that you do not know. */
typedef enum {
    REED_EVENT_DETAIL = 0,   /* only for a verbose operation: each file, and reasons */
    REED_EVENT_NOTICE = 1,   /* worth showing, but nothing is wrong */
    REED_EVENT_WARNING = 2,  /* the work goes on, but someone should look */
    REED_EVENT_SKIPPED = 3,  /* a file was not saved, or not restored */
    REED_EVENT_PROGRESS = 4, /* an activity began, advanced or ended */
} reed_event_kind;

/* It and its texts are valid only during the callback. */
typedef struct {
    reed_event_kind kind;
    const char *message;           /* one sentence for people; NULL for progress */
    const char *path;              /* the file that it is about, or NULL */
    reed_status cause;             /* why a file was skipped; otherwise REED_OK */
    const reed_progress *progress; /* NULL for every other kind */
} reed_event;

/* It is called on any of the operation's threads, but never twice at once. Of libreed's functions that take
 * an operation, it may call only reed_operation_cancel. */
typedef void reed_event_callback(void *context, const reed_event *event);

typedef struct {
    size_t struct_size;
    reed_event_callback *on_event; /* may be NULL */
    void *context;
    uint32_t progress_interval_ms; /* the least time between two events of progress; by default 100 */
    bool verbose;
} reed_operation_options;

REED_CHECK reed_status reed_operation_new(const reed_operation_options *options, reed_operation **out);
/* No call may be using it. Accepts NULL. */
void reed_operation_free(reed_operation *operation);

/* Makes the call that runs under it, and every later one, end soon with REED_ERR_INTERRUPTED. The repository
 * stays whole. It is safe in any thread, and in a signal handler. */
void reed_operation_cancel(reed_operation *operation);
bool reed_operation_is_cancelled(const reed_operation *operation);

/* Whether any call under it has written to a dispersed repository of which a store was away or behind. What
 * it wrote is safe, but has less margin than it should until a repair. A warning has named the store. */
bool reed_operation_missed_a_store(const reed_operation *operation);
