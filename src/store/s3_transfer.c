/* One HTTP exchange with an S3 service, and what its answer means.
 *
 * A repair deletes what seems missing or cut short, so an answer counts as that only if it proves it. */
#include "store/s3_transfer.h"

#include "base/operation.h"
#include "base/text.h"

#include <inttypes.h>
#include <strings.h>

enum { CONNECT_SECONDS = 15, STALL_SECONDS = 60, BUFFER_BYTES = 256 * 1024, MAX_ERROR_BYTES = 64 * 1024 };
enum { MAX_HOST_BYTES = 128 };

enum {
    HTTP_OK = 200,
    HTTP_PARTIAL_CONTENT = 206,
    HTTP_FIRST_REFUSAL = 300,
    HTTP_BAD_REQUEST = 400,
    HTTP_REQUEST_TIMEOUT = 408,
    HTTP_CONFLICT = 409,
    HTTP_PRECONDITION_FAILED = 412,
    HTTP_RANGE_NOT_SATISFIABLE = 416,
    HTTP_TOO_MANY_REQUESTS = 429,
    HTTP_FIRST_SERVER_ERROR = 500,
    HTTP_NOT_IMPLEMENTED = 501,
    HTTP_INSUFFICIENT_STORAGE = 507,
};

/* A place in a list of parts or stretches. */
typedef struct {
    size_t index, offset;
} list_position;

/* From the header Content-Range. `end` is one past the last byte, and 0 without the header. */
typedef struct {
    uint64_t first, end, blob_size;
} content_range;

typedef struct {
    const s3_request *request;
    s3_remarks *remarks;
    CURL *curl;
    list_position sending, filling;
    size_t received;
    bool too_long;
    bool framed; /* the body's end is marked, and is not just where the connection closed */
    content_range range;
    buf error_document;
    buf redirection; /* the host in the header Location */
} transfer;

static long http_status(const transfer *t) {
    long http = 0;
    curl_easy_getinfo(t->curl, CURLINFO_RESPONSE_CODE, &http);
    return http;
}

static bool expects_content(const s3_request *r) {
    return r->stretches || r->body;
}

static void advance(list_position *position, size_t n, size_t item_size) {
    position->offset += n;
    if (position->offset == item_size)
        *position = (list_position){.index = position->index + 1};
}

static size_t send_bytes(char *to, size_t size, size_t count, void *context) {
    transfer *t = context;
    const store_upload *upload = t->request->upload;
    size_t room = size * count;
    if (upload->pace)
        room = LESSER(room, throttle_step(upload->pace));
    size_t done = 0;
    while (done < room && t->sending.index < upload->part_count) {
        span part = upload->parts[t->sending.index];
        size_t n = LESSER(room - done, part.n - t->sending.offset);
        if (n)
            memcpy(to + done, part.p + t->sending.offset, n);
        done += n;
        advance(&t->sending, n, part.n);
    }
    if (upload->pace && throttle_wait(upload->pace, done) != OK)
        return CURL_READFUNC_ABORT;
    return done;
}

/* Returns false if there is more data than the stretches hold. */
static bool fill_stretches(transfer *t, span data) {
    for (size_t done = 0; done < data.n;) {
        if (t->filling.index == t->request->stretch_count)
            return false;
        store_stretch stretch = t->request->stretches[t->filling.index];
        size_t n = LESSER(data.n - done, stretch.n - t->filling.offset);
        if (stretch.to)
            memcpy(stretch.to + t->filling.offset, data.p + done, n);
        done += n;
        advance(&t->filling, n, stretch.n);
    }
    return true;
}

static size_t receive_bytes(char *from, size_t size, size_t count, void *context) {
    transfer *t = context;
    const s3_request *r = t->request;
    span data = {(const uint8_t *)from, size * count};
    t->received += data.n;
    if (http_status(t) >= HTTP_FIRST_REFUSAL || !expects_content(r)) {
        t->too_long = t->received > MAX_ERROR_BYTES;
        buf_add(&t->error_document, data);
    } else if (r->stretches) {
        t->too_long = !fill_stretches(t, data);
    } else {
        t->too_long = t->received > r->body_max;
        if (!t->too_long)
            buf_add(r->body, data);
    }
    /* Taking fewer bytes than were offered ends the transfer. */
    return t->too_long ? 0 : data.n;
}

/* "bytes FIRST-LAST/SIZE" */
static content_range parse_content_range(char *text) {
    content_range range = {0};
    if (!starts_with(text, "bytes "))
        return range;
    range.first = strtoull(text + strlen("bytes "), &text, 10);
    if (*text == '-')
        range.end = strtoull(text + 1, &text, 10) + 1;
    if (*text == '/')
        range.blob_size = strtoull(text + 1, NULL, 10);
    return range;
}

/* The rest of the URL may hold secrets. */
static void note_redirection(transfer *t, const char *location) {
    const char *scheme_end = strstr(location, "://");
    if (!scheme_end)
        return;
    const char *host = scheme_end + strlen("://");
    size_t length = strcspn(host, "/?#");
    if (memchr(host, '@', length))
        return;
    length += (size_t)(host - location);
    t->redirection.n = 0;
    buf_escaped(&t->redirection, (span){(const uint8_t *)location, LESSER(length, MAX_HOST_BYTES)});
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
        t->range = parse_content_range(value);
    else if (strcasecmp(name, "Date") == 0)
        t->remarks->time = GREATER(curl_getdate(value, NULL), 0);
    else if (strcasecmp(name, "x-amz-version-id") == 0)
        t->remarks->versioned |= strcmp(value, "null") != 0;
    else if (strcasecmp(name, "x-amz-delete-marker") == 0)
        t->remarks->versioned |= strcmp(value, "true") == 0;
    else if (strcasecmp(name, "Location") == 0)
        note_redirection(t, value);
    return size * count;
}

/* libcurl calls this often, and ends the transfer unless it returns 0. */
static int poll_cancellation(void *context, curl_off_t to_receive, curl_off_t received, curl_off_t to_send,
                             curl_off_t sent) {
    (void)context, (void)to_receive, (void)received, (void)to_send, (void)sent;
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
    curl_easy_setopt(curl, CURLOPT_XFERINFOFUNCTION, poll_cancellation);
    curl_easy_setopt(curl, CURLOPT_NOPROGRESS, 0L);
    const char *ca_bundle = getenv("AWS_CA_BUNDLE");
    if (ca_bundle && *ca_bundle)
        curl_easy_setopt(curl, CURLOPT_CAINFO, ca_bundle);
    if (r->stretches) {
        AUTO_FREE char *range = xprintf("%" PRIu64 "-%" PRIu64, r->offset, r->offset + range_length(r) - 1);
        curl_easy_setopt(curl, CURLOPT_RANGE, range);
    }
    if (r->upload) {
        curl_easy_setopt(curl, CURLOPT_UPLOAD, 1L);
        curl_easy_setopt(curl, CURLOPT_INFILESIZE_LARGE, (curl_off_t)store_upload_size(r->upload));
        curl_easy_setopt(curl, CURLOPT_READFUNCTION, send_bytes);
        curl_easy_setopt(curl, CURLOPT_READDATA, t);
    }
}

static STATUS status_of_broken_connection(CURLcode outcome) {
    const char *cause = curl_easy_strerror(outcome);
    if (outcome == CURLE_PEER_FAILED_VERIFICATION || outcome == CURLE_SSL_CACERT_BADFILE)
        return failure(ERR_FAILED, "%s. AWS_CA_BUNDLE names the file of a custom CA", cause);
    bool lasting = outcome == CURLE_URL_MALFORMAT || outcome == CURLE_UNSUPPORTED_PROTOCOL;
    return failure(lasting ? ERR_FAILED : ERR_UNAVAILABLE, "%s", cause);
}

/* A service may answer a request for a range with the whole blob, which will do if the range starts at 0. */
static bool starts_where_asked(const transfer *t, long http) {
    const s3_request *r = t->request;
    if (http == HTTP_PARTIAL_CONTENT)
        return r->stretches && t->range.first == r->offset && t->range.end > t->range.first;
    if (r->offset)
        return false;
    return http == HTTP_OK || !expects_content(r);
}

/* Whether the content might end before the blob does. A document about the bucket shows that by itself. */
static bool may_be_cut_short(const transfer *t, long http) {
    if (http == HTTP_PARTIAL_CONTENT)
        return t->range.first + t->received != t->range.blob_size;
    return !t->framed && t->request->name && expects_content(t->request);
}

static STATUS status_of_acceptance(const transfer *t, CURLcode outcome, long http) {
    const s3_request *r = t->request;
    if (t->too_long && r->name && r->body && http == HTTP_OK)
        return failure(ERR_DAMAGED, "it is larger than the limit of %s", format_size(r->body_max).s);
    if (t->too_long)
        return failure(ERR_FAILED, "the answer is longer than %s", r->stretches ? "the range" : "the limit");
    if (outcome != CURLE_OK)
        return status_of_broken_connection(outcome);
    if (!starts_where_asked(t, http))
        return failure(ERR_FAILED, "HTTP %ld is not the range that was asked for", http);
    if (r->stretches && t->received == range_length(r))
        return OK;
    if (may_be_cut_short(t, http))
        return failure(ERR_UNAVAILABLE, "the answer may have been cut short");
    if (r->stretches)
        return failure(ERR_DAMAGED, "it is truncated");
    return OK;
}

/* For a refusal whose error code says nothing that we know. */
static STATUS status_of_http(const s3_request *r, long http) {
    switch (http) {
    case HTTP_REQUEST_TIMEOUT:
    case HTTP_CONFLICT:
    case HTTP_TOO_MANY_REQUESTS:
        return ERR_UNAVAILABLE;
    case HTTP_PRECONDITION_FAILED:
        return s3_is_conditional(r) ? ERR_EXISTS : ERR_FAILED;
    case HTTP_RANGE_NOT_SATISFIABLE:
        return r->stretches ? ERR_DAMAGED : ERR_FAILED;
    case HTTP_NOT_IMPLEMENTED:
        if (s3_is_conditional(r))
            status_set_message("%s. The service lacks put-if-absent (If-None-Match)", status_message());
        return ERR_FAILED;
    case HTTP_INSUFFICIENT_STORAGE:
        return ERR_FULL;
    default:
        return http >= HTTP_FIRST_SERVER_ERROR ? ERR_UNAVAILABLE : ERR_FAILED;
    }
}

static STATUS status_of_refusal(transfer *t, long http) {
    static const char region[] = ". Set AWS_REGION, and the host in the URL, to the bucket's region";
    static const char credentials[] = ". Check the AWS_* variables or the profile";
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
        {"TemporaryRedirect", ERR_FAILED, region},
        {"AuthorizationHeaderMalformed", ERR_FAILED, region},
        {"RequestTimeout", ERR_UNAVAILABLE, ""},
        {"IncompleteBody", ERR_UNAVAILABLE, ""},
        {"InternalError", ERR_UNAVAILABLE, ""},
        {"SlowDown", ERR_UNAVAILABLE, ""},
        {"QuotaExceeded", ERR_FULL, ""},
        {"XMinioAdminBucketQuotaExceeded", ERR_FULL, ""},
    };
    const char *code = t->remarks->error.code;
    status_set_message("HTTP %ld%s%s", http, *code ? " " : "", code);
    if (http >= HTTP_FIRST_REFUSAL && http < HTTP_BAD_REQUEST && t->redirection.n)
        return failure(
            ERR_FAILED,
            "%s. It redirects to %s, but reed sends credentials only to the host that you name. If "
            "that is your service, write its endpoint in the URL, with the bucket after the host",
            status_message(), buf_string(&t->redirection));
    for (size_t i = 0; i < COUNT(known); i++)
        if (strcmp(code, known[i].code) == 0)
            return failure(known[i].result, "%s%s", status_message(), known[i].advice);
    return status_of_http(t->request, http);
}

static STATUS status_of_transfer(transfer *t, CURLcode outcome) {
    TRY(check_cancelled());
    long http = http_status(t);
    /* rclone answers with the range that was asked for, under the status of a whole object. */
    if (http == HTTP_OK && t->range.end && t->request->stretches)
        http = HTTP_PARTIAL_CONTENT;
    if (t->error_document.n)
        t->remarks->error = s3_parse_error(buf_span(&t->error_document));
    bool has_error_code = t->remarks->error.code[0] != 0;
    /* A write can fail after its status line was sent, and then only the error code tells. */
    if (http < HTTP_FIRST_REFUSAL && !has_error_code)
        return status_of_acceptance(t, outcome, http);
    status result = status_of_refusal(t, http);
    bool code_was_cut_off = !has_error_code && outcome != CURLE_OK && !t->too_long;
    if (result == ERR_FAILED && code_was_cut_off)
        return ERR_UNAVAILABLE;
    return result;
}

static struct curl_slist *header_list(const strings *headers) {
    /* Waiting for "100 Continue" would cost every put a round trip. */
    struct curl_slist *list = curl_slist_append(NULL, "Expect:");
    require_memory(list != NULL);
    vec_each (line, headers) {
        list = curl_slist_append(list, *line);
        require_memory(list != NULL);
    }
    return list;
}

status s3_transfer(CURL *curl, const s3_request *request, const char *url, const strings *headers,
                   s3_remarks *remarks) {
    struct curl_slist *list = header_list(headers);
    transfer t = {.request = request, .remarks = remarks, .curl = curl};
    size_t size_before = request->body ? request->body->n : 0;
    configure(&t, url, list);
    status result = status_of_transfer(&t, curl_easy_perform(curl));
    if (result != OK && request->body)
        request->body->n = size_before;
    curl_slist_free_all(list);
    buf_free(&t.error_document);
    buf_free(&t.redirection);
    return result;
}
