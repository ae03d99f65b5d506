#include "client/backup/tar_note.h"

/* The note follows the path and a NUL, where messages that print the path do not show it. */
status tar_note_begin(feed *f, const tar_note *note) {
    SCOPED(buf) packed = {0};
    buf_add(&packed, note->path);
    buf_u8(&packed, 0);
    buf_var(&packed, note->kind);
    buf_var(&packed, note->number);
    buf_u8(&packed, note->is_link);
    buf_blob(&packed, note->link);
    beginning b = {.e = note->e};
    /* A dry run counts the entries that begin, but for a directory without a name. */
    if (note->kind != NOTE_MEMBER) {
        entry_write(&note->e, &packed);
        b.e = (entry){.type = ENTRY_DIRECTORY};
    }
    b.path = buf_span(&packed);
    return feed_begin(f, &b);
}

status tar_note_read(const beginning *b, tar_note *out) {
    reader in = reader_of(b->path);
    *out = (tar_note){.e = b->e};
    out->path = rd_take(&in, strnlen((const char *)in.p, in.n));
    rd_u8(&in);
    out->kind = (tar_note_kind)rd_var(&in, NOTE_CUT);
    out->number = rd_var(&in, UINT64_MAX);
    out->is_link = rd_bool(&in);
    out->link = rd_blob(&in, SIZE_MAX);
    if (out->kind != NOTE_MEMBER)
        entry_read(&in, &out->e);
    return rd_finish(&in, "a member of the archive");
}
