/* Helpers for sources. The functions of a draft are in writer.c. */
#include "client/backup/writer/source.h"

#include "base/file.h"

#include <unistd.h>

/* This leaves room in the summary for the tags and for the root's attributes. */
#define MOST_PATH_BYTES (OBJECT_MAX_CONTENT / 4)

void snapshot_source_free(snapshot_source *self) {
    if (self->release)
        self->release(self);
    strings_free(&self->paths);
    strings_free(&self->missing_paths);
    free(self);
}

static bool fit_in_summary(const strings *paths) {
    size_t bytes = 0;
    vec_each (path, paths)
        bytes += strlen(*path);
    return paths->n <= SNAPSHOT_MAX_PATHS && bytes <= MOST_PATH_BYTES;
}

/* The caller frees it. */
static char *common_directory(const strings *paths) {
    const char *first = paths->at[0];
    size_t length = strlen(first);
    vec_each (path, paths) {
        size_t same = 0;
        while (same < length && (*path)[same] == first[same])
            same++;
        length = same;
    }
    while (length > 1) {
        length--;
        if (first[length] == '/')
            break;
    }
    return xstrndup(first, length);
}

void source_set_paths(snapshot_source *self, const strings *paths) {
    strings_free(&self->paths);
    if (!fit_in_summary(paths)) {
        vec_add(&self->paths, common_directory(paths));
        return;
    }
    vec_each (path, paths)
        strings_add(&self->paths, *path);
    strings_sort_unique(&self->paths);
}

void source_note_missing(snapshot_source *self, const char *path) {
    strings *missing = &self->missing_paths;
    size_t bytes = strlen(path);
    vec_each (earlier, missing)
        bytes += strlen(*earlier);
    if (missing->n < SUMMARY_MAX_MISSING && bytes <= SUMMARY_MAX_MISSING_BYTES)
        strings_add(missing, path);
}

entry implied_directory(span name, timestamp mtime) {
    return (entry){.name = name,
                   .type = ENTRY_DIRECTORY,
                   .mode = 0755,
                   .uid = geteuid(),
                   .gid = getegid(),
                   .mtime = mtime,
                   .marks = DIRECTORY_NOT_SAVED | DIRECTORY_PARTIAL};
}

entry entry_without_contents(const entry *e) {
    entry bare = *e;
    bare.size = 0;
    bare.holes = 0;
    bare.nested = (span){0};
    bare.extents = 0;
    bare.has_object = false;
    return bare;
}

uint32_t marks_to_give_again(const entry *e, const char *path, const strings *saved_paths) {
    if (e->type != ENTRY_DIRECTORY || (e->marks & DIRECTORY_PARTIAL))
        return e->marks;
    vec_each (saved, saved_paths)
        if (path_is_within(span_text(path), span_text(*saved)))
            return e->marks;
    return e->marks | DIRECTORY_PARTIAL | DIRECTORY_NOT_SAVED;
}
