/* The steps of a check that go through the catalog's claims, objects and snapshots. */
#include "base/text.h"
#include "catalog/claims.h"
#include "catalog/objects.h"
#include "catalog/snapshots.h"
#include "format/snapshot.h"
#include "server/check.h"
#include "server/newer.h"

enum { ROWS_PER_PAGE = 4096, OBJECTS_PER_PAGE = 1024, MAX_DAMAGED_SNAPSHOTS = 100000 };
/* Damage may have made a root longer than any that reed writes. */
#define DAMAGED_ROOT_MAX_BYTES MIB

static STATUS check_claim(checking *check, const checked_claim *row) {
    TRY(bitset_add(&check->pieces, row->vault, row->package, NULL));
    if (!check->is_staff)
        TRY(bitset_add(&check->pieces, GROUP_OURS, row->package, NULL));
    if (row->is_lost)
        TRY(check_note_bad_piece(check, row->package, &row->hash));
    return OK;
}

status check_claims(checking *check) {
    AUTO_FREE checked_claims found = {0};
    int64_t after = 0;
    for (;;) {
        TRY(claims_list_for_check(check->request->repo->catalog, after, ROWS_PER_PAGE, &found));
        if (found.n == 0)
            return OK;
        vec_each (row, &found) {
            if (vault_by_id(&check->vaults, row->vault))
                TRY(check_claim(check, row));
            after = row->package;
        }
        TRY(request_keep_alive(check->request));
    }
}

/* Sets `damaged` if the target is damaged, or is not in the group in which it must be. Otherwise leaves it as
 * it is. */
static STATUS follow_reference(checking *check, int64_t group, int64_t target, bool *damaged) {
    bool exists, is_damaged;
    TRY(bitset_has(&check->pieces, group, target, &exists));
    TRY(bitset_has(&check->pieces, GROUP_DAMAGED, target, &is_damaged));
    if (!exists)
        check_note_problem(
            check, "the catalog refers to a piece that it does not have. Rebuild it with: reed recover");
    if (is_damaged || !exists)
        *damaged = true;
    return OK;
}

static STATUS check_object(checking *check, const placed_object *placed) {
    const object_row *row = &placed->row;
    if (!placed->where.blob)
        TRY(check_note_bad_piece(check, row->id, &placed->hash));

    int64_t group_of_targets = row->kind == OBJECT_RECIPE ? row->vault : GROUP_OBJECTS;
    bool damaged = false;
    reader refs = reader_of(row->refs);
    int64_t target = 0;
    while (refs_next(&refs, &target))
        TRY(follow_reference(check, group_of_targets, target, &damaged));

    TRY(bitset_add(&check->pieces, GROUP_OBJECTS, row->id, NULL));
    if (damaged)
        TRY(bitset_add(&check->pieces, GROUP_DAMAGED, row->id, NULL));
    return OK;
}

/* In the order of serials, each object comes after all that it refers to. */
status check_objects(checking *check) {
    SCOPED(placed_objects) found = {0};
    id_page page = {.newest = check->newest, .limit = OBJECTS_PER_PAGE};
    for (;;) {
        TRY(objects_list_placed(check->request->repo->catalog, page, &found));
        if (found.n == 0)
            return OK;
        vec_each (placed, &found) {
            if (vault_by_id(&check->vaults, placed->row.vault))
                TRY(check_object(check, placed));
            page.after = placed->row.id;
        }
        TRY(request_keep_alive(check->request));
    }
}

/* The catalog has a copy of each root, from which a repair puts it back. */
static STATUS handle_bad_root(checking *check, const snapshot_row *row, const char *name, bool is_missing) {
    const repository *repo = check->request->repo;
    OWNED(db) conn = NULL;
    if (check->args.repair)
        TRY(catalog_write(repo->catalog, &conn));
    else
        TRY(catalog_read(repo->catalog, &conn));
    bool exists;
    TRY(snapshots_exists(conn, &row->hash, &exists));
    /* It may have been forgotten since its row was read. */
    if (!exists)
        return OK;

    check_note_problem(check, "the stored root of snapshot %s is %s", short_id(&row->hash).s,
                       is_missing ? "missing" : "damaged");
    if (!check->args.repair)
        return OK;
    check->report.repaired++;
    /* The put happens under the write turn, or it could bring back a snapshot that is being forgotten. */
    db_let_readers_pass(conn);
    return store_put(repo->data, name, &row->bytes, 1);
}

static STATUS check_root(checking *check, const vault_view *vault, const snapshot_row *row) {
    blob_name name = layout_snapshot(&vault->hash, &row->hash);
    SCOPED(buf) stored = {0};
    status result = store_get(check->request->repo->data, name.s, DAMAGED_ROOT_MAX_BYTES, &stored);
    if (result != ERR_NOT_FOUND)
        TRY(result);
    if (span_equal(buf_span(&stored), row->bytes))
        return OK;

    snapshot decoded;
    if (snapshot_decode_expected(buf_span(&stored), &row->hash, &decoded) == ERR_NEWER) {
        describe_newer_blob(name.s);
        check_note_newer(check);
        return OK;
    }
    return handle_bad_root(check, row, name.s, stored.n == 0);
}

static STATUS check_snapshot(checking *check, const vault_view *vault, const snapshot_row *row) {
    bool damaged = false;
    TRY(check_root(check, vault, row));
    TRY(follow_reference(check, GROUP_OBJECTS, row->summary, &damaged));
    if (damaged && check->damaged_snapshots.n < MAX_DAMAGED_SNAPSHOTS)
        vec_add(&check->damaged_snapshots, row->hash);
    check->report.snapshots++;
    return request_keep_alive(check->request);
}

status check_snapshots(checking *check) {
    SCOPED(snapshot_rows) found = {0};
    id_page page = {.newest = check->newest, .limit = ROWS_PER_PAGE};
    do {
        TRY(snapshots_list(check->request->repo->catalog, page, &found));
        vec_each (row, &found) {
            const vault_state *vault = vault_by_id(&check->vaults, row->vault);
            if (vault && !vault->head->deleted)
                TRY(check_snapshot(check, vault->view, row));
            page.after = row->id;
        }
    } while (found.n);
    return OK;
}
