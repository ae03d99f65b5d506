#include "client/backup/tar_markers.h"

status tar_markers_init(tar_markers *t, const backup_options *options) {
    TRY(markers_of(options, &t->wanted));
    vec_each (wanted, &t->wanted)
        t->longest_header = GREATER(t->longest_header, wanted->header.n);
    return OK;
}

void tar_markers_free(tar_markers *t) {
    free(t->wanted.at);
    diskmap_free(&t->starts);
    diskmap_free(&t->candidates);
    diskmap_free(&t->directories);
}

static bool has_header(span start, const marker *wanted) {
    return start.n >= wanted->header.n && span_equal((span){start.p, wanted->header.n}, wanted->header);
}

/* Any file may become a marker through a later hard link, so what matches a header is remembered. */
static STATUS read_start(tar_markers *t, tar_input *in, const tar_member *m, buf *start) {
    bool found, matches = false;
    if (m->is_link) {
        TRY(diskmap_get(&t->starts, buf_span(&m->link), start, &found));
    } else if (m->size) {
        span bytes;
        TRY(tar_input_peek(in, t->longest_header, &bytes));
        buf_set(start, bytes);
    }
    vec_each (wanted, &t->wanted)
        matches |= wanted->header.n && has_header(buf_span(start), wanted);
    TRY(diskmap_get(&t->starts, buf_span(&m->path), NULL, &found));
    if (matches || found)
        TRY(diskmap_put(&t->starts, buf_span(&m->path), buf_span(start)));
    return OK;
}

static STATUS see_name(tar_markers *t, span path, span name, span start) {
    bool has_name = false, is_marker = false;
    vec_each (wanted, &t->wanted) {
        if (!span_equal(name, wanted->name))
            continue;
        has_name = true;
        is_marker |= has_header(start, wanted);
    }
    return has_name ? diskmap_put(&t->candidates, path, span_text(is_marker ? "1" : "")) : OK;
}

/* Where the name that follows the slash at `at` ends. */
static size_t end_of_name(span path, size_t at) {
    const uint8_t *slash = memchr(path.p + at + 1, '/', path.n - at - 1);
    return slash ? (size_t)(slash - path.p) : path.n;
}

status tar_markers_see(tar_markers *t, tar_input *in, const tar_member *m, size_t root_length) {
    SCOPED(buf) start = {0};
    span path = buf_span(&m->path);
    if (t->longest_header && !m->path_is_cut)
        TRY(read_start(t, in, m, &start));
    /* A marker may be a directory, such as .git, that the archive only implies. */
    for (size_t at = root_length, end; at < path.n; at = end) {
        end = end_of_name(path, at);
        span name = {path.p + at + 1, end - at - 1};
        TRY(see_name(t, (span){path.p, end}, name, end == path.n ? buf_span(&start) : (span){0}));
    }
    return OK;
}

status tar_markers_next(tar_markers *t, buf *path, bool *found) {
    SCOPED(buf) is_marker = {0};
    do
        TRY(diskmap_next(&t->candidates, path, &is_marker, found));
    while (*found && !is_marker.n);
    return OK;
}

status tar_markers_settle(tar_markers *t) {
    SCOPED(buf) path = {0};
    for (bool found, added;;) {
        TRY(tar_markers_next(t, &path, &found));
        if (!found)
            return OK;
        const uint8_t *slash = memrchr(path.p, '/', path.n);
        TRY(diskmap_add(&t->directories, (span){path.p, (size_t)(slash - path.p)}, &added));
        t->count += added;
    }
}

status tar_markers_exclude(tar_markers *t, span path, bool *excluded) {
    *excluded = false;
    for (size_t at = 0, end; t->count && at < path.n && !*excluded; at = end) {
        SCOPED(buf) is_marker = {0};
        bool is_marked, found;
        end = end_of_name(path, at);
        TRY(diskmap_get(&t->directories, (span){path.p, at}, NULL, &is_marked));
        if (is_marked)
            TRY(diskmap_get(&t->candidates, (span){path.p, end}, &is_marker, &found));
        *excluded = is_marked && !is_marker.n;
    }
    return OK;
}
