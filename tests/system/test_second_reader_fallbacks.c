/* Fallbacks and bridges, read back by the reader that follows docs/format.md. */
#include "support/check.h"
#include "support/checkpoint.h"
#include "support/guarded.h"
#include "support/second_reader.h"

/* The reader holds the state that it derives against a checkpoint, and against the stores. */
static const page_state *follow(void) {
    assert_ok(make_checkpoint("repo"));
    const page_state *s = page_read_journal();
    page_compare_with_stores(s);
    return s;
}

TEST(keeping_reverting_and_confirming_have_the_effects_that_the_page_says) {
    OWNED(guarded_vault) g = guarded_vault_new(BY_HOLD);
    rekey_honestly(g, true);
    assert_ok(confirm_lab(g));
    follow();
    assert_ok(retire_for_garbage(g->lab, &g->bundle));
    assert_ok(wrap_as_garbage(g->lab));
    assert_ok(reseal_as_garbage(g->lab));
    assert_ok(sign_next_record(g->lab, GARBAGE_STATE));
    assert_true(follow()->tables[FALLBACKS].count > 0);

    assert_ok(revert_lab(g));
    const page_state *s = follow();
    assert_int_equal(s->tables[FALLBACKS].count, 0);
    for (size_t kind = 33; kind <= 35; kind++)
        assert_true(s->changes[kind] > 0);

    /* The data is still wrapped in epoch 2, to which only the bridge leads. */
    page_login me = page_login_with_passphrase(WORLD_PASSPHRASE);
    page_vault v = page_open_vault(&me, "lab");
    assert_true(page_restore(&me, &v, in_hex((octets){g->large.b, sizeof g->large.b}), "read").wrapped > 0);
    assert_int_equal(shell("diff -r large read$PWD/large"), 0);
    release_scratch();
}

RUN_TESTS(cmocka_unit_test(keeping_reverting_and_confirming_have_the_effects_that_the_page_says))
