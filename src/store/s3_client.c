#include "store/s3_client.h"

#include "base/clock.h"
#include "base/operation.h"
#include "base/text.h"
#include "base/threads.h"
#include "crypto/sha256.h"
#include "store/s3_transfer.h"

#define AMAZON_DOMAIN ".amazonaws.com"

/* A request can need two corrections of its signature: one of the clock, and one of the credentials. */
enum { CONNECTIONS = 16, MAX_CORRECTIONS = 2 };

struct s3_client {
    char *url, *host, *bucket_path, *prefix, *region;
    const char *scheme;
    queue idle_connections;
    atomic_bool warned_of_versions;
    pthread_mutex_t lock; /* of the group below */
    s3_credentials credentials;
    int64_t clock_lead; /* of the service over this machine, in seconds */
};

typedef struct {
    CURL *curl; /* NULL until it is first needed */
} connection;

/* Amazon's hosts name their region: s3.REGION, s3.dualstack.REGION or s3-REGION, then the domain. */
static char *region_of(const char *host) {
    static const char default_region[] = "us-east-1";
    const char *domain = strstr(host, AMAZON_DOMAIN);
    if (!domain)
        return xstrdup(default_region);
    const char *label = domain;
    while (label > host && label[-1] != '.')
        label--;
    if (starts_with(label, "s3."))
        return xstrdup(default_region);
    if (starts_with(label, "s3-"))
        label += strlen("s3-");
    return xstrndup(label, (size_t)(domain - label));
}

/* Whether the bucket goes in the host's name, and not in the path. Amazon's certificate does not cover a
 * bucket whose name has a dot. */
static bool addresses_by_host(const char *host, const char *bucket) {
    const char *style = getenv("AWS_S3_ADDRESSING_STYLE");
    if (style && *style && strcmp(style, "auto") != 0)
        return strcmp(style, "virtual") == 0;
    return strstr(host, AMAZON_DOMAIN) && !strchr(bucket, '.');
}

/* Drops the empty components of `path`, and ends each other one with '/'. */
static char *normalized_prefix(char *path) {
    SCOPED(buf) prefix = {0};
    while (path) {
        const char *component = strsep(&path, "/");
        if (*component)
            buf_printf(&prefix, "%s/", component);
    }
    return xstrdup(buf_string(&prefix));
}

/* `address` is HOST/BUCKET/PREFIX, and is cut up in place. */
static STATUS set_endpoint(s3_client *c, char *address) {
    const char *host = strsep(&address, "/");
    const char *bucket = strsep(&address, "/");
    if (!*host || !bucket || !*bucket)
        return failure(ERR_USAGE, "%s names no bucket: write s3:https://HOST/BUCKET/PREFIX", c->url);
    c->prefix = normalized_prefix(address);
    if (addresses_by_host(host, bucket)) {
        c->host = xprintf("%s.%s", bucket, host);
        c->bucket_path = xstrdup("/");
    } else {
        c->host = xstrdup(host);
        c->bucket_path = xprintf("/%s/", bucket);
    }
    TRY(s3_credentials_load(&c->credentials));
    if (c->credentials.region)
        c->region = xstrdup(c->credentials.region);
    else
        c->region = region_of(host);
    return OK;
}

/* libcurl starts once in a process, and this is how that went. */
static CURLcode curl_start_result;

static void start_curl_once(void) {
    curl_start_result = curl_global_init(CURL_GLOBAL_DEFAULT);
}

static STATUS start_curl(void) {
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, start_curl_once);
    if (curl_start_result != CURLE_OK)
        return failure(ERR_FAILED, "cannot start libcurl: %s", curl_easy_strerror(curl_start_result));
    return OK;
}

DEFINE_OWNED(s3_client, s3_client_close)

status s3_client_open(const char *url, s3_client **out) {
    TRY(start_curl());
    const char *rest = url + strlen("s3:");
    const char *scheme = starts_with(rest, "http://") ? "http://" : "https://";
    if (starts_with(rest, scheme))
        rest += strlen(scheme);
    if (strpbrk(rest, "@?"))
        return failure(ERR_USAGE, "an S3 URL takes no credentials or query: use the AWS_* variables");
    if (*rest == '/' || strstr(rest, "://"))
        return failure(ERR_USAGE, "%s names no host: write s3:https://HOST/BUCKET/PREFIX", url);

    OWNED(s3_client) c = xcalloc(1, sizeof *c);
    c->url = xstrdup(url);
    c->scheme = scheme;
    AUTO_FREE char *address = xstrdup(rest);
    TRY(set_endpoint(c, address));
    for (size_t i = 0; i < CONNECTIONS; i++)
        queue_put(&c->idle_connections, xcalloc(1, sizeof(connection)));
    *out = TAKE(c);
    return OK;
}

static void close_connection(void *item) {
    connection *link = item;
    curl_easy_cleanup(link->curl);
    free(link);
}

void s3_client_close(s3_client *c) {
    queue_destroy(&c->idle_connections, close_connection);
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

static STATUS sign_and_send(s3_client *c, const s3_target *target, s3_remarks *remarks) {
    SCOPED(buf) url = {0};
    buf_printf(&url, "%s%s%s", c->scheme, c->host, target->path);
    if (target->request->query)
        buf_printf(&url, "?%s", target->request->query);

    /* The connection that was used last is the likeliest to be open still. */
    connection *link = queue_get_newest(&c->idle_connections);
    if (!link->curl)
        link->curl = curl_easy_init();
    require_memory(link->curl != NULL);
    SCOPED(strings) headers = {0};
    sign(c, target, &headers);
    *remarks = (s3_remarks){0};
    status result = s3_transfer(link->curl, target->request, buf_string(&url), &headers, remarks);
    queue_put(&c->idle_connections, link);
    return result;
}

static void reload_credentials(s3_client *c) {
    SCOPED(s3_credentials) renewed = {0};
    if (s3_credentials_load(&renewed) != OK)
        return;
    s3_credentials_free(&c->credentials);
    c->credentials = renewed;
    renewed = (s3_credentials){0};
}

/* Follows the service's clock, or takes up credentials that were renewed in their file. Returns false if the
 * refusal was about neither. */
static bool correct_signing(s3_client *c, const s3_remarks *remarks) {
    const char *code = remarks->code.s;
    LOCK(&c->lock);
    if (strcmp(code, "RequestTimeTooSkewed") == 0 && remarks->time) {
        c->clock_lead = remarks->time - clock_unix();
        return true;
    }
    if (strstr(code, "Token") || strcmp(code, "InvalidAccessKeyId") == 0) {
        reload_credentials(c);
        return true;
    }
    return false;
}

/* The answer to a deletion tells this without the right to ask the bucket, and even if versioning was turned
 * on after the store was opened. */
static void warn_if_versioned(s3_client *c, const s3_remarks *remarks) {
    if (remarks->versioned && !atomic_exchange(&c->warned_of_versions, true))
        warning("%s keeps old versions of objects, and so the ciphertext that an active rekey deletes. "
                "Turn versioning off, or expire old versions soon",
                c->url);
}

static void encode_path(const s3_client *c, const char *name, buf *path) {
    s3_encode(path, c->bucket_path, true);
    if (name) {
        s3_encode(path, c->prefix, true);
        s3_encode(path, name, true);
    }
}

static digest payload_hash(const store_upload *upload) {
    if (!upload)
        return sha256_parts(NULL, 0);
    return sha256_parts(upload->parts, upload->part_count);
}

status s3_perform(s3_client *c, const s3_request *request) {
    SCOPED(buf) path = {0};
    encode_path(c, request->name, &path);
    s3_target target = {
        .request = request,
        .host = c->host,
        .path = buf_string(&path),
        .payload = payload_hash(request->upload),
    };
    s3_remarks remarks;
    status result = sign_and_send(c, &target, &remarks);
    for (size_t corrections = 0; result != OK && corrections < MAX_CORRECTIONS; corrections++) {
        if (!correct_signing(c, &remarks))
            break;
        result = sign_and_send(c, &target, &remarks);
    }
    if (result != OK)
        return failure(result, "cannot %s %s/%s: %s", request->method, c->url,
                       request->name ? request->name : "", status_message());
    if (strcmp(request->method, "DELETE") == 0)
        warn_if_versioned(c, &remarks);
    return OK;
}
