/* A report of bad data is a reader's word, which the server cannot check. So it must cost nothing but an
 * upload, and only in that reader's vault. */
#include "crypto/sha256.h"
#include "support/check.h"
#include "support/party.h"

static world *w;
static char *depot;

static int set_up(void **state) {
    start_libraries(state);
    w = world_new(NULL);
    world_add_user(w, "ann", "");
    world_add_user(w, "bo", "");
    depot = world_add_service(w, "depot", MEMBER_SERVER);
    world_start_service(w, "depot", MEMBER_SERVER, "");
    return shell("reed -q -i ann.id vault create ann && reed -q -i bo.id vault create bo");
}

static int tear_down(void **state) {
    (void)state;
    free(depot);
    world_free(w);
    return 0;
}

static void report_bad(party *p, bool is_object, const digest *id) {
    fields_have(&p->c.fields, p->head, is_object, id);
    assert_ok(wire_call(&p->c, OP_REPORT_BAD));
}

TEST(a_report_counts_for_one_vault_and_the_package_stays_readable) {
    span package = span_text("what both have");
    digest id = sha256(package);
    SCOPED(party) ann = party_join(w, depot, "ann", "ann");
    SCOPED(party) bo = party_join(w, depot, "bo", "bo");
    assert_ok(party_put_package(&ann, package));
    report_bad(&bo, false, &id);
    assert_int_equal(party_has(&ann, false, &id), HAVE_YES);
    assert_int_equal(party_has(&bo, false, &id), HAVE_NO);

    assert_ok(party_put_package(&bo, package));
    report_bad(&bo, false, &id);
    assert_int_equal(party_has(&bo, false, &id), HAVE_LOST);
    assert_int_equal(party_has(&ann, false, &id), HAVE_YES);
    assert_true(span_equal(party_get_package(&bo, &id), package));

    assert_ok(party_put_package(&bo, package));
    assert_int_equal(party_has(&bo, false, &id), HAVE_YES);
    assert_true(span_equal(party_get_package(&ann, &id), package));
}

static bool server_gives(party *p, const digest *id, const buf *bytes) {
    fields_get_object(&p->c.fields, p->head, id);
    assert_ok(wire_call(&p->c, OP_GET_OBJECTS));
    return memmem(p->c.reply.p, p->c.reply.n, bytes->p, bytes->n) != NULL;
}

static void put_object(party *p, const digest *id, const buf *bytes) {
    fields_put_object(&p->c.fields, p->head, id, buf_span(bytes));
    assert_ok(wire_call(&p->c, OP_PUT_OBJECTS));
}

/* An object's id does not cover its ciphertext, so the server would take any under that id. */
TEST(a_report_does_not_let_a_whole_object_be_replaced) {
    SCOPED(party) ann = party_join(w, depot, "ann", "ann");
    SCOPED(buf) original = {0};
    SCOPED(buf) replacement = {0};
    digest id = forge_object(&original, OBJECT_DIRECTORY, NULL, ann.head->epoch, 1);
    buf_set(&replacement, buf_span(&original));
    replacement.p[replacement.n - 1] ^= 1;
    put_object(&ann, &id, &original);
    report_bad(&ann, true, &id);
    assert_int_equal(party_has(&ann, true, &id), HAVE_LOST);
    put_object(&ann, &id, &replacement);
    assert_true(server_gives(&ann, &id, &original));
    assert_int_equal(party_has(&ann, true, &id), HAVE_YES);

    assert_int_equal(shell("printf damage | dd of=$(echo repo/objects/*/*) conv=notrunc status=none"), 0);
    report_bad(&ann, true, &id);
    put_object(&ann, &id, &replacement);
    assert_true(server_gives(&ann, &id, &replacement));
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_report_counts_for_one_vault_and_the_package_stays_readable),
        cmocka_unit_test(a_report_does_not_let_a_whole_object_be_replaced),
    };
    return cmocka_run_group_tests(tests, set_up, tear_down);
}
