/* What a newer reed has written is never deleted, set aside, marked as lost or called damaged. Each test has
 * a repository in which ann has backed up the directory "data", and raises the version of something in it. */
#include "catalog/meta.h"
#include "catalog/objects.h"
#include "catalog/runs.h"
#include "catalog/sql.h"
#include "catalog/vaults.h"
#include "client/rekey.h"
#include "client/requests.h"
#include "crypto/sha256.h"
#include "format/container.h"
#include "server/recovery/recover.h"
#include "server/server.h"
#include "support/check.h"
#include "support/requests.h"
#include "support/world.h"

enum { NEWER_VERSION = 200, SNAPSHOT_VERSION_OFFSET = 4 };

static world *w;
static session ann;
static vault ann_vault;
static repository repo;

static int set_up(void **state) {
    (void)state;
    w = world_new(NULL);
    world_add_user(w, "ann", "");
    write_random_file("data/kept", 1, 300 * KIB);
    write_random_file("data/dropped", 2, 900 * KIB);
    assert_ok(world_login(w, "ann", NULL, &ann));
    assert_ok(backup_path(&ann, "ann", "data", NULL));
    assert_ok(vault_open(&ann, "ann", &ann_vault));
    assert_ok(repository_locate(w->repo, &repo));
    assert_ok(repository_open(&repo));
    return 0;
}

static int tear_down(void **state) {
    (void)state;
    repository_free(&repo);
    vault_free(&ann_vault);
    session_free(&ann);
    world_free(w);
    return 0;
}

static blob_name first_blob(blob_kind kind) {
    SCOPED(strings) names = {0};
    assert_ok(store_names(repo.data, layout_prefix(kind, NULL).s, &names));
    assert_true(names.n > 0);
    return layout_copy(names.at[0]);
}

static void put_blob(const char *name, const buf *contents) {
    span bytes = buf_span(contents);
    assert_ok(store_put(repo.data, name, &bytes, 1));
}

/* A snapshot has its version near the start, and a container or a pack at the very end. */
static void get_as_newer(const char *name, buf *out) {
    assert_ok(store_get(repo.data, name, CONTAINER_MAX_BYTES, out));
    size_t offset = layout_is_under(name, BLOB_SNAPSHOT) ? SNAPSHOT_VERSION_OFFSET : out->n - 1;
    out->p[offset] = NEWER_VERSION;
}

static blob_name raise_version_of(blob_kind kind) {
    blob_name name = first_blob(kind);
    SCOPED(buf) bytes = {0};
    get_as_newer(name.s, &bytes);
    put_blob(name.s, &bytes);
    return name;
}

/* Its id must cover the version, or the new byte would count as rot. */
static blob_name replace_snapshot_by_newer(void) {
    blob_name old = first_blob(BLOB_SNAPSHOT);
    SCOPED(buf) bytes = {0};
    get_as_newer(old.s, &bytes);
    digest id = sha256(buf_span(&bytes));
    blob_name name = layout_snapshot(&ann_vault.id, &id);
    put_blob(name.s, &bytes);
    assert_ok(store_remove(repo.data, old.s));
    return name;
}

static void remember_store(void) {
    assert_int_equal(shell("mkdir before && cp -r repo/containers repo/objects repo/snapshots before"), 0);
}

static void assert_store_unchanged(void) {
    assert_int_equal(
        shell("for part in containers objects snapshots; do diff -r before/$part repo/$part || exit; "
              "done; ! test -e repo/damaged"),
        0);
}

static void assert_nothing_lost_or_suspect(void) {
    SCOPED(rows) found = {0};
    assert_ok(
        query0(repo.catalog, &found,
               "SELECT id FROM pieces WHERE blob = 0 UNION ALL SELECT id FROM vaults WHERE damage > 0"));
    assert_int_equal(found.n, 0);
}

static STATUS check_all_data(bool repair, check_reply *reply) {
    check_request everything = {.repair = repair, .parts = 1, .per_million = CHECK_ALL_PER_MILLION};
    return ask_check(w->admin.storage, &everything, reply);
}

static STATUS prune(prune_reply *reply) {
    return ask_prune(w->admin.storage, &(prune_request){.abandon_after = 0}, reply);
}

static STATUS recover(void) {
    SCOPED(repository) stores = {0};
    recovery report = {0};
    TRY(repository_locate(w->repo, &stores));
    return repository_recover(&stores, NULL, NULL, &report);
}

static void assert_upkeep_stops_at(blob_kind kind) {
    blob_name name = raise_version_of(kind);
    remember_store();
    SCOPED(check_reply) reply = {0};
    assert_status(check_all_data(false, &reply), ERR_NEWER);
    assert_message(name.s);
    assert_status(check_all_data(true, &reply), ERR_NEWER);
    assert_nothing_lost_or_suspect();
    assert_status(recover(), ERR_NEWER);
    assert_message(name.s);
    assert_store_unchanged();
}

TEST(check_repair_and_recover_leave_a_newer_container) {
    assert_upkeep_stops_at(BLOB_CONTAINER);
}

TEST(check_repair_and_recover_leave_a_newer_pack) {
    assert_upkeep_stops_at(BLOB_PACK);
}

TEST(recover_leaves_a_newer_snapshot) {
    blob_name name = replace_snapshot_by_newer();
    remember_store();
    assert_status(recover(), ERR_NEWER);
    assert_message(name.s);
    assert_store_unchanged();
}

TEST(a_newer_blob_does_not_keep_damage_from_being_repaired) {
    blob_name container = raise_version_of(BLOB_CONTAINER);
    remember_store();
    assert_ok(store_remove(repo.data, first_blob(BLOB_SNAPSHOT).s));

    SCOPED(check_reply) reply = {0};
    assert_ok(check_all_data(true, &reply));
    assert_int_equal(reply.repaired, 1);
    assert_int_equal(reply.bad_pieces.n, 0);
    assert_int_equal(reply.problems.n, 2);
    assert_non_null(strstr(reply.problems.at[1], container.s));
    assert_null(strstr(reply.problems.at[1], "damaged"));
    assert_store_unchanged();
}

TEST(prune_does_not_repack_a_newer_container) {
    assert_int_equal(shell("cp -r repo/containers whole && rm data/dropped"), 0);
    blob_name name = raise_version_of(BLOB_CONTAINER);
    assert_ok(backup_path(&ann, "ann", "data", NULL));
    assert_int_equal(shell("reed -q -i ann.id forget --keep-last 1"), 0);
    assert_int_equal(shell("reed prune 2>&1 | grep -q '%s is left as it is'", name.s), 0);
    assert_int_equal(shell("test -f repo/%s", name.s), 0);

    /* It was only the version that kept the container. */
    assert_int_equal(shell("cp -r whole/* repo/containers && reed -q prune && ! test -f repo/%s", name.s), 0);
}

TEST(prune_deletes_a_stray_unless_it_is_newer) {
    blob_name original = first_blob(BLOB_CONTAINER);
    blob_name newer = layout_new_container();
    blob_name leftover = layout_new_container();
    SCOPED(buf) newer_bytes = {0};
    SCOPED(buf) leftover_bytes = {0};
    get_as_newer(original.s, &newer_bytes);
    put_blob(newer.s, &newer_bytes);
    assert_ok(store_get(repo.data, original.s, CONTAINER_MAX_BYTES, &leftover_bytes));
    put_blob(leftover.s, &leftover_bytes);

    prune_reply reply;
    assert_ok(prune(&reply));
    assert_int_equal(reply.leftovers, 1);
    assert_int_equal(shell("test -f repo/%s && ! test -f repo/%s", newer.s, leftover.s), 0);
}

static void drop_snapshots_from_catalog(void) {
    OWNED(db) conn = NULL;
    assert_ok(catalog_write(repo.catalog, &conn));
    sql0(conn, NULL, "DELETE FROM snapshots");
    assert_ok(db_commit(conn));
}

/* Its data would otherwise look unused. A newer snapshot may also be longer than any of today's. */
TEST(prune_stops_at_an_unknown_snapshot_that_is_newer) {
    blob_name name = replace_snapshot_by_newer();
    drop_snapshots_from_catalog();
    prune_reply reply;
    assert_status(prune(&reply), ERR_NEWER);

    assert_int_equal(shell("head -c %d /dev/zero >> repo/%s", SNAPSHOT_MAX_BYTES, name.s), 0);
    remember_store();
    assert_status(prune(&reply), ERR_NEWER);
    assert_status(recover(), ERR_NEWER);
    assert_store_unchanged();
}

TEST(recover_leaves_a_newer_container_that_is_larger_than_any_of_today) {
    SCOPED(buf) bytes = {0};
    memset(buf_extend(&bytes, CONTAINER_MAX_BYTES), 0, CONTAINER_MAX_BYTES);
    get_as_newer(first_blob(BLOB_CONTAINER).s, &bytes);
    put_blob(layout_new_container().s, &bytes);
    remember_store();
    assert_status(recover(), ERR_NEWER);
    assert_store_unchanged();
}

/* Stores and enters a pack of today's format, whose one object has a newer version and the id that goes with
 * it. */
static digest add_newer_object(void) {
    SCOPED(buf) pack = {0};
    object_view view;
    forge_object(&pack, OBJECT_DIRECTORY, NULL, 1, 1);
    assert_ok(object_parse(buf_span(&pack), &view));
    pack.p[0] = NEWER_VERSION;
    digest id = sha256(view.head);

    container_row row = {.hash = sha256(buf_span(&pack)), .size = (uint32_t)pack.n};
    container_write(&(container_table){.at = &row, .n = 1}, &pack);
    blob_name name = layout_new_pack(&ann_vault.id, 1);
    put_blob(name.s, &pack);

    OWNED(db) conn = NULL;
    counters now;
    vault_row owner;
    assert_ok(catalog_write(repo.catalog, &conn));
    assert_ok(meta_read_counters(conn, &now));
    assert_ok(vaults_find(conn, &ann_vault.id, &owner));
    blob_row blob = {
        .id = next_serial(&now),
        .name = name,
        .vault = owner.id,
        .epoch = 1,
        .size = pack.n,
        .live_bytes = row.size + CONTAINER_ROW,
    };
    piece place = {
        .id = next_serial(&now), .blob = blob.id, .size = row.size, .checksum = checksum_of(&row.hash)};
    blobs_insert(conn, &blob);
    pieces_insert(conn, &place, &id, owner.id);
    objects_insert(conn, &(object_row){.id = place.id, .vault = owner.id, .kind = OBJECT_DIRECTORY}, NO_RUN);
    meta_set_serial(conn, now.serial);
    assert_ok(db_commit(conn));
    return id;
}

TEST(recover_does_not_take_a_newer_object_for_lost) {
    add_newer_object();
    remember_store();
    assert_status(recover(), ERR_NEWER);
    assert_store_unchanged();
}

/* A client of release 1.0 sends such an object back empty, as it does a damaged one. */
TEST(a_rekey_cannot_give_up_a_newer_object) {
    digest id = add_newer_object();
    SCOPED(rekey_report) report = {0};
    assert_ok(vault_rekey(&ann_vault, &(vault_change){.lazy = true}, &report));

    SCOPED(request_batch) batch = {0};
    request_batch_start_reseal(&batch, &ann_vault.id, vault_head(&ann_vault)->epoch);
    request_batch_add_object(&batch, &id, span_text(""));
    assert_status(request_batch_send(ann.storage, &batch), ERR_NEWER);
    assert_nothing_lost_or_suspect();
}

TEST(recover_does_not_discard_a_newer_catalog) {
    SCOPED(rows) versions = {0};
    assert_ok(query(repo.catalog, NULL, "UPDATE meta SET version = $1", INT(NEWER_VERSION)));
    assert_status(recover(), ERR_NEWER);

    SCOPED(repository) again = {0};
    assert_ok(repository_locate(w->repo, &again));
    assert_status(repository_open(&again), ERR_NEWER);
    assert_ok(query0(repo.catalog, &versions, "SELECT version FROM meta, snapshots"));
    assert_int_equal(row_int(&versions, 0, 0), NEWER_VERSION);
}

#define ON_A_BACKUP(test) cmocka_unit_test_setup_teardown(test, set_up, tear_down)

RUN_TESTS(ON_A_BACKUP(check_repair_and_recover_leave_a_newer_container),
          ON_A_BACKUP(check_repair_and_recover_leave_a_newer_pack),
          ON_A_BACKUP(recover_leaves_a_newer_snapshot),
          ON_A_BACKUP(a_newer_blob_does_not_keep_damage_from_being_repaired),
          ON_A_BACKUP(prune_does_not_repack_a_newer_container),
          ON_A_BACKUP(prune_deletes_a_stray_unless_it_is_newer),
          ON_A_BACKUP(prune_stops_at_an_unknown_snapshot_that_is_newer),
          ON_A_BACKUP(recover_leaves_a_newer_container_that_is_larger_than_any_of_today),
          ON_A_BACKUP(recover_does_not_take_a_newer_object_for_lost),
          ON_A_BACKUP(a_rekey_cannot_give_up_a_newer_object),
          ON_A_BACKUP(recover_does_not_discard_a_newer_catalog))
