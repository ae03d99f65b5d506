/* What the server keeps of an erase, and what it leaves in the store. */
#include "client/upkeep/prune.h"
#include "support/check.h"
#include "support/guarded.h"
#include "support/stand_ins.h"

TEST(without_a_period_an_erase_leaves_nothing_behind) {
    OWNED(guarded_vault) g = guarded_vault_new(BY_HOLD);
    release_hold(g);
    digest half = save_small_files(&g->team->ann, 50);
    digest made = replace_snapshot(&g->team->ann, &g->small, &half, ORIGINAL_ERASED);
    digest again = replace_snapshot(g->admin, &made, &half, ORIGINAL_FORGOTTEN);
    finish_erase(&g->team->ann);
    assert_false(is_package_stored(g->team->w, &g->bundle));
    fallback_summary kept = kept_of(g);
    assert_false(fallbacks_are_stored(&kept));
    assert_true(restores_small_files(&g->team->bob, &again, 50));
    assert_int_equal(state_of_snapshot(g->admin, &made), SNAPSHOT_UNLISTED);
}

RUN_TESTS(cmocka_unit_test(without_a_period_an_erase_leaves_nothing_behind))
