#include "client/backup/parcels.h"

#include "base/operation.h"
#include "crypto/sha256.h"

/* A parcel leaves at the first end of a segment past these. */
#define PARCEL_BYTES (BATCH_BYTES / 8 * 7)
#define PARCEL_WEIGHT (4 * MIB)
/* Long paths and large attributes can make one segment weigh more than this. It then leaves in parts. */
#define MOST_WEIGHT (2 * PARCEL_WEIGHT)
#define IDLE_WEIGHT (256 * KIB)
#define REQUEST_BYTES (6 * MIB)

typedef struct {
    chunk *chunk;
    size_t at, size;
    size_t input; /* which of the parcel's inputs gives its key */
} package;

typedef struct {
    script script; /* its data is the payloads */
    VEC(package) packages;
    digests inputs;
    uint64_t ticket;
} parcel;

struct parcels {
    conveyor *c;
    key_service *keys;
    run_token token;
    segmenter segments;
    size_t segment_start; /* in the open parcel's packages */
    parcel *open;
    uint64_t tickets;
    queue spare, work;
    turnstile order;
    thread_group lanes;
};

static void parcel_destroy(void *context) {
    parcel *p = context;
    script_free(&p->script);
    free(p->packages.at);
    free(p->inputs.at);
    free(p);
}

static STATUS transform(const parcels *all, parcel *p, caont_jobs *jobs) {
    SCOPED(buf) keys = SECRET_BUF;
    mle_key *key = (mle_key *)buf_extend(&keys, (p->inputs.n + 1) * sizeof *key);
    if (p->inputs.n)
        TRY(key_service_get(all->keys, p->inputs.at, p->inputs.n, key));
    vec_each (k, &p->packages)
        *vec_push(jobs) = (caont_job){p->script.data.p + k->at, k->size,
                                      k->chunk->has_key ? k->chunk->ref.key : key[k->input]};
    caont_seal(all->c->s->settings.scheme, jobs->at, jobs->n);
    for (size_t i = 0; i < jobs->n; i++) {
        p->packages.at[i].chunk->ref.key = jobs->at[i].key;
        p->packages.at[i].chunk->ref.stub = jobs->at[i].stub;
    }
    return OK;
}

/* A server in this process hashes the very same bytes, so only another's word needs checking. */
static STATUS upload(const parcels *all, span bulk, const package *list, size_t count) {
    const conveyor *c = all->c;
    SCOPED(buf) fields = {0};
    SCOPED(buf) reply = {0};
    AUTO_FREE sha256_jobs hashes = {0};
    size_t claims = c->s->server ? 0 : count, answered;
    buf_value(&fields, c->vault);
    buf_value(&fields, all->token);
    buf_var(&fields, count);
    for (size_t i = 0; i < count; i++)
        buf_var(&fields, list[i].size);
    buf_var(&fields, claims);
    digest *claimed = (digest *)buf_extend(&fields, claims * sizeof(digest));
    for (size_t i = 0; i < claims; i++)
        *vec_push(&hashes) = (sha256_job){{bulk.p + list[i].at - list->at, list[i].size}, NULL, &claimed[i]};
    sha256_many(hashes.at, hashes.n);
    TRY(service_call(c->s->storage, &(message){OP_PUT_PACKAGES, buf_span(&fields), bulk}, &reply));
    reader in = reader_of(buf_span(&reply));
    const digest *ids = rd_digests(&in, count, &answered);
    rd_require(&in, answered == count);
    TRY(rd_finish(&in, "the server's reply"));
    for (size_t i = 0; i < count; i++) {
        list[i].chunk->ref.package = claims ? claimed[i] : ids[i];
        cache_put_chunk(c->known, &list[i].chunk->ref);
    }
    c->report->bytes_uploaded += bulk.n;
    return OK;
}

static STATUS send(const parcels *all, parcel *p) {
    SCOPED(caont_jobs) jobs = {0};
    TRY(check_cancelled());
    if (all->c->dry_run)
        all->c->report->bytes_uploaded += p->script.data.n;
    if (all->c->dry_run || p->packages.n == 0)
        return OK;
    TRY(transform(all, p, &jobs));
    for (size_t at = 0, end; at < p->packages.n; at = end) {
        span bulk = {p->script.data.p + p->packages.at[at].at, 0};
        for (end = at; end < p->packages.n && end - at < BATCH_MAX_ITEMS && bulk.n < REQUEST_BYTES; end++)
            bulk.n += p->packages.at[end].size;
        TRY(upload(all, bulk, p->packages.at + at, end - at));
    }
    return OK;
}

static void recycle(parcels *all, parcel *p) {
    {
        LOCK(&all->c->lock);
        vec_each (k, &p->packages)
            idmap_remove(&all->c->in_flight, &k->chunk->ref.fingerprint);
    }
    vec_each (st, &p->script.steps)
        if (st->kind == STEP_KNOWN || st->kind == STEP_NEW)
            chunk_drop(st->chunk);
    script_clear(&p->script);
    p->packages.n = p->inputs.n = 0;
    queue_put(&all->spare, p);
}

static void *lane(void *context) {
    parcels *all = context;
    conveyor *c = all->c;
    for (parcel *p; (p = queue_get(&all->work));) {
        if (!c->failed.set)
            latch_note(&c->failed, send(all, p));
        turnstile_enter(&all->order, p->ticket);
        if (!c->failed.set)
            latch_note(&c->failed, script_deliver(&p->script, c->to));
        turnstile_leave(&all->order);
        recycle(all, p);
    }
    return NULL;
}

status parcels_start(conveyor *c, parcels **out) {
    key_service *keys = NULL;
    if (!c->dry_run)
        TRY(session_key_service(c->s, &keys));
    parcels *all = *out = xcalloc(1, sizeof *all);
    *all = (parcels){c, keys, .segments = {c->s->settings.segment_size}};
    if (c->known)
        all->token = cache_token(c->known);
    for (size_t i = 0; i <= c->s->lanes; i++)
        queue_put(&all->spare, xcalloc(1, sizeof(parcel)));
    thread_group_start(&all->lanes, c->s->lanes, lane, all);
    return OK;
}

static void name_inputs(parcels *all) {
    const settings *s = &all->c->s->settings;
    parcel *p = all->open;
    for (size_t first = p->inputs.n; all->segment_start < p->packages.n;) {
        package *k = &p->packages.at[all->segment_start++];
        if (k->chunk->has_key)
            continue;
        if (s->scheme == SCHEME_BASIC)
            vec_add(&p->inputs, sha256((span){p->script.data.p + k->at, k->size}));
        else if (s->keys == KEYS_CHUNK)
            vec_add(&p->inputs, k->chunk->ref.fingerprint);
        else if (p->inputs.n == first)
            vec_add(&p->inputs, all->segments.smallest);
        k->input = p->inputs.n - 1;
    }
}

static void dispatch(parcels *all) {
    all->open->ticket = all->tickets++;
    all->segment_start = 0;
    queue_put(&all->work, TAKE(all->open));
}

static bool count_extent(parcels *all, span note) {
    reader in = reader_of(note);
    extent x;
    extent_read(&in, &x);
    progress_add(x.size);
    if (x.kind != EXTENT_CHUNK)
        return false;
    if (!all->c->dry_run)
        cache_keep(all->c->known, &x.chunk.fingerprint);
    return segmenter_add(&all->segments, &x.chunk.fingerprint, (size_t)x.size);
}

void parcels_add(parcels *all, const script *from, const step *st, payload_content content) {
    parcel *p = all->open = all->open ? all->open : queue_get_newest(&all->spare);
    step *copy = vec_push(&p->script.steps);
    bool segment_ends = false;
    *copy = *st;
    if (st->kind == STEP_NEW) {
        size_t at = p->script.data.n;
        buf_room(&p->script.data, at ? 0 : REQUEST_BYTES);
        payload_write(content, all->c->s->settings.padding, &p->script.data);
        *vec_push(&p->packages) = (package){st->chunk, at, p->script.data.n - at};
    }
    if (st->kind == STEP_NEW || st->kind == STEP_KNOWN) {
        progress_add(st->size);
        segment_ends = segmenter_add(&all->segments, &st->chunk->ref.fingerprint, st->size);
    } else if (st->kind != STEP_END) {
        copy->at = p->script.notes.n;
        buf_add(&p->script.notes, script_note(from, st));
        segment_ends = st->kind == STEP_BEGIN ? segmenter_add_entry(&all->segments)
                                              : count_extent(all, script_note(from, st));
    }
    if (segment_ends || script_weight(&p->script) >= MOST_WEIGHT)
        name_inputs(all);
    if (all->segment_start == p->packages.n &&
        (p->script.data.n >= PARCEL_BYTES || p->packages.n >= BATCH_MAX_ITEMS / 2 ||
         script_weight(&p->script) >= (p->packages.n ? PARCEL_WEIGHT : IDLE_WEIGHT)))
        dispatch(all);
}

void parcels_finish(parcels *all) {
    if (all->open) {
        name_inputs(all);
        dispatch(all);
    }
    queue_close(&all->work);
    thread_group_join(&all->lanes);
    queue_destroy(&all->work, parcel_destroy);
    queue_destroy(&all->spare, parcel_destroy);
    key_service_release(&all->keys);
    free(all);
}
