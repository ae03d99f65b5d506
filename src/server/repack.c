/* Which blobs a prune rewrites: the emptiest, until little is wasted, and small ones once they pile up. A
 * prune that has any of those also takes the blobs whose pieces a restore needs a few at a time. */
#include "format/container.h"
#include "server/repack_group.h"
#include "server/trash.h"
#include "server/unused_space.h"

#include <endian.h>

enum {
    MAX_PASSES = 4, /* to meet a limit that was given, while others take pieces out of the same blobs */
    SCATTERED_STAGES = 16, /* a blob in the walk's order has one or two */
    EMPTY_BLOBS_PER_TURN = 2048,
    BLOBS_PER_SMALL_PAGE = 8, /* when the disk is nearly full */
    SHARES_OF_SPACE = 4,      /* a group may take one */
};
/* The live bytes of a group when the disk is nearly full, and when a store has refused a large group. */
#define TINY_GROUP (CONTAINER_TARGET / 8)
#define MODEST_GROUP CONTAINER_TARGET

typedef struct {
    pruning *prune;
    bool is_frugal; /* so the groups are small, and no temporary file is spent on the order */
    int64_t newest; /* later blobs are left out, which includes those that this writes */
    double share;   /* of the live bytes that may stay unused */
    bool has_order;
    walk_order order;
} repacking;

static void repacking_free(repacking *run) {
    walk_order_free(&run->order);
}

static bool find_reason(const blob_row *row, const blob_spread *spread, const repack_plan *plan,
                        repack_reason *out) {
    if (is_wasteful(row, plan->waste_percent))
        *out = BLOB_WASTEFUL;
    else if (row->size < plan->small_size)
        *out = BLOB_SMALL;
    else if (spread->stages >= SCATTERED_STAGES)
        *out = BLOB_SCATTERED;
    else
        return false;
    return true;
}

typedef struct {
    int64_t id;
    int64_t reason; /* a repack_reason */
} candidate;

typedef struct {
    repacking *run;
    repack_plan plan;
    diskmap candidates;
} candidate_search;

static void candidate_search_free(candidate_search *search) {
    diskmap_free(&search->candidates);
}

/* They are sorted so that a group gets blobs of one epoch, and from one part of the walk. */
static status add_if_candidate(void *context, const blob_row *row) {
    candidate_search *search = context;
    blob_spread spread;
    repack_reason reason;
    TRY(walk_order_spread(&search->run->order, row->id, &spread));
    if (!find_reason(row, &spread, &search->plan, &reason))
        return OK;
    uint64_t key[] = {htobe64(row->epoch), htobe64(spread.first_position), htobe64((uint64_t)row->id)};
    candidate chosen = {.id = row->id, .reason = reason};
    return diskmap_put(&search->candidates, SPAN_OF(key), SPAN_OF(chosen));
}

static uint64_t group_limit(const repacking *run) {
    if (run->prune->is_short_of_space)
        return TINY_GROUP;
    return run->is_frugal ? MODEST_GROUP : store_space(run->prune->request->repo->data) / SHARES_OF_SPACE;
}

static STATUS rewrite_candidates(repacking *run, const vault_view *vault, diskmap *candidates) {
    SCOPED(repack_group) group = {
        .prune = run->prune, .vault = vault, .order = &run->order, .max_live_bytes = group_limit(run)};
    SCOPED(buf) key = {0};
    SCOPED(buf) value = {0};
    for (;;) {
        bool found;
        candidate next;
        blob_row row;
        TRY(diskmap_next(candidates, &key, &value, &found));
        if (!found)
            return repack_group_finish(&group);
        memcpy(&next, value.p, sizeof next);
        TRY(blobs_get(run->prune->request->repo->catalog, next.id, &row));
        if (row.id)
            TRY(repack_group_add(&group, &row, (repack_reason)next.reason));
    }
}

static STATUS repack(repacking *run, blob_set set) {
    SCOPED(candidate_search) search = {.run = run};
    TRY(plan_repack(run->prune, set, run->newest, run->share, &search.plan));
    if (run->prune->removes_only_waste)
        search.plan.small_size = 0;
    if (search.plan.wasteful_blobs == 0 && search.plan.small_size == 0)
        return OK;
    if (!run->has_order && !run->is_frugal && !run->prune->removes_only_waste)
        TRY(walk_order_find(run->prune->request, &run->order));
    run->has_order = true;
    TRY(each_blob_of(run->prune, set, run->newest, add_if_candidate, &search));
    return rewrite_candidates(run, set.vault, &search.candidates);
}

static STATUS repack_all(pruning *prune, int64_t newest, double share, bool is_frugal) {
    SCOPED(repacking) run = {.prune = prune, .is_frugal = is_frugal, .newest = newest, .share = share};
    vec_each (set, &prune->rewritten)
        TRY(repack(&run, *set));
    return OK;
}

/* The count of live bytes only proposes a blob. Whether it is empty is decided by its pieces. */
static status drop_if_empty(server_request *request, journal_turn *turn, void *candidates) {
    (void)request;
    return drop_empty_blobs(turn, candidates);
}

status prune_empty_blobs(pruning *prune) {
    server_request *request = prune->request;
    size_t limit = prune->is_short_of_space ? BLOBS_PER_SMALL_PAGE : EMPTY_BLOBS_PER_TURN;
    AUTO_FREE serials unused = {0};
    int64_t after = 0;
    for (;;) {
        TRY(blobs_list_unused(request->repo->catalog, after, limit, &unused));
        if (unused.n == 0)
            return empty_trash(request);
        TRY(request_transact(request, TURN_DELETE, drop_if_empty, &unused));
        TRY(empty_trash(request));
        after = unused.at[unused.n - 1];
    }
}

static STATUS repack_once(pruning *prune, double share) {
    TRY(prune_empty_blobs(prune));
    journal_position position;
    TRY(position_get(prune->request->repo->catalog, &position));
    status result = repack_all(prune, position.serial, share, prune->is_short_of_space);
    /* A bucket does not tell how much of its quota is left, and temporary files may lie on another disk. */
    if (result == ERR_FULL && !prune->is_short_of_space)
        result = repack_all(prune, position.serial, share, true);
    /* What could be deleted is gone; rewriting can wait for more room. */
    return result == ERR_FULL ? OK : result;
}

/* Adds up what a repack would do now. */
static STATUS plan_all(pruning *prune, int64_t newest, double share, repack_plan *total) {
    *total = (repack_plan){0};
    vec_each (set, &prune->rewritten) {
        repack_plan plan;
        TRY(plan_repack(prune, *set, newest, share, &plan));
        total->wasteful_blobs += plan.wasteful_blobs;
        total->freed_bytes += plan.freed_bytes;
        total->unused_bytes += plan.unused_bytes;
    }
    return OK;
}

status prune_repack(pruning *prune) {
    double share;
    TRY(find_unused_share(prune, &share));
    if (prune->max_unused.unit == UNUSED_BY_DEFAULT)
        return repack_once(prune, share);
    for (int pass = 0; pass < MAX_PASSES; pass++) {
        journal_position before;
        repack_plan left;
        TRY(position_get(prune->request->repo->catalog, &before));
        TRY(repack_once(prune, share));
        TRY(plan_all(prune, before.serial, share, &left));
        prune->unused_bytes = left.unused_bytes + left.freed_bytes;
        prune->is_over_limit = left.freed_bytes > 0;
        if (!prune->is_over_limit)
            break;
    }
    return OK;
}

status prune_foresee_repack(pruning *prune) {
    double share;
    repack_plan total;
    TRY(find_unused_share(prune, &share));
    TRY(plan_all(prune, INT64_MAX, share, &total));
    prune->report.repacked = total.wasteful_blobs;
    prune->report.freed_bytes = total.freed_bytes;
    prune->unused_bytes = total.unused_bytes;
    return OK;
}
