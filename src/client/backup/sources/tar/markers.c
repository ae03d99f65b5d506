#include "client/backup/sources/tar/markers.h"

status tar_markers_init(tar_markers *markers, const backup_options *options) {
    TRY(markers_of(options, &markers->wanted));
    vec_each (wanted, &markers->wanted)
        markers->longest_header = GREATER(markers->longest_header, wanted->header.n);
    return OK;
}

void tar_markers_free(tar_markers *markers) {
    free(markers->wanted.at);
    diskmap_free(&markers->starts);
    diskmap_free(&markers->candidates);
    diskmap_free(&markers->directories);
}

static bool has_header(span start, const marker *wanted) {
    return start.n >= wanted->header.n && span_equal((span){start.p, wanted->header.n}, wanted->header);
}

/* Any file may become a marker through a later hard link, so what matches a header is remembered. */
static STATUS read_start(tar_markers *markers, tar_input *in, const tar_member *m, buf *start) {
    bool found, matches = false;
    if (m->is_link) {
        TRY(diskmap_get(&markers->starts, buf_span(&m->link), start, &found));
    } else if (m->size) {
        span bytes;
        TRY(tar_input_peek(in, markers->longest_header, &bytes));
        buf_set(start, bytes);
    }
    vec_each (wanted, &markers->wanted)
        if (wanted->header.n && has_header(buf_span(start), wanted))
            matches = true;
    TRY(diskmap_get(&markers->starts, buf_span(&m->path), NULL, &found));
    if (matches || found)
        TRY(diskmap_put(&markers->starts, buf_span(&m->path), buf_span(start)));
    return OK;
}

static STATUS add_candidate(tar_markers *markers, span path, span name, span start) {
    bool has_name = false, is_marker = false;
    vec_each (wanted, &markers->wanted) {
        if (!span_equal(name, wanted->name))
            continue;
        has_name = true;
        if (has_header(start, wanted))
            is_marker = true;
    }
    if (!has_name)
        return OK;
    return diskmap_put(&markers->candidates, path, span_text(is_marker ? "1" : ""));
}

/* Where the name that follows the slash at `at` ends. */
static size_t end_of_name(span path, size_t at) {
    const uint8_t *slash = memchr(path.p + at + 1, '/', path.n - at - 1);
    return slash ? (size_t)(slash - path.p) : path.n;
}

status tar_markers_add_member(tar_markers *markers, tar_input *in, const tar_member *m, size_t root_length) {
    SCOPED(buf) start = {0};
    span path = buf_span(&m->path);
    if (markers->longest_header && !m->has_bad_path)
        TRY(read_start(markers, in, m, &start));
    /* A marker may be a directory, such as .git, that the archive only implies. */
    for (size_t slash = root_length; slash < path.n;) {
        size_t end = end_of_name(path, slash);
        span name = {.p = path.p + slash + 1, .n = end - slash - 1};
        span contents = end == path.n ? buf_span(&start) : (span){0};
        TRY(add_candidate(markers, (span){.p = path.p, .n = end}, name, contents));
        slash = end;
    }
    return OK;
}

status tar_markers_next(tar_markers *markers, buf *path, bool *found) {
    SCOPED(buf) is_marker = {0};
    do
        TRY(diskmap_next(&markers->candidates, path, &is_marker, found));
    while (*found && !is_marker.n);
    return OK;
}

status tar_markers_finish(tar_markers *markers) {
    SCOPED(buf) path = {0};
    for (bool found, added;;) {
        TRY(tar_markers_next(markers, &path, &found));
        if (!found)
            return OK;
        const uint8_t *slash = memrchr(path.p, '/', path.n);
        TRY(diskmap_add(&markers->directories, (span){path.p, (size_t)(slash - path.p)}, &added));
        if (added)
            markers->count++;
    }
}

status tar_markers_exclude(tar_markers *markers, span path, bool *excluded) {
    *excluded = false;
    if (markers->count == 0)
        return OK;
    for (size_t slash = 0; slash < path.n && !*excluded;) {
        SCOPED(buf) is_marker = {0};
        bool is_marked, found;
        size_t end = end_of_name(path, slash);
        TRY(diskmap_get(&markers->directories, (span){path.p, slash}, NULL, &is_marked));
        if (is_marked)
            TRY(diskmap_get(&markers->candidates, (span){path.p, end}, &is_marker, &found));
        *excluded = is_marked && !is_marker.n;
        slash = end;
    }
    return OK;
}
