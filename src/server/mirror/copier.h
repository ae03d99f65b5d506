/* Copying files into a mirror, many at once. Nothing is put that has not been verified. */
#pragma once

#include "base/threads.h"
#include "journal/image.h"
#include "server/mirror/pass.h"

typedef enum { COPY_BLOB, COPY_SMALL_FILE, COPY_ENTRY, COPY_IMAGE_PART } copy_kind;

typedef enum {
    NEED_NOTHING,
    NEED_CHECK, /* the mirror has a file of that name, which is replaced if it does not verify */
    NEED_PUT,
} copy_need;

/* One blob, or one of the files that are kept twice. A small file's own copy is the first. */
typedef struct {
    copy_kind kind;
    blob_name names[COPY_COUNT];
    copy_need needs[COPY_COUNT];
    const journal *from, *to;
    bool is_optional;       /* nothing needs it, so it is no damage if it cannot be read */
    bool takes_only_source; /* what the mirror has under these names may be something else */
    union {
        int64_t blob;
        small_file file;
        listed_entry entry;
        struct {
            stored_image image;
            uint32_t part;
        };
    };

    /* The outcome: */
    uint64_t size;
    bool was_put[COPY_COUNT];
    char *problem; /* NULL unless there is no good copy */
} copy_job;

/* Set `pass`, and zero the rest. */
typedef struct {
    mirror_pass *pass;
    VEC(copy_job) jobs;
    pthread_mutex_t lock;            /* of `idle` */
    VEC(struct copy_buffers *) idle; /* kept, because fresh memory costs more than copying into it */
} copier;
void copier_free(copier *c);

/* The job is done by the time that copier_finish returns. */
STATUS copier_add(copier *c, const copy_job *job);
STATUS copier_finish(copier *c);
