/* The rules of docs/library.md that hold for every function. */
#include "support.h"

#include <locale.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

TEST(options_of_an_earlier_release_are_read_only_as_far_as_they_go) {
    /* This caller knows no field after the passphrase. The sanitizer sees any read beyond its block. */
    reed_open_options full = {.struct_size = offsetof(reed_open_options, on_passphrase),
                              .repository = "repo",
                              .passphrase = PASSPHRASE,
                              .threads = REED_MAX_THREADS + 1};
    reed_open_options *earlier = malloc(full.struct_size);
    assert_non_null(earlier);
    memcpy(earlier, &full, full.struct_size);
    reed_session *session = NULL;
    assert_ok(reed_open(NULL, earlier, &session));
    reed_close(session);
    free(earlier);

    assert_ok(reed_open(NULL, &full, &session));
    reed_close(session);
    full.struct_size = sizeof full;
    assert_status(reed_open(NULL, &full, &session), REED_ERR_USAGE);
}

TEST(options_of_a_later_release_are_refused_only_if_a_new_one_is_set) {
    struct {
        reed_open_options known;
        uint64_t added;
    } later = {.known = {.struct_size = sizeof later, .repository = "repo", .passphrase = PASSPHRASE}};
    reed_session *session = NULL;
    assert_ok(reed_open(NULL, &later.known, &session));
    reed_close(session);
    later.added = 1;
    assert_status(reed_open(NULL, &later.known, &session), REED_ERR_NEWER);
    assert_null(session);
}

TEST(wrong_arguments_are_errors_that_name_the_cause) {
    reed_session *session = NULL;
    assert_status(reed_open(NULL, &(reed_open_options){.repository = "repo"}, &session), REED_ERR_USAGE);
    assert_non_null(strstr(reed_last_error(), "struct_size"));
    reed_open_options sized_as_pointer = {.struct_size = sizeof(void *), .repository = "repo"};
    assert_status(reed_open(NULL, &sized_as_pointer, &session), REED_ERR_USAGE);
    assert_non_null(strstr(reed_last_error(), "struct_size"));
    assert_status(reed_open(NULL, NULL, NULL), REED_ERR_USAGE);
    reed_open_options locked = {.struct_size = sizeof locked, .repository = "repo"};
    assert_status(reed_open(NULL, &locked, &session), REED_ERR_PASSPHRASE);
    reed_snapshot *snapshot = NULL;
    assert_status(reed_snapshot_open(NULL, NULL, "latest", NULL, &snapshot), REED_ERR_USAGE);
    assert_non_null(strstr(reed_last_error(), "reed_snapshot_open"));
}

static reed_status try_two_passphrases(void *context, const reed_passphrase_request *request) {
    reed_status *first_try = context;
    *first_try = reed_passphrase_try(request, (reed_bytes){.data = "wrong", .size = strlen("wrong")});
    return reed_passphrase_try(request, (reed_bytes){.data = PASSPHRASE, .size = strlen(PASSPHRASE)});
}

static reed_status answer_without_trying(void *context, const reed_passphrase_request *request) {
    (void)request;
    return *(reed_status *)context;
}

TEST(a_callback_may_try_again_and_cannot_just_claim_success) {
    reed_status answer = REED_OK;
    reed_open_options options = {.struct_size = sizeof options,
                                 .repository = "repo",
                                 .on_passphrase = try_two_passphrases,
                                 .passphrase_context = &answer};
    reed_session *session = NULL;
    assert_ok(reed_open(NULL, &options, &session));
    assert_status(answer, REED_ERR_PASSPHRASE);
    assert_string_equal(reed_session_member(session), "admin");
    reed_close(session);

    options.on_passphrase = answer_without_trying;
    answer = REED_OK;
    assert_status(reed_open(NULL, &options, &session), REED_ERR_PASSPHRASE);
    answer = REED_ERR_INTERRUPTED;
    assert_status(reed_open(NULL, &options, &session), REED_ERR_INTERRUPTED);
    assert_non_null(strstr(reed_last_error(), "callback"));
}

static reed_snapshot *snapshot_of_a_file(reed_session *session) {
    enum { SIZE = 300 * 1000 };
    uint8_t *bytes = make_noise(SIZE, 1);
    write_file("file", bytes, SIZE);
    free(bytes);
    assert_int_equal(chmod("file", 0666), 0);
    back_up(session, "file");
    reed_snapshot *snapshot = NULL;
    assert_ok(reed_snapshot_open(NULL, session, "latest", NULL, &snapshot));
    return snapshot;
}

TEST(a_closed_pipe_is_an_error_and_no_signal) {
    reed_session *session = open_as_founder();
    reed_snapshot *snapshot = snapshot_of_a_file(session);
    int ends[2];
    assert_int_equal(pipe(ends), 0);
    close(ends[0]);
    assert_true(signal(SIGPIPE, SIG_DFL) != SIG_ERR);
    assert_int_not_equal(reed_dump_to_descriptor(NULL, snapshot, "/", ends[1]), REED_OK);
    close(ends[1]);

    sigset_t blocked;
    assert_int_equal(pthread_sigmask(SIG_BLOCK, NULL, &blocked), 0);
    assert_false(sigismember(&blocked, SIGPIPE));
    reed_snapshot_close(snapshot);
    reed_close(session);
}

static void note_umask(void *context, const reed_event *event) {
    if (event->kind != REED_EVENT_PROGRESS)
        return;
    mode_t *seen = context;
    /* There is no reading the umask without setting it, and this is the value that it should have. */
    *seen &= umask(0077);
}

TEST(a_restore_leaves_the_umask_alone_and_still_sets_the_modes) {
    reed_session *session = open_as_founder();
    reed_snapshot *snapshot = snapshot_of_a_file(session);
    char *path = realpath("file", NULL);
    mode_t seen = 0777;
    reed_operation_options watching = {
        .struct_size = sizeof watching, .on_event = note_umask, .context = &seen};
    reed_operation *operation = NULL;
    reed_restore_result *result = NULL;
    assert_ok(reed_operation_new(&watching, &operation));

    mode_t before = umask(0077);
    assert_ok(reed_restore(operation, snapshot, path, "out", NULL, &result));
    assert_int_equal(umask(before), 0077);
    assert_int_equal(seen, 0077);
    struct stat restored;
    assert_int_equal(stat("out/file", &restored), 0);
    assert_int_equal(restored.st_mode & 0777, 0666);

    free(path);
    reed_free(result);
    reed_operation_free(operation);
    reed_snapshot_close(snapshot);
    reed_close(session);
}

static reed_status count_entry(void *count, const reed_entry *entry, reed_next *next) {
    *next = REED_NEXT_CONTINUE;
    if (entry->type == REED_ENTRY_FILE)
        ++*(size_t *)count;
    return REED_OK;
}

static size_t count_files(reed_session *session) {
    reed_snapshot *snapshot = NULL;
    reed_walk_result *walked = NULL;
    size_t count = 0;
    assert_ok(reed_snapshot_open(NULL, session, "latest", NULL, &snapshot));
    assert_ok(reed_walk(NULL, snapshot, "/", count_entry, &count, NULL, &walked));
    reed_free(walked);
    reed_snapshot_close(snapshot);
    return count;
}

TEST(the_programs_locale_does_not_change_the_names_in_an_archive) {
    /* These are one letter with its accent, composed and decomposed. */
    write_file("caf\xc3\xa9", "1", 1);
    write_file("cafe\xcc\x81", "2", 1);
    assert_int_equal(system("LC_ALL=C.UTF-8 tar --format=pax -cf names.tar caf*"), 0);
    assert_non_null(setlocale(LC_ALL, "C.UTF-8"));
    reed_session *session = open_as_founder();
    reed_backup_source source = {
        .struct_size = sizeof source, .kind = REED_SOURCE_TAR, .archive_file = "names.tar"};
    reed_backup_result *result = NULL;
    assert_ok(reed_backup(NULL, session, &source, NULL, &result));
    assert_non_null(setlocale(LC_ALL, "C"));
    assert_int_equal(count_files(session), 2);
    reed_free(result);
    reed_close(session);
}

TEST(a_backup_keeps_within_a_low_limit_on_open_files) {
    enum { DIRECTORIES = 1000, LIMIT = 128 };
    assert_int_equal(mkdir("data", 0755), 0);
    for (int i = 0; i < DIRECTORIES; i++) {
        char path[32];
        snprintf(path, sizeof path, "data/%d", i);
        assert_int_equal(mkdir(path, 0755), 0);
        snprintf(path, sizeof path, "data/%d/file", i);
        write_file(path, path, strlen(path));
    }
    struct rlimit before;
    assert_int_equal(getrlimit(RLIMIT_NOFILE, &before), 0);
    assert_int_equal(
        setrlimit(RLIMIT_NOFILE, &(struct rlimit){.rlim_cur = LIMIT, .rlim_max = before.rlim_max}), 0);
    reed_session *session = open_as_founder();
    back_up(session, "data");
    assert_int_equal(setrlimit(RLIMIT_NOFILE, &before), 0);
    assert_int_equal(count_files(session), DIRECTORIES);
    reed_close(session);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        IN_REPOSITORY(options_of_an_earlier_release_are_read_only_as_far_as_they_go),
        IN_REPOSITORY(options_of_a_later_release_are_refused_only_if_a_new_one_is_set),
        IN_REPOSITORY(wrong_arguments_are_errors_that_name_the_cause),
        IN_REPOSITORY(a_callback_may_try_again_and_cannot_just_claim_success),
        IN_REPOSITORY(a_closed_pipe_is_an_error_and_no_signal),
        IN_REPOSITORY(a_restore_leaves_the_umask_alone_and_still_sets_the_modes),
        IN_REPOSITORY(the_programs_locale_does_not_change_the_names_in_an_archive),
        IN_REPOSITORY(a_backup_keeps_within_a_low_limit_on_open_files),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
