#include "client/backup/writer/uploader.h"

#include "base/operation.h"
#include "client/requests.h"
#include "crypto/sha256.h"

/* An upload is dispatched at the first end of a segment after it has reached one of these. */
#define UPLOAD_BYTES (BATCH_BYTES / 8 * 7)
#define UPLOAD_PACKAGES (BATCH_MAX_ITEMS / 2)
#define UPLOAD_OVERHEAD (4 * MIB)
/* One without packages costs no request, so it need not grow as large. */
#define UPLOAD_OVERHEAD_WITHOUT_PACKAGES (256 * KIB)
/* Long paths and large attributes can give one segment more overhead than this. It then goes in parts. */
#define MOST_OVERHEAD (2 * UPLOAD_OVERHEAD)
#define REQUEST_BYTES (6 * MIB)

typedef struct {
    shared_chunk *chunk;
    size_t offset, size; /* in the upload's data */
    size_t key_index;    /* in the upload's `key_inputs` */
} package;

typedef struct {
    step_list list; /* its data is the payloads, which are transformed into packages in place */
    VEC(package) packages;
    digests key_inputs; /* what the key manager is asked about */
    uint64_t ticket;    /* its place in the source's order */
} upload;

struct uploader {
    pipeline_state *state;
    const pipeline_config *config;
    key_service *keys;
    run_token token;
    queue spare, work; /* of uploads */
    turnstile delivery_order;
    thread_group threads;

    /* Only the thread that is in uploader_add uses these. */
    upload *filling; /* NULL between two uploads */
    segmenter segments;
    size_t segment_start; /* the first package of `filling` that has no key input yet */
    uint64_t next_ticket;
};

static void upload_destroy(void *item) {
    upload *up = item;
    step_list_free(&up->list);
    free(up->packages.at);
    free(up->key_inputs.at);
    free(up);
}

static STATUS transform_chunks(const uploader *u, upload *up) {
    SCOPED(caont_jobs) jobs = {0};
    SCOPED(buf) key_storage = SECRET_BUF;
    mle_key *keys = (mle_key *)buf_extend(&key_storage, (up->key_inputs.n + 1) * sizeof *keys);
    if (up->key_inputs.n)
        TRY(key_service_get(u->keys, up->key_inputs.at, up->key_inputs.n, keys));
    vec_each (item, &up->packages) {
        const mle_key *key = item->chunk->has_key ? &item->chunk->ref.key : &keys[item->key_index];
        *vec_push(&jobs) = (caont_job){up->list.data.p + item->offset, item->size, *key};
    }
    caont_seal(u->config->s->settings.scheme, jobs.at, jobs.n);
    for (size_t i = 0; i < jobs.n; i++) {
        chunk_ref *ref = &up->packages.at[i].chunk->ref;
        ref->key = jobs.at[i].key;
        ref->stub = jobs.at[i].stub;
    }
    return OK;
}

static void hash_packages(const spans *packages, digests *ids) {
    AUTO_FREE sha256_jobs hashes = {0};
    while (ids->n < packages->n)
        vec_push(ids);
    for (size_t i = 0; i < packages->n; i++)
        *vec_push(&hashes) = (sha256_job){packages->at[i], NULL, &ids->at[i]};
    sha256_many(hashes.at, hashes.n);
}

/* `bulk` holds the packages end to end. */
static STATUS send_request(const uploader *u, span bulk, const package *list, size_t count) {
    const pipeline_config *config = u->config;
    SCOPED(put_packages_request) request = {.vault = config->vault, .token = u->token, .bulk = bulk};
    for (size_t i = 0; i < count; i++)
        *vec_push(&request.packages) =
            (span){.p = bulk.p + (list[i].offset - list[0].offset), .n = list[i].size};
    /* A server in this process hashes the very same bytes. Any other is given the ids, and must check them.
     */
    AUTO_FREE digests claimed = {0};
    if (!connection_is_direct(config->s->connection))
        hash_packages(&request.packages, &claimed);
    request.claimed = ID_LIST(claimed);

    SCOPED(put_packages_reply) reply = {0};
    TRY(ask_put_packages(config->s->storage, &request, &reply));
    const digest *ids = claimed.n ? claimed.at : reply.ids.at;
    for (size_t i = 0; i < count; i++) {
        list[i].chunk->ref.package = ids[i];
        cache_put_chunk(config->cache, &list[i].chunk->ref);
    }
    config->report->bytes_uploaded += bulk.n;
    return OK;
}

/* An upload with a long segment takes several requests. */
static STATUS send_packages(const uploader *u, const upload *up) {
    for (size_t sent = 0; sent < up->packages.n;) {
        const package *first = &up->packages.at[sent];
        span bulk = {.p = up->list.data.p + first->offset};
        size_t most = LESSER(up->packages.n - sent, (size_t)BATCH_MAX_ITEMS);
        size_t count = 0;
        for (; count < most && bulk.n < REQUEST_BYTES; count++)
            bulk.n += first[count].size;
        TRY(send_request(u, bulk, first, count));
        sent += count;
    }
    return OK;
}

static STATUS store_chunks(const uploader *u, upload *up) {
    TRY(check_cancelled());
    if (u->config->dry_run) {
        u->config->report->bytes_uploaded += up->list.data.n;
        return OK;
    }
    if (up->packages.n == 0)
        return OK;
    TRY(transform_chunks(u, up));
    return send_packages(u, up);
}

static void remove_from_in_flight(pipeline_state *state, const upload *up) {
    LOCK(&state->lock);
    vec_each (item, &up->packages)
        idmap_remove(&state->in_flight, &item->chunk->ref.fingerprint);
}

static void recycle(uploader *u, upload *up) {
    remove_from_in_flight(u->state, up);
    vec_each (st, &up->list.steps)
        if (step_has_chunk(st))
            shared_chunk_drop(st->chunk);
    step_list_clear(&up->list);
    up->packages.n = 0;
    up->key_inputs.n = 0;
    queue_put(&u->spare, up);
}

static void *run_uploads(void *context) {
    uploader *u = context;
    latch *failed = &u->state->failed;
    for (upload *up = queue_get(&u->work); up; up = queue_get(&u->work)) {
        if (!failed->set)
            latch_note(failed, store_chunks(u, up));
        turnstile_enter(&u->delivery_order, up->ticket);
        if (!failed->set)
            latch_note(failed, step_list_deliver(&up->list, u->config->consumer));
        turnstile_leave(&u->delivery_order);
        recycle(u, up);
    }
    return NULL;
}

status uploader_start(pipeline_state *state, uploader **out) {
    const pipeline_config *config = &state->config;
    session *s = config->s;
    key_service *keys = NULL;
    if (!config->dry_run)
        TRY(session_key_service(s, &keys));
    uploader *u = xcalloc(1, sizeof *u);
    *u = (uploader){.state = state, .config = config, .keys = keys, .segments = {s->settings.segment_size}};
    if (config->cache)
        u->token = cache_token(config->cache);
    /* Each thread has an upload, and one more is being filled. */
    for (size_t i = 0; i < s->lanes + 1; i++)
        queue_put(&u->spare, xcalloc(1, sizeof(upload)));
    status result = thread_group_start(&u->threads, s->lanes, run_uploads, u);
    if (result != OK) {
        uploader_finish(u);
        return result;
    }
    *out = u;
    return OK;
}

/* Chooses what the keys of the segment's new chunks are derived from. By default they share one key. */
static void end_segment(uploader *u) {
    const settings *chosen = &u->config->s->settings;
    upload *up = u->filling;
    size_t inputs_before = up->key_inputs.n;
    for (size_t i = u->segment_start; i < up->packages.n; i++) {
        package *item = &up->packages.at[i];
        if (item->chunk->has_key)
            continue;
        if (chosen->scheme == SCHEME_BASIC)
            vec_add(&up->key_inputs, sha256((span){.p = up->list.data.p + item->offset, .n = item->size}));
        else if (chosen->keys == KEYS_CHUNK)
            vec_add(&up->key_inputs, item->chunk->ref.fingerprint);
        else if (up->key_inputs.n == inputs_before)
            vec_add(&up->key_inputs, u->segments.smallest);
        item->key_index = up->key_inputs.n - 1;
    }
    u->segment_start = up->packages.n;
}

static void dispatch(uploader *u) {
    u->filling->ticket = u->next_ticket++;
    u->segment_start = 0;
    queue_put(&u->work, TAKE(u->filling));
}

static void add_payload(uploader *u, shared_chunk *chunk, payload_content content) {
    buf *data = &u->filling->list.data;
    size_t offset = data->n;
    /* Reserving all at once saves moving the payloads as the buffer grows. */
    if (offset == 0)
        buf_room(data, REQUEST_BYTES);
    payload_write(content, u->config->s->settings.padding, data);
    *vec_push(&u->filling->packages) = (package){.chunk = chunk, .offset = offset, .size = data->n - offset};
}

/* A chunk of an unchanged file belongs to its segment as if it had been read. Returns whether the segment
 * ends. */
static bool count_ready_extent(uploader *u, span encoded) {
    reader in = reader_of(encoded);
    extent x;
    extent_read(&in, &x);
    progress_add(x.size);
    if (x.kind != EXTENT_CHUNK)
        return false;
    if (!u->config->dry_run)
        cache_mark_used(u->config->cache, &x.chunk.fingerprint);
    return segmenter_add(&u->segments, &x.chunk.fingerprint, (size_t)x.size);
}

/* Copies the step into the upload that is being filled. Returns whether a segment ends with it. */
static bool add_step(uploader *u, const step_list *from, const step *st, payload_content content) {
    step_list *list = &u->filling->list;
    step *copy = vec_push(&list->steps);
    *copy = *st;
    if (st->kind == STEP_END)
        return false;
    if (st->kind == STEP_NEW_CHUNK)
        add_payload(u, st->chunk, content);
    if (step_has_chunk(st)) {
        progress_add(st->size);
        return segmenter_add(&u->segments, &st->chunk->ref.fingerprint, st->size);
    }
    span metadata = step_metadata(from, st);
    copy->offset = list->metadata.n;
    buf_add(&list->metadata, metadata);
    if (st->kind == STEP_BEGIN)
        return segmenter_add_entry(&u->segments);
    return count_ready_extent(u, metadata);
}

static bool is_full(const upload *up) {
    size_t overhead_limit = up->packages.n ? UPLOAD_OVERHEAD : UPLOAD_OVERHEAD_WITHOUT_PACKAGES;
    return up->list.data.n >= UPLOAD_BYTES || up->packages.n >= UPLOAD_PACKAGES ||
           step_list_overhead(&up->list) >= overhead_limit;
}

void uploader_add(uploader *u, const step_list *from, const step *st, payload_content content) {
    if (!u->filling)
        u->filling = queue_get_newest(&u->spare);
    bool segment_ends = add_step(u, from, st, content);
    if (segment_ends || step_list_overhead(&u->filling->list) >= MOST_OVERHEAD)
        end_segment(u);
    bool all_have_key_inputs = u->segment_start == u->filling->packages.n;
    if (all_have_key_inputs && is_full(u->filling))
        dispatch(u);
}

void uploader_finish(uploader *u) {
    if (u->filling) {
        end_segment(u);
        dispatch(u);
    }
    queue_close(&u->work);
    thread_group_join(&u->threads);
    queue_destroy(&u->work, upload_destroy);
    queue_destroy(&u->spare, upload_destroy);
    key_service_release(&u->keys);
    free(u);
}
