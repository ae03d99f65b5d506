/* A repair that hears from the server of another member's lost keyring. */
#include "client/upkeep/check.h"
#include "format/layout.h"
#include "protocol/messages.h"
#include "support/check.h"
#include "support/fixture.h"

static status give_authority(void *custody, authority_custody **out) {
    *out = custody;
    return OK;
}

/* Removes every copy, and returns the reply of a check that has found just that. */
static buf lose_keyring(const fixture *f, const char *name) {
    const member *m = roster_find(f->w->admin.roster, name);
    blob_name blob = layout_keyring(m->keys_roster, &m->keys_hash);
    assert_int_equal(shell("rm repo/%s && rm -f repo/spare/%s-*", blob.s, blob.s), 0);
    SCOPED(check_reply) found = {.problem_count = 1};
    vec_add(&found.problems, xprintf("%s is missing", blob.s));
    buf reply = {0};
    check_reply_encode(&found, &reply);
    return reply;
}

static STATUS repair(session *s, authority_supplier supplier, check_report *out) {
    check_options options = {.repair = true, .parts = 1, .authority = supplier};
    TRY(check_run(s, &options, out));
    return check_outcome(&options, out);
}

TEST(only_an_admin_with_the_authority_issues_the_keyring_of_another) {
    OWNED(fixture) f = fixture_new("bob");
    authority_supplier with_authority = {.unlock = give_authority, .context = &f->w->custody};
    SCOPED(buf) reply = lose_keyring(f, "bob");
    intercept(&f->ann, (interception){OP_CHECK, .reply = &reply});
    intercept(&f->w->admin, (interception){OP_CHECK, .reply = &reply});

    SCOPED(check_report) by_ann = {0};
    SCOPED(check_report) without_authority = {0};
    assert_status(repair(&f->ann, with_authority, &by_ann), ERR_DAMAGED);
    assert_message("keyrings are lost");
    assert_status(repair(&f->w->admin, (authority_supplier){0}, &without_authority), ERR_DAMAGED);
    assert_message("keyrings are lost");
    assert_false(fixture_restores(f, "bob"));

    SCOPED(check_report) report = {0};
    assert_ok(repair(&f->w->admin, with_authority, &report));
    assert_int_equal(report.keyrings_issued.n, 1);
    assert_string_equal(report.keyrings_issued.at[0], "bob");
    assert_true(fixture_restores(f, "bob"));
}

RUN_TESTS(cmocka_unit_test(only_an_admin_with_the_authority_issues_the_keyring_of_another))
