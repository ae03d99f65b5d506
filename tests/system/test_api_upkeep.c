/* libreed's upkeep with arguments that the command line never gives, and with snapshots from a later release.
 * Today's server refuses to store those, so the test adds them to its replies. */
#include "api/session.h"
#include "client/read/history.h"
#include "crypto/sha256.h"
#include "protocol/messages.h"
#include "support/check.h"
#include "support/world.h"

enum { LATER_VERSION = 100, SNAPSHOT_VERSION_OFFSET = 4 };

static world *w;
static reed_session *opened;
static status (*real_call)(service *s, const message *request, buf *reply);

/* What the server is made to hold besides its own snapshots, and what it was asked. */
static struct {
    buf root;
    digest object_id;
    buf object;
    size_t reports_of_damage, requests_to_forget;
} later;

static bool asks_for_later_object(const message *request) {
    get_objects_request decoded;
    assert_ok(get_objects_request_decode(request, &decoded));
    return later.object.n && digest_equal(&decoded.ids.at[0], &later.object_id);
}

static void reply_with_later_object(buf *reply) {
    reply->n = 0;
    get_objects_reply listed = {.ids = {.at = &later.object_id, .n = 1}};
    piece_writer writer = get_objects_reply_encode(&listed, later.object.n, reply);
    memcpy(writer.bytes, later.object.p, later.object.n);
    piece_writer_add(&writer, (uint32_t)later.object.n, false);
}

static status call_later_server(service *s, const message *request, buf *reply) {
    if (request->op == OP_REPORT_BAD)
        later.reports_of_damage++;
    if (request->op == OP_FORGET)
        later.requests_to_forget++;
    if (request->op == OP_GET_OBJECTS && asks_for_later_object(request)) {
        reply_with_later_object(reply);
        return OK;
    }
    TRY(real_call(s, request, reply));
    if (request->op == OP_LIST_SNAPSHOTS && later.root.n)
        blob_list_append(reply, buf_span(&later.root));
    return OK;
}

/* Lists one more snapshot, which is the latest, is signed, and has that summary. */
static void add_snapshot(const digest *summary_id) {
    session *s = session_of(opened);
    SCOPED(history) h = {0};
    assert_ok(history_load(s, NULL, may_read, &h));
    snapshot root = h.items.at[h.items.n - 1].root;
    root.time.seconds++;
    root.summary = *summary_id;
    snapshot_sign(&root, &s->me.sign);
    snapshot_write(&root, &later.root);
}

static int forget_later_snapshot(void **state) {
    (void)state;
    buf_free(&later.root);
    buf_free(&later.object);
    memset(&later, 0, sizeof later);
    return 0;
}

static reed_status ignore_snapshot(void *context, const reed_snapshot_info *info, reed_next *next) {
    (void)context, (void)info, (void)next;
    return REED_OK;
}

static void assert_everything_asks_for_a_newer_reed(void) {
    reed_snapshot *latest;
    assert_status(reed_snapshot_open(NULL, opened, "latest", NULL, &latest), ERR_NEWER);
    assert_message("newer reed");
    reed_snapshot_list_result *listed;
    assert_status(reed_snapshot_list(NULL, opened, ignore_snapshot, NULL, NULL, &listed), ERR_NEWER);
    reed_stats_result *stats;
    assert_status(reed_get_stats(NULL, opened, NULL, &stats), ERR_NEWER);

    reed_forget_result *forgotten;
    reed_retention_policy keep_one = {.struct_size = sizeof keep_one, .last = {.count = 1}};
    assert_status(reed_forget_by_policy(NULL, opened, &keep_one, NULL, &forgotten), ERR_NEWER);
    reed_strings names = {.items = (const char *[]){"latest"}, .count = 1};
    assert_status(reed_forget(NULL, opened, names, NULL, &forgotten), ERR_NEWER);
    assert_int_equal(later.requests_to_forget, 0);

    reed_check_result *checked;
    assert_status(reed_check(NULL, opened, NULL, &checked), ERR_NEWER);
    assert_status(reed_repair(NULL, opened, NULL, &checked), ERR_NEWER);
    assert_message("newer reed");
    assert_int_equal(later.reports_of_damage, 0);
}

TEST(a_snapshot_of_a_later_version_is_neither_damaged_nor_passed_over) {
    add_snapshot(&(digest){{1}});
    later.root.p[SNAPSHOT_VERSION_OFFSET] = LATER_VERSION;
    assert_everything_asks_for_a_newer_reed();
}

TEST(an_object_of_a_later_version_is_neither_damaged_nor_passed_over) {
    /* The head has the version, the kind, two empty lists of references, and the hash of the body. */
    const uint8_t head[4 + sizeof(digest)] = {LATER_VERSION, OBJECT_SNAPSHOT};
    const uint8_t epoch_key_and_body[100] = {1};
    later.object_id = sha256(SPAN_OF(head));
    buf_value(&later.object, head);
    buf_value(&later.object, epoch_key_and_body);
    add_snapshot(&later.object_id);
    assert_everything_asks_for_a_newer_reed();
}

TEST(a_policy_that_is_empty_or_malformed_forgets_nothing) {
    const reed_retention_policy refused[] = {
        {.struct_size = sizeof *refused},
        {.struct_size = sizeof *refused, .last = {.count = 1, .within = {.days = -1}}},
        {.struct_size = sizeof *refused, .daily = {.within = {.months = INT64_MAX}}},
        {.struct_size = sizeof *refused, .tags = {.count = 1}},
        {.last = {.count = 1}},
    };
    for (size_t i = 0; i < COUNT(refused); i++) {
        reed_forget_result *result;
        assert_status(reed_retention_policy_validate(&refused[i]), ERR_USAGE);
        assert_status(reed_forget_by_policy(NULL, opened, &refused[i], NULL, &result), ERR_USAGE);
        assert_null(result);
    }
    assert_int_equal(later.requests_to_forget, 0);
}

TEST(an_empty_list_of_names_forgets_nothing) {
    AUTO_RESULT reed_forget_result *result = NULL;
    assert_ok(reed_forget(NULL, opened, (reed_strings){0}, NULL, &result));
    assert_int_equal(result->decision_count, 0);
    assert_int_equal(later.requests_to_forget, 0);
}

TEST(a_check_refuses_a_part_that_does_not_exist) {
    const reed_check_options refused[] = {
        {.struct_size = sizeof *refused, .part = 1, .parts = 2},
        {.struct_size = sizeof *refused, .read_data = true, .part = 0, .parts = 2},
        {.struct_size = sizeof *refused, .read_data = true, .part = 3, .parts = 2},
        {.struct_size = sizeof *refused, .read_data = true, .part = 1, .parts = 0},
        {.struct_size = sizeof *refused, .read_data = true, .per_million = REED_CHECK_MAX_PER_MILLION + 1},
    };
    for (size_t i = 0; i < COUNT(refused); i++) {
        reed_check_result *result;
        assert_status(reed_check(NULL, opened, &refused[i], &result), ERR_USAGE);
        assert_null(result);
    }
}

static int set_up(void **state) {
    start_libraries(state);
    w = world_new(NULL);
    write_random_file("data/file", 1, 10000);
    assert_int_equal(shell("reed -q backup data && reed -q backup data"), 0);
    reed_open_options options = {
        .struct_size = sizeof options, .repository = w->repo, .passphrase = WORLD_PASSPHRASE};
    assert_ok(reed_open(NULL, &options, &opened));
    service *storage = session_of(opened)->storage;
    real_call = storage->call;
    storage->call = call_later_server;
    return 0;
}

static int tear_down(void **state) {
    (void)state;
    reed_close(opened);
    world_free(w);
    return 0;
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_teardown(a_snapshot_of_a_later_version_is_neither_damaged_nor_passed_over,
                                  forget_later_snapshot),
        cmocka_unit_test_teardown(an_object_of_a_later_version_is_neither_damaged_nor_passed_over,
                                  forget_later_snapshot),
        cmocka_unit_test(a_policy_that_is_empty_or_malformed_forgets_nothing),
        cmocka_unit_test(an_empty_list_of_names_forgets_nothing),
        cmocka_unit_test(a_check_refuses_a_part_that_does_not_exist),
    };
    return cmocka_run_group_tests(tests, set_up, tear_down);
}
