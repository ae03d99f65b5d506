/* Mark and sweep in one pass. References only point to smaller serials, so by the time a descending scan
 * reaches an object, it has seen all that could refer to it. The exception is what was added since the scan
 * began, and each transaction marks that first. Nothing here depends on a clock. */
#include "base/clock.h"
#include "catalog/bitset.h"
#include "catalog/claims.h"
#include "catalog/meta.h"
#include "catalog/objects.h"
#include "catalog/runs.h"
#include "catalog/snapshots.h"
#include "catalog/vaults.h"
#include "server/prune.h"

enum { ROWS_PER_BATCH = 2048, ROWS_PER_SMALL_BATCH = 24 };
/* Progress is told in thousandths, since serials count other vaults' data too. Each scan is half of it. */
enum { PROGRESS_PER_SCAN = 500, PROGRESS_TOTAL = 2 * PROGRESS_PER_SCAN };
/* Other processes poll for the write turn, so a prune that keeps taking it pauses now and then. */
#define WORK_SECONDS 0.2
#define PAUSE_SECONDS 0.005

/* Objects are marked in one group of the bit set. A package is marked in two: that of the vault whose recipe
 * uses it, with NO_MEMBER, and that of the member who uploaded the recipe to the vault. */
enum { OBJECT_MARKS = 0 };

static int64_t package_marks(int64_t vault, int64_t uploader) {
    return vault * (MAX_MEMBERS + 1) + (uploader - NO_MEMBER);
}

typedef struct {
    pruning *prune;
    bitset marks;
    int64_t start;                          /* the serial below which the scans begin */
    int64_t newest_object, newest_snapshot; /* whose references are marked */
    size_t batch_size;
    double last_pause;
} sweeper;

static void sweeper_free(sweeper *sweep) {
    bitset_free(&sweep->marks);
}

static STATUS mark_references(sweeper *sweep, const object_row *row) {
    reader refs = reader_of(row->refs);
    int64_t target = 0;
    while (refs_next(&refs, &target)) {
        if (row->kind == OBJECT_RECIPE) {
            TRY(bitset_add(&sweep->marks, package_marks(row->vault, NO_MEMBER), target, NULL));
            TRY(bitset_add(&sweep->marks, package_marks(row->vault, row->member), target, NULL));
        } else {
            TRY(bitset_add(&sweep->marks, OBJECT_MARKS, target, NULL));
        }
    }
    if (refs.bad || refs.n)
        return failure(ERR_DAMAGED, "the catalog is damaged. Rebuild it with: reed recover");
    return OK;
}

static STATUS mark_from_new_objects(sweeper *sweep, db *conn) {
    SCOPED(object_rows) added = {0};
    do {
        TRY(objects_list_after(conn, sweep->newest_object, ROWS_PER_BATCH, &added));
        vec_each (row, &added) {
            TRY(mark_references(sweep, row));
            sweep->newest_object = row->id;
        }
    } while (added.n);
    return OK;
}

/* The first call marks from every snapshot. */
static STATUS mark_from_new_snapshots(sweeper *sweep, db *conn) {
    AUTO_FREE snapshot_links added = {0};
    do {
        TRY(snapshots_list_links_after(conn, sweep->newest_snapshot, ROWS_PER_BATCH, &added));
        vec_each (link, &added) {
            TRY(bitset_add(&sweep->marks, OBJECT_MARKS, link->summary, NULL));
            sweep->newest_snapshot = link->id;
        }
    } while (added.n);
    return OK;
}

static bool is_pruned_vault(const sweeper *sweep, int64_t vault) {
    return vault_by_id(&sweep->prune->vaults, vault) != NULL;
}

static void release_bytes(sweeper *sweep, db *conn, int64_t vault, uint32_t size) {
    vaults_note_pruned(conn, vault, size);
    sweep->prune->report.released_bytes += size;
}

/* A scan goes down a table in batches. Most find no garbage, so a batch only reads, and stops if it finds
 * some. The next batch then takes the write turn, and so do those after it for as long as they find more. */
typedef struct {
    int64_t cursor; /* all from this serial upwards is dealt with */
    bool may_delete, found_garbage, finished;
} scan_state;

static void delete_object(sweeper *sweep, db *conn, const prunable_object *garbage) {
    objects_delete(conn, garbage->row.id);
    pieces_delete(conn, &garbage->where);
    release_bytes(sweep, conn, garbage->row.vault, garbage->where.size);
    sweep->prune->report.objects++;
}

static STATUS sweep_object(sweeper *sweep, db *conn, scan_state *scan, const prunable_object *candidate) {
    if (!is_pruned_vault(sweep, candidate->row.vault))
        return OK;
    bool is_marked;
    TRY(bitset_has(&sweep->marks, OBJECT_MARKS, candidate->row.id, &is_marked));
    if (is_marked || candidate->held_by_run)
        return mark_references(sweep, &candidate->row);
    scan->found_garbage = true;
    if (scan->may_delete)
        delete_object(sweep, conn, candidate);
    return OK;
}

static bool needs_write_turn(const scan_state *scan) {
    return scan->found_garbage && !scan->may_delete;
}

static status scan_objects(sweeper *sweep, db *conn, scan_state *scan) {
    SCOPED(prunable_objects) batch = {0};
    TRY(objects_list_prunable(conn, scan->cursor, sweep->batch_size, &batch));
    vec_each (candidate, &batch) {
        TRY(sweep_object(sweep, conn, scan, candidate));
        if (needs_write_turn(scan))
            return OK;
        scan->cursor = candidate->row.id;
    }
    scan->finished = batch.n == 0;
    return OK;
}

/* A member's claim lasts only while their own uploads use the package, or it would tell them what others in
 * the vault hold. A claim of no member lasts while the vault uses the package and no member's claim covers
 * it. */
static STATUS claim_stays(sweeper *sweep, const prunable_claim *candidate, bool vault_has_other,
                          bool *stays) {
    claim key = candidate->key;
    *stays = candidate->held_by_run || !is_pruned_vault(sweep, key.vault);
    if (*stays || (key.member == NO_MEMBER && vault_has_other))
        return OK;
    return bitset_has(&sweep->marks, package_marks(key.vault, key.member), key.package, stays);
}

/* If this is the vault's last claim and the vault still uses the package, the claim passes to no member. */
static STATUS drop_claim(sweeper *sweep, db *conn, const prunable_claim *garbage, bool is_last,
                         bool *passed_on) {
    claim key = garbage->key;
    *passed_on = false;
    if (is_last)
        TRY(bitset_has(&sweep->marks, package_marks(key.vault, NO_MEMBER), key.package, passed_on));
    claims_delete(conn, key);
    if (*passed_on) {
        key.member = NO_MEMBER;
        claims_insert(conn, key, NO_RUN);
        release_bytes(sweep, conn, key.vault, 0);
    } else {
        release_bytes(sweep, conn, key.vault, garbage->package.size);
        sweep->prune->report.packages++;
    }
    return OK;
}

/* `claims` are all those on one package. A vault's claims follow each other, with that of no member last. */
static STATUS sweep_package(sweeper *sweep, db *conn, scan_state *scan, const prunable_claim *claims,
                            size_t count) {
    bool any_vault_keeps = false;
    bool this_vault_keeps = false;
    for (size_t i = 0; i < count; i++) {
        bool ends_vault = i + 1 == count || claims[i + 1].key.vault != claims[i].key.vault;
        bool keeps;
        TRY(claim_stays(sweep, &claims[i], this_vault_keeps, &keeps));
        if (!keeps) {
            scan->found_garbage = true;
            if (!scan->may_delete)
                return OK;
            TRY(drop_claim(sweep, conn, &claims[i], ends_vault && !this_vault_keeps, &keeps));
        }
        if (keeps) {
            this_vault_keeps = true;
            any_vault_keeps = true;
        }
        if (ends_vault)
            this_vault_keeps = false;
    }
    if (!any_vault_keeps)
        pieces_delete(conn, &claims[0].package);
    return OK;
}

static status scan_claims(sweeper *sweep, db *conn, scan_state *scan) {
    AUTO_FREE prunable_claims batch = {0};
    TRY(claims_list_prunable(conn, scan->cursor, sweep->batch_size, &batch));
    size_t first = 0;
    while (first < batch.n) {
        int64_t package = batch.at[first].key.package;
        size_t end = first + 1;
        while (end < batch.n && batch.at[end].key.package == package)
            end++;
        TRY(sweep_package(sweep, conn, scan, &batch.at[first], end - first));
        if (needs_write_turn(scan))
            return OK;
        scan->cursor = package;
        first = end;
    }
    scan->finished = batch.n == 0;
    return OK;
}

typedef status batch_scanner(sweeper *sweep, db *conn, scan_state *scan);

static STATUS run_batch(sweeper *sweep, batch_scanner *scan_batch, scan_state *scan) {
    server_request *request = sweep->prune->request;
    OWNED(db) conn = NULL;
    scan->may_delete = scan->found_garbage;
    scan->found_garbage = false;
    if (scan->may_delete)
        TRY(request_write(request, &conn));
    else
        TRY(catalog_read(request->repo->catalog, &conn));

    TRY(mark_from_new_objects(sweep, conn));
    TRY(mark_from_new_snapshots(sweep, conn));
    TRY(scan_batch(sweep, conn, scan));
    return scan->may_delete ? db_commit(conn) : OK;
}

static STATUS pause_if_due(sweeper *sweep) {
    if (clock_seconds() - sweep->last_pause <= WORK_SECONDS)
        return OK;
    TRY(pause_for(PAUSE_SECONDS));
    sweep->last_pause = clock_seconds();
    return OK;
}

static STATUS run_scan(sweeper *sweep, batch_scanner *scan_batch, uint64_t progress_before) {
    scan_state scan = {.cursor = sweep->start};
    while (!scan.finished) {
        TRY(run_batch(sweep, scan_batch, &scan));
        int64_t progress = (sweep->start - scan.cursor) * PROGRESS_PER_SCAN / sweep->start;
        TRY(request_progress(sweep->prune->request, progress_before + (uint64_t)progress, PROGRESS_TOTAL));
        if (scan.may_delete)
            TRY(pause_if_due(sweep));
    }
    return OK;
}

status prune_unreachable(pruning *prune) {
    counters now;
    TRY(meta_get_counters(prune->request->repo->catalog, &now));
    SCOPED(sweeper) sweep = {
        .prune = prune,
        .start = now.serial + 1,
        .newest_object = now.serial,
        .batch_size = prune->is_short_of_space ? ROWS_PER_SMALL_BATCH : ROWS_PER_BATCH,
    };
    /* The objects come first, because the recipes that stay mark the packages. */
    TRY(run_scan(&sweep, scan_objects, 0));
    return run_scan(&sweep, scan_claims, PROGRESS_PER_SCAN);
}
