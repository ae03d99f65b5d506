/* What a back end or a wrapper implements.
 *
 * A back end makes one attempt at each call, and returns ERR_UNAVAILABLE if another is worth making. To add
 * one, write a file with its methods and an opening function, and give it a row in schemes.c. */
#pragma once

#include "base/throttle.h"
#include "store/store.h"

typedef struct {
    const char *name;
    const span *parts;
    size_t part_count;
    bool if_absent;  /* fail with ERR_EXISTS rather than replace a blob */
    bool is_private; /* see store_put_private */
    throttle *pace;  /* to obey while sending; NULL for no limit, and always without `streams_uploads` */
} store_upload;
size_t store_upload_size(const store_upload *upload);

typedef struct {
    char *name;
    uint64_t size;
    int64_t modified;
} listed_blob;

/* A listing comes in pages, so that one which fails midway can go on from where it was. */
typedef struct {
    const char *prefix;
    const char *from; /* never NULL; the back end should skip the names that sort before it */
    VEC(listed_blob) page;
    bool complete;  /* no page follows this one */
    void *position; /* the back end's own; NULL before its first call */
    void (*free_position)(void *position);
} store_listing;
void store_listing_add(store_listing *listing, const char *name, uint64_t size, int64_t modified);
void store_listing_clear_page(store_listing *listing);
void store_listing_free(store_listing *listing);

/* These keep the promises of the functions of the same names in store.h. */
typedef struct store_methods {
    status (*put)(store *s, const store_upload *upload);
    status (*get)(store *s, const char *name, size_t max, buf *out);
    status (*read)(store *s, const char *name, uint64_t offset, const store_stretch *stretches, size_t count);
    /* Fills the empty page with any number of blobs. On ERR_UNAVAILABLE the position must not have moved. */
    status (*list_page)(store *s, store_listing *listing);
    status (*remove)(store *s, const char *name);
    status (*size)(store *s, const char *name, uint64_t *size); /* only with a `size_unit` */
    uint64_t (*space)(store *s);                                /* only with `knows_free_space` */
    status (*keeps_versions)(store *s, bool *keeps);            /* only with `may_keep_versions` */
    void (*limit_uploads)(store *s, uint64_t rate);             /* only wrappers have it */
    void (*close)(store *s);                                    /* frees all but `url` */
} store_methods;

STATUS directory_store_open(const char *path, store **out);
STATUS s3_store_open(const char *url, store **out);
STATUS sftp_store_open(const char *url, store **out);
