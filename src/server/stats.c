/* Sizes. A vault's figures count what that vault refers to, whoever else holds it. */
#include "base/diskmap.h"
#include "server/request.h"

enum { BATCH = 256, MAX_SNAPSHOTS = 200000 };

typedef struct {
    request *rq;
    bitset counted;
    VEC(int64_t) pending;
    uint64_t data, metadata;
} tally;

static void tally_free(tally *t) {
    bitset_free(&t->counted);
    free(t->pending.at);
}

static STATUS reach(tally *t, int64_t serial) {
    bool seen;
    TRY(bitset_add(&t->counted, 0, serial, &seen));
    if (!seen)
        vec_add(&t->pending, serial);
    return OK;
}

static STATUS count_batch(tally *t) {
    OWNED(db) d = NULL;
    SCOPED(rows) found = {0};
    TRY(catalog_read(t->rq->repo->index, &d));
    for (size_t n = LESSER(t->pending.n, (size_t)BATCH); n; n--, t->pending.n--)
        sql(d, &found,
            "SELECT p.len, p.vault, o.refs FROM pieces p LEFT JOIN objects o ON o.id = p.id WHERE p.id = $1",
            INT(t->pending.at[t->pending.n - 1]));
    TRY(db_wait(d));
    for (size_t i = 0; i < found.n; i++) {
        *(row_int(&found, i, 1) ? &t->metadata : &t->data) += (uint64_t)row_int(&found, i, 0);
        reader refs = reader_of(row_bytes(&found, i, 2));
        for (int64_t serial = 0; refs_next(&refs, &serial);)
            TRY(reach(t, serial));
    }
    return OK;
}

/* For each snapshot, in the order of arrival, the bytes that no earlier one refers to. */
status handle_stats(request *rq) {
    TRY(request_parsed(rq));
    SCOPED(rows) roots = {0};
    SCOPED(tally) t = {rq};
    TRY(query(rq->repo->index, &roots, "SELECT used FROM vaults WHERE id = $1", INT(rq->vault->id)));
    buf_var(rq->reply, (uint64_t)GREATER(row_int(&roots, 0, 0), 0));
    buf_var(rq->reply, rq->server->quota);
    TRY(query(rq->repo->index, &roots,
              "SELECT root, hash FROM snapshots WHERE vault = $1 ORDER BY id LIMIT $2", INT(rq->vault->id),
              INT(MAX_SNAPSHOTS)));
    for (size_t i = 0; i < roots.n; i++) {
        t.data = t.metadata = 0;
        TRY(reach(&t, row_int(&roots, i, 0)));
        while (t.pending.n) {
            TRY(count_batch(&t));
            TRY(request_progress(rq, i, roots.n));
        }
        buf_add(rq->reply, row_bytes(&roots, i, 1));
        buf_var(rq->reply, t.data);
        buf_var(rq->reply, t.metadata);
    }
    return OK;
}

status handle_totals(request *rq) {
    TRY(request_parsed(rq));
    SCOPED(rows) sums = {0};
    TRY(catalog_query(rq->repo->index, &sums,
                      "SELECT count(CASE WHEN vault = 0 THEN 1 END), "
                      "CAST(sum(CASE WHEN vault = 0 THEN size END) AS bigint), "
                      "CAST(sum(CASE WHEN vault <> 0 THEN size END) AS bigint), "
                      "CAST(sum(size - live) AS bigint) FROM blobs",
                      NULL, 0));
    for (size_t i = 0; i < 4; i++)
        buf_var(rq->reply, (uint64_t)row_int(&sums, 0, i));
    return OK;
}
