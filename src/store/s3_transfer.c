/* A repair deletes what seems missing or cut short, so an answer counts as that only if it proves it. */
#include "store/s3_transfer.h"

#include "base/operation.h"
#include "base/text.h"

#include <ctype.h>
#include <inttypes.h>
#include <stdio.h>
#include <strings.h>

enum { CONNECT_SECONDS = 15, STALL_SECONDS = 60, BUFFER_BYTES = 256 * 1024, MAX_ERROR_BYTES = 64 * 1024 };

typedef struct {
    const s3_request *request;
    s3_remarks *remarks;
    CURL *curl;
    size_t part, part_at, stretch, stretch_at, received;
    bool too_long;
    bool framed;               /* the body's end is marked, and is not just where the connection closed */
    uint64_t first, end, size; /* from Content-Range; `end` is 0 without one */
    buf error;
} transfer;

static size_t send_bytes(char *to, size_t size, size_t count, void *context) {
    transfer *t = context;
    size_t step = throttle_step(t->request->uploads);
    size_t room = LESSER(size * count, step), done = 0;
    while (done < room && t->part < t->request->part_count) {
        span part = t->request->parts[t->part];
        size_t n = LESSER(room - done, part.n - t->part_at);
        if (n)
            memcpy(to + done, part.p + t->part_at, n);
        done += n;
        if ((t->part_at += n) == part.n)
            t->part++, t->part_at = 0;
    }
    if (throttle_wait(t->request->uploads, done) != OK)
        return CURL_READFUNC_ABORT;
    return done;
}

static bool scatter(transfer *t, span data) {
    for (size_t done = 0; done < data.n;) {
        if (t->stretch == t->request->stretch_count)
            return false;
        store_stretch stretch = t->request->stretches[t->stretch];
        size_t n = LESSER(data.n - done, stretch.n - t->stretch_at);
        if (stretch.to)
            memcpy(stretch.to + t->stretch_at, data.p + done, n);
        done += n;
        if ((t->stretch_at += n) == stretch.n)
            t->stretch++, t->stretch_at = 0;
    }
    return true;
}

static size_t receive_bytes(char *from, size_t size, size_t count, void *context) {
    transfer *t = context;
    const s3_request *r = t->request;
    span data = {(const uint8_t *)from, size * count};
    long http = 0;
    curl_easy_getinfo(t->curl, CURLINFO_RESPONSE_CODE, &http);
    t->received += data.n;
    if (http >= 300 || (!r->stretches && !r->body))
        t->too_long = t->received > MAX_ERROR_BYTES, buf_add(&t->error, data);
    else if (r->stretches)
        t->too_long = !scatter(t, data);
    else if (!(t->too_long = t->received > r->body_max))
        buf_add(r->body, data);
    return t->too_long ? 0 : data.n;
}

/* "bytes FIRST-LAST/SIZE" */
static void note_range(transfer *t, char *value) {
    if (!starts_with(value, "bytes "))
        return;
    t->first = strtoull(value + strlen("bytes "), &value, 10);
    t->end = *value == '-' ? strtoull(value + 1, &value, 10) + 1 : 0;
    t->size = *value == '/' ? strtoull(value + 1, NULL, 10) : 0;
}

static size_t receive_header(char *from, size_t size, size_t count, void *context) {
    transfer *t = context;
    AUTO_FREE char *name = xstrndup(from, size * count);
    char *colon = strchr(name, ':');
    if (!colon)
        return size * count;
    *colon = 0;
    char *value = text_trim(colon + 1);
    if (strcasecmp(name, "Content-Length") == 0 || strcasecmp(name, "Transfer-Encoding") == 0)
        t->framed = true;
    else if (strcasecmp(name, "Content-Range") == 0)
        note_range(t, value);
    else if (strcasecmp(name, "Date") == 0)
        t->remarks->time = GREATER(curl_getdate(value, NULL), 0);
    else if (strcasecmp(name, "x-amz-version-id") == 0)
        t->remarks->versioned = strcmp(value, "null") != 0;
    return size * count;
}

static int poll_interrupt(void *context, curl_off_t a, curl_off_t b, curl_off_t c, curl_off_t d) {
    (void)context, (void)a, (void)b, (void)c, (void)d;
    return is_cancelled();
}

static uint64_t range_length(const s3_request *r) {
    uint64_t n = 0;
    for (size_t i = 0; i < r->stretch_count; i++)
        n += r->stretches[i].n;
    return n;
}

static void configure(transfer *t, const char *url, struct curl_slist *headers) {
    CURL *curl = t->curl;
    const s3_request *r = t->request;
    const char *authority = getenv("AWS_CA_BUNDLE");
    curl_easy_reset(curl);
    curl_easy_setopt(curl, CURLOPT_URL, url);
    curl_easy_setopt(curl, CURLOPT_PATH_AS_IS, 1L);
    curl_easy_setopt(curl, CURLOPT_HTTP_VERSION, (long)CURL_HTTP_VERSION_1_1);
    curl_easy_setopt(curl, CURLOPT_CUSTOMREQUEST, r->method);
    curl_easy_setopt(curl, CURLOPT_HTTPHEADER, headers);
    curl_easy_setopt(curl, CURLOPT_NOSIGNAL, 1L);
    curl_easy_setopt(curl, CURLOPT_SUPPRESS_CONNECT_HEADERS, 1L);
    curl_easy_setopt(curl, CURLOPT_CONNECTTIMEOUT, (long)CONNECT_SECONDS);
    curl_easy_setopt(curl, CURLOPT_LOW_SPEED_LIMIT, 1L);
    curl_easy_setopt(curl, CURLOPT_LOW_SPEED_TIME, (long)STALL_SECONDS);
    curl_easy_setopt(curl, CURLOPT_BUFFERSIZE, (long)BUFFER_BYTES);
    curl_easy_setopt(curl, CURLOPT_UPLOAD_BUFFERSIZE, (long)BUFFER_BYTES);
    curl_easy_setopt(curl, CURLOPT_WRITEFUNCTION, receive_bytes);
    curl_easy_setopt(curl, CURLOPT_WRITEDATA, t);
    curl_easy_setopt(curl, CURLOPT_HEADERFUNCTION, receive_header);
    curl_easy_setopt(curl, CURLOPT_HEADERDATA, t);
    curl_easy_setopt(curl, CURLOPT_XFERINFOFUNCTION, poll_interrupt);
    curl_easy_setopt(curl, CURLOPT_NOPROGRESS, 0L);
    if (authority && *authority)
        curl_easy_setopt(curl, CURLOPT_CAINFO, authority);
    if (r->stretches) {
        AUTO_FREE char *range = xprintf("%" PRIu64 "-%" PRIu64, r->offset, r->offset + range_length(r) - 1);
        curl_easy_setopt(curl, CURLOPT_RANGE, range);
    }
    if (strcmp(r->method, "PUT") != 0)
        return;
    curl_off_t size = 0;
    for (size_t i = 0; i < r->part_count; i++)
        size += (curl_off_t)r->parts[i].n;
    curl_easy_setopt(curl, CURLOPT_UPLOAD, 1L);
    curl_easy_setopt(curl, CURLOPT_INFILESIZE_LARGE, size);
    curl_easy_setopt(curl, CURLOPT_READFUNCTION, send_bytes);
    curl_easy_setopt(curl, CURLOPT_READDATA, t);
}

static STATUS judge_connection(CURLcode outcome) {
    const char *cause = curl_easy_strerror(outcome);
    if (outcome == CURLE_PEER_FAILED_VERIFICATION || outcome == CURLE_SSL_CACERT_BADFILE)
        return failure(ERR_FAILED, "%s. AWS_CA_BUNDLE names the file of a custom CA", cause);
    bool lasting = outcome == CURLE_URL_MALFORMAT || outcome == CURLE_UNSUPPORTED_PROTOCOL;
    return failure(lasting ? ERR_FAILED : ERR_UNAVAILABLE, "%s", cause);
}

static STATUS judge_success(const transfer *t, CURLcode outcome, long http) {
    const s3_request *r = t->request;
    bool ranged = http == 206;
    if (t->too_long)
        return failure(ERR_FAILED, "the answer is longer than %s", r->stretches ? "the range" : "the limit");
    if (outcome != CURLE_OK)
        return judge_connection(outcome);
    if (ranged ? !r->stretches || t->first != r->offset || t->end <= t->first
               : r->offset || ((r->stretches || r->body) && http != 200))
        return failure(ERR_FAILED, "HTTP %ld is not the range that was asked for", http);
    if (r->stretches && t->received == range_length(r))
        return OK;
    if (ranged ? t->first + t->received != t->size : !t->framed && r->name && (r->stretches || r->body))
        return failure(ERR_UNAVAILABLE, "the answer may have been cut short");
    return r->stretches ? failure(ERR_DAMAGED, "it is truncated") : OK;
}

/* Only the code is kept: the rest of an error may quote the credentials. */
static void note_error_code(void *context, const char *parent, const char *element, const char *text) {
    s3_remarks *remarks = context;
    int length = 0;
    while (isalnum((uint8_t)text[length]))
        length++;
    if (strcmp(parent, "Error") == 0 && strcmp(element, "Code") == 0)
        snprintf(remarks->code, sizeof remarks->code, "%.*s", length, text);
}

static STATUS judge_refusal(const transfer *t, long http) {
    static const char region[] = ". Set AWS_REGION, and the host in the URL, to the bucket's region";
    static const char credentials[] = ". Check the AWS_* variables or the shared credentials file";
    static const struct {
        const char *code;
        status result;
        const char *advice;
    } known[] = {
        {"NoSuchKey", ERR_NOT_FOUND, ""},
        {"NoSuchBucket", ERR_FAILED, ". The bucket does not exist; create it first"},
        {"AccessDenied", ERR_DENIED, ""},
        {"InvalidAccessKeyId", ERR_FAILED, credentials},
        {"SignatureDoesNotMatch", ERR_FAILED, credentials},
        {"ExpiredToken", ERR_FAILED, credentials},
        {"PermanentRedirect", ERR_FAILED, region},
        {"AuthorizationHeaderMalformed", ERR_FAILED, region},
        {"RequestTimeout", ERR_UNAVAILABLE, ""},
        {"IncompleteBody", ERR_UNAVAILABLE, ""},
        {"InternalError", ERR_UNAVAILABLE, ""},
        {"SlowDown", ERR_UNAVAILABLE, ""},
        {"QuotaExceeded", ERR_FULL, ""},
        {"XMinioAdminBucketQuotaExceeded", ERR_FULL, ""},
    };
    const char *code = t->remarks->code;
    status_set_message("HTTP %ld%s%s", http, *code ? " " : "", code);
    for (size_t i = 0; i < COUNT(known); i++)
        if (strcmp(code, known[i].code) == 0)
            return failure(known[i].result, "%s%s", status_message(), known[i].advice);
    if (http == 501 && t->request->if_absent)
        return failure(ERR_FAILED, "%s. The service lacks put-if-absent (If-None-Match)", status_message());
    if (http == 507)
        return ERR_FULL;
    if ((http >= 500 && http != 501) || http == 408 || http == 409 || http == 429)
        return ERR_UNAVAILABLE;
    return http == 412 && t->request->if_absent   ? ERR_EXISTS
           : http == 416 && t->request->stretches ? ERR_DAMAGED
                                                  : ERR_FAILED;
}

static STATUS judge(transfer *t, CURLcode outcome) {
    long http = 0;
    curl_easy_getinfo(t->curl, CURLINFO_RESPONSE_CODE, &http);
    TRY(check_cancelled());
    if (t->error.n)
        BEST_EFFORT(s3_parse_xml(buf_span(&t->error), note_error_code, t->remarks));
    /* A write can fail after its status line was sent. */
    if (http < 300 && !*t->remarks->code)
        return judge_success(t, outcome, http);
    status result = judge_refusal(t, http);
    return result == ERR_FAILED && !*t->remarks->code && outcome != CURLE_OK && !t->too_long ? ERR_UNAVAILABLE
                                                                                             : result;
}

status s3_transfer(CURL *curl, const s3_request *r, const char *url, const strings *headers,
                   s3_remarks *remarks) {
    /* Waiting for "100 Continue" would cost every put a round trip. */
    struct curl_slist *list = curl_slist_append(NULL, "Expect:");
    require_memory(list != NULL);
    vec_each (line, headers)
        require_memory(curl_slist_append(list, *line) != NULL);
    transfer t = {r, remarks, curl};
    size_t before = r->body ? r->body->n : 0;
    configure(&t, url, list);
    status result = judge(&t, curl_easy_perform(curl));
    if (result != OK && r->body)
        r->body->n = before;
    curl_slist_free_all(list);
    buf_free(&t.error);
    return result;
}
