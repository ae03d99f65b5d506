#include "server/repack_group.h"

#include "base/operation.h"
#include "base/threads.h"
#include "server/loaded_blob.h"

/* The moves of a group must fit in one entry of the journal. */
enum { MAX_BLOBS = 256, MAX_PIECES = 4 * CONTAINER_MAX_PIECES };
enum { MAX_LOADERS = 8 };
#define MAX_MEMORY (32 * MIB)

static void empty_group(repack_group *group) {
    vec_each (blob, &group->planned)
        free(blob->stages.at);
    group->planned.n = 0;
}

void repack_group_free(repack_group *group) {
    empty_group(group);
    free(group->planned.at);
}

typedef struct {
    uint64_t size, live_bytes, pieces;
    bool has_waste;
} group_totals;

static group_totals totals_of(const repack_group *group) {
    group_totals totals = {0};
    vec_each (blob, &group->planned) {
        totals.size += blob->row.size;
        totals.live_bytes += blob->row.live_bytes;
        totals.pieces += blob->pieces;
        totals.has_waste |= blob->reason == BLOB_WASTEFUL;
    }
    return totals;
}

static int compare_stages(const void *a, const void *b) {
    return ORDER(*(const uint64_t *)a, *(const uint64_t *)b);
}

static size_t count_distinct(uint64_t *stages, size_t count) {
    if (count == 0)
        return 0;
    qsort(stages, count, sizeof *stages, compare_stages);
    size_t distinct = 1;
    for (size_t i = 1; i < count; i++)
        distinct += stages[i] != stages[i - 1];
    return distinct;
}

/* Each rewrite for the sake of order must halve the reads that the latest snapshots need from these blobs. So
 * the same data is not rewritten by one prune after another. */
static bool halves_reads(const repack_group *group) {
    AUTO_FREE VEC(uint64_t) all = {0};
    size_t before = 0;
    vec_each (blob, &group->planned) {
        before += count_distinct(blob->stages.at, blob->stages.n);
        vec_each (stage, &blob->stages)
            vec_add(&all, *stage);
    }
    group_totals totals = totals_of(group);
    size_t after = count_distinct(all.at, all.n) + blobs_needed_for(totals.pieces, totals.live_bytes);
    return 2 * after <= before;
}

static void leave_out_scattered(repack_group *group) {
    size_t kept = 0;
    vec_each (blob, &group->planned) {
        if (blob->reason == BLOB_SCATTERED)
            free(blob->stages.at);
        else
            group->planned.at[kept++] = *blob;
    }
    group->planned.n = kept;
}

static bool saves_room_or_blobs(const repack_group *group) {
    group_totals totals = totals_of(group);
    return totals.has_waste || blobs_needed_for(totals.pieces, totals.live_bytes) < group->planned.n;
}

typedef struct {
    const repack_group *group;
    VEC(loaded_blob) blobs;
} loaded_group;

static void loaded_group_free(loaded_group *loaded) {
    vec_each (blob, &loaded->blobs)
        loaded_blob_free(blob);
    free(loaded->blobs.at);
}

static status load_planned(void *context, size_t i) {
    loaded_group *loaded = context;
    const blob_row *row = &loaded->group->planned.at[i].row;
    loaded_blob *blob = &loaded->blobs.at[i];
    TRY(load_blob(loaded->group->prune->request->repo, row->id, blob));
    if (blob->condition == CONDITION_NEWER)
        warning("%s", status_message());
    return check_cancelled();
}

/* Damage is for repair to deal with, which keeps a copy. */
static void leave_out_unsound(loaded_group *loaded) {
    size_t kept = 0;
    vec_each (blob, &loaded->blobs) {
        if (blob->condition == CONDITION_UNREADABLE)
            loaded->group->prune->unreadable = blob->row.name;
        if (blob->condition == CONDITION_SOUND)
            loaded->blobs.at[kept++] = *blob;
        else
            loaded_blob_free(blob);
    }
    loaded->blobs.n = kept;
}

/* A single blob without waste would come out much the same. */
static bool is_worth_writing(const loaded_group *loaded) {
    if (loaded->blobs.n != 1)
        return loaded->blobs.n > 1;
    uint64_t needed = CONTAINER_TRAILER;
    vec_each (p, &loaded->blobs.at[0].pieces)
        needed += p->where.size + container_row_size(loaded->blobs.at[0].row.is_wrapped);
    return needed != loaded->blobs.at[0].row.size;
}

static STATUS rewrite_group(const repack_group *group) {
    server_request *request = group->prune->request;
    SCOPED(loaded_group) loaded = {.group = group};
    /* Buffers that the loading threads grew would take much more memory. */
    vec_each (blob, &group->planned)
        buf_room(&vec_push(&loaded.blobs)->bytes, LESSER(blob->row.size, CONTAINER_MAX_BYTES) + 1);
    size_t threads = LESSER(store_parallel_calls(request->repo->data), (size_t)MAX_LOADERS);
    TRY(run_in_parallel(loaded.blobs.n, threads, load_planned, &loaded));
    TRY(request_keep_alive(request));
    leave_out_unsound(&loaded);
    if (!is_worth_writing(&loaded))
        return OK;
    vec_each (blob, &loaded.blobs)
        vec_each (p, &blob->pieces)
            TRY(walk_order_position(group->order, p->where.id, &p->position));
    bool was_overtaken;
    TRY(rewrite_blobs(request, group->vault, loaded.blobs.at, loaded.blobs.n, &was_overtaken));
    if (!was_overtaken)
        group->prune->report.repacked += loaded.blobs.n;
    return OK;
}

status repack_group_finish(repack_group *group) {
    if (group->planned.n == 0)
        return OK;
    bool improves_order = halves_reads(group);
    if (!improves_order)
        leave_out_scattered(group);
    if (improves_order || saves_room_or_blobs(group))
        TRY(rewrite_group(group));
    empty_group(group);
    return OK;
}

static bool fits(const repack_group *group, const blob_row *row, size_t pieces) {
    if (group->planned.n == 0)
        return true;
    if (row->epoch != group->planned.at[0].row.epoch || group->planned.n == MAX_BLOBS)
        return false;
    group_totals totals = totals_of(group);
    return totals.size + row->size <= MAX_MEMORY && totals.pieces + pieces <= MAX_PIECES &&
           totals.live_bytes + row->live_bytes <= group->max_live_bytes;
}

status repack_group_add(repack_group *group, const blob_row *row, repack_reason reason) {
    AUTO_FREE piece_rows inside = {0};
    TRY(pieces_list_in_blob(group->prune->request->repo->catalog, row->id, &inside));
    if (!fits(group, row, inside.n))
        TRY(repack_group_finish(group));
    planned_blob *blob = vec_push(&group->planned);
    *blob = (planned_blob){.row = *row, .reason = reason, .pieces = inside.n};
    vec_each (p, &inside) {
        uint64_t position, stage;
        TRY(walk_order_position(group->order, p->where.id, &position));
        if (walk_order_stage(group->order, piece_kind_of(blob_is_pack(row)), position, &stage))
            vec_add(&blob->stages, stage);
    }
    return request_keep_alive(group->prune->request);
}
