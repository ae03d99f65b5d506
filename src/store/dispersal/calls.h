/* Calls to the sites of a dispersal. Each runs on a thread of its own and owns all that it uses, so its
 * caller can leave a slow one behind. */
#pragma once

#include "base/operation.h"
#include "format/shares.h"
#include "store/backend.h"

#include <semaphore.h>

/* The way to one site. It lasts until its owner and all calls have let it go. */
typedef struct site_link site_link;
/* The first call opens the store. */
NONNULL site_link *link_new(const char *url);
void link_release(site_link *link);
/* NULL until a call has opened it. */
store *link_store(site_link *link);
void link_limit_uploads(site_link *link, uint64_t rate);
/* Whether a call that was left behind is still running. */
bool link_is_stuck(site_link *link);
/* When the link was made, or a put last found the right label there, on the monotonic clock. */
double link_identified_at(site_link *link);
void link_note_identified(site_link *link);

typedef struct site_call site_call;
typedef status call_work(site_call *call, store *site);

/* A struct with further arguments or results starts with this one. */
struct site_call {
    call_work *work;
    void (*free_rest)(site_call *call); /* may be NULL */
    char *name;
    buf bytes; /* to put, or that were read */
    status_saved outcome;
    _Atomic double active_at; /* when it began or last got on, which long work may update */

    /* The rest is for calls.c. */
    site_link *link;
    struct call_group *group; /* NULL once it is left behind; under the link's lock */
    pthread_t thread;
    bool has_thread;
    atomic_bool is_done;
    operation op;
    strings warnings;
};
/* `size` is that of the whole struct, whose rest is zero. */
NONNULL void *call_new(size_t size, site_link *link, call_work *work, const char *name);
/* Only for one that was never started. */
void call_discard(site_call *call);

/* At most one call for each site. Zero it to start, and do not move it. */
typedef struct call_group {
    site_call *calls[MAX_SITES];
    site_set started, pending;
    sem_t news;
} call_group;
/* Cancels what is pending, and leaves it behind. */
void call_group_free(call_group *group);

/* The group takes the call over. */
void group_start(call_group *group, size_t site, site_call *call);
/* Waits until a call has ended, or until that time on the monotonic clock. `ended` has those that have since
 * the last wait, and is 0 if the time is up or none is pending. It fails only if the operation is cancelled.
 */
STATUS group_wait(call_group *group, double deadline, site_set *ended);
/* When the pending call that was last heard of was. */
double group_active_at(const call_group *group);

/* Runs one call to its end, however long that takes, and returns its outcome. */
STATUS group_run(call_group *group, size_t site, site_call *call);
