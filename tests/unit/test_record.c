#include "support/check.h"
#include "support/team.h"

/* Alice's vault "lab", which bob reads. */
static vault_epoch first_epoch(const team *t) {
    vault_epoch e;
    epoch_prepare(&e, t, NULL, "lab", ALICE, "dept:lab");
    epoch_issue(&e, t, NULL, ALICE);
    return e;
}

static vault_epoch next_epoch(const team *t, const vault_epoch *previous, uint32_t owner, uint32_t signer) {
    vault_epoch e;
    epoch_prepare(&e, t, previous, "lab", owner, "dept:lab");
    epoch_issue(&e, t, previous, signer);
    return e;
}

static STATUS receive(const team *t, span bytes, const vault_epoch *previous) {
    SCOPED(record) r = {0};
    TRY(record_decode(bytes, &r));
    return record_verify(&r, previous ? &previous->record : NULL, t->roster);
}

static STATUS deliver(const team *t, const vault_epoch *e, const vault_epoch *previous) {
    return receive(t, buf_span(&e->record.bytes), previous);
}

static STATUS create(const team *t, const char *name, uint32_t owner, uint32_t signer) {
    SCOPED(vault_epoch) e;
    epoch_prepare(&e, t, NULL, name, owner, NULL);
    epoch_issue(&e, t, NULL, signer);
    return deliver(t, &e, NULL);
}

static STATUS open_with(const team *t, const vault_epoch *e, const keyring *k) {
    key_state opened;
    TRY(record_open_state(&e->record, t->roster, keyring_abe_key(k, 1), buf_span(&e->state_blob), &opened));
    assert_memory_equal(&opened, &e->state, sizeof opened);
    return OK;
}

static STATUS open_as(const team *t, const vault_epoch *e, uint32_t slot) {
    SCOPED(keyring) k = {0};
    team_keyring(t, slot, NULL, &k);
    return open_with(t, e, &k);
}

TEST(everyone_has_their_rights_and_no_others) {
    SCOPED(team) t = team_founded();
    team_roster *draft = team_draft(&t);
    team_enrol(&t, draft, "olga", MEMBER_USER, OPERATOR_ATTRIBUTE);
    team_publish(&t, draft);
    SCOPED(vault_epoch) e;
    epoch_prepare(&e, &t, NULL, "lab", ALICE, "bob");
    assert_ok(policy_parse("nas or carol", t.roster, POLICY_WRITERS, &e.record.writers));
    epoch_issue(&e, &t, NULL, ALICE);
    SCOPED(record) r = {0};
    assert_ok(record_decode(buf_span(&e.record.bytes), &r));
    static const char *const rights[] = {
        [ADMIN] = "r-gm", [ALICE] = "rwgm", [BOB] = "r---",   [CAROL] = "-w--",
        [DAVE] = "r-gm",  [NAS] = "-w--",   [DEPOT] = "----", [FIRST_ENROLLEE] = "---m"};
    vec_each (m, &t.roster->members) {
        const char found[] = {"-r"[may_read(&r, m)], "-w"[may_write(&r, m)], "-g"[may_govern(&r, m)],
                              "-m"[may_maintain(&r, m)], 0};
        assert_string_equal(found, rights[m->slot]);
        assert_status(open_as(&t, &e, m->slot), *found == 'r'            ? OK
                                                : m->kind == MEMBER_USER ? ERR_DENIED
                                                                         : ERR_DAMAGED);
    }
}

TEST(a_reader_unwinds_through_wound_and_fresh_chains) {
    SCOPED(team) t = team_founded();
    SCOPED(buf) der = SECRET_BUF;
    OWNED(rsa_key) derivation = NULL;
    assert_ok(regression_generate(&der));
    assert_ok(rsa_load(buf_span(&der), &derivation));
    vault_epoch epochs[4] = {first_epoch(&t)};
    epoch_prepare(&epochs[1], &t, &epochs[0], "lab", ALICE, NULL);
    epochs[1].state = epochs[0].state;
    assert_ok(regression_wind(derivation, &epochs[1].state));
    epochs[1].record.link_kind = LINK_WOUND;
    buf_set(&epochs[1].record.link, rsa_modulus(derivation));
    epoch_issue(&epochs[1], &t, &epochs[0], ALICE);
    epochs[2] = next_epoch(&t, &epochs[1], CAROL, ADMIN);
    epochs[3] = next_epoch(&t, &epochs[2], CAROL, CAROL);

    SCOPED(chain) c = {0};
    for (size_t i = 0; i < COUNT(epochs); i++)
        assert_ok(chain_append(&c, buf_span(&epochs[i].record.bytes), t.roster));
    assert_true(digest_equal(&chain_head(&c)->vault, &c.at[0].hash));
    key_state unwound = epochs[3].state;
    for (size_t i = COUNT(epochs) - 1; i > 0; i--) {
        assert_ok(record_unwind(&c.at[i], &c.at[i - 1], &unwound));
        assert_memory_equal(&unwound, &epochs[i - 1].state, sizeof unwound);
    }
    assert_status(record_unwind(&c.at[1], &c.at[0], &unwound), ERR_DAMAGED);
    for (size_t i = 0; i < COUNT(epochs); i++)
        vault_epoch_free(&epochs[i]);
}

TEST(every_truncation_and_every_changed_byte_is_refused) {
    SCOPED(team) t = team_founded();
    SCOPED(vault_epoch) first = first_epoch(&t);
    SCOPED(vault_epoch) second = next_epoch(&t, &first, ALICE, ALICE);
    buf *bytes = &second.record.bytes;
    assert_ok(deliver(&t, &second, &first));
    for (size_t i = 0; i < bytes->n; i++) {
        assert_status(receive(&t, (span){bytes->p, i}, &first), ERR_DAMAGED);
        bytes->p[i] ^= 2;
        assert_int_not_equal(deliver(&t, &second, &first), OK);
        bytes->p[i] ^= 2;
    }
    bytes->p[4]++;
    assert_status(deliver(&t, &second, &first), ERR_NEWER);
}

TEST(only_the_owner_or_an_admin_signs_the_next_record) {
    SCOPED(team) t = team_founded();
    SCOPED(vault_epoch) first = first_epoch(&t);
    for (uint32_t slot = 0; slot < FIRST_ENROLLEE; slot++) {
        SCOPED(vault_epoch) next = next_epoch(&t, &first, BOB, slot);
        assert_status(deliver(&t, &next, &first),
                      slot == ALICE || slot == ADMIN || slot == DAVE ? OK : ERR_DAMAGED);
    }
    SCOPED(vault_epoch) posing = next_epoch(&t, &first, ALICE, ALICE);
    resign_record(&posing.record.bytes, &t.ids[BOB].sign);
    assert_status(deliver(&t, &posing, &first), ERR_DAMAGED);
    assert_message("signature is wrong");
}

TEST(a_former_owner_neither_signs_nor_winds) {
    SCOPED(team) t = team_founded();
    SCOPED(vault_epoch) first = first_epoch(&t);
    SCOPED(vault_epoch) handed_over = next_epoch(&t, &first, CAROL, ALICE);
    SCOPED(vault_epoch) taken_back = next_epoch(&t, &handed_over, ALICE, ALICE);
    assert_status(deliver(&t, &taken_back, &handed_over), ERR_DAMAGED);
    assert_message("neither the owner nor an admin");
    handed_over.record.link_kind = LINK_WOUND;
    epoch_issue(&handed_over, &t, &first, ALICE);
    assert_status(deliver(&t, &handed_over, &first), ERR_DAMAGED);
    assert_message("a chain that had to end");
}

static STATUS wound_by(const team *t, const vault_epoch *previous, uint32_t signer) {
    SCOPED(vault_epoch) e;
    epoch_prepare(&e, t, previous, "lab", ALICE, NULL);
    e.record.link_kind = LINK_WOUND;
    epoch_issue(&e, t, previous, signer);
    return deliver(t, &e, previous);
}

TEST(only_the_owner_who_began_a_chain_winds_it) {
    SCOPED(team) t = team_founded();
    SCOPED(vault_epoch) first = first_epoch(&t);
    SCOPED(vault_epoch) by_admin = next_epoch(&t, &first, ALICE, ADMIN);
    assert_ok(wound_by(&t, &first, ALICE));
    assert_ok(deliver(&t, &by_admin, &first));
    const struct {
        const vault_epoch *previous;
        uint32_t signer;
    } refused[] = {{&first, ADMIN}, {&by_admin, ADMIN}, {&by_admin, ALICE}};
    for (size_t i = 0; i < COUNT(refused); i++) {
        assert_status(wound_by(&t, refused[i].previous, refused[i].signer), ERR_DAMAGED);
        assert_message("a chain that had to end");
    }
    team_roster *rotated = team_draft(&t);
    authority_advance(&t.authority, rotated);
    team_publish(&t, rotated);
    assert_status(wound_by(&t, &first, ALICE), ERR_DAMAGED);
}

TEST(a_record_goes_stale_with_the_former_owner_who_made_its_state) {
    SCOPED(team) t = team_founded();
    SCOPED(vault_epoch) first = first_epoch(&t);
    SCOPED(vault_epoch) handed_over;
    SCOPED(vault_epoch) own;
    epoch_prepare(&handed_over, &t, &first, "lab", CAROL, NULL);
    epoch_issue(&handed_over, &t, &first, ALICE);
    epoch_prepare(&own, &t, &handed_over, "lab", CAROL, NULL);
    epoch_issue(&own, &t, &handed_over, CAROL);
    OWNED(team_roster) later = team_draft(&t);
    team_retire(later, ALICE);
    assert_true(record_is_current(&handed_over.record, t.roster));
    assert_false(record_is_current(&handed_over.record, later));
    assert_true(record_is_current(&own.record, later));
}

TEST(of_a_removed_admin_only_pinned_records_stand) {
    SCOPED(team) t = team_founded();
    SCOPED(vault_epoch) first = first_epoch(&t);
    SCOPED(vault_epoch) endorsed = next_epoch(&t, &first, ALICE, DAVE);
    SCOPED(vault_epoch) backdated = next_epoch(&t, &endorsed, ALICE, DAVE);
    assert_ok(deliver(&t, &backdated, &endorsed));
    team_roster *draft = team_draft(&t);
    team_retire(draft, DAVE);
    vec_add(&draft->endorsed, endorsed.record.hash);
    team_publish(&t, draft);
    assert_ok(deliver(&t, &endorsed, &first));
    assert_status(deliver(&t, &backdated, &endorsed), ERR_DAMAGED);
    assert_status(create(&t, "parting-gift", ALICE, DAVE), ERR_DAMAGED);
}

TEST(forks_gaps_and_rollbacks_are_refused) {
    SCOPED(team) t = team_founded();
    SCOPED(vault_epoch) first = first_epoch(&t);
    SCOPED(vault_epoch) namesake = first_epoch(&t);
    SCOPED(vault_epoch) second = next_epoch(&t, &first, ALICE, ALICE);
    SCOPED(vault_epoch) fork = next_epoch(&t, &first, ALICE, ADMIN);
    SCOPED(vault_epoch) third = next_epoch(&t, &second, ALICE, ALICE);
    assert_ok(deliver(&t, &third, &second));
    const vault_epoch *const refused[][2] = {{&third, &fork},   {&third, &first}, {&fork, &second},
                                             {&first, &second}, {&second, NULL},  {&second, &namesake}};
    for (size_t i = 0; i < COUNT(refused); i++)
        assert_status(deliver(&t, refused[i][0], refused[i][1]), ERR_DAMAGED);
    third.record.name[0] = 'x';
    epoch_issue(&third, &t, &second, ALICE);
    assert_status(deliver(&t, &third, &second), ERR_DAMAGED);
    assert_message("does not follow");
}

TEST(a_record_is_bound_to_its_repository_and_roster) {
    SCOPED(team) t = team_founded();
    SCOPED(team) strangers = team_founded();
    OWNED(team_roster) old = roster_keep(t.roster);
    team_publish(&t, team_draft(&t));
    SCOPED(vault_epoch) first = first_epoch(&t);
    assert_status(record_verify(&first.record, NULL, old), ERR_STALE);

    SCOPED(vault_epoch) behind;
    epoch_prepare(&behind, &t, &first, "lab", ALICE, NULL);
    assert_ok(record_issue(&behind.record, &first.record, old, roster_slot(old, ALICE), &t.ids[ALICE].sign,
                           &behind.state, &behind.state_blob));
    assert_status(deliver(&t, &behind, &first), ERR_DAMAGED);
    SCOPED(vault_epoch) foreign = first_epoch(&strangers);
    resign_record(&foreign.record.bytes, &t.ids[ALICE].sign);
    assert_status(deliver(&t, &foreign, NULL), ERR_DAMAGED);
    assert_message("another repository");
}

TEST(nothing_follows_a_deletion) {
    SCOPED(team) t = team_founded();
    SCOPED(vault_epoch) first = first_epoch(&t);
    SCOPED(vault_epoch) last = {.record = {.name = "lab", .owner = ALICE, .deleted = true}};
    epoch_issue(&last, &t, &first, ALICE);
    assert_ok(deliver(&t, &last, &first));
    assert_int_equal(last.state_blob.n, 0);
    SCOPED(vault_epoch) revived = next_epoch(&t, &last, ALICE, ALICE);
    assert_status(deliver(&t, &revived, &last), ERR_DAMAGED);
}

TEST(a_members_name_is_reserved_and_only_admins_create_for_others) {
    SCOPED(team) t = team_founded();
    assert_ok(create(&t, "bob", BOB, BOB));
    assert_ok(create(&t, "bob", BOB, ADMIN));
    assert_status(create(&t, "bob", CAROL, CAROL), ERR_DAMAGED);
    assert_message("reserved for a member");
    assert_status(create(&t, "bob", ADMIN, ADMIN), ERR_DAMAGED);
    assert_status(create(&t, "bob", BOB, CAROL), ERR_DAMAGED);
    assert_status(create(&t, "logs", NAS, NAS), ERR_DAMAGED);
    assert_status(create(&t, "logs", NAS, ADMIN), ERR_DAMAGED);
}

TEST(a_state_moved_to_another_vault_does_not_open) {
    SCOPED(team) t = team_founded();
    SCOPED(vault_epoch) victim = first_epoch(&t);
    /* The same owner and policy give the same access tree, so the ABE layer opens it. */
    SCOPED(vault_epoch) decoy;
    epoch_prepare(&decoy, &t, NULL, "decoy", ALICE, "dept:lab");
    decoy.state = victim.state;
    epoch_issue(&decoy, &t, NULL, ALICE);
    assert_ok(open_as(&t, &decoy, ADMIN));
    buf_set(&decoy.state_blob, buf_span(&victim.state_blob));
    assert_status(open_as(&t, &decoy, ADMIN), ERR_DAMAGED);
    assert_message("damaged or forged");

    SCOPED(buf) bytes = {0};
    buf_add(&bytes, buf_span(&decoy.record.bytes));
    memcpy(bytes.p + bytes.n - sizeof(signature) - sizeof(digest), &victim.record.state_hash, sizeof(digest));
    resign_record(&bytes, &t.ids[ALICE].sign);
    record_free(&decoy.record);
    assert_ok(record_decode(buf_span(&bytes), &decoy.record));
    assert_ok(deliver(&t, &decoy, NULL));
    assert_status(open_as(&t, &decoy, ADMIN), ERR_DAMAGED);
    assert_message("does not open");
}

TEST(a_lost_attribute_fails_closed_until_the_rekey) {
    SCOPED(team) t = team_founded();
    SCOPED(vault_epoch) first = first_epoch(&t);
    SCOPED(keyring) saved = {0};
    team_keyring(&t, BOB, NULL, &saved);
    assert_ok(record_require_current(&first.record, t.roster));
    team_roster *draft = team_draft(&t);
    strings_remove(&draft->members.at[BOB].attributes, "dept:lab");
    strings_add(&draft->members.at[CAROL].attributes, "dept:lab");
    roster_advance_attribute(draft, "dept:lab");
    team_publish(&t, draft);
    assert_status(record_require_current(&first.record, t.roster), ERR_DENIED);

    SCOPED(vault_epoch) second = next_epoch(&t, &first, ALICE, ALICE);
    assert_ok(record_require_current(&second.record, t.roster));
    assert_ok(open_with(&t, &first, &saved));
    assert_status(open_with(&t, &second, &saved), ERR_DENIED);
    SCOPED(keys_in_use) use = {0};
    vec_add(&use.labels, label_of_attribute("dept:lab", 1));
    for (uint32_t slot = BOB; slot <= CAROL; slot++) {
        SCOPED(keyring) reissued = {0};
        team_keyring(&t, slot, &use, &reissued);
        assert_status(open_with(&t, &first, &reissued), slot == CAROL ? OK : ERR_DENIED);
        assert_status(open_with(&t, &second, &reissued), slot == CAROL ? OK : ERR_DENIED);
    }
}

TEST(a_record_goes_stale_with_its_owner_an_admin_or_the_authority) {
    SCOPED(team) t = team_founded();
    SCOPED(vault_epoch) e;
    epoch_prepare(&e, &t, NULL, "private", ALICE, NULL);
    epoch_issue(&e, &t, NULL, ALICE);
    for (uint32_t slot = ALICE; slot <= DAVE; slot++) {
        OWNED(team_roster) later = team_draft(&t);
        team_retire(later, slot);
        assert_int_equal(record_is_current(&e.record, later), slot == BOB || slot == CAROL);
    }
    OWNED(team_roster) rotated = team_draft(&t);
    authority_advance(&t.authority, rotated);
    assert_false(record_is_current(&e.record, rotated));
}

TEST(a_record_that_would_not_decode_is_not_issued) {
    SCOPED(team) t = team_founded();
    SCOPED(vault_epoch) e;
    epoch_prepare(&e, &t, NULL, "../lab", ALICE, NULL);
    assert_status(record_issue(&e.record, NULL, t.roster, roster_slot(t.roster, ALICE), &t.ids[ALICE].sign,
                               &e.state, &e.state_blob),
                  ERR_FAILED);
    assert_status(deliver(&t, &e, NULL), ERR_DAMAGED);
    memcpy(e.record.name, "lab", sizeof "lab");
    epoch_issue(&e, &t, NULL, ALICE);
    assert_ok(deliver(&t, &e, NULL));
    assert_ok(open_as(&t, &e, ALICE));
}

RUN_TESTS(cmocka_unit_test(everyone_has_their_rights_and_no_others),
          cmocka_unit_test(a_reader_unwinds_through_wound_and_fresh_chains),
          cmocka_unit_test(every_truncation_and_every_changed_byte_is_refused),
          cmocka_unit_test(only_the_owner_or_an_admin_signs_the_next_record),
          cmocka_unit_test(a_former_owner_neither_signs_nor_winds),
          cmocka_unit_test(only_the_owner_who_began_a_chain_winds_it),
          cmocka_unit_test(a_record_goes_stale_with_the_former_owner_who_made_its_state),
          cmocka_unit_test(of_a_removed_admin_only_pinned_records_stand),
          cmocka_unit_test(forks_gaps_and_rollbacks_are_refused),
          cmocka_unit_test(a_record_is_bound_to_its_repository_and_roster),
          cmocka_unit_test(nothing_follows_a_deletion),
          cmocka_unit_test(a_members_name_is_reserved_and_only_admins_create_for_others),
          cmocka_unit_test(a_state_moved_to_another_vault_does_not_open),
          cmocka_unit_test(a_lost_attribute_fails_closed_until_the_rekey),
          cmocka_unit_test(a_record_goes_stale_with_its_owner_an_admin_or_the_authority),
          cmocka_unit_test(a_record_that_would_not_decode_is_not_issued))
