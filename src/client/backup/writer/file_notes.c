#include "client/backup/writer/file_notes.h"

void file_notes_free(file_notes *notes) {
    idmap_free(&notes->promised);
    idmap_free(&notes->abandoned);
    file_note_writer_free(&notes->writer);
}

void file_notes_promise(file_notes *notes, const digest *key) {
    LOCK(&notes->lock);
    idmap_put(&notes->promised, key, notes);
}

promise_state file_notes_state(file_notes *notes, const digest *key) {
    LOCK(&notes->lock);
    if (idmap_get(&notes->promised, key))
        return FILE_PROMISED;
    return idmap_get(&notes->abandoned, key) ? FILE_ABANDONED : FILE_NOT_PROMISED;
}

/* The note comes first, so that another thread always finds one of the two. */
static void end_file(file_notes *notes, entry_outcome outcome) {
    const digest *key = &notes->writer.head.key;
    notes->is_noting = false;
    if (outcome != END_ABANDONED)
        file_note_end(&notes->writer);
    LOCK(&notes->lock);
    if (outcome == END_ABANDONED)
        idmap_put(&notes->abandoned, key, notes);
    idmap_remove(&notes->promised, key);
}

static void add_step(file_notes *notes, const step_list *list, const step *st) {
    extent x = {.kind = EXTENT_CHUNK, .size = st->size};
    if (st->kind == STEP_END) {
        end_file(notes, st->outcome);
        return;
    }
    if (st->kind == STEP_EXTENT) {
        reader in = reader_of(step_metadata(list, st));
        extent_read(&in, &x);
    } else {
        x.chunk.fingerprint = st->chunk->ref.fingerprint;
    }
    file_note_add(&notes->writer, &x);
}

void file_notes_add(file_notes *notes, const step_list *list) {
    vec_each (st, &list->steps) {
        if (notes->is_noting) {
            add_step(notes, list, st);
        } else if (st->kind == STEP_BEGIN && st->has_file_key) {
            digest key = step_digest(list, st);
            file_note_begin(&notes->writer, &key);
            notes->is_noting = true;
        }
    }
}
