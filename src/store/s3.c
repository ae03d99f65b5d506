/* The store in an S3 bucket: one object for each blob. */
#include "base/text.h"
#include "store/s3_client.h"
#include "store/s3_xml.h"

enum { MAX_EMPTY_PAGES = 1000, MAX_PAGE_BYTES = 16 * MIB, MAX_VERSIONING_BYTES = MIB };

typedef struct {
    store base;
    s3_client *client;
} s3_store;

static s3_client *client_of(store *s) {
    return ((s3_store *)s)->client;
}

/* ERR_DENIED is kept for reed's own access control, so a refusal by the bucket is a plain failure. */
static STATUS perform(store *s, const s3_request *request) {
    status result = s3_perform(client_of(s), request);
    return result == ERR_DENIED ? ERR_FAILED : result;
}

static status s3_put(store *s, const store_upload *upload) {
    status result = perform(s, &(s3_request){.method = "PUT", .name = upload->name, .upload = upload});
    return result == ERR_NOT_FOUND ? ERR_FAILED : result;
}

static status s3_remove(store *s, const char *name) {
    status result = perform(s, &(s3_request){.method = "DELETE", .name = name});
    return result == ERR_NOT_FOUND ? OK : result;
}

/* Where a listing has got to. */
typedef struct {
    buf token;          /* asks for the next page; empty before the first */
    buf greatest_key;   /* of all pages so far */
    size_t empty_pages; /* in a row */
} s3_position;

static void free_position(void *context) {
    s3_position *position = context;
    buf_free(&position->token);
    buf_free(&position->greatest_key);
    free(position);
}

static STATUS fetch_page(store *s, const char *key_prefix, buf *token, s3_page *out) {
    SCOPED(buf) query = {0};
    if (token->n) {
        buf_add(&query, span_text("continuation-token="));
        s3_encode(&query, buf_string(token), false);
        buf_u8(&query, '&');
    }
    buf_add(&query, span_text("list-type=2&prefix="));
    s3_encode(&query, key_prefix, false);

    SCOPED(buf) body = {0};
    s3_request request = {
        .method = "GET", .query = buf_string(&query), .body = &body, .body_max = MAX_PAGE_BYTES};
    status result = perform(s, &request);
    if (result != OK)
        return result == ERR_NOT_FOUND ? ERR_FAILED : result;

    if (s3_parse_page(buf_span(&body), out) != OK)
        return failure(ERR_FAILED, "cannot list %s: %s", s->url, status_message());
    bool has_new_token = out->token.n && !span_equal(buf_span(&out->token), buf_span(token));
    if (out->truncated && !has_new_token)
        return failure(ERR_FAILED,
                       "cannot list %s: the listing is truncated, and its continuation token is %s", s->url,
                       out->token.n ? "repeated" : "missing");
    return OK;
}

/* Keys come in order, so a listing that goes round in circles shows itself. */
static bool goes_back(const s3_page *page, const s3_position *position) {
    bool is_first_page = position->token.n == 0;
    if (is_first_page || page->keys.n == 0)
        return false;
    return span_compare(span_text(page->keys.at[0]), buf_span(&position->greatest_key)) <= 0;
}

static void move_past(s3_position *position, const s3_page *page) {
    vec_each (key, &page->keys)
        if (span_compare(span_text(*key), buf_span(&position->greatest_key)) > 0)
            buf_set(&position->greatest_key, span_text(*key));
    position->empty_pages = page->keys.n ? 0 : position->empty_pages + 1;
    buf_set(&position->token, buf_span(&page->token));
}

/* Some tools make an empty object whose key ends in '/' to stand for a folder. */
static bool is_blob_under(const char *key, const char *key_prefix) {
    return starts_with(key, key_prefix) && *key && key[strlen(key) - 1] != '/';
}

static STATUS refuse_endless_listing(const store *s) {
    return failure(ERR_FAILED, "cannot list %s: the listing repeats itself or never ends", s->url);
}

static status s3_list_page(store *s, store_listing *listing) {
    if (!listing->position) {
        listing->position = xcalloc(1, sizeof(s3_position));
        listing->free_position = free_position;
    }
    s3_position *position = listing->position;
    if (position->empty_pages >= MAX_EMPTY_PAGES)
        return refuse_endless_listing(s);

    const char *root = s3_client_prefix(client_of(s));
    AUTO_FREE char *key_prefix = xprintf("%s%s", root, listing->prefix);
    SCOPED(s3_page) page = {0};
    TRY(fetch_page(s, key_prefix, &position->token, &page));
    if (goes_back(&page, position))
        return refuse_endless_listing(s);

    for (size_t i = 0; i < page.keys.n; i++)
        if (is_blob_under(page.keys.at[i], key_prefix))
            store_listing_add(listing, page.keys.at[i] + strlen(root), page.sizes.at[i]);
    move_past(position, &page);
    listing->complete = !page.truncated;
    return OK;
}

static status stop_at_name(void *wanted, const store_item *item) {
    return strcmp(item->name, wanted) == 0 ? ERR_EXISTS : OK;
}

/* Whoever may not list the whole bucket is told 403 for a key that is not there. A listing of just that key
 * tells the two apart. */
static STATUS fetch(store *s, const s3_request *request) {
    status result = s3_perform(client_of(s), request);
    if (result != ERR_DENIED)
        return result;
    status_saved denial;
    status_save(&denial, ERR_FAILED);
    AUTO_FREE char *name = xstrdup(request->name);
    status listed = store_list(s, name, stop_at_name, name);
    if (listed == OK)
        return failure(ERR_NOT_FOUND, "there is no %s in %s", name, s->url);
    if (listed == ERR_UNAVAILABLE)
        return listed;
    return status_restore(&denial);
}

static status s3_get(store *s, const char *name, size_t max, buf *out) {
    return fetch(s, &(s3_request){.method = "GET", .name = name, .body = out, .body_max = max});
}

static status s3_read(store *s, const char *name, uint64_t offset, const store_stretch *stretches,
                      size_t count) {
    s3_request request = {
        .method = "GET", .name = name, .offset = offset, .stretches = stretches, .stretch_count = count};
    return fetch(s, &request);
}

static status s3_keeps_versions(store *s, bool *keeps) {
    SCOPED(buf) body = {0};
    s3_request request = {
        .method = "GET", .query = "versioning=", .body = &body, .body_max = MAX_VERSIONING_BYTES};
    TRY(perform(s, &request));
    return s3_parse_versioning(buf_span(&body), keeps);
}

static void s3_close(store *s) {
    s3_client_close(client_of(s));
    free(s);
}

status s3_store_open(const char *url, store **out) {
    static const store_methods methods = {
        .put = s3_put,
        .get = s3_get,
        .read = s3_read,
        .list_page = s3_list_page,
        .remove = s3_remove,
        .keeps_versions = s3_keeps_versions,
        .close = s3_close,
    };
    static const store_abilities abilities = {
        .remote = true,
        .put_if_absent = true,
        .streams_uploads = true,
        .may_keep_versions = true,
        .read_gap = MIB,
    };
    s3_client *client = NULL;
    TRY(s3_client_open(url, &client));
    s3_store *bucket = xcalloc(1, sizeof *bucket);
    bucket->base = (store){.methods = &methods, .url = xstrdup(url), .abilities = abilities};
    bucket->client = client;
    *out = &bucket->base;
    return OK;
}
