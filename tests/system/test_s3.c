/* The S3 store against a service that misbehaves in ways that MinIO will not. */
#include "base/file.h"
#include "base/operation.h"
#include "base/text.h"
#include "base/threads.h"
#include "os/atomic_file.h"
#include "server/repository.h"
#include "support/backends.h"
#include "support/check.h"
#include "support/s3_mock.h"

#include <unistd.h>

#define PAGE(contents, truncated, rest)                                                                      \
    "<ListBucketResult>" contents "<IsTruncated>" #truncated "</IsTruncated>" rest "</ListBucketResult>"
#define ENTRY(name) "<Contents><Key>p/keys/authority/" name "</Key><Size>1</Size></Contents>"
#define TOKEN(text) "<NextContinuationToken>" text "</NextContinuationToken>"

static mock *m;
static store *s;

static void reopen(const char *host) {
    AUTO_FREE char *url = xprintf("s3:http://%s:%u/bucket/p", host, mock_port(m));
    store_release(&s);
    assert_ok(store_open(url, &s));
}

static int begin(void **state) {
    (void)state;
    clearenv();
    setenv("AWS_ACCESS_KEY_ID", "dummy-key", 1);
    setenv("AWS_SECRET_ACCESS_KEY", "dummy-secret", 1);
    m = mock_start();
    s = NULL;
    reopen("127.0.0.1");
    return 0;
}

static int end(void **state) {
    (void)state;
    store_close(s);
    mock_stop(m);
    return 0;
}

static STATUS put(void) {
    return store_put_new(s, "blob", span_text("payload"));
}

static void assert_sent(size_t index, const char *part) {
    if (!strstr(mock_request(m, index), part))
        fail_msg("\"%s\" is not in: %s", part, mock_request(m, index));
}

static void give_up_at_once(void) {
    setenv("REED_RETRY_SECONDS", "0", 1);
}

TEST(what_may_pass_is_tried_again_with_the_whole_body) {
    static const struct {
        int http;
        const char *code;
    } passing[] = {{503, "SlowDown"},        {503, ""},
                   {500, "InternalError"},   {502, ""},
                   {429, "TooManyRequests"}, {409, "ConditionalRequestConflict"},
                   {400, "RequestTimeout"},  {200, "InternalError"}};
    for (size_t i = 0; i < COUNT(passing); i++) {
        mock_refuse(m, passing[i].http, passing[i].code);
        mock_answer(m, 200, "", "");
        assert_ok(put());
        assert_int_equal(mock_requests(m), 2 * (i + 1));
        assert_sent(2 * i + 1, "\r\n\r\npayload");
    }
    assert_int_equal(mock_connections(m), 1);
}

TEST(retries_back_off_and_end) {
    setenv("REED_RETRY_SECONDS", "0.5", 1);
    mock_refuse(m, 503, "SlowDown");
    assert_status(put(), ERR_FAILED);
    assert_message("HTTP 503 SlowDown");
    assert_in_range(mock_requests(m), 2, 7);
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
        mock_refuse(m, lasting[i].http, lasting[i].code);
        assert_status(put(), lasting[i].result);
        assert_message(lasting[i].message);
        assert_int_equal(mock_requests(m), i + 1);
    }
}

TEST(a_put_whose_answer_was_lost_does_not_lose_to_itself) {
    mock_hang_up(m, "");
    mock_refuse(m, 412, "PreconditionFailed");
    mock_answer(m, 200, "", "payload");
    assert_ok(put());
    assert_sent(1, "if-none-match: *");
}

TEST(a_service_that_ignores_put_if_absent_is_refused_at_init) {
    SCOPED(repository) r = {0};
    AUTO_FREE char *directory = scratch_directory();
    mock_answer(m, 200, "", PAGE("", false, ""));
    assert_status(repository_prepare(directory, &(locations){s->url}, &r), ERR_FAILED);
    assert_message("ignores put-if-absent");
    assert_sent(mock_requests(m) - 2, "DELETE /bucket/p/probe-");
    assert_int_equal(rmdir(directory), 0);
}

TEST(the_probe_tells_a_refused_condition_from_a_store_that_takes_no_writes) {
    static const int refusals[] = {501, 400};
    bool honoured = true;
    for (size_t i = 0; i < COUNT(refusals); i++) {
        mock_refuse(m, refusals[i], "NotImplemented");
        mock_answer(m, 200, "", "");
        mock_refuse(m, refusals[i], "NotImplemented");
        mock_answer(m, 204, "", "");
        mock_refuse(m, 403, "AccessDenied"); /* to the question about versioning */
        reopen("127.0.0.1");
        assert_ok(store_probe(s, &honoured));
        assert_false(honoured);
        assert_message("refuses put-if-absent");
        assert_null(strstr(mock_request(m, 5 * i + 1), "if-none-match"));
        assert_sent(5 * i + 3, "DELETE /bucket/p/probe-");
    }
    mock_refuse(m, 403, "AccessDenied");
    assert_status(store_probe(s, &honoured), ERR_FAILED);
    assert_message("AccessDenied");
}

TEST(the_probe_does_not_take_an_outage_for_a_refused_condition) {
    bool honoured;
    give_up_at_once();
    mock_refuse(m, 503, "SlowDown");
    mock_answer(m, 200, "", "");
    mock_refuse(m, 412, "PreconditionFailed");
    mock_answer(m, 200, "", "first");
    assert_status(store_probe(s, &honoured), ERR_FAILED);
    assert_message("SlowDown");
}

TEST(a_miss_and_a_blob_that_is_too_large_take_one_request_each) {
    SCOPED(buf) found = {0};
    mock_refuse(m, 404, "NoSuchKey");
    mock_answer(m, 200, "", "12345");
    assert_status(store_get(s, "blob", 4, &found), ERR_NOT_FOUND);
    assert_status(store_get(s, "blob", 4, &found), ERR_DAMAGED);
    assert_int_equal(found.n, 0);
    assert_int_equal(mock_requests(m), 2);
}

TEST(a_cut_body_is_fetched_again) {
    static const char *const cuts[] = {"HTTP/1.1 200 X\r\nContent-Length: 5\r\n\r\nwh",
                                       "HTTP/1.1 200 X\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nwh\r\n",
                                       "HTTP/1.1 200 X\r\n\r\nwh", "HTTP/1.1 200 X\r\nContent-Le",
                                       "HTTP/1.1 404 X\r\nContent-Length: 99\r\n\r\n<Error><Co"};
    for (size_t i = 0; i < COUNT(cuts); i++) {
        SCOPED(buf) found = {0};
        mock_hang_up(m, cuts[i]);
        mock_answer(m, 200, "", "whole");
        assert_ok(store_get(s, "blob", KIB, &found));
        assert_string_equal(buf_string(&found), "whole");
    }
}

TEST(a_cut_range_is_fetched_again_in_one_request) {
    char first[2] = "", second[3] = "";
    const store_stretch stretches[] = {{(uint8_t *)first, 1}, {NULL, 2}, {(uint8_t *)second, 2}};
    mock_hang_up(m, "HTTP/1.1 206 X\r\nContent-Range: bytes 3-7/10\r\nContent-Length: 5\r\n\r\nxxxx");
    mock_answer(m, 206, "Content-Range: bytes 3-7/10\r\n", "34567");
    assert_ok(store_read(s, "blob", 3, stretches, COUNT(stretches)));
    assert_string_equal(first, "3");
    assert_string_equal(second, "67");
    assert_int_equal(mock_requests(m), 2);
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
        mock_answer(m, answers[i].http, answers[i].headers, answers[i].body);
        assert_status(store_read(s, "blob", 3, &(store_stretch){to, sizeof to}, 1), answers[i].result);
    }
}

TEST(a_forbidden_key_is_absent_only_if_a_listing_says_so) {
    SCOPED(buf) found = {0};
    mock_refuse(m, 403, "AccessDenied");
    mock_answer(m, 200, "", PAGE("", false, ""));
    assert_status(store_get(s, "keys/authority/1", KIB, &found), ERR_NOT_FOUND);
    mock_refuse(m, 403, "AccessDenied");
    mock_answer(m, 200, "", PAGE(ENTRY("1"), false, ""));
    assert_status(store_get(s, "keys/authority/1", KIB, &found), ERR_FAILED);
    mock_refuse(m, 403, "AccessDenied");
    assert_status(store_get(s, "keys/authority/1", KIB, &found), ERR_FAILED);
    assert_message("AccessDenied");
}

/* It deletes whatever a listing names. */
static STATUS delete_listed(void) {
    SCOPED(strings) names = {0};
    TRY(store_names(s, layout_prefix(BLOB_AUTHORITY, NULL).s, &names));
    vec_each (name, &names)
        TRY(store_remove(s, *name));
    return OK;
}

TEST(a_listing_follows_its_tokens_through_empty_pages) {
    mock_answer(m, 200, "", PAGE(ENTRY("1"), true, TOKEN("a/+=&amp;")));
    mock_answer(m, 200, "", PAGE("", true, TOKEN("b")));
    mock_answer(m, 200, "", PAGE(ENTRY("2"), false, ""));
    mock_answer(m, 204, "", "");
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
    mock_answer(m, 200, "", PAGE(ENTRY("1"), true, TOKEN("a")));
    mock_refuse(m, 503, "SlowDown");
    mock_answer(m, 200, "", PAGE(ENTRY("2"), false, ""));
    assert_ok(store_list(s, "keys/", note_name, &visited));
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
    mock_answer(m, 200, "",
                PAGE(DATED("j/15", "2001-09-09T01:46:40.250Z") DATED("j/16", "2001-09-09T01:46:41Z"), true,
                     TOKEN("a")));
    mock_answer(m, 200, "", PAGE(DATED("j/17", "soon"), false, ""));
    assert_ok(store_list_from(s, "j/", "j/15", note_name_and_time, &visited));
    assert_string_equal(buf_string(&visited), "j/15@1000000000 j/16@1000000001 j/17@0 ");
    assert_sent(0, "&start-after=p%2Fj%2F14~ ");
    assert_sent(1, "&prefix=p%2Fj%2F ");
    assert_ok(store_list_from(s, "j/", "j/10", note_name, &visited));
    assert_sent(2, "&start-after=p%2Fj%2F1.~ ");
    assert_ok(store_list_from(s, "j/", "j/1/", note_name, &visited));
    assert_sent(3, "&start-after=p%2Fj%2F1%2F ");
    assert_ok(store_list_from(s, "j/", "a", note_name, &visited));
    assert_sent(4, "&prefix=p%2Fj%2F ");
}

TEST(the_listing_that_explains_a_refusal_is_tried_again_too) {
    SCOPED(buf) found = {0};
    mock_refuse(m, 403, "AccessDenied");
    mock_refuse(m, 503, "SlowDown");
    mock_refuse(m, 403, "AccessDenied");
    mock_answer(m, 200, "", PAGE("", false, ""));
    assert_status(store_get(s, "blob", KIB, &found), ERR_NOT_FOUND);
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
        mock_answer(m, 200, "", PAGE(ENTRY("1"), true, TOKEN("a")));
        mock_answer(m, 200, "", second_pages[i]);
        assert_status(delete_listed(), ERR_FAILED);
        assert_message("cannot list");
        assert_int_equal(mock_requests(m), 2 * (i + 1));
    }
}

TEST(a_listing_that_is_out_of_order_and_starts_again_visits_each_blob_once) {
    SCOPED(buf) visited = {0};
    mock_answer(m, 200, "", PAGE(ENTRY("3") ENTRY("4"), true, TOKEN("a")));
    mock_answer(m, 200, "", PAGE(ENTRY("3") ENTRY("1"), true, TOKEN("b")));
    mock_answer(m, 200, "", PAGE(ENTRY("1") ENTRY("2"), false, ""));
    assert_ok(store_list(s, "keys/", note_name, &visited));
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
    mock_answer(m, 200, "", buf_string(&page));
    mock_answer(m, 200, "", PAGE(ENTRY("00000"), false, ""));
    assert_status(store_names(s, "keys/", &names), ERR_FAILED);
    assert_message("repeats itself");
    assert_int_equal(names.n, 25000);
}

TEST(a_listing_that_goes_round_in_circles_ends) {
    for (int i = 0; i < 600; i++) {
        mock_answer(m, 200, "", PAGE(ENTRY("1"), true, TOKEN("a")));
        mock_answer(m, 200, "", PAGE("", true, TOKEN("b")));
    }
    assert_status(delete_listed(), ERR_FAILED);
    assert_message("never ends");
}

static void *put_in_a_thread(void *failed) {
    latch_note(failed, put());
    return NULL;
}

TEST(requests_run_side_by_side_on_connections_that_are_kept) {
    enum { THREADS = 8 };
    latch failed = {0};
    mock_answer(m, 200, "", "");
    for (size_t round = 1; round <= 2; round++) {
        thread_group putters = {0};
        mock_gather(m, round * THREADS);
        assert_ok(thread_group_start(&putters, THREADS, put_in_a_thread, &failed));
        thread_group_join(&putters);
    }
    assert_ok(latch_status(&failed));
    assert_int_equal(mock_connections(m), THREADS);
}

/* As a proxy, the mock is sent the request without the name being resolved. */
TEST(the_bucket_goes_in_the_path_or_in_the_host) {
    AUTO_FREE char *proxy = xprintf("http://127.0.0.1:%u", mock_port(m));
    AUTO_FREE char *by_host = xprintf("PUT http://bucket.localhost:%u/p/blob ", mock_port(m));
    mock_answer(m, 200, "", "");
    assert_ok(put());
    assert_sent(0, "PUT /bucket/p/blob ");
    setenv("http_proxy", proxy, 1);
    setenv("AWS_S3_ADDRESSING_STYLE", "virtual", 1);
    reopen("localhost");
    assert_ok(put());
    assert_sent(1, by_host);
    assert_sent(1, "Host: bucket.localhost:");
}

TEST(a_skewed_clock_follows_the_service) {
    mock_answer(m, 403, "Date: Tue, 01 Jan 2002 12:00:00 GMT\r\n",
                "<Error><Code>RequestTimeTooSkewed</Code></Error>");
    mock_answer(m, 200, "", "");
    assert_ok(put());
    assert_sent(1, "x-amz-date: 20020101T");
}

static void write_text(const char *path, const char *text) {
    span bytes = span_text(text);
    assert_ok(file_write(path, &bytes, 1, 0600, FILE_REPLACE));
}

static void write_credentials(const char *path, const char *token) {
    AUTO_FREE char *text =
        xprintf("[default]\naws_access_key_id = dummy-key\naws_secret_access_key = dummy-secret\n"
                "aws_session_token = %s\nregion = eu-west-9\n",
                token);
    write_text(path, text);
}

TEST(an_expired_token_is_replaced_from_the_file) {
    AUTO_FREE char *directory = scratch_directory();
    AUTO_FREE char *path = xprintf("%s/credentials", directory);
    clearenv();
    setenv("AWS_SHARED_CREDENTIALS_FILE", path, 1);
    write_credentials(path, "old==");
    reopen("127.0.0.1");
    write_credentials(path, "new==");
    mock_refuse(m, 400, "ExpiredToken");
    mock_answer(m, 200, "", "");
    assert_ok(put());
    assert_sent(0, "x-amz-security-token: old==\r\n");
    assert_sent(1, "x-amz-security-token: new==\r\n");
    assert_sent(1, "/eu-west-9/s3/aws4_request");
    assert_int_equal(unlink(path) | rmdir(directory), 0);
}

typedef struct {
    const char *path;
    size_t after_requests;
} renewal;

static void *renew_late(void *context) {
    const renewal *late = context;
    mock_await(m, late->after_requests);
    write_credentials(late->path, "new==");
    return NULL;
}

TEST(a_token_that_is_renewed_late_is_waited_for) {
    AUTO_FREE char *directory = scratch_directory();
    AUTO_FREE char *path = xprintf("%s/credentials", directory);
    clearenv();
    setenv("AWS_SHARED_CREDENTIALS_FILE", path, 1);
    write_credentials(path, "old==");
    reopen("127.0.0.1");
    mock_refuse_all_with(m, "x-amz-security-token: old==", 400, "ExpiredToken");
    mock_answer(m, 200, "", "");
    thread_group renewer = {0};
    renewal late = {.path = path, .after_requests = 3};
    assert_ok(thread_group_start(&renewer, 1, renew_late, &late));
    assert_ok(put());
    thread_group_join(&renewer);
    assert_sent(2, "x-amz-security-token: old==\r\n");
    assert_sent(mock_requests(m) - 1, "x-amz-security-token: new==\r\n");

    reopen("127.0.0.1");
    assert_int_equal(unlink(path) | rmdir(directory), 0);
    mock_refuse(m, 400, "ExpiredToken");
    give_up_at_once();
    assert_status(put(), ERR_FAILED);
    assert_message("ExpiredToken");
    assert_message("again failed: no S3 credentials");
}

TEST(a_token_that_nothing_can_renew_is_not_waited_for) {
    setenv("AWS_SESSION_TOKEN", "old==", 1);
    reopen("127.0.0.1");
    mock_refuse(m, 400, "ExpiredToken");
    assert_status(put(), ERR_FAILED);
    assert_int_equal(mock_requests(m), 1);
}

TEST(a_credential_process_is_run_again_when_its_keys_expire) {
    AUTO_FREE char *directory = scratch_directory();
    AUTO_FREE char *config = xprintf("%s/config", directory);
    AUTO_FREE char *keys = xprintf("%s/keys", directory);
    AUTO_FREE char *profile = xprintf("[default]\ncredential_process = /bin/cat '%s'\n", keys);
    clearenv();
    setenv("AWS_CONFIG_FILE", config, 1);
    write_text(config, profile);
    write_text(keys, "{\"Version\": 1, \"AccessKeyId\": \"old\", \"SecretAccessKey\": \"s\", "
                     "\"Expiration\": \"2001-01-01T00:00:00Z\"}");
    reopen("127.0.0.1");
    write_text(keys, "{\"Version\": 1, \"AccessKeyId\": \"new\", \"SecretAccessKey\": \"s\"}");
    mock_answer(m, 200, "", "");
    assert_ok(put());
    assert_sent(0, "Credential=new/");
    assert_int_equal(unlink(config) | unlink(keys) | rmdir(directory), 0);
}

TEST(md5_is_sent_once_the_bucket_has_asked_for_it) {
    static const char *const demands[] = {
        "<Error><Code>InvalidRequest</Code><Message>Content-MD5 OR x-amz-checksum- HTTP header is required"
        "</Message></Error>",
        "<Error><Code>MissingContentMD5</Code></Error>"};
    const span parts[] = {span_text("a"), span_text("bc")};
    for (size_t i = 0; i < COUNT(demands); i++) {
        size_t first = mock_requests(m);
        reopen("127.0.0.1");
        mock_answer(m, 400, "", demands[i]);
        mock_answer(m, 200, "", "");
        assert_ok(store_put(s, "blob", parts, COUNT(parts)));
        assert_ok(store_put(s, "blob", parts, 1));
        assert_null(strstr(mock_request(m, first), "content-md5"));
        /* The sums of "abc" and "a" are those of RFC 1321. */
        assert_sent(first + 1, "content-md5: kAFQmDzST7DWlj99KOF/cg==\r\n");
        assert_sent(first + 1, "SignedHeaders=content-md5;host;");
        assert_sent(first + 2, "content-md5: DMF1ucDxtqgxw5niaXcmYQ==\r\n");
        mock_answer(m, 400, "", demands[i]);
        assert_status(put(), ERR_FAILED);
        assert_int_equal(mock_requests(m), first + 4);
    }
}

TEST(the_region_follows_the_service) {
    mock_answer(m, 400, "", "<Error><Code>AuthorizationHeaderMalformed</Code><Region>far-1</Region></Error>");
    mock_answer(m, 200, "", "");
    assert_ok(put());
    assert_sent(1, "/far-1/s3/aws4_request");
    mock_refuse(m, 400, "InvalidRegionName");
    assert_status(put(), ERR_FAILED);
    assert_sent(2, "/far-1/s3/aws4_request");
    assert_sent(3, "/us-east-1/s3/aws4_request");
    assert_int_equal(mock_requests(m), 4);
}

TEST(a_redirection_is_explained_and_not_followed) {
    mock *other = mock_start();
    AUTO_FREE char *host = xprintf("http://127.0.0.1:%u", mock_port(other));
    AUTO_FREE char *location = xprintf("Location: %s/bucket/p/blob?token=dummy\r\n", host);
    mock_answer(other, 200, "", "");
    mock_answer(m, 307, location, "<Error><Code>TemporaryRedirect</Code></Error>");
    assert_status(put(), ERR_FAILED);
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
    status result = store_remove(s, "blob");
    operation_enter(NULL);
    assert_ok(result);
    return warnings;
}

TEST(suspended_versioning_draws_the_warning) {
    mock_answer(m, 204, "x-amz-version-id: null\r\n", "");
    mock_refuse(m, 403, "AccessDenied");
    assert_int_equal(warnings_of_a_deletion(), 0);
    mock_answer(m, 204, "", "");
    assert_int_equal(warnings_of_a_deletion(), 0);
    assert_int_equal(mock_requests(m), 3);
    mock_answer(m, 204, "x-amz-delete-marker: true\r\nx-amz-version-id: null\r\n", "");
    assert_int_equal(warnings_of_a_deletion(), 1);
    assert_int_equal(warnings_of_a_deletion(), 0);

    reopen("127.0.0.1");
    mock_answer(m, 204, "", "");
    mock_answer(m, 200, "", "<VersioningConfiguration><Status>Suspended</Status></VersioningConfiguration>");
    assert_int_equal(warnings_of_a_deletion(), 1);
}

TEST(the_message_of_the_service_is_shown_escaped_and_bounded) {
    AUTO_FREE char *document =
        xprintf("<Error><Code>Odd</Code><Message>a&#10;b &lt; %02000d</Message></Error>", 7);
    mock_answer(m, 400, "", document);
    assert_status(put(), ERR_FAILED);
    assert_message("HTTP 400 Odd. The service says: \"a\\x0ab < 000");
    assert_message("000\"");
}

TEST(an_error_that_quotes_the_credentials_is_not_repeated) {
    setenv("AWS_SESSION_TOKEN", "dummy-token", 1);
    reopen("127.0.0.1");
    mock_answer(m, 403, "",
                "<Error><Code>InvalidAccessKeyId dummy-key</Code><Message>dummy-key, "
                "dummy-secret and dummy-to...</Message></Error>");
    assert_status(put(), ERR_FAILED);
    assert_message("InvalidAccessKeyId");
    assert_message("*** and ***");
    assert_null(strstr(status_message(), "dummy"));
    assert_null(strstr(mock_request(m, 0), "dummy-secret"));
}

/* Opening a store sends nothing. */
TEST(a_malformed_url_is_refused_without_quoting_a_secret) {
    static const char *const urls[] = {"s3:",
                                       "s3:http://127.0.0.1",
                                       "s3:http://127.0.0.1//p",
                                       "s3:///bucket",
                                       "s3:http://key:dummy@127.0.0.1/bucket",
                                       "ftp://key:dummy@127.0.0.1/"};
    for (size_t i = 0; i < COUNT(urls); i++) {
        OWNED(store) refused = NULL;
        assert_status(store_open(urls[i], &refused), ERR_USAGE);
        assert_null(strstr(status_message(), "dummy"));
    }
}

#define MOCKED(test) cmocka_unit_test_setup_teardown(test, begin, end)

RUN_TESTS(MOCKED(what_may_pass_is_tried_again_with_the_whole_body), MOCKED(retries_back_off_and_end),
          MOCKED(what_will_not_pass_is_tried_once),
          MOCKED(a_put_whose_answer_was_lost_does_not_lose_to_itself),
          MOCKED(a_service_that_ignores_put_if_absent_is_refused_at_init),
          MOCKED(the_probe_tells_a_refused_condition_from_a_store_that_takes_no_writes),
          MOCKED(the_probe_does_not_take_an_outage_for_a_refused_condition),
          MOCKED(a_miss_and_a_blob_that_is_too_large_take_one_request_each),
          MOCKED(a_listing_starts_at_a_name_and_tells_the_times), MOCKED(a_cut_body_is_fetched_again),
          MOCKED(a_cut_range_is_fetched_again_in_one_request), MOCKED(only_proof_counts_as_damage),
          MOCKED(a_forbidden_key_is_absent_only_if_a_listing_says_so),
          MOCKED(a_listing_follows_its_tokens_through_empty_pages),
          MOCKED(a_listing_goes_on_from_the_page_that_failed),
          MOCKED(the_listing_that_explains_a_refusal_is_tried_again_too),
          MOCKED(a_partial_listing_is_an_error_and_deletes_nothing),
          MOCKED(a_listing_that_is_out_of_order_and_starts_again_visits_each_blob_once),
          MOCKED(a_long_listing_that_goes_back_is_an_error),
          MOCKED(a_listing_that_goes_round_in_circles_ends),
          MOCKED(requests_run_side_by_side_on_connections_that_are_kept),
          MOCKED(the_bucket_goes_in_the_path_or_in_the_host), MOCKED(a_skewed_clock_follows_the_service),
          MOCKED(an_expired_token_is_replaced_from_the_file),
          MOCKED(a_token_that_is_renewed_late_is_waited_for),
          MOCKED(a_token_that_nothing_can_renew_is_not_waited_for),
          MOCKED(a_credential_process_is_run_again_when_its_keys_expire),
          MOCKED(md5_is_sent_once_the_bucket_has_asked_for_it), MOCKED(the_region_follows_the_service),
          MOCKED(a_redirection_is_explained_and_not_followed), MOCKED(suspended_versioning_draws_the_warning),
          MOCKED(the_message_of_the_service_is_shown_escaped_and_bounded),
          MOCKED(an_error_that_quotes_the_credentials_is_not_repeated),
          MOCKED(a_malformed_url_is_refused_without_quoting_a_secret))
