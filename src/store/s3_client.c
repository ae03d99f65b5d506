#include "store/s3_client.h"

#include "base/clock.h"
#include "base/operation.h"
#include "base/text.h"
#include "base/threads.h"
#include "crypto/sha256.h"
#include "store/s3_transfer.h"

enum { CONNECTIONS = 16, QUIET_ATTEMPTS = 5, MAX_ADAPTATIONS = 2 };

struct s3_client {
    char *url, *host, *bucket_path, *prefix, *region;
    const char *scheme;
    queue idle;
    atomic_bool warned_of_versions;
    pthread_mutex_t lock; /* of the group below */
    s3_credentials credentials;
    int64_t clock_lead; /* of the service over this machine, in seconds */
};

typedef struct {
    CURL *curl;
} connection;

/* Amazon's hosts name their region: s3.REGION, s3.dualstack.REGION or s3-REGION, then .amazonaws.com. */
static char *region_of(const char *host) {
    const char *end = strstr(host, ".amazonaws.com"), *start = end;
    while (start && start > host && start[-1] != '.')
        start--;
    if (!start || starts_with(start, "s3."))
        return xstrdup("us-east-1");
    start += starts_with(start, "s3-") ? strlen("s3-") : 0;
    return xstrndup(start, (size_t)(end - start));
}

static STATUS set_endpoint(s3_client *c, char *host) {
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
    c->host = by_host ? xprintf("%s.%s", bucket, host) : xstrdup(host);
    c->bucket_path = by_host ? xstrdup("/") : xprintf("/%s/", bucket);
    TRY(s3_credentials_load(&c->credentials));
    c->region = c->credentials.region ? xstrdup(c->credentials.region) : region_of(host);
    return OK;
}

static void start_curl(void) {
    require_memory(curl_global_init(CURL_GLOBAL_DEFAULT) == CURLE_OK);
}

DEFINE_OWNED(s3_client, s3_client_close)

status s3_client_open(const char *url, s3_client **out) {
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, start_curl);
    const char *rest = url + strlen("s3:"), *scheme = starts_with(rest, "http://") ? "http://" : "https://";
    AUTO_FREE char *host = xstrdup(starts_with(rest, scheme) ? rest + strlen(scheme) : rest);
    if (strpbrk(host, "@?"))
        return failure(ERR_USAGE, "an S3 URL takes no credentials or query: use the AWS_* variables");
    if (*host == '/' || strstr(host, "://"))
        return failure(ERR_USAGE, "%s names no host: write s3:https://HOST/BUCKET/PREFIX", url);
    OWNED(s3_client) c = xcalloc(1, sizeof *c);
    c->url = xstrdup(url);
    c->scheme = scheme;
    TRY(set_endpoint(c, host));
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
    free(c->host);
    free(c->bucket_path);
    free(c->prefix);
    free(c->region);
    free(c);
}

const char *s3_client_prefix(const s3_client *c) {
    return c->prefix;
}

static void sign(s3_client *c, const s3_target *target, strings *headers) {
    LOCK(&c->lock);
    s3_sign(&c->credentials, c->region, target, clock_unix() + c->clock_lead, headers);
}

static STATUS attempt(s3_client *c, const s3_target *target, s3_remarks *remarks) {
    const char *query = target->request->query;
    AUTO_FREE char *url =
        xprintf("%s%s%s%s%s", c->scheme, c->host, target->path, query ? "?" : "", query ? query : "");
    connection *link = queue_get_newest(&c->idle);
    if (!link->curl)
        require_memory((link->curl = curl_easy_init()) != NULL);
    SCOPED(strings) headers = {0};
    sign(c, target, &headers);
    *remarks = (s3_remarks){0};
    status result = s3_transfer(link->curl, target->request, url, &headers, remarks);
    queue_put(&c->idle, link);
    return result;
}

/* Follows the service's clock, or takes up credentials that were renewed in their file. */
static bool adapt(s3_client *c, const s3_remarks *remarks) {
    LOCK(&c->lock);
    if (strcmp(remarks->code, "RequestTimeTooSkewed") == 0 && remarks->time) {
        c->clock_lead = remarks->time - clock_unix();
        return true;
    }
    if (!strstr(remarks->code, "Token") && strcmp(remarks->code, "InvalidAccessKeyId") != 0)
        return false;
    SCOPED(s3_credentials) renewed = {0};
    if (s3_credentials_load(&renewed) == OK) {
        s3_credentials expired = c->credentials;
        c->credentials = renewed;
        renewed = expired;
    }
    return true;
}

/* This needs no right to ask the bucket, and notices versioning that is turned on later. */
static void note_deletion(s3_client *c, const s3_remarks *remarks) {
    if (remarks->versioned && !atomic_exchange(&c->warned_of_versions, true))
        warning("%s keeps old versions of objects, and so the ciphertext that an active rekey deletes. "
                "Turn versioning off, or expire old versions soon",
                c->url);
}

status s3_perform(s3_client *c, const s3_request *r) {
    AUTO_FREE char *key = xprintf("%s%s%s", c->bucket_path, r->name ? c->prefix : "", r->name ? r->name : "");
    SCOPED(buf) path = {0};
    s3_encode(&path, key, true);
    s3_target target = {r, c->host, buf_string(&path), sha256_parts(r->parts, r->part_count)};
    backoff pause = {.patience = retry_patience()};
    for (size_t attempts = 1, adapted = 0;; attempts++) {
        s3_remarks remarks;
        status result = attempt(c, &target, &remarks);
        if (result == OK && strcmp(r->method, "DELETE") == 0)
            note_deletion(c, &remarks);
        if (result == OK)
            return OK;
        if (adapted < MAX_ADAPTATIONS && adapt(c, &remarks)) {
            adapted++;
            continue;
        }
        status_set_message("cannot %s %s/%s: %s", r->method, c->url, r->name ? r->name : "",
                           status_message());
        if (result != ERR_UNAVAILABLE)
            return result;
        if (attempts == QUIET_ATTEMPTS)
            notice(NOTICE_INFO, "%s; trying again for up to %.0f s", status_message(), pause.patience);
        if (!backoff_wait(&pause))
            break;
    }
    TRY(check_cancelled());
    /* The patience is spent, so callers should not start over. */
    return ERR_FAILED;
}
