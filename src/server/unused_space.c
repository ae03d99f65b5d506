#include "server/unused_space.h"

#include <endian.h>

enum { BLOBS_PER_PAGE = 1024, SMALL_BLOBS_ALLOWED = 32 };
#define SMALL_BLOB (CONTAINER_TARGET / 4)
#define DEFAULT_SHARE 0.03
/* No blob has so many unused bytes for each live one. */
#define ANY_SHARE ((double)CONTAINER_MAX_BYTES)

static const int64_t waste_percents[] = {100, 50, 25, 12, 6, 3, 1, 0};

static STATUS get_vacated(pruning *prune, int64_t blob, uint64_t *bytes) {
    uint64_t key = htobe64((uint64_t)blob);
    SCOPED(buf) stored = {0};
    bool found;
    TRY(diskmap_get(&prune->vacated, SPAN_OF(key), &stored, &found));
    *bytes = 0;
    if (found)
        memcpy(bytes, stored.p, sizeof *bytes);
    return OK;
}

status note_vacated(pruning *prune, int64_t blob, uint64_t bytes) {
    uint64_t key = htobe64((uint64_t)blob), total;
    TRY(get_vacated(prune, blob, &total));
    total += bytes;
    return diskmap_put(&prune->vacated, SPAN_OF(key), SPAN_OF(total));
}

status each_blob_of(pruning *prune, blob_set set, int64_t newest, blob_visitor *visit, void *context) {
    AUTO_FREE blob_rows rows = {0};
    id_page page = {.newest = newest, .limit = BLOBS_PER_PAGE};
    do {
        TRY(blobs_list_of_holder(prune->request->repo->catalog, blob_set_holder(set), page, &rows));
        vec_each (row, &rows) {
            uint64_t vacated = 0;
            if (prune->is_dry_run)
                TRY(get_vacated(prune, row->id, &vacated));
            row->live_bytes -= LESSER(vacated, row->live_bytes);
            TRY(visit(context, row));
            page.after = row->id;
        }
        TRY(request_keep_alive(prune->request));
    } while (rows.n == BLOBS_PER_PAGE);
    return OK;
}

typedef struct {
    uint64_t live_bytes, empty_bytes, small_blobs;
    repack_plan plans[COUNT(waste_percents)]; /* with only their outcomes */
} waste_tally;

static status add_to_tally(void *context, const blob_row *row) {
    waste_tally *tally = context;
    if (row->live_bytes == 0) {
        tally->empty_bytes += row->size;
        return OK;
    }
    tally->live_bytes += row->live_bytes;
    tally->small_blobs += row->size < SMALL_BLOB;
    uint64_t waste = (uint64_t)GREATER(blob_waste(row), 0);
    for (size_t i = 0; i < COUNT(waste_percents); i++) {
        repack_plan *plan = &tally->plans[i];
        if (is_wasteful(row, waste_percents[i])) {
            plan->wasteful_blobs++;
            plan->freed_bytes += waste;
        } else {
            plan->unused_bytes += waste;
        }
    }
    return OK;
}

static STATUS find_share_of_bytes(pruning *prune, double *share) {
    waste_tally tally = {0};
    vec_each (set, &prune->rewritten)
        TRY(each_blob_of(prune, *set, INT64_MAX, add_to_tally, &tally));
    *share = (double)prune->max_unused.amount / (double)GREATER(tally.live_bytes, 1);
    return OK;
}

status find_unused_share(pruning *prune, double *share) {
    switch (prune->max_unused.unit) {
    case UNUSED_BYTES:
        return find_share_of_bytes(prune, share);
    case UNUSED_PER_MILLION:
        *share = (double)prune->max_unused.amount / 1e6;
        break;
    case UNUSED_UNLIMITED:
        *share = ANY_SHARE;
        break;
    case UNUSED_BY_DEFAULT:
        *share = DEFAULT_SHARE;
        break;
    }
    return OK;
}

status plan_repack(pruning *prune, blob_set set, int64_t newest, double share, repack_plan *out) {
    waste_tally tally = {0};
    TRY(each_blob_of(prune, set, newest, add_to_tally, &tally));
    /* The last threshold leaves nothing unused. */
    size_t chosen = 0;
    while ((double)tally.plans[chosen].unused_bytes > (double)tally.live_bytes * share)
        chosen++;
    *out = tally.plans[chosen];
    out->waste_percent = waste_percents[chosen];
    out->small_size = tally.small_blobs > SMALL_BLOBS_ALLOWED ? SMALL_BLOB : 0;
    out->freed_bytes += tally.empty_bytes;
    return OK;
}
