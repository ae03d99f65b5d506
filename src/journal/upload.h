/* The items of a CHANGE_UPLOAD, which is what one request of a backup adds. The change's other fields are:
 *
 * - tag: random, so that an upload can be recognised after its serials have changed.
 * - vault, member, token, time: the run, and when it was active.
 * - flag: whether the items are objects. Otherwise they are packages.
 * - blob, name, epoch, size, amount: the new container or pack, as in CHANGE_BLOB. `blob` is 0 if there is
 * none. */
#pragma once

#include "catalog/pieces.h"
#include "format/object.h"
#include "journal/change.h"

/* These numbers are stored. */
typedef enum {
    ITEM_NEW = 0,     /* it lies in the new blob, and takes the next serial after that blob's */
    ITEM_CLAIMED = 1, /* a package that was stored already gains a claim */
    ITEM_RENEWED = 2, /* a claim that exists passes to this run */
} item_kind;

typedef struct {
    piece where; /* of a claim, only the id and the size count */
    digest hash; /* of a new piece */
    item_kind kind;
    /* Of an object: */
    object_kind object;
    span refs;
} upload_item;
typedef VEC(upload_item) upload_items;

/* Encodes items one after the other. Zero it, and set `has_objects`. */
typedef struct {
    bool has_objects;
    buf bytes;
    uint32_t end;       /* of the last new piece in its blob */
    int64_t last_claim; /* the serial of the last package that was not new */
} item_writer;
void item_writer_free(item_writer *writer);
/* New pieces come in the order of their offsets. */
void item_writer_add(item_writer *writer, const upload_item *item);

/* Replaces the contents of `out`, which borrows from the change. */
STATUS upload_items_decode(const change *upload, upload_items *out);
