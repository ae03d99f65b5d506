#include "client/backup/writer/pipeline.h"

#include "base/operation.h"
#include "client/backup/cache/hints.h"
#include "client/backup/writer/file_notes.h"
#include "crypto/sha256.h"
#include "os/process.h"

/* A batch goes to the workers when it reaches one of these. The first gives enough chunks to fill the lanes
 * of SHA-256 twice. The last is low because each deferred file keeps its directory open. */
#define BATCH_DATA (2 * MIB)
#define BATCH_OVERHEAD (128 * KIB)
enum { BATCH_FILES = 128 };
/* How many batches there are beyond one for each processor. */
enum { EXTRA_BATCHES = 3 };
/* Shorter holes are stored as zeros, and shorter runs of data between holes are filled up with them. */
#define LEAST_HOLE (64 * KIB)
#define LEAST_RUN ((size_t)512)

typedef struct {
    step_list list;
    size_t deferred_bytes, deferred_files;
    uint64_t ticket; /* its place in the source's order */
    bool is_last;
} batch;

struct pipeline {
    pipeline_state state;
    chunker cutter;
    grouper groups; /* belongs to the worker whose turn it is in `lookup_order` */
    file_notes notes;
    atomic_bool meets_hints;
    uploader *uploader;
    queue spare, work; /* of batches */
    turnstile lookup_order, upload_order;
    thread_group workers;

    /* Only the source's thread uses these. */
    batch *filling;
    size_t max_deferred_files; /* in one batch */
    size_t uncut_from;         /* where the current file's bytes start that are in no chunk yet */
    uint64_t bytes_since_hole;
    uint64_t next_ticket;
};

/* The buffers that a worker keeps from batch to batch. `fingerprints` and `contents` run parallel to the
 * steps. */
typedef struct {
    steps spare_steps;
    sha256_jobs hashes;
    digests fingerprints;
    VEC(payload_content) contents;
    group_ends ends;
    buf joined, compressed;
    codec codec;
} worker_state;

static void worker_state_free(worker_state *worker) {
    free(worker->spare_steps.at);
    free(worker->hashes.at);
    free(worker->fingerprints.at);
    free(worker->contents.at);
    free(worker->ends.at);
    buf_free(&worker->joined);
    buf_free(&worker->compressed);
    codec_free(&worker->codec);
}

static void batch_destroy(void *item) {
    batch *b = item;
    step_list_free(&b->list);
    free(b);
}

/* Builds the list's steps anew, with each deferred file replaced by its own steps. */
static void read_deferred_files(const pipeline *p, step_list *list, worker_state *worker) {
    steps given = list->steps;
    list->steps = worker->spare_steps;
    list->steps.n = 0;
    worker->spare_steps = given;
    vec_each (st, &given) {
        if (st->kind == STEP_DEFERRED)
            st->file->read(st->file, &p->cutter, p->state.failed.set ? NULL : list);
        else
            vec_add(&list->steps, *st);
    }
}

static void fingerprint_chunks(const step_list *list, worker_state *worker) {
    worker->hashes.n = 0;
    while (worker->fingerprints.n < list->steps.n)
        vec_push(&worker->fingerprints);
    for (size_t i = 0; i < list->steps.n; i++) {
        const step *st = &list->steps.at[i];
        if (st->kind == STEP_DATA)
            *vec_push(&worker->hashes) = (sha256_job){step_data(list, st), NULL, &worker->fingerprints.at[i]};
    }
    sha256_many(worker->hashes.at, worker->hashes.n);
}

/* Takes a reference to the chunk if it is on its way already. */
static shared_chunk *share_chunk_in_flight(pipeline_state *state, const digest *fingerprint) {
    LOCK(&state->lock);
    shared_chunk *chunk = idmap_get(&state->in_flight, fingerprint);
    if (chunk)
        chunk->references++;
    return chunk;
}

static shared_chunk *new_shared_chunk(const digest *fingerprint, uint32_t size) {
    shared_chunk *chunk = xcalloc(1, sizeof *chunk);
    *chunk = (shared_chunk){.references = 1, .size = size, .ref = {.fingerprint = *fingerprint}};
    return chunk;
}

/* Storing the chunk heals the lost package if that comes out the same, and else takes a substitution. */
static void prepare_healing(const pipeline_config *config, shared_chunk *chunk, const chunk_ref *lost) {
    if (!config->dry_run)
        cache_owe_substitute(config->cache, lost);
    chunk->stays_alone = lost->bundle_size == 0;
    /* A key of the basic scheme belongs to one payload, and this one may be compressed differently. */
    chunk->has_key = chunk->stays_alone && chunk_has_key(lost) && config->s->settings.scheme != SCHEME_BASIC;
    if (chunk->has_key)
        chunk->ref.key = lost->key;
}

/* Returns false, and leaves the step as it is, if the cache has only a hint that has yet to be verified. */
static bool look_up_chunk(pipeline_state *state, step *st, const digest *fingerprint, bool takes_hints) {
    const pipeline_config *config = &state->config;
    st->chunk = share_chunk_in_flight(state, fingerprint);
    if (st->chunk) {
        st->kind = STEP_KNOWN_CHUNK;
        return true;
    }
    SCOPED(chunk_ref) found = {.fingerprint = *fingerprint};
    cache_answer cached = config->cache ? cache_get_chunk(config->cache, &found) : CACHED_NO;
    if (cached == CACHED_HINT && takes_hints && !config->dry_run)
        return false;
    st->chunk = new_shared_chunk(fingerprint, st->size);
    if (cached == CACHED_YES || (cached == CACHED_HINT && config->dry_run)) {
        st->kind = STEP_KNOWN_CHUNK;
        st->chunk->ref = found;
        return true;
    }
    st->kind = STEP_NEW_CHUNK;
    if (cached == CACHED_LOST)
        prepare_healing(config, st->chunk, &found);
    LOCK(&state->lock);
    idmap_put(&state->in_flight, fingerprint, st->chunk);
    return true;
}

static void look_up_recalled_chunk(pipeline_state *state, const step_list *list, step *st) {
    SCOPED(chunk_ref) found = {.fingerprint = step_digest(list, st)};
    st->kind = STEP_KNOWN_CHUNK;
    st->chunk = share_chunk_in_flight(state, &found.fingerprint);
    if (st->chunk)
        return;
    st->chunk = new_shared_chunk(&found.fingerprint, st->size);
    if (cache_get_chunk(state->config.cache, &found) == CACHED_YES)
        st->chunk->ref = found;
    else
        latch_note(&state->failed, failure(ERR_MISSING_REFERENCE, "the cache has lost a chunk that it had"));
}

static void verify_hints(pipeline *p, const step_list *list, const worker_state *worker) {
    const pipeline_config *config = &p->state.config;
    AUTO_FREE extents chunks = {0};
    for (size_t i = 0; i < list->steps.n; i++)
        if (list->steps.at[i].kind == STEP_DATA)
            *vec_push(&chunks) = (extent){.size = list->steps.at[i].size,
                                          .chunk = {.fingerprint = worker->fingerprints.at[i]}};
    latch_note(&p->state.failed, cache_verify_hints(config->cache, config->v, &chunks));
}

/* `hints_are_verified` says that this was done for the batch already. */
static void look_up_chunks(pipeline *p, step_list *list, const worker_state *worker,
                           bool hints_are_verified) {
    for (size_t i = 0; i < list->steps.n; i++) {
        step *st = &list->steps.at[i];
        const digest *fingerprint = &worker->fingerprints.at[i];
        if (st->kind == STEP_RECALLED_CHUNK)
            look_up_recalled_chunk(&p->state, list, st);
        while (st->kind == STEP_DATA && !look_up_chunk(&p->state, st, fingerprint, !hints_are_verified)) {
            p->meets_hints = true;
            verify_hints(p, list, worker);
            hints_are_verified = true;
        }
    }
}

/* Returns the content in a place that lasts for the batch. */
static payload_content keep_and_verify(pipeline_state *state, worker_state *worker, payload_content content,
                                       span plain) {
    bool lies_in_list = !content.compressed && plain.p != worker->joined.p;
    if (lies_in_list)
        return content;
    uint8_t *kept = buf_extend(&worker->compressed, content.bytes.n);
    memcpy(kept, content.bytes.p, content.bytes.n);
    content.bytes.p = kept;
    if (content.compressed && state->config.verifies &&
        !payload_expands_to(&worker->codec, content.bytes, plain))
        latch_note(&state->failed,
                   failure(ERR_FAILED, "no snapshot was made, because a chunk was compressed wrongly. "
                                       "That points to faulty memory or a faulty processor"));
    return content;
}

static int level_with(const pipeline_config *config, int extra_levels) {
    int level = config->s->settings.compression;
    return level ? LESSER(level + GREATER(extra_levels, config->extra_levels), COMPRESSION_MAX) : 0;
}

static payload_content compress_chunk(pipeline_state *state, worker_state *worker, span plain,
                                      int extra_levels) {
    int level = level_with(&state->config, extra_levels);
    return keep_and_verify(state, worker, payload_compress(&worker->codec, level, plain), plain);
}

/* A small file that is stored alone gains nothing from neighbours, and trying harder takes little time. */
static payload_content compress_bundle(pipeline_state *state, worker_state *worker, const bundle *b) {
    enum { EXTRA_LEVELS_ALONE = 3, SMALL_FILE = 32 * KIB };
    span plain = bundle_bytes(b, &worker->joined);
    if (b->chunks.n == 1)
        return compress_chunk(state, worker, plain, plain.n <= SMALL_FILE ? EXTRA_LEVELS_ALONE : 0);
    int level = level_with(&state->config, 0);
    return keep_and_verify(state, worker, payload_compress_bundle(&worker->codec, level, plain), plain);
}

static void compress_new_chunks(pipeline_state *state, const step_list *list, worker_state *worker) {
    worker->contents.n = 0;
    worker->compressed.n = 0;
    /* With room for all of them, the compressed chunks do not move while more are appended. The first bundle
     * may have begun in an earlier batch. */
    buf_room(&worker->compressed, list->data.n + BUNDLE_MAX);
    vec_each (st, &list->steps) {
        payload_content *content = vec_push(&worker->contents);
        if (st->kind == STEP_NEW_CHUNK)
            *content = compress_chunk(state, worker, step_data(list, st), 0);
    }
    vec_each (end, &worker->ends)
        if (end->ended)
            end->ended->content = compress_bundle(state, worker, end->ended);
}

static void hand_to_uploader(pipeline *p, const step_list *list, const worker_state *worker) {
    size_t done = 0;
    for (size_t i = 0; i <= worker->ends.n; i++) {
        const group_end *end = i < worker->ends.n ? &worker->ends.at[i] : NULL;
        for (; done < (end ? end->steps_before : list->steps.n); done++)
            uploader_add(p->uploader, list, &list->steps.at[done], worker->contents.at[done]);
        if (end && end->ended) {
            uploader_add_bundle(p->uploader, end->ended);
            bundle_free(end->ended);
        } else if (end) {
            uploader_end_segment(p->uploader, &end->smallest);
        }
    }
}

static void process_batch(pipeline *p, batch *b, worker_state *worker) {
    step_list *list = &b->list;
    read_deferred_files(p, list, worker);
    /* After a failure a batch is empty, but still takes its turns, since later batches wait for them. */
    if (p->state.failed.set)
        list->steps.n = 0;
    fingerprint_chunks(list, worker);
    /* Once there are hints, it pays to verify them before the batch takes its turn. */
    bool expects_hints = p->meets_hints;
    if (expects_hints)
        verify_hints(p, list, worker);

    /* Lookups keep the source's order, so that a chunk always gets its key from the segment of its first
     * copy. */
    turnstile_enter(&p->lookup_order, b->ticket);
    look_up_chunks(p, list, worker, expects_hints);
    /* A batch that a failure has emptied may have had a part of the file that is being noted. */
    if (p->state.config.cache && !p->state.failed.set)
        file_notes_add(&p->notes, list);
    worker->ends.n = 0;
    grouper_add(&p->groups, list, &worker->ends);
    if (b->is_last)
        grouper_finish(&p->groups, list, &worker->ends);
    turnstile_leave(&p->lookup_order);

    compress_new_chunks(&p->state, list, worker);

    turnstile_enter(&p->upload_order, b->ticket);
    hand_to_uploader(p, list, worker);
    turnstile_leave(&p->upload_order);
}

static void *run_worker(void *context) {
    pipeline *p = context;
    SCOPED(worker_state) worker = {0};
    for (batch *b = queue_get(&p->work); b; b = queue_get(&p->work)) {
        process_batch(p, b, &worker);
        step_list_clear(&b->list);
        b->deferred_bytes = 0;
        b->deferred_files = 0;
        queue_put(&p->spare, b);
    }
    return NULL;
}

static void submit(pipeline *p, batch *b) {
    b->ticket = p->next_ticket++;
    queue_put(&p->work, b);
}

status pipeline_start(const pipeline_config *config, pipeline **out) {
    const session *s = config->s;
    AUTO_FREE pipeline *unstarted = xcalloc(1, sizeof *unstarted);
    unstarted->state.config = *config;
    TRY(uploader_start(&unstarted->state, &unstarted->uploader));

    pipeline *p = TAKE(unstarted);
    chunker_init(&p->cutter, &s->settings, &s->keys.chunker_secret);
    p->groups = (grouper){.segments = {.average = s->settings.segment_size},
                          .makes_bundles = settings_make_bundles(&s->settings, config->format),
                          .cache = config->dry_run ? NULL : config->cache};
    p->notes.writer.c = config->cache;
    size_t batches = s->threads + EXTRA_BATCHES;
    size_t descriptors_each = process_descriptor_budget() / batches;
    p->max_deferred_files = GREATER(LESSER(descriptors_each, (size_t)BATCH_FILES), 1);
    for (size_t i = 0; i < batches; i++)
        queue_put(&p->spare, xcalloc(1, sizeof(batch)));
    p->filling = queue_get_newest(&p->spare);
    /* One more worker keeps the processors busy while another waits for its turn. */
    size_t workers = s->threads > 1 ? s->threads + 1 : s->threads;
    status result = thread_group_start(&p->workers, workers, run_worker, p);
    if (result != OK)
        return pipeline_finish(p, result);
    *out = p;
    return OK;
}

status pipeline_finish(pipeline *p, status result) {
    latch_note(&p->state.failed, result);
    p->filling->is_last = true;
    submit(p, p->filling);
    queue_close(&p->work);
    thread_group_join(&p->workers);
    uploader_finish(p->uploader);
    queue_destroy(&p->work, batch_destroy);
    queue_destroy(&p->spare, batch_destroy);
    idmap_free(&p->state.in_flight);
    file_notes_free(&p->notes);
    chunker_free(&p->cutter);
    result = pipeline_status(p);
    free(p);
    return result;
}

status pipeline_status(pipeline *p) {
    return latch_status(&p->state.failed);
}

static void cut_chunks(pipeline *p, bool final) {
    p->uncut_from = step_list_cut_chunks(&p->filling->list, &p->cutter, p->uncut_from, final);
}

static bool is_full(const pipeline *p, const batch *b) {
    return b->list.data.n + b->deferred_bytes >= BATCH_DATA ||
           step_list_overhead(&b->list) >= BATCH_OVERHEAD || b->deferred_files >= p->max_deferred_files;
}

/* The bytes after the last whole chunk move on to the next batch. */
static STATUS submit_filling(pipeline *p) {
    batch *b = p->filling;
    cut_chunks(p, false);
    p->filling = queue_get_newest(&p->spare);
    const buf *data = &b->list.data;
    if (p->uncut_from < data->n)
        buf_put(&p->filling->list.data, data->p + p->uncut_from, data->n - p->uncut_from);
    p->uncut_from = 0;
    submit(p, b);
    TRY(check_cancelled());
    return pipeline_status(p);
}

static STATUS submit_if_full(pipeline *p) {
    return is_full(p, p->filling) ? submit_filling(p) : pipeline_status(p);
}

pipeline_state *pipeline_shared_state(pipeline *p) {
    return &p->state;
}

file_notes *pipeline_file_notes(pipeline *p) {
    return &p->notes;
}

status pipeline_wait_for_notes(pipeline *p) {
    TRY(submit_filling(p));
    turnstile_wait_for(&p->lookup_order, p->next_ticket);
    return pipeline_status(p);
}

status pipeline_add_recalled_chunk(pipeline *p, const extent *x) {
    step_list_add_recalled_chunk(&p->filling->list, x);
    return submit_if_full(p);
}

status pipeline_begin_entry(pipeline *p, const entry_start *start) {
    p->bytes_since_hole = 0;
    step_list_begin_entry(&p->filling->list, start);
    return submit_if_full(p);
}

status pipeline_end_entry(pipeline *p, entry_outcome outcome) {
    cut_chunks(p, true);
    step_list_end_entry(&p->filling->list, outcome);
    return submit_if_full(p);
}

status pipeline_add_entry(pipeline *p, const entry_start *start, entry_outcome outcome) {
    TRY(pipeline_begin_entry(p, start));
    return pipeline_end_entry(p, outcome);
}

status pipeline_defer_file(pipeline *p, deferred_file *file, size_t size) {
    *vec_push(&p->filling->list.steps) = (step){.kind = STEP_DEFERRED, .file = file};
    p->filling->deferred_bytes += size;
    p->filling->deferred_files++;
    return submit_if_full(p);
}

status pipeline_add_extent(pipeline *p, span encoded) {
    cut_chunks(p, true);
    step_list_add_extent(&p->filling->list, encoded);
    return submit_if_full(p);
}

uint8_t *pipeline_room(pipeline *p, size_t *size) {
    buf *data = &p->filling->list.data;
    size_t room = BATCH_DATA - data->n;
    *size = LESSER(*size, room);
    return buf_room(data, room);
}

status pipeline_filled(pipeline *p, size_t size) {
    p->filling->list.data.n += size;
    p->bytes_since_hole += size;
    return submit_if_full(p);
}

status pipeline_add_bytes(pipeline *p, span bytes) {
    for (size_t done = 0; done < bytes.n;) {
        size_t size = bytes.n - done;
        uint8_t *to = pipeline_room(p, &size);
        memcpy(to, bytes.p + done, size);
        TRY(pipeline_filled(p, size));
        done += size;
    }
    return OK;
}

status pipeline_add_zeros(pipeline *p, size_t count) {
    while (count > 0) {
        size_t size = count;
        uint8_t *to = pipeline_room(p, &size);
        memset(to, 0, size);
        TRY(pipeline_filled(p, size));
        count -= size;
    }
    return OK;
}

status pipeline_add_hole(pipeline *p, uint64_t size) {
    if (size < LEAST_HOLE)
        return pipeline_add_zeros(p, (size_t)size);
    bool follows_short_run = p->bytes_since_hole > 0 && p->bytes_since_hole < LEAST_RUN;
    size_t padding = follows_short_run ? LEAST_RUN - (size_t)p->bytes_since_hole : 0;
    TRY(pipeline_add_zeros(p, padding));
    p->bytes_since_hole = 0;
    SCOPED(buf) encoded = {0};
    extent_write(&(extent){.kind = EXTENT_HOLE, .size = size - padding}, &encoded);
    return pipeline_add_extent(p, buf_span(&encoded));
}
