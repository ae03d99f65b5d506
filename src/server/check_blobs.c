#include "crypto/sha256.h"
#include "os/processors.h"
#include "server/check.h"
#include "server/suspects.h"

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

/* Never by serial, which would tell how old something is in the whole repository. */
static bool is_sampled(const checking *c, const digest *id) {
    uint32_t draw;
    random_bytes(&draw, sizeof draw);
    return digest_prefix(id) % c->parts == c->part && draw % 1000000 < c->per_million;
}

/* What to read next: a whole blob, or some packages of a container. */
typedef struct {
    int64_t id; /* 0 at the end */
    bool whole;
    piece_reads sample;
    digests ids;
    buf bytes;
} errand;

static void errand_free(errand *e) {
    free(e->sample.at);
    free(e->ids.at);
    buf_free(&e->bytes);
}

/* Which packages share a container depends on other vaults, so only staff get a sample of containers. */
static STATUS choose_own_packages(checking *c, errand *e, bool doubted) {
    SCOPED(rows) inside = {0};
    bool all = doubted || (c->parts == 1 && c->per_million == 1000000);
    TRY(query(c->rq->repo->index, &inside, "SELECT id, pos, len, hash FROM pieces WHERE blob = $1",
              INT(e->id)));
    for (size_t i = 0; i < inside.n && !e->whole; i++) {
        digest id = row_hash(&inside, i, 3);
        bool ours;
        TRY(bitset_has(&c->pieces, GROUP_OURS, row_int(&inside, i, 0), &ours));
        e->whole = ours && all;
        if (!ours || all || !is_sampled(c, &id))
            continue;
        vec_add(&e->ids, id);
        vec_push(&e->sample)->where = (piece){row_int(&inside, i, 0), e->id, (uint32_t)row_int(&inside, i, 1),
                                              (uint32_t)row_int(&inside, i, 2)};
    }
    return OK;
}

/* The next blob that is in the sample, or that the listing casts doubt on. */
static STATUS next_errand(blob_check *b, errand *e) {
    checking *c = b->c;
    SCOPED(rows) row = {0};
    SCOPED(buf) listed_size = {0};
    LOCK(&c->lock);
    e->sample.n = e->ids.n = 0;
    for (e->whole = false; !e->whole && !e->ids.n;) {
        TRY(query(c->rq->repo->index, &row,
                  "SELECT id, name, size, vault FROM blobs WHERE id > $1 AND id <= $2 ORDER BY id LIMIT 1",
                  INT(b->cursor), INT(c->newest)));
        e->id = row_int(&row, 0, 0);
        if (!row.n)
            return OK;
        b->cursor = e->id;
        TRY(request_progress(c->rq, (uint64_t)(e->id * 1000 / c->newest), 1000));
        uint64_t size = (uint64_t)row_int(&row, 0, 2);
        int64_t vault = row_int(&row, 0, 3);
        bool listed;
        listed_size.n = 0;
        TRY(diskmap_get(&b->listed, row_bytes(&row, 0, 1), &listed_size, &listed));
        bool doubted = !listed || !span_equal(buf_span(&listed_size), SPAN_OF(size));
        digest name = sha256(row_bytes(&row, 0, 1));
        if (vault ? vault_by_id(&c->vaults, vault) != NULL : c->staff)
            e->whole = doubted || is_sampled(c, &name);
        else if (!vault && (doubted || c->per_million))
            TRY(choose_own_packages(c, e, doubted));
    }
    return OK;
}

/* If any of it is bad, the whole container is to be read. */
static STATUS read_sample(checking *c, errand *e) {
    size_t total = 0;
    vec_each (r, &e->sample)
        total += r->where.size;
    uint8_t *to = buf_room(&e->bytes, total);
    vec_each (r, &e->sample) {
        r->to = to;
        to += r->where.size;
    }
    TRY(read_pieces(c->rq->repo, e->sample.at, e->sample.n));
    for (size_t i = 0; i < e->ids.n && !e->whole; i++) {
        const piece_read *r = &e->sample.at[i];
        digest actual = sha256((span){r->to, r->unreadable ? 0 : r->where.size});
        e->whole = !digest_equal(&actual, &e->ids.at[i]);
    }
    LOCK(&c->lock);
    c->pieces_read += e->whole ? 0 : e->ids.n;
    c->bytes_read += e->whole ? 0 : total;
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
    if (c->repair)
        return set_aside(c, blob);
    /* The check goes on if the catalog is read-only, as then no backup can be made either. */
    if (hurt)
        BEST_EFFORT(suspects_add_from_blob(c->rq, blob));
    return OK;
}

static STATUS inspect_all(blob_check *b) {
    SCOPED(old_blob) blob = {0};
    SCOPED(errand) e = {0};
    while (!b->failed.set) {
        TRY(next_errand(b, &e));
        if (!e.id)
            break;
        if (!e.whole)
            TRY(read_sample(b->c, &e));
        if (!e.whole)
            continue;
        TRY(old_blob_load(b->c->rq->repo, e.id, &blob));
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
        thread_group inspectors = {0};
        thread_group_start(&inspectors, store_is_remote(data->url) ? 4 : LESSER(processor_count(), 4),
                           inspector, &b);
        thread_group_join(&inspectors);
    }
    diskmap_free(&b.listed);
    return latch_status(&b.failed);
}
