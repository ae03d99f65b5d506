/* What rewriting and erasing do in format 1, and with its snapshots after an upgrade. */
#include "client/requests.h"
#include "client/upkeep/prune.h"
#include "support/bundled.h"
#include "support/check.h"
#include "support/stand_ins.h"

TEST(format_1_has_none_of_it_and_its_snapshots_can_be_replaced_after_an_upgrade) {
    world_use_format(FORMAT_1);
    OWNED(bundled_vault) b = bundled_vault_new();
    session *admin = &b->w->admin;
    digest id = save_small_files(&b->bob, 3);
    SCOPED(have_reply) states = {0};
    have_request have = {.vault = b->v.id, .ids = {.at = &id, .n = 1}};
    assert_status(ask_have(admin->storage, &have, &states), ERR_DENIED);
    bool is_complete;
    assert_status(purge_vault(&b->v, &is_complete), ERR_USAGE);
    assert_message("reed upgrade");
    assert_status(ask_purge(b->ann.storage, &(purge_request){.vault = b->v.id}, &(purge_reply){0}),
                  ERR_FAILED);

    assert_int_equal(shell("reed -q upgrade"), 0);
    assert_ok(session_refresh(admin));
    assert_ok(ask_have(admin->storage, &have, &states));
    digest stand_in = replace_snapshot(admin, &id, &id, ORIGINAL_ERASED);
    assert_int_equal(state_of_snapshot(admin, &id), SNAPSHOT_UNLISTED);
    assert_true(restores_small_files(admin, &stand_in, 3));
}

RUN_TESTS(cmocka_unit_test(format_1_has_none_of_it_and_its_snapshots_can_be_replaced_after_an_upgrade))
