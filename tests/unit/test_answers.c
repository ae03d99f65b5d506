/* How a client reads the frames that answer a request. */
#include "net/answer.h"
#include "support/check.h"

static status read_from_memory(void *in, void *out, size_t size) {
    reader *rest = in;
    rd_copy(rest, out, size);
    return rest->bad ? failure(ERR_UNAVAILABLE, "the connection was closed") : OK;
}

static STATUS receive(span frames, buf *fields) {
    reader in = reader_of(frames);
    frame header;
    fields->n = 0;
    TRY(answer_receive(read_from_memory, &in, &header, fields));
    return answer_status(&header, buf_span(fields), "there:1");
}

static STATUS receive_reply_with(size_t offset, uint8_t byte) {
    uint8_t reply[] = {1, 128, 0, 0, 2, 0, 0, 0, 0, 0, 0, 0, 'n', 'o'};
    reply[offset] = byte;
    SCOPED(buf) fields = {0};
    return receive(SPAN_OF(reply), &fields);
}

enum { VERSION_AT, TYPE_AT, STATUS_AT, RESERVED_AT, FIELDS_AT, BULK_AT = 8 };

TEST(progress_is_left_out_of_the_reply) {
    const uint8_t progress[FRAME_HEADER + 16] = {1, 129, 0, 0, 16};
    const uint8_t reply[] = {1, 128, 0, 0, 2, 0, 0, 0, 0, 0, 0, 0, 'o', 'k'};
    SCOPED(buf) frames = {0};
    buf_value(&frames, progress);
    buf_value(&frames, progress);
    buf_value(&frames, reply);
    SCOPED(buf) fields = {0};
    assert_ok(receive(buf_span(&frames), &fields));
    assert_string_equal(buf_string(&fields), "ok");
}

TEST(a_status_comes_with_the_services_message) {
    assert_status(receive_reply_with(STATUS_AT, 3), ERR_DENIED);
    assert_string_equal(status_message(), "no");
    assert_status(receive_reply_with(STATUS_AT, 15), ERR_NEWER);
    assert_message("there:1");
    assert_status(receive_reply_with(STATUS_AT, ERR_INTERRUPTED), ERR_UNAVAILABLE);
    assert_status(receive_reply_with(STATUS_AT, ERR_PASSPHRASE), ERR_UNAVAILABLE);
}

TEST(what_this_release_does_not_know_is_never_damage) {
    assert_status(receive_reply_with(VERSION_AT, PROTOCOL_VERSION + 1), ERR_NEWER);
    assert_status(receive_reply_with(STATUS_AT, 200), ERR_FAILED);
    assert_status(receive_reply_with(TYPE_AT, 130), ERR_FAILED);
}

TEST(a_malformed_reply_is_not_the_users_mistake) {
    assert_status(receive_reply_with(VERSION_AT, 0), ERR_FAILED);
    assert_status(receive_reply_with(RESERVED_AT, 1), ERR_FAILED);
    assert_status(receive_reply_with(BULK_AT, 1), ERR_FAILED);
    assert_status(receive_reply_with(FIELDS_AT + 3, 1), ERR_FAILED);
    assert_status(receive_reply_with(FIELDS_AT, 3), ERR_UNAVAILABLE);
}

RUN_TESTS(cmocka_unit_test(progress_is_left_out_of_the_reply),
          cmocka_unit_test(a_status_comes_with_the_services_message),
          cmocka_unit_test(what_this_release_does_not_know_is_never_damage),
          cmocka_unit_test(a_malformed_reply_is_not_the_users_mistake))
