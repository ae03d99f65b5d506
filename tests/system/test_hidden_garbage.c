/* The thief of an owner's keys leaves a vault that reads well for now, and tries to destroy it once its
 * fallbacks have been confirmed or have expired. */
#include "client/pieces.h"
#include "client/requests.h"
#include "crypto/wrap.h"
#include "format/container.h"
#include "support/check.h"
#include "support/fixture.h"
#include "support/guarded.h"
#include "support/stand_ins.h"
#include "support/theft.h"

static void prune_on_day(guarded_vault *g, int day) {
    move_clock(DAYS(day));
    prune_all(&g->team->ann);
}

static buf fetch_bundle(guarded_vault *g) {
    SCOPED(get_packages_reply) reply = {0};
    buf bytes = {0};
    assert_ok(vault_unlock(g->lab));
    assert_ok(packages_download(g->lab, (id_list){.at = &g->bundle, .n = 1}, &reply));
    buf_add(&bytes, reply.pieces.at[0]);
    return bytes;
}

/* Begins a data rekey, and wraps the bundle as an honest client does. */
static buf wrap_bundle(guarded_vault *g, span bundle) {
    OWNED(aes_ctr) cipher = aes_ctr_new();
    secret_key key;
    buf wrapped = {0};
    assert_ok(sign_next_record(g->lab, SOUND_RECORD));
    wrapping_request begin = {.vault = g->lab->id, .epoch = vault_head(g->lab)->epoch};
    assert_ok(ask_begin_wrapping(g->team->ann.storage, &begin));
    assert_ok(vault_wrap_key(g->lab, begin.epoch, &key));
    wrap_copy(cipher, &key, &g->bundle, bundle, buf_extend(&wrapped, bundle.n));
    return wrapped;
}

/* What follows the bundle in `bulk` is sent as a second package. */
static staged_container stage_bundle(guarded_vault *g, span bulk, size_t bundle_size) {
    digest ids[] = {g->bundle, {{1}}};
    span packages[] = {{.p = bulk.p, .n = bundle_size},
                       {.p = bulk.p + bundle_size, .n = bulk.n - bundle_size}};
    size_t count = bulk.n > bundle_size ? 2 : 1;
    put_wrapped_request request = {.vault = g->lab->id,
                                   .epoch = vault_head(g->lab)->epoch,
                                   .ids = {.at = ids, .n = count},
                                   .packages = {.at = packages, .n = count},
                                   .bulk = bulk};
    SCOPED(put_wrapped_reply) staged = {0};
    assert_ok(ask_put_wrapped(g->team->ann.storage, &request, &staged));
    return (staged_container){.name = staged.name, .size = staged.container.n};
}

static STATUS enter_staged(guarded_vault *g, staged_container staged) {
    confirm_wrapped_request request = {.vault = g->lab->id, .count = 1, .containers = {staged}};
    confirm_wrapped_reply reply;
    return ask_confirm_wrapped(g->team->ann.storage, &request, &reply);
}

/* With a wrong checksum, the bundle would read well until the owner's repair gave it up. */
TEST(a_table_among_the_wrapped_packages_does_not_pass_for_the_containers_own) {
    OWNED(guarded_vault) g = guarded_vault_new(BY_HOLD);
    SCOPED(buf) bundle = fetch_bundle(g);
    SCOPED(buf) bulk = wrap_bundle(g, buf_span(&bundle));
    container_row row = {.size = (uint32_t)bundle.n, .package = g->bundle, .epoch = 2};
    container_write(&(container_table){.at = &row, .n = 1, .is_wrapped = true}, &bulk);
    staged_container staged = stage_bundle(g, buf_span(&bulk), bundle.n);
    staged.size = bulk.n;
    assert_status(enter_staged(g, staged), ERR_USAGE);
    staged.name = layout_with_size(staged.name, (uint32_t)bulk.n);
    assert_ok(enter_staged(g, staged));

    assert_ok(confirm_lab(g));
    assert_int_equal(repair_and_count_damaged(&g->team->ann), 0);
    assert_all_restores(g);
}

/* The garbage of the first day takes the bundle's second place, and nobody sees it. */
TEST(a_moment_of_garbage_does_not_shorten_the_period_of_later_garbage) {
    OWNED(guarded_vault) g = guarded_vault_new(BY_PERIOD);
    SCOPED(buf) bundle = fetch_bundle(g);
    assert_ok(wrap_as_garbage(g->lab));
    SCOPED(buf) wrapped = wrap_bundle(g, buf_span(&bundle));
    assert_ok(enter_staged(g, stage_bundle(g, buf_span(&wrapped), bundle.n)));
    move_clock(DAYS(29));
    assert_true(restores_small_files(&g->team->bob, &g->small, MOST_FILES_IN_ONE_BUNDLE));

    assert_ok(wrap_as_garbage(g->lab));
    prune_on_day(g, 58);
    assert_ok(revert_lab(g));
    assert_true(restores_small_files(&g->team->bob, &g->small, MOST_FILES_IN_ONE_BUNDLE));
}

static status reseal_all(guarded_vault *g) {
    return reseal_as_garbage(g->lab);
}

static status wrap_all(guarded_vault *g) {
    return wrap_as_garbage(g->lab);
}

static status retire_bundle(guarded_vault *g) {
    return retire_for_garbage(g->lab, &g->bundle);
}

static status erase_small(guarded_vault *g) {
    session *ann = &g->team->ann;
    snapshot original = root_of(ann, &g->small);
    snapshot made = stand_in_for(&original, &original);
    SCOPED(object) contents = {0};
    summary_encode(&(summary){.version = FORMAT_2}, &contents);
    TRY(upload_object(ann, &contents, true, &made.summary));
    return send_stand_in(ann, &made, &g->small, ORIGINAL_ERASED);
}

TEST(a_kept_piece_does_not_outlive_the_key_state_that_opens_it) {
    status (*const replacements[])(guarded_vault * g) = {reseal_all, wrap_all, retire_bundle, erase_small};
    for (size_t i = 0; i < COUNT(replacements); i++) {
        OWNED(guarded_vault) g = guarded_vault_new(BY_PERIOD);
        assert_ok(sign_next_record(g->lab, GARBAGE_LINK));
        move_clock(DAYS(29));
        assert_ok(replacements[i](g));
        prune_on_day(g, 58);
        assert_ok(revert_lab(g));
        assert_true(restores_small_files(&g->team->bob, &g->small, MOST_FILES_IN_ONE_BUNDLE));
    }
}

typedef struct {
    guarded_vault *g;
    span bundle;
    staged_container garbage;
} late_steps;

static status enter_garbage(void *context) {
    const late_steps *late = context;
    return enter_staged(late->g, late->garbage);
}

static status upload_bundle(void *context) {
    late_steps *late = context;
    SCOPED(put_packages_reply) stored = {0};
    put_packages_request request = {
        .vault = late->g->lab->id, .packages = {.at = &late->bundle, .n = 1}, .bulk = late->bundle};
    return ask_put_packages(late->g->team->ann.storage, &request, &stored);
}

/* The compaction has to read the bundle first, so the garbage comes just before its last step. */
static void wrap_as_garbage_and_retire(late_steps *late) {
    guarded_vault *g = late->g;
    SCOPED(buf) wrapped = wrap_bundle(g, late->bundle);
    wrapped.p[0] ^= 1;
    late->garbage = stage_bundle(g, buf_span(&wrapped), wrapped.n);
    intercept(&g->team->ann,
              (interception){.op = OP_RETIRE_PACKAGES, .before = enter_garbage, .context = late});
    assert_ok(compact_vaults(&g->team->ann, &(compaction_report){0}));
    assert_int_equal(state_of_package(g->lab, &g->bundle), HAVE_RETIRED);
}

TEST(an_admins_rekey_keeps_the_good_copy_of_a_bundle_that_an_erased_snapshot_needs) {
    OWNED(guarded_vault) g = guarded_vault_new(BY_PERIOD);
    SCOPED(buf) bundle = fetch_bundle(g);
    digest half = save_small_files(&g->team->ann, 50);
    replace_snapshot(&g->team->ann, &g->small, &half, ORIGINAL_ERASED);
    late_steps late = {.g = g, .bundle = buf_span(&bundle)};
    wrap_as_garbage_and_retire(&late);
    assert_ok(revoke_owner(g, false));
    prune_all(g->admin);
    assert_ok(revert_lab(g));
    assert_all_restores(g);
}

/* Nobody verifies the wrapped copy of a retired bundle, and a later backup would rely on it. */
TEST(an_upload_during_a_confirmation_brings_no_garbage_out_of_retirement) {
    static const opcode moments[] = {OP_END_FALLBACKS, OP_PRUNE};
    for (size_t i = 0; i < COUNT(moments); i++) {
        OWNED(guarded_vault) g = guarded_vault_new(BY_HOLD);
        SCOPED(buf) bundle = fetch_bundle(g);
        save_small_files(&g->team->ann, 50);
        forget_by_id(&g->team->ann, "lab", &g->small);
        late_steps late = {.g = g, .bundle = buf_span(&bundle)};
        wrap_as_garbage_and_retire(&late);

        intercept(g->admin, (interception){.op = moments[i], .before = upload_bundle, .context = &late});
        assert_status(confirm_lab(g), moments[i] == OP_PRUNE ? OK : ERR_STALE);
        if (moments[i] != OP_PRUNE)
            assert_ok(revert_lab(g));
        SCOPED(buf) now = fetch_bundle(g);
        assert_true(span_equal(buf_span(&now), buf_span(&bundle)));
    }
}

/* The admin would go back to copies that no key opens. */
TEST(a_rekey_ends_no_expired_state_before_the_copies_that_need_it) {
    OWNED(guarded_vault) g = guarded_vault_new(BY_PERIOD);
    assert_ok(sign_next_record(g->lab, GARBAGE_LINK));
    assert_ok(reseal_as_garbage(g->lab));
    move_clock(DAYS(31));
    assert_ok(sign_next_record(g->lab, GARBAGE_STATE));
    assert_ok(revert_lab(g));
    assert_true(restores_small_files(&g->team->bob, &g->small, MOST_FILES_IN_ONE_BUNDLE));
}

TEST(a_key_that_is_lost_for_good_does_not_stop_going_back_to_a_later_one) {
    OWNED(guarded_vault) g = guarded_vault_new(BY_PERIOD);
    SCOPED(session) web = {0};
    bundled_vault_add_host(g->team, &web);
    assert_ok(session_refresh(&g->team->ann));
    assert_ok(sign_next_record(g->lab, GARBAGE_LINK));
    write_random_file("later/file", 2, 50 * KIB);
    digest later = save_path(&web, "lab", "later");
    prune_on_day(g, 31);
    assert_ok(sign_next_record(g->lab, GARBAGE_STATE));

    SCOPED(vault) lab = {0};
    SCOPED(rekey_report) report = {0};
    assert_ok(vault_open(g->admin, "lab", &lab));
    assert_status(vault_rekey(&lab, &(vault_change){0}, &report), ERR_DAMAGED);
    assert_message("reed rekey lab --revert");
    assert_ok(vault_rekey(&lab, &(vault_change){.reverts = true}, &report));
    assert_true(report.unopenable > 0);
    assert_restores(&g->team->bob, "lab", &later, "later");
}

/* A reader takes a chunk from wherever its batch has found it, but a restore of one snapshot has no choice.
 */
TEST(a_good_substitution_does_not_cover_for_garbage_in_another_of_the_same_chunks) {
    OWNED(guarded_vault) g = guarded_vault_new(BY_HOLD);
    SCOPED(session) web = {0};
    bundled_vault_add_host(g->team, &web);
    assert_ok(session_refresh(&g->team->ann));
    save_small_files(&g->team->bob, 50);
    forget_by_id(&g->team->ann, "lab", &g->small);
    assert_int_equal(compact_and_prune(&g->team->ann).packages.retired, 1);
    digest few = save_small_files(&web, 40);
    digest own_bundle = extent_of_file(&g->team->bob, "lab", &few, "data/000").chunk.package;
    assert_ok(retire_for_garbage(g->lab, &own_bundle));
    assert_false(restores_small_files(&g->team->bob, &few, 40));

    assert_status(confirm_lab(g), ERR_DAMAGED);
    assert_ok(revert_lab(g));
    assert_true(restores_small_files(&g->team->bob, &few, 40));
}

TEST(an_admin_who_first_tries_other_remedies_can_still_go_back) {
    for (int reseals = 0; reseals <= 1; reseals++) {
        OWNED(guarded_vault) g = guarded_vault_new(BY_HOLD);
        assert_ok(retire_for_garbage(g->lab, &g->bundle));
        assert_ok(reseals ? reseal_as_garbage(g->lab) : wrap_as_garbage(g->lab));
        assert_int_equal(shell("{ reed repair; reed prune --compact; reed prune; } >/dev/null 2>&1"), 0);
        assert_true(any_is_unreadable(g));
        assert_ok(revert_lab(g));
        assert_all_restores(g);
    }
}

TEST(rot_in_the_kept_wrapped_copy_of_a_retired_package_blames_no_snapshot) {
    OWNED(guarded_vault) g = guarded_vault_new(BY_HOLD);
    SCOPED(buf) bundle = fetch_bundle(g);
    SCOPED(buf) wrapped = wrap_bundle(g, buf_span(&bundle));
    staged_container staged = stage_bundle(g, buf_span(&wrapped), bundle.n);
    assert_ok(enter_staged(g, staged));
    digest half = save_small_files(&g->team->bob, 50);
    forget_by_id(&g->team->ann, "lab", &g->small);
    assert_int_equal(compact_and_prune(&g->team->ann).packages.retired, 1);

    assert_int_equal(shell("cd repo && chmod u+w %s && printf rot | dd of=%s conv=notrunc status=none",
                           staged.name.s, staged.name.s),
                     0);
    /* This is all that an operator, who has no keys, can go by. */
    SCOPED(check_reply) found = {0};
    assert_ok(
        ask_check(g->admin->storage, &(check_request){.parts = 1, .per_million = CHECK_ALL_DATA}, &found));
    assert_int_equal(found.problem_count, 1);
    assert_int_equal(found.damaged_snapshots.n, 0);
    assert_int_equal(repair_and_count_damaged(g->admin), 0);
    assert_true(restores_small_files(&g->team->bob, &half, 50));
}

RUN_TESTS(cmocka_unit_test(a_table_among_the_wrapped_packages_does_not_pass_for_the_containers_own),
          cmocka_unit_test(a_moment_of_garbage_does_not_shorten_the_period_of_later_garbage),
          cmocka_unit_test(a_kept_piece_does_not_outlive_the_key_state_that_opens_it),
          cmocka_unit_test(an_admins_rekey_keeps_the_good_copy_of_a_bundle_that_an_erased_snapshot_needs),
          cmocka_unit_test(an_upload_during_a_confirmation_brings_no_garbage_out_of_retirement),
          cmocka_unit_test(a_rekey_ends_no_expired_state_before_the_copies_that_need_it),
          cmocka_unit_test(a_key_that_is_lost_for_good_does_not_stop_going_back_to_a_later_one),
          cmocka_unit_test(a_good_substitution_does_not_cover_for_garbage_in_another_of_the_same_chunks),
          cmocka_unit_test(an_admin_who_first_tries_other_remedies_can_still_go_back),
          cmocka_unit_test(rot_in_the_kept_wrapped_copy_of_a_retired_package_blames_no_snapshot))
