/* Extents, which say where a file's bytes are, and the recipes that list them. */
#pragma once

#include "chunk/settings.h"
#include "crypto/caont.h"
#include "format/object.h"

enum { INLINE_MAX = 128 }; /* a file this small lies in its recipe */
/* A bundle is several chunks that were joined, and then compressed and transformed as one package. */
#define BUNDLE_MAX CHUNK_MAX
/* A writer joins no more than one substitution can place anew. */
enum { BUNDLE_MAX_CHUNKS = SUBSTITUTION_MAX_PACKAGES - 1 };

typedef enum { EXTENT_CHUNK, EXTENT_HOLE, EXTENT_INLINE } extent_kind;

/* All that it takes to read a chunk back. */
typedef struct {
    digest fingerprint, package;
    caont_stub stub;
    mle_key key;          /* makes the same package again if it is lost. It is zero if it was not kept */
    uint32_t bundle_size; /* before compression. It is 0 if the chunk has the package to itself */
    uint32_t offset;      /* in the bundle */
} chunk_ref;
DEFINE_WIPED(chunk_ref)
bool chunk_has_key(const chunk_ref *ref);

/* A run of a file's bytes. */
typedef struct {
    extent_kind kind;
    uint64_t size;
    union {
        chunk_ref chunk;
        uint8_t bytes[INLINE_MAX];
    };
} extent;
typedef VEC(extent) extents;

/* How many bytes the package of a chunk's extent expands to. */
static inline size_t extent_package_content(const extent *x) {
    return x->chunk.bundle_size ? x->chunk.bundle_size : (size_t)x->size;
}
/* Whether two chunks come out of the same package, opened in the same way. */
bool extents_share_package(const extent *a, const extent *b);

/* A key that sorts the chunks of one package together. */
typedef struct {
    digest package, fingerprint;
} chunk_place;
static inline chunk_place place_of_chunk(const extent *x) {
    return (chunk_place){.package = x->chunk.package, .fingerprint = x->chunk.fingerprint};
}

/* A self-contained form, for the client's own files. */
void extent_write(const extent *x, buf *out);
void extent_read(reader *in, extent *x);

/* Chunks in bundles take format 2. */
void recipe_encode(const extent *list, size_t count, uint8_t version, object *out);
static inline bool holds_recipe(const object *o) {
    return o->kind == OBJECT_RECIPE || o->kind == OBJECT_DIRECTORY_WITH_RECIPE;
}
STATUS recipe_decode(const object *o, extents *out);

/* A substitution says where else the chunks of one package are. Its extents are all chunks. */
void substitution_encode(const digest *replaced, const extent *list, size_t count, object *out);
STATUS substitution_decode(const object *o, digest *replaced, extents *out);
