#include "support/check.h"
#include "support/team.h"

static void assert_prints(const policy *p, const team_roster *r, const char *expected) {
    SCOPED(buf) text = {0};
    policy_print(p, r, &text);
    assert_string_equal(buf_string(&text), expected);
}

static STATUS try_parsing(const team *t, const char *text) {
    SCOPED(policy) p = {0};
    return policy_parse(text, t->roster, POLICY_READERS, &p);
}

static bool reads_back(const policy *p) {
    SCOPED(buf) stored = {0};
    SCOPED(policy) again = {0};
    policy_write(p, &stored);
    reader in = reader_of(buf_span(&stored));
    policy_read(&in, &again);
    return !in.bad && !in.n && again.n == p->n;
}

TEST(a_policy_may_be_written_in_many_ways) {
    static const char *const cases[][2] = {
        {"((alice))", "alice"},
        {"alice OR bob And carol", "alice or (bob and carol)"},
        {"(alice or bob)and carol", "(alice or bob) and carol"},
        {"alice,bob, or carol,", "alice or bob or carol"},
        {"\xef\xbb\xbf# readers\r\nalice, # the head\r\n\tbob\r\n", "alice or bob"},
        {"alice\xc2\xa0or bob", "alice or bob"},
        {"alice\r\nbob # on leave\n\ncarol\n", "alice or bob or carol"},
        {"1 of (alice)", "alice"},
        {"2 Of(alice,bob,)", "alice and bob"},
        {"2 OF (dept:lab and bob, role:pi, dept:lab)", "2 of (dept:lab and bob, role:pi, dept:lab)"},
    };
    SCOPED(team) t = team_founded();
    for (size_t i = 0; i < COUNT(cases); i++) {
        SCOPED(policy) p = {0};
        assert_ok(policy_parse(cases[i][0], t.roster, POLICY_READERS, &p));
        assert_prints(&p, t.roster, cases[i][1]);
    }
}

TEST(a_mistake_is_shown_with_its_position) {
    static const char *const cases[][3] = {
        {"", "line 1, column 1: expected a member", ">>>"},
        {"alice or", "line 1, column 9: expected a member", "alice or>>>"},
        {"alice or and bob", "column 10: expected a member", ">>>and bob"},
        {"alice,\r\n  zed,\r\nbob", "line 2, column 3: unknown member", "here:   >>>zed,"},
        {"Alice", "column 1: unknown member", ">>>Alice"},
        {"bob and dept:hr", "column 9: unknown attribute", ">>>dept:hr"},
        {"alice bob", "column 7: expected \"and\"", "alice >>>bob"},
        {"dept:lab\nbob", "line 2, column 1: expected \"and\"", ">>>bob"},
        {"bob\ndept:lab", "line 2, column 1: expected \"and\"", ">>>dept:lab"},
        {"bob\n1 of (dept:lab)", "line 2, column 1: expected \"and\"", ">>>1 of"},
        {"(dept:lab or bob)\nalice", "line 2, column 1: expected \"and\"", ">>>alice"},
        {"dept:lab and bob\nalice", "line 1, column 10: commas", ">>>and bob"},
        {"alice | bob", "column 7: expected \"and\"", ">>>| bob"},
        {"(alice or bob", "column 14: expected", "\")\""},
        {"alice)", "column 6: expected", "the end"},
        {"bob or 3 of (alice, carol)", "column 8: K must be", ">>>3 of"},
        {"0 of (alice)", "column 1: K must be", ">>>0 of"},
        {"4294967297 of (alice)", "column 1: K must be", ">>>4294967297"},
        {"2 of alice, bob", "column 6: expected \"(\"", ">>>alice"},
        {"alice, bob and carol", "column 12: commas", ">>>and carol"},
        {"nas", "column 1: a write-only host", ">>>nas"},
        {"depot", "column 1: that is a service", ">>>depot"},
    };
    SCOPED(team) t = team_founded();
    for (size_t i = 0; i < COUNT(cases); i++) {
        assert_status(try_parsing(&t, cases[i][0]), ERR_USAGE);
        assert_message(cases[i][1]);
        assert_message(cases[i][2]);
    }
}

TEST(a_policy_has_as_many_leaves_as_the_limit_and_no_more) {
    _Static_assert(POLICY_MAX_LEAVES >= 10000, "the promised number of leaves");
    SCOPED(team) t = team_founded();
    SCOPED(buf) text = {0};
    SCOPED(policy) p = {0};
    for (int i = 1; i < POLICY_MAX_LEAVES; i++)
        buf_printf(&text, "alice or ");
    buf_printf(&text, "bob");
    assert_ok(policy_parse(buf_string(&text), t.roster, POLICY_READERS, &p));
    assert_true(policy_admits(&p, roster_slot(t.roster, BOB)));
    assert_false(policy_admits(&p, roster_slot(t.roster, CAROL)));
    assert_true(reads_back(&p));
    SCOPED(policy) wider = policy_or_member(&p, roster_slot(t.roster, CAROL));
    assert_false(reads_back(&wider));
    buf_printf(&text, " or carol");
    assert_status(try_parsing(&t, buf_string(&text)), ERR_USAGE);
    assert_message("limit of 20000 leaves");
}

static char *nested(int levels) {
    buf text = {0};
    for (int i = 0; i < levels; i++)
        buf_printf(&text, "role:pi or site:hk and 2 of (dept:lab, alice, ");
    buf_printf(&text, "bob");
    for (int i = 0; i < levels; i++)
        buf_u8(&text, ')');
    return buf_string(&text);
}

static STATUS open_as(const team *t, const vault_epoch *e, const keyring *k) {
    key_state opened;
    TRY(record_open_state(&e->record, t->roster, keyring_abe_key(k, 1), buf_span(&e->state_blob), &opened));
    assert_memory_equal(&opened, &e->state, sizeof opened);
    return OK;
}

TEST(a_policy_nests_as_deep_as_the_limit_and_no_deeper) {
    _Static_assert(POLICY_MAX_NESTING >= 32, "the promised number of levels");
    SCOPED(team) t = team_founded();
    AUTO_FREE char *deepest = nested(POLICY_MAX_NESTING);
    SCOPED(vault_epoch) e;
    SCOPED(keyring) bob = {0};
    SCOPED(keyring) carol = {0};
    epoch_prepare(&e, &t, NULL, "deep", ADMIN, deepest);
    epoch_issue(&e, &t, NULL, ADMIN);
    team_keyring(&t, BOB, NULL, &bob);
    team_keyring(&t, CAROL, NULL, &carol);
    assert_ok(open_as(&t, &e, &bob));
    assert_status(open_as(&t, &e, &carol), ERR_DENIED);

    AUTO_FREE char *deeper = nested(POLICY_MAX_NESTING + 1);
    assert_status(try_parsing(&t, deeper), ERR_USAGE);
    assert_message("limit of 64 levels");
    SCOPED(buf) endless = {0};
    memset(buf_extend(&endless, POLICY_MAX_TEXT), '(', POLICY_MAX_TEXT);
    assert_status(try_parsing(&t, buf_string(&endless)), ERR_USAGE);
    assert_message("limit of 64 levels");
    buf_u8(&endless, '(');
    assert_status(try_parsing(&t, buf_string(&endless)), ERR_USAGE);
    assert_message("4 MiB");
}

TEST(a_stored_policy_has_a_sound_shape) {
    static const uint32_t gates[][2] = {{1, 0}, {1, 1}, {3, 2}};
    for (size_t i = 0; i < COUNT(gates); i++) {
        SCOPED(policy) p = {0};
        *vec_push(&p) = (policy_node){gates[i][0], gates[i][1]};
        while (p.n <= gates[i][1])
            vec_push(&p);
        assert_false(reads_back(&p));
    }
    SCOPED(policy) deep = {0};
    while (deep.n < 1000)
        *vec_push(&deep) = (policy_node){1, 2};
    while (deep.n < 2001)
        vec_push(&deep);
    assert_false(reads_back(&deep));
    SCOPED(policy) odd = {0};
    vec_push(&odd)->attribute = xstrdup("dept:lab 1");
    assert_false(reads_back(&odd));
}

TEST(members_who_left_count_as_false_and_drop_out) {
    static const char *const cases[][2] = {
        {"bob", ""},
        {"alice and bob", ""},
        {"alice or bob", "alice"},
        {"2 of (alice, bob, carol)", "alice and carol"},
        {"dave or (bob and role:pi) or (carol and (bob or dept:lab))", "dave or (carol and dept:lab)"},
        {"site:hk", "site:hk"},
    };
    SCOPED(team) t = team_founded();
    OWNED(team_roster) later = team_draft(&t);
    team_retire(later, BOB);
    const member *namesake = team_enrol(&t, later, "bob", MEMBER_USER, "");
    for (size_t i = 0; i < COUNT(cases); i++) {
        SCOPED(policy) p = {0};
        assert_ok(policy_parse(cases[i][0], t.roster, POLICY_READERS, &p));
        assert_true(policy_is_current(&p, t.roster));
        assert_false(policy_is_current(&p, later));
        assert_false(policy_admits(&p, namesake));
        assert_false(policy_admits(&p, roster_slot(later, BOB)));
        SCOPED(policy) renewed = policy_renewed(&p, later);
        assert_prints(&renewed, later, cases[i][1]);
        assert_true(policy_is_current(&renewed, later));
        assert_true(reads_back(&renewed));
    }
}

/* The oracle: a formula is built together with the set of people that it admits, one bit each. */
typedef struct {
    const char *text;
    unsigned admitted;
} leaf;
static const leaf leaves[] = {
    {"alice", 1 << ALICE},
    {"bob", 1 << BOB},
    {"carol", 1 << CAROL},
    {"dept:lab", 1 << ALICE | 1 << BOB},
    {"site:hk", 1 << BOB | 1 << CAROL},
    {"role:pi", 1 << ALICE},
    {"cleared:yes", 1 << CAROL},
};

static unsigned random_formula(rng *d, int depth, buf *text) {
    enum { AND, OR, SOME_OF, LEAF };
    size_t form = depth ? rng_below(d, LEAF + (text->n > 0)) : LEAF;
    if (form == LEAF) {
        const leaf *l = &leaves[rng_below(d, COUNT(leaves))];
        buf_printf(text, "%s", l->text);
        return l->admitted;
    }
    size_t count = 2 + rng_below(d, 3), votes[FIRST_ENROLLEE] = {0};
    size_t needed = form == AND ? count : form == OR ? 1 : 1 + rng_below(d, count);
    if (form == SOME_OF)
        buf_printf(text, "%zu of ", needed);
    for (size_t i = 0; i < count; i++) {
        buf_printf(text, "%s", !i ? "(" : form == AND ? " and " : form == OR ? " or " : ", ");
        unsigned admitted = random_formula(d, depth - 1, text);
        for (size_t slot = 0; slot < COUNT(votes); slot++)
            votes[slot] += admitted >> slot & 1;
    }
    buf_u8(text, ')');
    unsigned admitted = 0;
    for (size_t slot = 0; slot < COUNT(votes); slot++)
        admitted |= (unsigned)(votes[slot] >= needed) << slot;
    return admitted;
}

static unsigned admitted_by(const policy *p, const team_roster *r) {
    unsigned admitted = 0;
    vec_each (m, &r->members)
        admitted |= (unsigned)policy_admits(p, m) << m->slot;
    return admitted;
}

TEST(random_policies_agree_with_plain_logic_and_survive_printing) {
    SCOPED(team) t = team_founded();
    rng d = {1};
    for (int round = 0; round < 2000; round++) {
        SCOPED(buf) text = {0};
        SCOPED(policy) p = {0};
        unsigned expected = random_formula(&d, 4, &text);
        assert_ok(policy_parse(buf_string(&text), t.roster, POLICY_READERS, &p));
        assert_int_equal(admitted_by(&p, t.roster), expected);
        SCOPED(policy) wider = policy_or_member(&p, roster_slot(t.roster, DAVE));
        assert_int_equal(admitted_by(&wider, t.roster), expected | 1 << DAVE);

        SCOPED(policy) again = {0};
        text.n = 0;
        policy_print(&p, t.roster, &text);
        assert_ok(policy_parse(buf_string(&text), t.roster, POLICY_READERS, &again));
        assert_int_equal(again.n, p.n);
        assert_int_equal(admitted_by(&again, t.roster), expected);
        assert_prints(&again, t.roster, buf_string(&text));
    }
}

TEST(random_policies_open_for_exactly_those_whom_they_admit) {
    SCOPED(team) t = team_founded();
    keyring keys[CAROL + 1] = {0};
    for (uint32_t slot = ALICE; slot <= CAROL; slot++)
        team_keyring(&t, slot, NULL, &keys[slot]);
    rng d = {2};
    size_t outcomes[2] = {0};
    for (int round = 0; round < 50; round++) {
        SCOPED(buf) text = {0};
        SCOPED(vault_epoch) e;
        unsigned expected = random_formula(&d, 3, &text);
        epoch_prepare(&e, &t, NULL, "random", ADMIN, buf_string(&text));
        epoch_issue(&e, &t, NULL, ADMIN);
        for (uint32_t slot = ALICE; slot <= CAROL; slot++) {
            assert_status(open_as(&t, &e, &keys[slot]), expected >> slot & 1 ? OK : ERR_DENIED);
            outcomes[expected >> slot & 1]++;
        }
    }
    assert_true(outcomes[false] >= 30 && outcomes[true] >= 30);
    for (size_t i = 0; i < COUNT(keys); i++)
        keyring_free(&keys[i]);
}

RUN_TESTS(cmocka_unit_test(a_policy_may_be_written_in_many_ways),
          cmocka_unit_test(a_mistake_is_shown_with_its_position),
          cmocka_unit_test(a_policy_has_as_many_leaves_as_the_limit_and_no_more),
          cmocka_unit_test(a_policy_nests_as_deep_as_the_limit_and_no_deeper),
          cmocka_unit_test(a_stored_policy_has_a_sound_shape),
          cmocka_unit_test(members_who_left_count_as_false_and_drop_out),
          cmocka_unit_test(random_policies_agree_with_plain_logic_and_survive_printing),
          cmocka_unit_test(random_policies_open_for_exactly_those_whom_they_admit))
