#include "client/backup/writer/recall.h"

#include "client/backup/writer/file_notes.h"

/* A longer file is looked up again when it is added, so that little memory waits for it. */
#define MOST_RESOLVED_BYTES (16 * KIB)

void recalled_file_free(recalled_file *file) {
    buf_free(&file->extents);
}

bool pipeline_can_recall_chunk(pipeline *p, extent *x) {
    cache *c = pipeline_shared_state(p)->config.cache;
    extent found;
    if (!c || cache_get_extent(c, &x->chunk.fingerprint, &found) != CACHED_YES)
        return false;
    /* What was cached in format 1 has no size. */
    if (found.size && found.size != x->size)
        return false;
    x->chunk = found.chunk;
    return true;
}

static bool is_in_flight(pipeline_state *state, const digest *fingerprint) {
    LOCK(&state->lock);
    return idmap_get(&state->in_flight, fingerprint) != NULL;
}

/* A chunk is cached before it leaves those in flight, so they are searched first. */
static bool has_all_chunks(pipeline *p, file_note_reader *note, recalled_file *out) {
    SCOPED(buf) encoded = {0};
    extent x;
    out->is_resolved = true;
    while (file_note_next(note, &x)) {
        if (x.kind == EXTENT_CHUNK && is_in_flight(pipeline_shared_state(p), &x.chunk.fingerprint))
            out->is_resolved = false;
        else if (x.kind == EXTENT_CHUNK && !pipeline_can_recall_chunk(p, &x))
            return false;
        out->is_resolved &= out->extents.n < MOST_RESOLVED_BYTES;
        if (!out->is_resolved)
            continue;
        encoded.n = 0;
        extent_write(&x, &encoded);
        buf_blob(&out->extents, buf_span(&encoded));
    }
    return !note->is_broken;
}

bool pipeline_can_recall_file(pipeline *p, const digest *key, recalled_file *out) {
    cache *c = pipeline_shared_state(p)->config.cache;
    file_notes *notes = pipeline_file_notes(p);
    out->key = *key;
    out->is_resolved = false;
    out->extents.n = 0;
    if (!c || !cache_keeps_notes(c))
        return false;
    if (file_notes_state(notes, key) != FILE_NOT_PROMISED)
        return true;
    SCOPED(file_note_reader) note = {0};
    if (file_note_open(c, key, &note) && has_all_chunks(p, &note, out))
        return true;
    file_notes_promise(notes, key);
    return false;
}

uint64_t pipeline_recall_generation(pipeline *p) {
    const cache *c = pipeline_shared_state(p)->config.cache;
    return c ? cache_generation(c) : 0;
}

static STATUS add_resolved_extents(pipeline *p, const recalled_file *file) {
    for (reader in = reader_of(buf_span(&file->extents)); in.n;)
        TRY(pipeline_add_extent(p, rd_blob(&in, SIZE_MAX)));
    return OK;
}

static STATUS add_noted_extents(pipeline *p, const digest *key) {
    SCOPED(file_note_reader) note = {0};
    SCOPED(buf) encoded = {0};
    extent x;
    bool is_noted = file_note_open(pipeline_shared_state(p)->config.cache, key, &note);
    while (is_noted && file_note_next(&note, &x)) {
        if (x.kind == EXTENT_CHUNK) {
            TRY(pipeline_add_recalled_chunk(p, &x));
            continue;
        }
        encoded.n = 0;
        extent_write(&x, &encoded);
        TRY(pipeline_add_extent(p, buf_span(&encoded)));
    }
    if (!is_noted || note.is_broken)
        return failure(ERR_MISSING_REFERENCE, "the cache has lost a file that it had");
    return OK;
}

static STATUS wait_for_first_copy(pipeline *p, const digest *key) {
    file_notes *notes = pipeline_file_notes(p);
    if (file_notes_state(notes, key) == FILE_PROMISED)
        TRY(pipeline_wait_for_notes(p));
    promise_state state = file_notes_state(notes, key);
    if (state == FILE_PROMISED)
        return failure(ERR_FAILED, "a file was recalled before its contents were given");
    if (state == FILE_ABANDONED)
        return failure(ERR_DAMAGED, "it has the same contents as a file that could not be read");
    return OK;
}

status pipeline_add_recalled_file(pipeline *p, const entry_start *start, const recalled_file *file) {
    if (!file->is_resolved)
        TRY(wait_for_first_copy(p, &file->key));
    entry_start without_key = *start;
    without_key.key = (digest){0};
    TRY(pipeline_begin_entry(p, &without_key));
    TRY(file->is_resolved ? add_resolved_extents(p, file) : add_noted_extents(p, &file->key));
    return pipeline_end_entry(p, END_WHOLE);
}

bool pipeline_can_recall_directory(pipeline *p, const digest *key, span path, buf *note) {
    cache *c = pipeline_shared_state(p)->config.cache;
    return c && directory_note_get(c, key, path, note);
}
