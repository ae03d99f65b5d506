/* Rosters, signed afresh with the real keys, as candidates to follow a roster of version 1, or a layer. */
#include "access/roster_layer.h"
#include "base/stored_versions.h"
#include "fuzz/harness.h"
#include "support/team.h"

/* The bits of an input's first byte. */
enum { IS_ROTATED = 1, FOLLOWS_LAYER = 2, IS_STACK = 4 };
enum { SIZE_AT = 5 };

static team founded;
static team_roster *starts[2];
static sign_pair roots[2];

static void seed_draft(team_roster *draft, uint8_t choice) {
    INSIST(team_sign(&founded, draft));
    seed_with(choice | (draft->generation > 1 ? IS_ROTATED : 0), buf_span(&draft->bytes));
}

static void seed_successors(uint8_t choice) {
    OWNED(team_roster) draft = team_draft(&founded);
    seed_draft(draft, choice);
    team_enrol_keyless(draft)->kind = MEMBER_KEYD;
    strings_add(&team_enrol_keyless(draft)->attributes, OPERATOR_ATTRIBUTE);
    roster_advance_attribute(draft, OPERATOR_ATTRIBUTE);
    INSIST(authority_store_secrets(&founded.authority, draft, &founded.secrets));
    team_retire(draft, BOB);
    member *bob = roster_append(draft, roster_slot(draft, BOB));
    memcpy(bob->name, "bob", sizeof "bob");
    vec_add(&draft->endorsed, ((digest){{1}}));
    vec_add(&draft->endorsed, ((digest){{3}}));
    seed_draft(draft, choice);
    draft->generation++;
    draft->root = roots[1].public;
    seed_draft(draft, choice);
    draft->version = FORMAT_2;
    member *guest = team_enrol_keyless(draft);
    guest->kind = MEMBER_GUEST;
    guest->expires = LATEST_EXPIRY;
    seed_draft(draft, choice);
    team_enrol_keyless(draft)->kind = MEMBER_KEYD;
    buf_add(&draft->oprf_commitments, buf_span(&draft->oprf_public));
    seed_draft(draft, choice);
    vec_add(&draft->promotions, draft->number);
    vec_add(&draft->superseded, ((digest){{2}}));
    seed_draft(draft, choice);
}

void fuzz_start(void) {
    founded = team_founded();
    OWNED(team_roster) rotated = team_draft(&founded);
    authority_advance(&founded.authority, rotated);
    authority_root(&founded.authority, 1, &roots[0]);
    authority_root(&founded.authority, 2, &roots[1]);
    starts[0] = roster_keep(founded.roster);
    seed_successors(0);

    /* Roster 6 then replaces the layer 5, on the base 4. */
    team_grow_in_format_2(&founded);
    while (founded.roster->number < 5) {
        team_roster *draft = team_draft(&founded);
        team_enrol_keyless(draft);
        roster_advance_attribute(draft, "site:hk");
        vec_add(&draft->endorsed, ((digest){{(uint8_t)draft->number}}));
        team_publish(&founded, draft);
    }
    starts[1] = roster_keep(founded.roster);
    seed_successors(FOLLOWS_LAYER);
    SCOPED(buf) stack = {0};
    roster_write_stack(founded.roster, &stack);
    seed_with(IS_STACK, buf_span(&stack));
}

static void exercise(const team_roster *r) {
    vec_each (m, &r->members) {
        EXPECT(roster_slot(r, m->slot) == m && *member_kind_name(m->kind));
        EXPECT(m->removed || (roster_current(r, m->id) == m && roster_find(r, m->name) == m &&
                              roster_find_key(r, &m->sign_key) == m));
        EXPECT(!roster_demotes(r, r, m->slot));
        EXPECT(member_is_guest(m) ? r->version >= FORMAT_2 && m->attributes.n == 0 : m->expires == 0);
    }
    vec_each (a, &r->attributes)
        EXPECT(a->version && roster_attribute_version(r, a->name) == a->version &&
               check_attribute(a->name) == OK);
    vec_each (hash, &r->endorsed)
        EXPECT(roster_endorses(r, hash));
    vec_each (hash, &r->superseded)
        EXPECT(r->promotions.n && roster_supersedes(r, hash));
    EXPECT(roster_promotions_until(r, r->number) == r->promotions.n);
    EXPECT(settings_check(&r->settings) == OK);
    size_t threshold = roster_threshold(r);
    size_t managers = roster_count(r, MEMBER_KEYD);
    EXPECT(threshold == 1 ||
           (threshold <= MAX_THRESHOLD && threshold <= managers && managers < 2 * threshold));
}

/* Whoever loads the roster must get the same as whoever has followed the chain to it. */
static void expect_same_when_loaded(const team_roster *followed) {
    SCOPED(buf) bytes = {0};
    SCOPED(buf) again = {0};
    OWNED(team_roster) loaded = NULL;
    roster_write_stack(followed, &bytes);
    EXPECT(roster_decode(buf_span(&bytes), &loaded) == OK);
    roster_layer_write(followed, NULL, &bytes);
    roster_layer_write(loaded, NULL, &again);
    EXPECT(span_equal(buf_span(&bytes), buf_span(&again)));
}

/* A mutation that changes the length would otherwise never get past the size and the signatures. */
static void make_plausible(buf *bytes, const sign_pair *root) {
    if (bytes->n < SIZE_AT + sizeof(uint32_t) + sizeof(roster_signatures))
        return;
    if (bytes->p[SIZE_AT - 1] == FORMAT_2)
        store_u32(bytes->p + SIZE_AT, (uint32_t)bytes->n);
    resign_roster(bytes, &founded.ids[ADMIN].sign, root, &roots[0]);
}

/* A stack is read without regard to the chain. */
static void decode_stack(span stack) {
    OWNED(team_roster) r = NULL;
    if (decoded(roster_decode(stack, &r)))
        exercise(r);
}

void fuzz_one(span input) {
    reader in = reader_of(input);
    uint8_t choice = rd_u8(&in);
    SCOPED(buf) bytes = {0};
    buf_add(&bytes, rd_take(&in, in.n));
    if (choice & IS_STACK) {
        decode_stack(buf_span(&bytes));
        return;
    }
    make_plausible(&bytes, &roots[choice & IS_ROTATED]);
    team_roster *start = starts[(choice & FOLLOWS_LAYER) != 0];
    SCOPED(buf) stack = {0};
    vec_each (base, &start->bases)
        buf_add(&stack, buf_span(&base->bytes));
    buf_add(&stack, buf_span(&bytes));
    decode_stack(buf_span(&stack));

    OWNED(team_roster) r = NULL;
    if (!decoded(roster_follows(start, buf_span(&bytes), &r)))
        return;
    exercise(r);
    expect_same_when_loaded(r);
    EXPECT(r->number == start->number + 1 && r->signer == ADMIN && r->version >= start->version);
    EXPECT(r->members.n >= start->members.n);
    vec_each (was, &start->members)
        EXPECT(sign_public_equal(&was->sign_key, &r->members.at[was->slot].sign_key));
}
