/* Policies as people type them, and as records store them. */
#include "fuzz/harness.h"
#include "support/team.h"

enum { READERS_TEXT, WRITERS_TEXT, STORED, CHOICES };

static team founded;
static team_roster *later; /* without bob */

void fuzz_start(void) {
    static const char *const texts[] = {
        "alice",
        "alice or (dept:lab and 2 of (role:pi, site:hk, cleared:yes))",
        "\xef\xbb\xbf# the lab\r\nalice,\r\nbob, OR carol,\r\n",
        "2 OF (bob AND carol, 1 of (dave), site:hk or bob,\xc2\xa0((role:admin)))",
    };
    founded = team_founded();
    later = team_draft(&founded);
    team_retire(later, BOB);
    seed_with(WRITERS_TEXT, span_text("nas or depot"));
    for (size_t i = 0; i < COUNT(texts); i++) {
        SCOPED(policy) p = {0};
        SCOPED(buf) stored = {0};
        INSIST(policy_parse(texts[i], founded.roster, POLICY_READERS, &p));
        policy_write(&p, &stored);
        seed_with(READERS_TEXT, span_text(texts[i]));
        seed_with(STORED, buf_span(&stored));
    }
}

static buf stored_form(const policy *p) {
    buf stored = {0};
    SCOPED(policy) again = {0};
    policy_write(p, &stored);
    reader in = reader_of(buf_span(&stored));
    policy_read(&in, &again);
    INSIST(rd_finish(&in, "the policy"));
    EXPECT(again.n == p->n);
    return stored;
}

static void exercise(const policy *p) {
    SCOPED(policy) renewed = policy_renewed(p, later);
    SCOPED(policy) wider = policy_or_member(p, roster_slot(later, CAROL));
    SCOPED(buf) stored = stored_form(&renewed);
    SCOPED(abe_tree) tree = {0};
    policy_append_abe(p, later, &tree);
    policy_print(p, later, &stored);
    EXPECT(policy_is_current(&renewed, later));
    vec_each (m, &later->members) {
        EXPECT(policy_admits(&renewed, m) == policy_admits(p, m));
        EXPECT(policy_admits(&wider, m) == (m->id == CAROL || policy_admits(p, m)));
    }
}

static void try_text(span input, policy_use use) {
    AUTO_FREE char *text = xstrndup(input.p, input.n);
    SCOPED(policy) p = {0};
    status result = policy_parse(text, founded.roster, use, &p);
    if (result != OK) {
        EXPECT(result == ERR_USAGE && strstr(status_message(), ">>>"));
        return;
    }
    exercise(&p);
    SCOPED(buf) printed = {0};
    SCOPED(policy) again = {0};
    policy_print(&p, founded.roster, &printed);
    if (policy_parse(buf_string(&printed), founded.roster, use, &again) != OK) {
        /* Printing puts parentheses around an "and" within an "or". */
        EXPECT(strstr(status_message(), "nested deeper"));
        return;
    }
    SCOPED(buf) before = stored_form(&p);
    SCOPED(buf) after = stored_form(&again);
    EXPECT(span_equal(buf_span(&before), buf_span(&after)));
}

static void try_stored(span input) {
    reader in = reader_of(input);
    SCOPED(policy) p = {0};
    policy_read(&in, &p);
    if (!decoded(rd_finish(&in, "the policy")))
        return;
    SCOPED(buf) stored = stored_form(&p);
    EXPECT(span_equal(buf_span(&stored), input));
    exercise(&p);
}

void fuzz_one(span input) {
    reader in = reader_of(input);
    int choice = rd_u8(&in) % CHOICES;
    if (choice == STORED)
        try_stored(rd_take(&in, in.n));
    else
        try_text(rd_take(&in, in.n), choice == READERS_TEXT ? POLICY_READERS : POLICY_WRITERS);
}
