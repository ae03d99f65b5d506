#include "access/dealing.h"
#include "base/json.h"
#include "base/text.h"
#include "support/check.h"
#include "support/team.h"

static identity *alice_of(team *t) {
    identity *id = &t->ids[ALICE];
    memcpy(id->name, "alice", sizeof "alice");
    memcpy(id->vault, "lab", sizeof "lab");
    identity_set_address(id, "/backups/\xff");
    id->anchor = anchor_at(t->roster);
    id->anchored = true;
    return id;
}

static identity through_a_file(const identity *id, bool with_keys) {
    SCOPED(buf) text = SECRET_BUF;
    identity copy = {0};
    identity_encode(id, with_keys, &text);
    assert_int_equal(strstr(buf_string(&text), hex_of(SPAN_OF(id->seed)).s) != NULL,
                     with_keys && !id->locked_seed.n);
    assert_ok(identity_decode(buf_span(&text), "alice.id", &copy));
    return copy;
}

static void assert_same_keys(const identity *a, const identity *b) {
    assert_true(a->has_keys);
    assert_memory_equal(&a->sign, &b->sign, sizeof a->sign);
    assert_memory_equal(&a->box, &b->box, sizeof a->box);
}

static STATUS try_decoding(span text) {
    SCOPED(identity) id = {0};
    return identity_decode(text, "alice.id", &id);
}

/* Takes `value`; NULL removes the field. A field that the anchor has is changed there. */
static STATUS decode_changed(const identity *id, const char *key, json_t *value) {
    SCOPED(buf) text = {0};
    identity_encode(id, true, &text);
    OWNED(json_t) document = json_loads(buf_string(&text), 0, NULL);
    json_t *trust = json_object_get(document, "trust"), *in = json_object_get(trust, key) ? trust : document;
    assert_int_equal(value ? json_object_set_new(in, key, value) : json_object_del(in, key), 0);
    text.n = 0;
    buf_json(&text, document, 0);
    return try_decoding(buf_span(&text));
}

TEST(an_identity_round_trips) {
    SCOPED(team) t = team_founded();
    const identity *alice = alice_of(&t);
    SCOPED(identity) copy = through_a_file(alice, true);
    assert_same_keys(&copy, alice);
    assert_string_equal(copy.name, "alice");
    assert_string_equal(copy.vault, "lab");
    assert_string_equal(copy.address, "/backups/\xff");
    assert_true(copy.anchored && anchor_matches(&copy.anchor, t.roster));
}

TEST(the_public_form_has_no_private_key) {
    SCOPED(identity) id = {0};
    identity_generate(&id);
    SCOPED(identity) copy = through_a_file(&id, false);
    assert_false(copy.has_keys || copy.anchored || copy.address || *copy.name);
    assert_true(sign_public_equal(&copy.sign.public, &id.sign.public));
    assert_memory_equal(&copy.box.public, &id.box.public, sizeof(box_public));
}

TEST(a_locked_identity_needs_its_passphrase) {
    SCOPED(identity) id = {0};
    identity_generate(&id);
    assert_ok(identity_lock(&id, span_text("open sesame")));
    SCOPED(identity) copy = through_a_file(&id, true);
    assert_status(identity_unlock(&copy, span_text("open barley")), ERR_PASSPHRASE);
    assert_status(identity_lock(&copy, (span){0}), ERR_FAILED);

    copy.sign.public.b[0] ^= 1;
    assert_status(identity_unlock(&copy, span_text("open sesame")), ERR_DAMAGED);
    assert_false(copy.has_keys);
    copy.sign.public.b[0] ^= 1;
    assert_ok(identity_unlock(&copy, span_text("open sesame")));
    assert_ok(identity_lock(&copy, (span){0}));
    SCOPED(identity) unlocked = through_a_file(&copy, true);
    assert_same_keys(&unlocked, &id);
}

TEST(a_file_survives_a_windows_editor) {
    SCOPED(team) t = team_founded();
    SCOPED(buf) text = {0};
    SCOPED(buf) saved = {0};
    identity_encode(alice_of(&t), true, &text);
    buf_add(&saved, span_text("\xff\xfe"));
    for (size_t i = 0; i < text.n; i++) {
        if (text.p[i] == '\n')
            buf_put(&saved, "\r", 2);
        buf_put(&saved, (uint8_t[2]){text.p[i]}, 2);
    }
    SCOPED(identity) copy = {0};
    assert_ok(identity_decode(buf_span(&saved), "alice.id", &copy));
    assert_same_keys(&copy, &t.ids[ALICE]);
}

TEST(a_truncated_file_is_refused_without_quoting_it) {
    SCOPED(team) t = team_founded();
    SCOPED(buf) text = {0};
    identity_encode(alice_of(&t), true, &text);
    for (size_t n = 0; n < text.n - 1; n++) {
        assert_status(try_decoding((span){text.p, n}), ERR_DAMAGED);
        assert_message("alice.id");
        assert_null(strstr(status_message(), hex_of((span){t.ids[ALICE].seed.b, 4}).s));
    }
}

TEST(a_damaged_field_is_refused) {
    SCOPED(team) t = team_founded();
    const identity *alice = alice_of(&t);
    assert_ok(decode_changed(alice, "comment", json_string("my laptop")));
    assert_status(decode_changed(alice, "version", json_integer(2)), ERR_NEWER);
    static const char *const required[] = {"sign_key", "box_key", "repository",
                                           "root_key", "roster",  "roster_hash"};
    for (size_t i = 0; i < COUNT(required); i++) {
        assert_status(decode_changed(alice, required[i], NULL), ERR_DAMAGED);
        assert_status(decode_changed(alice, required[i], json_string("12")), ERR_DAMAGED);
    }
    static const char *const optional[] = {"name", "vault", "address", "seed", "locked_seed", "trust"};
    for (size_t i = 0; i < COUNT(optional); i++)
        assert_status(decode_changed(alice, optional[i], json_integer(5)), ERR_DAMAGED);
    assert_status(decode_changed(alice, "vault", json_string("../x")), ERR_DAMAGED);
    assert_status(decode_changed(alice, "roster", json_integer(-1)), ERR_DAMAGED);
    assert_status(decode_changed(alice, "locked_seed", json_string("abc")), ERR_DAMAGED);
    static const char *const keys[] = {"seed", "sign_key", "box_key"};
    for (size_t i = 0; i < COUNT(keys); i++) {
        assert_status(decode_changed(alice, keys[i], json_string(hex_id(&t.roster->hash).s)), ERR_DAMAGED);
        assert_message("does not match");
    }
}

TEST(an_anchor_names_one_roster_or_one_root) {
    SCOPED(team) t = team_founded();
    SCOPED(team) strangers = team_founded();
    trust_anchor anchor = anchor_at(t.roster);
    team_publish(&t, team_draft(&t));
    assert_false(anchor_matches(&anchor, t.roster));
    anchor.number = 0;
    assert_true(anchor_matches(&anchor, t.roster));
    strangers.roster->repository = t.roster->repository;
    assert_false(anchor_matches(&anchor, strangers.roster));
}

TEST(the_authority_opens_only_with_its_passphrase) {
    SCOPED(team) t = team_founded();
    SCOPED(team) strangers = team_founded();
    SCOPED(buf) sealed = {0};
    SCOPED(authority) opened = {0};
    assert_ok(authority_seal(&t.authority, span_text("right"), &sealed));
    assert_status(authority_open(buf_span(&sealed), span_text("wrong"), &opened), ERR_PASSPHRASE);
    assert_ok(authority_open(buf_span(&sealed), span_text("right"), &opened));
    assert_true(anchor_matches(&opened.anchor, t.roster));
    assert_ok(authority_check(&opened, t.roster));
    assert_status(authority_check(&opened, strangers.roster), ERR_DENIED);
    sealed.p[4]++;
    assert_status(authority_open(buf_span(&sealed), span_text("right"), &opened), ERR_NEWER);
}

TEST(an_authority_that_is_changed_or_cut_short_is_damaged) {
    SCOPED(team) t = team_founded();
    SCOPED(buf) sealed = {0};
    SCOPED(authority) opened = {0};
    assert_ok(authority_seal(&t.authority, span_text("right"), &sealed));
    /* Argon2id is slow, so this takes the first byte of each field of the lock, and the last of its tag. */
    const size_t places[] = {5, 6, 7, 23, 31, 39, 47, sealed.n - 1};
    for (size_t i = 0; i < COUNT(places); i++) {
        sealed.p[places[i]] ^= 1;
        assert_status(authority_open(buf_span(&sealed), span_text("right"), &opened), ERR_DAMAGED);
        sealed.p[places[i]] ^= 1;
    }
    assert_status(authority_open((span){sealed.p, sealed.n - 1}, span_text("right"), &opened), ERR_DAMAGED);

    /* The cost in memory swallows the first byte of the salt, and is still within its limit. */
    sealed.p[6] |= 0x80;
    sealed.p[7] = 1;
    assert_status(authority_open(buf_span(&sealed), span_text("right"), &opened), ERR_DAMAGED);
    assert_message("checksum");
}

TEST(a_keyring_opens_only_for_its_member) {
    SCOPED(team) t = team_founded();
    SCOPED(buf) sealed = {0};
    SCOPED(keyring) k = {0};
    member alice = *roster_slot(t.roster, ALICE);
    assert_ok(authority_issue(&t.authority, t.roster, &alice, &t.secrets, &(keys_in_use){0}, &sealed));
    assert_status(keyring_open(buf_span(&sealed), &t.ids[BOB].box, &k), ERR_DAMAGED);
    assert_status(keyring_open((span){sealed.p, sealed.n - 1}, &t.ids[ALICE].box, &k), ERR_DAMAGED);
    assert_ok(keyring_open(buf_span(&sealed), &t.ids[ALICE].box, &k));
    assert_true(span_equal(buf_span(&k.oprf_secret), buf_span(&t.secrets.oprf_secret)));
    assert_int_equal(k.abe_keys.n, 1);
}

TEST(with_a_key_manager_members_do_not_get_the_oprf_secret) {
    SCOPED(team) t = team_founded();
    team_roster *draft = team_draft(&t);
    team_enrol(&t, draft, "keys", MEMBER_KEYD, "");
    assert_ok(authority_store_secrets(&t.authority, draft, &t.secrets));
    team_publish(&t, draft);
    SCOPED(keyring) k = {0};
    team_keyring(&t, NAS, NULL, &k);
    assert_int_equal(k.oprf_secret.n + k.abe_keys.n, 0);
    SCOPED(buf) secret = SECRET_BUF;
    const member *keyd = roster_find(t.roster, "keys");
    assert_status(dealing_unseal_share(keyd, &t.ids[DEPOT].box, &secret), ERR_DAMAGED);
    assert_ok(dealing_unseal_share(keyd, &t.ids[keyd->slot].box, &secret));
    assert_true(span_equal(buf_span(&secret), buf_span(&t.secrets.oprf_secret)));
}

RUN_TESTS(cmocka_unit_test(an_identity_round_trips), cmocka_unit_test(the_public_form_has_no_private_key),
          cmocka_unit_test(a_locked_identity_needs_its_passphrase),
          cmocka_unit_test(a_file_survives_a_windows_editor),
          cmocka_unit_test(a_truncated_file_is_refused_without_quoting_it),
          cmocka_unit_test(a_damaged_field_is_refused),
          cmocka_unit_test(an_anchor_names_one_roster_or_one_root),
          cmocka_unit_test(the_authority_opens_only_with_its_passphrase),
          cmocka_unit_test(an_authority_that_is_changed_or_cut_short_is_damaged),
          cmocka_unit_test(a_keyring_opens_only_for_its_member),
          cmocka_unit_test(with_a_key_manager_members_do_not_get_the_oprf_secret))
