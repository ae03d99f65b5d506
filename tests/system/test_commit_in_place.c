/* Who may commit a stand-in in place of which snapshot, and what then becomes of both. */
#include "base/text.h"
#include "client/requests.h"
#include "client/upkeep/prune.h"
#include "support/check.h"
#include "support/guarded.h"
#include "support/stand_ins.h"
#include "support/theft.h"

static guarded_vault *g;
static world *w;
static session *ann;

static int set_up(void **state) {
    int result = start_libraries(state);
    g = guarded_vault_new(BY_PERIOD);
    w = g->team->w;
    ann = &g->team->ann;
    return result;
}

static int tear_down(void **state) {
    (void)state;
    guarded_vault_free(g);
    return 0;
}

static snapshot new_snapshot(session *by) {
    assert_ok(session_refresh(by));
    digest id = save_small_files(by, 3);
    return root_of(g->admin, &id);
}

static STATUS replace(session *by, const snapshot *original, original_fate fate) {
    snapshot made = stand_in_for(original, original);
    return send_stand_in(by, &made, &original->id, fate);
}

static size_t count_snapshots(void) {
    SCOPED(history) h = {.scope = ALL_AND_ERASED};
    assert_ok(history_load(g->admin, "lab", may_read, &h));
    assert_ok(history_require_undamaged(&h));
    return h.items.n;
}

TEST(each_fate_is_met_once_however_often_it_is_asked_for) {
    const snapshot_state expected[] = {[ORIGINAL_STAYS] = SNAPSHOT_LIVE,
                                       [ORIGINAL_FORGOTTEN] = SNAPSHOT_DELETED,
                                       [ORIGINAL_ERASED] = SNAPSHOT_UNLISTED};
    for (original_fate fate = ORIGINAL_STAYS; fate <= ORIGINAL_ERASED; fate++) {
        snapshot original = new_snapshot(&g->team->bob);
        snapshot made = stand_in_for(&original, &original);
        size_t before = count_snapshots();
        for (int tries = 0; tries < 2; tries++)
            assert_ok(send_stand_in(ann, &made, &original.id, fate));
        assert_int_equal(count_snapshots(), before + 1);
        assert_int_equal(state_of_snapshot(ann, &original.id), expected[fate]);
        assert_int_equal(state_of_snapshot(ann, &made.id), SNAPSHOT_LIVE);

        assert_status(send_stand_in(ann, &made, &made.id, ORIGINAL_ERASED), ERR_FAILED);
        assert_ok(send_stand_in(ann, &made, &original.id, ORIGINAL_ERASED));
        assert_int_equal(state_of_snapshot(ann, &original.id), SNAPSHOT_UNLISTED);
    }
}

TEST(the_stand_in_of_a_deleted_snapshot_is_never_live) {
    snapshot original = root_of(ann, &g->large);
    snapshot made = stand_in_for(&original, &original);
    for (int tries = 0; tries < 2; tries++)
        assert_ok(send_stand_in(ann, &made, &original.id, ORIGINAL_STAYS));
    assert_int_equal(state_of_snapshot(ann, &made.id), SNAPSHOT_DELETED);
}

TEST(a_refused_commit_leaves_the_original_and_adds_nothing) {
    snapshot original = new_snapshot(&g->team->bob);
    size_t before = count_snapshots();
    snapshot wrong[9];
    for (size_t i = 0; i < COUNT(wrong); i++)
        wrong[i] = stand_in_for(&original, &original);
    wrong[0].stands_in = false;
    wrong[1].original.signer = ann->self->slot;
    wrong[2].original.received.nanoseconds ^= 1;
    wrong[3].original.by_reader = false;
    wrong[4].time.seconds--;
    wrong[5].zone = (time_zone){.is_known = true, .utc_offset = original.zone.utc_offset + 60};
    wrong[6].host.b[0] ^= 1;
    wrong[7].paths.b[0] ^= 1;
    wrong[8].has_job = true;
    for (size_t i = 0; i < COUNT(wrong); i++)
        assert_status(send_stand_in(ann, &wrong[i], &original.id, ORIGINAL_ERASED), ERR_DENIED);

    snapshot made = stand_in_for(&original, &original);
    assert_status(send_stand_in(ann, &made, &(digest){{1}}, ORIGINAL_STAYS), ERR_NOT_FOUND);
    made.summary.b[0] ^= 1;
    assert_status(send_stand_in(g->admin, &made, &original.id, ORIGINAL_ERASED), ERR_MISSING_REFERENCE);

    hold_request hold = {.vault = g->lab->id, .snapshots = {.at = &original.id, .n = 1}};
    assert_ok(ask_hold(ann->storage, &hold));
    assert_status(replace(ann, &original, ORIGINAL_FORGOTTEN), ERR_DENIED);
    assert_status(replace(g->admin, &original, ORIGINAL_ERASED), ERR_DENIED);
    assert_int_equal(count_snapshots(), before);
    assert_int_equal(state_of_snapshot(ann, &original.id), SNAPSHOT_LIVE);
    assert_ok(replace(ann, &original, ORIGINAL_STAYS));
}

TEST(a_writer_a_reader_an_operator_and_a_host_replace_and_purge_nothing) {
    const char *names[] = {"bob", "cy", "op", "web"};
    world_add_user(w, "cy", "");
    world_add_user(w, "op", OPERATOR_ATTRIBUTE);
    world_add_host(w, "web", "lab");
    assert_int_equal(shell("reed -q rekey lab --lazy --policy bob,cy,op --writers bob,op,web 2>log"), 0);
    snapshot of_ann = new_snapshot(ann);
    for (size_t i = 0; i < COUNT(names); i++) {
        SCOPED(session) s = {0};
        SCOPED(vault) lab = {0};
        bool is_complete;
        assert_ok(world_login(w, names[i], NULL, &s));
        assert_ok(vault_open(&s, "lab", &lab));
        assert_status(purge_vault(&lab, &is_complete), ERR_DENIED);
        for (original_fate fate = ORIGINAL_STAYS; fate <= ORIGINAL_ERASED; fate++)
            assert_status(replace(&s, &of_ann, fate), ERR_DENIED);
        snapshot claimed = stand_in_for(&of_ann, &of_ann);
        claimed.original.signer = s.self->slot;
        assert_status(send_stand_in(&s, &claimed, &of_ann.id, ORIGINAL_ERASED), ERR_DENIED);
        if (!may_write(vault_head(&lab), s.self))
            continue;
        /* Only the operator may also forget. */
        snapshot own = new_snapshot(&s);
        assert_status(replace(&s, &own, ORIGINAL_ERASED), ERR_DENIED);
        assert_status(replace(&s, &own, ORIGINAL_FORGOTTEN), member_is_staff(s.self) ? OK : ERR_DENIED);
    }
    assert_int_equal(state_of_snapshot(ann, &of_ann.id), SNAPSHOT_LIVE);
}

TEST(an_admins_stand_ins_outlast_the_role_the_keys_and_the_membership) {
    const char *names[] = {"a1", "a2", "a3"};
    for (size_t i = 0; i < COUNT(names); i++) {
        SCOPED(session) s = {0};
        SCOPED(vault) lab = {0};
        world_add_user(w, names[i], ADMIN_ATTRIBUTE);
        assert_ok(world_login(w, names[i], NULL, &s));
        snapshot original = new_snapshot(ann);
        snapshot ordinary = original;
        assert_ok(vault_open(&s, "lab", &lab));
        assert_status(vault_commit(&lab, &ordinary, &(run_token){0}, 0), ERR_DENIED);
        assert_status(send_stand_in(&s, &ordinary, &original.id, ORIGINAL_STAYS), ERR_DENIED);
        assert_status(snapshot_verify(&ordinary, vault_head(&lab), s.roster), ERR_DAMAGED);
        assert_ok(replace(&s, &original, ORIGINAL_ERASED));
    }
    size_t before = count_snapshots();
    assert_int_equal(
        shell("(reed -q user revoke a1 --attr role:admin --lazy && reed -q user replace a2 --out new.id && "
              "reed "
              "-q user revoke a3 --lazy && reed -q recover && reed -q check) 2>log || ! cat log"),
        0);
    assert_ok(session_refresh(g->admin));
    assert_int_equal(count_snapshots(), before);
}

static STATUS upload(session *by, uint64_t seed, size_t size, bool is_erasing) {
    AUTO_FREE uint8_t *bytes = xcalloc(size, 1);
    rng_fill(&(rng){.state = seed}, bytes, size);
    span bulk = {.p = bytes, .n = size};
    put_packages_request request = {.vault = g->lab->id, .packages = {.at = &bulk, .n = 1}, .bulk = bulk};
    if (is_erasing)
        run_token_mark_erasing(&request.token);
    SCOPED(put_packages_reply) reply = {0};
    return ask_put_packages(by->storage, &request, &reply);
}

TEST(an_erase_goes_beyond_the_quota_and_is_in_the_access_log) {
    AUTO_FREE char *address = world_add_service(w, "depot", MEMBER_SERVER);
    AUTO_FREE char *depot = xprintf("reeds://%s", address);
    world_start_service(w, "depot", MEMBER_SERVER, "--quota 300K");
    snapshot original = new_snapshot(ann);
    SCOPED(session) owner = {0};
    SCOPED(session) writer = {0};
    SCOPED(session) admin = {0};
    world_add_user(w, "boss", ADMIN_ATTRIBUTE);
    assert_ok(world_login(w, "ann", depot, &owner));
    assert_ok(world_login(w, "bob", depot, &writer));
    assert_ok(world_login(w, "boss", depot, &admin));
    assert_status(upload(&owner, 1, KIB, false), ERR_FULL);
    assert_status(upload(&writer, 1, KIB, true), ERR_FULL);
    assert_ok(upload(&owner, 1, KIB, true));
    assert_status(upload(&owner, 2, 300 * KIB, true), ERR_FULL);
    assert_status(upload(&admin, 2, 300 * KIB, false), ERR_FULL);
    assert_ok(upload(&admin, 2, 300 * KIB, true));

    assert_ok(replace(&owner, &original, ORIGINAL_ERASED));
    assert_int_equal(shell("reed --json audit --reads | tr -d ' \\n' | grep -q '\"action\":\"erase\"[^}]*%s'",
                           hex_id(&original.id).s),
                     0);
}

static status answer_as_release_1_0(void *context) {
    (void)context;
    return failure(ERR_USAGE, "this is a storage server, and it has no such operation");
}

TEST(an_older_server_is_named_as_the_cause) {
    SCOPED(session) s = {0};
    SCOPED(vault) lab = {0};
    bool is_complete;
    assert_ok(world_login(w, "ann", NULL, &s));
    assert_ok(vault_open(&s, "lab", &lab));
    intercept(&s, (interception){.op = OP_PURGE, .before = answer_as_release_1_0});
    assert_status(purge_vault(&lab, &is_complete), ERR_FAILED);
    assert_message("too old");
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(each_fate_is_met_once_however_often_it_is_asked_for),
        cmocka_unit_test(the_stand_in_of_a_deleted_snapshot_is_never_live),
        cmocka_unit_test(a_refused_commit_leaves_the_original_and_adds_nothing),
        cmocka_unit_test(a_writer_a_reader_an_operator_and_a_host_replace_and_purge_nothing),
        cmocka_unit_test(an_admins_stand_ins_outlast_the_role_the_keys_and_the_membership),
        cmocka_unit_test(an_erase_goes_beyond_the_quota_and_is_in_the_access_log),
        cmocka_unit_test(an_older_server_is_named_as_the_cause)};
    return cmocka_run_group_tests(tests, set_up, tear_down);
}
