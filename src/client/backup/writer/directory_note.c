#include "client/backup/writer/directory_note.h"

tree_counts tree_counts_so_far(const backup_report *report) {
    return (tree_counts){.files = report->files,
                         .directories = report->directories,
                         .others = report->others,
                         .bytes = report->bytes};
}

void tree_counts_add(backup_report *report, const tree_counts *more) {
    report->files += more->files;
    report->directories += more->directories;
    report->others += more->others;
    report->bytes += more->bytes;
}

void directory_note_write(const directory_note *note, const extents *list, buf *out) {
    buf_value(out, note->place);
    buf_value(out, note->below);
    buf_var(out, note->marks);
    buf_var(out, note->has_object);
    if (note->has_object)
        buf_value(out, note->object);
    buf_blob(out, note->nested);
    buf_var(out, note->weight);
    vec_each (x, list)
        extent_write(x, out);
}

status directory_note_read(span bytes, directory_note *note, extents *list) {
    reader in = reader_of(bytes);
    *note = (directory_note){0};
    rd_value(&in, note->place);
    rd_value(&in, note->below);
    note->marks = rd_var32(&in);
    note->has_object = rd_bool(&in);
    if (note->has_object)
        rd_value(&in, note->object);
    note->nested = rd_blob(&in, ENTRY_MAX_NESTED);
    note->weight = rd_var32(&in);
    while (in.n && !in.bad)
        extent_read(&in, vec_push(list));
    return rd_finish(&in, "a cached directory");
}
