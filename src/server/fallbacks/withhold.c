/* Retiring the packages that no snapshot uses but those that are erased. They get no substitution, since no
 * chunk of theirs is needed. */
#include "catalog/bitset.h"
#include "catalog/objects.h"
#include "catalog/vaults.h"
#include "catalog/wrapped.h"
#include "server/fallbacks/erased.h"
#include "server/foreign.h"

enum { PIECES_PER_BATCH = 256, ROWS_PER_PAGE = 2048 };

typedef struct {
    server_request *request;
    /* The vault as it was before the walk: */
    digest snapshot_set;
    int64_t damage, newest_serial;

    bitset reached;
    serials unvisited;
    serials unused;       /* one turn's packages */
    int64_t damage_after; /* that turn */
} withholding;

static void withholding_free(withholding *work) {
    bitset_free(&work->reached);
    free(work->unvisited.at);
    free(work->unused.at);
}

static STATUS reach(withholding *work, int64_t id) {
    bool was_reached;
    TRY(bitset_add(&work->reached, 0, id, &was_reached));
    if (!was_reached)
        vec_add(&work->unvisited, id);
    return OK;
}

static STATUS read_vault(const withholding *work, db *conn, digests *ids, int64_t *damage) {
    vault_row vault;
    TRY(vaults_get(conn, work->request->vault->id, &vault));
    *damage = vault.damage_count;
    return snapshots_list_unerased(conn, vault.id, ids);
}

static STATUS read_start(withholding *work, digests *ids) {
    OWNED(db) conn = NULL;
    journal_position position;
    TRY(catalog_read(work->request->repo->catalog, &conn));
    TRY(position_read(conn, &position));
    work->newest_serial = position.serial;
    TRY(read_vault(work, conn, ids, &work->damage));
    work->snapshot_set = snapshot_set_digest(ids);
    return OK;
}

static STATUS reach_summaries(withholding *work) {
    AUTO_FREE digests ids = {0};
    AUTO_FREE snapshot_links links = {0};
    SCOPED(idmap) is_unerased = {0};
    TRY(read_start(work, &ids));
    vec_each (id, &ids)
        idmap_put(&is_unerased, id, id);
    TRY(snapshots_list_links_of_vault(work->request->repo->catalog, work->request->vault->id, INT32_MAX,
                                      &links));
    vec_each (link, &links)
        if (idmap_get(&is_unerased, &link->hash))
            TRY(reach(work, link->summary));
    return OK;
}

static STATUS visit_batch(withholding *work) {
    SCOPED(piece_outlines) batch = {0};
    size_t count = LESSER(work->unvisited.n, (size_t)PIECES_PER_BATCH);
    work->unvisited.n -= count;
    TRY(pieces_get_outlines(work->request->repo->catalog, work->unvisited.at + work->unvisited.n, count,
                            &batch));
    vec_each (outline, &batch) {
        reader refs = reader_of(outline->refs);
        for (int64_t target = 0; refs_next(&refs, &target);)
            TRY(reach(work, target));
    }
    return request_keep_alive(work->request);
}

static STATUS reach_substitutions(withholding *work) {
    OWNED(db) conn = NULL;
    SCOPED(placed_objects) page = {0};
    digest after = {0};
    TRY(catalog_read(work->request->repo->catalog, &conn));
    do {
        TRY(substitutions_list(conn, work->request->vault->id, &after, ROWS_PER_PAGE, &page));
        vec_each (substitution, &page) {
            bool is_needed;
            TRY(bitset_has(&work->reached, 0, substitution_replaces(&substitution->row), &is_needed));
            if (is_needed)
                TRY(reach(work, substitution->row.id));
            after = substitution->hash;
        }
    } while (page.n);
    return OK;
}

/* The packages of a substitution may have substitutions in turn. */
static STATUS reach_all_in_use(withholding *work) {
    TRY(reach_summaries(work));
    while (work->unvisited.n) {
        TRY(visit_batch(work));
        if (work->unvisited.n == 0)
            TRY(reach_substitutions(work));
    }
    return OK;
}

/* A commit or a retirement since the walk may have come to need one of them. A backup that is under way sees
 * the damage count rise, and starts over. */
static status retire_unused(server_request *request, journal_turn *turn, void *context) {
    withholding *work = context;
    AUTO_FREE digests ids = {0};
    int64_t damage;
    TRY(read_vault(work, turn->conn, &ids, &damage));
    digest snapshot_set = snapshot_set_digest(&ids);
    if (damage != work->damage || !digest_equal(&snapshot_set, &work->snapshot_set))
        return request_start_again(request);
    fallback_keeper keeper;
    TRY(fallback_keeper_open_for_retiring(request, turn, &keeper));
    AUTO_FREE piece *found = xcalloc(work->unused.n, sizeof *found);
    TRY(pieces_find_by_serial(turn->conn, request_scope(request, PIECE_PACKAGE), work->unused.at,
                              work->unused.n, found));
    for (size_t i = 0; i < work->unused.n; i++)
        if (found[i].blob)
            TRY(retire_and_keep(&keeper, &found[i]));
    vault_row vault;
    TRY(vaults_get(turn->conn, request->vault->id, &vault));
    work->damage_after = vault.damage_count;
    return OK;
}

static STATUS retire_unused_among(withholding *work, const held_packages *page) {
    work->unused.n = 0;
    vec_each (held, page) {
        bool is_used;
        TRY(bitset_has(&work->reached, 0, held->package, &is_used));
        if (!is_used && !held->is_lost && held->package <= work->newest_serial)
            vec_add(&work->unused, held->package);
    }
    if (work->unused.n == 0)
        return OK;
    TRY(request_transact(work->request, TURN_DELETE, retire_unused, work));
    work->damage = work->damage_after;
    return OK;
}

static STATUS count_erased(const server_request *request, erased_totals *out) {
    OWNED(db) conn = NULL;
    TRY(catalog_read(request->repo->catalog, &conn));
    return erased_read_totals(conn, request->vault->id, out);
}

status withhold_erased_packages(server_request *request) {
    erased_totals erased;
    TRY(count_erased(request, &erased));
    if (erased.count == 0)
        return OK;
    TRY(require_nothing_foreign(request, &request->vault->hash));
    SCOPED(withholding) work = {.request = request};
    AUTO_FREE held_packages page = {0};
    TRY(reach_all_in_use(&work));
    for (int64_t after = 0;; after = page.at[page.n - 1].package) {
        TRY(held_packages_list(request->repo->catalog, request->vault->id, after, ROWS_PER_PAGE, &page));
        if (page.n == 0)
            return OK;
        TRY(retire_unused_among(&work, &page));
        TRY(request_keep_alive(request));
    }
}
