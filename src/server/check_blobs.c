#include "base/report.h"
#include "server/check.h"

typedef struct {
    checking *c;
    diskmap listed; /* name to size */
    int64_t cursor;
    latch failed;
} blob_check;

static status note_listed(void *context, const char *name, uint64_t size) {
    blob_check *b = context;
    TRY(request_progress(b->c->rq, 0, 0));
    return diskmap_put(&b->listed, span_text(name), SPAN_OF(size));
}

static bool is_sampled(const checking *c, int64_t id) {
    uint32_t draw;
    random_bytes(&draw, sizeof draw);
    return (uint64_t)id % c->parts == c->part && draw % 1000000 < c->per_million;
}

static STATUS holds_ours(checking *c, int64_t id, bool *ours) {
    SCOPED(rows) inside = {0};
    TRY(query(c->rq->repo->index, &inside, "SELECT id FROM pieces WHERE blob = $1", INT(id)));
    *ours = false;
    for (size_t i = 0; i < inside.n && !*ours; i++)
        TRY(bitset_has(&c->pieces, GROUP_OURS, row_int(&inside, i, 0), ours));
    return OK;
}

/* The next blob that is in the sample, or that the listing casts doubt on; 0 at the end. */
static STATUS next_blob(blob_check *b, int64_t *id) {
    checking *c = b->c;
    SCOPED(rows) row = {0};
    SCOPED(buf) listed_size = {0};
    LOCK(&c->lock);
    for (bool wanted = false; !wanted;) {
        TRY(query(c->rq->repo->index, &row,
                  "SELECT id, name, size, vault FROM blobs WHERE id > $1 AND id <= $2 ORDER BY id LIMIT 1",
                  INT(b->cursor), INT(c->newest)));
        *id = row_int(&row, 0, 0);
        if (!row.n)
            return OK;
        b->cursor = *id;
        TRY(request_progress(c->rq, (uint64_t)(*id * 1000 / c->newest), 1000));
        uint64_t size = (uint64_t)row_int(&row, 0, 2);
        int64_t vault = row_int(&row, 0, 3);
        bool listed;
        listed_size.n = 0;
        TRY(diskmap_get(&b->listed, row_bytes(&row, 0, 1), &listed_size, &listed));
        wanted = !listed || !span_equal(buf_span(&listed_size), SPAN_OF(size)) || is_sampled(c, *id);
        if (wanted && vault)
            wanted = vault_by_id(&c->vaults, vault) != NULL;
        else if (wanted && !c->staff)
            TRY(holds_ours(c, *id, &wanted));
    }
    return OK;
}

static STATUS set_aside(checking *c, const old_blob *blob) {
    const vault_state *v = vault_by_id(&c->vaults, blob->vault);
    span bytes = buf_span(&blob->bytes);
    if (bytes.n)
        TRY(store_put(c->rq->repo->data, name_of("damaged/%s", blob->name.s).s, &bytes, 1));
    c->repaired++;
    return rewrite_blobs(c->rq, v ? v->view : NULL, blob, 1);
}

/* Someone who is not staff hears only of their own vaults' pieces. */
static STATUS judge(checking *c, const old_blob *blob) {
    LOCK(&c->lock);
    size_t hurt = 0;
    vec_each (p, &blob->pieces) {
        bool ours = c->staff || blob->vault;
        if (!ours)
            TRY(bitset_has(&c->pieces, GROUP_OURS, p->where.id, &ours));
        c->pieces_read += ours;
        c->bytes_read += ours ? p->where.size : 0;
        hurt += ours && !p->intact;
        if (ours && !p->intact)
            TRY(check_note_bad(c, p->where.id, &p->hash));
    }
    if (blob->flawless || (!hurt && !c->staff && !blob->vault))
        return OK;
    check_problem(c, "%s is %s; %zu %s in it cannot be read", blob->name.s,
                  blob->missing                ? "missing"
                  : blob->bytes.n < blob->size ? "truncated"
                                               : "damaged",
                  hurt, blob->vault ? "objects" : "packages");
    return c->repair ? set_aside(c, blob) : OK;
}

static STATUS inspect_all(blob_check *b) {
    SCOPED(old_blob) blob = {0};
    for (int64_t id; !b->failed.set;) {
        TRY(next_blob(b, &id));
        if (!id)
            break;
        TRY(old_blob_load(b->c->rq->repo, id, &blob));
        TRY(judge(b->c, &blob));
    }
    return OK;
}

static void *inspector(void *context) {
    blob_check *b = context;
    latch_note(&b->failed, inspect_all(b));
    return NULL;
}

status check_blobs(checking *c) {
    blob_check b = {c};
    store *data = c->rq->repo->data;
    if (latch_note(&b.failed, store_list(data, "containers/", note_listed, &b)) &&
        latch_note(&b.failed, store_list(data, "objects/", note_listed, &b))) {
        crew inspectors = {0};
        crew_start(&inspectors, store_is_remote(data->url) ? 4 : LESSER(processor_count(), 4), inspector, &b);
        crew_join(&inspectors);
    }
    diskmap_free(&b.listed);
    return latch_status(&b.failed);
}
