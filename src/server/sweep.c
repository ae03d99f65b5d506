/* Mark and sweep in one pass. References only point to smaller serials, so by the time a descending scan
 * reaches an object, it has seen all that could refer to it. The exception is what was added since the scan
 * began, and each batch marks that first. Nothing refers to a substitution: it lives while the package that
 * it stands in for is in use, so those are judged after the other objects. Nothing here depends on a clock.
 */
#include "base/clock.h"
#include "catalog/bitset.h"
#include "catalog/claims.h"
#include "catalog/fallbacks.h"
#include "catalog/meta.h"
#include "catalog/objects.h"
#include "catalog/snapshots.h"
#include "server/new_blob.h"
#include "server/prune.h"
#include "server/unused_space.h"

/* A batch that finds garbage is one entry, and a remote store takes only a few of those in a second. */
enum { ROWS_PER_BATCH = 2048, ROWS_PER_REMOTE_BATCH = 16384, ROWS_PER_SMALL_BATCH = 128 };
/* On a disk that is nearly full, empty blobs are deleted after this many entries, to make room for the next
 * ones. */
enum { SMALL_BATCHES_PER_DELETION = 16 };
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
    int64_t id, vault, replaces;
    bool is_marked;
} found_substitution;

typedef struct {
    pruning *prune;
    VEC(found_substitution) substitutions; /* downwards by serial */
    bitset marks;
    int64_t start;                          /* the serial below which the scans begin */
    int64_t newest_object, newest_snapshot; /* whose references are marked */
    size_t batch_size;
    size_t turns;
    double last_pause;
} sweeper;

static void sweeper_free(sweeper *sweep) {
    bitset_free(&sweep->marks);
    free(sweep->substitutions.at);
}

static STATUS mark_references(sweeper *sweep, const object_row *row) {
    reader refs = reader_of(row->refs);
    int64_t target = 0;
    while (refs_next(&refs, &target)) {
        if (refers_to_packages(row->kind)) {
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

/* Those above `entered` are the outbox's, whose serials may change. So they are marked from again each time.
 */
static STATUS mark_from_new_objects(sweeper *sweep, db *conn, int64_t entered) {
    SCOPED(object_rows) added = {0};
    int64_t after = sweep->newest_object;
    do {
        TRY(objects_list_after(conn, after, ROWS_PER_BATCH, &added));
        vec_each (row, &added) {
            TRY(mark_references(sweep, row));
            after = row->id;
        }
    } while (added.n);
    sweep->newest_object = entered;
    return OK;
}

/* The first call marks from every snapshot. */
static STATUS mark_from_new_snapshots(sweeper *sweep, db *conn) {
    AUTO_FREE snapshot_links added = {0};
    do {
        TRY(snapshots_list_links_after(conn, sweep->newest_snapshot, ROWS_PER_BATCH, &added));
        vec_each (link, &added) {
            if (!idmap_get(&sweep->prune->expired, &link->hash))
                TRY(bitset_add(&sweep->marks, OBJECT_MARKS, link->summary, NULL));
            sweep->newest_snapshot = link->id;
        }
    } while (added.n);
    return OK;
}

static bool is_pruned_vault(const sweeper *sweep, int64_t vault) {
    return vault_by_id(&sweep->prune->vaults, vault) != NULL;
}

/* A scan goes down a table in batches. Most find no garbage, so a batch only reads, and stops if it finds
 * some. The next batch is then a turn, and so are those after it for as long as they find more. */
typedef struct {
    int64_t cursor; /* all from this serial upwards is dealt with */
    bool found_garbage, finished;
    journal_turn *turn; /* NULL while it only reads */
    pruning *dry_run;   /* NULL unless garbage is only counted */
    prune_reply report; /* of the prune so far */
} scan_state;

static bool can_drop(const scan_state *scan) {
    return scan->turn || scan->dry_run;
}

/* `row_size` is that of the piece's row in the table of the blob that it leaves. */
static STATUS add_drop(scan_state *scan, const change *drop, uint32_t row_size) {
    if (scan->turn)
        return turn_add(scan->turn, drop);
    return drop->old_blob ? note_vacated(scan->dry_run, drop->old_blob, drop->old_size + row_size) : OK;
}

static bool is_held_by_run(const sweeper *sweep, run_hold run) {
    bool would_be_abandoned = sweep->prune->is_dry_run && run.active_at < sweep->prune->silent_since;
    return run.is_open && !would_be_abandoned;
}

static STATUS drop_object(scan_state *scan, const prunable_object *garbage) {
    const piece *where = &garbage->where;
    scan->report.released_bytes += where->size;
    scan->report.objects++;
    change drop = {.kind = CHANGE_DROP_OBJECT,
                   .serial = garbage->row.id,
                   .vault = garbage->row.vault,
                   .old_blob = where->blob,
                   .old_size = where->size};
    return add_drop(scan, &drop, CONTAINER_ROW);
}

/* A batch may be run again, and then meets the same ones. */
static void put_off_substitution(sweeper *sweep, const object_row *row) {
    size_t count = sweep->substitutions.n;
    if (count == 0 || row->id < sweep->substitutions.at[count - 1].id)
        *vec_push(&sweep->substitutions) =
            (found_substitution){.id = row->id, .vault = row->vault, .replaces = substitution_replaces(row)};
}

static STATUS sweep_object(sweeper *sweep, scan_state *scan, const prunable_object *candidate) {
    if (!is_pruned_vault(sweep, candidate->row.vault))
        return OK;
    bool is_marked;
    TRY(bitset_has(&sweep->marks, OBJECT_MARKS, candidate->row.id, &is_marked));
    if (is_marked || is_held_by_run(sweep, candidate->run))
        return mark_references(sweep, &candidate->row);
    if (candidate->row.kind == OBJECT_SUBSTITUTION) {
        put_off_substitution(sweep, &candidate->row);
        return OK;
    }
    scan->found_garbage = true;
    return can_drop(scan) ? drop_object(scan, candidate) : OK;
}

static bool needs_write_turn(const scan_state *scan) {
    return scan->found_garbage && !can_drop(scan);
}

static status scan_objects(sweeper *sweep, db *conn, scan_state *scan) {
    SCOPED(prunable_objects) batch = {0};
    TRY(objects_list_prunable(conn, scan->cursor, sweep->batch_size, &batch));
    vec_each (candidate, &batch) {
        TRY(sweep_object(sweep, scan, candidate));
        if (needs_write_turn(scan))
            return OK;
        scan->cursor = candidate->row.id;
    }
    scan->finished = batch.n == 0;
    return OK;
}

/* `row` is left empty if another prune or a retirement has dropped it. */
static STATUS read_substitution(db *conn, const found_substitution *found, prunable_objects *row) {
    TRY(objects_list_prunable(conn, found->id + 1, 1, row));
    if (row->n && row->at[0].row.id != found->id)
        row->n = 0;
    return OK;
}

/* The packages of one that is marked may have substitutions in turn, so this goes on until it finds no more.
 */
static STATUS mark_substitutions_in_use(sweeper *sweep, db *conn) {
    SCOPED(prunable_objects) row = {0};
    for (bool marked_any = true; marked_any;) {
        marked_any = false;
        vec_each (found, &sweep->substitutions) {
            if (found->is_marked)
                continue;
            TRY(bitset_has(&sweep->marks, package_marks(found->vault, NO_MEMBER), found->replaces,
                           &found->is_marked));
            if (!found->is_marked)
                continue;
            marked_any = true;
            TRY(read_substitution(conn, found, &row));
            if (row.n)
                TRY(mark_references(sweep, &row.at[0].row));
        }
    }
    return OK;
}

/* No new recipe can name a retired package. So once the other objects are swept, nothing comes to need a
 * substitution that is unused now. */
static status scan_substitutions(sweeper *sweep, db *conn, scan_state *scan) {
    SCOPED(prunable_objects) row = {0};
    size_t dropped = 0;
    TRY(mark_substitutions_in_use(sweep, conn));
    vec_each (found, &sweep->substitutions) {
        if (found->is_marked || found->id >= scan->cursor)
            continue;
        scan->found_garbage = true;
        if (!can_drop(scan) || dropped == sweep->batch_size)
            return OK;
        TRY(read_substitution(conn, found, &row));
        if (row.n)
            TRY(drop_object(scan, &row.at[0]));
        dropped++;
        scan->cursor = found->id;
    }
    scan->finished = true;
    return OK;
}

/* A member's claim lasts only while their own uploads use the package, or it would tell them what others in
 * the vault hold. A claim of no member lasts while the vault uses the package and no member's claim covers
 * it. */
static STATUS claim_stays(sweeper *sweep, const prunable_claim *candidate, bool vault_has_other,
                          bool *stays) {
    claim key = candidate->key;
    *stays = is_held_by_run(sweep, candidate->run) || !is_pruned_vault(sweep, key.vault);
    if (*stays || (key.member == NO_MEMBER && vault_has_other))
        return OK;
    return bitset_has(&sweep->marks, package_marks(key.vault, key.member), key.package, stays);
}

/* If this is the vault's last claim and the vault still uses the package, the claim passes to no member. */
static STATUS drop_claim(sweeper *sweep, scan_state *scan, const prunable_claim *garbage, bool is_last,
                         bool *passed_on) {
    claim key = garbage->key;
    *passed_on = false;
    if (is_last)
        TRY(bitset_has(&sweep->marks, package_marks(key.vault, NO_MEMBER), key.package, passed_on));
    /* A package that is retired has been released already. */
    uint32_t size = garbage->is_retired ? 0 : garbage->package.size;
    if (!*passed_on && !garbage->is_retired) {
        scan->report.released_bytes += size;
        scan->report.packages++;
    }
    if (scan->dry_run)
        return OK;
    return turn_add(scan->turn, &(change){.kind = CHANGE_DROP_CLAIM,
                                          .serial = key.package,
                                          .vault = key.vault,
                                          .member = key.member,
                                          .size = size,
                                          .flag = *passed_on});
}

/* `kind` is CHANGE_DROP_PACKAGE, or CHANGE_MOVE for a package that loses only its bytes. */
static STATUS drop_copy(scan_state *scan, change_kind kind, const piece *copy, uint32_t row_size) {
    scan->found_garbage = true;
    change drop = {
        .kind = kind, .serial = copy->id, .old_blob = copy->blob, .old_size = copy->size, .size = copy->size};
    return can_drop(scan) ? add_drop(scan, &drop, row_size) : OK;
}

static STATUS has_fallback(db *conn, const prunable_claim *row, fallback_kind kind, bool *has) {
    AUTO_FREE fallbacks found = {0};
    TRY(fallbacks_find(conn, row->key.vault, kind, row->key.package, &found));
    *has = found.n > 0 && found.at[0].copy == 0;
    return OK;
}

/* Whether a vault that no longer reads the package's own bytes may yet go back to them. */
static STATUS is_any_vaults_fallback(db *conn, const prunable_claim *claims, size_t count, bool *is_kept) {
    *is_kept = false;
    for (size_t i = 0; i < count && !*is_kept; i++) {
        TRY(has_fallback(conn, &claims[i], FALLBACK_PACKAGE, is_kept));
        if (!*is_kept && !claims[i].wrapped_copy)
            TRY(has_fallback(conn, &claims[i], FALLBACK_RETIREMENT, is_kept));
    }
    return OK;
}

/* `claims` are all of one vault's on one package, with that of no member last. */
static STATUS sweep_claims_of_vault(sweeper *sweep, db *conn, scan_state *scan, const prunable_claim *claims,
                                    size_t count, bool *vault_keeps) {
    *vault_keeps = false;
    for (size_t i = 0; i < count; i++) {
        bool keeps;
        TRY(claim_stays(sweep, &claims[i], *vault_keeps, &keeps));
        scan->found_garbage |= !keeps;
        if (needs_write_turn(scan))
            return OK;
        if (!keeps)
            TRY(drop_claim(sweep, scan, &claims[i], i + 1 == count && !*vault_keeps, &keeps));
        *vault_keeps |= keeps;
    }
    bool reads_it = *vault_keeps && !claims[0].is_retired;
    if (!claims[0].wrapped_copy || reads_it)
        return OK;
    bool is_fallback = false;
    if (*vault_keeps)
        TRY(has_fallback(conn, &claims[0], FALLBACK_RETIREMENT, &is_fallback));
    if (is_fallback)
        return OK;
    piece copy;
    TRY(pieces_get(conn, claims[0].wrapped_copy, &copy));
    return drop_copy(scan, CHANGE_DROP_PACKAGE, &copy, WRAPPED_ROW);
}

/* `claims` are all those on one package, and a vault's follow each other. A package that every vault has
 * retired or wrapped keeps its row, and loses its bytes. */
static STATUS sweep_package(sweeper *sweep, db *conn, scan_state *scan, const prunable_claim *claims,
                            size_t count) {
    bool any_vault_keeps = false;
    bool any_vault_reads = false;
    for (size_t first = 0, end = 1; end <= count; end++) {
        if (end < count && claims[end].key.vault == claims[first].key.vault)
            continue;
        bool keeps;
        TRY(sweep_claims_of_vault(sweep, conn, scan, &claims[first], end - first, &keeps));
        if (needs_write_turn(scan))
            return OK;
        any_vault_keeps |= keeps;
        any_vault_reads |= keeps && !claims[first].is_retired && !claims[first].wrapped_copy;
        first = end;
    }
    const piece *package = &claims[0].package;
    if (!any_vault_keeps)
        return drop_copy(scan, CHANGE_DROP_PACKAGE, package, CONTAINER_ROW);
    if (any_vault_reads || !package->blob)
        return OK;
    bool is_fallback;
    TRY(is_any_vaults_fallback(conn, claims, count, &is_fallback));
    return is_fallback ? OK : drop_copy(scan, CHANGE_MOVE, package, CONTAINER_ROW);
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

/* One batch of a scan. A turn may be run again, so `after` starts from `before` each time. */
typedef struct {
    sweeper *sweep;
    batch_scanner *scan_batch;
    scan_state before, after;
} sweep_batch;

static STATUS run_batch(sweep_batch *batch, db *conn, int64_t entered, journal_turn *turn) {
    batch->after = batch->before;
    batch->after.found_garbage = false;
    batch->after.turn = turn;
    TRY(mark_from_new_objects(batch->sweep, conn, entered));
    TRY(mark_from_new_snapshots(batch->sweep, conn));
    return batch->scan_batch(batch->sweep, conn, &batch->after);
}

static status run_batch_in_turn(server_request *request, journal_turn *turn, void *batch) {
    (void)request;
    return run_batch(batch, turn->conn, turn->position.serial, turn);
}

/* A dry run may meet a repository that has no journal yet. */
static STATUS read_entered_serial(db *conn, int64_t *entered) {
    journal_position position;
    counters now;
    TRY(position_read(conn, &position));
    *entered = position.serial;
    if (position.number && position.stage != ENTRY_DETACHED)
        return OK;
    TRY(meta_read_counters(conn, &now));
    *entered = now.serial;
    return OK;
}

static STATUS run_batch_as_reader(server_request *request, sweep_batch *batch) {
    OWNED(db) conn = NULL;
    int64_t entered;
    TRY(catalog_read(request->repo->catalog, &conn));
    TRY(read_entered_serial(conn, &entered));
    return run_batch(batch, conn, entered, NULL);
}

static STATUS rest_after_turn(sweeper *sweep) {
    sweep->turns++;
    if (sweep->prune->is_short_of_space && sweep->turns % SMALL_BATCHES_PER_DELETION == 0)
        TRY(prune_empty_blobs(sweep->prune));
    if (clock_seconds() - sweep->last_pause <= WORK_SECONDS)
        return OK;
    TRY(pause_for(PAUSE_SECONDS));
    sweep->last_pause = clock_seconds();
    return OK;
}

static STATUS run_scan(sweeper *sweep, batch_scanner *scan_batch, uint64_t progress_before, int64_t share) {
    server_request *request = sweep->prune->request;
    sweep_batch batch = {.sweep = sweep,
                         .scan_batch = scan_batch,
                         .before = {.cursor = sweep->start, .report = sweep->prune->report}};
    if (sweep->prune->is_dry_run)
        batch.before.dry_run = sweep->prune;
    while (!batch.before.finished) {
        if (batch.before.found_garbage && !batch.before.dry_run) {
            TRY(request_transact(request, TURN_DELETE, run_batch_in_turn, &batch));
            TRY(rest_after_turn(sweep));
        } else {
            TRY(run_batch_as_reader(request, &batch));
        }
        batch.before = batch.after;
        int64_t progress = (sweep->start - batch.after.cursor) * share / sweep->start;
        TRY(request_progress(request, progress_before + (uint64_t)progress, PROGRESS_TOTAL));
    }
    sweep->prune->report = batch.after.report;
    return OK;
}

static size_t choose_batch_size(const pruning *prune) {
    if (prune->is_short_of_space)
        return ROWS_PER_SMALL_BATCH;
    return prune->request->repo->keys->abilities.remote ? ROWS_PER_REMOTE_BATCH : ROWS_PER_BATCH;
}

status prune_unreachable(pruning *prune) {
    OWNED(db) conn = NULL;
    int64_t entered;
    TRY(catalog_read(prune->request->repo->catalog, &conn));
    TRY(read_entered_serial(conn, &entered));
    db_return(TAKE(conn));
    SCOPED(sweeper) sweep = {
        .prune = prune,
        .start = entered + 1,
        .newest_object = entered,
        .batch_size = choose_batch_size(prune),
    };
    /* The objects come first, because the recipes that stay mark the packages. */
    TRY(run_scan(&sweep, scan_objects, 0, PROGRESS_PER_SCAN));
    if (sweep.substitutions.n)
        TRY(run_scan(&sweep, scan_substitutions, PROGRESS_PER_SCAN, 0));
    return run_scan(&sweep, scan_claims, PROGRESS_PER_SCAN, PROGRESS_PER_SCAN);
}
