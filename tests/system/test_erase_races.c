/* Others work on a vault between the steps of a rewrite or an erase. */
#include "client/requests.h"
#include "support/check.h"
#include "support/stand_ins.h"
#include "support/ward.h"

/* Two snapshots with the patient's files, in a bundle that is worth compacting. */
static digest older, newer;

static int set_up(void **state) {
    ward_set_up(state);
    digest wasteful = save_data_with_extras(ward.bob);
    older = save_data(ward.bob);
    newer = save_data(ward.bob);
    forget_by_id(ward.ann, "lab", &wasteful);
    assert_thief_opens_all();
    return 0;
}

static status back_up(void *context) {
    (void)context;
    save_data(ward.bob);
    return OK;
}

static status back_up_without_the_files(void *context) {
    delete_patient_files();
    return back_up(context);
}

static status forget_and_prune(void *id) {
    forget_by_id(ward.admin, "lab", id);
    prune_all(ward.admin);
    return OK;
}

static status prune(void *context) {
    (void)context;
    prune_all(ward.admin);
    return OK;
}

static status compact(void *context) {
    SCOPED(session) ann = {0};
    (void)context;
    TRY(world_login(ward.team->w, "ann", NULL, &ann));
    assert_true(compact_and_prune(&ann).packages.retired > 0);
    return OK;
}

static status rekey(void *context) {
    SCOPED(vault) lab = {0};
    SCOPED(rekey_report) report = {0};
    (void)context;
    TRY(vault_open(ward.admin, "lab", &lab));
    return vault_rekey(&lab, &(vault_change){0}, &report);
}

static STATUS set_hold(bool releases) {
    hold_request request = {
        .vault = ward.team->v.id, .releases = releases, .snapshots = {.at = &newer, .n = 1}};
    return ask_hold(ward.admin->storage, &request);
}

static status hold(void *context) {
    (void)context;
    return set_hold(false);
}

typedef struct {
    const char *name;
    interception meanwhile;
    size_t snapshots_left;
} race;

/* None of these keeps an erase from finishing. */
static race races[] = {
    {"a backup before a stand-in", {.op = OP_COMMIT_IN_PLACE, .before = back_up}, 3},
    {"a forget of the snapshot in hand",
     {.op = OP_COMMIT_IN_PLACE, .before = forget_and_prune, .context = &older},
     1},
    {"a forget of the next one",
     {.op = OP_COMMIT_IN_PLACE, .before = forget_and_prune, .context = &newer},
     1},
    {"a prune before a stand-in", {.op = OP_COMMIT_IN_PLACE, .before = prune}, 2},
    {"a compaction before the new objects", {.op = OP_PUT_OBJECTS, .before = compact}, 2},
    {"a compaction before the second stand-in",
     {.op = OP_COMMIT_IN_PLACE, .before = compact, .passes = 1},
     2},
    {"a rekey before the new objects", {.op = OP_PUT_OBJECTS, .before = rekey}, 2},
    {"a rekey before a stand-in", {.op = OP_COMMIT_IN_PLACE, .before = rekey}, 2},
    {"a backup before the retiring", {.op = OP_RETIRE_PACKAGES, .before = back_up}, 3},
    {"a prune before the retiring", {.op = OP_RETIRE_PACKAGES, .before = prune}, 2},
    {"a backup before the purge", {.op = OP_PURGE, .before = back_up}, 3},
    {"a rekey before the purge", {.op = OP_PURGE, .before = rekey}, 2},
};

static bool has_happened;

static status let_happen(void *context) {
    const race *chosen = context;
    has_happened = true;
    return chosen->meanwhile.before(chosen->meanwhile.context);
}

static void an_erase_finishes(void **state) {
    race *chosen = *state;
    interception how = chosen->meanwhile;
    how.before = let_happen;
    how.context = chosen;
    has_happened = false;
    intercept(ward.ann, how);
    assert_ok(erase_patient(ward.ann, "lab"));
    assert_true(has_happened);
    assert_erased(chosen->snapshots_left);
}

/* No snapshot uses the bundle when the census is taken, and bob's cache still names it. */
TEST(a_backup_without_the_file_does_not_keep_its_bundle_from_the_purge) {
    forget_by_id(ward.ann, "lab", &older);
    forget_by_id(ward.ann, "lab", &newer);
    intercept(ward.ann, (interception){.op = OP_PURGE, .before = back_up_without_the_files});
    assert_ok(erase_patient(ward.ann, "lab"));
    assert_erased(1);
}

/* The objects that only it has are gone by the time that they are to be read again. */
TEST(a_snapshot_that_is_forgotten_and_pruned_before_its_turn_is_not_damage) {
    digest last = save_data_with_extras(ward.bob);
    intercept(ward.ann,
              (interception){.op = OP_COMMIT_IN_PLACE, .before = forget_and_prune, .context = &last});
    assert_ok(erase_patient(ward.ann, "lab"));
    assert_erased(2);
}

static status refuse_as_not_found(void *context) {
    (void)context;
    return failure(ERR_NOT_FOUND, "something else was not found");
}

TEST(a_snapshot_that_is_still_there_is_not_taken_for_forgotten) {
    intercept(ward.ann, (interception){.op = OP_COMMIT_IN_PLACE, .before = refuse_as_not_found});
    assert_ok(erase_patient(ward.ann, "lab"));
    assert_erased(2);
}

TEST(a_hold_that_comes_meanwhile_stops_it_until_the_release) {
    intercept(ward.ann, (interception){.op = OP_COMMIT_IN_PLACE, .before = hold});
    assert_status(erase_patient(ward.ann, "lab"), ERR_DENIED);
    assert_false(ward.erased.is_complete);
    assert_int_equal(state_of_snapshot(ward.ann, &newer), SNAPSHOT_LIVE);
    assert_ok(restore_path(ward.ann, "lab", &newer, "data", "held"));
    assert_int_equal(shell("diff -r data held"), 0);
    assert_ok(set_hold(true));
    assert_ok(erase_patient(ward.ann, "lab"));
    assert_erased(2);
}

TEST(a_rewrite_goes_on_past_a_compaction_and_a_rekey_and_revives_nothing_that_is_forgotten) {
    digest last = save_data(ward.bob);
    intercept(ward.ann, (interception){.op = OP_PUT_OBJECTS, .before = compact});
    intercept(ward.ann, (interception){.op = OP_COMMIT_IN_PLACE, .before = rekey});
    intercept(
        ward.ann,
        (interception){.op = OP_COMMIT_IN_PLACE, .before = forget_and_prune, .context = &newer, .passes = 1});
    assert_status(rewrite_patient(ward.ann, "lab", true), ERR_STALE);
    assert_ok(rewrite_patient(ward.ann, "lab", true));
    assert_int_equal(state_of_snapshot(ward.ann, &last), SNAPSHOT_UNLISTED);
    prune_all(ward.ann);
    assert_others_restore("lab", 2);
    assert_int_equal(count_damaged(ward.admin), 0);
}

#define IN_RACE(test) cmocka_unit_test_setup_teardown(test, set_up, ward_tear_down)

int main(void) {
    enum { OTHERS = 5 };
    struct CMUnitTest tests[OTHERS + COUNT(races)] = {
        IN_RACE(a_backup_without_the_file_does_not_keep_its_bundle_from_the_purge),
        IN_RACE(a_snapshot_that_is_forgotten_and_pruned_before_its_turn_is_not_damage),
        IN_RACE(a_snapshot_that_is_still_there_is_not_taken_for_forgotten),
        IN_RACE(a_hold_that_comes_meanwhile_stops_it_until_the_release),
        IN_RACE(a_rewrite_goes_on_past_a_compaction_and_a_rekey_and_revives_nothing_that_is_forgotten)};
    for (size_t i = 0; i < COUNT(races); i++)
        tests[OTHERS + i] = (struct CMUnitTest){.name = races[i].name,
                                                .test_func = an_erase_finishes,
                                                .setup_func = set_up,
                                                .teardown_func = ward_tear_down,
                                                .initial_state = &races[i]};
    return cmocka_run_group_tests(tests, start_libraries, NULL);
}
