#include "support/mocked_bucket.h"

#include "base/text.h"

mocked_bucket s3;

void reopen_bucket(const char *host) {
    AUTO_FREE char *url = xprintf("s3:http://%s:%u/bucket/p", host, mock_port(s3.mock));
    store_release(&s3.store);
    assert_ok(store_open(url, &s3.store));
}

int mocked_bucket_begin(void **state) {
    (void)state;
    clearenv();
    setenv("AWS_ACCESS_KEY_ID", "dummy-key", 1);
    setenv("AWS_SECRET_ACCESS_KEY", "dummy-secret", 1);
    s3 = (mocked_bucket){.mock = mock_start()};
    reopen_bucket("127.0.0.1");
    return 0;
}

int mocked_bucket_end(void **state) {
    (void)state;
    store_close(s3.store);
    mock_stop(s3.mock);
    return 0;
}

status put_payload(void) {
    return store_put_new(s3.store, "blob", span_text("payload"));
}

void assert_sent(size_t index, const char *part) {
    if (!strstr(mock_request(s3.mock, index), part))
        fail_msg("\"%s\" is not in: %s", part, mock_request(s3.mock, index));
}

void give_up_at_once(void) {
    setenv("REED_RETRY_SECONDS", "0", 1);
}
