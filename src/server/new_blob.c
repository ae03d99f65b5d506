#include "server/new_blob.h"

/* What uploads leave free, so that forget and prune can still work. */
#define DISK_RESERVE (4 * MIB)

void new_blob_free(new_blob *blob) {
    free(blob->parts.at);
    free(blob->table.at);
}

/* Pieces that follow each other in memory become one part, so that they are written at once. */
static void append_part(spans *parts, span bytes) {
    span *last = parts->n ? &parts->at[parts->n - 1] : NULL;
    if (last && last->p + last->n == bytes.p)
        last->n += bytes.n;
    else
        vec_add(parts, bytes);
}

piece new_blob_add(new_blob *blob, span bytes, const digest *hash) {
    piece place = {.offset = (uint32_t)blob->size, .size = (uint32_t)bytes.n};
    if (blob->vault)
        place.checksum = checksum_of(hash);
    append_part(&blob->parts, bytes);
    *vec_push(&blob->table) = (container_row){.hash = *hash, .offset = place.offset, .size = place.size};
    blob->size += bytes.n;
    return place;
}

piece new_blob_add_wrapped(new_blob *blob, span bytes, const digest *hash, const digest *package) {
    piece place = new_blob_add(blob, bytes, hash);
    container_row *row = &blob->table.at[blob->table.n - 1];
    row->package = *package;
    row->epoch = blob->epoch;
    return place;
}

static blob_name choose_name(const new_blob *blob) {
    if (blob->is_wrapped)
        return layout_with_size(layout_new_wrapped(&blob->vault->hash, blob->epoch), (uint32_t)blob->size);
    if (blob->vault)
        return layout_new_pack(&blob->vault->hash, blob->epoch);
    return layout_new_container();
}

status new_blob_store(server_request *request, new_blob *blob) {
    if (blob->table.n == 0)
        return OK;
    counters before;
    TRY(meta_get_counters(request->repo->catalog, &before));
    blob->fence = before.fence;

    SCOPED(buf) table = {0};
    blob->table.is_wrapped = blob->is_wrapped;
    container_write(&blob->table, &table);
    vec_add(&blob->parts, buf_span(&table));
    blob->size += table.n;
    blob_name name = choose_name(blob);
    TRY(store_put(request->repo->data, name.s, blob->parts.at, blob->parts.n));
    blob->name = name;
    return OK;
}

status new_blob_store_if_room(server_request *request, new_blob *blob, uint64_t offered_bytes) {
    /* Uploads that run side by side must not each count on the same room. */
    _Atomic uint64_t *arriving = &request->server->arriving_bytes;
    uint64_t needed = atomic_fetch_add(arriving, offered_bytes) + offered_bytes + DISK_RESERVE;
    status result;
    if (store_space(request->repo->data) >= needed)
        result = new_blob_store(request, blob);
    else
        result = failure(ERR_FULL, "no space left on the repository's disk. Nothing is lost; make room, "
                                   "for example with: reed forget --prune");
    atomic_fetch_sub(arriving, offered_bytes);
    return result;
}

void new_blob_use(new_blob *blob, piece *p) {
    p->blob = blob->id;
    blob->live_bytes += p->size + container_row_size(blob->is_wrapped);
}

static bool is_stored(const new_blob *blob) {
    return blob->name.s[0] != '\0';
}

status add_move(journal_turn *turn, const piece *from, const piece *to) {
    change move = {.kind = CHANGE_MOVE,
                   .serial = from->id,
                   .old_blob = from->blob,
                   .old_size = from->size,
                   .blob = to->blob,
                   .offset = to->offset,
                   .size = to->size,
                   .checksum = to->checksum};
    return turn_add(turn, &move);
}

void new_blob_describe(const new_blob *blob, change *upload) {
    upload->epoch = blob->epoch;
    if (!blob->live_bytes)
        return;
    upload->blob = blob->id;
    upload->name = blob->name;
    upload->size = (uint32_t)blob->size;
    upload->amount = (int64_t)blob->live_bytes;
}

status new_blob_add_change(journal_turn *turn, const new_blob *blob) {
    change added = {
        .kind = CHANGE_BLOB, .vault = blob->vault ? blob->vault->id : 0, .flag = blob->is_wrapped};
    new_blob_describe(blob, &added);
    return added.blob ? turn_add(turn, &added) : OK;
}

typedef struct {
    new_blob *at;
    size_t n;
    request_step *enter_pieces;
    void *context;
    bool may_be_entered; /* a turn that fails after its step may have been entered all the same */
} blob_entering;

static status enter_blobs(server_request *request, journal_turn *turn, void *context) {
    blob_entering *entering = context;
    entering->may_be_entered = false;
    vec_each (blob, entering) {
        blob->live_bytes = 0;
        if (!is_stored(blob))
            continue;
        if (turn->now.fence != blob->fence)
            return request_start_again(request);
        blob->id = next_serial(&turn->now);
    }
    TRY(entering->enter_pieces(request, turn, entering->context));
    entering->may_be_entered = true;
    return OK;
}

static void remove_unused(server_request *request, const blob_entering *entering) {
    vec_each (blob, entering) {
        bool may_be_in_use = entering->may_be_entered && blob->live_bytes > 0;
        if (is_stored(blob) && !may_be_in_use)
            BEST_EFFORT(store_remove(request->repo->data, blob->name.s));
    }
}

status new_blob_enter(server_request *request, new_blob *blob, turn_kind kind, request_step *enter_pieces,
                      void *context) {
    blob_entering entering = {.at = blob, .n = 1, .enter_pieces = enter_pieces, .context = context};
    status result = request_transact(request, kind, enter_blobs, &entering);
    remove_unused(request, &entering);
    return result;
}

status new_blobs_store_and_enter(server_request *request, new_blob *blobs, size_t count, turn_kind kind,
                                 request_step *enter_pieces, void *context) {
    blob_entering entering = {.at = blobs, .n = count, .enter_pieces = enter_pieces, .context = context};
    status result = OK;
    for (size_t i = 0; i < count && result == OK; i++)
        result = new_blob_store(request, &blobs[i]);
    if (result == OK)
        result = request_transact(request, kind, enter_blobs, &entering);
    remove_unused(request, &entering);
    return result;
}
