/* What a guest's real keys can do below the command line, each time beside a user who can do more. */
#include "base/clock.h"
#include "base/operation.h"
#include "base/text.h"
#include "client/requests.h"
#include "crypto/sha256.h"
#include "format/layout.h"
#include "os/atomic_file.h"
#include "support/check.h"
#include "support/fixture.h"
#include "support/party.h"
#include "support/stolen_keys.h"

static void add_guest(world *w, const char *name, int64_t expires) {
    SCOPED(enrollees) added = world_enrollee(w, name, NULL);
    SCOPED(roster_change) change = world_roster_change(w);
    change.enrollees = &added;
    assert_ok(guests_add(&change, expires));
}

static void set_expiry(world *w, int64_t expires) {
    SCOPED(roster_change) change = world_roster_change(w);
    assert_ok(guest_set_expiry(&change, "gus", expires));
}

/* The guest gus and the user bob read "lab". Bob also has a vault of his own. */
static fixture *fixture_with_guest(void) {
    fixture *f = fixture_new(NULL);
    add_guest(f->w, "gus", 0);
    assert_ok(fixture_rekey(f, &f->ann, (vault_change){.readers = "gus or dept:lab", .writers = "bob"}));
    assert_int_equal(shell("reed -q -i bob.id backup data"), 0);
    return f;
}

static void assert_no_shared_secret(const world *w) {
    SCOPED(session) gus = {0};
    SCOPED(session) bob = {0};
    const secret_key none = {0};
    assert_ok(world_login(w, "gus", NULL, &gus));
    assert_ok(world_login(w, "bob", NULL, &bob));
    assert_true(member_is_guest(gus.self));
    assert_int_equal(gus.keys.oprf_secret.n, 0);
    assert_memory_equal(&gus.keys.chunker_secret, &none, sizeof none);
    assert_int_not_equal(bob.keys.oprf_secret.n, 0);
    assert_memory_not_equal(&bob.keys.chunker_secret, &none, sizeof none);
}

TEST(a_guest_gets_no_shared_secret_even_with_new_keys_or_a_new_authority) {
    OWNED(fixture) f = fixture_with_guest();
    set_expiry(f->w, LATEST_EXPIRY);
    assert_no_shared_secret(f->w);

    SCOPED(vault_outcomes) outcomes = {0};
    SCOPED(enrollees) new_keys = world_enrollee(f->w, "gus", NULL);
    SCOPED(roster_change) replacement = world_roster_change(f->w);
    replacement.enrollees = &new_keys;
    assert_ok(member_replace(&replacement, (rekey_options){0}, &outcomes));
    assert_no_shared_secret(f->w);

    SCOPED(roster_change) rotation = world_roster_change(f->w);
    assert_ok(authority_rotate(&rotation, false, &outcomes));
    assert_no_shared_secret(f->w);
    assert_int_equal(roster_find(f->w->admin.roster, "gus")->expires, LATEST_EXPIRY);
    assert_true(fixture_restores(f, "gus"));
}

TEST(with_the_raw_store_a_guest_opens_only_what_names_them_and_nothing_once_revoked) {
    OWNED(fixture) f = fixture_with_guest();
    SCOPED(vault) bobs = {0};
    SCOPED(stolen_keys) gus = {0};
    SCOPED(stolen_keys) bob = {0};
    assert_int_equal(shell("reed -q -i bob.id rekey bob --policy dept:lab"), 0);
    assert_ok(vault_open(&f->w->admin, "bob", &bobs));
    stolen_keys_take(&gus, "gus");
    stolen_keys_take(&bob, "bob");
    assert_true(stolen_keys_have_newest(&gus, &f->v));
    assert_false(stolen_keys_have_newest(&gus, &bobs));
    assert_true(stolen_keys_have_newest(&bob, &bobs));
    assert_true(stolen_keys_count_opened(&gus, 1) > 0);

    digest oprf_before = sha256(buf_span(&f->w->admin.roster->oprf_public));
    assert_ok(fixture_revoke(f, "gus", NULL, false));
    stolen_keys_gather(&gus);
    assert_int_equal(stolen_keys_count_opened(&gus, 1), 0);
    digest oprf_after = sha256(buf_span(&f->w->admin.roster->oprf_public));
    assert_true(digest_equal(&oprf_before, &oprf_after));
    assert_ok(vault_refresh(&bobs));
    assert_int_equal(vault_head(&bobs)->epoch, 2);
}

/* Issues a record with no check of rights, and verifies it as any client would, even if it is endorsed. */
static STATUS verify_record_by(const session *signer, const record *previous, uint32_t owner, bool endorsed) {
    SCOPED(record) r = {.name = "lab", .owner = owner, .link_kind = previous ? LINK_SEALED : LINK_NONE};
    SCOPED(buf) blob = {0};
    key_state state;
    regression_start(&state);
    assert_ok(record_issue(&r, previous, signer->roster, signer->self, &signer->me.sign, &state, &blob));
    OWNED(team_roster) roster = roster_copy(signer->roster);
    if (endorsed)
        vec_add(&roster->endorsed, r.hash);
    return record_verify(&r, previous, roster);
}

TEST(no_record_counts_that_a_guest_signs_or_that_makes_one_the_owner) {
    OWNED(fixture) f = fixture_with_guest();
    SCOPED(session) gus = {0};
    assert_ok(world_login(f->w, "gus", NULL, &gus));
    const record *head = vault_head(&f->v);
    uint32_t ann = f->ann.self->id;
    for (int endorsed = 0; endorsed < 2; endorsed++) {
        assert_status(verify_record_by(&gus, NULL, gus.self->id, endorsed), ERR_DAMAGED);
        assert_status(verify_record_by(&gus, head, ann, endorsed), ERR_DAMAGED);
        assert_message("its signer is a guest");
        assert_status(verify_record_by(&f->ann, head, gus.self->id, endorsed), ERR_DAMAGED);
        assert_message("its owner is not a user");
    }
    assert_ok(verify_record_by(&f->ann, NULL, ann, false));
    assert_ok(verify_record_by(&f->ann, head, ann, false));
}

/* The vault's snapshot, signed again by the member under the newest record. */
static snapshot snapshot_signed_by(fixture *f, const char *name) {
    SCOPED(session) signer = {0};
    SCOPED(history) genuine = {0};
    assert_ok(world_login(f->w, name, NULL, &signer));
    assert_ok(history_add(&genuine, &f->v));
    snapshot root = genuine.items.at[0].root;
    root.record = vault_head(&f->v)->hash;
    root.epoch = vault_head(&f->v)->epoch;
    root.roster_number = signer.roster->number;
    root.signer = signer.self->slot;
    snapshot_sign(&root, &signer.me.sign);
    return root;
}

/* Has a reader load the history from a server that passes that snapshot on. */
static size_t count_refused_when_signed_by(fixture *f, const char *name) {
    snapshot root = snapshot_signed_by(f, name);
    SCOPED(buf) bytes = {0};
    SCOPED(buf) reply = {0};
    snapshot_write(&root, &bytes);
    list_snapshots_reply_encode(&(list_snapshots_reply){0}, &reply);
    blob_list_append(&reply, buf_span(&bytes));
    SCOPED(session) victim = {0};
    SCOPED(history) loaded = {0};
    assert_ok(world_login(f->w, "ann", NULL, &victim));
    intercept(&victim, (interception){OP_LIST_SNAPSHOTS, .reply = &reply});
    assert_ok(history_load(&victim, "lab", may_read, &loaded));
    assert_int_equal(loaded.items.n + loaded.damaged, 1);

    OWNED(team_roster) endorsing = roster_copy(victim.roster);
    vec_add(&endorsing->endorsed, root.id);
    assert_int_equal(snapshot_is_by_a_member(&root, vault_head(&f->v), endorsing), loaded.items.n);
    return loaded.damaged;
}

TEST(no_snapshot_counts_that_a_guest_signs_even_if_the_writers_policy_names_them) {
    OWNED(fixture) f = fixture_with_guest();
    assert_status(fixture_rekey(f, &f->ann, (vault_change){.writers = "gus"}), ERR_USAGE);
    assert_ok(fixture_rekey(f, &f->ann, (vault_change){.added_writer = "gus", .lazy = true}));
    assert_true(policy_admits(&vault_head(&f->v)->writers, roster_find(f->w->admin.roster, "gus")));
    assert_int_equal(count_refused_when_signed_by(f, "gus"), 1);
    assert_int_equal(count_refused_when_signed_by(f, "bob"), 0);
}

TEST(recover_does_not_adopt_a_snapshot_that_a_guest_put_into_the_store) {
    OWNED(fixture) f = fixture_with_guest();
    const snapshot planted[] = {snapshot_signed_by(f, "gus"), snapshot_signed_by(f, "bob")};
    for (size_t i = 0; i < COUNT(planted); i++) {
        SCOPED(buf) bytes = {0};
        snapshot_write(&planted[i], &bytes);
        span contents = buf_span(&bytes);
        AUTO_FREE char *path = xprintf("repo/%s", layout_snapshot(&f->v.id, &planted[i].id).s);
        assert_ok(file_write(path, &contents, 1, 0600, FILE_REPLACE));
    }
    assert_int_equal(shell("reed recover >log 2>&1; grep -q 'it is forged' log"), 0);
    assert_int_not_equal(shell("reed -q -i ann.id ls %s >log 2>&1", hex_id(&planted[0].id).s), 0);
    assert_int_equal(shell("reed -q -i ann.id ls %s >log", hex_id(&planted[1].id).s), 0);
}

static status give_role(roster_change *change, const void *name) {
    strings_add(&roster_find(change->draft, name)->attributes, ADMIN_ATTRIBUTE);
    return OK;
}

static status make_user(roster_change *change, const void *name) {
    roster_find(change->draft, name)->kind = MEMBER_USER;
    return OK;
}

TEST(no_roster_counts_that_gives_a_guest_a_role_or_makes_them_a_user) {
    OWNED(fixture) f = fixture_with_guest();
    SCOPED(roster_change) change = world_roster_change(f->w);
    assert_int_not_equal(roster_change_apply(&change, give_role, "gus"), OK);
    assert_int_not_equal(roster_change_apply(&change, make_user, "gus"), OK);
    assert_ok(roster_change_apply(&change, give_role, "ann"));
}

static char *start_depot(world *w) {
    char *address = world_add_service(w, "depot", MEMBER_SERVER);
    world_start_service(w, "depot", MEMBER_SERVER, "");
    return address;
}

static STATUS ask_for_records(wire *c, const record *head) {
    FIELDS_NUMBERS(&c->fields, head, 1);
    return wire_call(c, OP_GET_RECORDS);
}

static STATUS ask_for_name(wire *c, const char *name) {
    c->fields.n = 0;
    buf_text(&c->fields, name);
    return wire_call(c, OP_LIST_VAULTS);
}

static bool reply_has(const wire *c, const char *text) {
    return c->reply.n && memmem(c->reply.p, c->reply.n, text, strlen(text));
}

TEST(a_server_tells_a_guest_nothing_of_other_vaults_not_even_that_they_exist) {
    OWNED(fixture) f = fixture_with_guest();
    assert_int_equal(shell("reed -q -i bob.id vault create merger"), 0);
    AUTO_FREE char *depot = start_depot(f->w);
    SCOPED(party) gus = party_join(f->w, depot, "gus", "merger");
    SCOPED(party) ann = party_join(f->w, depot, "ann", "merger");
    SCOPED(buf) refusal = {0};
    assert_status(ask_for_name(&gus.c, "nothing"), ERR_DENIED);
    buf_add(&refusal, buf_span(&gus.c.reply));
    assert_status(ask_for_name(&gus.c, "merger"), ERR_DENIED);
    assert_true(span_equal(buf_span(&gus.c.reply), buf_span(&refusal)));
    assert_ok(ask_for_name(&ann.c, "merger"));
    assert_true(reply_has(&ann.c, "merger"));
    assert_ok(ask_for_name(&gus.c, ""));
    assert_true(reply_has(&gus.c, "lab") && !reply_has(&gus.c, "merger"));

    assert_int_equal(shell("reed -q vault delete merger --yes && reed -q vault delete lab --yes"), 0);
    const record missing = {.vault = {{1}}};
    const record *const hidden[] = {gus.head, &missing};
    for (size_t i = 0; i < COUNT(hidden); i++) {
        assert_status(ask_for_records(&gus.c, hidden[i]), ERR_DENIED);
        assert_true(span_equal(buf_span(&gus.c.reply), buf_span(&refusal)));
    }
    assert_ok(ask_for_records(&ann.c, ann.head));
    assert_ok(ask_for_records(&gus.c, vault_head(&f->v)));
}

TEST(an_open_connection_is_refused_once_the_guest_has_expired) {
    OWNED(fixture) f = fixture_with_guest();
    AUTO_FREE char *depot = start_depot(f->w);
    SCOPED(party) gus = party_join(f->w, depot, "gus", "lab");
    SCOPED(party) bob = party_join(f->w, depot, "bob", "lab");
    assert_ok(ask_for_records(&gus.c, gus.head));
    int64_t expires = clock_unix() + 2;
    set_expiry(f->w, expires);
    while (clock_unix() < expires)
        assert_ok(pause_for(0.05));
    for (opcode op = OP_GET_ROSTERS; op <= OP_RETIRE_PACKAGES; op++) {
        fields_for_vault(&gus.c.fields, gus.head);
        assert_status(wire_call(&gus.c, op), ERR_DENIED);
        assert_message("the guest gus expired at");
    }
    assert_ok(ask_for_records(&bob.c, bob.head));
    set_expiry(f->w, 0);
    assert_ok(ask_for_records(&gus.c, gus.head));
}

static STATUS get_a_key(const world *w, const char *name) {
    SCOPED(session) s = {0};
    OWNED(key_service) keys = NULL;
    mle_key key;
    assert_ok(world_login(w, name, NULL, &s));
    assert_ok(session_key_service(&s, &keys));
    return key_service_get(keys, &(digest){{1}}, 1, &key);
}

TEST(a_key_manager_refuses_a_guest) {
    OWNED(fixture) f = fixture_with_guest();
    free(world_add_service(f->w, "keys", MEMBER_KEYD));
    world_start_service(f->w, "keys", MEMBER_KEYD, "");
    assert_ok(get_a_key(f->w, "bob"));
    assert_status(get_a_key(f->w, "gus"), ERR_DENIED);
    assert_message("gus is a guest");
    assert_true(fixture_restores(f, "gus"));
}

RUN_TESTS(cmocka_unit_test(a_guest_gets_no_shared_secret_even_with_new_keys_or_a_new_authority),
          cmocka_unit_test(with_the_raw_store_a_guest_opens_only_what_names_them_and_nothing_once_revoked),
          cmocka_unit_test(no_record_counts_that_a_guest_signs_or_that_makes_one_the_owner),
          cmocka_unit_test(no_snapshot_counts_that_a_guest_signs_even_if_the_writers_policy_names_them),
          cmocka_unit_test(recover_does_not_adopt_a_snapshot_that_a_guest_put_into_the_store),
          cmocka_unit_test(no_roster_counts_that_gives_a_guest_a_role_or_makes_them_a_user),
          cmocka_unit_test(a_server_tells_a_guest_nothing_of_other_vaults_not_even_that_they_exist),
          cmocka_unit_test(an_open_connection_is_refused_once_the_guest_has_expired),
          cmocka_unit_test(a_key_manager_refuses_a_guest))
