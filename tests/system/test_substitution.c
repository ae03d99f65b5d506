/* Healing by substitution, and what a writer who breaks its rules gets. */
#include "client/requests.h"
#include "support/bundled.h"
#include "support/check.h"

static bundled_vault *b;

static int set_up(void **state) {
    (void)state;
    b = bundled_vault_new();
    return 0;
}

static int tear_down(void **state) {
    (void)state;
    bundled_vault_free(b);
    return 0;
}

static extent first_file_of(const digest *id) {
    return extent_of_file(&b->ann, "lab", id, "data/000");
}

static size_t count_substitutions(const digest *package) {
    AUTO_FREE digests ids = substitutions_of(&b->v, package);
    return ids.n;
}

/* The member saves 20 files, whose bundle is then lost. Returns that snapshot. */
static digest save_and_lose(session *by, digest *bundle) {
    digest old = save_small_files(by, 20);
    *bundle = first_file_of(&old).chunk.package;
    rot_piece(b->w, NULL, bundle);
    assert_int_equal(repair_and_count_damaged(&b->ann), 1);
    assert_int_equal(state_of_package(&b->v, bundle), HAVE_LOST);
    return old;
}

TEST(a_backup_of_part_of_a_lost_bundle_heals_that_part) {
    digest bundle, old = save_and_lose(&b->ann, &bundle);
    save_small_files(&b->ann, 10);
    assert_ok(restore_path(&b->bob, "lab", &old, "data/009", "healed"));
    assert_status(restore_path(&b->bob, "lab", &old, "data/010", "lost"), ERR_DAMAGED);
    assert_int_equal(repair_and_count_damaged(&b->ann), 1);
    assert_int_equal(state_of_package(&b->v, &bundle), HAVE_LOST);
    assert_int_equal(count_substitutions(&bundle), 1);

    save_small_files(&b->ann, 30);
    assert_int_equal(count_damaged(&b->ann), 0);
    assert_int_equal(repair_and_count_damaged(&b->ann), 0);
    assert_int_equal(state_of_package(&b->v, &bundle), HAVE_RETIRED);
    assert_int_equal(count_substitutions(&bundle), 1);
    prune_all(&b->ann);
    assert_true(restores_small_files(&b->bob, &old, 20));
}

TEST(a_write_only_host_heals_although_its_first_try_is_cut_short) {
    SCOPED(session) web = {0};
    bundled_vault_add_host(b, &web);
    digest bundle, old = save_and_lose(&web, &bundle);
    set_small_files("data", 1, 60);
    intercept(&web, (interception){.op = OP_PUT_OBJECTS, .before = cut_short});
    assert_status(backup_path(&web, "lab", "data", NULL), ERR_FAILED);
    backup_report report = {0};
    assert_ok(backup_path(&web, "lab", "data", &report));
    assert_int_equal(report.bytes_uploaded, 0);

    /* The substitution alone keeps the new bundle, also through a compaction of that. */
    forget_by_id(&b->ann, "lab", &report.snapshot);
    assert_true(compact_and_prune(&b->ann).packages.retired > 0);
    assert_true(restores_small_files(&b->ann, &old, 20));
}

TEST(a_repair_heals_from_a_copy_that_a_host_without_a_cache_has_stored) {
    SCOPED(session) web = {0};
    bundled_vault_add_host(b, &web);
    digest bundle, old = save_and_lose(&b->ann, &bundle);
    digest copy = save_small_files(&web, 30);
    assert_int_equal(count_damaged(&b->ann), 1);
    assert_int_equal(repair_and_count_damaged(&b->ann), 0);
    forget_by_id(&b->ann, "lab", &copy);
    prune_all(&b->ann);
    assert_true(restores_small_files(&b->bob, &old, 20));
}

TEST(a_lost_substitution_stops_compaction_until_a_repair_has_made_another) {
    digest half = leave_half_a_bundle_dead(b);
    digest bundle = first_file_of(&half).chunk.package;
    compact_and_prune(&b->ann);
    digest again = save_small_files(&b->ann, 50);
    save_small_files(&b->ann, 10);
    AUTO_FREE digests ids = substitutions_of(&b->v, &bundle);
    rot_piece(b->w, "lab", &ids.at[0]);
    assert_int_equal(count_damaged(&b->ann), 1);
    compaction_report report = {0};
    assert_ok(compact_vaults(&b->ann, &report));
    assert_int_equal(report.vaults_left, 1);

    assert_int_equal(repair_and_count_damaged(&b->ann), 0);
    forget_by_id(&b->ann, "lab", &again);
    assert_int_equal(compact_and_prune(&b->ann).vaults_left, 0);
    assert_true(restores_small_files(&b->bob, &half, 50));
}

static size_t count_damaged_without_data(void) {
    SCOPED(check_report) report = {0};
    assert_ok(check_run(&b->ann, &(check_options){.parts = 1}, &report));
    return report.damaged.n;
}

TEST(a_check_without_data_opens_substitutions_and_sees_known_damage_behind_them) {
    digest half = leave_half_a_bundle_dead(b);
    compact_and_prune(&b->ann);
    digest again = save_small_files(&b->ann, 50);
    digest moved = first_file_of(&again).chunk.package;
    forget_by_id(&b->ann, "lab", &again);
    assert_int_equal(count_damaged_without_data(), 0);

    AUTO_FREE digests ids = substitutions_of(&b->v, NULL);
    rot_piece(b->w, "lab", &ids.at[0]);
    assert_int_equal(count_damaged_without_data(), 1);
    /* This flips the bit back. */
    rot_piece(b->w, "lab", &ids.at[0]);

    rot_piece(b->w, NULL, &moved);
    assert_false(restores_small_files(&b->bob, &half, 50));
    assert_int_equal(count_damaged_without_data(), 1);
}

static STATUS substitute(session *by, const digest *package, const extent *x, size_t times, digest *id) {
    AUTO_FREE extents list = {0};
    SCOPED(object) made = {0};
    while (list.n < times)
        vec_add(&list, *x);
    substitution_encode(package, list.at, list.n, &made);
    return upload_object(by, &made, true, id);
}

TEST(wrong_substitutions_neither_hide_the_right_one_nor_stop_a_repair) {
    digest bundle, old = save_and_lose(&b->ann, &bundle), id;
    digest copy = save_small_files(&b->ann, 30);
    extent wrong = first_file_of(&copy);
    wrong.chunk.offset++;
    for (int i = 0; i < 8; i++)
        assert_ok(substitute(&b->bob, &bundle, &wrong, BUNDLE_MAX_CHUNKS, &id));
    SCOPED(object) unreadable = {0};
    substitution_encode(&bundle, &wrong, 1, &unreadable);
    assert_ok(upload_object(&b->bob, &unreadable, false, &id));
    assert_true(restores_small_files(&b->ann, &old, 20));

    assert_int_equal(compact_and_prune(&b->ann).vaults_left, 1);
    assert_int_equal(repair_and_count_damaged(&b->ann), 0);
    assert_int_equal(count_substitutions(&bundle), 1);
    forget_by_id(&b->ann, "lab", &copy);
    assert_int_equal(compact_and_prune(&b->ann).vaults_left, 0);
    assert_true(restores_small_files(&b->ann, &old, 20));
}

/* The server does not know of rot that nobody has met, or of a chunk that was stored wrong. */
TEST(a_compaction_keeps_what_the_substitution_of_a_seemingly_whole_package_needs) {
    SCOPED(session) web = {0};
    bundled_vault_add_host(b, &web);
    digest old = save_small_files(&b->ann, 1), id;
    digest package = first_file_of(&old).chunk.package;
    digest all = save_small_files(&web, 20);
    extent copy = first_file_of(&all);
    assert_ok(substitute(&b->ann, &package, &copy, 1, &id));
    backup_report last = {0};
    assert_ok(backup_path(&web, "lab", "data/019", &last));
    forget_by_id(&b->ann, "lab", &all);
    rot_piece(b->w, NULL, &package);
    assert_ok(compact_vaults(&b->ann, &(compaction_report){0}));
    assert_int_equal(state_of_package(&b->v, &copy.chunk.package), HAVE_RETIRED);
    assert_true(restores_small_files(&b->bob, &old, 1));
}

TEST(a_writer_can_neither_name_a_retired_package_nor_add_to_its_substitutions) {
    digest half = leave_half_a_bundle_dead(b), id;
    extent retired = first_file_of(&half);
    compact_and_prune(&b->ann);
    digest again = save_small_files(&b->ann, 50);
    extent moved = first_file_of(&again);
    SCOPED(object) recipe = {0};
    recipe_encode(&retired, 1, FORMAT_2, &recipe);
    assert_status(upload_object(&b->ann, &recipe, true, &id), ERR_MISSING_REFERENCE);
    assert_status(substitute(&b->ann, &moved.chunk.package, &retired, 1, &id), ERR_MISSING_REFERENCE);
    assert_status(substitute(&b->bob, &retired.chunk.package, &moved, 1, &id), ERR_MISSING_REFERENCE);
    assert_ok(substitute(&b->ann, &retired.chunk.package, &moved, 1, &id));

    SCOPED(object) directory = {.kind = OBJECT_DIRECTORY, .version = FORMAT_2};
    vec_add(&directory.objects, id);
    assert_status(upload_object(&b->bob, &directory, true, &id), ERR_MISSING_REFERENCE);
    assert_message("refer to a substitution");
}

TEST(a_host_cannot_name_or_test_for_what_others_have_stored_or_retired) {
    SCOPED(session) web = {0};
    SCOPED(vault) as_web = {0};
    digest half = leave_half_a_bundle_dead(b), id;
    bundled_vault_add_host(b, &web);
    digest its_own = save_small_files(&web, 5);
    extent own = first_file_of(&its_own), anns = first_file_of(&half);
    assert_status(substitute(&web, &anns.chunk.package, &own, 1, &id), ERR_MISSING_REFERENCE);
    assert_status(substitute(&web, &own.chunk.package, &anns, 1, &id), ERR_MISSING_REFERENCE);
    compact_and_prune(&b->ann);
    assert_ok(vault_open(&web, "lab", &as_web));
    assert_int_equal(state_of_package(&as_web, &anns.chunk.package), HAVE_NO);
}

static STATUS retire(session *by, retire_packages_request request, const digest *substitution) {
    retire_packages_reply reply;
    request.substitutions = (id_list){.at = substitution, .n = 1};
    return ask_retire_packages(by->storage, &request, &reply);
}

TEST(a_retirement_takes_the_owner_who_has_seen_the_vault_as_it_is_and_a_whole_substitution) {
    SCOPED(session) web = {0};
    bundled_vault_add_host(b, &web);
    digest ids[] = {save_small_files(&b->ann, 2), save_small_files(&web, 3)};
    extent old = first_file_of(&ids[0]), copy = first_file_of(&ids[1]);
    digest onward, back, to_itself;
    assert_ok(substitute(&b->bob, &old.chunk.package, &copy, 1, &onward));
    assert_ok(substitute(&b->bob, &copy.chunk.package, &old, 1, &back));
    assert_ok(substitute(&b->bob, &old.chunk.package, &old, 1, &to_itself));
    SCOPED(object) recipe = {0};
    digest no_substitution;
    recipe_encode((extent[]){old, copy}, 2, FORMAT_2, &recipe);
    assert_ok(upload_object(&b->bob, &recipe, true, &no_substitution));

    retire_packages_request seen = {.vault = b->v.id,
                                    .snapshots = snapshot_set_digest(&(digests){.at = ids, .n = 1})};
    assert_status(retire(&b->ann, seen, &onward), ERR_STALE);
    seen.snapshots = snapshot_set_digest(&(digests){.at = ids, .n = 2});
    assert_status(retire(&b->bob, seen, &onward), ERR_DENIED);
    assert_status(retire(&b->ann, seen, &to_itself), ERR_MISSING_REFERENCE);
    assert_status(retire(&b->ann, seen, &no_substitution), ERR_MISSING_REFERENCE);
    assert_ok(retire(&b->ann, seen, &onward));
    assert_int_equal(count_substitutions(&old.chunk.package), 1);
    assert_status(retire(&b->ann, seen, &back), ERR_STALE);
    seen.damage++;
    assert_status(retire(&b->ann, seen, &back), ERR_MISSING_REFERENCE);
}

#define CASE(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)
RUN_TESTS(CASE(a_backup_of_part_of_a_lost_bundle_heals_that_part),
          CASE(a_write_only_host_heals_although_its_first_try_is_cut_short),
          CASE(a_repair_heals_from_a_copy_that_a_host_without_a_cache_has_stored),
          CASE(a_lost_substitution_stops_compaction_until_a_repair_has_made_another),
          CASE(a_check_without_data_opens_substitutions_and_sees_known_damage_behind_them),
          CASE(wrong_substitutions_neither_hide_the_right_one_nor_stop_a_repair),
          CASE(a_compaction_keeps_what_the_substitution_of_a_seemingly_whole_package_needs),
          CASE(a_writer_can_neither_name_a_retired_package_nor_add_to_its_substitutions),
          CASE(a_host_cannot_name_or_test_for_what_others_have_stored_or_retired),
          CASE(a_retirement_takes_the_owner_who_has_seen_the_vault_as_it_is_and_a_whole_substitution))
