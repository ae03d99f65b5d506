#include "client/backup/sources/tar/note.h"

/* The note is packed into the entry's path, after the real path and a NUL. So a message that prints the path
 * shows only the real one. */
status tar_note_begin(pipeline *to, const tar_note *note) {
    SCOPED(buf) packed = {0};
    buf_add(&packed, note->path);
    buf_u8(&packed, 0);
    buf_var(&packed, note->kind);
    buf_var(&packed, note->number);
    buf_u8(&packed, note->is_link);
    buf_blob(&packed, note->link);
    entry_start start = {.e = note->e};
    /* A dry run has no sorter, and counts every entry that has a name. So only a member that is kept may look
     * like one. */
    if (note->kind != NOTE_MEMBER) {
        entry_write(&note->e, FORMAT_NEWEST, &packed);
        start.e = (entry){.type = ENTRY_DIRECTORY};
    }
    start.path = buf_span(&packed);
    return pipeline_begin_entry(to, &start);
}

status tar_note_read(const entry_start *start, tar_note *out) {
    reader in = reader_of(start->path);
    *out = (tar_note){.e = start->e};
    out->path = rd_take(&in, strnlen((const char *)in.p, in.n));
    rd_u8(&in);
    out->kind = (tar_note_kind)rd_var(&in, NOTE_TRUNCATED);
    out->number = rd_var(&in, UINT64_MAX);
    out->is_link = rd_bool(&in);
    out->link = rd_blob(&in, SIZE_MAX);
    if (out->kind != NOTE_MEMBER)
        entry_read(&in, FORMAT_NEWEST, &out->e);
    return rd_finish(&in, "a member of the archive");
}
