/* The S3 store renews credentials that expire, and shows none in its messages. */
#include "base/file.h"
#include "base/text.h"
#include "base/threads.h"
#include "os/atomic_file.h"
#include "support/backends.h"
#include "support/mocked_bucket.h"

#include <unistd.h>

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
    reopen_bucket("127.0.0.1");
    write_credentials(path, "new==");
    mock_refuse(s3.mock, 400, "ExpiredToken");
    mock_answer(s3.mock, 200, "", "");
    assert_ok(put_payload());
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
    mock_await(s3.mock, late->after_requests);
    write_credentials(late->path, "new==");
    return NULL;
}

TEST(a_token_that_is_renewed_late_is_waited_for) {
    AUTO_FREE char *directory = scratch_directory();
    AUTO_FREE char *path = xprintf("%s/credentials", directory);
    clearenv();
    setenv("AWS_SHARED_CREDENTIALS_FILE", path, 1);
    write_credentials(path, "old==");
    reopen_bucket("127.0.0.1");
    mock_refuse_all_with(s3.mock, "x-amz-security-token: old==", 400, "ExpiredToken");
    mock_answer(s3.mock, 200, "", "");
    thread_group renewer = {0};
    renewal late = {.path = path, .after_requests = 3};
    assert_ok(thread_group_start(&renewer, 1, renew_late, &late));
    assert_ok(put_payload());
    thread_group_join(&renewer);
    assert_sent(2, "x-amz-security-token: old==\r\n");
    assert_sent(mock_requests(s3.mock) - 1, "x-amz-security-token: new==\r\n");

    reopen_bucket("127.0.0.1");
    assert_int_equal(unlink(path) | rmdir(directory), 0);
    mock_refuse(s3.mock, 400, "ExpiredToken");
    give_up_at_once();
    assert_status(put_payload(), ERR_FAILED);
    assert_message("ExpiredToken");
    assert_message("again failed: no S3 credentials");
}

TEST(a_token_that_nothing_can_renew_is_not_waited_for) {
    setenv("AWS_SESSION_TOKEN", "old==", 1);
    reopen_bucket("127.0.0.1");
    mock_refuse(s3.mock, 400, "ExpiredToken");
    assert_status(put_payload(), ERR_FAILED);
    assert_int_equal(mock_requests(s3.mock), 1);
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
    reopen_bucket("127.0.0.1");
    write_text(keys, "{\"Version\": 1, \"AccessKeyId\": \"new\", \"SecretAccessKey\": \"s\"}");
    mock_answer(s3.mock, 200, "", "");
    assert_ok(put_payload());
    assert_sent(0, "Credential=new/");
    assert_int_equal(unlink(config) | unlink(keys) | rmdir(directory), 0);
}

TEST(an_error_that_quotes_the_credentials_is_not_repeated) {
    setenv("AWS_SESSION_TOKEN", "dummy-token", 1);
    reopen_bucket("127.0.0.1");
    mock_answer(s3.mock, 403, "",
                "<Error><Code>InvalidAccessKeyId dummy-key</Code><Message>dummy-key, "
                "dummy-secret and dummy-to...</Message></Error>");
    assert_status(put_payload(), ERR_FAILED);
    assert_message("InvalidAccessKeyId");
    assert_message("*** and ***");
    assert_null(strstr(status_message(), "dummy"));
    assert_null(strstr(mock_request(s3.mock, 0), "dummy-secret"));
}

/* Opening a store sends nothing. */
TEST(a_malformed_url_is_refused_without_quoting_a_secret) {
    static const char *const urls[] = {"s3:",
                                       "s3:http://127.0.0.1",
                                       "s3:http://127.0.0.1//p",
                                       "s3:///bucket",
                                       "s3:http://127.0.0.1/bucket?secret=dummy",
                                       "s3:http://127.0.0.1/bucket?profile=a&secret=dummy",
                                       "s3:http://127.0.0.1/bucket?profile=",
                                       "s3:http://key:dummy@127.0.0.1/bucket",
                                       "ftp://key:dummy@127.0.0.1/"};
    for (size_t i = 0; i < COUNT(urls); i++) {
        OWNED(store) refused = NULL;
        assert_status(store_open(urls[i], &refused), ERR_USAGE);
        assert_null(strstr(status_message(), "dummy"));
    }
}

RUN_TESTS(MOCKED(an_expired_token_is_replaced_from_the_file),
          MOCKED(a_token_that_is_renewed_late_is_waited_for),
          MOCKED(a_token_that_nothing_can_renew_is_not_waited_for),
          MOCKED(a_credential_process_is_run_again_when_its_keys_expire),
          MOCKED(an_error_that_quotes_the_credentials_is_not_repeated),
          MOCKED(a_malformed_url_is_refused_without_quoting_a_secret))
