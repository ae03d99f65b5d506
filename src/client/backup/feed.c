#include "client/backup/feed.h"

#include "base/operation.h"
#include "crypto/sha256.h"

/* Enough chunks to fill the hash lanes twice. */
#define BATCH_DATA (2 * MIB)
#define BATCH_WEIGHT (128 * KIB)
/* Shorter holes are stored as zeros, and shorter runs of data between holes are filled up with them. */
#define LEAST_HOLE (64 * KIB)
#define LEAST_RUN ((size_t)512)
/* A deferred file keeps its directory open. */
enum { BATCH_FILES = 128 };

typedef struct {
    script script;
    size_t deferred_bytes, deferred_files;
    uint64_t ticket;
} batch;

struct feed {
    conveyor *c;
    chunker cutter;
    parcels *parcels;
    batch *open;
    size_t uncut; /* where the open file's bytes start that are in no chunk yet */
    uint64_t run; /* its bytes since the last hole */
    uint64_t tickets;
    queue spare, work;
    turnstile lookups, packing;
    thread_group workers;
};

typedef struct {
    steps given;
    sha256_jobs hashes;
    digests fingerprints;
    VEC(payload_content) contents;
    buf compressed;
    codec codec;
} workbench;

static void workbench_free(workbench *w) {
    free(w->given.at);
    free(w->hashes.at);
    free(w->fingerprints.at);
    free(w->contents.at);
    buf_free(&w->compressed);
    codec_free(&w->codec);
}

static void batch_destroy(void *b) {
    script_free(&((batch *)b)->script);
    free(b);
}

static void run_deferred(const feed *f, script *s, workbench *w) {
    steps given = s->steps;
    s->steps = w->given;
    s->steps.n = 0;
    w->given = given;
    vec_each (st, &given) {
        if (st->kind == STEP_DEFERRED)
            st->job->run(st->job, &f->cutter, f->c->failed.set ? NULL : s);
        else
            vec_add(&s->steps, *st);
    }
}

static void fingerprint(const script *s, workbench *w) {
    w->hashes.n = 0;
    while (w->fingerprints.n < s->steps.n)
        vec_push(&w->fingerprints);
    for (size_t i = 0; i < s->steps.n; i++) {
        const step *st = &s->steps.at[i];
        if (st->kind == STEP_DATA)
            *vec_push(&w->hashes) =
                (sha256_job){{s->data.p + st->at, st->size}, NULL, &w->fingerprints.at[i]};
    }
    sha256_many(w->hashes.at, w->hashes.n);
}

/* In the order of the walk, so that it is always the first copy of a chunk whose segment gives the key. */
static void look_up(conveyor *c, step *st, const digest *fingerprint) {
    st->kind = STEP_KNOWN;
    {
        LOCK(&c->lock);
        if ((st->chunk = idmap_get(&c->in_flight, fingerprint))) {
            st->chunk->references++;
            return;
        }
    }
    st->chunk = xcalloc(1, sizeof *st->chunk);
    *st->chunk = (chunk){1, .ref = {*fingerprint}};
    have_state state = c->known ? cache_get_chunk(c->known, &st->chunk->ref) : HAVE_NO;
    if (state == HAVE_YES)
        return;
    st->kind = STEP_NEW;
    /* A key of the basic scheme belongs to one payload, and this one may be compressed differently. */
    st->chunk->has_key = state == HAVE_LOST && c->s->settings.scheme != SCHEME_BASIC;
    LOCK(&c->lock);
    idmap_put(&c->in_flight, fingerprint, st->chunk);
}

static void compress(conveyor *c, const script *s, workbench *w) {
    w->contents.n = w->compressed.n = 0;
    buf_room(&w->compressed, s->data.n);
    vec_each (st, &s->steps) {
        payload_content *content = vec_push(&w->contents);
        if (st->kind != STEP_NEW)
            continue;
        span plain = {s->data.p + st->at, st->size};
        *content = payload_compress(&w->codec, c->s->settings.compression, plain);
        if (!content->compressed)
            continue;
        content->bytes.p =
            memcpy(buf_extend(&w->compressed, content->bytes.n), content->bytes.p, content->bytes.n);
        if (c->verifies && !payload_expands_to(&w->codec, content->bytes, plain))
            latch_note(&c->failed,
                       failure(ERR_FAILED, "no snapshot was made, because a chunk was compressed wrongly. "
                                           "That points to faulty memory or a faulty processor"));
    }
}

static void process(feed *f, batch *b, workbench *w) {
    script *s = &b->script;
    run_deferred(f, s, w);
    if (f->c->failed.set)
        s->steps.n = 0;
    fingerprint(s, w);
    turnstile_enter(&f->lookups, b->ticket);
    for (size_t i = 0; i < s->steps.n; i++)
        if (s->steps.at[i].kind == STEP_DATA)
            look_up(f->c, &s->steps.at[i], &w->fingerprints.at[i]);
    turnstile_leave(&f->lookups);
    compress(f->c, s, w);
    turnstile_enter(&f->packing, b->ticket);
    for (size_t i = 0; i < s->steps.n; i++)
        parcels_add(f->parcels, s, &s->steps.at[i], w->contents.at[i]);
    turnstile_leave(&f->packing);
}

static void *work(void *context) {
    feed *f = context;
    SCOPED(workbench) w = {0};
    for (batch *b; (b = queue_get(&f->work));) {
        process(f, b, &w);
        script_clear(&b->script);
        b->deferred_bytes = b->deferred_files = 0;
        queue_put(&f->spare, b);
    }
    return NULL;
}

status feed_start(conveyor *c, feed **out) {
    parcels *second_half;
    TRY(parcels_start(c, &second_half));
    feed *f = *out = xcalloc(1, sizeof *f);
    f->c = c;
    f->parcels = second_half;
    chunker_init(&f->cutter, &c->s->settings, &c->s->keys.chunker_secret);
    for (size_t i = 0; i < c->s->threads + 3; i++)
        queue_put(&f->spare, xcalloc(1, sizeof(batch)));
    f->open = queue_get_newest(&f->spare);
    thread_group_start(&f->workers, c->s->threads + (c->s->threads > 1), work, f);
    return OK;
}

static void submit(feed *f, batch *b) {
    b->ticket = f->tickets++;
    queue_put(&f->work, b);
}

status feed_finish(feed *f, status result) {
    conveyor *c = f->c;
    latch_note(&c->failed, result);
    submit(f, f->open);
    queue_close(&f->work);
    thread_group_join(&f->workers);
    parcels_finish(f->parcels);
    queue_destroy(&f->work, batch_destroy);
    queue_destroy(&f->spare, batch_destroy);
    idmap_free(&c->in_flight);
    chunker_free(&f->cutter);
    free(f);
    return latch_status(&c->failed);
}

static void cut(feed *f, bool final) {
    f->uncut = script_cut(&f->open->script, &f->cutter, f->uncut, final);
}

static STATUS pass_on_if_full(feed *f) {
    batch *b = f->open;
    script *s = &b->script;
    if (s->data.n + b->deferred_bytes < BATCH_DATA && script_weight(s) < BATCH_WEIGHT &&
        b->deferred_files < BATCH_FILES)
        return latch_status(&f->c->failed);
    cut(f, false);
    f->open = queue_get_newest(&f->spare);
    if (f->uncut < s->data.n)
        buf_put(&f->open->script.data, s->data.p + f->uncut, s->data.n - f->uncut);
    f->uncut = 0;
    submit(f, b);
    TRY(check_cancelled());
    return latch_status(&f->c->failed);
}

status feed_begin(feed *f, const beginning *b) {
    f->run = 0;
    script_begin(&f->open->script, b);
    return pass_on_if_full(f);
}

status feed_end(feed *f, ending how) {
    cut(f, true);
    script_end(&f->open->script, how);
    return pass_on_if_full(f);
}

status feed_defer(feed *f, deferred *job, size_t size) {
    *vec_push(&f->open->script.steps) = (step){STEP_DEFERRED, .job = job};
    f->open->deferred_bytes += size;
    f->open->deferred_files++;
    return pass_on_if_full(f);
}

status feed_extent(feed *f, span encoded) {
    script_extent(&f->open->script, encoded);
    return pass_on_if_full(f);
}

uint8_t *feed_room(feed *f, size_t *size) {
    buf *data = &f->open->script.data;
    size_t room = BATCH_DATA - data->n;
    *size = LESSER(*size, room);
    return buf_room(data, room);
}

status feed_filled(feed *f, size_t size) {
    f->open->script.data.n += size;
    f->run += size;
    return pass_on_if_full(f);
}

/* With `from` NULL, zeros. */
static STATUS fill(feed *f, const uint8_t *from, size_t size) {
    for (size_t at = 0, n; at < size; at += n) {
        n = size - at;
        uint8_t *to = feed_room(f, &n);
        if (from)
            memcpy(to, from + at, n);
        else
            memset(to, 0, n);
        TRY(feed_filled(f, n));
    }
    return OK;
}

status feed_bytes(feed *f, span bytes) {
    return fill(f, bytes.p, bytes.n);
}

status feed_hole(feed *f, uint64_t size) {
    if (size < LEAST_HOLE)
        return fill(f, NULL, (size_t)size);
    size_t padding = f->run && f->run < LEAST_RUN ? LEAST_RUN - (size_t)f->run : 0;
    SCOPED(buf) encoded = {0};
    TRY(fill(f, NULL, padding));
    cut(f, true);
    f->run = 0;
    extent_write(&(extent){EXTENT_HOLE, size - padding}, &encoded);
    return feed_extent(f, buf_span(&encoded));
}
