#include "server/blobs.h"

#include "base/text.h"
#include "base/threads.h"
#include "crypto/sha256.h"

#define DISK_RESERVE (4 * MIB)

void new_blob_free(new_blob *b) {
    free(b->parts.at);
    free(b->table.at);
}

piece new_blob_add(new_blob *b, span bytes, const digest *hash) {
    span *last = b->parts.n ? &b->parts.at[b->parts.n - 1] : NULL;
    if (last && last->p + last->n == bytes.p)
        last->n += bytes.n;
    else
        vec_add(&b->parts, bytes);
    piece p = {.offset = (uint32_t)b->size, .size = (uint32_t)bytes.n};
    p.checksum = b->vault ? checksum_of(hash) : 0;
    *vec_push(&b->table) = (container_row){*hash, p.offset, p.size};
    b->size += bytes.n;
    return p;
}

/* Uploads that run side by side must not each count on the same room. */
status new_blob_store_if_room(request *rq, new_blob *b, uint64_t offered) {
    uint64_t wanted = atomic_fetch_add(&rq->server->arriving, offered) + offered;
    status result =
        store_space(rq->repo->data) >= wanted + DISK_RESERVE
            ? new_blob_store(rq, b)
            : failure(ERR_FULL, "no space left on the repository's disk. Nothing is lost; make room, "
                                "for example with: reed forget --prune");
    atomic_fetch_sub(&rq->server->arriving, offered);
    return result;
}

status new_blob_store(request *rq, new_blob *b) {
    if (b->table.n == 0)
        return OK;
    SCOPED(rows) meta = {0};
    TRY(catalog_query(rq->repo->index, &meta, "SELECT fence FROM meta", NULL, 0));
    b->fence = row_int(&meta, 0, 0);
    uint8_t unique[16];
    random_bytes(unique, sizeof unique);
    phrase hex = hex_of(SPAN_OF(unique));
    blob_name name = b->vault ? name_of("objects/%s/%010u-%s", hex_id(&b->vault->hash).s, b->epoch, hex.s)
                              : name_of("containers/%.2s/%s", hex.s, hex.s);
    SCOPED(buf) table = {0};
    container_write_table(b->table.at, b->table.n, &table);
    vec_add(&b->parts, buf_span(&table));
    b->size += table.n;
    TRY(store_put(rq->repo->data, name.s, b->parts.at, b->parts.n));
    b->name = name;
    return OK;
}

status new_blob_begin(request *rq, new_blob *b, db **d, counters *now) {
    status result = request_write(rq, d);
    if (result == OK)
        result = counters_read(*d, now);
    if (result == OK && *b->name.s && now->fence != b->fence)
        result = request_again(rq);
    if (result != OK)
        return new_blob_finish(rq, b, d, now, result);
    b->id = *b->name.s ? ++now->serial : 0;
    return OK;
}

void new_blob_use(new_blob *b, piece *p) {
    p->blob = b->id;
    b->live += p->size + CONTAINER_ROW;
}

status new_blob_finish(request *rq, new_blob *b, db **d, const counters *now, status result) {
    bool keep = result == OK && b->live;
    if (keep)
        sql(*d, NULL, "INSERT INTO blobs VALUES ($1, $2, $3, $4, $5, $6)", INT(b->id), TEXT(b->name.s),
            INT(b->vault ? b->vault->id : 0), INT(b->epoch), INT(b->size), INT(b->live));
    if (result == OK) {
        counters_write(*d, now);
        result = db_commit(*d);
    }
    if (*d)
        db_return(TAKE(*d));
    /* After a commit that failed, the blob may be in use all the same. */
    if (!keep && *b->name.s)
        BEST_EFFORT(store_remove(rq->repo->data, b->name.s));
    return result;
}

static int compare_places(const void *a, const void *b) {
    const piece *x = &(*(piece_read *const *)a)->where, *y = &(*(piece_read *const *)b)->where;
    return x->blob != y->blob ? ORDER(x->blob, y->blob) : ORDER(x->offset, y->offset);
}

/* Reads the first pieces of a sorted list that one request can cover, and says how many they were. */
static STATUS read_run(store *data, const char *name, piece_read *const *list, size_t most, size_t *count) {
    AUTO_FREE VEC(store_stretch) stretches = {0};
    uint64_t end = list[0]->where.offset;
    size_t n = 0;
    for (; n < most && list[n]->where.blob == list[0]->where.blob; n++) {
        const piece *p = &list[n]->where;
        if (n && p->id == list[n - 1]->where.id)
            continue;
        if (p->offset < end || p->offset - end > data->gap)
            break;
        if (p->offset > end)
            *vec_push(&stretches) = (store_stretch){NULL, p->offset - end};
        *vec_push(&stretches) = (store_stretch){list[n]->to, p->size};
        end = p->offset + p->size;
    }
    *count = n;
    TRY(store_read(data, name, list[0]->where.offset, stretches.at, stretches.n));
    for (size_t i = 1; i < n; i++)
        if (list[i]->where.id == list[i - 1]->where.id)
            memcpy(list[i]->to, list[i - 1]->to, list[i]->where.size);
    return OK;
}

static bool is_damage(status result) {
    return result == ERR_NOT_FOUND || result == ERR_DAMAGED;
}

/* The slow way, for a piece whose run failed: it may have moved, or lie before the point of damage. */
static STATUS read_alone(const repository *repo, piece_read *r, bool blob_is_missing) {
    SCOPED(rows) place = {0};
    for (int64_t tried = blob_is_missing ? r->where.blob : 0;;) {
        TRY(query(repo->index, &place,
                  "SELECT p.blob, p.pos, p.len, b.name FROM pieces p JOIN blobs b ON b.id = p.blob "
                  "WHERE p.id = $1",
                  INT(r->where.id)));
        r->unreadable = !place.n || row_int(&place, 0, 0) == tried;
        if (r->unreadable)
            return OK;
        /* A rekey makes an object a byte longer when the epoch's number grows. */
        if (row_int(&place, 0, 2) != r->where.size)
            return failure(ERR_UNAVAILABLE, "an object was re-encrypted while it was being read");
        tried = row_int(&place, 0, 0);
        status result = store_read(repo->data, row_text(&place, 0, 3), (uint64_t)row_int(&place, 0, 1),
                                   &(store_stretch){r->to, r->where.size}, 1);
        if (!is_damage(result))
            return result;
    }
}

status read_pieces(const repository *repo, piece_read *reads, size_t count) {
    AUTO_FREE VEC(piece_read *) order = {0};
    for (size_t i = 0; i < count; i++) {
        reads[i].unreadable = !reads[i].where.blob;
        if (!reads[i].unreadable)
            vec_add(&order, &reads[i]);
    }
    vec_sort(&order, compare_places);
    SCOPED(rows) blob = {0};
    for (size_t at = 0, n; at < order.n; at += n) {
        n = 1;
        TRY(query(repo->index, &blob, "SELECT name FROM blobs WHERE id = $1", INT(order.at[at]->where.blob)));
        status result = blob.n ? read_run(repo->data, row_text(&blob, 0, 0), order.at + at, order.n - at, &n)
                               : ERR_NOT_FOUND;
        if (!is_damage(result))
            TRY(result);
        for (size_t i = 0; i < n && result != OK; i++)
            TRY(read_alone(repo, order.at[at + i], result == ERR_NOT_FOUND));
    }
    return OK;
}

void trash_blob(db *d, int64_t id) {
    sql(d, NULL, "INSERT INTO trash SELECT name FROM blobs WHERE id = $1 ON CONFLICT DO NOTHING", INT(id));
    sql(d, NULL, "DELETE FROM blobs WHERE id = $1", INT(id));
}

typedef struct {
    store *data;
    const rows *names;
    atomic_size_t next;
    latch failed;
} removal;

static void *remove_all_but_snapshots(void *context) {
    removal *r = context;
    for (size_t i; !r->failed.set && (i = r->next++) < r->names->n;)
        if (!starts_with(row_text(r->names, i, 0), "snapshots/"))
            latch_note(&r->failed, store_remove(r->data, row_text(r->names, i, 0)));
    return NULL;
}

/* A commit keeps its snapshot's name in the trash until it is done, so a snapshot is deleted only while
 * nobody else writes. The names of other blobs are never used twice. */
static STATUS destroy_batch(request *rq, const rows *names) {
    removal r = {rq->repo->data, names};
    thread_group helpers = {0};
    if (store_is_remote(r.data->url))
        thread_group_start(&helpers, names->n / 2, remove_all_but_snapshots, &r);
    remove_all_but_snapshots(&r);
    thread_group_join(&helpers);
    TRY(latch_status(&r.failed));
    OWNED(db) d = NULL;
    SCOPED(rows) taken = {0};
    TRY(catalog_write(rq->repo->index, &d));
    for (size_t i = 0; i < names->n; i++)
        sql(d, &taken, "DELETE FROM trash WHERE name = $1 RETURNING name", BYTES(row_bytes(names, i, 0)));
    TRY(db_wait(d));
    for (size_t i = 0; i < taken.n; i++)
        if (starts_with(row_text(&taken, i, 0), "snapshots/"))
            TRY(store_remove(rq->repo->data, row_text(&taken, i, 0)));
    return db_commit(d);
}

status empty_trash(request *rq) {
    SCOPED(rows) names = {0};
    for (;;) {
        TRY(query(rq->repo->index, &names, "SELECT name FROM trash LIMIT $1", INT(32)));
        if (names.n == 0)
            return OK;
        TRY(destroy_batch(rq, &names));
        TRY(request_progress(rq, 0, 0));
    }
}
