/* Groups a backup's chunks into segments, which share a key, and its new chunks into bundles, which share a
 * package. Both depend on the content and on what the vault has, so equal trees give equal packages. */
#pragma once

#include "client/backup/cache/cache.h"
#include "client/backup/writer/step_list.h"

typedef struct {
    size_t size;
    buf carried;                /* its bytes from earlier lists */
    spans parts;                /* and those in the list in which it ends */
    VEC(shared_chunk *) chunks; /* their steps hold the references */
    uint32_t owner;
    payload_content content; /* once it is compressed */
} bundle;
/* All its bytes. They may be put together in `scratch`, and hold while its last list does. */
span bundle_bytes(const bundle *b, buf *scratch);
void bundle_free(bundle *b);

/* The end of a bundle, or else of a segment. */
typedef struct {
    size_t steps_before; /* in its list */
    bundle *ended;       /* NULL for a segment */
    digest smallest;     /* of the segment's fingerprints */
} group_end;
typedef VEC(group_end) group_ends;

/* Zero it, and set the first three fields. */
typedef struct {
    segmenter segments;
    bool makes_bundles;
    cache *cache; /* is told which chunks of unchanged files are in use; may be NULL */

    size_t segment_overhead;
    bundle *open; /* may be NULL */
    uint32_t owner;
    uint64_t file_offset;
    size_t known_chunks, known_bytes; /* since the last chunk that went into a bundle */
} grouper;

/* Whether repositories with these settings have bundles in that format. */
bool settings_make_bundles(const settings *chosen, uint8_t format);
/* Takes the lists in the source's order, once their chunks are looked up, and appends to `ends`. The caller
 * frees the bundles there. */
void grouper_add(grouper *g, step_list *list, group_ends *ends);
/* After the last list. */
void grouper_finish(grouper *g, const step_list *last, group_ends *ends);
