/* For a source that can tell by a key, without reading it, that it has given a file or a directory before: in
 * this snapshot, in an earlier one, or in a run that was interrupted. A key is a hash of the file's contents,
 * or of all that the source would give below the directory. Keys of different kinds of source must differ.
 *
 * The source asks first. If the answer is no, it gives the entry as usual, with the key in its entry_start.
 * A directory is not noted if an entry below it was abandoned or flawed, or a directory there was unreadable.
 */
#pragma once

#include "client/backup/writer/pipeline.h"

/* Zero it to start. It can serve one file after another. */
typedef struct {
    digest key;
    bool is_resolved; /* so `extents` has them all */
    buf extents;      /* blobs, each as extent_write encodes it */
} recalled_file;
void recalled_file_free(recalled_file *file);

/* Whether the contents need not be read. It may be asked far ahead and on another thread, but in the order in
 * which the files will be given. After a no, that file must be begun with the key, even if it is then
 * abandoned, since the answer for the next one is yes. */
bool pipeline_can_recall_file(pipeline *p, const digest *key, recalled_file *out);
/* A file that is resolved may be added again without asking, also in a later snapshot, for as long as this
 * number stays the same. */
uint64_t pipeline_recall_generation(pipeline *p);
/* Adds the whole entry, which has no key of its own. ERR_DAMAGED, with nothing added, if the file that was to
 * bring those contents was abandoned. */
STATUS pipeline_add_recalled_file(pipeline *p, const entry_start *start, const recalled_file *file);

/* After a yes, give the directory with this note in its entry_start and with nothing in it. The path is that
 * of its entry_start. Any thread may ask. */
bool pipeline_can_recall_directory(pipeline *p, const digest *key, span path, buf *note);

/* Whether the vault holds a chunk with that fingerprint and size. If so, it sets the rest of `x`. Any thread
 * may ask. */
bool pipeline_can_recall_chunk(pipeline *p, extent *x);
