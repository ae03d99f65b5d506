/* Mark and sweep in one pass. References only point to smaller serials, so by the time a descending scan
 * reaches an object, all that could refer to it have been seen: all but what was added since, which each
 * deleting transaction looks at first. Nothing here depends on a clock. */
#include "base/diskmap.h"
#include "base/report.h"
#include "server/prune.h"

/* Objects are marked in group 0, and packages in the group of the vault that uses them. */
enum { OBJECTS = 0, BATCH = 2048, CRAMPED_BATCH = 24 };

typedef struct {
    pruning *p;
    bitset marks;
    int64_t newest_object, newest_snapshot; /* whose references are marked */
    int64_t batch;
    double rested;
} sweep;

static void sweep_free(sweep *s) {
    bitset_free(&s->marks);
}

static STATUS mark_references(sweep *s, int64_t vault, int64_t kind, span refs) {
    reader in = reader_of(refs);
    for (int64_t serial = 0; refs_next(&in, &serial);)
        TRY(bitset_add(&s->marks, kind == OBJECT_RECIPE ? vault : OBJECTS, serial, NULL));
    return in.bad || in.n ? failure(ERR_DAMAGED, "the catalog is damaged. Rebuild it with: reed recover")
                          : OK;
}

static STATUS catch_up(sweep *s, db *d) {
    SCOPED(rows) added = {0};
    do {
        rows_clear(&added);
        sql(d, &added, "SELECT id, vault, kind, refs FROM objects WHERE id > $1 ORDER BY id LIMIT $2",
            INT(s->newest_object), INT(BATCH));
        TRY(db_wait(d));
        for (size_t i = 0; i < added.n; s->newest_object = row_int(&added, i++, 0))
            TRY(mark_references(s, row_int(&added, i, 1), row_int(&added, i, 2), row_bytes(&added, i, 3)));
    } while (added.n);
    do {
        rows_clear(&added);
        sql(d, &added, "SELECT id, root FROM snapshots WHERE id > $1 ORDER BY id LIMIT $2",
            INT(s->newest_snapshot), INT(BATCH));
        TRY(db_wait(d));
        for (size_t i = 0; i < added.n; s->newest_snapshot = row_int(&added, i++, 0))
            TRY(bitset_add(&s->marks, OBJECTS, row_int(&added, i, 1), NULL));
    } while (added.n);
    return OK;
}

static void release(sweep *s, db *d, int64_t vault, int64_t size) {
    sql(d, NULL, "UPDATE vaults SET generation = generation + 1, used = used - $2 WHERE id = $1", INT(vault),
        INT(size));
    s->p->released_bytes += (uint64_t)size;
}

/* One batch of a scan. It is first tried without the turn to write, and gives up if it finds garbage. */
typedef struct {
    int64_t cursor;
    bool writing, found_garbage, finished;
} scan;

static STATUS scan_objects(sweep *s, db *d, scan *at) {
    SCOPED(rows) batch = {0};
    sql(d, &batch,
        "SELECT o.id, o.vault, o.kind, o.refs, r.id, p.blob, p.len FROM objects o "
        "LEFT JOIN runs r ON r.id = o.run LEFT JOIN pieces p ON p.id = o.id "
        "WHERE o.id < $1 ORDER BY o.id DESC LIMIT $2",
        INT(at->cursor), INT(s->batch));
    TRY(db_wait(d));
    for (size_t i = 0; i < batch.n; at->cursor = row_int(&batch, i++, 0)) {
        int64_t id = row_int(&batch, i, 0), vault = row_int(&batch, i, 1);
        bool marked;
        TRY(bitset_has(&s->marks, OBJECTS, id, &marked));
        if (!vault_by_id(&s->p->vaults, vault))
            continue;
        if (marked || row_int(&batch, i, 4)) {
            TRY(mark_references(s, vault, row_int(&batch, i, 2), row_bytes(&batch, i, 3)));
            continue;
        }
        at->found_garbage = true;
        if (!at->writing)
            return OK;
        sql(d, NULL, "DELETE FROM objects WHERE id = $1", INT(id));
        piece_delete(d, id, row_int(&batch, i, 5), row_int(&batch, i, 6));
        release(s, d, vault, row_int(&batch, i, 6));
        s->p->objects++;
    }
    at->finished = batch.n == 0;
    return OK;
}

static STATUS scan_owners(sweep *s, db *d, scan *at) {
    SCOPED(rows) batch = {0};
    sql(d, &batch,
        "SELECT o.package, o.vault, o.member, r.id, p.blob, p.len FROM owners o "
        "LEFT JOIN runs r ON r.id = o.run LEFT JOIN pieces p ON p.id = o.package "
        "WHERE o.package < $1 AND o.package >= (SELECT min(package) FROM "
        "(SELECT package FROM owners WHERE package < $1 ORDER BY package DESC LIMIT $2) page) "
        "ORDER BY o.package DESC",
        INT(at->cursor), INT(s->batch));
    TRY(db_wait(d));
    for (size_t i = 0, kept = 0; i < batch.n; i++) {
        int64_t package = row_int(&batch, i, 0), vault = row_int(&batch, i, 1);
        bool marked;
        TRY(bitset_has(&s->marks, vault, package, &marked));
        if (marked || row_int(&batch, i, 3) || !vault_by_id(&s->p->vaults, vault)) {
            kept++;
        } else {
            at->found_garbage = true;
            if (!at->writing)
                return OK;
            sql(d, NULL, "DELETE FROM owners WHERE package = $1 AND vault = $2 AND member = $3", INT(package),
                INT(vault), INT(row_int(&batch, i, 2)));
            release(s, d, vault, row_int(&batch, i, 5));
            s->p->packages++;
        }
        if (row_int(&batch, i + 1, 0) == package)
            continue;
        if (!kept)
            piece_delete(d, package, row_int(&batch, i, 4), row_int(&batch, i, 5));
        kept = 0;
        at->cursor = package;
    }
    at->finished = batch.n == 0;
    return OK;
}

typedef status scanner(sweep *s, db *d, scan *at);

static STATUS run_batch(sweep *s, scanner *step, scan *at) {
    OWNED(db) d = NULL;
    at->writing = at->found_garbage;
    at->found_garbage = false;
    TRY(at->writing ? request_write(s->p->rq, &d) : catalog_read(s->p->rq->repo->index, &d));
    TRY(catch_up(s, d));
    TRY(step(s, d, at));
    return at->writing ? db_commit(d) : OK;
}

status prune_unreachable(pruning *p) {
    SCOPED(rows) meta = {0};
    TRY(catalog_query(p->rq->repo->index, &meta, "SELECT serial FROM meta", NULL, 0));
    int64_t newest = row_int(&meta, 0, 0);
    SCOPED(sweep) s = {p, .newest_object = newest, .batch = p->cramped ? CRAMPED_BATCH : BATCH};
    static scanner *const steps[] = {scan_objects, scan_owners};
    for (size_t i = 0; i < COUNT(steps); i++) {
        for (scan at = {newest + 1}; !at.finished;) {
            TRY(run_batch(&s, steps[i], &at));
            /* In thousandths, since serials count other vaults' data too. */
            TRY(request_progress(p->rq, i * 500 + (uint64_t)((newest + 1 - at.cursor) * 500 / (newest + 1)),
                                 1000));
            /* Other processes poll for their turn to write. */
            if (at.writing && clock_seconds() - s.rested > 0.2) {
                TRY(pause_for(0.005));
                s.rested = clock_seconds();
            }
        }
    }
    return OK;
}
