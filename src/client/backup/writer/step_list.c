#include "client/backup/writer/step_list.h"

void shared_chunk_drop(shared_chunk *chunk) {
    if (atomic_fetch_sub(&chunk->references, 1) > 1)
        return;
    wipe(chunk, sizeof *chunk);
    free(chunk);
}

void step_list_clear(step_list *list) {
    list->steps.n = 0;
    list->metadata.n = 0;
    list->data.n = 0;
}

void step_list_free(step_list *list) {
    free(list->steps.at);
    buf_free(&list->metadata);
    buf_free(&list->data);
}

size_t step_list_overhead(const step_list *list) {
    return list->steps.n * sizeof(step) + list->metadata.n;
}

span step_metadata(const step_list *list, const step *st) {
    return (span){.p = list->metadata.p + st->offset, .n = st->size};
}

span step_data(const step_list *list, const step *st) {
    return (span){.p = list->data.p + st->offset, .n = st->size};
}

digest step_digest(const step_list *list, const step *st) {
    size_t flag_bytes = st->kind == STEP_BEGIN ? 1 : 0;
    digest found;
    memcpy(&found, list->metadata.p + st->offset + flag_bytes, sizeof found);
    return found;
}

/* Adds a step for the metadata that has been appended from `offset` on. */
static void add_metadata_step(step_list *list, step_kind kind, size_t offset) {
    *vec_push(&list->steps) =
        (step){.kind = kind, .size = (uint32_t)(list->metadata.n - offset), .offset = offset};
}

void step_list_begin_entry(step_list *list, const entry_start *start) {
    size_t offset = list->metadata.n;
    bool has_key = !digest_is_zero(&start->key);
    buf_var(&list->metadata, has_key);
    if (has_key)
        buf_value(&list->metadata, start->key);
    buf_blob(&list->metadata, start->note);
    buf_value(&list->metadata, start->state);
    buf_var(&list->metadata, start->contents_id);
    buf_var(&list->metadata, start->repeats);
    buf_var(&list->metadata, start->is_flawed);
    buf_blob(&list->metadata, start->path);
    entry_write(&start->e, FORMAT_NEWEST, &list->metadata);
    add_metadata_step(list, STEP_BEGIN, offset);
    step *added = &list->steps.at[list->steps.n - 1];
    added->owner = start->e.uid;
    added->has_file_key = has_key && start->e.type == ENTRY_FILE;
    added->is_noted_directory = start->note.n > 0;
}

void step_list_add_recalled_chunk(step_list *list, const extent *x) {
    *vec_push(&list->steps) =
        (step){.kind = STEP_RECALLED_CHUNK, .size = (uint32_t)x->size, .offset = list->metadata.n};
    buf_value(&list->metadata, x->chunk.fingerprint);
}

void step_list_add_extent(step_list *list, span encoded) {
    size_t offset = list->metadata.n;
    buf_add(&list->metadata, encoded);
    add_metadata_step(list, STEP_EXTENT, offset);
}

void step_list_end_entry(step_list *list, entry_outcome outcome) {
    *vec_push(&list->steps) = (step){.kind = STEP_END, .outcome = outcome};
}

static void add_inline_extent(step_list *list, const uint8_t *bytes, size_t size) {
    extent tiny = {.kind = EXTENT_INLINE, .size = size};
    size_t offset = list->metadata.n;
    memcpy(tiny.bytes, bytes, size);
    extent_write(&tiny, &list->metadata);
    add_metadata_step(list, STEP_EXTENT, offset);
}

size_t step_list_cut_chunks(step_list *list, const chunker *cutter, size_t from, bool final) {
    while (from < list->data.n) {
        span rest = {.p = list->data.p + from, .n = list->data.n - from};
        size_t size = chunker_cut(cutter, rest);
        bool may_grow = size == rest.n && size < cutter->max_size;
        if (may_grow && !final)
            break;
        if (size > INLINE_MAX)
            *vec_push(&list->steps) = (step){.kind = STEP_DATA, .size = (uint32_t)size, .offset = from};
        else
            add_inline_extent(list, rest.p, size);
        from += size;
    }
    return from;
}

static STATUS deliver_start(span encoded, entry_consumer *to) {
    reader in = reader_of(encoded);
    entry_start start = {0};
    if (rd_bool(&in))
        rd_value(&in, start.key);
    start.note = rd_blob(&in, SIZE_MAX);
    rd_value(&in, start.state);
    start.contents_id = rd_var(&in, UINT64_MAX);
    start.repeats = rd_bool(&in);
    start.is_flawed = rd_bool(&in);
    start.path = rd_blob(&in, SIZE_MAX);
    entry_read(&in, FORMAT_NEWEST, &start.e);
    if (in.bad)
        return failure(ERR_FAILED, "%.*s breaks a limit of the format", (int)start.path.n, start.path.p);
    return to->begin(to, &start);
}

static STATUS deliver_extent(span encoded, entry_consumer *to) {
    reader in = reader_of(encoded);
    extent x;
    extent_read(&in, &x);
    TRY(rd_finish(&in, "a cached extent"));
    return to->extent(to, &x);
}

status step_list_deliver(const step_list *list, entry_consumer *to) {
    vec_each (st, &list->steps) {
        if (st->kind == STEP_BEGIN)
            TRY(deliver_start(step_metadata(list, st), to));
        else if (st->kind == STEP_EXTENT)
            TRY(deliver_extent(step_metadata(list, st), to));
        else if (st->kind == STEP_END)
            TRY(to->end(to, st->outcome));
        else
            TRY(to->extent(to, &(extent){.kind = EXTENT_CHUNK, .size = st->size, .chunk = st->chunk->ref}));
    }
    return OK;
}
