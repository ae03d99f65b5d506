#include "support/guarded.h"

#include "base/file.h"
#include "base/text.h"
#include "client/admin/members.h"
#include "client/data_rekey.h"
#include "client/requests.h"
#include "client/restore/restore.h"
#include "support/check.h"
#include "support/theft.h"

#include <glob.h>

static void set_hold(guarded_vault *g, bool releases) {
    hold_request request = {
        .vault = g->lab->id, .releases = releases, .snapshots = {.at = &g->large, .n = 1}};
    assert_ok(ask_hold(g->admin->storage, &request));
}

guarded_vault *guarded_vault_new(vault_guard guard) {
    guarded_vault *g = xcalloc(1, sizeof *g);
    bundled_vault *b = bundled_vault_new();
    *g = (guarded_vault){.team = b, .guard = guard, .admin = &b->w->admin, .lab = &b->v};
    move_clock(0);
    assert_ok(repository_locate(b->w->repo, &g->stores));
    assert_ok(repository_open(&g->stores));
    g->small = save_small_files(&b->bob, MOST_FILES_IN_ONE_BUNDLE);
    g->bundle = extent_of_file(&b->bob, "lab", &g->small, "data/000").chunk.package;
    write_random_file("large/file", 1, 300 * KIB);
    g->large = save_path(&b->bob, "lab", "large");
    if (guard == BY_HOLD) {
        set_hold(g, false);
        return g;
    }
    assert_ok(keeping_server_insert(&g->server, &g->stores, &b->ann, DAYS(30)));
    forget_by_id(&b->ann, "lab", &g->large);
    return g;
}

void guarded_vault_free(guarded_vault *g) {
    keeping_server_free(&g->server);
    repository_free(&g->stores);
    bundled_vault_free(g->team);
    free(g);
}

void release_hold(guarded_vault *g) {
    set_hold(g, true);
}

/* The snapshot may be a deleted one. */
static bool restores(session *by, const digest *id, const char *path, const char *expected) {
    SCOPED(history) h = {.scope = ALL_SNAPSHOTS};
    history_item *item;
    AUTO_FREE char *absolute = path_absolute(path);
    SCOPED(restore_report) report = {0};
    restore_options options = {.target = "out", .start_path = absolute};
    return shell("rm -rf out") == 0 && history_load(by, "lab", may_read, &h) == OK &&
           history_find(&h, hex_id(id).s, &item) == OK && history_open(item) == OK &&
           restore_snapshot(item, &options, &report) == OK &&
           shell("diff -rq %s out >/dev/null", expected) == 0;
}

bool any_is_unreadable(guarded_vault *g) {
    set_small_files("expected", 1, MOST_FILES_IN_ONE_BUNDLE);
    return !restores(g->admin, &g->small, "data", "expected") ||
           !restores(g->admin, &g->large, "large", "large");
}

void assert_all_restores(guarded_vault *g) {
    assert_false(any_is_unreadable(g));
    assert_int_equal(count_damaged(g->admin), 0);
}

fallback_summary kept_of(guarded_vault *g) {
    fallback_summary kept;
    assert_ok(ask_get_fallbacks(g->admin->storage, &(get_fallbacks_request){.vault = g->lab->id}, &kept));
    return kept;
}

status confirm_lab(guarded_vault *g) {
    SCOPED(vault) lab = {0};
    fallback_summary before;
    TRY(vault_open(g->admin, "lab", &lab));
    return fallbacks_confirm(&lab, &before);
}

status revert_lab(guarded_vault *g) {
    SCOPED(vault) lab = {0};
    SCOPED(rekey_report) report = {0};
    TRY(vault_open(g->admin, "lab", &lab));
    TRY(vault_rekey(&lab, &(vault_change){.reverts = true}, &report));
    return rekey_conclude(&lab, false, &report);
}

status revoke_owner(guarded_vault *g, bool lazy) {
    SCOPED(roster_change) change = world_roster_change(g->team->w);
    SCOPED(vault_outcomes) outcomes = {0};
    TRY(member_revoke(&change, "ann", &(strings){0}, (rekey_options){.lazy = lazy}, &outcomes));
    return vault_outcomes_check(&outcomes);
}

void rekey_honestly(guarded_vault *g, bool with_data) {
    SCOPED(rekey_report) report = {0};
    const vault_change change = {.new_chain = true};
    assert_ok(vault_refresh(g->lab));
    assert_ok(with_data ? vault_rekey_with_data(g->lab, &change, &report)
                        : vault_rekey(g->lab, &change, &report));
    assert_int_equal(report.unopenable, 0);
}

size_t count_files(const char *wildcard) {
    glob_t found = {0};
    glob(wildcard, 0, NULL, &found);
    size_t count = found.gl_pathc;
    globfree(&found);
    return count;
}
