/* Images in the key store. An image is the whole state of the catalog as of one entry, in parts of a few
 * mebibytes. The one that starts a line is kept twice. A checkpoint is one too, but it only saves time, and
 * is kept once. */
#pragma once

#include "journal/log.h"

typedef struct {
    blob_kind kind; /* BLOB_START or BLOB_CHECKPOINT */
    uint32_t entry; /* the number of the entry whose state it has */
    uint64_t tag;
    uint32_t parts;
    digest entry_hash; /* of a checkpoint; zero for a start, whose entry is made after it */
    uint64_t bytes;    /* of all the parts; set by reading or storing it */
} stored_image;
typedef VEC(stored_image) stored_images;

/* An image that is on its way from the catalog to the store. It waits in a temporary file, so that the
 * catalog's write turn need not last through the upload. */
typedef struct {
    int fd;
    VEC(size_t) part_sizes;
} image_spool;
#define NEW_IMAGE_SPOOL ((image_spool){.fd = -1})
void image_spool_free(image_spool *spool);

STATUS image_spool_fill(image_spool *spool, db *conn, bool with_roots);
/* Sets the image's `parts` and `bytes`. `conn` is a write transaction to keep alive meanwhile, or NULL. */
STATUS image_store(const journal *j, db *conn, const image_spool *spool, stored_image *image);

/* Replaces the catalog's contents. ERR_NOT_FOUND or ERR_DAMAGED if a part cannot be read, and the transaction
 * is then good only for loading another image. `is_unused` is as in catalog/image.h. */
STATUS image_load(const journal *j, db *conn, bool is_unused, stored_image *image);
/* Reads and verifies one copy of one part, into `bytes`. */
STATUS image_read_part(const journal *j, const stored_image *image, uint32_t part, entry_copy copy,
                       buf *bytes);
/* Verifies only that the part with that name has not changed since it was put. */
STATUS image_verify_checksum(const journal *j, const char *name);
blob_name image_part_name(const stored_image *image, uint32_t part, entry_copy copy);

/* The image that an entry names, which must be the first of its line. */
STATUS image_of_start(const journal_entry *start, stored_image *out);
/* The checkpoints that have no part missing before their last listed one, newest first. `entry_hash` is not
 * set. */
STATUS image_list_checkpoints(const journal *j, stored_images *out);
/* Deletes the other images of its kind, but for those of later entries. */
STATUS image_delete_others(const journal *j, const stored_image *kept);
