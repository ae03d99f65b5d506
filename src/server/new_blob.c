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

static blob_name choose_name(const new_blob *blob) {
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
    blob->live_bytes += p->size + CONTAINER_ROW;
}

static bool is_stored(const new_blob *blob) {
    return blob->name.s[0] != '\0';
}

static void insert_row(db *conn, const new_blob *blob) {
    blob_row row = {
        .id = blob->id,
        .name = blob->name,
        .vault = blob->vault ? blob->vault->id : 0,
        .epoch = blob->epoch,
        .size = blob->size,
        .live_bytes = blob->live_bytes,
    };
    blobs_insert(conn, &row);
}

/* `may_be_in_use` is set before the commit, because a commit that fails may have happened all the same. */
static STATUS run_transaction(server_request *request, new_blob *blob, piece_enterer *enter_pieces,
                              void *context, bool *may_be_in_use) {
    OWNED(db) conn = NULL;
    counters now;
    TRY(request_write(request, &conn));
    TRY(meta_read_counters(conn, &now));
    if (is_stored(blob)) {
        if (now.fence != blob->fence)
            return request_start_again(request);
        blob->id = next_serial(&now);
    }
    TRY(enter_pieces(request, conn, &now, context));
    if (blob->live_bytes) {
        insert_row(conn, blob);
        *may_be_in_use = true;
    }
    meta_write_counters(conn, &now);
    return db_commit(conn);
}

status new_blob_enter(server_request *request, new_blob *blob, piece_enterer *enter_pieces, void *context) {
    bool may_be_in_use = false;
    status result = run_transaction(request, blob, enter_pieces, context, &may_be_in_use);
    if (is_stored(blob) && !may_be_in_use)
        BEST_EFFORT(store_remove(request->repo->data, blob->name.s));
    return result;
}
