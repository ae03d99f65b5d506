/* A store of immutable, named blobs, as its users see it. store/backend.h is for those who write one.
 *
 * Names are paths of letters, digits, '-' and '.'; format/layout.h builds them. All calls are thread-safe,
 * and what they change is durable when they return. */
#pragma once

#include "base/bytes.h"

/* What a back end can do. Users adapt to these, and never to the kind of store. */
typedef struct {
    bool remote;            /* each call waits for a network, so it pays to make several at once */
    bool put_if_absent;     /* of two rival puts exactly one can win; store_probe tests the claim */
    bool streams_uploads;   /* it can send a blob at an even pace */
    bool knows_free_space;  /* see store_space */
    bool may_keep_versions; /* see store_keeps_versions */
    bool caches_listings;   /* a listing may lack a new blob that a get would find, as on NFS */
    bool lists_in_bulk;     /* one request lists hundreds of blobs, whatever directories they lie in */
    size_t read_gap;        /* reading through this many unwanted bytes is cheaper than another request */
    size_t size_unit;       /* unless 0, a listing rounds the sizes of containers and packs up to this */
} store_abilities;

typedef struct store {
    const struct store_methods *methods;
    char *url;
    store_abilities abilities;
} store;

/* A directory, or a URL of a known scheme, such as s3:https://HOST/BUCKET/PREFIX. Nothing is created or
 * contacted yet. The store retries what may pass, and obeys store_limit_uploads. */
STATUS store_open(const char *url, store **out);
/* Whether the address starts as a URL does. rclone:NAME must not pass for a directory on this machine. */
bool names_a_scheme(const char *address);
/* Whether it is a URL that store_open has a back end for. */
bool store_knows_scheme(const char *address);
void store_close(store *s);
DEFINE_OWNED(store, store_close)
/* In bytes a second, or 0 for no limit. Call it before other threads use the store. */
void store_limit_uploads(store *s, uint64_t rate);

/* The blob is the parts, one after the other. It replaces any blob of that name. */
STATUS store_put(store *s, const char *name, const span *parts, size_t count);
/* The same, for a blob that outsiders should not even read. A store that has permissions withholds them. */
STATUS store_put_private(store *s, const char *name, span bytes);
/* ERR_EXISTS if there is such a blob with other bytes. */
STATUS store_put_new(store *s, const char *name, span bytes);
STATUS store_put_new_private(store *s, const char *name, span bytes);
/* For a caller who will read the blob after ERR_EXISTS anyway. It may have these very bytes, from an earlier
 * attempt. */
STATUS store_try_put_new(store *s, const char *name, span bytes);

/* Appends the blob to `out`. ERR_NOT_FOUND if there is no such blob. ERR_DAMAGED if it is larger than `max`,
 * or if the medium cannot read it. */
STATUS store_get(store *s, const char *name, size_t max, buf *out);

/* Whether that result of a read is about the blob, and not about reaching the store. */
static inline bool is_missing_or_damaged(status result) {
    return result == ERR_NOT_FOUND || result == ERR_DAMAGED;
}

/* A stretch of a ranged read. With `to` NULL it is skipped. */
typedef struct {
    uint8_t *to;
    size_t n;
} store_stretch;
/* Fills the stretches, which must have at least one byte, from `offset` on. ERR_DAMAGED if the blob ends too
 * soon, or if the medium cannot read it. */
STATUS store_read(store *s, const char *name, uint64_t offset, const store_stretch *stretches, size_t count);

/* Whether the blob is there and reaches that offset. It fails as a read of that byte does. */
STATUS store_require_byte(store *s, const char *name, uint64_t offset);

typedef struct {
    const char *name;
    uint64_t size;
    int64_t modified;          /* in seconds since 1970, by the store's clock; 0 if it does not say */
    bool unfinished;           /* a put is still writing it, or died doing so */
    const char *intended_name; /* the name that such a put was meant for; otherwise the same as `name` */
} store_item;
typedef status store_item_visitor(void *context, const store_item *item);
/* Visits everything under `prefix` once, in no set order. The prefix is empty or ends in '/'. The visitor may
 * use the store, and its failure ends the listing. */
STATUS store_list(store *s, const char *prefix, store_item_visitor *visit, void *context);
/* The same, without the names that sort before `from`. It takes little longer for all those that it skips. */
STATUS store_list_from(store *s, const char *prefix, const char *from, store_item_visitor *visit,
                       void *context);
/* What a listing shows as the size of a container or a pack that is whole. */
uint64_t store_listed_size(const store *s, uint64_t size);
/* Turns the size that a listing showed into the exact one. If that takes a read, it fails as a read does. */
STATUS store_exact_size(store *s, const char *name, uint64_t *size);
/* The names alone, with those of unfinished puts. */
STATUS store_names(store *s, const char *prefix, strings *sorted);

/* A blob that is not there is no error. Warns, once, if the blob lives on as an old version. */
STATUS store_remove(store *s, const char *name);

/* How many calls it pays to make at once. */
static inline size_t store_parallel_calls(const store *s) {
    enum { REMOTE_CALLS = 16 };
    return s->abilities.remote ? REMOTE_CALLS : 1;
}
/* Bytes that may still be written; UINT64_MAX if there is no telling. */
uint64_t store_space(store *s);
/* Whether a blob that is deleted lives on as an old version. False if the store does not let us ask. */
bool store_keeps_versions(store *s);
/* Fails if the store takes no writes. A store without put-if-absent passes, and status_message() then says
 * whether it ignores or refuses such a put. */
STATUS store_probe(store *s, bool *honours_put_if_absent);
