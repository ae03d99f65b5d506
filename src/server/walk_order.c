#include "server/walk_order.h"

#include "catalog/bitset.h"
#include "catalog/objects.h"
#include "catalog/snapshots.h"

#include <endian.h>

#define STAGE_BYTES BATCH_BYTES
enum {
    SNAPSHOTS_PER_PAGE = 1024,
    OBJECTS_PER_KEEP_ALIVE = 1024,
    /* The depth of a tree is whatever a writer made it. What does not fit gets no position. */
    MAX_PENDING = 1 << 17,
    MAX_SUBSTITUTION_DEPTH = 8,
};
/* The groups of `walker.seen`. Besides this, a vault's id is the group of the signers that were met in it. */
enum { GROUP_PIECES = -1 };

void walk_order_free(walk_order *order) {
    diskmap_free(&order->positions);
    diskmap_free(&order->spreads);
}

/* Serials that are close then lie in the same pages of a map. */
static uint64_t key_of(int64_t serial) {
    return htobe64((uint64_t)serial);
}

/* Leaves `value` as it is if there is none. */
static STATUS get_value(diskmap *map, int64_t serial, void *value, size_t size) {
    uint64_t key = key_of(serial);
    SCOPED(buf) stored = {0};
    bool found;
    TRY(diskmap_get(map, SPAN_OF(key), &stored, &found));
    if (found)
        memcpy(value, stored.p, size);
    return OK;
}

status walk_order_position(walk_order *order, int64_t piece_id, uint64_t *out) {
    *out = NO_POSITION;
    return get_value(&order->positions, piece_id, out, sizeof *out);
}

status walk_order_spread(walk_order *order, int64_t blob_id, blob_spread *out) {
    *out = (blob_spread){.first_position = NO_POSITION};
    return get_value(&order->spreads, blob_id, out, sizeof *out);
}

bool walk_order_stage(const walk_order *order, piece_kind kind, uint64_t position, uint64_t *stage) {
    *stage = position / STAGE_BYTES;
    return position < order->latest_ends[kind];
}

/* An object that is yet to be opened, or one that waits until all below it have their positions. */
typedef struct {
    piece where; /* only its id, until it is opened */
    bool is_open;
} pending_object;

/* How far the walk has come with one kind of piece. */
typedef struct {
    uint64_t position, stage;
    serials blobs_in_stage;
} walk_progress;

typedef struct {
    server_request *request;
    walk_order *order;
    diskmap snapshots; /* of walk_start, newest first */
    bitset seen;
    bool is_in_latest;
    VEC(pending_object) stack;
    walk_progress kinds[2];
    size_t objects_opened;
} walker;

static void walker_free(walker *w) {
    diskmap_free(&w->snapshots);
    bitset_free(&w->seen);
    free(w->stack.at);
    for (size_t i = 0; i < COUNT(w->kinds); i++)
        free(w->kinds[i].blobs_in_stage.at);
}

/* Returns whether the blob is new to the stage in which the walk is. */
static bool add_to_stage(walk_progress *progress, int64_t blob) {
    serials *blobs = &progress->blobs_in_stage;
    if (progress->position / STAGE_BYTES != progress->stage)
        blobs->n = 0;
    progress->stage = progress->position / STAGE_BYTES;
    for (size_t i = blobs->n; i > 0; i--)
        if (blobs->at[i - 1] == blob)
            return false;
    vec_add(blobs, blob);
    return true;
}

static STATUS give_position(walker *w, piece_kind kind, const piece *p) {
    walk_progress *progress = &w->kinds[kind];
    if (!p->blob)
        return OK;
    uint64_t key = key_of(p->id);
    TRY(diskmap_put(&w->order->positions, SPAN_OF(key), SPAN_OF(progress->position)));
    if (add_to_stage(progress, p->blob)) {
        blob_spread spread;
        TRY(walk_order_spread(w->order, p->blob, &spread));
        spread.first_position = LESSER(spread.first_position, progress->position);
        spread.stages += w->is_in_latest;
        key = key_of(p->blob);
        TRY(diskmap_put(&w->order->spreads, SPAN_OF(key), SPAN_OF(spread)));
    }
    progress->position += p->size;
    return OK;
}

static STATUS take_unseen(walker *w, span refs, serials *out) {
    reader in = reader_of(refs);
    int64_t target = 0;
    while (refs_next(&in, &target)) {
        bool was_seen;
        TRY(bitset_add(&w->seen, GROUP_PIECES, target, &was_seen));
        if (!was_seen)
            vec_add(out, target);
    }
    return OK;
}

static STATUS find_packages(const walker *w, int64_t vault, const serials *ids, piece *out) {
    OWNED(db) conn = NULL;
    TRY(catalog_read(w->request->repo->catalog, &conn));
    return pieces_find_by_serial(conn, (piece_scope){.kind = ANY_PACKAGE, .vault = vault}, ids->at, ids->n,
                                 out);
}

static STATUS list_substitutes(walker *w, int64_t vault, int64_t package, serials *out) {
    OWNED(db) conn = NULL;
    SCOPED(placed_objects) found = {0};
    TRY(catalog_read(w->request->repo->catalog, &conn));
    TRY(substitutions_find(conn, vault, &(serials){.at = &package, .n = 1}, &found));
    vec_each (substitution, &found)
        TRY(take_unseen(w, substitution->row.refs, out));
    return OK;
}

/* What stands in for a package that is retired or lost takes its place. */
static STATUS visit_packages(walker *w, int64_t vault, const serials *ids, size_t depth) {
    if (ids->n == 0 || depth > MAX_SUBSTITUTION_DEPTH)
        return OK;
    AUTO_FREE piece *found = xcalloc(ids->n, sizeof *found);
    TRY(find_packages(w, vault, ids, found));
    for (size_t i = 0; i < ids->n; i++) {
        AUTO_FREE serials substitutes = {0};
        if (!found[i].blob)
            TRY(list_substitutes(w, vault, ids->at[i], &substitutes));
        piece stored = piece_as_stored(found[i]);
        TRY(give_position(w, PIECE_PACKAGE, &stored));
        TRY(visit_packages(w, vault, &substitutes, depth + 1));
    }
    return OK;
}

static STATUS open_object(walker *w, int64_t vault, int64_t id) {
    w->objects_opened++;
    if (w->objects_opened % OBJECTS_PER_KEEP_ALIVE == 0)
        TRY(request_keep_alive(w->request));
    SCOPED(placed_objects) found = {0};
    TRY(objects_get_placed(w->request->repo->catalog, vault, id, &found));
    if (found.n == 0)
        return OK;
    *vec_push(&w->stack) = (pending_object){.where = found.at[0].where, .is_open = true};

    AUTO_FREE serials children = {0};
    TRY(take_unseen(w, found.at[0].row.refs, &children));
    if (refers_to_packages(found.at[0].row.kind))
        return visit_packages(w, vault, &children, 0);
    for (size_t i = children.n; i > 0 && w->stack.n < MAX_PENDING; i--)
        vec_push(&w->stack)->where.id = children.at[i - 1];
    return OK;
}

typedef struct {
    int64_t vault, summary, signer;
} walk_start;

/* An object comes after those that it refers to, as it does in the packs of a backup. */
static STATUS walk_snapshot(walker *w, const walk_start *start) {
    bool was_seen;
    TRY(bitset_add(&w->seen, GROUP_PIECES, start->summary, &was_seen));
    if (!was_seen)
        vec_push(&w->stack)->where.id = start->summary;
    while (w->stack.n) {
        w->stack.n--;
        pending_object next = w->stack.at[w->stack.n];
        if (next.is_open)
            TRY(give_position(w, PIECE_OBJECT, &next.where));
        else
            TRY(open_object(w, start->vault, next.where.id));
    }
    return OK;
}

static STATUS gather_snapshots(walker *w) {
    OWNED(db) conn = NULL;
    SCOPED(snapshot_rows) rows = {0};
    id_page page = {.newest = INT64_MAX, .limit = SNAPSHOTS_PER_PAGE};
    TRY(catalog_read(w->request->repo->catalog, &conn));
    do {
        TRY(snapshots_list(conn, page, &rows));
        vec_each (row, &rows) {
            uint64_t key = key_of(INT64_MAX - row->id);
            walk_start start = {.vault = row->vault, .summary = row->summary, .signer = row->signer};
            TRY(diskmap_put(&w->snapshots, SPAN_OF(key), SPAN_OF(start)));
            page.after = row->id;
        }
    } while (rows.n);
    return OK;
}

static STATUS walk_snapshots(walker *w) {
    SCOPED(buf) key = {0};
    SCOPED(buf) value = {0};
    for (;;) {
        bool found, has_later;
        walk_start start;
        TRY(diskmap_next(&w->snapshots, &key, &value, &found));
        if (!found)
            return OK;
        memcpy(&start, value.p, sizeof start);
        TRY(bitset_add(&w->seen, start.vault, start.signer, &has_later));
        if (!w->is_in_latest || !has_later)
            TRY(walk_snapshot(w, &start));
    }
}

status walk_order_find(server_request *request, walk_order *out) {
    SCOPED(walker) w = {.request = request, .order = out, .is_in_latest = true};
    TRY(gather_snapshots(&w));
    TRY(walk_snapshots(&w));
    for (size_t kind = 0; kind < COUNT(w.kinds); kind++)
        out->latest_ends[kind] = w.kinds[kind].position;
    w.is_in_latest = false;
    return walk_snapshots(&w);
}
