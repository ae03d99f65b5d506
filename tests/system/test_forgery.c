/* What a client makes of a server or a store that passes on whatever a member's real keys have signed. */
#include "support/check.h"
#include "support/fixture.h"
#include "support/forged_files.h"

static buf records_reply(const chain *c, size_t count, const record *last) {
    buf reply = {0};
    buf_var(&reply, count + (last != NULL));
    for (size_t i = 0; i < count; i++)
        buf_blob(&reply, buf_span(&c->at[i].bytes));
    if (last)
        buf_blob(&reply, buf_span(&last->bytes));
    return reply;
}

/* Under the roster that the signer's session last saw, and a state of the signer's own. */
static record signed_by(const session *signer, const record *previous, const char *name, uint32_t owner) {
    record r = {.owner = owner, .link_kind = previous ? LINK_SEALED : LINK_NONE};
    SCOPED(buf) blob = {0};
    key_state state;
    memcpy(r.name, name, strlen(name));
    regression_start(&state);
    INSIST(record_issue(&r, previous, signer->roster, signer->self, &signer->me.sign, &state, &blob));
    return r;
}

/* Opens the vault as the member, who is served the first `count` records of the chain and then `last`. */
static STATUS offer_records(const fixture *l, const char *victim, size_t count, const record *last) {
    SCOPED(buf) reply = records_reply(&l->v.records, count, last);
    SCOPED(session) s = {0};
    SCOPED(vault) v = {0};
    INSIST(world_login(l->w, victim, NULL, &s));
    intercept(&s, (interception){OP_GET_RECORDS, .reply = &reply});
    return vault_open(&s, "lab", &v);
}

TEST(a_record_that_is_forged_forked_or_rolled_back_is_refused) {
    OWNED(fixture) l = fixture_new("bob");
    SCOPED(session) bob = {0};
    assert_ok(world_login(l->w, "bob", NULL, &bob));
    assert_ok(fixture_rekey(l, &l->w->admin, (vault_change){.lazy = true}));
    const record *first = &l->v.records.at[0], *second = &l->v.records.at[1];
    SCOPED(record) by_a_reader = signed_by(&bob, second, "lab", bob.self->id);
    SCOPED(record) fork = signed_by(&l->ann, first, "lab", first->owner);
    SCOPED(record) genuine = signed_by(&l->ann, second, "lab", first->owner);
    assert_status(offer_records(l, "ann", 2, &by_a_reader), ERR_DAMAGED);
    assert_message("neither the owner nor an admin");
    assert_status(offer_records(l, "ann", 1, &fork), ERR_DAMAGED);
    assert_message("forked");
    assert_status(offer_records(l, "ann", 1, NULL), ERR_DAMAGED);
    assert_message("rolled back");
    assert_ok(offer_records(l, "ann", 2, &genuine));
}

TEST(a_removed_admin_signs_no_record_even_under_the_old_roster) {
    OWNED(fixture) l = fixture_new("bob");
    SCOPED(session) dave = {0};
    world_add_user(l->w, "dave", ADMIN_ATTRIBUTE);
    assert_ok(world_login(l->w, "dave", NULL, &dave));
    assert_ok(fixture_rekey(l, &dave, (vault_change){.lazy = true}));
    SCOPED(record) backdated = signed_by(&dave, vault_head(&l->v), "lab", dave.self->id);
    assert_ok(record_verify(&backdated, vault_head(&l->v), dave.roster));
    intercept(&l->w->admin, (interception){OP_PUT_RECORD, cut_short});
    assert_status(fixture_revoke(l, "dave", NULL, false), ERR_FAILED);
    assert_status(offer_records(l, "ann", 2, &backdated), ERR_DAMAGED);
    assert_message("neither the owner nor an admin");
    assert_ok(offer_records(l, "ann", 2, NULL));
}

/* Opens the vault that the record begins, served to the member under its name. */
static STATUS offer_vault(const fixture *l, const char *victim, const record *first) {
    SCOPED(buf) records = records_reply(NULL, 0, first);
    SCOPED(buf) names = {0};
    SCOPED(session) s = {0};
    SCOPED(vault) v = {0};
    buf_value(&names, first->vault);
    buf_text(&names, first->name);
    deletion_mark_write(&(deletion_mark){0}, &names);
    INSIST(world_login(l->w, victim, NULL, &s));
    intercept(&s, (interception){OP_FIND_VAULTS, .reply = &names});
    intercept(&s, (interception){OP_GET_RECORDS, .reply = &records});
    return vault_open(&s, first->name, &v);
}

TEST(a_vault_that_squats_on_a_name_is_refused) {
    OWNED(fixture) l = fixture_new("bob");
    SCOPED(session) bob = {0};
    assert_ok(world_login(l->w, "bob", NULL, &bob));
    SCOPED(record) squat = signed_by(&bob, NULL, "ann", bob.self->id);
    SCOPED(record) gift = signed_by(&bob, NULL, "ann", l->ann.self->id);
    SCOPED(record) own = signed_by(&l->ann, NULL, "ann", l->ann.self->id);
    assert_status(offer_vault(l, "ann", &squat), ERR_DAMAGED);
    assert_message("reserved for a member");
    assert_status(offer_vault(l, "ann", &gift), ERR_DAMAGED);
    assert_ok(offer_vault(l, "ann", &own));

    SCOPED(record) twin = signed_by(&bob, NULL, "lab", bob.self->id);
    assert_status(offer_vault(l, "ann", &twin), ERR_DAMAGED);
    world_add_user(l->w, "cy", "");
    SCOPED(record) from_before_she_came = signed_by(&bob, NULL, "cy", bob.self->id);
    assert_status(offer_vault(l, "cy", &from_before_she_came), ERR_DAMAGED);
    assert_message("was made for bob");
}

static team_roster *roster_signed_by(team_roster *previous, const session *admin, const sign_pair *root) {
    team_roster *draft = roster_draft(previous);
    draft->signer = admin->self->slot;
    draft->root = root->public;
    INSIST(roster_sign(draft, &admin->me.sign, root, root));
    return draft;
}

/* As a new process of that session's member, which has only its identity and what it last saw. */
static STATUS offer_rosters_to(session *s, buf *reply, const team_roster *known, const team_roster *next) {
    reply->n = 0;
    buf_var(reply, next ? next->number : known->number);
    buf_blob(reply, buf_span(&known->bytes));
    if (next)
        buf_blob(reply, buf_span(&next->bytes));
    team_roster_release(&s->roster);
    s->roster = NULL;
    return session_refresh(s);
}

TEST(a_roster_that_is_forged_forked_or_rolled_back_is_refused) {
    OWNED(fixture) l = fixture_new("bob");
    SCOPED(buf) reply = {0};
    SCOPED(session) dave = {0};
    sign_pair root;
    authority_root(&l->w->custody.authority, 1, &root);
    world_add_user(l->w, "dave", ADMIN_ATTRIBUTE);
    assert_ok(world_login(l->w, "dave", NULL, &dave));
    assert_ok(fixture_revoke(l, "dave", NULL, true));
    assert_ok(session_refresh(&l->ann));
    const session *admin = &l->w->admin;
    team_roster *newest = admin->roster;
    OWNED(team_roster) without_the_authority = roster_signed_by(newest, admin, &admin->me.sign);
    OWNED(team_roster) by_a_removed_admin = roster_signed_by(newest, &dave, &root);
    OWNED(team_roster) fork = roster_signed_by(dave.roster, &dave, &root);
    OWNED(team_roster) genuine = roster_signed_by(newest, admin, &root);
    intercept(&l->ann, (interception){OP_GET_ROSTERS, .reply = &reply});

    assert_status(offer_rosters_to(&l->ann, &reply, newest, without_the_authority), ERR_DAMAGED);
    assert_message("not signed by the authority");
    assert_status(offer_rosters_to(&l->ann, &reply, newest, by_a_removed_admin), ERR_DAMAGED);
    assert_message("not signed by an admin");
    assert_status(offer_rosters_to(&l->ann, &reply, fork, NULL), ERR_DAMAGED);
    assert_message("forked");
    reply.n = 0;
    buf_var(&reply, dave.roster->number);
    assert_status(session_refresh(&l->ann), ERR_DAMAGED);
    assert_message("rolled back");
    assert_ok(offer_rosters_to(&l->ann, &reply, newest, genuine));
}

/* Entries are not signed, so whoever can write the store can make the journal vouch for anything. */

static STATUS open_vault_anew(const fixture *l, const char *victim) {
    SCOPED(session) s = {0};
    SCOPED(vault) v = {0};
    TRY(world_login(l->w, victim, NULL, &s));
    return vault_open(&s, "lab", &v);
}

TEST(a_forked_record_is_refused_though_the_journal_vouches_for_it) {
    OWNED(fixture) l = fixture_new("bob");
    assert_ok(fixture_rekey(l, &l->w->admin, (vault_change){.lazy = true}));
    const record *first = &l->v.records.at[0], *second = &l->v.records.at[1];
    blob_name name = layout_record(&l->v.id, second->epoch);
    SCOPED(record) fork = signed_by(&l->ann, first, "lab", first->owner);
    enter_forged_file(l->w, name.s, buf_span(&fork.bytes));
    assert_status(open_vault_anew(l, "ann"), ERR_DAMAGED);
    assert_message("forked");
    enter_forged_file(l->w, name.s, buf_span(&second->bytes));
    assert_ok(open_vault_anew(l, "ann"));
}

TEST(a_roster_without_the_authority_is_refused_though_the_journal_vouches_for_it) {
    OWNED(fixture) l = fixture_new("bob");
    const session *admin = &l->w->admin;
    OWNED(team_roster) before = roster_keep(admin->roster);
    world_add_user(l->w, "cy", "");
    assert_int_equal(shell("rm -r state"), 0);
    OWNED(team_roster) forged = roster_signed_by(before, admin, &admin->me.sign);
    enter_forged_file(l->w, layout_roster(forged->number).s, buf_span(&forged->bytes));
    assert_status(open_vault_anew(l, "ann"), ERR_DAMAGED);
    assert_message("not signed by the authority");
}

TEST(a_store_that_is_put_back_with_its_journal_and_catalog_is_refused) {
    OWNED(fixture) l = fixture_new("bob");
    SCOPED(session) s = {0};
    SCOPED(vault) v = {0};
    assert_int_equal(shell("cp -a repo old && rm old/catalog.db*"), 0);
    assert_ok(fixture_rekey(l, &l->ann, (vault_change){.lazy = true}));
    assert_ok(world_login(l->w, "ann", "old", &s));
    assert_status(vault_open(&s, "lab", &v), ERR_DAMAGED);
    assert_message("rolled back");
}

TEST(after_a_rotation_the_founder_trusts_nothing_under_the_old_root) {
    OWNED(world) w = world_new(NULL);
    SCOPED(roster_change) a = world_roster_change(w);
    SCOPED(vault_outcomes) outcomes = {0};
    SCOPED(authority_custody) held = world_locked_custody(w);
    OWNED(team_roster) old = roster_keep(w->admin.roster);
    assert_true(anchor_matches(&w->custody.authority.anchor, old));
    assert_ok(authority_rotate(&a, false, &outcomes));
    assert_ok(custody_fetch(&held));
    assert_ok(custody_unlock(&held, span_text(WORLD_PASSPHRASE)));
    assert_false(anchor_matches(&held.authority.anchor, old));
    assert_true(anchor_matches(&held.authority.anchor, w->admin.roster));
}

RUN_TESTS(cmocka_unit_test(a_record_that_is_forged_forked_or_rolled_back_is_refused),
          cmocka_unit_test(a_removed_admin_signs_no_record_even_under_the_old_roster),
          cmocka_unit_test(a_vault_that_squats_on_a_name_is_refused),
          cmocka_unit_test(a_roster_that_is_forged_forked_or_rolled_back_is_refused),
          cmocka_unit_test(a_forked_record_is_refused_though_the_journal_vouches_for_it),
          cmocka_unit_test(a_roster_without_the_authority_is_refused_though_the_journal_vouches_for_it),
          cmocka_unit_test(a_store_that_is_put_back_with_its_journal_and_catalog_is_refused),
          cmocka_unit_test(after_a_rotation_the_founder_trusts_nothing_under_the_old_root))
