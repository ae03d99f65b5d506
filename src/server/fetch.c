/* Reads of packages and objects. What a vault does not own reads as what does not exist. */
#include "base/text.h"
#include "server/blobs.h"

/* Appends a u32 for each piece and then the bytes of all. */
static STATUS reply_with(request *rq, piece_read *reads, size_t count) {
    size_t total = 0;
    for (size_t i = 0; i < count; i++) {
        if (!reads[i].where.blob || total + reads[i].where.size > BATCH_MAX_BYTES)
            reads[i].where = (piece){0};
        total += reads[i].where.size;
    }
    uint8_t *sizes = buf_extend(rq->reply, 4 * count + total), *to = sizes + 4 * count;
    for (size_t i = 0; i < count; to += reads[i++].where.size)
        reads[i].to = to;
    TRY(read_pieces(rq->repo, reads, count));
    for (size_t i = 0; i < count; i++) {
        store_u32(sizes + 4 * i, reads[i].where.size | (reads[i].unreadable ? PIECE_UNREADABLE : 0));
        /* The buffer may hold another request's bytes. */
        if (reads[i].unreadable)
            memset(reads[i].to, 0, reads[i].where.size);
    }
    return OK;
}

static STATUS find_requested(request *rq, bool objects, const digest *ids, size_t count, piece_reads *out) {
    AUTO_FREE piece *found = xcalloc(count + 1, sizeof *found);
    OWNED(db) d = NULL;
    TRY(catalog_read(rq->repo->index, &d));
    TRY(pieces_find(d, request_scope(rq, objects), ids, count, found));
    for (size_t i = 0; i < count; i++)
        vec_push(out)->where = found[i];
    return OK;
}

status handle_get_packages(request *rq) {
    size_t count;
    const digest *ids = rd_digests(&rq->in, BATCH_MAX_ITEMS, &count);
    TRY(request_parsed(rq));
    AUTO_FREE piece_reads reads = {0};
    TRY(find_requested(rq, false, ids, count, &reads));
    return reply_with(rq, reads.at, reads.n);
}

typedef struct {
    VEC(int64_t) stack;
    idmap seen;
    piece_reads reads;
    digests ids;
} descent;

static void descent_free(descent *w) {
    free(w->stack.at);
    idmap_free(&w->seen);
    free(w->reads.at);
    free(w->ids.at);
}

static void push_children(descent *w, span refs) {
    size_t first = w->stack.n;
    reader in = reader_of(refs);
    for (int64_t serial = 0; refs_next(&in, &serial);)
        vec_add(&w->stack, serial);
    for (size_t last = w->stack.n; first + 1 < last; first++) {
        int64_t swapped = w->stack.at[--last];
        w->stack.at[last] = w->stack.at[first];
        w->stack.at[first] = swapped;
    }
}

/* Depth first, as a client walks a tree, so that one reply serves it for long. */
static STATUS descend(request *rq, descent *w, prefetch_mode mode, size_t budget) {
    SCOPED(rows) row = {0};
    size_t total = 0;
    for (size_t steps = 0; w->stack.n && w->ids.n < BATCH_MAX_ITEMS && steps < 8 * BATCH_MAX_ITEMS; steps++) {
        int64_t id = w->stack.at[--w->stack.n];
        TRY(query(rq->repo->index, &row,
                  "SELECT p.blob, p.pos, p.len, p.hash, o.kind, o.refs FROM pieces p "
                  "JOIN objects o ON o.id = p.id WHERE p.id = $1 AND p.vault = $2",
                  INT(id), INT(rq->vault->id)));
        digest hash = row_hash(&row, 0, 3);
        int64_t kind = row_int(&row, 0, 4);
        if (!row.n || idmap_get(&w->seen, &hash) ||
            (steps && mode == PREFETCH_DIRECTORIES && kind >= OBJECT_RECIPE))
            continue;
        idmap_put(&w->seen, &hash, w);
        vec_add(&w->ids, hash);
        vec_push(&w->reads)->where =
            (piece){id, row_int(&row, 0, 0), (uint32_t)row_int(&row, 0, 1), (uint32_t)row_int(&row, 0, 2)};
        if ((total += (size_t)row_int(&row, 0, 2)) >= budget)
            break;
        if (mode != PREFETCH_NONE && kind != OBJECT_RECIPE)
            push_children(w, row_bytes(&row, 0, 5));
    }
    return OK;
}

status handle_get_objects(request *rq) {
    prefetch_mode mode = (prefetch_mode)rd_var(&rq->in, PREFETCH_ALL);
    size_t budget = (size_t)rd_var(&rq->in, BATCH_BYTES), count;
    const digest *ids = rd_digests(&rq->in, BATCH_MAX_ITEMS, &count);
    TRY(request_parsed(rq));
    AUTO_FREE piece_reads asked = {0};
    SCOPED(descent) w = {0};
    TRY(find_requested(rq, true, ids, count, &asked));
    while (asked.n--)
        vec_add(&w.stack, asked.at[asked.n].where.id);
    TRY(descend(rq, &w, mode, budget));
    buf_digests(rq->reply, w.ids.at, w.ids.n);
    return reply_with(rq, w.reads.at, w.reads.n);
}

/* A cursor is the start of a pack's name: its epoch, and seven hex digits of the random part. A serial would
 * tell how much was new to the whole repository. */
enum { CURSOR_DIGITS = 7, CURSOR_BITS = 4 * CURSOR_DIGITS };

static blob_name name_at(const request *rq, uint64_t cursor) {
    return name_of("objects/%s/%010u-%0*x", hex_id(&rq->vault_hash).s, (uint32_t)(cursor >> CURSOR_BITS),
                   CURSOR_DIGITS, (uint32_t)cursor % (1U << CURSOR_BITS));
}

static uint64_t cursor_at(const rows *packs, size_t row) {
    const char *dash = strrchr(row_text(packs, row, 1), '-');
    uint64_t random = dash ? strtoull(name_of("%.*s", CURSOR_DIGITS, dash + 1).s, NULL, 16) : 0;
    return (uint64_t)row_int(packs, row, 2) << CURSOR_BITS | random;
}

/* The objects of the next packs that were sealed before an epoch. Never those of the newest: an owner who
 * hands the vault on knows its key, and may be no reader any more. */
status handle_old_objects(request *rq) {
    uint32_t epoch = (uint32_t)rd_var(&rq->in, rq->head->epoch);
    uint64_t cursor = rd_var(&rq->in, INT64_MAX);
    TRY(request_parsed(rq));
    SCOPED(descent) w = {0};
    SCOPED(rows) packs = {0};
    SCOPED(rows) found = {0};
    TRY(query(rq->repo->index, &packs,
              "SELECT id, name, epoch FROM blobs WHERE name >= $1 AND name < $2 AND live > 0 "
              "ORDER BY name LIMIT 256",
              TEXT(name_at(rq, cursor).s), TEXT(name_at(rq, (uint64_t)epoch << CURSOR_BITS).s)));
    for (size_t pack = 0, total = 0; pack < packs.n && total < BATCH_BYTES; pack++) {
        int64_t blob = row_int(&packs, pack, 0);
        cursor = cursor_at(&packs, pack);
        TRY(query(rq->repo->index, &found,
                  "SELECT id, pos, len, hash FROM pieces WHERE blob = $1 ORDER BY pos", INT(blob)));
        for (size_t i = 0; i < found.n && total < BATCH_BYTES; i++) {
            vec_add(&w.ids, row_hash(&found, i, 3));
            vec_push(&w.reads)->where = (piece){row_int(&found, i, 0), blob, (uint32_t)row_int(&found, i, 1),
                                                (uint32_t)row_int(&found, i, 2)};
            total += w.ids.n < BATCH_MAX_ITEMS ? (size_t)row_int(&found, i, 2) : BATCH_BYTES;
        }
    }
    if (packs.n && !w.ids.n)
        return request_again(rq);
    buf_var(rq->reply, cursor);
    buf_digests(rq->reply, w.ids.at, w.ids.n);
    return reply_with(rq, w.reads.at, w.reads.n);
}
