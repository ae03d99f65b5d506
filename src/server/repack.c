/* Which blobs a prune rewrites: the emptiest, until little is wasted, and small ones once they pile up. */
#include "server/prune.h"

enum { WASTE_ALLOWED_PERCENT = 3, SMALL_BLOBS_ALLOWED = 32, GROUP_MOST = 256 };
#define SMALL_BLOB (CONTAINER_TARGET / 8)

typedef struct {
    VEC(old_blob) blobs;
    uint64_t bytes, pieces, held;
} group;

static void group_free(group *g) {
    vec_each (b, &g->blobs)
        old_blob_free(b);
    free(g->blobs.at);
    *g = (group){0};
}

static STATUS flush(pruning *p, const vault_view *vault, group *g) {
    const old_blob *first = g->blobs.at;
    bool pointless = !first || (g->blobs.n == 1 && g->bytes + CONTAINER_TRAILER == first->size);
    status result = pointless ? OK : rewrite_blobs(p->rq, vault, first, g->blobs.n);
    p->repacked += pointless ? 0 : g->blobs.n;
    group_free(g);
    return result;
}

static STATUS add_to_group(pruning *p, const vault_view *vault, group *g, int64_t id) {
    SCOPED(old_blob) b = {0};
    TRY(old_blob_load(p->rq->repo, id, &b));
    /* Damage is for repair to deal with, which keeps a copy. */
    if (b.gone || !b.flawless)
        return OK;
    uint64_t bytes = 0;
    vec_each (live, &b.pieces)
        bytes += live->where.size + CONTAINER_ROW;
    if (g->blobs.n &&
        (g->bytes + bytes > CONTAINER_TARGET + MIB || g->pieces + b.pieces.n > CONTAINER_MAX_PIECES ||
         g->held > 4 * CONTAINER_TARGET || g->blobs.n == GROUP_MOST || g->blobs.at[0].epoch != b.epoch ||
         (p->cramped && g->bytes + bytes > SMALL_BLOB)))
        TRY(flush(p, vault, g));
    g->bytes += bytes;
    g->pieces += b.pieces.n;
    g->held += b.bytes.n;
    vec_add(&g->blobs, b);
    b = (old_blob){0};
    return OK;
}

/* The share of a blob that must be waste for it to be rewritten, in percent. */
static STATUS choose_threshold(const pruning *p, int64_t vault, int64_t *threshold, int64_t *small) {
    static const int64_t steps[] = {100, 50, 25, 12, 6, WASTE_ALLOWED_PERCENT};
    SCOPED(rows) sums = {0};
    for (size_t i = 0; i < COUNT(steps); i++) {
        *threshold = steps[i];
        TRY(query(
            p->rq->repo->index, &sums,
            "SELECT CAST(sum(live) AS bigint), "
            "CAST(sum(CASE WHEN (size - live - $3) * 100 <= size * $2 THEN size - live - $3 END) AS bigint), "
            "count(CASE WHEN size < $4 THEN 1 END) FROM blobs WHERE vault = $1",
            INT(vault), INT(*threshold), INT(CONTAINER_TRAILER), INT(SMALL_BLOB)));
        if (row_int(&sums, 0, 1) * 100 <= row_int(&sums, 0, 0) * WASTE_ALLOWED_PERCENT)
            break;
    }
    *small = row_int(&sums, 0, 2) > SMALL_BLOBS_ALLOWED ? (int64_t)SMALL_BLOB : 0;
    return OK;
}

static STATUS repack_kind(pruning *p, const vault_view *vault, int64_t newest) {
    int64_t id = vault ? vault->id : 0, threshold, small;
    TRY(choose_threshold(p, id, &threshold, &small));
    SCOPED(group) g = {0};
    SCOPED(rows) page = {0};
    for (int64_t cursor = 0;; cursor = row_int(&page, page.n - 1, 0)) {
        TRY(query(p->rq->repo->index, &page,
                  "SELECT id FROM blobs WHERE vault = $1 AND id > $2 AND id <= $3 AND "
                  "((size - live - $4) * 100 > size * $5 OR size < $6) ORDER BY id LIMIT 256",
                  INT(id), INT(cursor), INT(newest), INT(CONTAINER_TRAILER), INT(threshold), INT(small)));
        if (page.n == 0)
            return flush(p, vault, &g);
        for (size_t i = 0; i < page.n; i++) {
            TRY(add_to_group(p, vault, &g, row_int(&page, i, 0)));
            TRY(request_progress(p->rq, 0, 0));
        }
    }
}

static STATUS trash_empty_batch(pruning *p, int64_t *cursor) {
    OWNED(db) d = NULL;
    SCOPED(rows) empty = {0};
    TRY(query(p->rq->repo->index, &empty,
              "SELECT id FROM blobs WHERE id > $1 AND live <= 0 ORDER BY id LIMIT $2", INT(*cursor),
              INT(p->cramped ? 8 : 256)));
    *cursor = row_int(&empty, empty.n - 1, 0);
    if (empty.n == 0)
        return OK;
    SCOPED(rows) sure = {0};
    TRY(request_write(p->rq, &d));
    for (size_t i = 0; i < empty.n; i++)
        sql(d, &sure, "SELECT $1 WHERE NOT EXISTS (SELECT 1 FROM pieces WHERE blob = $1)",
            INT(row_int(&empty, i, 0)));
    TRY(db_wait(d));
    for (size_t i = 0; i < sure.n; i++)
        trash_blob(d, row_int(&sure, i, 0));
    return db_commit(d);
}

status prune_repack(pruning *p) {
    int64_t cursor = 0;
    do {
        TRY(trash_empty_batch(p, &cursor));
        TRY(empty_trash(p->rq));
    } while (cursor);
    SCOPED(rows) meta = {0};
    TRY(catalog_query(p->rq->repo->index, &meta, "SELECT serial FROM meta", NULL, 0));
    status result = repack_kind(p, NULL, row_int(&meta, 0, 0));
    for (size_t i = 0; i < p->vaults.n && result == OK; i++)
        result = repack_kind(p, p->vaults.at[i].view, row_int(&meta, 0, 0));
    /* What could be deleted is gone; rewriting can wait for more room. */
    return result == ERR_FULL ? OK : result;
}
