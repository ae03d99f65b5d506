/* What those who were shut out can still open, with tnew_owner real keys and the repository's raw files. */
#include "client/admin/first_roster.h"
#include "support/check.h"
#include "support/fixture.h"
#include "support/stolen_keys.h"

static stolen_keys stolen_keys_of(const char *name) {
    stolen_keys keys = {0};
    stolen_keys_take(&keys, name);
    return keys;
}

static void assert_reads(const fixture *f, const char *name) {
    SCOPED(stolen_keys) entitled = stolen_keys_of(name);
    assert_true(stolen_keys_have_newest(&entitled, &f->v));
    assert_true(stolen_keys_count_opened(&entitled, 1) > 0);
}

static void assert_shut_out(const fixture *f, stolen_keys *kept) {
    stolen_keys_gather(kept);
    assert_false(stolen_keys_have_newest(kept, &f->v));
    assert_int_equal(stolen_keys_count_opened(kept, 1), 0);
}

/* Looks for a few bytes of each pack's first object, which would show even where the whole no longer parses.
 */
static size_t count_surviving_ciphertext(const raw_files *packs) {
    SCOPED(raw_files) now = raw_files_read("repo");
    size_t count = 0;
    vec_each (pack, packs) {
        object_view view;
        assert_ok(object_parse(buf_span(pack), &view));
        vec_each (file, &now)
            if (file->n && memmem(file->p, file->n, view.sealed.p + SEAL_NONCE, 16))
                count++;
    }
    return count;
}

TEST(after_an_active_rekey_no_old_state_opens_any_byte) {
    OWNED(fixture) f = fixture_new("bob");
    assert_ok(fixture_rekey(f, &f->ann, (vault_change){.lazy = true}));
    fixture_back_up(f, 2);
    SCOPED(stolen_keys) bob = stolen_keys_of("bob");
    size_t committed = stolen_keys_count_opened(&bob, 1);
    write_random_file("abandoned/file", 3, 100 * KIB);
    intercept(&f->ann, (interception){OP_COMMIT, cut_short});
    assert_status(backup_path(&f->ann, "lab", "abandoned", NULL), ERR_FAILED);
    size_t uploaded = stolen_keys_count_opened(&bob, 1);
    assert_true(0 < committed && committed < uploaded);
    assert_int_equal(shell("for pack in repo/objects/*/*; do cp $pack $pack.tmp-1234; done"), 0);
    assert_int_equal(stolen_keys_count_opened(&bob, 1), 2 * uploaded);
    SCOPED(raw_files) packs = raw_files_read("repo/objects");
    assert_true(count_surviving_ciphertext(&packs) > 0);

    assert_ok(fixture_rekey(f, &f->ann, (vault_change){.readers = "ann"}));
    assert_int_equal(shell("test -s repo/*-wal || test -s repo/*/*-wal"), 0);
    assert_shut_out(f, &bob);
    assert_int_equal(bob.states.n, 2);
    assert_int_equal(count_surviving_ciphertext(&packs), 0);
    assert_reads(f, "ann");
    assert_true(fixture_restores(f, "ann"));
}

TEST(after_a_lazy_rekey_old_states_open_old_objects_and_no_new_ones) {
    OWNED(fixture) f = fixture_new("bob");
    SCOPED(stolen_keys) bob = stolen_keys_of("bob");
    size_t old = stolen_keys_count_opened(&bob, 1);
    assert_ok(fixture_rekey(f, &f->ann, (vault_change){.readers = "ann", .lazy = true}));
    fixture_back_up(f, 2);
    stolen_keys_gather(&bob);
    assert_true(old > 0);
    assert_int_equal(stolen_keys_count_opened(&bob, 1), old);
    assert_int_equal(stolen_keys_count_opened(&bob, 2), 0);
    SCOPED(stolen_keys) ann = stolen_keys_of("ann");
    assert_true(stolen_keys_count_opened(&ann, 2) > 0);
    /* The old policy admits nobody who did not keep its state. */
    SCOPED(stolen_keys) too_late = stolen_keys_of("bob");
    assert_int_equal(too_late.states.n, 0);
}

TEST(neither_a_reader_nor_a_former_owner_computes_the_next_state) {
    OWNED(fixture) f = fixture_new("bob");
    assert_ok(fixture_rekey(f, &f->ann, (vault_change){.lazy = true}));
    SCOPED(stolen_keys) ann = stolen_keys_of("ann");
    SCOPED(stolen_keys) bob = stolen_keys_of("bob");
    assert_ok(fixture_rekey(f, &f->ann, (vault_change){.readers = "ann", .lazy = true}));
    stolen_keys_derive(&ann);
    stolen_keys_gather(&bob);
    assert_true(stolen_keys_have_newest(&ann, &f->v));
    assert_false(stolen_keys_have_newest(&bob, &f->v));

    SCOPED(session) new_owner = {0};
    assert_ok(world_login(f->w, "bob", NULL, &new_owner));
    assert_ok(fixture_rekey(f, &f->ann, (vault_change){.owner = "bob"}));
    /* She made the state that hands it over, and stays a reader for now. */
    stolen_keys_gather(&ann);
    assert_true(stolen_keys_have_newest(&ann, &f->v));
    assert_ok(fixture_rekey(f, &new_owner, (vault_change){.readers = "bob"}));
    assert_shut_out(f, &ann);
    assert_reads(f, "bob");
}

TEST(a_new_chain_does_without_a_derivation_key_that_leaked) {
    OWNED(fixture) f = fixture_new("bob");
    assert_ok(fixture_rekey(f, &f->ann, (vault_change){.lazy = true}));
    SCOPED(stolen_keys) thief = stolen_keys_of("ann");
    SCOPED(stolen_keys) bob = stolen_keys_of("bob");
    vec_add(&bob.derivations, thief.derivations.at[--thief.derivations.n]);
    assert_ok(fixture_rekey(f, &f->ann, (vault_change){.readers = "ann", .lazy = true}));
    stolen_keys_gather(&bob);
    assert_true(stolen_keys_have_newest(&bob, &f->v));

    assert_ok(fixture_rekey(f, &f->ann, (vault_change){.readers = "bob", .lazy = true, .new_chain = true}));
    stolen_keys_gather(&bob);
    assert_ok(fixture_rekey(f, &f->ann, (vault_change){.readers = "ann"}));
    assert_int_equal(vault_head(&f->v)->link_kind, LINK_WOUND);
    assert_shut_out(f, &bob);
}

TEST(two_members_cannot_pool_tnew_owner_attributes) {
    OWNED(fixture) f = fixture_new(NULL);
    world_add_user(f->w, "cy", "cleared:yes");
    world_add_user(f->w, "di", "cleared:yes dept:lab");
    assert_ok(fixture_rekey(f, &f->ann, (vault_change){.readers = "dept:lab and cleared:yes", .lazy = true}));
    SCOPED(stolen_keys) both = stolen_keys_of("bob");
    stolen_keys_take(&both, "cy");
    assert_true(both.near_misses > 0);
    assert_shut_out(f, &both);
    assert_reads(f, "di");
}

TEST(a_lost_attribute_does_not_combine_with_one_granted_later) {
    OWNED(fixture) f = fixture_new(NULL);
    world_add_user(f->w, "di", "cleared:yes dept:lab");
    assert_ok(fixture_rekey(f, &f->ann, (vault_change){.readers = "dept:lab and cleared:yes", .lazy = true}));
    SCOPED(stolen_keys) bob = stolen_keys_of("bob");
    /* The vault stays under the very version that he had. */
    intercept(&f->w->admin, (interception){OP_PUT_RECORD, cut_short});
    assert_status(fixture_revoke(f, "bob", "dept:lab", false), ERR_FAILED);
    fixture_grant(f, "bob", "cleared:yes");
    assert_shut_out(f, &bob);
    assert_true(bob.near_misses > 0);
    assert_reads(f, "di");
    assert_ok(session_refresh(&f->ann));
    assert_status(backup_path(&f->ann, "lab", "data", NULL), ERR_DENIED);

    assert_ok(fixture_revoke(f, "bob", "dept:lab", false));
    fixture_back_up(f, 2);
    assert_shut_out(f, &bob);
    assert_reads(f, "di");
}

TEST(a_write_only_host_opens_no_object) {
    OWNED(fixture) f = fixture_new("dept:lab");
    SCOPED(session) nas = {0};
    world_add_host(f->w, "nas", "lab");
    assert_ok(world_login(f->w, "nas", NULL, &nas));
    write_random_file("data/from-the-host", 2, 100 * KIB);
    assert_ok(backup_path(&nas, "lab", "data", NULL));
    assert_ok(vault_refresh(&f->v));
    SCOPED(stolen_keys) host = stolen_keys_of("nas");
    SCOPED(stolen_keys) bob = stolen_keys_of("bob");
    assert_shut_out(f, &host);
    assert_int_equal(host.abe_keys.n, 0);
    assert_true(stolen_keys_count_opened(&bob, 2) > 0);
    assert_true(fixture_restores(f, "bob"));
}

TEST(leaving_re_encrypts_what_an_earlier_lazy_revocation_left) {
    OWNED(fixture) f = fixture_new("dept:lab");
    SCOPED(stolen_keys) bob = stolen_keys_of("bob");
    assert_ok(fixture_revoke(f, "bob", "dept:lab", true));
    assert_true(stolen_keys_count_opened(&bob, 1) > 0);
    assert_ok(fixture_revoke(f, "bob", NULL, false));
    assert_shut_out(f, &bob);
    assert_reads(f, "ann");
}

TEST(a_stolen_identity_opens_nothing_once_it_is_replaced) {
    OWNED(fixture) f = fixture_new("dept:lab");
    assert_ok(fixture_rekey(f, &f->ann, (vault_change){.lazy = true}));
    SCOPED(stolen_keys) thief = stolen_keys_of("ann");
    SCOPED(enrollees) new_keys = world_enrollee(f->w, "ann", NULL);
    SCOPED(roster_change) change = world_roster_change(f->w);
    change.enrollees = &new_keys;
    SCOPED(vault_outcomes) outcomes = {0};
    SCOPED(session) ann = {0};
    assert_true(stolen_keys_count_opened(&thief, 1) > 0);
    assert_ok(member_replace(&change, (rekey_options){0}, &outcomes));
    assert_ok(world_login(f->w, "ann", NULL, &ann));
    assert_ok(fixture_rekey(f, &ann, (vault_change){.lazy = true}));
    assert_shut_out(f, &thief);
    assert_reads(f, "ann");
}

TEST(keys_for_a_roster_that_was_never_published_open_nothing_later) {
    OWNED(fixture) f = fixture_new("dept:lab");
    world_add_user(f->w, "cy", "dept:lab");
    intercept(&f->w->admin, (interception){OP_PUT_ROSTER, cut_short});
    assert_status(fixture_revoke(f, "cy", "dept:lab", false), ERR_FAILED);
    SCOPED(stolen_keys) bob = stolen_keys_of("bob");
    assert_int_equal(bob.abe_keys.n, 2);

    SCOPED(enrollees) new_keys = world_enrollee(f->w, "eve", NULL);
    SCOPED(roster_change) change = world_roster_change(f->w);
    change.enrollees = &new_keys;
    intercept(&f->w->admin, (interception){OP_PUT_ROSTER, cut_short});
    assert_status(members_add(&change, MEMBER_USER, &(strings){0}), ERR_FAILED);
    SCOPED(stolen_keys) eve = stolen_keys_of("eve");
    assert_int_equal(eve.abe_keys.n, 1);

    world_add_user(f->w, "di", "");
    assert_ok(fixture_rekey(f, &f->ann, (vault_change){.readers = "dept:lab or di", .lazy = true}));
    assert_ok(fixture_revoke(f, "bob", "dept:lab", false));
    assert_shut_out(f, &bob);
    assert_shut_out(f, &eve);
    assert_reads(f, "di");
}

TEST(an_admin_who_kept_the_authority_is_shut_out_by_its_rotation) {
    OWNED(fixture) f = fixture_new("dept:lab");
    SCOPED(authority) copy = {0};
    SCOPED(identity) founder = {0};
    buf_add(&copy.seeds, buf_span(&f->w->custody.authority.seeds));
    founder_identity(&copy, 1, &founder);
    world_add_user(f->w, "dave", ADMIN_ATTRIBUTE);
    SCOPED(stolen_keys) dave = stolen_keys_of("dave");
    assert_ok(fixture_revoke(f, "dave", NULL, false));
    assert_shut_out(f, &dave);
    dave.master = &copy;
    vec_add(&dave.boxes, founder.box);
    stolen_keys_gather(&dave);
    assert_true(stolen_keys_count_opened(&dave, 1) > 0);

    SCOPED(roster_change) change = world_roster_change(f->w);
    SCOPED(vault_outcomes) outcomes = {0};
    assert_ok(authority_rotate(&change, false, &outcomes));
    assert_ok(vault_refresh(&f->v));
    assert_shut_out(f, &dave);
    assert_reads(f, "bob");
}

RUN_TESTS(cmocka_unit_test(after_an_active_rekey_no_old_state_opens_any_byte),
          cmocka_unit_test(after_a_lazy_rekey_old_states_open_old_objects_and_no_new_ones),
          cmocka_unit_test(neither_a_reader_nor_a_former_owner_computes_the_next_state),
          cmocka_unit_test(a_new_chain_does_without_a_derivation_key_that_leaked),
          cmocka_unit_test(two_members_cannot_pool_tnew_owner_attributes),
          cmocka_unit_test(a_lost_attribute_does_not_combine_with_one_granted_later),
          cmocka_unit_test(a_write_only_host_opens_no_object),
          cmocka_unit_test(leaving_re_encrypts_what_an_earlier_lazy_revocation_left),
          cmocka_unit_test(a_stolen_identity_opens_nothing_once_it_is_replaced),
          cmocka_unit_test(keys_for_a_roster_that_was_never_published_open_nothing_later),
          cmocka_unit_test(an_admin_who_kept_the_authority_is_shut_out_by_its_rotation))
