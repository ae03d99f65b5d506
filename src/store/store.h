/* A store of immutable, named blobs. Names are paths of letters, digits, '-' and '.'.
 * All calls are thread-safe, and what they change is durable when they return. */
#pragma once

#include "base/bytes.h"
#include "base/throttle.h"

/* A stretch of a ranged read. With `to` NULL it is skipped. */
typedef struct {
    uint8_t *to;
    size_t n;
} store_stretch;

typedef status store_visitor(void *context, const char *name, uint64_t size);

typedef struct store store;
typedef struct {
    status (*put)(store *s, const char *name, const span *parts, size_t count, bool if_absent);
    status (*get)(store *s, const char *name, size_t max, buf *out);
    status (*read)(store *s, const char *name, uint64_t offset, const store_stretch *stretches, size_t count);
    status (*list)(store *s, const char *prefix, store_visitor *visit, void *context);
    status (*remove)(store *s, const char *name);
    uint64_t (*space)(store *s);
    void (*close)(store *s);
    bool (*keeps_versions)(store *s);
} store_methods;

struct store {
    const store_methods *methods;
    char *url;
    size_t gap;       /* reading through this many unwanted bytes is cheaper than another request */
    throttle uploads; /* every put obeys it */
};

/* A directory, or s3:https://HOST/BUCKET/PREFIX. Nothing is created or contacted yet. */
STATUS store_open(const char *url, store **out);
/* As sftp:HOST does, which must not pass for a directory on this machine. */
bool names_a_scheme(const char *address);
bool store_is_remote(const char *url);
void store_close(store *s);
DEFINE_OWNED(store, store_close)
/* In bytes a second, or 0 for no limit. Call it before other threads use the store. */
void store_limit_uploads(store *s, uint64_t rate);

STATUS store_put(store *s, const char *name, const span *parts, size_t count);
/* ERR_EXISTS if there is such a blob with other bytes. */
STATUS store_put_new(store *s, const char *name, span bytes);
/* ERR_NOT_FOUND if there is no such blob. Appends. */
STATUS store_get(store *s, const char *name, size_t max, buf *out);
/* Reads at least one byte. ERR_DAMAGED if the blob ends too soon. */
STATUS store_read(store *s, const char *name, uint64_t offset, const store_stretch *stretches, size_t count);
/* Every blob under `prefix`, which ends in '/', in no set order; leftovers of unfinished puts too.
 * The visitor may use the store. */
STATUS store_list(store *s, const char *prefix, store_visitor *visit, void *context);
STATUS store_names(store *s, const char *prefix, strings *sorted);
/* A blob that is not there is no error. Warns, once, if the blob lives on as an old version. */
STATUS store_remove(store *s, const char *name);
/* Bytes that may still be written; UINT64_MAX if there is no telling. */
uint64_t store_space(store *s);
/* Shows that the store takes writes and honours put-if-absent. */
STATUS store_probe(store *s);

/* Whether a blob that is deleted lives on as an old version. */
bool store_keeps_versions(store *s);

store *directory_store(const char *path);
STATUS s3_store(const char *url, store **out);
