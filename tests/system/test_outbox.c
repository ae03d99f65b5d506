/* Uploads that wait in one machine's outbox while another machine changes the repository. Ann works on both,
 * and sends each request by hand, so every race has one outcome. */
#include "client/requests.h"
#include "client/upkeep/prune.h"
#include "crypto/sha256.h"
#include "journal/checkpoint.h"
#include "journal/turn.h"
#include "server/old_keys.h"
#include "store/backend.h"
#include "support/check.h"
#include "support/fixture.h"
#include "support/machine.h"
#include "support/requests.h"
#include "support/stolen_keys.h"

static fixture *f;
static machine here, there;

static int set_up(void **state) {
    (void)state;
    f = fixture_new("bob");
    assert_ok(machine_open(f->w, "here", "ann", &here));
    assert_ok(machine_open(f->w, "there", "ann", &there));
    return 0;
}

static int tear_down(void **state) {
    (void)state;
    machine_free(&here);
    machine_free(&there);
    fixture_free(f);
    return 0;
}

static const record *head(void) {
    return vault_head(&f->v);
}

static STATUS send_request(machine *m, opcode op, const buf *fields, span bulk, buf *reply) {
    return service_call(m->s.storage, &(message){.op = op, .fields = buf_span(fields), .bulk = bulk}, reply);
}

/* A summary that refers to a recipe, which refers to a package. */
typedef struct {
    const char *text; /* of the package */
    digest package, recipe, summary, snapshot;
} small_tree;

static void put_package(machine *m, small_tree *tree) {
    SCOPED(buf) fields = {0};
    span bytes = span_text(tree->text);
    tree->package = sha256(bytes);
    fields_put_package(&fields, head(), bytes, NULL);
    assert_ok(send_request(m, OP_PUT_PACKAGES, &fields, bytes, NULL));
}

static digest put_object(machine *m, object_kind kind, const digest *target, uint8_t salt) {
    SCOPED(buf) bytes = {0};
    SCOPED(buf) fields = {0};
    digest id = forge_object(&bytes, kind, target, head()->epoch, salt);
    fields_put_object(&fields, head(), &id, buf_span(&bytes));
    assert_ok(send_request(m, OP_PUT_OBJECTS, &fields, (span){0}, NULL));
    return id;
}

/* Trees of one text differ only in their summaries, and only if their salts do. */
static small_tree upload(machine *m, const char *text, uint8_t salt) {
    small_tree tree = {.text = text};
    put_package(m, &tree);
    tree.recipe = put_object(m, OBJECT_RECIPE, &tree.package, 0);
    tree.summary = put_object(m, OBJECT_SNAPSHOT, &tree.recipe, salt);
    assert_true(machine_outbox_bytes(m) > 0);
    return tree;
}

static STATUS commit(machine *m, small_tree *tree) {
    SCOPED(buf) fields = {0};
    tree->snapshot = fields_commit(&fields, head(), m->s.self->slot, &m->s.me.sign, &tree->summary);
    return send_request(m, OP_COMMIT, &fields, (span){0}, NULL);
}

static small_tree save(machine *m, const char *text, uint8_t salt) {
    small_tree tree = upload(m, text, salt);
    assert_ok(commit(m, &tree));
    return tree;
}

static void forget(machine *m, const small_tree *tree) {
    assert_ok(ask_forget(m->s.storage,
                         &(forget_request){.vault = f->v.id, .snapshots = {.at = &tree->snapshot, .n = 1}},
                         &(expiry_reply){0}));
}

static prune_reply prune(machine *m, uint64_t abandon_after) {
    prune_reply report;
    assert_ok(prune_run(&m->s, abandon_after, &report));
    return report;
}

static bool has(machine *m, bool is_object, const digest *id) {
    SCOPED(have_reply) reply = {0};
    assert_ok(ask_have(m->s.storage,
                       &(have_request){.vault = f->v.id, .objects = is_object, .ids = {.at = id, .n = 1}},
                       &reply));
    return reply.states.at[0] == HAVE_YES;
}

static size_t count_blobs(blob_kind kind) {
    SCOPED(strings) names = {0};
    assert_ok(store_names(f->w->stores.data, layout_prefix(kind, NULL).s, &names));
    return names.n;
}

/* A third machine finds the tree whole, even after a prune, and all catalogs agree. */
static void assert_saved(const small_tree *tree) {
    assert_catalogs_agree(f->w, &here);
    assert_catalogs_agree(f->w, &there);
    SCOPED(machine) third = {0};
    assert_ok(machine_open(f->w, "third", NULL, &third));
    prune(&third, 0);

    SCOPED(buf) fields = {0};
    SCOPED(buf) reply = {0};
    fields_one_id(&fields, head(), &tree->package);
    assert_ok(send_request(&third, OP_GET_PACKAGES, &fields, (span){0}, &reply));
    assert_non_null(memmem(reply.p, reply.n, tree->text, strlen(tree->text)));
    SCOPED(check_reply) checked = {0};
    assert_ok(ask_check(third.s.storage, &(check_request){.parts = 1, .per_million = CHECK_ALL_PER_MILLION},
                        &checked));
    assert_int_equal(checked.problem_count + checked.bad_pieces.n + checked.damaged_snapshots.n, 0);
    assert_catalogs_agree(f->w, &third);
}

TEST(what_another_machine_has_entered_meanwhile_is_stored_once) {
    size_t containers = count_blobs(BLOB_CONTAINER);
    small_tree mine = upload(&here, "on both machines", 1);
    small_tree only_mine = upload(&here, "only here", 1);
    save(&there, "only there", 2);
    small_tree theirs = save(&there, "on both machines", 2);
    assert_int_equal(count_blobs(BLOB_CONTAINER), containers + 4);

    assert_ok(commit(&here, &mine));
    assert_ok(commit(&here, &only_mine));
    forget(&there, &theirs);
    assert_saved(&mine);
    assert_saved(&only_mine);
    assert_int_equal(count_blobs(BLOB_CONTAINER), containers + 3);
}

TEST(an_object_is_dropped_if_a_prune_has_taken_what_it_refers_to) {
    small_tree old = save(&there, "shared", 1);
    assert_ok(journal_catch_up(here.repo.journal));
    small_tree mine = upload(&here, "shared", 2);
    small_tree unrelated = upload(&here, "unrelated", 2);
    forget(&there, &old);
    assert_int_equal(prune(&there, DEFAULT_ABANDON_SECONDS).packages, 1);

    assert_status(commit(&here, &mine), ERR_MISSING_REFERENCE);
    assert_false(has(&here, false, &mine.package) || has(&here, true, &mine.recipe) ||
                 has(&here, true, &mine.summary));
    assert_ok(commit(&here, &unrelated));
    mine = save(&here, "shared", 2);
    assert_saved(&mine);
    assert_saved(&unrelated);
}

TEST(uploads_are_dropped_if_a_prune_has_deleted_their_blobs_as_strays) {
    size_t blobs = count_blobs(BLOB_CONTAINER) + count_blobs(BLOB_PACK);
    small_tree mine = upload(&here, "taken for a stray", 1);
    prune(&there, 0);
    assert_int_equal(count_blobs(BLOB_CONTAINER) + count_blobs(BLOB_PACK), blobs);
    assert_status(commit(&here, &mine), ERR_MISSING_REFERENCE);
    assert_false(has(&here, false, &mine.package));
    mine = save(&here, mine.text, 1);
    assert_saved(&mine);
}

static status enter_new_containers_as_strays(journal_turn *turn, void *older) {
    SCOPED(strings) names = {0};
    TRY(store_names(f->w->stores.data, layout_prefix(BLOB_CONTAINER, NULL).s, &names));
    vec_each (name, &names)
        if (!strings_has(older, *name))
            TRY(turn_add(turn, &(change){.kind = CHANGE_STRAY, .name = layout_copy(*name)}));
    return OK;
}

/* The prune sleeps between its entry and the deletion. The packs stay, but refer to what is dropped. */
TEST(a_container_that_was_entered_as_a_stray_is_not_used_though_it_is_still_there) {
    SCOPED(strings) older = {0};
    assert_ok(store_names(f->w->stores.data, layout_prefix(BLOB_CONTAINER, NULL).s, &older));
    small_tree mine = upload(&here, "about to be deleted", 1);
    assert_ok(journal_transact(there.repo.journal, TURN_DELETE, enter_new_containers_as_strays, &older));
    assert_status(commit(&here, &mine), ERR_MISSING_REFERENCE);
    assert_int_equal(count_blobs(BLOB_CONTAINER), older.n + 1);
    mine = save(&here, mine.text, 1);
    assert_saved(&mine);
}

TEST(a_rekey_costs_the_packs_and_not_the_packages) {
    size_t packs = count_blobs(BLOB_PACK);
    small_tree mine = upload(&here, "overtaken", 1);
    assert_ok(fixture_rekey(f, &there.s, (vault_change){.lazy = true}));
    assert_int_equal(count_blobs(BLOB_PACK), packs + 2);

    assert_status(commit(&here, &mine), ERR_MISSING_REFERENCE);
    assert_int_equal(count_blobs(BLOB_PACK), packs);
    assert_true(has(&here, false, &mine.package));
    assert_false(has(&here, true, &mine.recipe));
    put_object(&here, OBJECT_RECIPE, &mine.package, 0);
    put_object(&here, OBJECT_SNAPSHOT, &mine.recipe, 1);
    assert_ok(commit(&here, &mine));
    assert_saved(&mine);
}

static const store_methods *real_methods;
static size_t rekeys_to_come;

static status get_after_rekey(store *s, const char *name, size_t max, buf *out) {
    if (rekeys_to_come && strcmp(name, state_blob_of(head()).s) == 0) {
        rekeys_to_come--;
        TRY(fixture_rekey(f, &there.s, (vault_change){.lazy = true}));
    }
    return real_methods->get(s, name, max, out);
}

/* Each rekey deletes the key state that the commit is about to look for. */
TEST(a_commit_that_two_rekeys_overtake_reports_no_damage) {
    small_tree mine = upload(&here, "overtaken twice", 1);
    real_methods = here.repo.keys->methods;
    store_methods overtaken = *real_methods;
    overtaken.get = get_after_rekey;
    here.repo.keys->methods = &overtaken;
    rekeys_to_come = 2;
    status result = commit(&here, &mine);
    here.repo.keys->methods = real_methods;
    assert_int_equal(rekeys_to_come, 0);
    assert_status(result, ERR_STALE);
}

/* The roster is entered and the rekey is lost, so the vault's epoch is still the one that bob can open. */
TEST(a_revoked_member_opens_nothing_that_was_waiting_in_an_outbox) {
    SCOPED(stolen_keys) bob = {0};
    stolen_keys_take(&bob, "bob");
    size_t packs = count_blobs(BLOB_PACK), opened_before = stolen_keys_count_opened(&bob, 1);
    write_random_file("data/secret", 2, 100 * KIB);
    intercept(&here.s, (interception){OP_COMMIT, cut_short});
    assert_status(backup_path(&here.s, "lab", "data", NULL), ERR_FAILED);
    assert_true(stolen_keys_count_opened(&bob, 1) > opened_before);

    intercept(&f->w->admin, (interception){OP_PUT_RECORD, cut_short});
    assert_status(fixture_revoke(f, "bob", NULL, true), ERR_FAILED);
    assert_int_equal(head()->epoch, 1);
    assert_ok(journal_flush(here.repo.journal));
    assert_int_equal(count_blobs(BLOB_PACK), packs);

    assert_ok(fixture_revoke(f, "bob", NULL, true));
    assert_ok(session_refresh(&here.s));
    assert_ok(backup_path(&here.s, "lab", "data", NULL));
    stolen_keys_gather(&bob);
    assert_int_equal(stolen_keys_count_opened(&bob, 1), opened_before);
    assert_true(fixture_restores(f, "ann"));
    assert_catalogs_agree(f->w, &here);
}

static void reopen_here_after(void (*change_catalog)(const char *name)) {
    machine_free(&here);
    change_catalog("here");
    assert_ok(machine_open(f->w, "here", "ann", &here));
}

/* The entry is stored, and the catalog's transaction is lost. */
TEST(an_outbox_that_was_entered_just_before_a_crash_is_not_entered_again) {
    small_tree mine = upload(&here, "entered once", 1);
    reopen_here_after(machine_save_catalog);
    assert_true(machine_outbox_bytes(&here) > 0);
    assert_ok(commit(&here, &mine));

    reopen_here_after(machine_roll_back_catalog);
    assert_int_equal(machine_outbox_bytes(&here), 0);
    assert_ok(commit(&here, &mine));
    assert_saved(&mine);
}

TEST(an_old_outbox_does_not_bring_back_what_was_entered_and_pruned) {
    small_tree mine = upload(&here, "pruned", 1);
    reopen_here_after(machine_save_catalog);
    assert_ok(commit(&here, &mine));
    forget(&there, &mine);
    assert_int_equal(prune(&there, 0).packages, 1);

    reopen_here_after(machine_roll_back_catalog);
    assert_false(has(&here, false, &mine.package) || has(&here, true, &mine.summary));
    mine = save(&here, mine.text, 2);
    assert_saved(&mine);
}

TEST(a_checkpoint_leaves_the_outbox_out) {
    small_tree mine = upload(&here, "not entered yet", 1);
    SCOPED(machine) third = {0};
    assert_ok(journal_checkpoint(here.repo.journal));
    assert_ok(machine_open(f->w, "third", "ann", &third));
    assert_false(has(&third, false, &mine.package));
    assert_catalogs_agree(f->w, &third);
    assert_ok(commit(&here, &mine));
    assert_saved(&mine);
}

#define ON_TWO_MACHINES(test) cmocka_unit_test_setup_teardown(test, set_up, tear_down)

RUN_TESTS(ON_TWO_MACHINES(what_another_machine_has_entered_meanwhile_is_stored_once),
          ON_TWO_MACHINES(an_object_is_dropped_if_a_prune_has_taken_what_it_refers_to),
          ON_TWO_MACHINES(uploads_are_dropped_if_a_prune_has_deleted_their_blobs_as_strays),
          ON_TWO_MACHINES(a_container_that_was_entered_as_a_stray_is_not_used_though_it_is_still_there),
          ON_TWO_MACHINES(a_rekey_costs_the_packs_and_not_the_packages),
          ON_TWO_MACHINES(a_commit_that_two_rekeys_overtake_reports_no_damage),
          ON_TWO_MACHINES(a_revoked_member_opens_nothing_that_was_waiting_in_an_outbox),
          ON_TWO_MACHINES(an_outbox_that_was_entered_just_before_a_crash_is_not_entered_again),
          ON_TWO_MACHINES(an_old_outbox_does_not_bring_back_what_was_entered_and_pruned),
          ON_TWO_MACHINES(a_checkpoint_leaves_the_outbox_out))
