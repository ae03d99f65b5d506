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
#define REQUEST_BYTES (6 * MIB)
/* From format 2 on, the key of a smaller package costs more to keep than a substitution for its loss would.
 */
#define LEAST_PACKAGE_WITH_KEY (16 * KIB)

typedef struct {
    size_t first_chunk, chunk_count; /* in the upload's `chunks` */
    size_t offset, size;             /* in the upload's data */
    size_t key_index;                /* in the upload's `key_inputs` */
} package;

typedef struct {
    step_list list; /* its data is the payloads, which are transformed into packages in place */
    VEC(package) packages;
    VEC(shared_chunk *) chunks; /* the new ones, package by package */
    digests key_inputs;         /* what the key manager is asked about */
    uint64_t ticket;            /* its place in the source's order */
} upload;

struct uploader {
    pipeline_state *state;
    const pipeline_config *config;
    key_service *keys;
    queue spare, work; /* of uploads */
    turnstile delivery_order;
    thread_group threads;

    /* Only the thread that is in uploader_add uses these. */
    upload *filling;        /* NULL between two uploads */
    size_t awaiting_bundle; /* how many of its chunks are in a bundle that has not ended yet */
    size_t segment_start;   /* the first package of `filling` that has no key input yet */
    uint64_t next_ticket;
};

static void upload_destroy(void *item) {
    upload *up = item;
    step_list_free(&up->list);
    free(up->packages.at);
    free(up->chunks.at);
    free(up->key_inputs.at);
    free(up);
}

static shared_chunk *chunk_of(const upload *up, const package *item, size_t i) {
    return up->chunks.at[item->first_chunk + i];
}

static bool keeps_key(const uploader *u, const upload *up, const package *item) {
    if (u->config->format == FORMAT_1 || chunk_of(up, item, 0)->has_key)
        return true;
    return item->chunk_count == 1 && item->size >= LEAST_PACKAGE_WITH_KEY;
}

static STATUS transform_chunks(const uploader *u, upload *up) {
    SCOPED(caont_jobs) jobs = {0};
    SCOPED(buf) key_storage = SECRET_BUF;
    mle_key *keys = (mle_key *)buf_extend(&key_storage, (up->key_inputs.n + 1) * sizeof *keys);
    if (up->key_inputs.n)
        TRY(key_service_get(u->keys, up->key_inputs.at, up->key_inputs.n, keys));
    vec_each (item, &up->packages) {
        const shared_chunk *first = chunk_of(up, item, 0);
        const mle_key *key = first->has_key ? &first->ref.key : &keys[item->key_index];
        *vec_push(&jobs) = (caont_job){up->list.data.p + item->offset, item->size, *key};
    }
    caont_seal(u->config->s->settings.scheme, jobs.at, jobs.n);
    for (size_t i = 0; i < jobs.n; i++) {
        const package *item = &up->packages.at[i];
        for (size_t j = 0; j < item->chunk_count; j++) {
            chunk_ref *ref = &chunk_of(up, item, j)->ref;
            ref->key = keeps_key(u, up, item) ? jobs.at[i].key : (mle_key){0};
            ref->stub = jobs.at[i].stub;
        }
    }
    return OK;
}

static void note_stored(const uploader *u, const upload *up, const package *item, const digest *id) {
    for (size_t i = 0; i < item->chunk_count; i++) {
        shared_chunk *chunk = chunk_of(up, item, i);
        chunk->ref.package = *id;
        if (u->config->cache)
            cache_put_chunk(u->config->cache, &(extent){.size = chunk->size, .chunk = chunk->ref});
    }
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
static STATUS send_request(const uploader *u, const upload *up, span bulk, const package *list,
                           size_t count) {
    const pipeline_config *config = u->config;
    SCOPED(put_packages_request) request = {.vault = config->v->id, .token = config->token, .bulk = bulk};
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
    for (size_t i = 0; i < count; i++)
        note_stored(u, up, &list[i], &ids[i]);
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
        TRY(send_request(u, up, bulk, first, count));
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
    vec_each (chunk, &up->chunks)
        idmap_remove(&state->in_flight, &(*chunk)->ref.fingerprint);
}

static void recycle(uploader *u, upload *up) {
    remove_from_in_flight(u->state, up);
    vec_each (st, &up->list.steps)
        if (step_has_chunk(st))
            shared_chunk_drop(st->chunk);
    step_list_clear(&up->list);
    up->packages.n = 0;
    up->chunks.n = 0;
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
    *u = (uploader){.state = state, .config = config, .keys = keys};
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

static upload *current_upload(uploader *u) {
    if (!u->filling)
        u->filling = queue_get_newest(&u->spare);
    return u->filling;
}

static void dispatch(uploader *u) {
    u->filling->ticket = u->next_ticket++;
    u->segment_start = 0;
    queue_put(&u->work, TAKE(u->filling));
}

static bool is_full(const upload *up) {
    size_t overhead_limit = up->packages.n ? UPLOAD_OVERHEAD : UPLOAD_OVERHEAD_WITHOUT_PACKAGES;
    return up->list.data.n >= UPLOAD_BYTES || up->packages.n >= UPLOAD_PACKAGES ||
           step_list_overhead(&up->list) >= overhead_limit;
}

static void dispatch_if_full(uploader *u) {
    bool all_have_key_inputs = u->segment_start == u->filling->packages.n && u->awaiting_bundle == 0;
    if (all_have_key_inputs && is_full(u->filling))
        dispatch(u);
}

/* Chooses what the keys of the segment's new chunks are derived from. By default they share one key. */
void uploader_end_segment(uploader *u, const digest *smallest) {
    const settings *chosen = &u->config->s->settings;
    upload *up = current_upload(u);
    size_t inputs_before = up->key_inputs.n;
    for (size_t i = u->segment_start; i < up->packages.n; i++) {
        package *item = &up->packages.at[i];
        const shared_chunk *first = chunk_of(up, item, 0);
        if (first->has_key)
            continue;
        if (chosen->scheme == SCHEME_BASIC)
            vec_add(&up->key_inputs, sha256((span){.p = up->list.data.p + item->offset, .n = item->size}));
        else if (chosen->keys == KEYS_CHUNK)
            vec_add(&up->key_inputs, first->ref.fingerprint);
        else if (up->key_inputs.n == inputs_before)
            vec_add(&up->key_inputs, *smallest);
        item->key_index = up->key_inputs.n - 1;
    }
    u->segment_start = up->packages.n;
    dispatch_if_full(u);
}

static void add_package(uploader *u, shared_chunk *const *chunks, size_t count, payload_content content) {
    upload *up = current_upload(u);
    buf *data = &up->list.data;
    size_t offset = data->n;
    /* Reserving all at once saves moving the payloads as the buffer grows. */
    if (offset == 0)
        buf_room(data, REQUEST_BYTES);
    payload_write(content, u->config->s->settings.padding, data);
    *vec_push(&up->packages) = (package){
        .first_chunk = up->chunks.n, .chunk_count = count, .offset = offset, .size = data->n - offset};
    for (size_t i = 0; i < count; i++)
        vec_add(&up->chunks, chunks[i]);
}

/* A bundle of one chunk is just that chunk's package. */
void uploader_add_bundle(uploader *u, const bundle *b) {
    uint32_t offset = 0;
    for (size_t i = 0; i < b->chunks.n && b->chunks.n > 1; i++) {
        shared_chunk *chunk = b->chunks.at[i];
        chunk->ref.bundle_size = (uint32_t)b->size;
        chunk->ref.offset = offset;
        offset += chunk->size;
    }
    add_package(u, b->chunks.at, b->chunks.n, b->content);
    u->awaiting_bundle -= b->chunks.n;
}

void uploader_add(uploader *u, const step_list *from, const step *st, payload_content content) {
    step_list *list = &current_upload(u)->list;
    step *copy = vec_push(&list->steps);
    *copy = *st;
    if (st->kind == STEP_NEW_CHUNK) {
        add_package(u, &st->chunk, 1, content);
    } else if (st->kind == STEP_BUNDLED_CHUNK) {
        u->awaiting_bundle++;
    } else if (st->kind == STEP_BEGIN || st->kind == STEP_EXTENT) {
        copy->offset = list->metadata.n;
        buf_add(&list->metadata, step_metadata(from, st));
    }
    dispatch_if_full(u);
}

void uploader_finish(uploader *u) {
    if (u->filling)
        dispatch(u);
    queue_close(&u->work);
    thread_group_join(&u->threads);
    queue_destroy(&u->work, upload_destroy);
    queue_destroy(&u->spare, upload_destroy);
    key_service_release(&u->keys);
    free(u);
}
