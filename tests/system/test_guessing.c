/* Whether a former member can confirm a guess at a file, with their real keyring and the raw store. There is
 * no key manager. */
#include "chunk/payload.h"
#include "crypto/sha256.h"
#include "support/check.h"
#include "support/fixture.h"
#include "support/stolen_keys.h"

enum { FILE_BYTES = 4000, EARLIER_SEED = 7, LATER_SEED = 8 };

static bool store_has_package(const settings *chosen, span oprf_secret, span guess) {
    OWNED(key_service) keys = NULL;
    SCOPED(buf) package = {0};
    digest fingerprint = sha256(guess);
    payload_write((payload_content){.bytes = guess}, chosen->padding, &package);
    caont_job job = {.data = package.p, .size = package.n};
    assert_ok(key_service_local(chosen->oprf, oprf_secret, &keys));
    assert_ok(key_service_get(keys, &fingerprint, 1, &job.key));
    caont_seal(chosen->scheme, &job, 1);

    SCOPED(raw_files) containers = raw_files_read("repo/containers");
    vec_each (file, &containers)
        if (memmem(file->p, file->n, package.p, package.n))
            return true;
    return false;
}

/* With the keyring that the member had, and with any in the store that their key opens. */
static bool confirms(const session *former, uint64_t seed) {
    uint8_t guess[FILE_BYTES];
    rng_fill(&(rng){.state = seed}, guess, sizeof guess);
    bool found = store_has_package(&former->settings, buf_span(&former->keys.oprf_secret), SPAN_OF(guess));
    SCOPED(raw_files) files = raw_files_read("repo");
    vec_each (file, &files) {
        SCOPED(keyring) opened = {0};
        if (keyring_open(buf_span(file), &former->me.box, &opened) == OK)
            found |= store_has_package(&former->settings, buf_span(&opened.oprf_secret), SPAN_OF(guess));
    }
    return found;
}

/* Ann's session is older than the revocation, and she does not refresh it herself. */
static void ann_saves(fixture *f, uint64_t seed) {
    AUTO_FREE char *path = xprintf("letter-%u", (unsigned)seed);
    write_random_file(path, seed, FILE_BYTES);
    assert_ok(backup_path(&f->ann, "lab", path, NULL));
}

typedef enum { REVOKE, REPLACE } departure;

static void remove_bob(fixture *f, departure how, bool keep_oprf) {
    SCOPED(enrollees) new_keys = world_enrollee(f->w, "bob", NULL);
    SCOPED(roster_change) change = world_roster_change(f->w);
    SCOPED(vault_outcomes) outcomes = {0};
    change.keep_oprf = keep_oprf;
    if (how == REPLACE) {
        change.enrollees = &new_keys;
        assert_ok(member_replace(&change, (rekey_options){0}, &outcomes));
    } else {
        assert_ok(member_revoke(&change, "bob", &(strings){0}, (rekey_options){0}, &outcomes));
    }
    assert_int_equal(change.replaces_oprf_secret, !keep_oprf);
}

static bool bob_confirms_later_file(departure how, bool keep_oprf) {
    OWNED(fixture) f = fixture_new(NULL);
    SCOPED(session) bob = {0};
    assert_ok(world_login(f->w, "bob", NULL, &bob));
    ann_saves(f, EARLIER_SEED);
    remove_bob(f, how, keep_oprf);
    ann_saves(f, LATER_SEED);
    assert_true(confirms(&bob, EARLIER_SEED));
    return confirms(&bob, LATER_SEED);
}

TEST(a_revoked_member_cannot_make_the_package_of_a_later_file) {
    assert_false(bob_confirms_later_file(REVOKE, false));
    assert_true(bob_confirms_later_file(REVOKE, true));
}

TEST(nor_can_the_thief_of_keys_that_were_replaced) {
    assert_false(bob_confirms_later_file(REPLACE, false));
    assert_true(bob_confirms_later_file(REPLACE, true));
}

static status revoke_bob(void *f) {
    remove_bob(f, REVOKE, false);
    return OK;
}

TEST(a_backup_that_is_under_way_outlasts_the_new_secret) {
    OWNED(fixture) f = fixture_new("bob");
    write_random_file("data/large", 3, 6 * MIB);
    intercept(&f->ann, (interception){OP_PUT_OBJECTS, revoke_bob, f});
    assert_ok(backup_path(&f->ann, "lab", "data", NULL));
    assert_null(roster_find(f->w->admin.roster, "bob"));
    assert_true(fixture_restores(f, "ann"));
}

RUN_TESTS(cmocka_unit_test(a_revoked_member_cannot_make_the_package_of_a_later_file),
          cmocka_unit_test(nor_can_the_thief_of_keys_that_were_replaced),
          cmocka_unit_test(a_backup_that_is_under_way_outlasts_the_new_secret))
