#include "store/s3_client.h"

#include "base/clock.h"
#include "base/operation.h"
#include "base/text.h"
#include "base/threads.h"
#include "crypto/md5.h"
#include "crypto/sha256.h"
#include "store/s3_transfer.h"

#include <sodium.h>

#define AMAZON_DOMAIN ".amazonaws.com"
#define USUAL_REGION "us-east-1"

/* A request can need a correction of the clock, of the region, of the credentials and of the checksum. */
enum { CONNECTIONS = 16, MAX_CORRECTIONS = 4 };
/* Credentials are loaded again this long before they expire, and at most once in the pause. */
enum { RENEWAL_LEAD_SECONDS = 30, RENEWAL_PAUSE_SECONDS = 1 };
#define PROFILE_QUERY "?profile="

/* So many bytes in a row count as a quotation of a secret. */
enum { QUOTATION_BYTES = 8 };

struct s3_client {
    char *url, *host, *bucket_path, *prefix;
    char *profile; /* that the URL names, or NULL */
    const char *scheme;
    queue idle_connections;
    atomic_bool asked_about_versions, warned_of_versions;
    atomic_bool demands_md5;
    pthread_mutex_t lock; /* of the group below */
    s3_credentials credentials;
    double next_renewal;  /* none is tried before this time on the monotonic clock */
    status_saved renewal; /* how the last one went */
    char *region;
    int64_t clock_lead; /* of the service over this machine, in seconds */
};

/* What one attempt at a request was signed with, and what came back. */
typedef struct {
    s3_credentials credentials;
    char *region;
    s3_remarks remarks;
} attempt;

static void attempt_free(attempt *a) {
    s3_credentials_free(&a->credentials);
    free(a->region);
    *a = (attempt){0};
}

typedef struct {
    CURL *curl; /* NULL until it is first needed */
} connection;

/* Amazon's hosts name their region: s3.REGION, s3.dualstack.REGION or s3-REGION, then the domain. */
static char *region_of(const char *host, const char *default_region) {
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
    TRY(s3_credentials_load(c->profile, &c->credentials));
    const char *default_region = c->credentials.default_region;
    if (c->credentials.region)
        c->region = xstrdup(c->credentials.region);
    else
        c->region = region_of(host, default_region ? default_region : USUAL_REGION);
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
    const char *query = rest + strcspn(rest, "?");
    const char *profile = starts_with(query, PROFILE_QUERY) ? query + strlen(PROFILE_QUERY) : NULL;
    bool is_good_query = profile ? *profile && !strpbrk(profile, "?&=/") : !*query;
    if (strchr(rest, '@') || !is_good_query)
        return failure(ERR_USAGE, "an S3 URL takes no credentials, and no query but " PROFILE_QUERY
                                  "NAME. Use such a profile, or the AWS_* variables");
    if (*rest == '/' || strstr(rest, "://"))
        return failure(ERR_USAGE, "%s names no host: write s3:https://HOST/BUCKET/PREFIX", url);

    OWNED(s3_client) c = xcalloc(1, sizeof *c);
    c->url = xstrdup(url);
    c->scheme = scheme;
    c->profile = profile ? xstrdup(profile) : NULL;
    AUTO_FREE char *address = xstrndup(rest, (size_t)(query - rest));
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
    free(c->profile);
    free(c->host);
    free(c->bucket_path);
    free(c->prefix);
    free(c->region);
    free(c);
}

const char *s3_client_prefix(const s3_client *c) {
    return c->prefix;
}

/* The caller holds the lock, so that one thread runs a credential_process while the others wait for it. */
static void renew_credentials(s3_client *c) {
    if (!c->credentials.renewable || clock_seconds() < c->next_renewal)
        return;
    status_saved refusal;
    status_save(&refusal, OK);
    SCOPED(s3_credentials) renewed = {0};
    status_save(&c->renewal, s3_credentials_load(c->profile, &renewed));
    c->next_renewal = clock_seconds() + RENEWAL_PAUSE_SECONDS;
    if (c->renewal.code == OK) {
        s3_credentials_free(&c->credentials);
        c->credentials = s3_credentials_copy(&renewed);
    }
    (void)status_restore(&refusal);
}

static void sign(s3_client *c, const s3_target *target, attempt *a, strings *headers) {
    LOCK(&c->lock);
    if (c->credentials.expires &&
        clock_unix() + c->clock_lead + RENEWAL_LEAD_SECONDS >= c->credentials.expires)
        renew_credentials(c);
    attempt_free(a);
    a->credentials = s3_credentials_copy(&c->credentials);
    a->region = xstrdup(c->region);
    s3_sign(&a->credentials, a->region, target, clock_unix() + c->clock_lead, headers);
}

/* MD5 takes another pass over the data, so it is sent only to a bucket that has asked for it. */
static STATUS add_checksum(const s3_client *c, s3_target *target) {
    const store_upload *upload = target->request->upload;
    if (!upload || !c->demands_md5 || *target->content_md5)
        return OK;
    uint8_t md5[MD5_BYTES];
    TRY(md5_parts(upload->parts, upload->part_count, md5));
    sodium_bin2base64(target->content_md5, sizeof target->content_md5, md5, sizeof md5,
                      sodium_base64_VARIANT_ORIGINAL);
    return OK;
}

static STATUS sign_and_send(s3_client *c, const s3_target *target, attempt *a) {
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
    sign(c, target, a, &headers);
    status result = s3_transfer(link->curl, target->request, buf_string(&url), &headers, &a->remarks);
    queue_put(&c->idle_connections, link);
    return result;
}

static bool rejects_credentials(const s3_error *error) {
    return strstr(error->code, "Token") || strcmp(error->code, "InvalidAccessKeyId") == 0;
}

/* As a bucket with Object Lock does. Amazon has no code of its own for that. */
static bool asks_for_md5(const s3_error *error) {
    return strcmp(error->code, "MissingContentMD5") == 0 || strcasestr(error->message, "Content-MD5");
}

/* NULL unless the refusal is about the region. A service that names none may not know regions at all. */
static const char *region_asked_for(const s3_error *error) {
    if (strcmp(error->code, "AuthorizationHeaderMalformed") != 0 &&
        strcmp(error->code, "InvalidRegionName") != 0)
        return NULL;
    return *error->region ? error->region : USUAL_REGION;
}

static bool same_credentials(const s3_credentials *a, const s3_credentials *b) {
    return strcmp(a->key, b->key) == 0 && strcmp(a->token ? a->token : "", b->token ? b->token : "") == 0;
}

/* Learns from a refusal. Returns whether another attempt would differ in what the service objected to. */
static bool correct(s3_client *c, const s3_target *target, const attempt *a) {
    const s3_error *error = &a->remarks.error;
    const char *region = region_asked_for(error);
    LOCK(&c->lock);
    if (strcmp(error->code, "RequestTimeTooSkewed") == 0 && a->remarks.time) {
        c->clock_lead = a->remarks.time - clock_unix();
        return true;
    }
    if (region && strcmp(region, a->region) != 0) {
        free(c->region);
        c->region = xstrdup(region);
        return true;
    }
    if (rejects_credentials(error)) {
        if (same_credentials(&c->credentials, &a->credentials))
            renew_credentials(c);
        return !same_credentials(&c->credentials, &a->credentials);
    }
    if (target->request->upload && !*target->content_md5 && asks_for_md5(error)) {
        c->demands_md5 = true;
        return true;
    }
    return false;
}

/* It looks for parts too, since the service or the parser may have cut a long token short. */
static void mask_quotations(const char *message, const char *secret, char *masked) {
    if (!secret)
        return;
    size_t length = strlen(secret), width = LESSER(length, QUOTATION_BYTES);
    for (size_t at = 0; at + width <= strlen(message); at++)
        if (memmem(secret, length, message + at, width))
            memset(masked + at, '*', width);
}

static void add_message_of_service(const attempt *a) {
    const char *message = a->remarks.error.message;
    if (!*message)
        return;
    AUTO_FREE char *masked = xstrdup(message);
    mask_quotations(message, a->credentials.key, masked);
    mask_quotations(message, a->credentials.secret, masked);
    mask_quotations(message, a->credentials.token, masked);
    SCOPED(buf) escaped = {0};
    buf_escaped(&escaped, span_text(masked));
    status_set_message("%s. The service says: \"%s\"", status_message(), buf_string(&escaped));
}

/* Temporary credentials are worth waiting for, since whatever renews them may just be late. */
static STATUS await_renewal(s3_client *c, const attempt *a, status result) {
    LOCK(&c->lock);
    if (c->renewal.code != OK)
        status_set_message("%s. Loading the credentials again failed: %s", status_message(),
                           c->renewal.message);
    bool is_temporary = a->credentials.token || a->credentials.expires;
    return a->credentials.renewable && is_temporary ? ERR_UNAVAILABLE : result;
}

static STATUS explain_failure(s3_client *c, const s3_request *request, const attempt *a, status result) {
    add_message_of_service(a);
    if (rejects_credentials(&a->remarks.error))
        result = await_renewal(c, a, result);
    return failure(result, "cannot %s %s/%s: %s", request->method, c->url, request->name ? request->name : "",
                   status_message());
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

static STATUS perform(s3_client *c, const s3_request *request, attempt *a) {
    SCOPED(buf) path = {0};
    encode_path(c, request->name, &path);
    s3_target target = {
        .request = request,
        .host = c->host,
        .path = buf_string(&path),
        .payload = payload_hash(request->upload),
    };
    status result;
    size_t corrections = 0;
    do {
        TRY(add_checksum(c, &target));
        result = sign_and_send(c, &target, a);
    } while (result != OK && corrections++ < MAX_CORRECTIONS && correct(c, &target, a));
    return result == OK ? OK : explain_failure(c, request, a, result);
}

status s3_perform(s3_client *c, const s3_request *request) {
    SCOPED(attempt) a = {0};
    return perform(c, request, &a);
}

status s3_ask_versioning(s3_client *c, bool *versioned) {
    SCOPED(buf) body = {0};
    TRY(s3_perform(c,
                   &(s3_request){.method = "GET", .query = "versioning=", .body = &body, .body_max = MIB}));
    return s3_parse_versioning(buf_span(&body), versioned);
}

/* The answer to a deletion tells of versions without the right to ask the bucket, and even if versioning was
 * turned on after the store was opened. MinIO's does not once versioning is suspended, so we also ask, once.
 */
status s3_delete(s3_client *c, const char *name) {
    SCOPED(attempt) a = {0};
    TRY(perform(c, &(s3_request){.method = "DELETE", .name = name}, &a));
    bool versioned = a.remarks.versioned;
    if (!versioned && !atomic_exchange(&c->asked_about_versions, true))
        BEST_EFFORT(s3_ask_versioning(c, &versioned));
    if (versioned && !atomic_exchange(&c->warned_of_versions, true))
        warning("%s keeps old versions of objects, and so the ciphertext that an active rekey deletes. "
                "Have a lifecycle rule expire old versions soon; suspending versioning does not remove them",
                c->url);
    return OK;
}
