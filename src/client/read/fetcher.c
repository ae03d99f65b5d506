#include "client/read/fetcher.h"

#include "base/operation.h"
#include "base/threads.h"
#include "client/pieces.h"
#include "crypto/sha256.h"

enum { BATCH_ITEMS = 1024 };
/* Chunks go through all the steps in groups of this size: enough to fill the hash lanes, and still in cache.
 */
#define GROUP_BYTES (2 * MIB)
#define BUCKET_BYTES (6 * MIB)
#define MOST_LARGE_BATCHES (64 * MIB)

const char fetch_stopped[] = "the work was stopped";

typedef struct {
    VEC(fetch_item) items;
    size_t bytes;
    uint64_t ticket;
} batch;

struct fetcher {
    vault *v;
    bool ordered;
    fetch_sink *deliver;
    void *context;
    size_t batch_bytes;
    batch *filling;
    uint64_t tickets;
    queue work;
    allowance in_flight;
    allowance working; /* more lanes than this would starve the walk that feeds them */
    turnstile order;
    thread_group workers;
    latch failed;
    atomic_bool cannot_report;
};

typedef struct {
    buf request, reply, plain;
    spans packages;
    caont_jobs jobs;
    sha256_jobs hashes;
    digests fingerprints;
    codec codec;
} scratch;

static void scratch_free(scratch *s) {
    buf_free(&s->request);
    buf_free(&s->reply);
    buf_free(&s->plain);
    free(s->packages.at);
    caont_jobs_free(&s->jobs);
    free(s->hashes.at);
    free(s->fingerprints.at);
    codec_free(&s->codec);
}

static bool is_chunk(const fetch_item *item) {
    return item->x.kind == EXTENT_CHUNK;
}

static STATUS download(const fetcher *f, const batch *b, scratch *s) {
    size_t count = 0;
    vec_each (item, &b->items)
        count += is_chunk(item);
    TRY(check_cancelled());
    if (count == 0)
        return OK;
    buf_set(&s->request, SPAN_OF(f->v->id));
    buf_var(&s->request, count);
    vec_each (item, &b->items)
        if (is_chunk(item))
            buf_value(&s->request, item->x.chunk.package);
    TRY(service_ask(f->v->s->storage, OP_GET_PACKAGES, &s->request, &s->reply));
    reader in = reader_of(buf_span(&s->reply));
    return pieces_read(&in, count, &s->packages);
}

static const char *decode(scratch *s, const caont_job *job, fetch_item *item) {
    payload_content content;
    if (!job->size)
        return "a package is lost";
    if (!job->intact)
        return "a package is damaged";
    item->stored_wrong = true;
    if (payload_parse((span){job->data, job->size}, &content) != OK)
        return "a chunk is malformed";
    item->data = content.bytes;
    if (content.compressed) {
        uint8_t *to = buf_extend(&s->plain, (size_t)item->x.size);
        item->data.p = to;
        if (payload_expand(&s->codec, content.bytes, to, (size_t)item->x.size, &item->data.n) != OK)
            return "a chunk does not decompress to its stated size";
    }
    item->stored_wrong = item->data.n != item->x.size;
    return item->stored_wrong ? "a chunk is not of its stated size" : NULL;
}

static void open_group(const fetcher *f, scratch *s, fetch_item *items, size_t count, size_t *package) {
    size_t plain = 0;
    s->jobs.n = s->hashes.n = s->plain.n = 0;
    for (fetch_item *item = items; item < items + count; item++) {
        if (!is_chunk(item))
            continue;
        span bytes = *package < s->packages.n ? s->packages.at[(*package)++] : (span){0};
        uint8_t *in_reply = s->reply.p + (bytes.n ? bytes.p - s->reply.p : 0);
        *vec_push(&s->jobs) = (caont_job){in_reply, bytes.n, .stub = item->x.chunk.stub};
        plain += (size_t)item->x.size;
    }
    if (s->jobs.n == 0)
        return;
    caont_open(f->v->s->settings.scheme, s->jobs.at, s->jobs.n);
    buf_room(&s->plain, plain);
    while (s->fingerprints.n < count)
        vec_push(&s->fingerprints);
    for (size_t i = 0, job = 0; i < count; i++)
        if (is_chunk(&items[i]) && !(items[i].fault = decode(s, &s->jobs.at[job++], &items[i])))
            *vec_push(&s->hashes) = (sha256_job){items[i].data, NULL, &s->fingerprints.at[i]};
    sha256_many(s->hashes.at, s->hashes.n);
    for (size_t i = 0; i < count; i++) {
        fetch_item *item = &items[i];
        if (!is_chunk(item) || item->fault ||
            digest_equal(&s->fingerprints.at[i], &item->x.chunk.fingerprint))
            continue;
        item->fault = "a chunk does not match its fingerprint";
        item->stored_wrong = true;
    }
}

static void report_bad(fetcher *f, const fetch_item *items, size_t count) {
    AUTO_FREE digests bad = {0};
    for (const fetch_item *item = items; item < items + count; item++)
        if (item->fault)
            vec_add(&bad, item->x.chunk.package);
    pieces_report_bad(f->v, false, bad.at, bad.n, &f->cannot_report);
}

static void deliver_group(fetcher *f, fetch_item *items, size_t count) {
    for (fetch_item *item = items; item < items + count; item++) {
        if (item->x.kind == EXTENT_INLINE)
            item->data = (span){item->x.bytes, (size_t)item->x.size};
        if (f->failed.set)
            item->fault = fetch_stopped;
        if (item->fault)
            item->data = (span){0};
        latch_note(&f->failed, f->deliver(f->context, item));
    }
}

static void process(fetcher *f, batch *b, scratch *s) {
    bool fetched = !f->failed.set && latch_note(&f->failed, download(f, b, s));
    size_t package = 0;
    allowance_take(&f->working, 1);
    for (size_t at = 0, end; at < b->items.n; at = end) {
        size_t bytes = 0;
        for (end = at; end < b->items.n && (f->ordered || bytes < GROUP_BYTES); end++)
            bytes += is_chunk(&b->items.at[end]) ? (size_t)b->items.at[end].x.size : 0;
        if (fetched) {
            open_group(f, s, b->items.at + at, end - at, &package);
            report_bad(f, b->items.at + at, end - at);
        }
        if (f->ordered)
            turnstile_enter(&f->order, b->ticket);
        deliver_group(f, b->items.at + at, end - at);
        if (f->ordered)
            turnstile_leave(&f->order);
    }
    allowance_give(&f->working, 1);
}

static void *work(void *context) {
    fetcher *f = context;
    SCOPED(scratch) s = {0};
    for (batch *b; (b = queue_get(&f->work));) {
        process(f, b, &s);
        free(b->items.at);
        free(b);
        allowance_give(&f->in_flight, 1);
    }
    return NULL;
}

/* A bucket has a cost for each range, and most for those that split a container. */
static size_t batch_bytes_for(const session *s) {
    if (!s->distant)
        return GROUP_BYTES;
    return s->server && s->lanes * BUCKET_BYTES <= MOST_LARGE_BATCHES ? BUCKET_BYTES : BATCH_BYTES;
}

fetcher *fetcher_new(vault *v, bool ordered, fetch_sink *deliver, void *context) {
    fetcher *f = xcalloc(1, sizeof *f);
    *f = (fetcher){v, ordered, deliver, context, batch_bytes_for(v->s)};
    /* The queue lets work go on while the walk waits for its next objects. */
    f->in_flight.limit = 2 * v->s->lanes + 8;
    /* In order, lanes that wait for their turn must not keep out the one that has it. */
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
    if (s->storage->connect)
        thread_group_start(&f->workers, LESSER(bytes / f->batch_bytes, s->lanes), connect_and_work, f);
}

static void submit(fetcher *f) {
    if (!f->filling)
        return;
    allowance_take(&f->in_flight, 1);
    const session *s = f->v->s;
    if (f->workers.n < s->lanes)
        thread_group_start(&f->workers, 1, work, f);
    f->filling->ticket = f->tickets++;
    queue_put(&f->work, TAKE(f->filling));
}

status fetcher_add(fetcher *f, const extent *x, void *owner, uint64_t offset) {
    if (!f->filling)
        f->filling = xcalloc(1, sizeof *f->filling);
    batch *b = f->filling;
    *vec_push(&b->items) = (fetch_item){*x, owner, offset};
    b->bytes += x->kind == EXTENT_CHUNK ? (size_t)x->size : 0;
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
