#include "client/backup/sources/restic/fetch.h"

/* A batch is submitted when it reaches one of these. Each pack takes a request of its own, so scattered blobs
 * make short batches, which are read side by side. */
#define BATCH_BYTES MIB
enum { BATCH_BLOBS = 512, BATCH_PACKS = 4 };
/* Batches of large blobs are fewer. */
#define MOST_BYTES_AHEAD (96 * MIB)

struct fetch_task {
    read_task task;
    fetch_task *next;
    blob_batch batch;
    size_t bytes; /* that it is expected to take */
    uint32_t packs[BATCH_PACKS];
    size_t pack_count;
    bool is_submitted;
    size_t dropped;
};

static void free_tasks(blob_fetcher *f, fetch_task *task) {
    while (task) {
        fetch_task *next = task->next;
        if (task->is_submitted)
            reader_pool_withdraw(f->readers, &task->task);
        blob_batch_free(&task->batch);
        free(task);
        task = next;
    }
}

void blob_fetcher_free(blob_fetcher *f) {
    for (fetch_task *task = f->first; task; task = task->next)
        task->task.is_unwanted = true;
    free_tasks(f, f->first);
    free_tasks(f, f->spare);
}

static status read_batch(read_task *self, blob_reader *with) {
    return restic_read_batch(with, &((fetch_task *)self)->batch);
}

static void submit(blob_fetcher *f, fetch_task *task) {
    task->is_submitted = true;
    reader_pool_submit(f->readers, &task->task);
}

static fetch_task *open_task(blob_fetcher *f) {
    if (f->last && !f->last->is_submitted)
        return f->last;
    fetch_task *task = f->spare ? f->spare : xcalloc(1, sizeof *task);
    f->spare = task->next;
    *task = (fetch_task){.task = {.run = read_batch}, .batch = task->batch};
    if (f->last)
        f->last->next = task;
    else
        f->first = task;
    f->last = task;
    f->count++;
    return task;
}

static void note_pack(fetch_task *task, uint32_t pack) {
    for (size_t i = 0; i < task->pack_count; i++)
        if (task->packs[i] == pack)
            return;
    task->packs[task->pack_count++] = pack;
}

void blob_fetcher_ask(blob_fetcher *f, const digest *id) {
    fetch_task *task = open_task(f);
    wanted_blob *blob = vec_push(&task->batch.blobs);
    blob->id = *id;
    blob->has_place = restic_index_find(f->readers->packs->index, id, &blob->place);
    size_t size = BATCH_BYTES;
    if (blob->has_place) {
        size = GREATER(blob->place.expanded_size, blob->place.sealed_size);
        note_pack(task, blob->place.pack);
    }
    task->bytes += size;
    f->bytes += size;
    if (task->bytes >= BATCH_BYTES || task->batch.blobs.n == BATCH_BLOBS || task->pack_count == BATCH_PACKS)
        submit(f, task);
}

void blob_fetcher_hurry(blob_fetcher *f) {
    if (!f->first->is_submitted)
        submit(f, f->first);
}

bool blob_fetcher_is_full(const blob_fetcher *f) {
    /* Each thread has one batch in hand, and one waiting. */
    return f->count > 2 * f->readers->threads.n + 1 || f->bytes > MOST_BYTES_AHEAD;
}

bool blob_fetcher_is_ready(const blob_fetcher *f) {
    return f->first->task.is_done;
}

status blob_fetcher_await(blob_fetcher *f, span *out) {
    fetch_task *task = f->first;
    blob_fetcher_hurry(f);
    status result = reader_pool_await(f->readers, &task->task);
    if (result != OK)
        return result == ERR_DAMAGED ? ERR_FAILED : result;
    const wanted_blob *blob = &task->batch.blobs.at[task->dropped];
    if (blob->damage)
        return failure(ERR_DAMAGED, "%s", blob->damage);
    *out = (span){task->batch.plain.p + blob->offset, blob->size};
    return OK;
}

void blob_fetcher_drop(blob_fetcher *f) {
    fetch_task *task = f->first;
    task->dropped++;
    if (task->dropped < task->batch.blobs.n)
        return;
    f->first = task->next;
    if (!f->first)
        f->last = NULL;
    f->count--;
    f->bytes -= task->bytes;
    blob_batch_clear(&task->batch);
    task->next = f->spare;
    f->spare = task;
}
