#include "client/backup/script.h"

void chunk_drop(chunk *c) {
    if (--c->references)
        return;
    wipe(c, sizeof *c);
    free(c);
}

void script_clear(script *s) {
    s->steps.n = s->notes.n = s->data.n = 0;
}

void script_free(script *s) {
    free(s->steps.at);
    buf_free(&s->notes);
    buf_free(&s->data);
}

size_t script_weight(const script *s) {
    return s->steps.n * sizeof(step) + s->notes.n;
}

span script_note(const script *s, const step *st) {
    return (span){s->notes.p + st->at, st->size};
}

static void add_note_since(script *s, step_kind kind, size_t start) {
    *vec_push(&s->steps) = (step){kind, (uint32_t)(s->notes.n - start), start};
}

void script_begin(script *s, const beginning *b) {
    size_t start = s->notes.n;
    buf_value(&s->notes, b->stamp);
    buf_var(&s->notes, b->contents_id);
    buf_var(&s->notes, b->repeats);
    buf_blob(&s->notes, b->path);
    entry_write(&b->e, &s->notes);
    add_note_since(s, STEP_BEGIN, start);
}

void script_extent(script *s, span encoded) {
    buf_add(&s->notes, encoded);
    add_note_since(s, STEP_EXTENT, s->notes.n - encoded.n);
}

void script_end(script *s, ending how) {
    *vec_push(&s->steps) = (step){STEP_END, how};
}

size_t script_cut(script *s, const chunker *cutter, size_t from, bool final) {
    for (size_t size; from < s->data.n; from += size) {
        span rest = {s->data.p + from, s->data.n - from};
        size = chunker_cut(cutter, rest);
        if (!final && size == rest.n && size < cutter->most)
            break;
        if (size > INLINE_MAX) {
            *vec_push(&s->steps) = (step){STEP_DATA, (uint32_t)size, from};
            continue;
        }
        extent tiny = {EXTENT_INLINE, size};
        size_t start = s->notes.n;
        memcpy(tiny.bytes, rest.p, size);
        extent_write(&tiny, &s->notes);
        add_note_since(s, STEP_EXTENT, start);
    }
    return from;
}

static STATUS deliver_note(step_kind kind, span note, sink *to) {
    reader in = reader_of(note);
    if (kind == STEP_EXTENT) {
        extent x;
        extent_read(&in, &x);
        TRY(rd_finish(&in, "a cached extent"));
        return to->extent(to, &x);
    }
    beginning b;
    rd_value(&in, b.stamp);
    b.contents_id = rd_var(&in, UINT64_MAX);
    b.repeats = rd_bool(&in);
    b.path = rd_blob(&in, SIZE_MAX);
    entry_read(&in, &b.e);
    if (in.bad)
        return failure(ERR_FAILED, "%.*s breaks a limit of the format", (int)b.path.n, b.path.p);
    return to->begin(to, &b);
}

status script_deliver(const script *s, sink *to) {
    vec_each (st, &s->steps) {
        if (st->kind == STEP_END)
            TRY(to->end(to, (ending)st->size));
        else if (st->kind == STEP_BEGIN || st->kind == STEP_EXTENT)
            TRY(deliver_note(st->kind, script_note(s, st), to));
        else
            TRY(to->extent(to, &(extent){EXTENT_CHUNK, st->size, .chunk = st->chunk->ref}));
    }
    return OK;
}
