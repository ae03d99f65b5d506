#include "client/read/fetcher.h"

#include "base/operation.h"
#include "base/threads.h"
#include "client/pieces.h"
#include "client/read/substitutions.h"

enum { BATCH_ITEMS = 1024 };
/* Chunks go through all the steps in groups of this size: enough to fill the hash lanes, and still in cache.
 */
#define GROUP_BYTES (4 * MIB)
/* The larger batches for a bucket, and what all those in flight may add up to. */
#define BUCKET_BATCH_BYTES (6 * MIB)
#define MAX_BUCKET_BYTES_IN_FLIGHT (64 * MIB)

const char fetch_stopped[] = "the work was stopped";

typedef struct {
    fetch_items items;
    size_t bytes; /* of the chunks among them */
    package_tally packages;
    uint64_t ticket; /* its place in the order of delivery */
} batch;

struct fetcher {
    vault *v;
    bool ordered, has_substitutions, trusts_raw_packages;
    fetch_sink *deliver;
    void *context;
    size_t batch_bytes;
    batch *filling; /* not yet submitted; may be NULL */
    uint64_t tickets;
    queue work;
    allowance in_flight; /* batches that were submitted and are not yet delivered */
    allowance working;   /* more lanes than this would starve the walk that feeds them */
    turnstile order;
    thread_group workers;
    latch failed;
    atomic_bool cannot_report;
};

/* One worker's buffers, which serve batch after batch. */
typedef struct {
    chunk_reader packages;
    substitute_reader substitutes;
} worker_state;

static void worker_state_free(worker_state *w) {
    chunk_reader_free(&w->packages);
    substitute_reader_free(&w->substitutes);
}

static STATUS handle_faults(fetcher *f, worker_state *w, item_group group) {
    AUTO_FREE digests bad = {0};
    vec_each (item, &group)
        if (item->fault)
            vec_add(&bad, item->x.chunk.package);
    if (bad.n && f->has_substitutions) {
        bad.n = 0;
        TRY(substitutes_read(&w->substitutes, f->v, group, &bad));
    }
    pieces_report_bad(f->v, false, bad.at, LESSER(bad.n, (size_t)BATCH_MAX_ITEMS), &f->cannot_report);
    return OK;
}

static void deliver_group(fetcher *f, item_group group) {
    vec_each (item, &group) {
        if (item->x.kind == EXTENT_INLINE)
            item->data = (span){.p = item->x.bytes, .n = (size_t)item->x.size};
        if (f->failed.set)
            item->fault = fetch_stopped;
        if (item->fault)
            item->data = (span){0};
        latch_note(&f->failed, f->deliver(f->context, item));
    }
}

/* The order within a package does not matter to an unordered fetch. */
static int compare_packages(const void *a, const void *b) {
    return ORDER(((const fetch_item *)a)->package, ((const fetch_item *)b)->package);
}

static void sort_by_package(fetch_items *items) {
    for (size_t i = 1; i < items->n; i++) {
        if (items->at[i].package < items->at[i - 1].package) {
            vec_sort(items, compare_packages);
            return;
        }
    }
}

/* An ordered batch is one group, because it has only one turn to be delivered. */
static item_group group_from(const fetcher *f, const batch *b, size_t start) {
    item_group rest = {.at = b->items.at + start, .n = b->items.n - start};
    if (f->ordered)
        return rest;
    package_tally tally = {0};
    for (size_t i = 0; i < rest.n; i++) {
        if (tally.bytes >= GROUP_BYTES && rest.at[i].package != rest.at[i - 1].package)
            return (item_group){.at = rest.at, .n = i};
        if (item_is_chunk(&rest.at[i]))
            package_tally_add(&tally, &rest.at[i].x);
    }
    return rest;
}

static void finish_batch(fetcher *f, batch *b) {
    free(b->items.at);
    free(b);
    allowance_give(&f->in_flight, 1);
}

/* At its first damaged package, a worker asks for the rest of the batch again, and has the server verify all
 * that it sends from then on. One of the stores of a dispersal may be lying. */
static STATUS open_group(const fetcher *f, worker_state *w, item_group group, item_group rest) {
    chunk_reader *packages = &w->packages;
    chunk_reader_open(packages, group);
    if (!packages->has_met_damage || packages->asks_to_verify || !f->has_substitutions)
        return OK;
    packages->asks_to_verify = true;
    TRY(chunk_reader_download(packages, rest));
    chunk_reader_open(packages, group);
    return OK;
}

/* Delivers every item, even after a failure. */
static void process(fetcher *f, batch *b, worker_state *w) {
    bool downloaded = false;
    w->packages.trusts_raw_packages = f->trusts_raw_packages;
    if (!f->failed.set)
        downloaded = latch_note(&f->failed,
                                chunk_reader_download(&w->packages, (item_group){b->items.at, b->items.n}));
    if (!f->ordered)
        sort_by_package(&b->items);
    allowance_take(&f->working, 1);
    size_t done = 0;
    while (done < b->items.n) {
        item_group group = group_from(f, b, done);
        item_group rest = {.at = b->items.at + done, .n = b->items.n - done};
        if (downloaded)
            downloaded = latch_note(&f->failed, open_group(f, w, group, rest));
        if (downloaded)
            latch_note(&f->failed, handle_faults(f, w, group));
        if (f->ordered)
            turnstile_enter(&f->order, b->ticket);
        deliver_group(f, group);
        if (f->ordered)
            turnstile_leave(&f->order);
        done += group.n;
    }
    allowance_give(&f->working, 1);
    finish_batch(f, b);
}

static void *work(void *context) {
    fetcher *f = context;
    SCOPED(worker_state) w = {.packages = {.v = f->v}, .substitutes = {.packages = {.v = f->v}}};
    for (batch *b = queue_get(&f->work); b; b = queue_get(&f->work))
        process(f, b, &w);
    return NULL;
}

static size_t batch_bytes_for(const session *s) {
    if (!s->distant)
        return GROUP_BYTES;
    /* A bucket has a cost for each range, and most for those that split a container. */
    bool reads_bucket = connection_is_direct(s->connection);
    if (reads_bucket && s->lanes * BUCKET_BATCH_BYTES <= MAX_BUCKET_BYTES_IN_FLIGHT)
        return BUCKET_BATCH_BYTES;
    return BATCH_BYTES;
}

fetcher *fetcher_new(vault *v, bool ordered, fetch_sink *deliver, void *context) {
    fetcher *f = xcalloc(1, sizeof *f);
    *f = (fetcher){.v = v,
                   .ordered = ordered,
                   .has_substitutions = session_format(v->s) >= FORMAT_2,
                   .deliver = deliver,
                   .context = context,
                   .batch_bytes = batch_bytes_for(v->s)};
    /* The queue lets work go on while the walk waits for its next objects. */
    f->in_flight.limit = 2 * v->s->lanes + 8;
    /* When delivery is ordered, lanes that wait for their turn must not keep out the one that has it. */
    f->working.limit = ordered ? v->s->lanes : v->s->threads + 1;
    return f;
}

status fetcher_trust_raw_packages(fetcher *f) {
    vault_info info;
    TRY(vault_get_info(f->v, NULL, &info));
    f->trusts_raw_packages = info.damage == 0;
    return OK;
}

static void *connect_and_work(void *context) {
    service *storage = ((fetcher *)context)->v->s->storage;
    storage->connect(storage);
    return work(context);
}

void fetcher_expect(fetcher *f, uint64_t bytes) {
    const session *s = f->v->s;
    if (!s->storage->connect)
        return;
    /* This only saves time. If no thread starts, submit tries again. */
    size_t lanes = LESSER(bytes / f->batch_bytes, s->lanes);
    BEST_EFFORT(thread_group_start(&f->workers, lanes, connect_and_work, f));
}

static void submit(fetcher *f) {
    batch *b = TAKE(f->filling);
    if (!b)
        return;
    allowance_take(&f->in_flight, 1);
    status started = OK;
    if (f->workers.n < f->v->s->lanes)
        started = thread_group_start(&f->workers, 1, work, f);
    if (f->workers.n > 0) {
        b->ticket = f->tickets++;
        queue_put(&f->work, b);
        return;
    }
    /* Without a single worker the fetch fails, but the items must still be delivered as stopped. */
    latch_note(&f->failed, started);
    deliver_group(f, (item_group){.at = b->items.at, .n = b->items.n});
    finish_batch(f, b);
}

/* A full batch still takes the rest of its last bundle, which would otherwise be fetched twice. */
static bool has_room(const fetcher *f, const batch *b, const extent *x) {
    if (b->items.n == BATCH_ITEMS || b->bytes >= f->batch_bytes + BUNDLE_MAX)
        return false;
    bool is_full = b->bytes >= f->batch_bytes || b->packages.bytes >= f->batch_bytes;
    return !is_full || x->kind != EXTENT_CHUNK || package_tally_has(&b->packages, x);
}

status fetcher_add(fetcher *f, const extent *x, void *owner, uint64_t offset) {
    if (f->filling && !has_room(f, f->filling, x))
        submit(f);
    if (!f->filling)
        f->filling = xcalloc(1, sizeof *f->filling);
    batch *b = f->filling;
    *vec_push(&b->items) = (fetch_item){.x = *x, .owner = owner, .offset = offset};
    if (x->kind == EXTENT_CHUNK) {
        b->bytes += (size_t)x->size;
        package_tally_add(&b->packages, x);
    }
    return latch_status(&f->failed);
}

status fetcher_add_file(fetcher *f, const walk_step *step) {
    SCOPED(file_cursor) c = {0};
    TRY(walk_open_file(step, &c));
    for (;;) {
        const extent *x;
        uint64_t offset;
        TRY(file_next(&c, 0, &x, &offset));
        if (!x)
            return OK;
        TRY(fetcher_add(f, x, NULL, offset));
    }
}

status fetcher_drain(fetcher *f) {
    submit(f);
    /* The whole allowance is free only when no batch is in flight. */
    allowance_take(&f->in_flight, f->in_flight.limit);
    allowance_give(&f->in_flight, f->in_flight.limit);
    return latch_status(&f->failed);
}

void fetcher_free(fetcher *f) {
    status_saved before;
    status_save(&before, OK);
    latch_note(&f->failed, ERR_INTERRUPTED);
    submit(f);
    queue_close(&f->work);
    thread_group_join(&f->workers);
    queue_destroy(&f->work, free);
    free(f);
    (void)status_restore(&before);
}
