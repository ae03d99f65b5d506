/* Once a vault's chain of keys has started anew, no earlier derivation key winds it. */
#include "base/text.h"
#include "client/requests.h"
#include "crypto/sha256.h"
#include "support/check.h"
#include "support/fixture.h"

enum { LATER_REKEYS = 4 };

/* Ann has wound the vault "other" with a derivation key, which has leaked. */
typedef struct {
    fixture *f;
    vault other;
    buf stored_key, modulus;
} leak;

static void leak_free(leak *leaked) {
    buf_free(&leaked->stored_key);
    buf_free(&leaked->modulus);
    vault_free(&leaked->other);
    fixture_free(leaked->f);
}

static void rekey_lazily(vault *v) {
    SCOPED(rekey_report) report = {0};
    assert_ok(vault_refresh(v));
    assert_ok(vault_rekey(v, &(vault_change){.lazy = true}, &report));
}

static bool is_wound_with_leaked_key(const leak *leaked, const vault *v) {
    const record *head = vault_head(v);
    return head->link_kind == LINK_WOUND && span_equal(buf_span(&head->link), buf_span(&leaked->modulus));
}

/* With `winds_lab`, the records of that vault name the leaked key too. */
static leak leak_new(bool winds_lab) {
    leak leaked = {.f = fixture_new("bob")};
    assert_ok(vault_create(&leaked.f->ann, "other", &(vault_change){0}, &leaked.other));
    rekey_lazily(&leaked.other);
    buf_add(&leaked.modulus, buf_span(&vault_head(&leaked.other)->link));
    assert_ok(ask_get_derivation(leaked.f->ann.storage, &leaked.stored_key));
    if (winds_lab) {
        assert_ok(fixture_rekey(leaked.f, &leaked.f->ann, (vault_change){.lazy = true}));
        assert_true(is_wound_with_leaked_key(&leaked, &leaked.f->v));
    }
    return leaked;
}

static void put_leaked_key_back(leak *leaked) {
    put_derivation_request request = {.sealed_key = buf_span(&leaked->stored_key)};
    assert_ok(ask_put_derivation(leaked->f->ann.storage, &request));
}

/* Each rekey is as if on a new machine, which remembers no key. */
static void assert_lab_is_never_wound_with_it(leak *leaked, bool puts_back) {
    fixture *f = leaked->f;
    size_t wound = 0;
    for (int i = 0; i < LATER_REKEYS; i++) {
        assert_int_equal(shell("rm -f %s/given-up-*", f->ann.last_seen.directory), 0);
        if (puts_back)
            put_leaked_key_back(leaked);
        assert_ok(fixture_rekey(f, &f->ann, (vault_change){.lazy = true}));
        assert_false(is_wound_with_leaked_key(leaked, &f->v));
        wound += vault_head(&f->v)->link_kind == LINK_WOUND;
    }
    assert_true(wound > 0);
    assert_true(fixture_restores(f, "bob"));
}

TEST(after_an_admins_new_chain_the_owner_winds_with_a_new_key) {
    for (int winds_lab = 0; winds_lab < 2; winds_lab++) {
        SCOPED(leak) leaked = leak_new(winds_lab);
        assert_ok(fixture_rekey(leaked.f, &leaked.f->w->admin, (vault_change){.new_chain = true}));
        assert_lab_is_never_wound_with_it(&leaked, false);
    }
}

TEST(a_key_that_is_put_back_does_not_wind_the_new_chain) {
    for (int winds_lab = 0; winds_lab < 2; winds_lab++) {
        SCOPED(leak) leaked = leak_new(winds_lab);
        assert_ok(fixture_rekey(leaked.f, &leaked.f->ann, (vault_change){.new_chain = true}));
        assert_lab_is_never_wound_with_it(&leaked, true);
    }
}

TEST(a_rotation_of_the_authority_ends_the_use_of_a_key) {
    SCOPED(leak) leaked = leak_new(true);
    SCOPED(roster_change) change = world_roster_change(leaked.f->w);
    SCOPED(vault_outcomes) outcomes = {0};
    assert_ok(authority_rotate(&change, true, &outcomes));
    assert_lab_is_never_wound_with_it(&leaked, false);
}

TEST(a_machine_winds_no_vault_with_a_key_that_it_has_given_up) {
    SCOPED(leak) leaked = leak_new(true);
    assert_ok(fixture_rekey(leaked.f, &leaked.f->ann, (vault_change){.new_chain = true}));
    put_leaked_key_back(&leaked);
    rekey_lazily(&leaked.other);
    assert_false(is_wound_with_leaked_key(&leaked, &leaked.other));

    SCOPED(vault) later = {0};
    assert_ok(vault_create(&leaked.f->ann, "later", &(vault_change){0}, &later));
    put_leaked_key_back(&leaked);
    rekey_lazily(&later);
    assert_int_equal(vault_head(&later)->link_kind, LINK_WOUND);
    assert_false(is_wound_with_leaked_key(&leaked, &later));
}

static size_t count_moduli(const vaults *all) {
    SCOPED(strings) moduli = {0};
    vec_each (v, all) {
        digest hash = sha256(buf_span(&vault_head(v)->link));
        if (vault_head(v)->link_kind == LINK_WOUND)
            strings_add(&moduli, hex_id(&hash).s);
    }
    strings_sort_unique(&moduli);
    return moduli.n;
}

/* A key takes about a second to make, and the vaults that wait for theirs take no backups. */
TEST(a_revocation_makes_one_derivation_key_however_many_chains_were_restarted) {
    OWNED(fixture) f = fixture_new("bob");
    session *admin = &f->w->admin;
    assert_ok(session_refresh(admin));
    const char *const names[] = {"one", "two", "three"};
    for (size_t i = 0; i < COUNT(names); i++) {
        SCOPED(vault) v = {0};
        SCOPED(rekey_report) report = {0};
        assert_ok(vault_create(admin, names[i], &(vault_change){.readers = "bob"}, &v));
        assert_ok(vault_rekey(&v, &(vault_change){.new_chain = true}, &report));
    }
    assert_ok(fixture_revoke(f, "bob", NULL, true));
    SCOPED(vaults) all = {0};
    assert_ok(vaults_open(admin, LIVE_VAULTS, &all, NULL));
    assert_int_equal(count_moduli(&all), 1);
}

RUN_TESTS(cmocka_unit_test(a_revocation_makes_one_derivation_key_however_many_chains_were_restarted),
          cmocka_unit_test(after_an_admins_new_chain_the_owner_winds_with_a_new_key),
          cmocka_unit_test(a_key_that_is_put_back_does_not_wind_the_new_chain),
          cmocka_unit_test(a_rotation_of_the_authority_ends_the_use_of_a_key),
          cmocka_unit_test(a_machine_winds_no_vault_with_a_key_that_it_has_given_up))
