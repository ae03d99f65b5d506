#include "client/read/contents.h"

#include "base/operation.h"
#include "client/read/window.h"
#include "crypto/sha256.h"

/* A few recipes that each name the next many times describe more chunks than anyone can compare. */
#define MOST_REREAD (128 * MIB)

typedef enum { ZEROS_UNKNOWN, ZEROS_ONLY, ZEROS_NOT_ONLY } zero_state;

/* One of the two files, at one of its extents. */
typedef struct {
    reading_log *log;
    file_cursor cursor;
    window data;
    const extent *x;     /* NULL at the end */
    uint64_t start, end; /* of the extent */
    zero_state zeros;    /* what the extent holds */
    bool was_fetched;    /* the extent is in the log */
} compared_file;

static void compared_file_free(compared_file *f) {
    file_cursor_free(&f->cursor);
    window_free(&f->data);
}

void content_comparer_free(content_comparer *c) {
    for (size_t i = 0; i < COUNT(c->logs); i++)
        diskmap_free(&c->logs[i].seen);
    diskmap_free(&c->zeros);
}

static STATUS log_reading(reading_log *log, const digest *id, uint64_t size) {
    bool is_new;
    TRY(diskmap_add(&log->seen, SPAN_OF(*id), &is_new));
    if (!is_new)
        log->reread += size;
    return OK;
}

static status log_recipe(void *context, const digest *id, const object *o, const digest *place) {
    bool is_directory = place != NULL;
    if (is_directory)
        return OK;
    /* Even a tiny object takes time to open, so each counts one KiB more than it holds. */
    size_t cost = KIB + o->content.n + (o->objects.n + o->packages.n) * sizeof(digest);
    return log_reading(context, id, cost);
}

void contents_watch(content_comparer *c, size_t side, object_reader *src) {
    src->watch = log_recipe;
    src->context = &c->logs[side];
}

static uint64_t bytes_reread(const content_comparer *c) {
    return c->logs[0].reread + c->logs[1].reread;
}

static STATUS start_file(compared_file *f, const walk_step *step) {
    TRY(walk_open_file(step, &f->cursor));
    /* Until it moves, a cursor lists the extents that a small file has in its directory's recipe. */
    window_open(&f->data, step->src->v, step->e, f->cursor.list);
    return OK;
}

static STATUS advance_to(compared_file *f, uint64_t position) {
    if (position < f->end)
        return OK;
    TRY(file_next(&f->cursor, 0, &f->x, &f->start));
    f->end = f->cursor.offset;
    f->zeros = ZEROS_UNKNOWN;
    f->was_fetched = false;
    return OK;
}

static bool is_all_zeros(span bytes) {
    return !bytes.n || (bytes.p[0] == 0 && memcmp(bytes.p, bytes.p + 1, bytes.n - 1) == 0);
}

/* The fingerprint tells, so the chunk is not fetched. */
static STATUS is_chunk_of_zeros(content_comparer *c, const extent *x, bool *out) {
    SCOPED(buf) fingerprint = {0};
    bool found;
    TRY(diskmap_get(&c->zeros, SPAN_OF(x->size), &fingerprint, &found));
    if (!found) {
        AUTO_FREE uint8_t *zeros = xcalloc(1, (size_t)x->size);
        digest computed = sha256((span){.p = zeros, .n = (size_t)x->size});
        buf_value(&fingerprint, computed);
        TRY(diskmap_put(&c->zeros, SPAN_OF(x->size), SPAN_OF(computed)));
    }
    *out = span_equal(buf_span(&fingerprint), SPAN_OF(x->chunk.fingerprint));
    return OK;
}

static STATUS learn_zeros(content_comparer *c, compared_file *f) {
    if (f->zeros != ZEROS_UNKNOWN)
        return OK;
    bool only_zeros = f->x->kind == EXTENT_HOLE;
    if (f->x->kind == EXTENT_INLINE)
        only_zeros = is_all_zeros((span){.p = f->x->bytes, .n = (size_t)f->x->size});
    if (f->x->kind == EXTENT_CHUNK)
        TRY(is_chunk_of_zeros(c, f->x, &only_zeros));
    f->zeros = only_zeros ? ZEROS_ONLY : ZEROS_NOT_ONLY;
    return OK;
}

/* Reads a part of the current extent, which is not a hole. */
static STATUS read_part(compared_file *f, uint64_t from, size_t size, span *out) {
    if (f->x->kind == EXTENT_INLINE) {
        *out = (span){.p = f->x->bytes + (from - f->start), .n = size};
        return OK;
    }
    if (!f->was_fetched)
        TRY(log_reading(f->log, &f->x->chunk.fingerprint, f->x->size));
    f->was_fetched = true;
    return window_read(&f->data, from, size, out);
}

/* The extent as a whole is known to hold more than zeros, but a part of it may not. */
static STATUS is_part_zeros(compared_file *f, uint64_t from, size_t size, bool *out) {
    span bytes;
    *out = false;
    if (size == f->x->size)
        return OK;
    TRY(read_part(f, from, size, &bytes));
    *out = is_all_zeros(bytes);
    return OK;
}

static bool are_aligned_chunks(const compared_file *a, const compared_file *b) {
    return a->x->kind == EXTENT_CHUNK && b->x->kind == EXTENT_CHUNK && a->start == b->start &&
           a->end == b->end;
}

/* Compares the bytes that the two current extents have in common. */
static STATUS compare_overlap(content_comparer *c, compared_file *a, compared_file *b, bool *same) {
    if (are_aligned_chunks(a, b)) {
        *same = digest_equal(&a->x->chunk.fingerprint, &b->x->chunk.fingerprint);
        return OK;
    }
    TRY(learn_zeros(c, a));
    TRY(learn_zeros(c, b));
    if (a->zeros == ZEROS_ONLY && b->zeros == ZEROS_ONLY)
        return OK;
    uint64_t from = GREATER(a->start, b->start);
    size_t size = (size_t)(LESSER(a->end, b->end) - from);
    if (a->zeros == ZEROS_ONLY)
        return is_part_zeros(b, from, size, same);
    if (b->zeros == ZEROS_ONLY)
        return is_part_zeros(a, from, size, same);
    span first, second;
    TRY(read_part(a, from, size, &first));
    TRY(read_part(b, from, size, &second));
    *same = span_equal(first, second);
    return OK;
}

status contents_compare(content_comparer *c, const walk_step files[static 2], const char *path, bool *same) {
    SCOPED(compared_file) a = {.log = &c->logs[0]};
    SCOPED(compared_file) b = {.log = &c->logs[1]};
    TRY(start_file(&a, &files[0]));
    TRY(start_file(&b, &files[1]));
    /* Once the limit is passed, files that need nothing read twice can still be compared. */
    uint64_t most_reread = GREATER(bytes_reread(c), MOST_REREAD);
    *same = true;
    for (uint64_t position = 0; *same; position = LESSER(a.end, b.end)) {
        TRY(check_cancelled());
        TRY(advance_to(&a, position));
        TRY(advance_to(&b, position));
        if (!a.x || !b.x)
            break;
        if (bytes_reread(c) > most_reread) {
            file_notice(NOTICE_WARNING, path,
                        "%s repeats itself too much to be compared, and counts as changed", path);
            *same = false;
            break;
        }
        status result = compare_overlap(c, &a, &b, same);
        if (result == ERR_DAMAGED) {
            file_notice(NOTICE_WARNING, path, "%s cannot be compared, and counts as changed: %s", path,
                        status_message());
            *same = false;
            break;
        }
        TRY(result);
    }
    return OK;
}
