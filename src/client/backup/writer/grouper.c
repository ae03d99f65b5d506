#include "client/backup/writer/grouper.h"

#include "base/operation.h"

/* Larger bundles compress better, but nearly equal trees in different vaults then share less. */
#define BUNDLE_AVERAGE (256 * KIB)
#define BUNDLE_LEAST (BUNDLE_AVERAGE / 4)
#define BUNDLE_MOST (2 * BUNDLE_AVERAGE)
/* The rest of a file stays in packages of its own, so that a large file keeps its fine deduplication. */
#define BUNDLED_START_OF_FILE (256 * KIB)
/* This much known data ends a bundle. So a file that has changed among others that have not is stored alone,
 * and takes nothing with it when it changes again. */
enum { KNOWN_CHUNKS_TO_END = 4 };
#define KNOWN_BYTES_TO_END (256 * KIB)
/* Long paths and large attributes can make a segment take more memory than this. It then goes in parts. */
#define MOST_SEGMENT_OVERHEAD (8 * MIB)

span bundle_bytes(const bundle *b, buf *scratch) {
    if (b->carried.n == 0 && b->parts.n == 1)
        return b->parts.at[0];
    buf_set(scratch, buf_span(&b->carried));
    vec_each (part, &b->parts)
        buf_add(scratch, *part);
    return buf_span(scratch);
}

void bundle_free(bundle *b) {
    buf_free(&b->carried);
    free(b->parts.at);
    free(b->chunks.at);
    free(b);
}

/* Files that follow each other mostly lie side by side, and are then never copied. */
static void add_part(bundle *b, span bytes) {
    span *last = b->parts.n ? &b->parts.at[b->parts.n - 1] : NULL;
    if (last && last->p + last->n == bytes.p)
        last->n += bytes.n;
    else
        vec_add(&b->parts, bytes);
    b->size += bytes.n;
}

bool settings_make_bundles(const settings *chosen, uint8_t format) {
    return format >= FORMAT_2 && chosen->compression && chosen->keys == KEYS_SEGMENT;
}

static void end_bundle(grouper *g, size_t steps_before, group_ends *ends) {
    if (g->open)
        *vec_push(ends) = (group_end){.steps_before = steps_before, .ended = TAKE(g->open)};
}

static void end_segment(grouper *g, size_t steps_before, group_ends *ends) {
    end_bundle(g, steps_before, ends);
    *vec_push(ends) = (group_end){.steps_before = steps_before, .smallest = g->segments.smallest};
    g->segment_overhead = 0;
}

static bool may_be_bundled(const grouper *g, const step_list *list, const step *st) {
    return g->makes_bundles && !st->chunk->stays_alone &&
           g->file_offset + st->size <= BUNDLED_START_OF_FILE &&
           !payload_looks_incompressible(step_data(list, st));
}

/* A chunk ends its bundle with a chance in proportion to its size. The draw takes other bytes of the
 * fingerprint than those that end segments. */
static bool is_complete(const bundle *b, const shared_chunk *last) {
    reader draw = reader_of((span){.p = last->ref.fingerprint.b + 16, .n = 8});
    bool is_drawn = b->size >= BUNDLE_LEAST && rd_u64(&draw) % (BUNDLE_AVERAGE - BUNDLE_LEAST) < last->size;
    return is_drawn || b->size >= BUNDLE_MOST || b->chunks.n == BUNDLE_MAX_CHUNKS;
}

/* Files of different owners never share a bundle. Its size would tell one of them about the other's bytes. */
static void add_to_bundle(grouper *g, step_list *list, size_t i, group_ends *ends) {
    step *st = &list->steps.at[i];
    if (g->open && g->open->owner != g->owner)
        end_bundle(g, i, ends);
    if (!g->open)
        g->open = xcalloc(1, sizeof *g->open);
    g->open->owner = g->owner;
    add_part(g->open, step_data(list, st));
    vec_add(&g->open->chunks, st->chunk);
    st->kind = STEP_BUNDLED_CHUNK;
    g->known_chunks = 0;
    g->known_bytes = 0;
    if (is_complete(g->open, st->chunk))
        end_bundle(g, i + 1, ends);
}

static void pass_known_chunk(grouper *g, size_t size, size_t i, group_ends *ends) {
    g->known_chunks++;
    g->known_bytes += size;
    if (g->known_chunks >= KNOWN_CHUNKS_TO_END || g->known_bytes >= KNOWN_BYTES_TO_END)
        end_bundle(g, i, ends);
}

/* These return whether the segment ends with the step. */

static bool add_chunk(grouper *g, step_list *list, size_t i, group_ends *ends) {
    const step *st = &list->steps.at[i];
    if (st->kind == STEP_KNOWN_CHUNK)
        pass_known_chunk(g, st->size, i, ends);
    else if (may_be_bundled(g, list, st))
        add_to_bundle(g, list, i, ends);
    g->file_offset += st->size;
    progress_add(st->size);
    return segmenter_add(&g->segments, &st->chunk->ref.fingerprint, st->size);
}

/* A chunk of an unchanged file belongs to its segment as if it had been read. */
static bool add_ready_extent(grouper *g, const step_list *list, size_t i, group_ends *ends) {
    reader in = reader_of(step_metadata(list, &list->steps.at[i]));
    extent x;
    extent_read(&in, &x);
    g->file_offset += x.size;
    progress_add(x.size);
    if (x.kind != EXTENT_CHUNK)
        return false;
    if (g->cache)
        cache_mark_used(g->cache, &x.chunk.fingerprint);
    pass_known_chunk(g, (size_t)x.size, i, ends);
    return segmenter_add(&g->segments, &x.chunk.fingerprint, (size_t)x.size);
}

static bool add_step(grouper *g, step_list *list, size_t i, group_ends *ends) {
    const step *st = &list->steps.at[i];
    g->segment_overhead += sizeof *st;
    if (st->kind == STEP_END)
        return false;
    if (step_has_chunk(st))
        return add_chunk(g, list, i, ends);
    g->segment_overhead += st->size;
    if (st->kind == STEP_EXTENT)
        return add_ready_extent(g, list, i, ends);
    if (st->is_noted_directory)
        end_bundle(g, i, ends);
    g->owner = st->owner;
    g->file_offset = 0;
    return segmenter_add_entry(&g->segments);
}

void grouper_add(grouper *g, step_list *list, group_ends *ends) {
    for (size_t i = 0; i < list->steps.n; i++)
        if (add_step(g, list, i, ends) || g->segment_overhead >= MOST_SEGMENT_OVERHEAD)
            end_segment(g, i + 1, ends);
    if (!g->open)
        return;
    vec_each (part, &g->open->parts)
        buf_add(&g->open->carried, *part);
    g->open->parts.n = 0;
}

void grouper_finish(grouper *g, const step_list *last, group_ends *ends) {
    end_segment(g, last->steps.n, ends);
}
