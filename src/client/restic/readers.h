/* Threads that read from restic's packs, ahead of the one that needs the results. */
#pragma once

#include "base/threads.h"
#include "client/restic/blobs.h"

/* An implementation has this as its first field. */
typedef struct read_task read_task;
struct read_task {
    status (*run)(read_task *self, blob_reader *with);
    atomic_bool is_done, is_unwanted;
    status_saved outcome;
};

/* It must not move. */
typedef struct {
    restic_packs *packs;
    queue tasks;
    thread_group threads;
    pthread_mutex_t lock;
    pthread_cond_t task_ended;
} reader_pool;
/* `out` starts as zeros. A remote store gets as many threads as it pays to make calls. */
STATUS reader_pool_start(restic_packs *packs, size_t processors, reader_pool *out);
/* Every task must have been awaited or withdrawn. */
void reader_pool_free(reader_pool *pool);

void reader_pool_submit(reader_pool *pool, read_task *task);
STATUS reader_pool_await(reader_pool *pool, read_task *task);
/* Returns once no thread has the task any more. */
void reader_pool_withdraw(reader_pool *pool, read_task *task);
