#include "support/vectors.h"

#include "crypto/regression.h"

static rsa_key *owner, *former_owner;

static bool generate(rsa_key **key) {
    SCOPED(buf) der = SECRET_BUF;
    return regression_generate(&der) == OK && rsa_load(buf_span(&der), key) == OK;
}

static int make_keys(void **state) {
    return start_libraries(state) == 0 && generate(&owner) && generate(&former_owner) ? 0 : -1;
}

static int free_keys(void **state) {
    (void)state;
    rsa_key_release(&owner);
    rsa_key_release(&former_owner);
    return 0;
}

static key_state state_of(uint64_t seed) {
    key_state s;
    rng_fill(&(rng){seed}, &s, sizeof s);
    s.b[0] &= 0x7f;
    return s;
}

static bool opens(const key_state *s, span sealed) {
    box_pair epoch;
    SCOPED(buf) plain = {0};
    regression_epoch_key(s, &epoch);
    return box_open(&epoch, "object", sealed, &plain) == OK;
}

static buf sealed_under(const key_state *s) {
    box_pair epoch;
    buf sealed = {0};
    regression_epoch_key(s, &epoch);
    assert_ok(box_seal(&epoch.public, "object", span_text("stubs"), &sealed));
    return sealed;
}

TEST(newest_state_unwinds_to_every_earlier_one) {
    key_state states[30] = {state_of(1)};
    for (size_t i = 1; i < COUNT(states); i++) {
        states[i] = states[i - 1];
        assert_ok(regression_wind(owner, &states[i]));
        assert_memory_not_equal(&states[i], &states[i - 1], sizeof(key_state));
    }
    key_state s = states[COUNT(states) - 1];
    for (size_t i = COUNT(states) - 1; i-- > 0;) {
        assert_ok(regression_unwind(rsa_modulus(owner), &s));
        assert_memory_equal(&s, &states[i], sizeof s);
    }
}

TEST(leading_zeros_survive) {
    key_state first = state_of(2);
    memset(first.b, 0, 9);
    key_state s = first;
    assert_ok(regression_wind(owner, &s));
    assert_ok(regression_unwind(rsa_modulus(owner), &s));
    assert_memory_equal(&s, &first, sizeof s);
    assert_ok(regression_unwind(rsa_modulus(owner), &s));
    assert_ok(regression_wind(owner, &s));
    assert_memory_equal(&s, &first, sizeof s);
}

TEST(first_states_are_fresh_and_below_every_modulus) {
    key_state before = {0}, s;
    for (size_t i = 0; i < 64; i++, before = s) {
        regression_start(&s);
        assert_true(s.b[0] < 0x80);
        assert_memory_not_equal(&s, &before, sizeof s);
    }
    assert_int_equal(rsa_modulus(owner).n, KEY_STATE_BYTES);
    assert_true(rsa_modulus(owner).p[0] >= 0x80);
}

TEST(reader_cannot_reach_the_next_state) {
    key_state held = state_of(3), next = held;
    assert_ok(regression_wind(owner, &next));
    SCOPED(buf) sealed = sealed_under(&next);
    assert_true(opens(&next, buf_span(&sealed)));
    for (size_t i = 0; i < 20; i++) {
        assert_false(opens(&held, buf_span(&sealed)));
        assert_ok(rsa_public(rsa_modulus(owner), held.b, held.b));
    }
}

TEST(former_owner_cannot_reach_the_next_state) {
    key_state guess = state_of(4), next = guess;
    assert_ok(regression_wind(owner, &next));
    assert_ok(regression_wind(former_owner, &guess));
    SCOPED(buf) sealed = sealed_under(&next);
    assert_false(opens(&guess, buf_span(&sealed)));
}

TEST(link_opens_only_from_the_new_chain) {
    key_state old = state_of(5), fresh = state_of(6), wound = old, s = old;
    SCOPED(buf) link = {0};
    regression_seal_previous(&fresh, &old, &link);
    assert_ok(regression_wind(former_owner, &wound));
    assert_status(regression_open_previous(buf_span(&link), &wound), ERR_DAMAGED);
    assert_status(regression_open_previous(buf_span(&link), &s), ERR_DAMAGED);
    s = fresh;
    for (size_t at = 0; at < link.n; at++) {
        assert_status(regression_open_previous((span){link.p, at}, &s), ERR_DAMAGED);
        flip_bit(link.p, 8 * at + at % 8);
        assert_status(regression_open_previous(buf_span(&link), &s), ERR_DAMAGED);
        flip_bit(link.p, 8 * at + at % 8);
    }
    assert_ok(regression_open_previous(buf_span(&link), &s));
    assert_memory_equal(&s, &old, sizeof s);
}

TEST(state_outside_the_modulus_is_refused) {
    key_state s;
    memcpy(s.b, rsa_modulus(owner).p, sizeof s.b);
    assert_status(regression_wind(owner, &s), ERR_DAMAGED);
    assert_status(regression_unwind(rsa_modulus(owner), &s), ERR_DAMAGED);
    assert_span_equal(SPAN_OF(s), rsa_modulus(owner));
}

TEST(malformed_moduli_are_refused) {
    key_state s = state_of(7);
    uint8_t modulus[KEY_STATE_BYTES];
    memset(modulus, 0xff, sizeof modulus);
    assert_status(regression_unwind((span){0}, &s), ERR_DAMAGED);
    assert_status(regression_unwind((span){modulus, 256}, &s), ERR_DAMAGED);
    modulus[KEY_STATE_BYTES - 1] = 0xfe;
    assert_status(regression_unwind(SPAN_OF(modulus), &s), ERR_DAMAGED);
    modulus[KEY_STATE_BYTES - 1] = 0xff;
    modulus[0] = 0x7f;
    assert_status(regression_unwind(SPAN_OF(modulus), &s), ERR_DAMAGED);

    SCOPED(buf) der = {0};
    OWNED(rsa_key) small = NULL;
    assert_ok(rsa_generate(2048, 3, &der));
    assert_ok(rsa_load(buf_span(&der), &small));
    assert_status(regression_wind(small, &s), ERR_DAMAGED);
    assert_message("3072 bits");
}

int main(void) {
    const struct CMUnitTest tests[] = {cmocka_unit_test(newest_state_unwinds_to_every_earlier_one),
                                       cmocka_unit_test(leading_zeros_survive),
                                       cmocka_unit_test(first_states_are_fresh_and_below_every_modulus),
                                       cmocka_unit_test(reader_cannot_reach_the_next_state),
                                       cmocka_unit_test(former_owner_cannot_reach_the_next_state),
                                       cmocka_unit_test(link_opens_only_from_the_new_chain),
                                       cmocka_unit_test(state_outside_the_modulus_is_refused),
                                       cmocka_unit_test(malformed_moduli_are_refused)};
    return cmocka_run_group_tests(tests, make_keys, free_keys);
}
