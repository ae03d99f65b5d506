#include "support/vectors.h"

#include "crypto/seal.h"

#include <openssl/hmac.h>

static const char message[] = "the stubs of one vault";

static secret_key key_of(uint64_t seed) {
    secret_key key;
    rng_fill(&(rng){seed}, &key, sizeof key);
    return key;
}

static box_pair box_of(uint64_t seed) {
    secret_key key = key_of(seed);
    box_pair pair;
    box_pair_derive(&pair, &key, "test");
    return pair;
}

TEST(derivation_is_hmac_over_label_and_context) {
    static const uint8_t joined[] = {'a', 'b', 0, 'c', 'd'};
    secret_key key = key_of(1), found, expected;
    assert_non_null(HMAC(EVP_sha256(), key.b, sizeof key.b, joined, sizeof joined, expected.b, NULL));
    derive_key(&found, SPAN_OF(key), "ab", span_text("cd"));
    assert_memory_equal(&found, &expected, sizeof found);
    derive_key(&found, SPAN_OF(key), "abc", span_text("d"));
    assert_memory_not_equal(&found, &expected, sizeof found);
}

TEST(sealing_appends_and_round_trips) {
    secret_key key = key_of(1);
    uint8_t plain[131];
    rng_fill(&(rng){2}, plain, sizeof plain);
    for (size_t n = 0; n < sizeof plain; n++) {
        SCOPED(buf) sealed = {0};
        SCOPED(buf) opened = {0};
        buf_u8(&sealed, 0);
        buf_u8(&opened, plain[0]);
        seal(&key, (span){0}, (span){n ? plain + 1 : NULL, n}, &sealed);
        assert_int_equal(sealed.n, 1 + n + SEAL_OVERHEAD);
        assert_true(unseal(&key, (span){0}, (span){sealed.p + 1, sealed.n - 1}, &opened));
        assert_span_equal(buf_span(&opened), (span){plain, 1 + n});
    }
}

TEST(nonces_are_fresh) {
    secret_key key = key_of(1);
    SCOPED(buf) both = {0};
    seal(&key, (span){0}, SPAN_OF(message), &both);
    seal(&key, (span){0}, SPAN_OF(message), &both);
    assert_memory_not_equal(both.p, both.p + both.n / 2, SEAL_NONCE);
}

TEST(unsealing_refuses_any_change) {
    secret_key key = key_of(1), other = key_of(2);
    span place = span_text("vault 1");
    SCOPED(buf) sealed = {0};
    SCOPED(buf) opened = {0};
    seal(&key, place, SPAN_OF(message), &sealed);
    assert_false(unseal(&other, place, buf_span(&sealed), &opened));
    assert_false(unseal(&key, span_text("vault 2"), buf_span(&sealed), &opened));
    assert_false(unseal(&key, (span){0}, buf_span(&sealed), &opened));
    for (size_t bit = 0; bit < 8 * sealed.n; bit++) {
        assert_false(unseal(&key, place, (span){sealed.p, bit / 8}, &opened));
        flip_bit(sealed.p, bit);
        assert_false(unseal(&key, place, buf_span(&sealed), &opened));
        flip_bit(sealed.p, bit);
    }
    assert_int_equal(opened.n, 0);
    assert_true(unseal(&key, place, buf_span(&sealed), &opened));
}

TEST(signature_binds_key_label_and_message) {
    secret_key seed = key_of(1);
    sign_pair signer, again, other;
    sign_pair_derive(&signer, &seed, "one");
    sign_pair_derive(&again, &seed, "one");
    sign_pair_derive(&other, &seed, "two");
    assert_true(sign_public_equal(&signer.public, &again.public));
    assert_false(sign_public_equal(&signer.public, &other.public));

    signature sig = sign(&signer, "record", SPAN_OF(message)),
              forged = sign(&other, "record", SPAN_OF(message));
    assert_true(verify(&signer.public, "record", SPAN_OF(message), &sig));
    assert_false(verify(&signer.public, "record", SPAN_OF(message), &forged));
    assert_false(verify(&signer.public, "roster", SPAN_OF(message), &sig));
    assert_false(verify(&signer.public, "record", span_text(message), &sig));
    for (size_t bit = 0; bit < 8 * sizeof sig; bit++) {
        forged = sig;
        flip_bit(&forged, bit);
        assert_false(verify(&signer.public, "record", SPAN_OF(message), &forged));
    }
}

/* With the neutral point as key and as R, and S = 0, Ed25519's equation holds for every message. */
TEST(neutral_public_key_verifies_nothing) {
    assert_false(verify(&(sign_public){{1}}, "record", SPAN_OF(message), &(signature){{1}}));
}

TEST(only_the_recipient_gets_the_shared_key) {
    box_pair recipient = box_of(1), other = box_of(2);
    box_public ephemeral;
    secret_key sent, received;
    assert_ok(box_send(&recipient.public, &ephemeral, &sent));
    assert_ok(box_receive(&recipient, &ephemeral, &received));
    assert_memory_equal(&sent, &received, sizeof sent);
    other.public = recipient.public;
    assert_ok(box_receive(&other, &ephemeral, &received));
    assert_memory_not_equal(&sent, &received, sizeof sent);
    assert_ok(box_send(&recipient.public, &ephemeral, &received));
    assert_memory_not_equal(&sent, &received, sizeof sent);
}

TEST(points_of_small_order_are_refused) {
    box_pair me = box_of(1);
    for (uint8_t u = 0; u < 2; u++) {
        box_public small = {{u}}, ephemeral;
        secret_key shared;
        assert_status(box_send(&small, &ephemeral, &shared), ERR_DAMAGED);
        assert_status(box_receive(&me, &small, &shared), ERR_DAMAGED);
    }
}

/* The flips include the ephemeral key's top bit, which X25519 ignores and only the KDF notices. */
TEST(box_opens_only_unchanged_and_for_its_recipient) {
    box_pair recipient = box_of(1), other = box_of(2);
    SCOPED(buf) sealed = {0};
    SCOPED(buf) opened = {0};
    assert_ok(box_seal(&recipient.public, "keyring", SPAN_OF(message), &sealed));
    assert_status(box_open(&other, "keyring", buf_span(&sealed), &opened), ERR_DAMAGED);
    assert_status(box_open(&recipient, "secret", buf_span(&sealed), &opened), ERR_DAMAGED);
    for (size_t bit = 0; bit < 8 * sealed.n; bit++) {
        flip_bit(sealed.p, bit);
        assert_status(box_open(&recipient, "keyring", buf_span(&sealed), &opened), ERR_DAMAGED);
        flip_bit(sealed.p, bit);
    }
    for (size_t n = 0; n < sealed.n; n++)
        assert_status(box_open(&recipient, "keyring", (span){sealed.p, n}, &opened), ERR_DAMAGED);
    assert_ok(box_open(&recipient, "keyring", buf_span(&sealed), &opened));
    assert_span_equal(buf_span(&opened), SPAN_OF(message));
}

TEST(passphrase_and_label_must_match) {
    span passphrase = span_text("correct horse");
    SCOPED(buf) sealed = {0};
    SCOPED(buf) opened = {0};
    assert_ok(passphrase_seal(passphrase, "authority", SPAN_OF(message), &sealed));
    assert_memory_equal(sealed.p, ((const uint8_t[]){3, 64}), 2);
    assert_status(passphrase_open((span){0}, "authority", buf_span(&sealed), &opened), ERR_PASSPHRASE);
    assert_status(passphrase_open(passphrase, "identity", buf_span(&sealed), &opened), ERR_PASSPHRASE);
    assert_ok(passphrase_open(passphrase, "authority", buf_span(&sealed), &opened));
    assert_span_equal(buf_span(&opened), SPAN_OF(message));
}

TEST(absurd_argon_costs_and_short_input_are_damage) {
    static const struct {
        uint64_t passes, mib;
        size_t rest;
    } cases[] = {{0, 64, 99}, {3, 0, 99}, {17, 1, 99}, {1, 1025, 99}, {1, 1, 15}, {1, 1, 15 + SEAL_OVERHEAD}};
    for (size_t i = 0; i < COUNT(cases); i++) {
        SCOPED(buf) sealed = {0};
        SCOPED(buf) opened = {0};
        buf_var(&sealed, cases[i].passes);
        buf_var(&sealed, cases[i].mib);
        memset(buf_extend(&sealed, cases[i].rest), 1, cases[i].rest);
        assert_status(passphrase_open(span_text("x"), "authority", buf_span(&sealed), &opened), ERR_DAMAGED);
    }
}

RUN_TESTS(cmocka_unit_test(derivation_is_hmac_over_label_and_context),
          cmocka_unit_test(sealing_appends_and_round_trips), cmocka_unit_test(nonces_are_fresh),
          cmocka_unit_test(unsealing_refuses_any_change),
          cmocka_unit_test(signature_binds_key_label_and_message),
          cmocka_unit_test(neutral_public_key_verifies_nothing),
          cmocka_unit_test(only_the_recipient_gets_the_shared_key),
          cmocka_unit_test(points_of_small_order_are_refused),
          cmocka_unit_test(box_opens_only_unchanged_and_for_its_recipient),
          cmocka_unit_test(passphrase_and_label_must_match),
          cmocka_unit_test(absurd_argon_costs_and_short_input_are_damage))
