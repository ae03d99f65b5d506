/* The store in an S3 bucket: one object for each blob. */
#include "base/idmap.h"
#include "base/text.h"
#include "crypto/sha256.h"
#include "store/s3_client.h"
#include "store/s3_xml.h"

enum { MAX_EMPTY_PAGES = 1000, MAX_PAGE_BYTES = 16 * MIB };
/* A service that has listed this many keys in order is trusted to go on so. */
enum { TRUSTED_AFTER_KEYS = 20000 };

typedef struct {
    store base;
    s3_client *client;
} s3_store;

static s3_client *client_of(store *s) {
    return ((s3_store *)s)->client;
}

/* ERR_DENIED is kept for reed's own access control, so a refusal by the bucket is a plain failure. */
static STATUS without_denial(status result) {
    return result == ERR_DENIED ? ERR_FAILED : result;
}

static STATUS perform(store *s, const s3_request *request) {
    return without_denial(s3_perform(client_of(s), request));
}

static status s3_put(store *s, const store_upload *upload) {
    status result = perform(s, &(s3_request){.method = "PUT", .name = upload->name, .upload = upload});
    return result == ERR_NOT_FOUND ? ERR_FAILED : result;
}

static status s3_remove(store *s, const char *name) {
    status result = without_denial(s3_delete(client_of(s), name));
    return result == ERR_NOT_FOUND ? OK : result;
}

/* Where a listing has got to.
 *
 * Most services list in the order of the keys, so a key that is greater than all before it is new. rclone
 * lists by age, and starts again if the last key of a page has been deleted. There it takes a set to tell
 * what is new.
 */
typedef struct {
    buf token;        /* asks for the next page; empty before the first */
    buf greatest_key; /* so far */
    idmap seen;       /* the hashes of all keys so far, unless the order is trusted */
    enum { ORDER_SO_FAR, ORDER_TRUSTED, ORDER_NONE } order;
    size_t empty_pages; /* in a row, that had no new key */
} s3_position;

static void free_position(void *context) {
    s3_position *position = context;
    buf_free(&position->token);
    buf_free(&position->greatest_key);
    idmap_free(&position->seen);
    free(position);
}

/* S3 starts after a key, and not at one, so this gives it one that sorts just before `from` and is no blob's.
 * No name has a character above '~'. It stays in the same folder, because SeaweedFS compares folder by
 * folder. */
static void add_start(buf *query, const char *root, const char *from) {
    SCOPED(buf) before = {0};
    buf_printf(&before, "%s%s", root, from);
    uint8_t *last = &before.p[before.n - 1];
    if (*last != '/') {
        *last = *last == '0' ? '.' : (uint8_t)(*last - 1);
        buf_u8(&before, '~');
    }
    buf_add(query, span_text("&start-after="));
    s3_encode(query, buf_string(&before), false);
}

static STATUS fetch_page(store *s, const store_listing *listing, const char *key_prefix, s3_page *out) {
    buf *token = &((s3_position *)listing->position)->token;
    SCOPED(buf) query = {0};
    if (token->n) {
        buf_add(&query, span_text("continuation-token="));
        s3_encode(&query, buf_string(token), false);
        buf_u8(&query, '&');
    }
    buf_add(&query, span_text("list-type=2&prefix="));
    s3_encode(&query, key_prefix, false);
    /* MinIO refuses a start that lies outside the prefix. */
    bool starts_inside =
        starts_with(listing->from, listing->prefix) && listing->from[strlen(listing->prefix)];
    if (starts_inside && !token->n)
        add_start(&query, s3_client_prefix(client_of(s)), listing->from);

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

static STATUS note_key(const store *s, s3_position *position, span key, bool *is_new) {
    *is_new = span_compare(key, buf_span(&position->greatest_key)) > 0;
    if (*is_new)
        buf_set(&position->greatest_key, key);
    if (position->order == ORDER_TRUSTED)
        return *is_new ? OK
                       : failure(ERR_FAILED,
                                 "cannot list %s: the listing repeats itself or has lost its order", s->url);

    digest hash = sha256(key);
    if (!*is_new) {
        position->order = ORDER_NONE;
        *is_new = !idmap_get(&position->seen, &hash);
    }
    idmap_put(&position->seen, &hash, position);
    if (position->order == ORDER_SO_FAR && position->seen.n >= TRUSTED_AFTER_KEYS) {
        position->order = ORDER_TRUSTED;
        idmap_free(&position->seen);
        position->seen = (idmap){0};
    }
    return OK;
}

/* Some tools make an empty object whose key ends in '/' to stand for a folder. */
static bool is_blob_under(const char *key, const char *key_prefix) {
    return starts_with(key, key_prefix) && *key && key[strlen(key) - 1] != '/';
}

static status s3_list_page(store *s, store_listing *listing) {
    if (!listing->position) {
        listing->position = xcalloc(1, sizeof(s3_position));
        listing->free_position = free_position;
    }
    s3_position *position = listing->position;
    if (position->empty_pages >= MAX_EMPTY_PAGES)
        return failure(ERR_FAILED, "cannot list %s: the listing repeats itself or never ends", s->url);

    const char *root = s3_client_prefix(client_of(s));
    AUTO_FREE char *key_prefix = xprintf("%s%s", root, listing->prefix);
    SCOPED(s3_page) page = {0};
    TRY(fetch_page(s, listing, key_prefix, &page));

    position->empty_pages++;
    vec_each (object, &page.objects) {
        bool is_new;
        TRY(note_key(s, position, span_text(object->key), &is_new));
        if (!is_new)
            continue;
        position->empty_pages = 0;
        if (is_blob_under(object->key, key_prefix))
            store_listing_add(listing, object->key + strlen(root), object->size, object->modified);
    }
    buf_set(&position->token, buf_span(&page.token));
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
    return without_denial(s3_ask_versioning(client_of(s), keeps));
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
        .lists_in_bulk = true,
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
