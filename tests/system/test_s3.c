/* The S3 store against a service that misbehaves in ways that MinIO will not. */
#include "base/operation.h"
#include "base/text.h"
#include "base/threads.h"
#include "server/repository.h"
#include "support/backends.h"
#include "support/mocked_bucket.h"

#include <unistd.h>

TEST(what_may_pass_is_tried_again_with_the_whole_body) {
    static const struct {
        int http;
        const char *code;
    } passing[] = {{503, "SlowDown"},        {503, ""},
                   {500, "InternalError"},   {502, ""},
                   {429, "TooManyRequests"}, {409, "ConditionalRequestConflict"},
                   {400, "RequestTimeout"},  {200, "InternalError"}};
    for (size_t i = 0; i < COUNT(passing); i++) {
        mock_refuse(s3.mock, passing[i].http, passing[i].code);
        mock_answer(s3.mock, 200, "", "");
        assert_ok(put_payload());
        assert_int_equal(mock_requests(s3.mock), 2 * (i + 1));
        assert_sent(2 * i + 1, "\r\n\r\npayload");
    }
    assert_int_equal(mock_connections(s3.mock), 1);
}

TEST(retries_back_off_and_end) {
    setenv("REED_RETRY_SECONDS", "0.5", 1);
    mock_refuse(s3.mock, 503, "SlowDown");
    assert_status(put_payload(), ERR_FAILED);
    assert_message("HTTP 503 SlowDown");
    assert_in_range(mock_requests(s3.mock), 2, 7);
}

TEST(what_will_not_pass_is_tried_once) {
    static const struct {
        int http;
        status result;
        const char *code, *message;
    } lasting[] = {{403, ERR_FAILED, "AccessDenied", "AccessDenied"},
                   {404, ERR_FAILED, "NoSuchBucket", "create it first"},
                   {301, ERR_FAILED, "PermanentRedirect", "AWS_REGION"},
                   {501, ERR_FAILED, "NotImplemented", "put-if-absent"},
                   {507, ERR_FULL, "XMinioStorageFull", "507"}};
    for (size_t i = 0; i < COUNT(lasting); i++) {
        mock_refuse(s3.mock, lasting[i].http, lasting[i].code);
        assert_status(put_payload(), lasting[i].result);
        assert_message(lasting[i].message);
        assert_int_equal(mock_requests(s3.mock), i + 1);
    }
}

TEST(a_put_whose_answer_was_lost_does_not_lose_to_itself) {
    mock_hang_up(s3.mock, "");
    mock_refuse(s3.mock, 412, "PreconditionFailed");
    mock_answer(s3.mock, 200, "", "payload");
    assert_ok(put_payload());
    assert_sent(1, "if-none-match: *");
}

TEST(a_service_that_ignores_put_if_absent_is_refused_at_init) {
    SCOPED(repository) r = {0};
    AUTO_FREE char *directory = scratch_directory();
    mock_answer(s3.mock, 200, "", PAGE("", false, ""));
    assert_status(repository_prepare(directory, &(locations){s3.store->url}, &r), ERR_FAILED);
    assert_message("ignores put-if-absent");
    assert_sent(mock_requests(s3.mock) - 2, "DELETE /bucket/p/probe-");
    assert_int_equal(rmdir(directory), 0);
}

TEST(the_probe_tells_a_refused_condition_from_a_store_that_takes_no_writes) {
    static const int refusals[] = {501, 400};
    bool honoured = true;
    for (size_t i = 0; i < COUNT(refusals); i++) {
        mock_refuse(s3.mock, refusals[i], "NotImplemented");
        mock_answer(s3.mock, 200, "", "");
        mock_refuse(s3.mock, refusals[i], "NotImplemented");
        mock_answer(s3.mock, 204, "", "");
        mock_refuse(s3.mock, 403, "AccessDenied"); /* to the question about versioning */
        reopen_bucket("127.0.0.1");
        assert_ok(store_probe(s3.store, &honoured));
        assert_false(honoured);
        assert_message("refuses put-if-absent");
        assert_null(strstr(mock_request(s3.mock, 5 * i + 1), "if-none-match"));
        assert_sent(5 * i + 3, "DELETE /bucket/p/probe-");
    }
    mock_refuse(s3.mock, 403, "AccessDenied");
    assert_status(store_probe(s3.store, &honoured), ERR_FAILED);
    assert_message("AccessDenied");
}

TEST(the_probe_does_not_take_an_outage_for_a_refused_condition) {
    bool honoured;
    give_up_at_once();
    mock_refuse(s3.mock, 503, "SlowDown");
    mock_answer(s3.mock, 200, "", "");
    mock_refuse(s3.mock, 412, "PreconditionFailed");
    mock_answer(s3.mock, 200, "", "first");
    assert_status(store_probe(s3.store, &honoured), ERR_FAILED);
    assert_message("SlowDown");
}

TEST(a_miss_and_a_blob_that_is_too_large_take_one_request_each) {
    SCOPED(buf) found = {0};
    mock_refuse(s3.mock, 404, "NoSuchKey");
    mock_answer(s3.mock, 200, "", "12345");
    assert_status(store_get(s3.store, "blob", 4, &found), ERR_NOT_FOUND);
    assert_status(store_get(s3.store, "blob", 4, &found), ERR_DAMAGED);
    assert_int_equal(found.n, 0);
    assert_int_equal(mock_requests(s3.mock), 2);
}

TEST(a_cut_body_is_fetched_again) {
    static const char *const cuts[] = {"HTTP/1.1 200 X\r\nContent-Length: 5\r\n\r\nwh",
                                       "HTTP/1.1 200 X\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nwh\r\n",
                                       "HTTP/1.1 200 X\r\n\r\nwh", "HTTP/1.1 200 X\r\nContent-Le",
                                       "HTTP/1.1 404 X\r\nContent-Length: 99\r\n\r\n<Error><Co"};
    for (size_t i = 0; i < COUNT(cuts); i++) {
        SCOPED(buf) found = {0};
        mock_hang_up(s3.mock, cuts[i]);
        mock_answer(s3.mock, 200, "", "whole");
        assert_ok(store_get(s3.store, "blob", KIB, &found));
        assert_string_equal(buf_string(&found), "whole");
    }
}

TEST(a_cut_range_is_fetched_again_in_one_request) {
    char first[2] = "", second[3] = "";
    const store_stretch stretches[] = {{(uint8_t *)first, 1}, {NULL, 2}, {(uint8_t *)second, 2}};
    mock_hang_up(s3.mock, "HTTP/1.1 206 X\r\nContent-Range: bytes 3-7/10\r\nContent-Length: 5\r\n\r\nxxxx");
    mock_answer(s3.mock, 206, "Content-Range: bytes 3-7/10\r\n", "34567");
    assert_ok(store_read(s3.store, "blob", 3, stretches, COUNT(stretches)));
    assert_string_equal(first, "3");
    assert_string_equal(second, "67");
    assert_int_equal(mock_requests(s3.mock), 2);
    assert_sent(1, "Range: bytes=3-7\r\n");
}

/* A repair would act on ERR_NOT_FOUND and ERR_DAMAGED. */
TEST(only_proof_counts_as_damage) {
    static const struct {
        int http;
        status result;
        const char *headers, *body;
    } answers[] = {{404, ERR_NOT_FOUND, "", "<Error><Code>NoSuchKey</Code></Error>"},
                   {404, ERR_FAILED, "", "<html>no such route</html>"},
                   {404, ERR_FAILED, "", "<Error><Code>NoSuchBucket</Code></Error>"},
                   {206, ERR_DAMAGED, "Content-Range: bytes 3-4/5\r\n", "34"},
                   {206, ERR_FAILED, "Content-Range: bytes 3-4/10\r\n", "34"},
                   {206, ERR_FAILED, "Content-Range: bytes 0-4/10\r\n", "01234"},
                   {206, ERR_FAILED, "Content-Range: bytes 3-9/10\r\n", "3456789"},
                   {200, OK, "Content-Range: bytes 3-7/10\r\n", "34567"},
                   {200, ERR_FAILED, "Content-Range: bytes 0-4/10\r\n", "01234"},
                   {200, ERR_FAILED, "", "01234"}};
    uint8_t to[5];
    give_up_at_once();
    for (size_t i = 0; i < COUNT(answers); i++) {
        mock_answer(s3.mock, answers[i].http, answers[i].headers, answers[i].body);
        assert_status(store_read(s3.store, "blob", 3, &(store_stretch){to, sizeof to}, 1), answers[i].result);
    }
}

TEST(a_forbidden_key_is_absent_only_if_a_listing_says_so) {
    SCOPED(buf) found = {0};
    mock_refuse(s3.mock, 403, "AccessDenied");
    mock_answer(s3.mock, 200, "", PAGE("", false, ""));
    assert_status(store_get(s3.store, "keys/authority/1", KIB, &found), ERR_NOT_FOUND);
    mock_refuse(s3.mock, 403, "AccessDenied");
    mock_answer(s3.mock, 200, "", PAGE(ENTRY("1"), false, ""));
    assert_status(store_get(s3.store, "keys/authority/1", KIB, &found), ERR_FAILED);
    mock_refuse(s3.mock, 403, "AccessDenied");
    assert_status(store_get(s3.store, "keys/authority/1", KIB, &found), ERR_FAILED);
    assert_message("AccessDenied");
}

static void *put_in_a_thread(void *failed) {
    latch_note(failed, put_payload());
    return NULL;
}

TEST(requests_run_side_by_side_on_connections_that_are_kept) {
    enum { THREADS = 8 };
    latch failed = {0};
    mock_answer(s3.mock, 200, "", "");
    for (size_t round = 1; round <= 2; round++) {
        thread_group putters = {0};
        mock_gather(s3.mock, round * THREADS);
        assert_ok(thread_group_start(&putters, THREADS, put_in_a_thread, &failed));
        thread_group_join(&putters);
    }
    assert_ok(latch_status(&failed));
    assert_int_equal(mock_connections(s3.mock), THREADS);
}

/* As a proxy, the mock is sent the request without the name being resolved. */
TEST(the_bucket_goes_in_the_path_or_in_the_host) {
    AUTO_FREE char *proxy = xprintf("http://127.0.0.1:%u", mock_port(s3.mock));
    AUTO_FREE char *by_host = xprintf("PUT http://bucket.localhost:%u/p/blob ", mock_port(s3.mock));
    mock_answer(s3.mock, 200, "", "");
    assert_ok(put_payload());
    assert_sent(0, "PUT /bucket/p/blob ");
    setenv("http_proxy", proxy, 1);
    setenv("AWS_S3_ADDRESSING_STYLE", "virtual", 1);
    reopen_bucket("localhost");
    assert_ok(put_payload());
    assert_sent(1, by_host);
    assert_sent(1, "Host: bucket.localhost:");
}

TEST(a_skewed_clock_follows_the_service) {
    mock_answer(s3.mock, 403, "Date: Tue, 01 Jan 2002 12:00:00 GMT\r\n",
                "<Error><Code>RequestTimeTooSkewed</Code></Error>");
    mock_answer(s3.mock, 200, "", "");
    assert_ok(put_payload());
    assert_sent(1, "x-amz-date: 20020101T");
}

TEST(md5_is_sent_once_the_bucket_has_asked_for_it) {
    static const char *const demands[] = {
        "<Error><Code>InvalidRequest</Code><Message>Content-MD5 OR x-amz-checksum- HTTP header is required"
        "</Message></Error>",
        "<Error><Code>MissingContentMD5</Code></Error>"};
    const span parts[] = {span_text("a"), span_text("bc")};
    for (size_t i = 0; i < COUNT(demands); i++) {
        size_t first = mock_requests(s3.mock);
        reopen_bucket("127.0.0.1");
        mock_answer(s3.mock, 400, "", demands[i]);
        mock_answer(s3.mock, 200, "", "");
        assert_ok(store_put(s3.store, "blob", parts, COUNT(parts)));
        assert_ok(store_put(s3.store, "blob", parts, 1));
        assert_null(strstr(mock_request(s3.mock, first), "content-md5"));
        /* The sums of "abc" and "a" are those of RFC 1321. */
        assert_sent(first + 1, "content-md5: kAFQmDzST7DWlj99KOF/cg==\r\n");
        assert_sent(first + 1, "SignedHeaders=content-md5;host;");
        assert_sent(first + 2, "content-md5: DMF1ucDxtqgxw5niaXcmYQ==\r\n");
        mock_answer(s3.mock, 400, "", demands[i]);
        assert_status(put_payload(), ERR_FAILED);
        assert_int_equal(mock_requests(s3.mock), first + 4);
    }
}

TEST(the_region_follows_the_service) {
    mock_answer(s3.mock, 400, "",
                "<Error><Code>AuthorizationHeaderMalformed</Code><Region>far-1</Region></Error>");
    mock_answer(s3.mock, 200, "", "");
    assert_ok(put_payload());
    assert_sent(1, "/far-1/s3/aws4_request");
    mock_refuse(s3.mock, 400, "InvalidRegionName");
    assert_status(put_payload(), ERR_FAILED);
    assert_sent(2, "/far-1/s3/aws4_request");
    assert_sent(3, "/us-east-1/s3/aws4_request");
    assert_int_equal(mock_requests(s3.mock), 4);
}

TEST(a_redirection_is_explained_and_not_followed) {
    mock *other = mock_start();
    AUTO_FREE char *host = xprintf("http://127.0.0.1:%u", mock_port(other));
    AUTO_FREE char *location = xprintf("Location: %s/bucket/p/blob?token=dummy\r\n", host);
    mock_answer(other, 200, "", "");
    mock_answer(s3.mock, 307, location, "<Error><Code>TemporaryRedirect</Code></Error>");
    assert_status(put_payload(), ERR_FAILED);
    assert_message(host);
    assert_message("write its endpoint in the URL");
    assert_null(strstr(status_message(), "dummy"));
    assert_int_equal(mock_connections(other), 0);
    mock_stop(other);
}

static void count_advice(void *count, const reed_event *event) {
    if (event->message && strstr(event->message, "expire old versions"))
        ++*(size_t *)count;
}

static size_t warnings_of_a_deletion(void) {
    size_t warnings = 0;
    operation running = {.options = {.on_event = count_advice, .context = &warnings}};
    operation_enter(&running);
    status result = store_remove(s3.store, "blob");
    operation_enter(NULL);
    assert_ok(result);
    return warnings;
}

TEST(suspended_versioning_draws_the_warning) {
    mock_answer(s3.mock, 204, "x-amz-version-id: null\r\n", "");
    mock_refuse(s3.mock, 403, "AccessDenied");
    assert_int_equal(warnings_of_a_deletion(), 0);
    mock_answer(s3.mock, 204, "", "");
    assert_int_equal(warnings_of_a_deletion(), 0);
    assert_int_equal(mock_requests(s3.mock), 3);
    mock_answer(s3.mock, 204, "x-amz-delete-marker: true\r\nx-amz-version-id: null\r\n", "");
    assert_int_equal(warnings_of_a_deletion(), 1);
    assert_int_equal(warnings_of_a_deletion(), 0);

    reopen_bucket("127.0.0.1");
    mock_answer(s3.mock, 204, "", "");
    mock_answer(s3.mock, 200, "",
                "<VersioningConfiguration><Status>Suspended</Status></VersioningConfiguration>");
    assert_int_equal(warnings_of_a_deletion(), 1);
}

TEST(the_message_of_the_service_is_shown_escaped_and_bounded) {
    AUTO_FREE char *document =
        xprintf("<Error><Code>Odd</Code><Message>a&#10;b &lt; %02000d</Message></Error>", 7);
    mock_answer(s3.mock, 400, "", document);
    assert_status(put_payload(), ERR_FAILED);
    assert_message("HTTP 400 Odd. The service says: \"a\\x0ab < 000");
    assert_message("000\"");
}

RUN_TESTS(MOCKED(what_may_pass_is_tried_again_with_the_whole_body), MOCKED(retries_back_off_and_end),
          MOCKED(what_will_not_pass_is_tried_once),
          MOCKED(a_put_whose_answer_was_lost_does_not_lose_to_itself),
          MOCKED(a_service_that_ignores_put_if_absent_is_refused_at_init),
          MOCKED(the_probe_tells_a_refused_condition_from_a_store_that_takes_no_writes),
          MOCKED(the_probe_does_not_take_an_outage_for_a_refused_condition),
          MOCKED(a_miss_and_a_blob_that_is_too_large_take_one_request_each),
          MOCKED(a_cut_body_is_fetched_again), MOCKED(a_cut_range_is_fetched_again_in_one_request),
          MOCKED(only_proof_counts_as_damage), MOCKED(a_forbidden_key_is_absent_only_if_a_listing_says_so),
          MOCKED(requests_run_side_by_side_on_connections_that_are_kept),
          MOCKED(the_bucket_goes_in_the_path_or_in_the_host), MOCKED(a_skewed_clock_follows_the_service),
          MOCKED(md5_is_sent_once_the_bucket_has_asked_for_it), MOCKED(the_region_follows_the_service),
          MOCKED(a_redirection_is_explained_and_not_followed), MOCKED(suspended_versioning_draws_the_warning),
          MOCKED(the_message_of_the_service_is_shown_escaped_and_bounded))
