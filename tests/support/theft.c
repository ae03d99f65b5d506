#include "support/theft.h"

#include "support/check.h"

laptop_theft theft;

digest save_path(session *by, const char *vault_name, const char *path) {
    backup_report report = {0};
    assert_ok(backup_path(by, vault_name, path, &report));
    return report.snapshot;
}

int theft_set_up(void **state) {
    (void)state;
    theft.team = bundled_vault_new();
    theft.small = save_small_files(&theft.team->bob, 100);
    write_random_file("large/file", 1, 600 * KIB);
    theft.large = save_path(&theft.team->bob, "lab", "large");
    theft.stubs = stolen_stubs_take(theft.team->w, "bob", "lab");
    return 0;
}

int theft_tear_down(void **state) {
    (void)state;
    stolen_stubs_free(&theft.stubs);
    bundled_vault_free(theft.team);
    return 0;
}

status rekey_data_as(vault *v, rekey_report *report) {
    TRY(vault_refresh(v));
    return vault_rekey_with_data(v, &(vault_change){0}, report);
}

status try_data_rekey(void) {
    SCOPED(rekey_report) report = {0};
    return rekey_data_as(&theft.team->v, &report);
}

data_rekey_report rekey_data(void) {
    SCOPED(rekey_report) report = {0};
    assert_ok(rekey_data_as(&theft.team->v, &report));
    return report.data;
}

bool is_unfinished(void) {
    vault_info info;
    assert_ok(vault_get_info(&theft.team->v, NULL, &info));
    return info.wrapping;
}

void assert_restores(session *by, const char *vault_name, const digest *id, const char *path) {
    assert_int_equal(shell("rm -rf restored"), 0);
    assert_ok(restore_path(by, vault_name, id, path, "restored"));
    assert_int_equal(shell("diff -r %s restored", path), 0);
}

void assert_whole(session *by) {
    assert_true(restores_small_files(by, &theft.small, 100));
    assert_restores(by, "lab", &theft.large, "large");
    assert_int_equal(count_damaged(by), 0);
}

void assert_thief_has_nothing(void) {
    assert_int_equal(stolen_stubs_count_opened(&theft.stubs), 0);
    assert_int_equal(stolen_stubs_count_samples_left(&theft.stubs), 0);
    assert_false(is_unfinished());
}

digest package_of_large(void) {
    return extent_of_file(&theft.team->ann, "lab", &theft.large, "large/file").chunk.package;
}
