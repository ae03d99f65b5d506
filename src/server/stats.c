#include "server/stats.h"

#include "catalog/bitset.h"
#include "catalog/claims.h"
#include "catalog/objects.h"
#include "catalog/snapshots.h"
#include "catalog/vaults.h"
#include "server/handlers.h"
#include "server/keeping.h"

enum { PIECES_PER_BATCH = 256, MAX_SNAPSHOTS = 200000 };

/* A walk over all that a vault's snapshots refer to, which counts each piece once. */
typedef struct {
    catalog *catalog;
    int64_t vault;
    bitset reached, retired;
    serials uncounted;
} size_walk;

static void size_walk_free(size_walk *walk) {
    bitset_free(&walk->reached);
    bitset_free(&walk->retired);
    free(walk->uncounted.at);
}

enum { SUBSTITUTIONS_PER_PAGE = 4096 };

static STATUS find_retired_packages(size_walk *walk) {
    OWNED(db) conn = NULL;
    SCOPED(placed_objects) page = {0};
    TRY(catalog_read(walk->catalog, &conn));
    digest after = {0};
    do {
        TRY(substitutions_list(conn, walk->vault, &after, SUBSTITUTIONS_PER_PAGE, &page));
        vec_each (substitution, &page) {
            piece package = {.id = substitution_replaces(&substitution->row)};
            TRY(claims_find_retired(conn, walk->vault, &package, 1));
            if (package.retired)
                TRY(bitset_add(&walk->retired, 0, package.id, NULL));
            after = substitution->hash;
        }
    } while (page.n);
    return OK;
}

/* A package that is retired counts as its substitutions. */
static STATUS reach(size_walk *walk, int64_t id) {
    bool was_reached, is_retired;
    TRY(bitset_add(&walk->reached, 0, id, &was_reached));
    if (was_reached)
        return OK;
    TRY(bitset_has(&walk->retired, 0, id, &is_retired));
    if (!is_retired) {
        vec_add(&walk->uncounted, id);
        return OK;
    }
    OWNED(db) conn = NULL;
    SCOPED(placed_objects) found = {0};
    TRY(catalog_read(walk->catalog, &conn));
    TRY(substitutions_find(conn, walk->vault, &(serials){.at = &id, .n = 1}, &found));
    vec_each (substitution, &found)
        vec_add(&walk->uncounted, substitution->row.id);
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

/* The vault's snapshots, each list in the order of arrival. */
typedef struct {
    snapshot_links live, deleted;
} vault_links;

static void vault_links_free(vault_links *links) {
    free(links->live.at);
    free(links->deleted.at);
}

static STATUS list_links(const server_request *request, vault_state vault, vault_links *out) {
    AUTO_FREE snapshot_links all = {0};
    AUTO_FREE digests deleted = {0};
    SCOPED(idmap) is_deleted = {0};
    TRY(snapshots_list_links_of_vault(request->repo->catalog, vault.view->id, MAX_SNAPSHOTS, &all));
    TRY(list_deleted_snapshots(request, vault, false, &deleted));
    vec_each (id, &deleted)
        idmap_put(&is_deleted, id, id);
    vec_each (link, &all) {
        snapshot_links *list = idmap_get(&is_deleted, &link->hash) ? &out->deleted : &out->live;
        vec_add(list, *link);
    }
    return OK;
}

/* Appends, for each of the snapshots, the bytes that the walk had not reached before it. */
static STATUS add_growth(const server_request *request, size_walk *walk, const snapshot_links *links,
                         stats_reply *reply) {
    for (size_t i = 0; i < links->n; i++) {
        snapshot_growth growth = {.snapshot = links->at[i].hash};
        TRY(reach(walk, links->at[i].summary));
        while (walk->uncounted.n) {
            TRY(count_batch(request->repo, walk, &growth));
            TRY(request_progress(request, i, links->n));
        }
        vec_add(&reply->snapshots, growth);
    }
    return OK;
}

/* `deleted` may be NULL. */
static STATUS measure_vault(const server_request *request, vault_state vault, stats_reply *live,
                            stats_reply *deleted) {
    SCOPED(vault_links) links = {0};
    SCOPED(size_walk) walk = {.catalog = request->repo->catalog, .vault = vault.view->id};
    TRY(list_links(request, vault, &links));
    TRY(find_retired_packages(&walk));
    TRY(add_growth(request, &walk, &links.live, live));
    return deleted ? add_growth(request, &walk, &links.deleted, deleted) : OK;
}

status measure_deleted_snapshots(server_request *request, vault_state vault, uint64_t *bytes) {
    SCOPED(stats_reply) live = {0};
    SCOPED(stats_reply) deleted = {0};
    TRY(measure_vault(request, vault, &live, &deleted));
    *bytes = 0;
    vec_each (growth, &deleted.snapshots)
        *bytes += growth->data_bytes + growth->metadata_bytes;
    return OK;
}

status handle_stats(server_request *request) {
    stats_request args;
    TRY(stats_request_decode(request->message, &args));
    SCOPED(stats_reply) reply = {.quota = request->server->quota};
    TRY(read_used_bytes(request, &reply.used));
    TRY(measure_vault(request, (vault_state){.view = request->vault, .head = request->head}, &reply, NULL));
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
