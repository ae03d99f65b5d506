#include "store/s3_client.h"

#include "base/report.h"
#include "base/text.h"
#include "base/threads.h"
#include "crypto/sha256.h"

#include <ctype.h>
#include <curl/curl.h>
#include <inttypes.h>
#include <stdio.h>

enum { CONNECTIONS = 16, STALL_SECONDS = 60 };

struct s3_client {
    char *url, *bucket_url, *prefix, *signing;
    s3_credentials credentials;
    queue idle;
};

typedef struct {
    CURL *curl;
} connection;

void s3_encode(buf *out, const char *text, bool keep_slashes) {
    for (const char *c = text; *c; c++) {
        bool plain = (isascii(*c) && isalnum(*c)) || strchr("-._~", *c) || (keep_slashes && *c == '/');
        buf_printf(out, plain ? "%c" : "%%%02X", (uint8_t)*c);
    }
}

/* s3.REGION.amazonaws.com names its region. */
static char *region_of(const char *host) {
    const char *end = strstr(host, ".amazonaws.com");
    return starts_with(host, "s3.") && end && end > host + 3 ? xstrndup(host + 3, (size_t)(end - host - 3))
                                                             : xstrdup("us-east-1");
}

static STATUS set_endpoint(s3_client *c, const char *scheme, char *host) {
    char *bucket = strchr(host, '/');
    if (!bucket || bucket == host || !bucket[1] || bucket[1] == '/')
        return failure(ERR_USAGE, "%s names no bucket: write s3:https://HOST/BUCKET/PREFIX", c->url);
    *bucket++ = 0;
    char *rest = NULL;
    SCOPED(buf) prefix = {0};
    strtok_r(bucket, "/", &rest);
    for (const char *part; (part = strtok_r(NULL, "/", &rest));)
        buf_printf(&prefix, "%s/", part);
    c->prefix = xstrdup(buf_string(&prefix));
    const char *style = getenv("AWS_S3_ADDRESSING_STYLE");
    bool by_host = style && *style && strcmp(style, "auto") != 0
                       ? strcmp(style, "virtual") == 0
                       : strstr(host, ".amazonaws.com") && !strchr(bucket, '.');
    c->bucket_url =
        by_host ? xprintf("%s%s.%s", scheme, bucket, host) : xprintf("%s%s/%s", scheme, host, bucket);
    TRY(s3_credentials_load(&c->credentials));
    if (!c->credentials.region)
        c->credentials.region = region_of(host);
    c->signing = xprintf("aws:amz:%s:s3", c->credentials.region);
    return OK;
}

static void start_curl(void) {
    must(curl_global_init(CURL_GLOBAL_DEFAULT) == CURLE_OK);
}

DEFINE_OWNED(s3_client, s3_client_close)

status s3_client_open(const char *url, s3_client **out) {
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, start_curl);
    const char *rest = url + strlen("s3:"), *scheme = starts_with(rest, "http://") ? "http://" : "https://";
    AUTO_FREE char *host = xstrdup(starts_with(rest, scheme) ? rest + strlen(scheme) : rest);
    if (strchr(host, '@'))
        return failure(ERR_USAGE, "an S3 URL takes no credentials: put them in the AWS_* variables");
    OWNED(s3_client) c = xcalloc(1, sizeof *c);
    c->url = xstrdup(url);
    TRY(set_endpoint(c, scheme, host));
    for (size_t i = 0; i < CONNECTIONS; i++)
        queue_put(&c->idle, xcalloc(1, sizeof(connection)));
    *out = TAKE(c);
    return OK;
}

static void close_connection(void *item) {
    curl_easy_cleanup(((connection *)item)->curl);
    free(item);
}

void s3_client_close(s3_client *c) {
    queue_destroy(&c->idle, close_connection);
    s3_credentials_free(&c->credentials);
    free(c->url);
    free(c->bucket_url);
    free(c->prefix);
    free(c->signing);
    free(c);
}

const char *s3_client_prefix(const s3_client *c) {
    return c->prefix;
}

/* One attempt at a request. */
typedef struct {
    const s3_request *request;
    CURL *curl;
    size_t part, part_at, stretch, stretch_at, received;
    bool unwanted; /* the answer was too long, or was not the range that was asked for */
    buf error;
    char code[64];
} transfer;

static size_t send_bytes(char *to, size_t size, size_t count, void *context) {
    transfer *t = context;
    size_t room = size * count, done = 0;
    while (done < room && t->part < t->request->part_count) {
        span part = t->request->parts[t->part];
        size_t n = LESSER(room - done, part.n - t->part_at);
        if (n)
            memcpy(to + done, part.p + t->part_at, n);
        done += n;
        if ((t->part_at += n) == part.n)
            t->part++, t->part_at = 0;
    }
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
        t->unwanted = t->received > 64 * KIB, buf_add(&t->error, data);
    else if (r->stretches)
        t->unwanted = (http != 206 && r->offset) || !scatter(t, data);
    else if (!(t->unwanted = t->received > r->body_max))
        buf_add(r->body, data);
    return t->unwanted ? 0 : data.n;
}

static int poll_interrupt(void *context, curl_off_t a, curl_off_t b, curl_off_t c, curl_off_t d) {
    (void)context, (void)a, (void)b, (void)c, (void)d;
    return interrupt_requested;
}

static void note_error_code(void *context, const char *parent, const char *element, const char *text) {
    transfer *t = context;
    if (strcmp(parent, "Error") == 0 && strcmp(element, "Code") == 0)
        snprintf(t->code, sizeof t->code, "%s", text);
}

static uint64_t range_length(const s3_request *r) {
    uint64_t n = 0;
    for (size_t i = 0; i < r->stretch_count; i++)
        n += r->stretches[i].n;
    return n;
}

static struct curl_slist *add_header(struct curl_slist *list, char *line) {
    must((list = curl_slist_append(list, line)) != NULL);
    wipe(line, strlen(line));
    free(line);
    return list;
}

static struct curl_slist *headers_for(const s3_client *c, const s3_request *r) {
    digest hash = sha256_parts(r->parts, r->part_count);
    struct curl_slist *list = add_header(NULL, xprintf("x-amz-content-sha256: %s", hex_id(&hash).s));
    if (c->credentials.token)
        list = add_header(list, xprintf("x-amz-security-token: %s", c->credentials.token));
    if (r->if_absent)
        list = add_header(list, xstrdup("If-None-Match: *"));
    if (r->stretches)
        list = add_header(
            list, xprintf("Range: bytes=%" PRIu64 "-%" PRIu64, r->offset, r->offset + range_length(r) - 1));
    return list;
}

static void configure(const s3_client *c, transfer *t, const char *url, struct curl_slist *headers) {
    CURL *curl = t->curl;
    const char *authority = getenv("AWS_CA_BUNDLE");
    curl_easy_reset(curl);
    curl_easy_setopt(curl, CURLOPT_URL, url);
    curl_easy_setopt(curl, CURLOPT_PATH_AS_IS, 1L);
    curl_easy_setopt(curl, CURLOPT_HTTP_VERSION, (long)CURL_HTTP_VERSION_1_1);
    curl_easy_setopt(curl, CURLOPT_CUSTOMREQUEST, t->request->method);
    curl_easy_setopt(curl, CURLOPT_HTTPHEADER, headers);
    curl_easy_setopt(curl, CURLOPT_AWS_SIGV4, c->signing);
    curl_easy_setopt(curl, CURLOPT_USERNAME, c->credentials.key);
    curl_easy_setopt(curl, CURLOPT_PASSWORD, c->credentials.secret);
    curl_easy_setopt(curl, CURLOPT_NOSIGNAL, 1L);
    curl_easy_setopt(curl, CURLOPT_CONNECTTIMEOUT, 15L);
    curl_easy_setopt(curl, CURLOPT_LOW_SPEED_LIMIT, 1L);
    curl_easy_setopt(curl, CURLOPT_LOW_SPEED_TIME, (long)STALL_SECONDS);
    curl_easy_setopt(curl, CURLOPT_BUFFERSIZE, 256L * 1024);
    curl_easy_setopt(curl, CURLOPT_UPLOAD_BUFFERSIZE, 256L * 1024);
    curl_easy_setopt(curl, CURLOPT_WRITEFUNCTION, receive_bytes);
    curl_easy_setopt(curl, CURLOPT_WRITEDATA, t);
    curl_easy_setopt(curl, CURLOPT_XFERINFOFUNCTION, poll_interrupt);
    curl_easy_setopt(curl, CURLOPT_NOPROGRESS, 0L);
    if (authority && *authority)
        curl_easy_setopt(curl, CURLOPT_CAINFO, authority);
    if (strcmp(t->request->method, "PUT") != 0)
        return;
    curl_off_t size = 0;
    for (size_t i = 0; i < t->request->part_count; i++)
        size += (curl_off_t)t->request->parts[i].n;
    curl_easy_setopt(curl, CURLOPT_UPLOAD, 1L);
    curl_easy_setopt(curl, CURLOPT_INFILESIZE_LARGE, size);
    curl_easy_setopt(curl, CURLOPT_READFUNCTION, send_bytes);
    curl_easy_setopt(curl, CURLOPT_READDATA, t);
    curl_easy_setopt(curl, CURLOPT_EXPECT_100_TIMEOUT_MS, 1L);
}

static STATUS judge(transfer *t, CURLcode outcome, long http) {
    TRY(check_interrupt());
    if (http < 300 && t->unwanted)
        return failure(ERR_FAILED, "the answer is too long, or is not the range that was asked for");
    if (http < 300 && outcome != CURLE_OK) {
        bool final = outcome == CURLE_PEER_FAILED_VERIFICATION || outcome == CURLE_SSL_CACERT_BADFILE ||
                     outcome == CURLE_URL_MALFORMAT;
        return failure(final ? ERR_FAILED : ERR_UNAVAILABLE, "%s%s", curl_easy_strerror(outcome),
                       final ? " (AWS_CA_BUNDLE names a custom CA)" : "");
    }
    if (http < 300)
        return t->received < range_length(t->request) ? failure(ERR_DAMAGED, "it is truncated") : OK;
    /* Only the code is shown: the rest of an error may quote the credentials. */
    BEST_EFFORT(s3_parse_xml(buf_span(&t->error), note_error_code, t));
    status_say("HTTP %ld %s", http, t->code);
    if (http == 404 && strcmp(t->code, "NoSuchBucket") == 0)
        return failure(ERR_FAILED, "the bucket does not exist; create it first");
    if (http == 507 || strstr(t->code, "StorageFull") || strstr(t->code, "QuotaExceeded"))
        return ERR_FULL;
    if ((http >= 500 && http != 501) || http == 408 || http == 409 || http == 429 ||
        strcmp(t->code, "RequestTimeout") == 0)
        return ERR_UNAVAILABLE;
    return http == 404 && t->request->name ? ERR_ABSENT
           : http == 412                   ? ERR_EXISTS
           : http == 416                   ? ERR_DAMAGED
                                           : ERR_FAILED;
}

static STATUS attempt(s3_client *c, const s3_request *r, const char *url, struct curl_slist *headers) {
    connection *link = queue_get_newest(&c->idle);
    if (!link->curl)
        must((link->curl = curl_easy_init()) != NULL);
    transfer t = {r, link->curl};
    size_t before = r->body ? r->body->n : 0;
    configure(c, &t, url, headers);
    CURLcode outcome = curl_easy_perform(t.curl);
    long http = 0;
    curl_easy_getinfo(t.curl, CURLINFO_RESPONSE_CODE, &http);
    queue_put(&c->idle, link);
    status result = judge(&t, outcome, http);
    if (result != OK && r->body)
        r->body->n = before;
    buf_free(&t.error);
    return result;
}

status s3_perform(s3_client *c, const s3_request *r) {
    SCOPED(buf) url = {0};
    buf_printf(&url, "%s/", c->bucket_url);
    s3_encode(&url, r->name ? c->prefix : "", true);
    s3_encode(&url, r->name ? r->name : "", true);
    buf_printf(&url, "%s%s", r->query ? "?" : "", r->query ? r->query : "");
    struct curl_slist *headers = headers_for(c, r);
    backoff pause = {.patience = retry_patience()};
    status result;
    do
        result = attempt(c, r, buf_string(&url), headers);
    while (result == ERR_UNAVAILABLE && backoff_wait(&pause));
    curl_slist_free_all(headers);
    if (result == OK)
        return OK;
    TRY(check_interrupt());
    /* The patience is spent, so callers should not start over. */
    return failure(result == ERR_UNAVAILABLE ? ERR_FAILED : result, "cannot %s %s/%s: %s", r->method, c->url,
                   r->name ? r->name : "", status_message());
}
