#include "support/check.h"
#include "support/team.h"

static STATUS receive(team_roster *previous, span bytes) {
    OWNED(team_roster) next = NULL;
    return roster_follows(previous, bytes, &next);
}

/* The draft gets every signature that it asks for, and is refused all the same. */
static void assert_refused(const team *t, team_roster *draft, const char *reason) {
    assert_ok(team_sign(t, draft));
    assert_status(receive(t->roster, buf_span(&draft->bytes)), ERR_DAMAGED);
    assert_message(reason);
    roster_drop(draft);
}

static void assert_malformed(const team *t, team_roster *draft) {
    assert_status(team_sign(t, draft), ERR_FAILED);
    assert_status(receive(t->roster, buf_span(&draft->bytes)), ERR_DAMAGED);
    roster_drop(draft);
}

static member *replace_keys(team_roster *draft, uint32_t slot, identity *fresh) {
    team_retire(draft, slot);
    member *m = roster_append(draft, roster_slot(draft, slot));
    identity_generate(fresh);
    memcpy(m->name, roster_slot(draft, slot)->name, sizeof m->name);
    m->sign_key = fresh->sign.public;
    m->box_key = fresh->box.public;
    return m;
}

TEST(names_and_attributes_follow_their_rules) {
    assert_ok(check_name("7.a_b-c@example.org", "member"));
    static const char *const names[] = {"", "-x", ".", "a b", "a/b", "a:b", "caf\xc3\xa9", "AND", "or", "Of"};
    for (size_t i = 0; i < COUNT(names); i++)
        assert_status(check_name(names[i], "member"), ERR_USAGE);
    static const char *const attributes[] = {"", "lab", ":", "dept:", ":lab", "a:b:c", "dept:lab 1"};
    for (size_t i = 0; i < COUNT(attributes); i++)
        assert_status(check_attribute(attributes[i]), ERR_USAGE);
    AUTO_FREE char *name = xprintf("%0*d", NAME_SIZE, 0);
    assert_status(check_name(name, "member"), ERR_USAGE);
    assert_ok(check_name(name + 1, "member"));
    AUTO_FREE char *attribute = xprintf("%0*d:x", ATTRIBUTE_SIZE - 2, 0);
    assert_status(check_attribute(attribute), ERR_USAGE);
    assert_ok(check_attribute(attribute + 1));
}

TEST(a_member_keeps_their_id_and_a_namesake_gets_another) {
    SCOPED(team) t = team_founded();
    OWNED(team_roster) first = roster_keep(t.roster);
    team_roster *draft = team_draft(&t);
    replace_keys(draft, ALICE, &t.ids[FIRST_ENROLLEE]);
    team_retire(draft, BOB);
    team_enrol(&t, draft, "bob", MEMBER_USER, "");
    strings_remove(&draft->members.at[DAVE].attributes, ADMIN_ATTRIBUTE);
    strings_add(&draft->members.at[CAROL].attributes, "dept:lab");
    team_publish(&t, draft);

    const member *alice = roster_find(t.roster, "alice");
    assert_int_equal(alice->slot, FIRST_ENROLLEE);
    assert_ptr_equal(roster_current(t.roster, ALICE), alice);
    assert_null(roster_current(t.roster, FIRST_ENROLLEE));
    assert_null(roster_find_key(t.roster, &t.ids[ALICE].sign.public));
    assert_null(roster_current(t.roster, BOB));
    assert_int_equal(roster_find(t.roster, "bob")->id, FIRST_ENROLLEE + 1);
    assert_false(member_has(roster_slot(t.roster, BOB), "site:hk"));
    assert_int_equal(roster_attribute_version(t.roster, "dept:lab"), 3);
    assert_int_equal(roster_attribute_version(t.roster, "dept:hr"), 0);
    assert_int_equal(roster_count(t.roster, MEMBER_USER), 5);
    vec_each (m, &t.roster->members)
        assert_int_equal(roster_demotes(first, t.roster, m->slot),
                         m->slot == ALICE || m->slot == BOB || m->slot == DAVE);
}

TEST(every_truncation_and_every_changed_byte_is_refused) {
    SCOPED(team) t = team_founded();
    OWNED(team_roster) draft = team_draft(&t);
    assert_ok(team_sign(&t, draft));
    buf *bytes = &draft->bytes;
    assert_ok(receive(t.roster, buf_span(bytes)));
    for (size_t i = 0; i < bytes->n; i++) {
        assert_status(receive(t.roster, (span){bytes->p, i}), ERR_DAMAGED);
        bytes->p[i] ^= 2;
        assert_status(receive(t.roster, buf_span(bytes)), i == 4 ? ERR_NEWER : ERR_DAMAGED);
        bytes->p[i] ^= 2;
    }
    buf_u8(bytes, 0);
    assert_status(receive(t.roster, buf_span(bytes)), ERR_DAMAGED);
}

TEST(an_admin_without_the_authority_changes_nothing) {
    SCOPED(team) t = team_founded();
    OWNED(team_roster) draft = team_draft(&t);
    const sign_pair *own = &t.ids[ADMIN].sign;
    draft->root = own->public;
    draft->generation++;
    assert_ok(roster_sign(draft, own, own, own));
    assert_status(receive(t.roster, buf_span(&draft->bytes)), ERR_DAMAGED);
    assert_message("not signed by the authority");
}

TEST(the_authority_without_an_admin_changes_nothing) {
    SCOPED(team) t = team_founded();
    team_roster *draft = team_draft(&t);
    draft->signer = BOB;
    strings_add(&draft->members.at[BOB].attributes, ADMIN_ATTRIBUTE);
    assert_refused(&t, draft, "not signed by an admin");

    draft = team_draft(&t);
    draft->signer = team_enrol(&t, draft, "mallory", MEMBER_USER, ADMIN_ATTRIBUTE)->slot;
    assert_refused(&t, draft, "not signed by an admin");

    OWNED(team_roster) posing = team_draft(&t);
    sign_pair root;
    authority_root(&t.authority, 1, &root);
    assert_ok(roster_sign(posing, &t.ids[BOB].sign, &root, &root));
    assert_status(receive(t.roster, buf_span(&posing->bytes)), ERR_DAMAGED);
    assert_message("not signed by an admin");
}

TEST(a_removed_admin_signs_nothing_more) {
    SCOPED(team) t = team_founded();
    team_roster *draft = team_draft(&t);
    draft->signer = DAVE;
    team_retire(draft, DAVE);
    team_publish(&t, draft);
    draft = team_draft(&t);
    draft->signer = DAVE;
    assert_refused(&t, draft, "not signed by an admin");
    draft = team_draft(&t);
    draft->members.at[DAVE].removed = 0;
    assert_refused(&t, draft, "rewrites an earlier member");
}

TEST(forks_gaps_and_rollbacks_are_refused) {
    SCOPED(team) t = team_founded();
    OWNED(team_roster) first = roster_keep(t.roster);
    OWNED(team_roster) fork = team_draft(&t);
    team_enrol(&t, fork, "erin", MEMBER_USER, "");
    assert_ok(team_sign(&t, fork));
    team_publish(&t, team_draft(&t));
    assert_status(receive(t.roster, buf_span(&fork->bytes)), ERR_DAMAGED);
    assert_status(receive(t.roster, buf_span(&first->bytes)), ERR_DAMAGED);
    assert_status(receive(t.roster, buf_span(&t.roster->bytes)), ERR_DAMAGED);

    team_roster *draft = team_draft(&t);
    draft->previous = fork->hash;
    assert_refused(&t, draft, "does not follow");
    draft = team_draft(&t);
    draft->number++;
    assert_refused(&t, draft, "does not follow");
    draft = team_draft(&t);
    draft->repository.b[0] ^= 1;
    assert_refused(&t, draft, "does not follow");
}

TEST(history_cannot_be_rewritten) {
    SCOPED(team) t = team_founded();
    team_roster *draft = team_draft(&t);
    roster_advance_attribute(draft, "cleared:yes");
    team_publish(&t, draft);

    draft = team_draft(&t);
    draft->members.at[ALICE].box_key = t.ids[BOB].box.public;
    assert_refused(&t, draft, "rewrites an earlier member");
    draft = team_draft(&t);
    draft->members.at[NAS].kind = MEMBER_USER;
    assert_refused(&t, draft, "rewrites an earlier member");
    draft = team_draft(&t);
    free(draft->members.at[--draft->members.n].address);
    assert_refused(&t, draft, "rewrites an earlier member");
    draft = team_draft(&t);
    draft->members.at[BOB].removed = 2;
    assert_refused(&t, draft, "backdates");
    draft = team_draft(&t);
    team_enrol(&t, draft, "erin", MEMBER_USER, "")->added = 1;
    assert_refused(&t, draft, "backdates");
    draft = team_draft(&t);
    draft->attributes.at[0].version--;
    assert_refused(&t, draft, "earlier version");
    draft = team_draft(&t);
    draft->settings.padding = false;
    assert_refused(&t, draft, "settings");
}

TEST(a_roster_that_breaks_a_rule_is_neither_made_nor_read) {
    SCOPED(team) t = team_founded();
    team_roster *draft = team_draft(&t);
    team_enrol(&t, draft, "alice", MEMBER_USER, "");
    assert_malformed(&t, draft);
    draft = team_draft(&t);
    team_enrol(&t, draft, "erin", MEMBER_USER, "")->sign_key = t.ids[ALICE].sign.public;
    assert_malformed(&t, draft);
    draft = team_draft(&t);
    team_enrol(&t, draft, "robot", MEMBER_HOST, ADMIN_ATTRIBUTE);
    assert_malformed(&t, draft);
    draft = team_draft(&t);
    replace_keys(draft, NAS, &t.ids[FIRST_ENROLLEE])->kind = MEMBER_USER;
    assert_malformed(&t, draft);
    draft = team_draft(&t);
    roster_advance_attribute(draft, "not an attribute");
    assert_malformed(&t, draft);
    draft = team_draft(&t);
    while (draft->members.at[BOB].attributes.n <= MAX_ATTRIBUTES_EACH)
        strings_add(&draft->members.at[BOB].attributes, "dept:lab");
    assert_malformed(&t, draft);
}

TEST(endorsements_are_found_in_whatever_order_they_came) {
    SCOPED(team) t = team_founded();
    team_roster *draft = team_draft(&t);
    static const digest hashes[] = {{{9}}, {{1}}, {{200}}, {{9}}};
    for (size_t i = 0; i < COUNT(hashes); i++)
        vec_add(&draft->endorsed, hashes[i]);
    team_publish(&t, draft);
    team_publish(&t, team_draft(&t));
    assert_int_equal(t.roster->endorsed.n, 3);
    for (size_t i = 0; i < COUNT(hashes); i++)
        assert_true(roster_endorses(t.roster, &hashes[i]));
    assert_false(roster_endorses(t.roster, &(digest){{2}}));
}

TEST(after_a_rotation_the_old_authority_is_powerless) {
    SCOPED(team) t = team_founded();
    SCOPED(authority) old = {0};
    buf_add(&old.seeds, buf_span(&t.authority.seeds));
    assert_ok(authority_check(&old, t.roster));
    team_roster *draft = team_draft(&t);
    authority_advance(&t.authority, draft);
    assert_ok(authority_store_secrets(&t.authority, draft, &t.secrets));
    team_publish(&t, draft);

    SCOPED(keyring) secrets = {0};
    assert_status(authority_open_secrets(&old, t.roster, &secrets), ERR_DENIED);
    assert_ok(authority_open_secrets(&t.authority, t.roster, &secrets));
    assert_memory_equal(&secrets.chunker_secret, &t.secrets.chunker_secret, sizeof(secret_key));
    OWNED(team_roster) comeback = team_draft(&t);
    sign_pair root;
    authority_root(&old, 1, &root);
    comeback->root = root.public;
    comeback->generation++;
    assert_ok(roster_sign(comeback, &t.ids[ADMIN].sign, &root, &root));
    assert_status(receive(t.roster, buf_span(&comeback->bytes)), ERR_DAMAGED);
    assert_message("not signed by the authority");
}

RUN_TESTS(cmocka_unit_test(names_and_attributes_follow_their_rules),
          cmocka_unit_test(a_member_keeps_their_id_and_a_namesake_gets_another),
          cmocka_unit_test(every_truncation_and_every_changed_byte_is_refused),
          cmocka_unit_test(an_admin_without_the_authority_changes_nothing),
          cmocka_unit_test(the_authority_without_an_admin_changes_nothing),
          cmocka_unit_test(a_removed_admin_signs_nothing_more),
          cmocka_unit_test(forks_gaps_and_rollbacks_are_refused),
          cmocka_unit_test(history_cannot_be_rewritten),
          cmocka_unit_test(a_roster_that_breaks_a_rule_is_neither_made_nor_read),
          cmocka_unit_test(endorsements_are_found_in_whatever_order_they_came),
          cmocka_unit_test(after_a_rotation_the_old_authority_is_powerless))
