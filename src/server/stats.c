/* Sizes. A vault's figures count what that vault refers to, whoever else holds it. */
#include "catalog/bitset.h"
#include "catalog/objects.h"
#include "catalog/snapshots.h"
#include "catalog/vaults.h"
#include "server/handlers.h"

enum { PIECES_PER_BATCH = 256, MAX_SNAPSHOTS = 200000 };

/* A walk over all that a vault's snapshots refer to, which counts each piece once. */
typedef struct {
    bitset reached;
    serials uncounted;
} size_walk;

static void size_walk_free(size_walk *walk) {
    bitset_free(&walk->reached);
    free(walk->uncounted.at);
}

static STATUS reach(size_walk *walk, int64_t id) {
    bool was_reached;
    TRY(bitset_add(&walk->reached, 0, id, &was_reached));
    if (!was_reached)
        vec_add(&walk->uncounted, id);
    return OK;
}

static STATUS count_batch(const repository *repo, size_walk *walk, snapshot_growth *growth) {
    SCOPED(piece_outlines) batch = {0};
    size_t count = LESSER(walk->uncounted.n, (size_t)PIECES_PER_BATCH);
    walk->uncounted.n -= count;
    TRY(pieces_get_outlines(repo->catalog, walk->uncounted.at + walk->uncounted.n, count, &batch));

    vec_each (outline, &batch) {
        if (outline->is_object)
            growth->metadata_bytes += outline->size;
        else
            growth->data_bytes += outline->size;
        reader refs = reader_of(outline->refs);
        int64_t target = 0;
        while (refs_next(&refs, &target))
            TRY(reach(walk, target));
    }
    return OK;
}

static STATUS read_used_bytes(const server_request *request, uint64_t *used) {
    OWNED(db) conn = NULL;
    vault_row row;
    TRY(catalog_read(request->repo->catalog, &conn));
    TRY(vaults_get(conn, request->vault->id, &row));
    *used = (uint64_t)GREATER(row.used_bytes, 0);
    return OK;
}

/* For each snapshot, in the order of arrival, the bytes that no earlier one refers to. */
status handle_stats(server_request *request) {
    stats_request args;
    TRY(stats_request_decode(request->message, &args));
    SCOPED(stats_reply) reply = {.quota = request->server->quota};
    AUTO_FREE snapshot_links links = {0};
    TRY(read_used_bytes(request, &reply.used));
    TRY(snapshots_list_links_of_vault(request->repo->catalog, request->vault->id, MAX_SNAPSHOTS, &links));

    SCOPED(size_walk) walk = {0};
    for (size_t i = 0; i < links.n; i++) {
        snapshot_growth growth = {.snapshot = links.at[i].hash};
        TRY(reach(&walk, links.at[i].summary));
        while (walk.uncounted.n) {
            TRY(count_batch(request->repo, &walk, &growth));
            TRY(request_progress(request, i, links.n));
        }
        vec_add(&reply.snapshots, growth);
    }
    stats_reply_encode(&reply, request->reply);
    return OK;
}

status handle_totals(server_request *request) {
    TRY(empty_request_decode(request->message));
    blob_totals totals;
    TRY(blobs_get_totals(request->repo->catalog, &totals));
    totals_reply reply = {
        .containers = totals.containers,
        .container_bytes = totals.container_bytes,
        .pack_bytes = totals.pack_bytes,
        .unused_bytes = totals.unused_bytes,
    };
    totals_reply_encode(&reply, request->reply);
    return OK;
}
