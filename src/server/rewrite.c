/* Reading a container or a pack whole, and writing what is still in use into a new one. */
#include "crypto/sha256.h"
#include "server/blobs.h"

void old_blob_free(old_blob *b) {
    buf_free(&b->bytes);
    free(b->pieces.at);
    *b = (old_blob){0};
}

static STATUS load_rows(const repository *repo, old_blob *b) {
    OWNED(db) d = NULL;
    SCOPED(rows) found = {0};
    SCOPED(rows) row = {0};
    TRY(catalog_read(repo->index, &d));
    sql(d, &found, "SELECT id, pos, len, checksum, hash FROM pieces WHERE blob = $1 ORDER BY pos",
        INT(b->id));
    sql(d, &row, "SELECT name, vault, epoch, size FROM blobs WHERE id = $1", INT(b->id));
    TRY(db_wait(d));
    b->gone = row.n == 0;
    b->name = name_of("%s", row_text(&row, 0, 0));
    b->vault = row_int(&row, 0, 1);
    b->epoch = (uint32_t)row_int(&row, 0, 2);
    b->size = (uint64_t)row_int(&row, 0, 3);
    b->pieces.n = 0;
    for (size_t i = 0; i < found.n && !b->gone; i++)
        *vec_push(&b->pieces) = (live_piece){{row_int(&found, i, 0), b->id, (uint32_t)row_int(&found, i, 1),
                                              (uint32_t)row_int(&found, i, 2), row_int(&found, i, 3)},
                                             row_hash(&found, i, 4)};
    return OK;
}

static span bytes_of(const old_blob *b, const live_piece *p) {
    bool inside = (uint64_t)p->where.offset + p->where.size <= b->bytes.n;
    return inside ? (span){b->bytes.p + p->where.offset, p->where.size} : span_text("");
}

status old_blob_load(const repository *repo, int64_t id, old_blob *b) {
    b->id = id;
    b->bytes.n = 0;
    b->missing = false;
    TRY(load_rows(repo, b));
    if (!b->gone) {
        status result = store_get(repo->data, b->name.s, 2 * CONTAINER_MAX_BYTES, &b->bytes);
        b->missing = result == ERR_NOT_FOUND;
        TRY(b->missing ? load_rows(repo, b) : result);
    }
    AUTO_FREE sha256_jobs jobs = {0};
    vec_each (p, &b->pieces)
        *vec_push(&jobs) = (sha256_job){bytes_of(b, p), NULL, &p->stored_hash};
    sha256_many(jobs.at, jobs.n);
    AUTO_FREE container_table table = {0};
    b->flawless = b->gone || container_read_table(buf_span(&b->bytes), b->size, &table) == OK;
    b->flawless &= b->gone || b->bytes.n == b->size;
    vec_each (p, &b->pieces) {
        p->intact = b->vault ? checksum_of(&p->stored_hash) == p->where.checksum
                             : digest_equal(&p->stored_hash, &p->hash);
        b->flawless &= p->intact;
    }
    return OK;
}

void lose_piece(db *d, const piece *p, int64_t vault) {
    piece_move(d, p, &(piece){.size = p->size});
    if (vault)
        sql(d, NULL, "UPDATE vaults SET damage = damage + 1 WHERE id = $1", INT(vault));
    else
        sql(d, NULL,
            "UPDATE vaults SET damage = damage + 1 WHERE id IN (SELECT vault FROM owners WHERE package = $1)",
            INT(p->id));
}

static int compare_serials(const void *a, const void *b) {
    return ORDER(*(const int64_t *)a, *(const int64_t *)b);
}

/* Pieces only ever leave a blob, so those that are still there are among those that were read. */
static STATUS move_pieces(db *d, const old_blob *old, new_blob *fresh, piece **place) {
    SCOPED(rows) found = {0};
    AUTO_FREE VEC(int64_t) still = {0};
    sql(d, &found, "SELECT id FROM pieces WHERE blob = $1", INT(old->id));
    TRY(db_wait(d));
    for (size_t i = 0; i < found.n; i++)
        vec_add(&still, row_int(&found, i, 0));
    vec_sort(&still, compare_serials);
    trash_blob(d, old->id);
    vec_each (p, &old->pieces) {
        piece *to = p->intact ? (*place)++ : NULL;
        if (!still.n || !bsearch(&p->where.id, still.at, still.n, sizeof *still.at, compare_serials))
            continue;
        if (to) {
            new_blob_use(fresh, to);
            piece_move(d, &(piece){.id = p->where.id}, to);
        } else {
            lose_piece(d, &p->where, old->vault);
        }
    }
    return OK;
}

status rewrite_blobs(request *rq, const vault_view *vault, const old_blob *old, size_t count) {
    SCOPED(new_blob) fresh = {.vault = vault, .epoch = old->epoch};
    AUTO_FREE VEC(piece) places = {0};
    for (const old_blob *b = old; b < old + count; b++)
        vec_each (p, &b->pieces)
            if (p->intact)
                vec_add(&places, new_blob_add(&fresh, bytes_of(b, p), &p->stored_hash));
    TRY(new_blob_store(rq, &fresh));
    OWNED(db) d = NULL;
    counters now;
    TRY(new_blob_begin(rq, &fresh, &d, &now));
    status result = OK;
    piece *place = places.at;
    for (size_t i = 0; i < count && result == OK; i++)
        result = move_pieces(d, &old[i], &fresh, &place);
    TRY(new_blob_finish(rq, &fresh, &d, &now, result));
    return empty_trash(rq);
}
