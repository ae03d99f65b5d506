#include "base/file.h"
#include "base/report.h"
#include "client/restore/target.h"
#include "crypto/sha256.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

typedef struct {
    target t;
    int root;
    buf data;
} verification;

static void verification_free(verification *v) {
    close_pointee(&v->root);
    buf_free(&v->data);
}

static bool holds_zeros(verification *v, int fd, uint64_t offset, uint64_t end) {
    for (off_t at; offset < end && (at = lseek(fd, (off_t)offset, SEEK_DATA)) >= 0 && (uint64_t)at < end;) {
        size_t n = (size_t)LESSER(end - (uint64_t)at, MIB);
        uint8_t *bytes = buf_room(&v->data, n);
        if (read_fully(fd, bytes, n, at) != (ssize_t)n || bytes[0] || memcmp(bytes, bytes + 1, n - 1) != 0)
            return false;
        offset = (uint64_t)at + n;
    }
    return true;
}

static bool holds_extent(verification *v, int fd, const extent *x, uint64_t offset) {
    if (x->kind == EXTENT_HOLE)
        return holds_zeros(v, fd, offset, offset + x->size);
    span bytes = {buf_room(&v->data, (size_t)x->size), (size_t)x->size};
    if (read_fully(fd, v->data.p, bytes.n, (off_t)offset) != (ssize_t)bytes.n)
        return false;
    if (x->kind == EXTENT_INLINE)
        return memcmp(bytes.p, x->bytes, bytes.n) == 0;
    digest fingerprint = sha256(bytes);
    return digest_equal(&fingerprint, &x->chunk.fingerprint);
}

static STATUS verify_file(verification *v, const walk_step *step) {
    AUTO_FREE char *path = xstrdup(step->path);
    const char *name;
    AUTO_CLOSE int parent = open_parent_beneath(v->root, path, &name);
    AUTO_CLOSE int fd =
        parent < 0 ? -1 : openat(parent, name, O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC);
    struct stat st;
    if (fd < 0 || fstat(fd, &st) != 0) {
        status_say_errno("cannot verify %s", step->path);
        warning("%s", status_message());
        v->t.report->failed++;
        return OK;
    }
    SCOPED(file_cursor) c = {0};
    TRY(walk_open_file(step, &c));
    for (bool same = S_ISREG(st.st_mode) && (uint64_t)st.st_size == step->e->size; same;) {
        const extent *x;
        uint64_t offset;
        TRY(file_next(&c, 0, &x, &offset));
        if (!x)
            return OK;
        same = holds_extent(v, fd, x, offset);
        progress.done += x->size;
    }
    /* Under --overwrite never or if-newer it is someone's own file, and rightly differs. */
    return restore_spares_others(v->t.options) && st.st_mtim.tv_sec != step->e->mtime.seconds
               ? OK
               : failure(ERR_DAMAGED, "what is on disk differs from the snapshot%s",
                         v->t.options->overwrite == OVERWRITE_ALWAYS
                             ? ""
                             : "; --overwrite always writes it again");
}

static status visit(void *context, walk_step *step) {
    verification *v = context;
    bool below, taken = restore_selects(v->t.options, step, &below);
    step->descend &= below;
    TRY(check_interrupt());
    return taken && step->e->type == ENTRY_FILE ? verify_file(v, step) : OK;
}

static status damaged(void *context, const char *path) {
    report_hurt(&((verification *)context)->t, path, status_message());
    return OK;
}

status restore_verify(vault *from, const node *start, const restore_options *options,
                      restore_report *report) {
    SCOPED(verification) v = {{options, report}, open(options->target, O_PATH | O_DIRECTORY | O_CLOEXEC)};
    SCOPED(source) src = {from, PREFETCH_ALL};
    SCOPED(buf) path = {0};
    if (start->e.type != ENTRY_DIRECTORY)
        path_push(&path, start->e.name);
    progress_begin("verifying", options->total_bytes, true);
    status result = tree_walk(&src, start, buf_string(&path), &(tree_visitor){visit, NULL, damaged, &v});
    progress_end();
    return result;
}
