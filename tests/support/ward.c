#include "support/ward.h"

#include "base/file.h"
#include "client/restore/restore.h"
#include "client/rewrite/rewrite.h"
#include "support/check.h"
#include "support/theft.h"

#include <unistd.h>

ward_state ward;

static const struct {
    const char *path, *mark;
    size_t size;
} patient_files[] = {{"data/scans/patient", LARGE_MARK, 600 * KIB},
                     {SMALL_SECRET, SMALL_MARK, SMALL_FILE_BYTES},
                     {"data/tiny/patient", TINY_MARK, 40}};

/* "many" has a listing of its own, which a rewrite keeps as it is, and shares a bundle with "few". */
static void write_other_files(const char *root) {
    AUTO_FREE char *few = xprintf("%s/few", root);
    AUTO_FREE char *many = xprintf("%s/many", root);
    AUTO_FREE char *tiny = xprintf("%s/tiny/other", root);
    AUTO_FREE char *large = xprintf("%s/scans/other", root);
    set_small_files(few, 1, 12);
    set_small_files(many, 2, 100);
    write_text_file(tiny, 3, 40);
    write_marked_file(large, "another scan", 20 * KIB);
}

int ward_set_up(void **state) {
    (void)state;
    /* Each search copies the repository, which is fastest in memory. */
    if (access("/dev/shm", W_OK) == 0)
        setenv("TMPDIR", "/dev/shm", 1);
    bundled_vault *b = bundled_vault_new();
    ward = (ward_state){.team = b, .ann = &b->ann, .bob = &b->bob, .admin = &b->w->admin};
    write_other_files("data");
    write_other_files("expected");
    for (size_t i = 0; i < COUNT(patient_files); i++)
        write_marked_file(patient_files[i].path, patient_files[i].mark, patient_files[i].size);
    stolen_keys_take(&ward.thief.keys, "bob");
    return 0;
}

int ward_tear_down(void **state) {
    (void)state;
    intruder_free(&ward.thief);
    bundled_vault_free(ward.team);
    return 0;
}

void delete_patient_files(void) {
    for (size_t i = 0; i < COUNT(patient_files); i++)
        assert_int_equal(unlink(patient_files[i].path), 0);
}

digest save_data(session *by) {
    assert_ok(session_refresh(by));
    return save_path(by, "lab", "data");
}

digest save_data_with_extras(session *by) {
    for (size_t i = 0; i < 10; i++) {
        AUTO_FREE char *path = xprintf("data/few/010-extra-%zu", i);
        write_text_file(path, 100 + i, 3 * KIB - 100);
    }
    digest id = save_data(by);
    assert_int_equal(shell("rm data/few/*-extra-*"), 0);
    return id;
}

status erase_patient(session *by, const char *vault_name) {
    SCOPED(patterns) wanted = {0};
    SCOPED(erase_report) report = {0};
    assert_ok(patterns_add(&wanted, "*patient", false));
    erase_options options = {.vault_name = vault_name, .all_vaults = !vault_name, .wanted = wanted};
    status result = erase_files(by, &options, &report);
    ward.erased = (erased_vault){0};
    vec_each (done, &report.vaults)
        if (strcmp(done->name, "lab") == 0)
            ward.erased = *done;
    return result;
}

status rewrite_patient(session *by, const char *vault_name, bool forgets) {
    SCOPED(patterns) excludes = {0};
    SCOPED(rewrite_report) report = {0};
    assert_ok(patterns_add(&excludes, "*patient", false));
    rewrite_options options = {.vault_name = vault_name, .excludes = excludes, .forgets = forgets};
    return rewrite_snapshots(by, &options, &report);
}

void assert_thief_opens_all(void) {
    intruder_search(&ward.thief);
    for (size_t i = 0; i < COUNT(patient_files); i++) {
        if (intruder_count_opened(&ward.thief, patient_files[i].mark) == 0)
            fail_msg("%s does not open", patient_files[i].path);
        assert_true(intruder_count_remnants(&ward.thief, patient_files[i].mark) > 0);
    }
}

void assert_others_restore(const char *vault_name, size_t snapshot_count) {
    SCOPED(history) h = {.scope = ALL_SNAPSHOTS};
    AUTO_FREE char *data = path_absolute("data");
    assert_ok(session_refresh(ward.admin));
    assert_ok(history_load(ward.admin, vault_name, may_read, &h));
    assert_int_equal(h.items.n, snapshot_count);
    vec_each (item, &h.items) {
        SCOPED(restore_report) report = {0};
        assert_ok(history_open(item));
        assert_ok(restore_snapshot(item, &(restore_options){.target = "out", .start_path = data}, &report));
        assert_int_equal(shell("diff -r -x '*extra*' expected out && rm -r out"), 0);
    }
}

void assert_erased(size_t snapshot_count) {
    assert_true(ward.erased.is_complete);
    intruder_search(&ward.thief);
    assert_int_equal(intruder_count_opened(&ward.thief, ANY_MARK), 0);
    assert_int_equal(intruder_count_remnants(&ward.thief, ANY_MARK), 0);
    assert_others_restore("lab", snapshot_count);
    assert_int_equal(count_damaged(ward.admin), 0);
}
