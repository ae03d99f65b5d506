/* Listings of the S3 store, from a service whose pages are cut, repeated or out of order. */
#include "base/text.h"
#include "format/layout.h"
#include "support/mocked_bucket.h"

#define TOKEN(text) "<NextContinuationToken>" text "</NextContinuationToken>"

/* It deletes whatever a listing names. */
static STATUS delete_listed(void) {
    SCOPED(strings) names = {0};
    TRY(store_names(s3.store, layout_prefix(BLOB_AUTHORITY, NULL).s, &names));
    vec_each (name, &names)
        TRY(store_remove(s3.store, *name));
    return OK;
}

TEST(a_listing_follows_its_tokens_through_empty_pages) {
    mock_answer(s3.mock, 200, "", PAGE(ENTRY("1"), true, TOKEN("a/+=&amp;")));
    mock_answer(s3.mock, 200, "", PAGE("", true, TOKEN("b")));
    mock_answer(s3.mock, 200, "", PAGE(ENTRY("2"), false, ""));
    mock_answer(s3.mock, 204, "", "");
    assert_ok(delete_listed());
    assert_sent(1,
                "GET /bucket/?continuation-token=a%2F%2B%3D%26&list-type=2&prefix=p%2Fkeys%2Fauthority%2F ");
    assert_sent(3, "DELETE /bucket/p/keys/authority/1 ");
    assert_sent(5, "DELETE /bucket/p/keys/authority/2 ");
}

static status note_name(void *text, const store_item *item) {
    buf_printf(text, "%s ", item->name);
    return OK;
}

TEST(a_listing_goes_on_from_the_page_that_failed) {
    SCOPED(buf) visited = {0};
    mock_answer(s3.mock, 200, "", PAGE(ENTRY("1"), true, TOKEN("a")));
    mock_refuse(s3.mock, 503, "SlowDown");
    mock_answer(s3.mock, 200, "", PAGE(ENTRY("2"), false, ""));
    assert_ok(store_list(s3.store, "keys/", note_name, &visited));
    assert_string_equal(buf_string(&visited), "keys/authority/1 keys/authority/2 ");
    assert_sent(2, "continuation-token=a&");
}

static status note_name_and_time(void *text, const store_item *item) {
    buf_printf(text, "%s@%lld ", item->name, (long long)item->modified);
    return OK;
}

#define DATED(name, time)                                                                                    \
    "<Contents><Key>p/" name "</Key><LastModified>" time "</LastModified><Size>1</Size></Contents>"

TEST(a_listing_starts_at_a_name_and_tells_the_times) {
    SCOPED(buf) visited = {0};
    mock_answer(s3.mock, 200, "",
                PAGE(DATED("j/15", "2001-09-09T01:46:40.250Z") DATED("j/16", "2001-09-09T01:46:41Z"), true,
                     TOKEN("a")));
    mock_answer(s3.mock, 200, "", PAGE(DATED("j/17", "soon"), false, ""));
    assert_ok(store_list_from(s3.store, "j/", "j/15", note_name_and_time, &visited));
    assert_string_equal(buf_string(&visited), "j/15@1000000000 j/16@1000000001 j/17@0 ");
    assert_sent(0, "&start-after=p%2Fj%2F14~ ");
    assert_sent(1, "&prefix=p%2Fj%2F ");
    assert_ok(store_list_from(s3.store, "j/", "j/10", note_name, &visited));
    assert_sent(2, "&start-after=p%2Fj%2F1.~ ");
    assert_ok(store_list_from(s3.store, "j/", "j/1/", note_name, &visited));
    assert_sent(3, "&start-after=p%2Fj%2F1%2F ");
    assert_ok(store_list_from(s3.store, "j/", "a", note_name, &visited));
    assert_sent(4, "&prefix=p%2Fj%2F ");
}

TEST(the_listing_that_explains_a_refusal_is_tried_again_too) {
    SCOPED(buf) found = {0};
    mock_refuse(s3.mock, 403, "AccessDenied");
    mock_refuse(s3.mock, 503, "SlowDown");
    mock_refuse(s3.mock, 403, "AccessDenied");
    mock_answer(s3.mock, 200, "", PAGE("", false, ""));
    assert_status(store_get(s3.store, "blob", KIB, &found), ERR_NOT_FOUND);
}

TEST(a_partial_listing_is_an_error_and_deletes_nothing) {
    static const char *const second_pages[] = {
        PAGE(ENTRY("2"), true, ""),
        PAGE(ENTRY("2"), true, TOKEN("a")),
        PAGE("<Contents><Key>p/keys/authority/2</Key></Contents>", false, ""),
        "<ListBucketResult>" ENTRY("2"),
        "<ListBucketResult/>",
        "<html>Welcome</html>",
        "<!DOCTYPE a [<!ENTITY b 'c'>]>" PAGE("", false, ""),
        ""};
    for (size_t i = 0; i < COUNT(second_pages); i++) {
        mock_answer(s3.mock, 200, "", PAGE(ENTRY("1"), true, TOKEN("a")));
        mock_answer(s3.mock, 200, "", second_pages[i]);
        assert_status(delete_listed(), ERR_FAILED);
        assert_message("cannot list");
        assert_int_equal(mock_requests(s3.mock), 2 * (i + 1));
    }
}

TEST(a_listing_that_is_out_of_order_and_starts_again_visits_each_blob_once) {
    SCOPED(buf) visited = {0};
    mock_answer(s3.mock, 200, "", PAGE(ENTRY("3") ENTRY("4"), true, TOKEN("a")));
    mock_answer(s3.mock, 200, "", PAGE(ENTRY("3") ENTRY("1"), true, TOKEN("b")));
    mock_answer(s3.mock, 200, "", PAGE(ENTRY("1") ENTRY("2"), false, ""));
    assert_ok(store_list(s3.store, "keys/", note_name, &visited));
    assert_string_equal(buf_string(&visited),
                        "keys/authority/3 keys/authority/4 keys/authority/1 keys/authority/2 ");
}

TEST(a_long_listing_that_goes_back_is_an_error) {
    SCOPED(buf) page = {0};
    SCOPED(strings) names = {0};
    buf_printf(&page, "<ListBucketResult><IsTruncated>true</IsTruncated>" TOKEN("a"));
    for (int i = 0; i < 25000; i++)
        buf_printf(&page, ENTRY("%05d"), i);
    buf_printf(&page, "</ListBucketResult>");
    mock_answer(s3.mock, 200, "", buf_string(&page));
    mock_answer(s3.mock, 200, "", PAGE(ENTRY("00000"), false, ""));
    assert_status(store_names(s3.store, "keys/", &names), ERR_FAILED);
    assert_message("repeats itself");
    assert_int_equal(names.n, 25000);
}

TEST(a_listing_that_goes_round_in_circles_ends) {
    for (int i = 0; i < 600; i++) {
        mock_answer(s3.mock, 200, "", PAGE(ENTRY("1"), true, TOKEN("a")));
        mock_answer(s3.mock, 200, "", PAGE("", true, TOKEN("b")));
    }
    assert_status(delete_listed(), ERR_FAILED);
    assert_message("never ends");
}

RUN_TESTS(MOCKED(a_listing_follows_its_tokens_through_empty_pages),
          MOCKED(a_listing_goes_on_from_the_page_that_failed),
          MOCKED(a_listing_starts_at_a_name_and_tells_the_times),
          MOCKED(the_listing_that_explains_a_refusal_is_tried_again_too),
          MOCKED(a_partial_listing_is_an_error_and_deletes_nothing),
          MOCKED(a_listing_that_is_out_of_order_and_starts_again_visits_each_blob_once),
          MOCKED(a_long_listing_that_goes_back_is_an_error),
          MOCKED(a_listing_that_goes_round_in_circles_ends))
