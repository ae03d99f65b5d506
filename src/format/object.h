/* Objects: a clear part that lists what the object refers to, and a sealed body.
 * The id is H(clear part || H(body)), so the server can check it and a rekey keeps it. */
#pragma once

#include "base/stored_versions.h"
#include "chunk/payload.h"
#include "crypto/seal.h"

typedef enum {
    OBJECT_SNAPSHOT = 1,
    OBJECT_DIRECTORY,
    OBJECT_DIRECTORY_INDEX,
    OBJECT_RECIPE,
    OBJECT_RECIPE_INDEX,
    OBJECT_SUBSTITUTION,          /* from format 2 on. Its first package is the one that it stands in for */
    OBJECT_DIRECTORY_WITH_RECIPE, /* from format 2 on: a directory that holds its shared recipe itself */
} object_kind;

/* The other kinds refer only to objects. */
static inline bool refers_to_packages(object_kind kind) {
    return kind == OBJECT_RECIPE || kind == OBJECT_SUBSTITUTION || kind == OBJECT_DIRECTORY_WITH_RECIPE;
}

enum { OBJECT_MAX_REFERENCES = 4096, SUBSTITUTION_MAX_PACKAGES = 256 };
#define OBJECT_MAX_CONTENT (2 * MIB)
/* An object's size is counted with one byte for its epoch, so that no rekey takes it over the limit. */
#define OBJECT_MAX_COUNTED_BYTES (3 * MIB)
enum { OBJECT_MAX_GROWTH = 4 };
#define OBJECT_MAX_BYTES (OBJECT_MAX_COUNTED_BYTES + OBJECT_MAX_GROWTH)

/* Random, so that an id says nothing about what the object holds. */
typedef struct {
    uint8_t b[16];
} object_salt;

/* What an object says, before it is encoded or after it is opened. */
typedef struct {
    object_kind kind;
    digests objects, packages;
    buf content;
    object_salt salt;
    uint8_t version; /* which also is that of the content */
    digest id;       /* set only by object_decode */
} object;
void object_free(object *o);
/* Makes it an empty object of that kind, with no version chosen, and keeps its memory. */
void object_reset(object *o, object_kind kind);

/* A stored object, parsed without any key. It borrows the bytes. */
typedef struct {
    digest id;
    uint8_t version;
    object_kind kind;
    const digest *objects, *packages;
    size_t object_count, package_count;
    span head; /* the clear part and the body's hash */
    uint32_t epoch;
    box_public ephemeral;
    span sealed;
} object_view;
STATUS object_parse(span bytes, object_view *out);
/* For an object that was asked for by id. ERR_DAMAGED unless the bytes have that id, whatever version they
 * state. So ERR_NEWER here means that a later release really wrote the object. */
STATUS object_parse_expected(span bytes, const digest *id, object_view *out);
/* Of bytes that have been parsed before. */
object_kind object_peek_kind(span bytes);
/* Of a head alone: sets the fields up to `head`. */
STATUS object_parse_head(span head, object_view *out);

/* The same for equal objects, whatever their salt: the key for reusing one. */
digest object_digest(const object *o);
/* Makes the head and the padded body, and returns the id. */
digest object_encode(const object *o, codec *c, buf *head, buf *body);
STATUS object_decode(const object_view *view, span body, codec *c, object *out);

/* The key with which one backup or rekey seals a vault's objects. */
typedef struct {
    digest vault;
    uint32_t epoch;
    box_public ephemeral;
    secret_key shared;
} object_key;
DEFINE_WIPED(object_key)

/* Appends the stored form. The head is copied as it is, so sealing again keeps the id and the version. */
void object_seal(const object_key *key, span head, span body, buf *out);
/* Appends the body, checked against the id. */
STATUS object_unseal(const object_key *key, const object_view *view, buf *body);
