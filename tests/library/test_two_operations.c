/* Operations in one process do not meet: each has its own events, its own error and its own cancellation. */
#include "support.h"

#include <pthread.h>
#include <semaphore.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define MIB ((size_t)1 << 20)

/* A backup of a stream on a thread of its own, which waits half way until the test lets it go on. */
typedef struct {
    reed_session *session;
    reed_operation *operation;
    pthread_t thread;
    uint8_t *data;
    size_t size, position;
    bool has_paused;
    sem_t is_half_way, may_go_on;

    reed_status outcome;
    char error[256];
    reed_backup_result *result;
    reed_progress last_progress;
} paused_backup;

static reed_status read_with_pause(void *context, void *buffer, size_t size, size_t *got) {
    paused_backup *backup = context;
    if (!backup->has_paused && backup->position >= backup->size / 2) {
        backup->has_paused = true;
        sem_post(&backup->is_half_way);
        sem_wait(&backup->may_go_on);
    }
    size_t left = backup->size - backup->position;
    *got = size < left ? size : left;
    memcpy(buffer, backup->data + backup->position, *got);
    backup->position += *got;
    return REED_OK;
}

static void keep_progress(void *context, const reed_event *event) {
    paused_backup *backup = context;
    if (event->kind == REED_EVENT_PROGRESS)
        backup->last_progress = *event->progress;
}

static void *run_backup(void *context) {
    paused_backup *backup = context;
    reed_backup_source source = {.struct_size = sizeof source,
                                 .kind = REED_SOURCE_STREAM,
                                 .read = read_with_pause,
                                 .read_context = backup,
                                 .file_name = "stream"};
    backup->outcome = reed_backup(backup->operation, backup->session, &source, NULL, &backup->result);
    if (backup->outcome != REED_OK)
        snprintf(backup->error, sizeof backup->error, "%s", reed_last_error());
    /* The test must not wait for ever if the backup failed early. */
    sem_post(&backup->is_half_way);
    return NULL;
}

static void start_and_await_pause(paused_backup *backup, size_t size) {
    *backup = (paused_backup){.session = open_as_founder(), .data = make_noise(size, size), .size = size};
    reed_operation_options options = {
        .struct_size = sizeof options, .on_event = keep_progress, .context = backup};
    assert_ok(reed_operation_new(&options, &backup->operation));
    sem_init(&backup->is_half_way, 0, 0);
    sem_init(&backup->may_go_on, 0, 0);
    assert_int_equal(pthread_create(&backup->thread, NULL, run_backup, backup), 0);
    sem_wait(&backup->is_half_way);
    assert_true(backup->has_paused);
}

static void let_finish(paused_backup *backup) {
    sem_post(&backup->may_go_on);
    assert_int_equal(pthread_join(backup->thread, NULL), 0);
}

static void paused_backup_free(paused_backup *backup) {
    reed_free(backup->result);
    reed_operation_free(backup->operation);
    reed_close(backup->session);
    free(backup->data);
}

static void assert_is_stored(const paused_backup *backup) {
    assert_string_equal(backup->error, "");
    assert_true(backup->last_progress.finished);
    assert_int_equal(backup->last_progress.done, backup->size);

    char id[REED_ID_TEXT_SIZE];
    reed_snapshot *snapshot = NULL;
    reed_file *file = NULL;
    uint8_t *bytes = malloc(backup->size + 1);
    size_t count;
    assert_ok(reed_snapshot_open(NULL, backup->session, reed_id_text(&backup->result->snapshot, id), NULL,
                                 &snapshot));
    assert_ok(reed_file_open(NULL, snapshot, "/stream", &file));
    assert_ok(reed_file_read(NULL, file, 0, bytes, backup->size + 1, &count));
    assert_int_equal(count, backup->size);
    assert_memory_equal(bytes, backup->data, count);
    free(bytes);
    reed_file_close(file);
    reed_snapshot_close(snapshot);
}

TEST(one_of_two_backups_is_cancelled_and_the_other_is_whole) {
    paused_backup kept, cancelled;
    start_and_await_pause(&kept, 20 * MIB);
    start_and_await_pause(&cancelled, 24 * MIB);

    reed_operation_cancel(cancelled.operation);
    let_finish(&cancelled);
    assert_status(cancelled.outcome, REED_ERR_INTERRUPTED);
    assert_string_equal(cancelled.error, "interrupted");
    assert_null(cancelled.result);
    assert_true(cancelled.last_progress.finished);
    assert_true(cancelled.last_progress.done < cancelled.size);

    let_finish(&kept);
    assert_false(reed_operation_is_cancelled(kept.operation));
    assert_is_stored(&kept);

    /* The operation stays cancelled, and its session can go on under another. */
    reed_snapshot *snapshot = NULL;
    assert_status(reed_snapshot_open(cancelled.operation, cancelled.session, "latest", NULL, &snapshot),
                  REED_ERR_INTERRUPTED);
    assert_int_equal(count_snapshots(cancelled.session), 1);
    paused_backup_free(&kept);
    paused_backup_free(&cancelled);
}

TEST(two_backups_that_run_side_by_side_count_only_their_own_bytes) {
    paused_backup first, second;
    start_and_await_pause(&first, 20 * MIB);
    start_and_await_pause(&second, 24 * MIB);
    sem_post(&first.may_go_on);
    let_finish(&second);
    let_finish(&first);
    assert_is_stored(&first);
    assert_is_stored(&second);
    paused_backup_free(&first);
    paused_backup_free(&second);
}

typedef struct {
    reed_session *session;
    reed_operation *operation;
    reed_status outcome;
} queued_call;

static void *delete_vault(void *context) {
    queued_call *call = context;
    call->outcome =
        reed_vault_delete(call->operation, call->session, "admin", NULL, &(reed_vault_delete_result *){NULL});
    return NULL;
}

static reed_status cancel_and_agree(void *operation, const char *name) {
    (void)name;
    reed_operation_cancel(operation);
    return REED_OK;
}

TEST(a_deletion_that_is_cancelled_while_it_waits_deletes_nothing) {
    paused_backup backup;
    start_and_await_pause(&backup, 8 * MIB);
    queued_call queued = {.session = backup.session};
    assert_ok(reed_operation_new(NULL, &queued.operation));
    pthread_t thread;
    assert_int_equal(pthread_create(&thread, NULL, delete_vault, &queued), 0);
    /* Opening another session gives that thread the time to reach the lock. */
    reed_close(open_as_founder());
    reed_operation_cancel(queued.operation);
    assert_int_equal(pthread_join(thread, NULL), 0);
    assert_status(queued.outcome, REED_ERR_INTERRUPTED);
    reed_operation_free(queued.operation);
    let_finish(&backup);

    reed_operation *asking = NULL;
    assert_ok(reed_operation_new(NULL, &asking));
    reed_vault_delete_options options = {
        .struct_size = sizeof options, .confirm = cancel_and_agree, .context = asking};
    assert_status(
        reed_vault_delete(asking, backup.session, "admin", &options, &(reed_vault_delete_result *){NULL}),
        REED_ERR_INTERRUPTED);
    reed_operation_free(asking);
    assert_is_stored(&backup);
    paused_backup_free(&backup);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        IN_REPOSITORY(one_of_two_backups_is_cancelled_and_the_other_is_whole),
        IN_REPOSITORY(two_backups_that_run_side_by_side_count_only_their_own_bytes),
        IN_REPOSITORY(a_deletion_that_is_cancelled_while_it_waits_deletes_nothing),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
