/* Which blobs a prune rewrites: the emptiest, until little is wasted, and small ones once they pile up. A
 * prune that has any of those also takes the blobs whose pieces a restore needs a few at a time. */
#include "format/container.h"
#include "server/repack_group.h"
#include "server/trash.h"

#include <endian.h>

enum {
    WASTE_ALLOWED_PERCENT = 3,
    SMALL_BLOBS_ALLOWED = 32,
    SCATTERED_STAGES = 16, /* a blob in the walk's order has one or two */
    BLOBS_PER_PAGE = 256,
    EMPTY_BLOBS_PER_TURN = 2048,
    BLOBS_PER_SMALL_PAGE = 8, /* when the disk is nearly full */
    SHARES_OF_SPACE = 4,      /* a group may take one */
};
#define SMALL_BLOB (CONTAINER_TARGET / 4)
/* The live bytes of a group when the disk is nearly full, and when a store has refused a large group. */
#define TINY_GROUP (CONTAINER_TARGET / 8)
#define MODEST_GROUP CONTAINER_TARGET

typedef struct {
    pruning *prune;
    bool is_frugal; /* so the groups are small, and no temporary file is spent on the order */
    int64_t newest; /* later blobs are left out, which includes those that this writes */
    bool has_order;
    walk_order order;
} repacking;

static void repacking_free(repacking *run) {
    walk_order_free(&run->order);
}

/* Takes the highest threshold of waste that leaves little enough of it in the blobs that stay. */
static STATUS choose_rule(const pruning *prune, int64_t vault, repack_rule *rule, bool *has_work) {
    static const int64_t thresholds[] = {100, 50, 25, 12, 6, WASTE_ALLOWED_PERCENT};
    blob_waste waste;
    rule->small_size = SMALL_BLOB;
    for (size_t i = 0; i < COUNT(thresholds); i++) {
        rule->waste_percent = thresholds[i];
        TRY(blobs_measure_waste(prune->request->repo->catalog, vault, *rule, &waste));
        if (waste.remaining_waste * 100 <= waste.live_bytes * WASTE_ALLOWED_PERCENT)
            break;
    }
    if (waste.small_blobs <= SMALL_BLOBS_ALLOWED)
        rule->small_size = 0;
    *has_work = waste.wasteful_blobs > 0 || rule->small_size > 0;
    return OK;
}

static bool find_reason(const blob_row *row, const blob_spread *spread, repack_rule rule,
                        repack_reason *out) {
    int64_t waste = (int64_t)row->size - (int64_t)row->live_bytes - CONTAINER_TRAILER;
    if (waste * 100 > (int64_t)row->size * rule.waste_percent)
        *out = BLOB_WASTEFUL;
    else if (row->size < rule.small_size)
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

/* They are sorted so that a group gets blobs of one epoch, and from one part of the walk. */
static STATUS add_if_candidate(repacking *run, const blob_row *row, repack_rule rule, diskmap *candidates) {
    blob_spread spread;
    repack_reason reason;
    TRY(walk_order_spread(&run->order, row->id, &spread));
    if (!find_reason(row, &spread, rule, &reason))
        return OK;
    uint64_t key[] = {htobe64(row->epoch), htobe64(spread.first_position), htobe64((uint64_t)row->id)};
    candidate chosen = {.id = row->id, .reason = reason};
    return diskmap_put(candidates, SPAN_OF(key), SPAN_OF(chosen));
}

static STATUS list_candidates(repacking *run, int64_t vault, repack_rule rule, diskmap *out) {
    AUTO_FREE blob_rows rows = {0};
    id_page page = {.newest = run->newest, .limit = BLOBS_PER_PAGE};
    do {
        TRY(blobs_list_of_vault(run->prune->request->repo->catalog, vault, page, &rows));
        vec_each (row, &rows) {
            TRY(add_if_candidate(run, row, rule, out));
            page.after = row->id;
        }
    } while (rows.n);
    return OK;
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

/* Repacks a vault's packs, or with NULL the containers. */
static STATUS repack(repacking *run, const vault_view *vault) {
    int64_t vault_id = vault ? vault->id : 0;
    repack_rule rule;
    bool has_work;
    TRY(choose_rule(run->prune, vault_id, &rule, &has_work));
    if (!has_work)
        return OK;
    if (!run->has_order && !run->is_frugal)
        TRY(walk_order_find(run->prune->request, &run->order));
    run->has_order = true;
    SCOPED(diskmap) candidates = {0};
    TRY(list_candidates(run, vault_id, rule, &candidates));
    return rewrite_candidates(run, vault, &candidates);
}

static STATUS repack_all(pruning *prune, int64_t newest, bool is_frugal) {
    SCOPED(repacking) run = {.prune = prune, .is_frugal = is_frugal, .newest = newest};
    TRY(repack(&run, NULL));
    vec_each (vault, &prune->vaults)
        TRY(repack(&run, vault->view));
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

status prune_repack(pruning *prune) {
    TRY(prune_empty_blobs(prune));
    journal_position position;
    TRY(position_get(prune->request->repo->catalog, &position));
    status result = repack_all(prune, position.serial, prune->is_short_of_space);
    /* A bucket does not tell how much of its quota is left, and temporary files may lie on another disk. */
    if (result == ERR_FULL && !prune->is_short_of_space)
        result = repack_all(prune, position.serial, true);
    /* What could be deleted is gone; rewriting can wait for more room. */
    return result == ERR_FULL ? OK : result;
}
