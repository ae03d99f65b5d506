/* A stretch of a backup as a list of steps: an entry begins, it has an extent or a chunk, it ends. In this
 * form the work passes from thread to thread, first through the pipeline and then through the uploader. */
#pragma once

#include "chunk/chunker.h"
#include "client/backup/writer/entry_consumer.h"

#include <stdatomic.h>

/* A chunk on its way to the vault. All steps that have the same bytes meanwhile share it. */
typedef struct {
    atomic_uint references;
    bool has_key;     /* its package was lost, and the key in `ref` makes the same one again */
    bool stays_alone; /* it had a package of its own, which was lost */
    uint32_t size;
    chunk_ref ref;
} shared_chunk;
void shared_chunk_drop(shared_chunk *chunk);

typedef enum {
    STEP_BEGIN,
    STEP_EXTENT, /* one that needs no upload: a hole, a few inline bytes, or a chunk of an unchanged file */
    STEP_END,
    STEP_DEFERRED,       /* a worker replaces it with the steps of a whole file */
    STEP_DATA,           /* a chunk's bytes. A worker turns it into a known or a new chunk */
    STEP_RECALLED_CHUNK, /* only its fingerprint. A worker turns it into a known chunk */
    STEP_KNOWN_CHUNK,
    STEP_NEW_CHUNK,
    STEP_BUNDLED_CHUNK, /* a new chunk whose bytes have gone into a bundle */
} step_kind;

typedef struct step_list step_list;

/* A file that a worker reads. An implementation has this as its first field. */
typedef struct deferred_file deferred_file;
struct deferred_file {
    /* Appends the file's steps, and frees `self`. `out` is NULL if the backup has failed. */
    void (*read)(deferred_file *self, const chunker *cutter, step_list *out);
};

typedef struct {
    step_kind kind;
    /* Where its bytes are: in the list's `metadata` for STEP_BEGIN and STEP_EXTENT, and in `data` for a
     * chunk. A recalled chunk has its own size, and the offset of its fingerprint in `metadata`. */
    uint32_t size;
    size_t offset;
    union {
        struct {                     /* of STEP_BEGIN */
            uint32_t owner;          /* the entry's uid */
            bool has_file_key;       /* so its extents are to be noted */
            bool is_noted_directory; /* so it stands for files that are known */
        };
        entry_outcome outcome; /* of STEP_END */
        deferred_file *file;   /* of STEP_DEFERRED */
        shared_chunk *chunk;   /* of a known or a new chunk */
    };
} step;
typedef VEC(step) steps;

static inline bool step_has_chunk(const step *st) {
    return st->kind == STEP_KNOWN_CHUNK || st->kind == STEP_NEW_CHUNK || st->kind == STEP_BUNDLED_CHUNK;
}

struct step_list {
    steps steps;
    buf metadata; /* encoded starts of entries, and encoded extents */
    buf data;
};
void step_list_free(step_list *list);
/* Keeps the memory. */
void step_list_clear(step_list *list);
/* The memory that it takes apart from its data. */
size_t step_list_overhead(const step_list *list);
span step_metadata(const step_list *list, const step *st);
span step_data(const step_list *list, const step *st);
/* The key of an entry that begins and has one, or the fingerprint of a recalled chunk. */
digest step_digest(const step_list *list, const step *st);

void step_list_begin_entry(step_list *list, const entry_start *start);
/* The extent is as extent_write encodes it. */
void step_list_add_extent(step_list *list, span encoded);
void step_list_add_recalled_chunk(step_list *list, const extent *x);
void step_list_end_entry(step_list *list, entry_outcome outcome);
/* Cuts the data from `from` on into chunks. Unless it is `final`, a rest that may belong to a longer chunk is
 * left. Returns where that starts. */
size_t step_list_cut_chunks(step_list *list, const chunker *cutter, size_t from, bool final);

/* Gives the steps to the consumer. All chunks must have their packages by now. */
STATUS step_list_deliver(const step_list *list, entry_consumer *to);
