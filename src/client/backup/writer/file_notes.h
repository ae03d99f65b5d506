/* The pipeline's half of recall.h. It notes the extents of each file that has a key, as soon as their
 * fingerprints are known. So a second copy can be recalled while the first is still on its way, and the two
 * make the same segments and bundles as if both had been read. */
#pragma once

#include "client/backup/cache/notes.h"
#include "client/backup/writer/pipeline.h"

typedef enum { FILE_NOT_PROMISED, FILE_PROMISED, FILE_ABANDONED } promise_state;

/* The pipeline sets `writer.c`, and leaves the rest zero. */
typedef struct {
    pthread_mutex_t lock; /* for the next two */
    idmap promised;       /* the keys of the files that the source is about to give */
    idmap abandoned;

    /* These belong to the worker whose turn it is to look chunks up. */
    file_note_writer writer;
    bool is_noting;
} file_notes;
void file_notes_free(file_notes *notes);

void file_notes_promise(file_notes *notes, const digest *key);
promise_state file_notes_state(file_notes *notes, const digest *key);
/* Takes the next steps, whose chunks have been looked up. */
void file_notes_add(file_notes *notes, const step_list *list);

/* In pipeline.c, for recall.c. */

pipeline_state *pipeline_shared_state(pipeline *p);
file_notes *pipeline_file_notes(pipeline *p);
/* Between two entries, waits until all that was given has been noted. */
STATUS pipeline_wait_for_notes(pipeline *p);
/* The chunk is in flight or cached, and `x` has only its size and fingerprint. */
STATUS pipeline_add_recalled_chunk(pipeline *p, const extent *x);
