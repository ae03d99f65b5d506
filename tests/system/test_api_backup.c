/* Backups and tags through libreed, in the ways that the command line does not take. */
#include "api/session.h"
#include "base/clock.h"
#include "base/file.h"
#include "client/backup/sources/sources.h"
#include "client/backup/writer/writer.h"
#include "client/upkeep/forget.h"
#include "support/check.h"
#include "support/fixture.h"

#include <fcntl.h>
#include <signal.h>
#include <spawn.h>
#include <sys/wait.h>
#include <unistd.h>

#define WORDS(...)                                                                                           \
    ((reed_strings){(const char *const[]){__VA_ARGS__}, COUNT(((const char *const[]){__VA_ARGS__}))})
#define SOURCE(...) (&(reed_backup_source){.struct_size = sizeof(reed_backup_source), __VA_ARGS__})
#define OPTIONS(...) (&(reed_backup_options){.struct_size = sizeof(reed_backup_options), __VA_ARGS__})
#define REED_AS_ANN "reed -r repo -i ann.id"

DEFINE_OWNED(reed_session, reed_close)
DEFINE_OWNED(reed_operation, reed_operation_free)

static reed_session *open_as_ann(const fixture *f) {
    reed_open_options options = {.struct_size = sizeof options,
                                 .repository = f->w->repo,
                                 .identity_file = "ann.id",
                                 .cache_directory = "api-cache"};
    reed_session *opened;
    assert_ok(reed_open(NULL, &options, &opened));
    return opened;
}

static reed_operation *watch_with(reed_event_callback *on_event, void *context) {
    reed_operation_options options = {
        .struct_size = sizeof options, .on_event = on_event, .context = context};
    reed_operation *op;
    assert_ok(reed_operation_new(&options, &op));
    return op;
}

static reed_status read_in_small_pieces(void *context, void *buffer, size_t size, size_t *got) {
    ssize_t count = read(*(int *)context, buffer, LESSER(size, 1000));
    *got = (size_t)count;
    return count < 0 ? REED_ERR_FAILED : REED_OK;
}

static reed_status fail_to_read(void *context, void *buffer, size_t size, size_t *got) {
    (void)context, (void)buffer, (void)size;
    *got = 0;
    return reed_set_error(REED_ERR_UNAVAILABLE, "the tape is torn");
}

static reed_status claim_too_much(void *context, void *buffer, size_t size, size_t *got) {
    (void)context, (void)buffer;
    *got = size + 1;
    return REED_OK;
}

TEST(a_stream_and_an_archive_come_from_a_callback) {
    OWNED(fixture) f = fixture_new("bob");
    OWNED(reed_session) ann = open_as_ann(f);
    write_random_file("in/bytes", 7, 3 * MIB);
    assert_int_equal(shell("tar -czf in.tar.gz in"), 0);

    AUTO_CLOSE int stream = open("in/bytes", O_RDONLY);
    AUTO_RESULT reed_backup_result *first = NULL;
    assert_ok(reed_backup(NULL, ann,
                          SOURCE(.kind = REED_SOURCE_STREAM, .read = read_in_small_pieces,
                                 .read_context = &stream, .file_name = "dumps/one"),
                          NULL, &first));
    assert_string_equal(first->vault, "ann");
    assert_int_equal(first->bytes_read, 3 * MIB);
    assert_int_equal(shell(REED_AS_ANN " dump latest /dumps/one | cmp - in/bytes"), 0);

    AUTO_CLOSE int archive = open("in.tar.gz", O_RDONLY);
    AUTO_RESULT reed_backup_result *second = NULL;
    assert_ok(reed_backup(
        NULL, ann, SOURCE(.kind = REED_SOURCE_TAR, .read = read_in_small_pieces, .read_context = &archive),
        NULL, &second));
    assert_false(second->incomplete);
    assert_int_equal(second->bytes_uploaded, 0);
    assert_int_equal(shell(REED_AS_ANN " dump latest /in/bytes | cmp - in/bytes"), 0);

    reed_backup_result *none;
    assert_status(
        reed_backup(NULL, ann, SOURCE(.kind = REED_SOURCE_STREAM, .read = fail_to_read), NULL, &none),
        ERR_UNAVAILABLE);
    assert_message("the tape is torn");
    assert_status(reed_backup(NULL, ann, SOURCE(.kind = REED_SOURCE_TAR, .read = fail_to_read), NULL, &none),
                  ERR_UNAVAILABLE);
    assert_status(
        reed_backup(NULL, ann, SOURCE(.kind = REED_SOURCE_STREAM, .read = claim_too_much), NULL, &none),
        ERR_USAGE);
    assert_null(none);
}

TEST(arguments_that_do_not_fit_are_refused) {
    const reed_backup_source *wrong[] = {
        NULL,
        SOURCE(.kind = REED_SOURCE_PATHS),
        SOURCE(.kind = REED_SOURCE_STREAM),
        SOURCE(.kind = REED_SOURCE_COMMAND),
        SOURCE(.kind = REED_SOURCE_TAR),
        SOURCE(.kind = (reed_source_kind)99, .paths = WORDS("a")),
        SOURCE(.paths = WORDS("a", NULL)),
        SOURCE(.paths = WORDS("a"), .command = WORDS("true")),
        SOURCE(.paths = WORDS("a"), .file_name = "b"),
        SOURCE(.kind = REED_SOURCE_STREAM, .archive_file = "a.tar"),
        SOURCE(.kind = REED_SOURCE_STREAM, .has_descriptor = true, .descriptor = -1),
        SOURCE(.kind = REED_SOURCE_TAR, .archive_file = "a.tar", .read = fail_to_read),
    };
    for (size_t i = 0; i < COUNT(wrong); i++)
        assert_status(reed_backup_validate(wrong[i], NULL), ERR_USAGE);
    const reed_backup_source *right = SOURCE(.paths = WORDS("a"));
    assert_ok(reed_backup_validate(right, NULL));
    assert_status(reed_backup_validate(right, OPTIONS(.record_as = "relative")), ERR_USAGE);
    assert_status(reed_backup_validate(right, OPTIONS(.has_time = true, .time = {.nanoseconds = UINT32_MAX})),
                  ERR_USAGE);
}

static void note_missing_file(void *context, const reed_event *event) {
    if (event->kind == REED_EVENT_SKIPPED && event->cause == REED_ERR_NOT_FOUND)
        strings_add(context, event->path);
}

TEST(a_skipped_file_is_an_event_and_makes_the_result_incomplete) {
    OWNED(fixture) f = fixture_new("bob");
    OWNED(reed_session) ann = open_as_ann(f);
    SCOPED(strings) missing = {0};
    OWNED(reed_operation) op = watch_with(note_missing_file, &missing);
    AUTO_RESULT reed_backup_result *result = NULL;
    assert_ok(reed_backup(op, ann, SOURCE(.paths = WORDS("data", "gone")), NULL, &result));
    assert_true(result->incomplete);
    assert_int_equal(result->problems, 1);
    AUTO_FREE char *expected = path_absolute("gone");
    assert_int_equal(missing.n, 1);
    assert_string_equal(missing.at[0], expected);
}

TEST(a_command_gets_default_signals_and_other_children_are_left_alone) {
    OWNED(fixture) f = fixture_new("bob");
    OWNED(reed_session) ann = open_as_ann(f);
    char program[] = "false";
    pid_t other;
    siginfo_t ended;
    assert_int_equal(posix_spawnp(&other, program, NULL, NULL, (char *[]){program, NULL}, environ), 0);
    assert_int_equal(waitid(P_PID, (id_t)other, &ended, WEXITED | WNOWAIT), 0);

    signal(SIGUSR1, SIG_IGN);
    AUTO_RESULT reed_backup_result *result = NULL;
    assert_ok(reed_backup(NULL, ann,
                          SOURCE(.kind = REED_SOURCE_COMMAND, .command = WORDS("cat", "/proc/self/status")),
                          NULL, &result));
    signal(SIGUSR1, SIG_DFL);
    assert_int_equal(shell(REED_AS_ANN " dump latest /stdin >status"), 0);
    assert_int_equal(shell("grep -q '^SigBlk:.0*$' status"), 0);
    /* Of the 28 lowest signals, only SIGHUP may be ignored. */
    assert_int_equal(shell("grep -q '^SigIgn:.*000000[01]$' status"), 0);
    assert_int_equal(waitpid(other, NULL, 0), other);
}

static void *cancel_when_ready(void *op) {
    while (access("ready", F_OK) != 0)
        BEST_EFFORT(pause_for(0.01));
    reed_operation_cancel(op);
    return NULL;
}

TEST(cancelling_ends_a_descendant_that_outlives_the_command) {
    OWNED(fixture) f = fixture_new("bob");
    OWNED(reed_session) ann = open_as_ann(f);
    OWNED(reed_operation) op = watch_with(NULL, NULL);
    const char *script = "sh -c 'trap \"\" TERM; echo $$ >child; touch ready; exec sleep 100' & wait";
    pthread_t canceller;
    assert_ok(thread_start(&canceller, cancel_when_ready, op));
    reed_backup_result *none;
    assert_status(reed_backup(op, ann,
                              SOURCE(.kind = REED_SOURCE_COMMAND, .command = WORDS("sh", "-c", script)), NULL,
                              &none),
                  ERR_INTERRUPTED);
    pthread_join(canceller, NULL);
    assert_int_equal(shell("test -s child && ! grep -qs '^State:.[^Z]' /proc/$(cat child)/status"), 0);
}

static status admin_rekeys(void *context) {
    fixture *f = context;
    return fixture_rekey(f, &f->w->admin, (vault_change){.readers = "ann"});
}

static STATUS add_tag(reed_session *opened, reed_tag_result **out) {
    reed_filter filter = {.struct_size = sizeof filter, .vault = "lab"};
    reed_tag_change change = {.struct_size = sizeof change, .add = WORDS("keep", "")};
    return reed_tag(NULL, opened, WORDS("latest"), &filter, &change, out);
}

TEST(tagging_survives_a_rekey_and_needs_no_cache) {
    const opcode overtaken[] = {OP_PUT_OBJECTS, OP_COMMIT};
    for (size_t i = 0; i < COUNT(overtaken); i++) {
        OWNED(fixture) f = fixture_new("bob");
        OWNED(reed_session) ann = open_as_ann(f);
        intercept(session_of(ann), (interception){.op = overtaken[i], .before = admin_rekeys, .context = f});
        AUTO_RESULT reed_tag_result *result = NULL;
        assert_ok(add_tag(ann, &result));
        assert_int_equal(vault_head(&f->v)->epoch, 2);
        assert_int_equal(result->count, 1);
        assert_true(result->snapshots[0]->changed);
        assert_int_equal(result->snapshots[0]->tags.count, 1);
        assert_int_equal(access("api-cache", F_OK), -1);
        assert_true(fixture_restores(f, "ann"));
    }
}

TEST(a_failure_to_commit_new_tags_keeps_the_old_snapshot) {
    OWNED(fixture) f = fixture_new("bob");
    OWNED(reed_session) ann = open_as_ann(f);
    intercept(session_of(ann), (interception){.op = OP_COMMIT, .before = cut_short});
    AUTO_RESULT reed_tag_result *result = NULL;
    assert_status(add_tag(ann, &result), ERR_FAILED);
    assert_int_equal(result->count, 0);
    assert_true(fixture_restores(f, "ann"));
}

static reed_snapshot_info *info_of_latest(reed_session *opened) {
    reed_snapshot *latest;
    reed_snapshot_info *info;
    assert_ok(
        reed_snapshot_open(NULL, opened, "latest", &(reed_filter){sizeof(reed_filter), "lab"}, &latest));
    assert_ok(reed_snapshot_get_info(NULL, latest, &info));
    reed_snapshot_close(latest);
    return info;
}

TEST(a_job_s_name_is_sealed_and_its_label_outlasts_new_tags) {
    OWNED(fixture) f = fixture_new("bob");
    OWNED(reed_session) ann = open_as_ann(f);
    const reed_backup_source *data = SOURCE(.paths = WORDS("data"));
    assert_status(reed_backup_validate(data, OPTIONS(.job = "")), ERR_USAGE);
    assert_status(reed_backup_validate(data, OPTIONS(.has_utc_offset = true, .utc_offset = INT32_MIN)),
                  ERR_USAGE);
    AUTO_RESULT reed_backup_result *result = NULL;
    AUTO_RESULT reed_tag_result *tagged = NULL;
    assert_ok(reed_backup(NULL, ann, data, OPTIONS(.vault = "lab", .job = "nightly-home"), &result));
    assert_ok(add_tag(ann, &tagged));
    AUTO_RESULT reed_snapshot_info *info = info_of_latest(ann);
    assert_string_equal(info->job, "nightly-home");
    assert_int_equal(shell("grep -rq nightly-home repo"), 1);

    SCOPED(history) h = {0};
    assert_ok(history_load(&f->ann, "lab", may_read, &h));
    label expected = job_label(&f->ann, "nightly-home");
    assert_true(h.items.n == 2 && !h.items.at[0].root.has_job && h.items.at[1].root.has_job);
    assert_memory_equal(&h.items.at[1].root.job, &expected, sizeof expected);
}

TEST(a_job_s_name_takes_format_2) {
    world_use_format(FORMAT_1);
    OWNED(fixture) f = fixture_new("bob");
    world_use_format(FORMAT_NEWEST);
    OWNED(reed_session) ann = open_as_ann(f);
    reed_backup_result *result;
    assert_status(reed_backup(NULL, ann, SOURCE(.paths = WORDS("data")), OPTIONS(.job = "home"), &result),
                  ERR_USAGE);
    assert_non_null(strstr(reed_last_error(), "reed upgrade"));
}

/* Of the vault's newest snapshot, which it then forgets. */
static STATUS sign_stand_in(session *by) {
    SCOPED(history) h = {0};
    TRY(history_load(by, "lab", may_read, &h));
    history_item *old = &h.items.at[h.items.n - 1];
    TRY(history_open(old));
    OWNED(snapshot_source) same_tree = existing_tree_source_new(&old->summary);
    writer_options options = {.host = old->summary.host,
                              .tags = &old->summary.tags,
                              .time = old->root.time,
                              .origin = &(summary_origin){.maker = "web"},
                              .replaces = &old->root};
    TRY(snapshot_write_from(same_tree, by, old->v, &options, &(backup_report){0}));
    return forget_snapshot(old);
}

TEST(the_owner_s_stand_in_counts_as_the_host_s_and_another_writer_s_is_refused) {
    OWNED(fixture) f = fixture_new("bob");
    assert_int_equal(shell(REED_AS_ANN " -q rekey lab --lazy --writers bob"), 0);
    world_add_host(f->w, "web", "lab");
    assert_int_equal(shell("reed -q -r repo -i web.id backup data --host web --time 2001-01-01"), 0);
    OWNED(reed_session) ann = open_as_ann(f);
    AUTO_RESULT reed_snapshot_info *before = info_of_latest(ann);

    SCOPED(session) bob = {0};
    assert_ok(world_login(f->w, "bob", NULL, &bob));
    assert_status(sign_stand_in(&bob), ERR_DAMAGED);
    assert_non_null(strstr(status_message(), "may not make it stand in"));
    assert_ok(sign_stand_in(session_of(ann)));
    AUTO_RESULT reed_snapshot_info *after = info_of_latest(ann);
    assert_string_equal(after->signer, "ann");
    assert_string_equal(after->user, "web");
    assert_string_equal(after->first_made_by, "web");
    assert_true(after->received.seconds == before->received.seconds &&
                after->received.nanoseconds == before->received.nanoseconds);
    assert_int_equal(shell(REED_AS_ANN " -q status --vault lab >log"), 0);
    assert_int_equal(shell("reed -q -r repo -i web.id backup data --host web && " REED_AS_ANN
                           " forget --vault lab --user web --keep-last 1 | grep -q 'forgot 1 snapshot'"),
                     0);
}

/* The member signs their own tree, in their own vault, as a stand-in for a snapshot by the one in that slot.
 */
static void sign_in_the_name_of(session *by, uint32_t slot) {
    const char *own_vault = default_vault_name(by);
    assert_ok(backup_path(by, own_vault, "data", NULL));
    SCOPED(history) h = {0};
    assert_ok(history_load(by, own_vault, may_read, &h));
    history_item *own = &h.items.at[0];
    assert_ok(history_open(own));
    snapshot claimed = own->root;
    claimed.signer = slot;
    OWNED(snapshot_source) same_tree = existing_tree_source_new(&own->summary);
    writer_options options = {
        .host = "web", .tags = &own->summary.tags, .time = own->root.time, .replaces = &claimed};
    assert_ok(snapshot_write_from(same_tree, by, own->v, &options, &(backup_report){0}));
}

/* Whether the list of snapshots that ann gets with those flags has just these users. */
static bool ann_sees_users(const char *flags, const char *users) {
    return shell("test \"$(" REED_AS_ANN
                 " snapshots --json %s 2>log | jq -r '.[].user' | sort | xargs)\" = '%s'",
                 flags, users) == 0;
}

TEST(an_owner_passes_as_another_signer_only_where_their_vault_is_named) {
    OWNED(fixture) f = fixture_new("bob");
    world_add_host(f->w, "web", "lab");
    assert_int_equal(shell("reed -q -r repo -i web.id backup data --host web"), 0);
    assert_int_equal(shell("reed -q -r repo -i bob.id vault create bob --policy ann"), 0);
    SCOPED(session) bob = {0};
    assert_ok(world_login(f->w, "bob", NULL, &bob));
    sign_in_the_name_of(&bob, roster_find(bob.roster, "web")->slot);

    assert_true(ann_sees_users("", "ann bob bob web"));
    assert_true(ann_sees_users("--user web", "web"));
    assert_int_equal(shell("grep -q 'passes over 1 snapshot' log"), 0);
    assert_true(ann_sees_users("--user bob", "bob"));
    assert_true(ann_sees_users("--vault bob", "bob web"));
    assert_true(ann_sees_users("--vault bob --user web", "web"));
}

RUN_TESTS(cmocka_unit_test(a_job_s_name_is_sealed_and_its_label_outlasts_new_tags),
          cmocka_unit_test(a_job_s_name_takes_format_2),
          cmocka_unit_test(the_owner_s_stand_in_counts_as_the_host_s_and_another_writer_s_is_refused),
          cmocka_unit_test(an_owner_passes_as_another_signer_only_where_their_vault_is_named),
          cmocka_unit_test(a_stream_and_an_archive_come_from_a_callback),
          cmocka_unit_test(arguments_that_do_not_fit_are_refused),
          cmocka_unit_test(a_skipped_file_is_an_event_and_makes_the_result_incomplete),
          cmocka_unit_test(a_command_gets_default_signals_and_other_children_are_left_alone),
          cmocka_unit_test(cancelling_ends_a_descendant_that_outlives_the_command),
          cmocka_unit_test(tagging_survives_a_rekey_and_needs_no_cache),
          cmocka_unit_test(a_failure_to_commit_new_tags_keeps_the_old_snapshot))
