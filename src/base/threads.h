/* What the pipelines are made of: scoped locks, thread groups, queues, turnstiles and a shared first error.
 */
#pragma once

#include "base/memory.h"
#include "base/status.h"

#include <pthread.h>
#include <stdatomic.h>

static inline pthread_mutex_t *lock_mutex(pthread_mutex_t *m) {
    pthread_mutex_lock(m);
    return m;
}
static inline void unlock_pointee(pthread_mutex_t **m) {
    pthread_mutex_unlock(*m);
}
/* Holds the mutex until the end of the scope. Mutexes and conditions here start out zeroed, which
 * is their static initialiser on Linux. */
/* NOLINTNEXTLINE(bugprone-macro-parentheses) */
#define LOCK(m) __attribute__((cleanup(unlock_pointee), unused)) pthread_mutex_t *locked_ = lock_mutex(m)

/* Every thread of the library starts here, so that it works for the operation of the thread that started it.
 */
typedef void *thread_work(void *context);
STATUS thread_start(pthread_t *thread, thread_work *work, void *context);

/* Threads that all run one function. If the system allows fewer than `count`, the group is smaller. It fails
 * only if not one of them can start. */
typedef VEC(pthread_t) thread_group;
STATUS thread_group_start(thread_group *group, size_t count, thread_work *work, void *context);
void thread_group_join(thread_group *group);

/* A first-in first-out queue of pointers. Its users bound it by how many items exist. */
typedef struct {
    pthread_mutex_t lock;
    pthread_cond_t changed;
    VEC(void *) items;
    size_t head;
    bool closed;
} queue;
void queue_put(queue *q, void *item);
/* Waits for an item; NULL once the queue is closed and empty. */
void *queue_get(queue *q);
/* Waits for an item and takes the one put last, whose memory is the likeliest to be in cache. */
void *queue_get_newest(queue *q);
void queue_close(queue *q);
/* Frees what is still queued with `release`, then the queue. */
void queue_destroy(queue *q, void (*release)(void *));

/* Lets threads through one at a time, in the order of their tickets 0, 1, 2... */
typedef struct {
    pthread_mutex_t lock;
    pthread_cond_t changed;
    uint64_t next;
} turnstile;
void turnstile_enter(turnstile *t, uint64_t ticket);
void turnstile_leave(turnstile *t);
/* Waits until all earlier tickets have left, and takes no turn. */
void turnstile_wait_for(turnstile *t, uint64_t ticket);

/* A limited amount of something: processors, bytes of memory. */
typedef struct {
    pthread_mutex_t lock;
    pthread_cond_t changed;
    size_t limit, used;
} allowance;
/* Waits until `amount` fits. An amount above the limit is granted when nothing else is in use. */
void allowance_take(allowance *a, size_t amount);
void allowance_give(allowance *a, size_t amount);

/* The first failure among several threads. */
typedef struct {
    pthread_mutex_t lock;
    atomic_bool set;
    status_saved first;
} latch;
/* Records `result` if it is the first failure. Returns whether it was OK. */
bool latch_note(latch *l, status result);
STATUS latch_status(latch *l);

/* Runs `task` for each index below `count`, on this thread and on up to `threads` - 1 others. It stops at the
 * first failure. */
typedef status indexed_task(void *context, size_t index);
STATUS run_in_parallel(size_t count, size_t threads, indexed_task *task, void *context);
