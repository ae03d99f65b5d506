#include "support.h"

#include <ftw.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

void check_status(reed_status found, reed_status expected, const char *call, const char *file, int line) {
    if (found == expected)
        return;
    print_error("%s gave %s (%s), not %s\n", call, reed_status_name(found), reed_last_error(),
                reed_status_name(expected));
    _fail(file, line);
}

int enter_new_repository(void **state) {
    const char *parent = getenv("TMPDIR");
    char *directory = NULL;
    assert_true(asprintf(&directory, "%s/reed-test-XXXXXX", parent ? parent : "/tmp") > 0);
    assert_non_null(mkdtemp(directory));
    *state = directory;
    assert_int_equal(chdir(directory), 0);
    assert_int_equal(setenv("XDG_CONFIG_HOME", directory, 1), 0);
    assert_int_equal(setenv("XDG_CACHE_HOME", directory, 1), 0);
    assert_int_equal(setenv("XDG_STATE_HOME", directory, 1), 0);
    reed_init_result *made = NULL;
    assert_ok(reed_init(NULL, "repo", (reed_new_passphrase){.text = PASSPHRASE}, NULL, &made));
    reed_free(made);
    return 0;
}

static int remove_entry(const char *path, const struct stat *info, int type, struct FTW *place) {
    (void)info;
    (void)type;
    (void)place;
    return remove(path);
}

int remove_repository(void **state) {
    enum { MAX_OPEN_DIRECTORIES = 16 };
    assert_int_equal(chdir("/"), 0);
    int result = nftw(*state, remove_entry, MAX_OPEN_DIRECTORIES, FTW_DEPTH | FTW_PHYS);
    free(*state);
    return result;
}

reed_session *open_as_founder(void) {
    reed_open_options options = {
        .struct_size = sizeof options, .repository = "repo", .passphrase = PASSPHRASE};
    reed_session *session = NULL;
    assert_ok(reed_open(NULL, &options, &session));
    return session;
}

uint8_t *make_noise(size_t size, uint64_t seed) {
    uint8_t *bytes = malloc(size);
    assert_non_null(bytes);
    for (size_t i = 0; i < size; i++) {
        /* This is Knuth's linear congruential generator, whose top byte is good enough. */
        seed = seed * 6364136223846793005u + 1442695040888963407u;
        bytes[i] = (uint8_t)(seed >> 56);
    }
    return bytes;
}

void write_file(const char *path, const void *bytes, size_t size) {
    FILE *file = fopen(path, "wb");
    assert_non_null(file);
    assert_int_equal(fwrite(bytes, 1, size, file), size);
    assert_int_equal(fclose(file), 0);
}

void back_up(reed_session *session, const char *path) {
    reed_backup_source source = {.struct_size = sizeof source, .paths = {.items = &path, .count = 1}};
    reed_backup_result *result = NULL;
    assert_ok(reed_backup(NULL, session, &source, NULL, &result));
    assert_false(result->incomplete);
    reed_free(result);
}

static reed_status go_on(void *context, const reed_snapshot_info *snapshot, reed_next *next) {
    (void)context;
    (void)snapshot;
    *next = REED_NEXT_CONTINUE;
    return REED_OK;
}

uint64_t count_snapshots(reed_session *session) {
    reed_snapshot_list_result *result = NULL;
    assert_ok(reed_snapshot_list(NULL, session, go_on, NULL, NULL, &result));
    uint64_t count = result->listed;
    reed_free(result);
    return count;
}
