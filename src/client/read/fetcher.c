#include "client/read/fetcher.h"

#include "base/operation.h"
#include "base/threads.h"
#include "client/pieces.h"
#include "client/requests.h"
#include "crypto/sha256.h"

enum { BATCH_ITEMS = 1024 };
/* Chunks go through all the steps in groups of this size: enough to fill the hash lanes, and still in cache.
 */
#define GROUP_BYTES (2 * MIB)
/* The larger batches for a bucket, and what all those in flight may add up to. */
#define BUCKET_BATCH_BYTES (6 * MIB)
#define MAX_BUCKET_BYTES_IN_FLIGHT (64 * MIB)

const char fetch_stopped[] = "the work was stopped";

typedef struct {
    VEC(fetch_item) items;
    size_t bytes;    /* of the chunks among them */
    uint64_t ticket; /* its place in the order of delivery */
} batch;

struct fetcher {
    vault *v;
    bool ordered;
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
    digests wanted;
    get_packages_reply reply;
    size_t packages_opened; /* of that reply */
    /* For the group at hand: */
    caont_jobs jobs;
    buf plain;
    sha256_jobs hashes;
    digests fingerprints;
    codec codec;
} worker_state;

static void worker_state_free(worker_state *w) {
    free(w->wanted.at);
    get_packages_reply_free(&w->reply);
    buf_free(&w->plain);
    caont_jobs_free(&w->jobs);
    free(w->hashes.at);
    free(w->fingerprints.at);
    codec_free(&w->codec);
}

/* Consecutive items of a batch. */
typedef struct {
    fetch_item *at;
    size_t n;
} item_group;

static bool is_chunk(const fetch_item *item) {
    return item->x.kind == EXTENT_CHUNK;
}

static size_t chunk_bytes(const fetch_item *item) {
    return is_chunk(item) ? (size_t)item->x.size : 0;
}

static STATUS download(const fetcher *f, const batch *b, worker_state *w) {
    w->wanted.n = 0;
    w->packages_opened = 0;
    vec_each (item, &b->items)
        if (is_chunk(item))
            vec_add(&w->wanted, item->x.chunk.package);
    TRY(check_cancelled());
    if (w->wanted.n == 0)
        return OK;
    get_packages_request request = {.vault = f->v->id, .ids = ID_LIST(w->wanted)};
    return ask_get_packages(f->v->s->storage, &request, &w->reply);
}

/* Packages are opened in place, so the job gets a writable pointer into the reply. */
static caont_job job_for_next_package(worker_state *w, const fetch_item *item) {
    span package = {0};
    if (w->packages_opened < w->reply.pieces.n)
        package = w->reply.pieces.at[w->packages_opened++];
    uint8_t *reply = w->reply.storage.p;
    ptrdiff_t offset = package.n ? package.p - reply : 0;
    return (caont_job){.data = reply + offset, .size = package.n, .stub = item->x.chunk.stub};
}

/* Sets the item's data from the payload, or returns what is wrong with the payload. */
static const char *unpack_payload(worker_state *w, span payload, fetch_item *item) {
    payload_content content;
    if (payload_parse(payload, &content) != OK)
        return "a chunk is malformed";
    size_t size = (size_t)item->x.size;
    item->data = content.bytes;
    if (content.compressed) {
        uint8_t *to = buf_extend(&w->plain, size);
        item->data.p = to;
        if (payload_expand(&w->codec, content.bytes, to, size, &item->data.n) != OK)
            return "a chunk does not decompress to its stated size";
    }
    if (item->data.n != size)
        return "a chunk is not of its stated size";
    return NULL;
}

static void unpack_chunk(worker_state *w, const caont_job *opened, fetch_item *item) {
    if (opened->size == 0) {
        item->fault = "a package is lost";
    } else if (!opened->intact) {
        item->fault = "a package is damaged";
    } else {
        item->fault = unpack_payload(w, (span){.p = opened->data, .n = opened->size}, item);
        item->stored_wrong = item->fault != NULL;
    }
}

static bool is_sound_chunk(const fetch_item *item) {
    return is_chunk(item) && !item->fault;
}

static void check_fingerprints(worker_state *w, item_group group) {
    while (w->fingerprints.n < group.n)
        vec_push(&w->fingerprints);
    w->hashes.n = 0;
    for (size_t i = 0; i < group.n; i++)
        if (is_sound_chunk(&group.at[i]))
            *vec_push(&w->hashes) = (sha256_job){.data = group.at[i].data, .out = &w->fingerprints.at[i]};
    sha256_many(w->hashes.at, w->hashes.n);
    for (size_t i = 0; i < group.n; i++) {
        fetch_item *item = &group.at[i];
        if (is_sound_chunk(item) && !digest_equal(&w->fingerprints.at[i], &item->x.chunk.fingerprint)) {
            item->fault = "a chunk does not match its fingerprint";
            item->stored_wrong = true;
        }
    }
}

/* Gives each chunk its data or its fault. */
static void open_group(const fetcher *f, worker_state *w, item_group group) {
    size_t plain_bytes = 0;
    w->jobs.n = 0;
    vec_each (item, &group) {
        if (is_chunk(item))
            *vec_push(&w->jobs) = job_for_next_package(w, item);
        plain_bytes += chunk_bytes(item);
    }
    if (w->jobs.n == 0)
        return;
    caont_open(f->v->s->settings.scheme, w->jobs.at, w->jobs.n);

    /* The items will point into this buffer, so it must not move while it is filled. */
    w->plain.n = 0;
    buf_room(&w->plain, plain_bytes);
    const caont_job *opened = w->jobs.at;
    vec_each (item, &group)
        if (is_chunk(item))
            unpack_chunk(w, opened++, item);
    check_fingerprints(w, group);
}

static void report_bad(fetcher *f, item_group group) {
    AUTO_FREE digests bad = {0};
    vec_each (item, &group)
        if (item->fault)
            vec_add(&bad, item->x.chunk.package);
    pieces_report_bad(f->v, false, bad.at, bad.n, &f->cannot_report);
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

/* An ordered batch is one group, because it has only one turn to be delivered. */
static item_group group_from(const fetcher *f, const batch *b, size_t start) {
    item_group rest = {.at = b->items.at + start, .n = b->items.n - start};
    if (f->ordered)
        return rest;
    item_group group = {.at = rest.at};
    size_t bytes = 0;
    vec_each (item, &rest) {
        bytes += chunk_bytes(item);
        group.n++;
        if (bytes >= GROUP_BYTES)
            break;
    }
    return group;
}

static void finish_batch(fetcher *f, batch *b) {
    free(b->items.at);
    free(b);
    allowance_give(&f->in_flight, 1);
}

/* Delivers every item, even after a failure. */
static void process(fetcher *f, batch *b, worker_state *w) {
    bool downloaded = false;
    if (!f->failed.set)
        downloaded = latch_note(&f->failed, download(f, b, w));
    allowance_take(&f->working, 1);
    size_t done = 0;
    while (done < b->items.n) {
        item_group group = group_from(f, b, done);
        if (downloaded) {
            open_group(f, w, group);
            report_bad(f, group);
        }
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
    SCOPED(worker_state) w = {0};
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
                   .deliver = deliver,
                   .context = context,
                   .batch_bytes = batch_bytes_for(v->s)};
    /* The queue lets work go on while the walk waits for its next objects. */
    f->in_flight.limit = 2 * v->s->lanes + 8;
    /* When delivery is ordered, lanes that wait for their turn must not keep out the one that has it. */
    f->working.limit = ordered ? v->s->lanes : v->s->threads + 1;
    return f;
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

status fetcher_add(fetcher *f, const extent *x, void *owner, uint64_t offset) {
    if (!f->filling)
        f->filling = xcalloc(1, sizeof *f->filling);
    batch *b = f->filling;
    fetch_item *item = vec_push(&b->items);
    *item = (fetch_item){.x = *x, .owner = owner, .offset = offset};
    b->bytes += chunk_bytes(item);
    if (b->bytes >= f->batch_bytes || b->items.n == BATCH_ITEMS)
        submit(f);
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
