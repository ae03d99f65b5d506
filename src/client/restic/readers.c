#include "client/restic/readers.h"

static void end_task(reader_pool *pool, read_task *task, status result) {
    status_save(&task->outcome, result);
    LOCK(&pool->lock);
    task->is_done = true;
    pthread_cond_broadcast(&pool->task_ended);
}

static void *run_tasks(void *context) {
    reader_pool *pool = context;
    SCOPED(blob_reader) with = blob_reader_new(pool->packs);
    for (read_task *task = queue_get(&pool->tasks); task; task = queue_get(&pool->tasks))
        end_task(pool, task, task->is_unwanted ? OK : task->run(task, &with));
    return NULL;
}

status reader_pool_start(restic_packs *packs, size_t processors, reader_pool *out) {
    /* More would only wait for the one thread that feeds the writer. */
    enum { MOST_BUSY_THREADS = 8 };
    out->packs = packs;
    size_t count = GREATER(LESSER(processors, MOST_BUSY_THREADS), store_parallel_calls(packs->repo->files));
    return thread_group_start(&out->threads, count, run_tasks, out);
}

void reader_pool_free(reader_pool *pool) {
    queue_close(&pool->tasks);
    thread_group_join(&pool->threads);
    queue_destroy(&pool->tasks, free);
}

void reader_pool_submit(reader_pool *pool, read_task *task) {
    task->is_done = false;
    task->is_unwanted = false;
    queue_put(&pool->tasks, task);
}

static void wait_until_done(reader_pool *pool, const read_task *task) {
    if (task->is_done)
        return;
    LOCK(&pool->lock);
    while (!task->is_done)
        pthread_cond_wait(&pool->task_ended, &pool->lock);
}

status reader_pool_await(reader_pool *pool, read_task *task) {
    wait_until_done(pool, task);
    return task->outcome.code == OK ? OK : status_restore(&task->outcome);
}

void reader_pool_withdraw(reader_pool *pool, read_task *task) {
    task->is_unwanted = true;
    wait_until_done(pool, task);
}
