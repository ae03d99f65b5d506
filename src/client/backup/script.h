/* The steps of a backup, as they travel through the pipeline in batches and then in parcels. */
#pragma once

#include "chunk/chunker.h"
#include "client/backup/sink.h"

#include <stdatomic.h>

/* Shared by all the steps that read the same bytes while those are on their way. */
typedef struct {
    atomic_uint references;
    bool has_key; /* that of a package that was lost */
    chunk_ref ref;
} chunk;
void chunk_drop(chunk *c);

typedef enum {
    STEP_BEGIN,
    STEP_EXTENT,
    STEP_END,
    STEP_DEFERRED, /* a worker replaces it with the steps of a whole file */
    STEP_DATA,     /* a worker turns it into one of the next two */
    STEP_KNOWN,
    STEP_NEW,
} step_kind;

typedef struct script script;
typedef struct deferred deferred;
struct deferred {
    /* Frees the job. `out` is NULL if the backup has failed. */
    void (*run)(deferred *job, const chunker *cutter, script *out);
};

typedef struct {
    step_kind kind;
    uint32_t size; /* of the note or the data; an `ending` for STEP_END */
    size_t at;
    union {
        deferred *job;
        chunk *chunk;
    };
} step;
typedef VEC(step) steps;

struct script {
    steps steps;
    buf notes, data;
};
void script_free(script *s);
void script_clear(script *s);
/* The memory that its steps and notes take. */
size_t script_weight(const script *s);
span script_note(const script *s, const step *st);

void script_begin(script *s, const beginning *b);
/* The extent as extent_write has it. */
void script_extent(script *s, span encoded);
void script_end(script *s, ending how);
/* Cuts the data from `from` on into chunks. Unless it is `final`, the rest that may belong to a longer
 * chunk is left. Returns where that starts. */
size_t script_cut(script *s, const chunker *cutter, size_t from, bool final);

/* Gives the steps to the sink. All chunks have their packages by now. */
STATUS script_deliver(const script *s, sink *to);
