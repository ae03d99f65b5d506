#include "base/threads.h"

#include "base/operation.h"

#include <errno.h>

typedef struct {
    operation *inherited;
    thread_work *work;
    void *context;
} thread_task;

static void *run_task(void *allocated) {
    thread_task task = *(thread_task *)allocated;
    free(allocated);
    operation_enter(task.inherited);
    return task.work(task.context);
}

status thread_start(pthread_t *thread, thread_work *work, void *context) {
    thread_task *task = xcalloc(1, sizeof *task);
    *task = (thread_task){.inherited = operation_current(), .work = work, .context = context};
    int error = pthread_create(thread, NULL, run_task, task);
    if (error == 0)
        return OK;
    free(task);
    errno = error;
    return failure_errno("cannot start a thread");
}

status thread_group_start(thread_group *group, size_t count, thread_work *work, void *context) {
    for (size_t started = 0; started < count; started++) {
        pthread_t thread;
        status result = thread_start(&thread, work, context);
        if (result != OK)
            return started > 0 ? OK : result;
        vec_add(group, thread);
    }
    return OK;
}

void thread_group_join(thread_group *group) {
    vec_each (thread, group)
        pthread_join(*thread, NULL);
    free(group->at);
    *group = (thread_group){0};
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

void turnstile_wait_for(turnstile *t, uint64_t ticket) {
    LOCK(&t->lock);
    while (t->next < ticket)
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

typedef struct {
    indexed_task *task;
    void *context;
    size_t count;
    atomic_size_t next;
    latch failed;
} shared_tasks;

static void *run_next_tasks(void *context) {
    shared_tasks *work = context;
    while (!work->failed.set) {
        size_t index = atomic_fetch_add(&work->next, 1);
        if (index >= work->count)
            break;
        latch_note(&work->failed, work->task(work->context, index));
    }
    return NULL;
}

status run_in_parallel(size_t count, size_t threads, indexed_task *task, void *context) {
    shared_tasks work = {.task = task, .context = context, .count = count};
    thread_group helpers = {0};
    threads = LESSER(threads, count);
    /* This thread does whatever the helpers do not. */
    if (threads > 1)
        BEST_EFFORT(thread_group_start(&helpers, threads - 1, run_next_tasks, &work));
    run_next_tasks(&work);
    thread_group_join(&helpers);
    return latch_status(&work.failed);
}
