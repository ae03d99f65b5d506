/* Rosters, signed afresh with the real keys, as candidates to follow the first one. */
#include "fuzz/harness.h"
#include "support/team.h"

enum { PREVIOUS_AT = 5 + sizeof(digest) + 1, LEAST = PREVIOUS_AT + sizeof(digest) + 3 * sizeof(signature) };

static team founded;
static sign_pair roots[2];

static void seed_draft(team_roster *draft) {
    INSIST(team_sign(&founded, draft));
    seed_with((uint8_t)(draft->generation - 1), buf_span(&draft->bytes));
}

void fuzz_start(void) {
    founded = team_founded();
    OWNED(team_roster) draft = team_draft(&founded);
    seed_draft(draft);
    team_enrol(&founded, draft, "keys", MEMBER_KEYD, "");
    team_enrol(&founded, draft, "erin", MEMBER_USER, "role:operator");
    INSIST(authority_store_secrets(&founded.authority, draft, &founded.secrets));
    team_retire(draft, BOB);
    member *bob = roster_append(draft, roster_slot(draft, BOB));
    memcpy(bob->name, "bob", sizeof "bob");
    vec_add(&draft->endorsed, ((digest){{1}}));
    vec_add(&draft->endorsed, ((digest){{2}}));
    seed_draft(draft);
    authority_advance(&founded.authority, draft);
    seed_draft(draft);
    authority_root(&founded.authority, 1, &roots[0]);
    authority_root(&founded.authority, 2, &roots[1]);
}

static void exercise(const team_roster *r) {
    vec_each (m, &r->members) {
        EXPECT(roster_slot(r, m->slot) == m && *member_kind_name(m->kind));
        EXPECT(m->removed || (roster_current(r, m->id) == m && roster_find(r, m->name) == m &&
                              roster_find_key(r, &m->sign_key) == m));
        EXPECT(!roster_demotes(r, r, m->slot));
    }
    vec_each (a, &r->attributes)
        EXPECT(a->version && roster_attribute_version(r, a->name) == a->version &&
               check_attribute(a->name) == OK);
    vec_each (hash, &r->endorsed)
        EXPECT(roster_endorses(r, hash));
    EXPECT(settings_check(&r->settings) == OK);
}

void fuzz_one(span input) {
    reader in = reader_of(input);
    const sign_pair *root = &roots[rd_u8(&in) % COUNT(roots)];
    SCOPED(buf) bytes = {0};
    buf_add(&bytes, rd_take(&in, in.n));
    if (bytes.n >= LEAST) {
        memcpy(bytes.p + PREVIOUS_AT, &founded.roster->hash, sizeof(digest));
        resign_roster(&bytes, &founded.ids[ADMIN].sign, root, &roots[0]);
    }
    OWNED(team_roster) r = NULL;
    if (!decoded(roster_decode(buf_span(&bytes), &r)))
        return;
    exercise(r);
    if (!decoded(roster_follows(founded.roster, r)))
        return;
    EXPECT(r->number == 2 && r->signer == ADMIN && r->members.n >= FIRST_ENROLLEE);
    vec_each (was, &founded.roster->members)
        EXPECT(sign_public_equal(&was->sign_key, &r->members.at[was->slot].sign_key));
}
