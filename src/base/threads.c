#include "base/threads.h"

#include "base/cgroup.h"

#include <sched.h>
#include <unistd.h>

static size_t schedulable_processors(void) {
    cpu_set_t set;
    if (sched_getaffinity(0, sizeof set, &set) == 0)
        return (size_t)CPU_COUNT(&set);
    /* The machine has more processors than a set can hold. */
    long online = sysconf(_SC_NPROCESSORS_ONLN);
    return (size_t)GREATER(online, 1L);
}

size_t processor_count(void) {
    size_t schedulable = schedulable_processors();
    size_t allowed = cgroup_processor_limit("");
    return LESSER(schedulable, allowed);
}

void crew_start(crew *c, size_t count, void *(*work)(void *), void *context) {
    for (size_t i = 0; i < count; i++)
        must(pthread_create(vec_push(c), NULL, work, context) == 0);
}

void crew_join(crew *c) {
    vec_each (thread, c)
        pthread_join(*thread, NULL);
    free(c->at);
    *c = (crew){0};
}

void queue_put(queue *q, void *item) {
    LOCK(&q->lock);
    if (q->head && q->items.n == q->items.cap) {
        q->items.n -= q->head;
        memmove(q->items.at, q->items.at + q->head, q->items.n * sizeof(void *));
        q->head = 0;
    }
    vec_add(&q->items, item);
    pthread_cond_signal(&q->changed);
}

static bool wait_for_item(queue *q) {
    while (q->head == q->items.n && !q->closed)
        pthread_cond_wait(&q->changed, &q->lock);
    return q->head < q->items.n;
}

void *queue_get(queue *q) {
    LOCK(&q->lock);
    return wait_for_item(q) ? q->items.at[q->head++] : NULL;
}

void *queue_get_newest(queue *q) {
    LOCK(&q->lock);
    return wait_for_item(q) ? q->items.at[--q->items.n] : NULL;
}

void queue_close(queue *q) {
    LOCK(&q->lock);
    q->closed = true;
    pthread_cond_broadcast(&q->changed);
}

void queue_destroy(queue *q, void (*release)(void *)) {
    for (size_t i = q->head; i < q->items.n; i++)
        release(q->items.at[i]);
    free(q->items.at);
}

void turnstile_enter(turnstile *t, uint64_t ticket) {
    LOCK(&t->lock);
    while (t->next != ticket)
        pthread_cond_wait(&t->changed, &t->lock);
}

void turnstile_leave(turnstile *t) {
    LOCK(&t->lock);
    t->next++;
    pthread_cond_broadcast(&t->changed);
}

void allowance_take(allowance *a, size_t amount) {
    LOCK(&a->lock);
    while (a->used && a->used + amount > a->limit)
        pthread_cond_wait(&a->changed, &a->lock);
    a->used += amount;
}

void allowance_give(allowance *a, size_t amount) {
    LOCK(&a->lock);
    a->used -= amount;
    pthread_cond_broadcast(&a->changed);
}

bool latch_note(latch *l, status result) {
    if (result == OK)
        return true;
    LOCK(&l->lock);
    if (!l->set) {
        status_save(&l->first, result);
        l->set = true;
    }
    return false;
}

status latch_status(latch *l) {
    return l->set ? status_restore(&l->first) : OK;
}
