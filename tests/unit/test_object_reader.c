/* What the object reader makes of an object that states a later version. */
#include "client/read/object_reader.h"
#include "crypto/sha256.h"
#include "support/check.h"

/* It answers GET_OBJECTS with one object, and counts the reports of bad ones. */
typedef struct {
    service base;
    digest id;
    span stored;
    size_t reports;
} one_object_server;

static status answer(service *s, const message *request, buf *reply) {
    one_object_server *mock = (one_object_server *)s;
    if (request->op == OP_REPORT_BAD) {
        mock->reports++;
        return OK;
    }
    assert_int_equal(request->op, OP_GET_OBJECTS);
    buf_digests(reply, &mock->id, 1);
    buf_u32(reply, (uint32_t)mock->stored.n);
    buf_add(reply, mock->stored);
    return OK;
}

static STATUS read_object(one_object_server *mock) {
    mock->base.call = answer;
    session s = {.storage = &mock->base};
    vault v = {.s = &s};
    SCOPED(object_reader) objects = {.v = &v};
    SCOPED(object) found = {0};
    return object_reader_get(&objects, &mock->id, NULL, &found);
}

/* The first byte is the version. */
#define LATER_HEAD "\x7f a head that only a later release can parse"
#define LATER_OBJECT LATER_HEAD ", and its sealed body"

TEST(an_intact_object_of_a_later_release_is_not_reported_as_bad) {
    one_object_server mock = {.id = sha256(span_text(LATER_HEAD)), .stored = span_text(LATER_OBJECT)};
    assert_status(read_object(&mock), ERR_NEWER);
    assert_int_equal(mock.reports, 0);
}

TEST(bytes_that_do_not_match_the_id_are_damaged_whatever_version_they_state) {
    one_object_server mock = {.id = sha256(span_text("another head")), .stored = span_text(LATER_OBJECT)};
    assert_status(read_object(&mock), ERR_DAMAGED);
    assert_int_equal(mock.reports, 1);
}

RUN_TESTS(cmocka_unit_test(an_intact_object_of_a_later_release_is_not_reported_as_bad),
          cmocka_unit_test(bytes_that_do_not_match_the_id_are_damaged_whatever_version_they_state))
