/* Someone who keeps every key, stub and key K that they meet, and opens all that these reach in the raw files
 * of a world's repository. Nothing here asks a server or a catalog. A test puts a mark into the data that it
 * cares about, and asks where that turns up. */
#pragma once

#include "format/recipe.h"
#include "support/stolen_keys.h"

/* An object or a package. */
typedef struct {
    buf plain;
    digest samples[3]; /* from the start, the middle and the end of its ciphertext */
    size_t search;     /* the number of the one that opened it */
} opened_piece;

/* Zero it to start. */
typedef struct {
    caont_scheme scheme; /* the repository's */
    bool spares_stubs;   /* it then tries only its keys K on the packages */
    stolen_keys keys;
    extents stubs;
    VEC(mle_key) chunk_keys;
    VEC(opened_piece) pieces; /* of all searches */
    size_t searches;
    raw_files files; /* as of the last search */
} intruder;
void intruder_free(intruder *thief);

/* Adds the keys in NAME.id, and searches. */
void intruder_steal(intruder *thief, const char *name);
/* Gathers the keys that it can get now, and tries all that it has on every piece of every file. */
void intruder_search(intruder *thief);

/* How many of the pieces that the last search opened have the mark. */
size_t intruder_count_opened(const intruder *thief, const char *mark);
/* Of the ciphertext of every piece that was ever found to have the mark. The caller frees `at`. */
digests intruder_samples_of(const intruder *thief, const char *mark);
/* How many files had one of those at the last search, or the mark in the clear. This takes no table, so it
 * also covers files that do not parse. */
size_t intruder_count_remnants(const intruder *thief, const char *mark);
/* Whether both are zero. */
bool intruder_finds_nothing(const intruder *thief, const char *mark);

/* Up to 1 KiB it is text, which joins a bundle. A larger file is noise with the mark in every chunk, which
 * does not. Makes the directories above the file. */
void write_marked_file(const char *path, const char *mark, size_t size);
