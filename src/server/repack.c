/* Which blobs a prune rewrites: the emptiest, until little is wasted, and small ones once they pile up. */
#include "base/operation.h"
#include "server/loaded_blob.h"
#include "server/prune.h"
#include "server/trash.h"

enum {
    WASTE_ALLOWED_PERCENT = 3,
    SMALL_BLOBS_ALLOWED = 32,
    GROUP_MAX_BLOBS = 256,
    BLOBS_PER_PAGE = 256,
    EMPTY_BLOBS_PER_TURN = 2048,
    BLOBS_PER_SMALL_PAGE = 8, /* when the disk is nearly full */
};
#define SMALL_BLOB (CONTAINER_TARGET / 8)
#define GROUP_MAX_LIVE_BYTES (CONTAINER_TARGET + MIB)
#define GROUP_MAX_MEMORY (4 * CONTAINER_TARGET)

/* Blobs whose live pieces will go into one new blob. */
typedef struct {
    VEC(loaded_blob) blobs;
    uint64_t live_bytes, pieces, memory;
} repack_group;

static void repack_group_free(repack_group *group) {
    vec_each (blob, &group->blobs)
        loaded_blob_free(blob);
    free(group->blobs.at);
    *group = (repack_group){0};
}

/* A single blob without waste would come out the same. */
static bool is_worth_rewriting(const repack_group *group) {
    if (group->blobs.n == 1)
        return group->live_bytes + CONTAINER_TRAILER != group->blobs.at[0].row.size;
    return group->blobs.n > 1;
}

/* Leaves the group empty. */
static STATUS rewrite_group(pruning *prune, const vault_view *vault, repack_group *group) {
    if (is_worth_rewriting(group)) {
        TRY(rewrite_blobs(prune->request, vault, group->blobs.at, group->blobs.n));
        prune->report.repacked += group->blobs.n;
    }
    repack_group_free(group);
    return OK;
}

static uint64_t live_bytes_of(const loaded_blob *blob) {
    uint64_t bytes = 0;
    vec_each (p, &blob->pieces)
        bytes += p->where.size + CONTAINER_ROW;
    return bytes;
}

static bool fits_in_group(const pruning *prune, const repack_group *group, const loaded_blob *blob) {
    if (group->blobs.n == 0)
        return true;
    if (blob->row.epoch != group->blobs.at[0].row.epoch)
        return false;
    if (group->blobs.n == GROUP_MAX_BLOBS || group->memory > GROUP_MAX_MEMORY)
        return false;
    uint64_t max_live_bytes = prune->is_short_of_space ? SMALL_BLOB : GROUP_MAX_LIVE_BYTES;
    return group->live_bytes + live_bytes_of(blob) <= max_live_bytes &&
           group->pieces + blob->pieces.n <= CONTAINER_MAX_PIECES;
}

static STATUS add_to_group(pruning *prune, const vault_view *vault, repack_group *group, int64_t id) {
    SCOPED(loaded_blob) blob = {0};
    TRY(load_blob(prune->request->repo, id, &blob));
    if (blob.condition == CONDITION_NEWER)
        warning("%s", status_message());
    if (blob.condition == CONDITION_UNREADABLE)
        prune->unreadable = blob.row.name;
    /* Damage is for repair to deal with, which keeps a copy. */
    if (blob.condition != CONDITION_SOUND)
        return OK;

    if (!fits_in_group(prune, group, &blob))
        TRY(rewrite_group(prune, vault, group));
    group->live_bytes += live_bytes_of(&blob);
    group->pieces += blob.pieces.n;
    group->memory += blob.bytes.n;
    vec_add(&group->blobs, blob);
    blob = (loaded_blob){0};
    return OK;
}

/* Takes the highest threshold of waste that leaves little enough of it in the blobs that stay. */
static STATUS choose_rule(const pruning *prune, int64_t vault, repack_rule *rule) {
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
    return OK;
}

/* Repacks a vault's packs, or with NULL the containers. Blobs after `newest` are left out, which includes
 * those that this writes. */
static STATUS repack(pruning *prune, const vault_view *vault, int64_t newest) {
    int64_t vault_id = vault ? vault->id : 0;
    repack_rule rule;
    TRY(choose_rule(prune, vault_id, &rule));

    SCOPED(repack_group) group = {0};
    AUTO_FREE serials ids = {0};
    id_page page = {.newest = newest, .limit = BLOBS_PER_PAGE};
    for (;;) {
        TRY(blobs_list_to_repack(prune->request->repo->catalog, vault_id, rule, page, &ids));
        if (ids.n == 0)
            return rewrite_group(prune, vault, &group);
        vec_each (id, &ids) {
            TRY(add_to_group(prune, vault, &group, *id));
            TRY(request_keep_alive(prune->request));
            page.after = *id;
        }
    }
}

static STATUS repack_all(pruning *prune, int64_t newest) {
    TRY(repack(prune, NULL, newest));
    vec_each (vault, &prune->vaults)
        TRY(repack(prune, vault->view, newest));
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
    status result = repack_all(prune, position.serial);
    /* What could be deleted is gone; rewriting can wait for more room. */
    return result == ERR_FULL ? OK : result;
}
