/* A write-only host of ann's vault that makes its objects by hand, and signs whatever it is told to. */
#pragma once

#include "client/requests.h"
#include "support/world.h"

typedef struct {
    world *w;
    session s;
    vault v;
    object_key key;
    uint8_t version; /* of all that it makes. At first it is the repository's format */
    codec codec;
    request_batch objects; /* that have yet to be sent */
} hostile;
hostile *hostile_new(void);
void hostile_free(hostile *h);

/* `payload` is the body after the salt; NULL to encode the object's content. */
digest hostile_object(hostile *h, object *o, const buf *payload);
/* A chunk whose package holds `plain`, and whose extent claims `size`. */
extent hostile_chunk(hostile *h, span plain, uint64_t size);
digest hostile_recipe(hostile *h, const extent *x, size_t times);
digest hostile_index(hostile *h, object_kind kind, const branch *child, size_t times);
/* The entries go in as they are. Those with `extents` get one inline byte. */
digest hostile_listing(hostile *h, const entry *entries, size_t count);
#define LISTING(h, ...)                                                                                      \
    hostile_listing(h, (const entry[]){__VA_ARGS__}, COUNT(((const entry[]){__VA_ARGS__})))

/* A directory that holds its recipe itself, with that many inline bytes whatever its entries claim. */
digest hostile_listing_with_recipe(hostile *h, const entry *entries, size_t count, size_t extent_count);

/* Signed, and not yet committed. */
snapshot hostile_sign(const hostile *h, const digest *summary_id, int64_t time);
/* The server's answer. */
STATUS hostile_try_commit(hostile *h, const snapshot *root);
void hostile_commit(hostile *h, const snapshot *root);
digest hostile_summary(hostile *h, const digest *top);

/* With one byte in it. */
entry tiny_file(const char *name);
entry large_file(const char *name, digest recipe, uint64_t size);
entry directory_of(const char *name, digest contents);
/* A directory with these entries in it as they are. It borrows from `storage`. */
entry nested_directory(const char *name, const entry *entries, size_t count, buf *storage);
#define NESTED(name, storage, ...)                                                                           \
    nested_directory(name, (const entry[]){__VA_ARGS__}, COUNT(((const entry[]){__VA_ARGS__})), storage)
entry symlink_to(const char *name, const char *target);
