/* The store in an S3 bucket: one object for each blob. */
#include "base/text.h"
#include "store/s3_client.h"

enum { MAX_EMPTY_PAGES = 1000 };

typedef struct {
    store base;
    s3_client *client;
} bucket;

static s3_client *client_of(store *s) {
    return ((bucket *)s)->client;
}

/* ERR_DENIED is for reed's own access control. */
static STATUS perform(store *s, const s3_request *request) {
    status result = s3_perform(client_of(s), request);
    return result == ERR_DENIED || (result == ERR_NOT_FOUND && !request->name) ? ERR_FAILED : result;
}

static status s3_put(store *s, const char *name, const span *parts, size_t count, bool if_absent) {
    s3_request request = {.method = "PUT",
                          .name = name,
                          .parts = parts,
                          .part_count = count,
                          .uploads = &s->uploads,
                          .if_absent = if_absent};
    status result = perform(s, &request);
    return result == ERR_NOT_FOUND ? ERR_FAILED : result;
}

static status s3_remove(store *s, const char *name) {
    status result = perform(s, &(s3_request){"DELETE", name});
    return result == ERR_NOT_FOUND ? OK : result;
}

typedef struct {
    strings keys;
    VEC(uint64_t) sizes;
    buf token;
    bool truncated, whole, malformed;
} page;

static void page_free(page *p) {
    strings_free(&p->keys);
    free(p->sizes.at);
    buf_free(&p->token);
}

static void note_entry(page *p, const char *element, const char *text) {
    if (strcmp(element, "Key") == 0) {
        strings_add(&p->keys, text);
    } else if (strcmp(element, "Size") == 0) {
        p->malformed |= !*text || text[strspn(text, "0123456789")];
        vec_add(&p->sizes, strtoull(text, NULL, 10));
    }
}

static void note_element(void *context, const char *parent, const char *element, const char *text) {
    page *p = context;
    if (strcmp(parent, "Contents") == 0)
        note_entry(p, element, text);
    if (strcmp(parent, "ListBucketResult") != 0)
        return;
    if (strcmp(element, "Contents") == 0) {
        p->malformed |= p->keys.n != p->sizes.n;
    } else if (strcmp(element, "NextContinuationToken") == 0) {
        buf_set(&p->token, span_text(text));
    } else if (strcmp(element, "IsTruncated") == 0) {
        p->truncated |= strcmp(text, "true") == 0;
        p->whole |= strcmp(text, "false") == 0;
    }
}

static STATUS fetch_page(store *s, const char *prefix, buf *token, page *out) {
    SCOPED(buf) parameters = {0};
    SCOPED(buf) body = {0};
    if (token->n) {
        buf_add(&parameters, span_text("continuation-token="));
        s3_encode(&parameters, buf_string(token), false);
        buf_u8(&parameters, '&');
    }
    buf_add(&parameters, span_text("list-type=2&prefix="));
    s3_encode(&parameters, prefix, false);
    TRY(perform(s,
                &(s3_request){"GET", .query = buf_string(&parameters), .body = &body, .body_max = 16 * MIB}));
    if (s3_parse_xml(buf_span(&body), note_element, out) != OK)
        return failure(ERR_FAILED, "cannot list %s: %s", s->url, status_message());
    if (out->malformed || out->truncated == out->whole || out->keys.n != out->sizes.n)
        return failure(ERR_FAILED, "cannot list %s: the answer is not a listing", s->url);
    if (out->truncated && (!out->token.n || span_equal(buf_span(&out->token), buf_span(token))))
        return failure(ERR_FAILED,
                       "cannot list %s: the listing is truncated, and its continuation token is %s", s->url,
                       out->token.n ? "repeated" : "missing");
    return OK;
}

/* Keys come in order, so a listing that goes round in circles shows itself. */
static status s3_list(store *s, const char *prefix, store_visitor *visit, void *context) {
    const char *root = s3_client_prefix(client_of(s));
    AUTO_FREE char *whole = xprintf("%s%s", root, prefix);
    SCOPED(buf) token = {0};
    SCOPED(buf) last = {0};
    for (size_t empty = 0; empty < MAX_EMPTY_PAGES;) {
        SCOPED(page) p = {0};
        TRY(fetch_page(s, whole, &token, &p));
        if (p.keys.n && token.n && span_compare(span_text(p.keys.at[0]), buf_span(&last)) <= 0)
            break;
        for (size_t i = 0; i < p.keys.n; i++) {
            const char *key = p.keys.at[i];
            if (starts_with(key, whole) && *key && key[strlen(key) - 1] != '/')
                TRY(visit(context, key + strlen(root), p.sizes.at[i]));
            if (span_compare(span_text(key), buf_span(&last)) > 0)
                buf_set(&last, span_text(key));
        }
        if (!p.truncated)
            return OK;
        empty = p.keys.n ? 0 : empty + 1;
        buf_set(&token, buf_span(&p.token));
    }
    return failure(ERR_FAILED, "cannot list %s: the listing repeats itself or never ends", s->url);
}

static status stop_at_name(void *wanted, const char *name, uint64_t size) {
    (void)size;
    return strcmp(name, wanted) == 0 ? ERR_EXISTS : OK;
}

/* Whoever may not list the whole bucket can be told 403 for a key that is not there. */
static STATUS fetch(store *s, const s3_request *request) {
    status result = s3_perform(client_of(s), request);
    if (result != ERR_DENIED)
        return result;
    status_saved denial;
    status_save(&denial, ERR_FAILED);
    AUTO_FREE char *name = xstrdup(request->name);
    return s3_list(s, name, stop_at_name, name) == OK
               ? failure(ERR_NOT_FOUND, "there is no %s in %s", name, s->url)
               : status_restore(&denial);
}

static status s3_get(store *s, const char *name, size_t max, buf *out) {
    return fetch(s, &(s3_request){"GET", name, .body = out, .body_max = max});
}

static status s3_read(store *s, const char *name, uint64_t offset, const store_stretch *stretches,
                      size_t count) {
    return fetch(
        s, &(s3_request){"GET", name, .offset = offset, .stretches = stretches, .stretch_count = count});
}

static void note_versioning(void *enabled, const char *parent, const char *element, const char *text) {
    (void)parent;
    *(bool *)enabled |= strcmp(element, "Status") == 0 && strcmp(text, "Enabled") == 0;
}

/* A bucket that does not let us ask counts as one that keeps none. */
static bool s3_keeps_versions(store *s) {
    SCOPED(buf) body = {0};
    bool enabled = false;
    s3_request request = {"GET", .query = "versioning=", .body = &body, .body_max = MIB};
    return s3_perform(client_of(s), &request) == OK &&
           s3_parse_xml(buf_span(&body), note_versioning, &enabled) == OK && enabled;
}

static void s3_close(store *s) {
    s3_client_close(client_of(s));
    free(s);
}

status s3_store(const char *url, store **out) {
    static const store_methods methods = {s3_put,    s3_get, s3_read,  s3_list,
                                          s3_remove, NULL,   s3_close, s3_keeps_versions};
    s3_client *client = NULL;
    TRY(s3_client_open(url, &client));
    bucket *b = xcalloc(1, sizeof *b);
    *b = (bucket){{&methods, xstrdup(url), MIB}, client};
    *out = &b->base;
    return OK;
}
