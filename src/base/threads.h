/* What the pipelines are made of: scoped locks, crews, queues, turnstiles and a shared first error. */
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
#define LOCK(m) __attribute__((cleanup(unlock_pointee), unused)) pthread_mutex_t *held_ = lock_mutex(m)

/* How many the process can keep busy, given its affinity and the quota of its control groups. */
size_t processor_count(void);

/* Threads that all run one function. */
typedef VEC(pthread_t) crew;
void crew_start(crew *c, size_t count, void *(*work)(void *), void *context);
void crew_join(crew *c);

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
