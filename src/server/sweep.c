/* Mark and sweep in one pass. References only point to smaller serials, so by the time a descending scan
 * reaches an object, all that could refer to it have been seen: all but what was added since, which each
 * deleting transaction looks at first. Nothing here depends on a clock. */
#include "base/clock.h"
#include "base/diskmap.h"
#include "server/prune.h"

/* Objects are marked in group 0. Packages are marked in the group of the vault that uses them, and in that of
 * the member who uploaded the recipe. */
enum { OBJECTS = 0, BATCH = 2048, CRAMPED_BATCH = 24 };

static int64_t group_of(int64_t vault, int64_t uploader) {
    return vault * (MAX_MEMBERS + 1) + (uploader - NO_MEMBER);
}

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

/* The row starts with an object's id, vault, kind, refs and member. */
static STATUS mark_references(sweep *s, const rows *objects, size_t row) {
    int64_t vault = row_int(objects, row, 1);
    bool recipe = row_int(objects, row, 2) == OBJECT_RECIPE;
    reader in = reader_of(row_bytes(objects, row, 3));
    for (int64_t serial = 0; refs_next(&in, &serial);) {
        TRY(bitset_add(&s->marks, recipe ? group_of(vault, NO_MEMBER) : OBJECTS, serial, NULL));
        if (recipe)
            TRY(bitset_add(&s->marks, group_of(vault, row_int(objects, row, 4)), serial, NULL));
    }
    return in.bad || in.n ? failure(ERR_DAMAGED, "the catalog is damaged. Rebuild it with: reed recover")
                          : OK;
}

static STATUS catch_up(sweep *s, db *d) {
    SCOPED(rows) added = {0};
    do {
        rows_clear(&added);
        sql(d, &added, "SELECT id, vault, kind, refs, member FROM objects WHERE id > $1 ORDER BY id LIMIT $2",
            INT(s->newest_object), INT(BATCH));
        TRY(db_wait(d));
        for (size_t i = 0; i < added.n; s->newest_object = row_int(&added, i++, 0))
            TRY(mark_references(s, &added, i));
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
        "SELECT o.id, o.vault, o.kind, o.refs, o.member, r.id, p.blob, p.len FROM objects o "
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
        if (marked || row_int(&batch, i, 5)) {
            TRY(mark_references(s, &batch, i));
            continue;
        }
        at->found_garbage = true;
        if (!at->writing)
            return OK;
        sql(d, NULL, "DELETE FROM objects WHERE id = $1", INT(id));
        piece_delete(d, id, row_int(&batch, i, 6), row_int(&batch, i, 7));
        release(s, d, vault, row_int(&batch, i, 7));
        s->p->objects++;
    }
    at->finished = batch.n == 0;
    return OK;
}

/* Whether the same vault has another claim on the same package. */
static bool has_next_claim(const rows *claims, size_t row) {
    return row_int(claims, row + 1, 0) == row_int(claims, row, 0) &&
           row_int(claims, row + 1, 1) == row_int(claims, row, 1);
}

/* A member's claim lasts only while their own uploads use the package, or it would tell them what others in
 * the vault hold. If the vault needs it all the same, the last claim passes to no member. */
static STATUS judge_claim(sweep *s, db *d, scan *at, const rows *claims, size_t row, bool *vault_keeps) {
    int64_t package = row_int(claims, row, 0), vault = row_int(claims, row, 1), who = row_int(claims, row, 2);
    bool stays, needed = false;
    TRY(bitset_has(&s->marks, group_of(vault, who), package, &stays));
    stays &= who != NO_MEMBER || !*vault_keeps;
    if (stays || row_int(claims, row, 3) || !vault_by_id(&s->p->vaults, vault)) {
        *vault_keeps = true;
        return OK;
    }
    at->found_garbage = true;
    if (!at->writing)
        return OK;
    if (!*vault_keeps && !has_next_claim(claims, row))
        TRY(bitset_has(&s->marks, group_of(vault, NO_MEMBER), package, &needed));
    sql(d, NULL, "DELETE FROM owners WHERE package = $1 AND vault = $2 AND member = $3", INT(package),
        INT(vault), INT(who));
    if (needed)
        sql(d, NULL, "INSERT INTO owners VALUES ($1, $2, $3, 0)", INT(package), INT(vault), INT(NO_MEMBER));
    release(s, d, vault, needed ? 0 : row_int(claims, row, 5));
    s->p->packages += !needed;
    *vault_keeps |= needed;
    return OK;
}

static STATUS scan_owners(sweep *s, db *d, scan *at) {
    SCOPED(rows) batch = {0};
    sql(d, &batch,
        "SELECT o.package, o.vault, o.member, r.id, p.blob, p.len FROM owners o "
        "LEFT JOIN runs r ON r.id = o.run LEFT JOIN pieces p ON p.id = o.package "
        "WHERE o.package < $1 AND o.package >= (SELECT min(package) FROM "
        "(SELECT package FROM owners WHERE package < $1 ORDER BY package DESC LIMIT $2) page) "
        "ORDER BY o.package DESC, o.vault DESC, o.member DESC",
        INT(at->cursor), INT(s->batch));
    TRY(db_wait(d));
    bool anyone_keeps = false, vault_keeps = false;
    for (size_t i = 0; i < batch.n; i++) {
        int64_t package = row_int(&batch, i, 0);
        TRY(judge_claim(s, d, at, &batch, i, &vault_keeps));
        if (at->found_garbage && !at->writing)
            return OK;
        anyone_keeps |= vault_keeps;
        vault_keeps &= has_next_claim(&batch, i);
        if (row_int(&batch, i + 1, 0) == package)
            continue;
        if (!anyone_keeps)
            piece_delete(d, package, row_int(&batch, i, 4), row_int(&batch, i, 5));
        anyone_keeps = false;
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
