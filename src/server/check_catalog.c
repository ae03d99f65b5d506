/* The steps of a check that go through the catalog's claims, objects and snapshots. */
#include "base/text.h"
#include "catalog/claims.h"
#include "catalog/fallbacks.h"
#include "catalog/objects.h"
#include "catalog/snapshots.h"
#include "crypto/sha256.h"
#include "server/check.h"
#include "server/forget.h"

#include <stdio.h>

enum { ROWS_PER_PAGE = 4096, OBJECTS_PER_PAGE = 1024, ROOTS_PER_PAGE = 256, MAX_DAMAGED_SNAPSHOTS = 100000 };

static STATUS check_claim(checking *check, const checked_claim *row) {
    TRY(bitset_add(&check->pieces, row->vault, row->package, NULL));
    if (row->is_retired)
        vec_add(&check->retired, *row);
    if (row->is_retired || row->is_wrapped) {
        check->has_any_apart = true;
        return bitset_add(&check->pieces, group_apart(row->vault), row->package, NULL);
    }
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
            if (row->package <= check->newest && vault_by_id(&check->vaults, row->vault))
                TRY(check_claim(check, row));
            after = row->package;
        }
        TRY(request_keep_alive(check->request));
    }
}

static STATUS is_package_damaged(checking *check, int64_t vault, int64_t package, bool *is_damaged) {
    bool is_apart = false;
    if (check->has_any_apart)
        TRY(bitset_has(&check->pieces, group_apart(vault), package, &is_apart));
    return bitset_has(&check->pieces, is_apart ? group_apart_and_damaged(vault) : GROUP_DAMAGED, package,
                      is_damaged);
}

static STATUS is_substitution_damaged(checking *check, const placed_object *substitution, bool *is_damaged) {
    TRY(bitset_has(&check->pieces, GROUP_DAMAGED, substitution->row.id, is_damaged));
    *is_damaged |= !substitution->where.blob;
    reader refs = reader_of(substitution->row.refs);
    int64_t package = 0;
    refs_next(&refs, &package); /* the one that it stands in for */
    while (!*is_damaged && refs_next(&refs, &package))
        TRY(is_package_damaged(check, substitution->row.vault, package, is_damaged));
    return OK;
}

/* A purge retires with no substitution what only erased snapshots use. */
static STATUS is_kept_for_erased(db *conn, const checked_claim *retired, bool *is_kept) {
    AUTO_FREE fallbacks found = {0};
    TRY(fallbacks_find(conn, retired->vault, FALLBACK_RETIREMENT, retired->package, &found));
    *is_kept = found.n > 0;
    if (!*is_kept)
        return OK;
    TRY(fallbacks_find(conn, retired->vault, FALLBACK_ERASE, 0, &found));
    *is_kept = found.n > 0;
    return OK;
}

/* Without a key it cannot be told which of several substitutions a chunk needs, so all must be whole. */
static STATUS is_retired_package_damaged(checking *check, checked_claim *retired, bool *is_damaged) {
    OWNED(db) conn = NULL;
    SCOPED(placed_objects) found = {0};
    TRY(catalog_read(check->request->repo->catalog, &conn));
    TRY(substitutions_find(conn, retired->vault, &(serials){.at = &retired->package, .n = 1}, &found));
    bool is_kept = false;
    if (found.n == 0)
        TRY(is_kept_for_erased(conn, retired, &is_kept));
    *is_damaged = found.n == 0 && !is_kept;
    for (size_t i = 0; i < found.n && !*is_damaged; i++)
        TRY(is_substitution_damaged(check, &found.at[i], is_damaged));
    return OK;
}

/* A substitution may lead to a package that is retired in turn, so this goes on until it finds no more. */
status check_substitutions(checking *check) {
    for (bool found_any = true; found_any;) {
        found_any = false;
        vec_each (retired, &check->retired) {
            bool is_damaged, was_known;
            TRY(is_retired_package_damaged(check, retired, &is_damaged));
            TRY(request_keep_alive(check->request));
            if (!is_damaged)
                continue;
            TRY(bitset_add(&check->pieces, group_apart_and_damaged(retired->vault), retired->package,
                           &was_known));
            if (!was_known)
                check_list_bad_piece(check, &retired->hash);
            found_any |= !was_known;
        }
    }
    return OK;
}

/* Sets `damaged` if the target is damaged, or is not in the group in which it must be. Otherwise leaves it as
 * it is. */
static STATUS follow_reference(checking *check, int64_t group, int64_t target, bool *damaged) {
    bool exists, is_damaged;
    TRY(bitset_has(&check->pieces, group, target, &exists));
    if (group == GROUP_OBJECTS)
        TRY(bitset_has(&check->pieces, GROUP_DAMAGED, target, &is_damaged));
    else
        TRY(is_package_damaged(check, group, target, &is_damaged));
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

    int64_t group_of_targets = refers_to_packages(row->kind) ? row->vault : GROUP_OBJECTS;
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

/* The catalog mostly has a third copy, from which a repair can put back both. */
static STATUS describe_root(db *conn, const vault_view *vault, const snapshot_row *row, checked_file *out) {
    blob_name name = layout_snapshot(&vault->hash, &row->hash);
    digest own_hash = sha256(row->bytes);
    TRY(small_files_find(conn, name.s, &out->file));
    if (!out->file.tag)
        out->file = (small_file){.name = name, .hash = own_hash};
    out->has_good = row->bytes.n && digest_equal(&own_hash, &out->file.hash);
    buf_set(&out->good, row->bytes);
    snprintf(out->title, sizeof out->title, "the stored root of snapshot %s", short_id(&row->hash).s);
    return OK;
}

/* Gives the next page of snapshots that are being checked, each with its file. `page->after` stays as it is
 * at the end. */
static STATUS read_page(const checking *check, id_page *page, snapshot_rows *rows, checked_files *files) {
    OWNED(db) conn = NULL;
    TRY(catalog_read(check->request->repo->catalog, &conn));
    TRY(snapshots_list(conn, *page, rows));
    size_t kept = 0;
    vec_each (row, rows) {
        page->after = row->id;
        const vault_state *vault = vault_by_id(&check->vaults, row->vault);
        if (!vault || vault->head->deleted)
            continue;
        checked_file *root = vec_push(files);
        bool exists;
        TRY(describe_root(conn, vault->view, row, root));
        TRY(snapshots_exists(conn, &row->hash, &exists));
        if (exists) {
            rows->at[kept++] = *row;
        } else {
            buf_free(&root->good);
            files->n--;
        }
    }
    rows->n = kept;
    return OK;
}

/* Nobody can list such a snapshot, and so nobody could forget it and free its data. */
static STATUS handle_lost_root(checking *check, const snapshot_row *row, const checked_file *root) {
    const char *outcome = "Put it back from a copy of the store, or a repair will forget the snapshot";
    if (check->args.repair && !root->medium_failed) {
        bool is_kept;
        TRY(forget_unless_kept(check->request, *vault_by_id(&check->vaults, row->vault), &row->hash,
                               &is_kept));
        check->report.repaired += !is_kept;
        outcome = is_kept
                      ? "The snapshot is held or has yet to expire, so put it back from a copy of the store"
                      : "The snapshot is now forgotten";
    }
    check_note_problem(check, "%s is damaged or missing, with every copy: %s. %s", root->title,
                       root->file.name.s, outcome);
    return OK;
}

static STATUS check_snapshot(checking *check, const snapshot_row *row, const checked_file *root) {
    bool damaged = !root->has_good && !root->is_newer;
    if (damaged)
        TRY(handle_lost_root(check, row, root));
    TRY(follow_reference(check, GROUP_OBJECTS, row->summary, &damaged));
    if (damaged && check->damaged_snapshots.n < MAX_DAMAGED_SNAPSHOTS)
        vec_add(&check->damaged_snapshots, row->hash);
    check->report.snapshots++;
    return OK;
}

status check_snapshots(checking *check) {
    id_page page = {.newest = check->newest, .limit = ROOTS_PER_PAGE};
    for (;;) {
        SCOPED(snapshot_rows) rows = {0};
        SCOPED(checked_files) roots = {0};
        int64_t before = page.after;
        TRY(read_page(check, &page, &rows, &roots));
        if (page.after == before)
            return OK;
        TRY(check_copies(check, &roots));
        for (size_t i = 0; i < rows.n; i++)
            if (!roots.at[i].is_gone)
                TRY(check_snapshot(check, &rows.at[i], &roots.at[i]));
    }
}
