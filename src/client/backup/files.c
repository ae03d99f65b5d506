#include "client/backup/files.h"

#include "base/file.h"
#include "base/report.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <unistd.h>

/* Files up to this size are read whole by the workers, which allow for that much growth. */
#define SMALL_FILE MIB
#define SMALL_FILE_GROWN (16 * MIB)

typedef struct {
    feed *feed;
    old_stamps *stamps;
    backup_report *report;
    buf xattrs;
} gatherer;

static void add_xattrs(backup_report *report, int fd, const scan_item *item, buf *storage, beginning *b) {
    AUTO_FREE char *short_path =
        fd < 0 && b->path.n >= PATH_MAX ? xprintf("/proc/self/fd/%d/%s", item->parent->fd, item->name) : NULL;
    if (!read_xattrs(fd, short_path ? short_path : item->path, storage)) {
        (void)status_say_errno("cannot read all extended attributes of %s", item->path);
        warning("%s", status_message());
        report->problems++;
        b->stamp.trusted = false;
    }
    b->e.xattrs = buf_span(storage);
    b->stamp.has_xattrs = storage->n > 0;
}

static beginning beginning_of(const scan_item *item, const struct stat *st) {
    return (beginning){span_text(item->path), entry_from_stat(span_text(item->name), st), stamp_of(st)};
}

/* Without blocking, since a FIFO may have taken the file's place. */
static int open_item(const scan_item *item) {
    int flags = O_RDONLY | O_CLOEXEC | O_NOCTTY | O_NONBLOCK | (S_ISBLK(item->st.st_mode) ? 0 : O_NOFOLLOW);
    int fd = openat(item->parent->fd, item->name, flags | O_NOATIME);
    return fd < 0 && errno == EPERM ? openat(item->parent->fd, item->name, flags) : fd;
}

static ending report_changed(backup_report *report, const char *path, ending how) {
    warning("%s changed while it was read%s", path, how == END_ABANDONED ? ", and is skipped" : "");
    report->problems++;
    return how;
}

typedef struct {
    deferred base;
    backup_report *report;
    scan_item item;
    char path[];
} small_file;

/* Files in /proc and the like hold more than their size says. Returns false with errno set. */
static bool read_whole(int fd, size_t expected, buf *out) {
    size_t start = out->n;
    for (size_t wanted = expected + 1; out->n - start <= SMALL_FILE_GROWN; wanted = SMALL_FILE) {
        ssize_t got = pread(fd, buf_room(out, wanted), wanted, (off_t)(out->n - start));
        if (got < 0 && errno != EINTR)
            return false;
        out->n += (size_t)GREATER(got, 0);
        if (got == 0 || (got > 0 && out->n - start == expected))
            break;
    }
    return true;
}

/* The file may have changed since it was listed, which is no fault, so it gets a second reading. */
static void read_small(const small_file *job, const chunker *cutter, script *out) {
    const scan_item *item = &job->item;
    AUTO_CLOSE int fd = open_item(item);
    SCOPED(buf) xattrs = {0};
    struct stat st = item->st;
    size_t start = out->data.n;
    beginning b;
    bool steady = false;
    for (int reading = 0; reading < 2 && !steady; reading++) {
        b = beginning_of(item, &st);
        out->data.n = start;
        if (fd < 0 || !read_whole(fd, (size_t)LESSER((uint64_t)st.st_size, SMALL_FILE_GROWN), &out->data) ||
            fstat(fd, &st) != 0) {
            report_skipped(job->report, item->path);
            return;
        }
        file_look after = look_of(&st);
        steady = look_equal(&b.stamp.look, &after);
    }
    size_t size = out->data.n - start;
    if (!S_ISREG(st.st_mode) || size > SMALL_FILE_GROWN) {
        report_changed(job->report, item->path, END_ABANDONED);
        return;
    }
    b.stamp.trusted &= size == b.stamp.look.size;
    add_xattrs(job->report, fd, item, &xattrs, &b);
    job->report->bytes_read += size;
    script_begin(out, &b);
    script_cut(out, cutter, start, true);
    script_end(out, steady ? END_WHOLE : report_changed(job->report, item->path, END_CHANGED));
}

static void run_small(deferred *base, const chunker *cutter, script *out) {
    small_file *job = (small_file *)base;
    if (out)
        read_small(job, cutter, out);
    folder_drop(job->item.parent);
    free(job);
}

static STATUS defer_small(gatherer *g, const scan_item *item) {
    size_t length = strlen(item->path);
    small_file *job = xcalloc(1, sizeof *job + length + 1);
    *job = (small_file){{run_small}, g->report, *item};
    job->item.path = memcpy(job->path, item->path, length + 1);
    job->item.name = job->path + length - strlen(item->name);
    item->parent->references++;
    return feed_defer(g->feed, &job->base, (size_t)item->st.st_size);
}

/* Stops early if the file does, and then sets `error` if that was a failure. */
static STATUS read_range(gatherer *g, int fd, off_t *at, off_t end, int *error) {
    while (*at < end) {
        size_t wanted = (size_t)LESSER(end - *at, (off_t)INT_MAX);
        uint8_t *to = feed_room(g->feed, &wanted);
        ssize_t got = read_fully(fd, to, wanted, *at);
        *error = got < 0 ? errno : 0;
        if (got <= 0)
            break;
        *at += got;
        g->report->bytes_read += (uint64_t)got;
        TRY(feed_filled(g->feed, (size_t)got));
    }
    return OK;
}

static bool may_have_holes(const struct stat *st) {
    return S_ISREG(st->st_mode) && st->st_blocks * 512 + (off_t)(32 * KIB) < st->st_size;
}

static STATUS read_contents(gatherer *g, int fd, off_t size, bool sparse, off_t *at, int *error) {
    for (off_t end = 0; *at == end && *at < size;) {
        off_t start = sparse ? lseek(fd, *at, SEEK_DATA) : *at;
        start = start >= 0 ? LESSER(start, size) : errno == ENXIO ? size : *at;
        TRY(feed_hole(g->feed, (uint64_t)(start - *at)));
        *at = start;
        end = sparse ? lseek(fd, start, SEEK_HOLE) : size;
        end = end > start ? LESSER(end, size) : size;
        TRY(read_range(g, fd, at, end, error));
    }
    return OK;
}

/* A block device that is named on the command line is saved as a file with its contents. */
static STATUS read_large(gatherer *g, const scan_item *item) {
    AUTO_CLOSE int fd = open_item(item);
    struct stat st;
    if (fd < 0 || fstat(fd, &st) != 0) {
        report_skipped(g->report, item->path);
        return OK;
    }
    if ((st.st_mode ^ item->st.st_mode) & S_IFMT) {
        report_changed(g->report, item->path, END_ABANDONED);
        return OK;
    }
    beginning b = beginning_of(item, &st);
    bool device = S_ISBLK(st.st_mode);
    off_t size = device ? lseek(fd, 0, SEEK_END) : st.st_size, at = 0;
    int error = size < 0 ? errno : 0;
    b.e.type = ENTRY_FILE;
    add_xattrs(g->report, fd, item, &g->xattrs, &b);
    posix_fadvise(fd, 0, 0, POSIX_FADV_SEQUENTIAL);
    TRY(feed_begin(g->feed, &b));
    TRY(read_contents(g, fd, size, may_have_holes(&st), &at, &error));
    if (error || fstat(fd, &st) != 0) {
        errno = error ? error : errno;
        report_skipped(g->report, item->path);
        return feed_end(g->feed, END_ABANDONED);
    }
    file_look after = look_of(&st);
    bool steady = at == size && (device || look_equal(&b.stamp.look, &after));
    return feed_end(g->feed, steady ? END_WHOLE : report_changed(g->report, item->path, END_CHANGED));
}

static STATUS reuse(gatherer *g, const scan_item *item, const stamp *old) {
    beginning b = {span_text(item->path), entry_from_stat(span_text(item->name), &item->st), *old};
    if (old->has_xattrs)
        add_xattrs(g->report, -1, item, &g->xattrs, &b);
    g->report->unchanged++;
    TRY(feed_begin(g->feed, &b));
    for (span encoded; old_stamps_extent(g->stamps, &encoded);)
        TRY(feed_extent(g->feed, encoded));
    if (g->stamps->file.bad)
        return failure(ERR_MISSING, "the cache cannot be read");
    return feed_end(g->feed, END_WHOLE);
}

static STATUS gather_file(gatherer *g, const scan_item *item) {
    file_look look = look_of(&item->st);
    stamp old;
    if (old_stamps_find(g->stamps, span_text(item->path), &old) && look_equal(&old.look, &look))
        return reuse(g, item, &old);
    notice(NOTICE_DETAIL, "reading %s", item->path);
    return look.size <= SMALL_FILE && !may_have_holes(&item->st) ? defer_small(g, item) : read_large(g, item);
}

static status visit(void *context, const scan_item *item) {
    gatherer *g = context;
    if (S_ISREG(item->st.st_mode))
        return gather_file(g, item);
    if (S_ISBLK(item->st.st_mode) && item->named)
        return read_large(g, item);
    beginning b = beginning_of(item, &item->st);
    char link_target[ENTRY_MAX_TARGET];
    if (b.e.type == ENTRY_SYMLINK) {
        ssize_t length = readlinkat(item->parent->fd, item->name, link_target, sizeof link_target);
        if (length < 0) {
            report_skipped(g->report, item->path);
            return OK;
        }
        b.e.target = (span){(const uint8_t *)link_target, (size_t)length};
    }
    if (b.e.type != ENTRY_DIRECTORY || item->fd >= 0)
        add_xattrs(g->report, item->fd, item, &g->xattrs, &b);
    TRY(feed_begin(g->feed, &b));
    return b.e.type == ENTRY_DIRECTORY ? OK : feed_end(g->feed, END_WHOLE);
}

static status leave(void *context) {
    return feed_end(((gatherer *)context)->feed, END_WHOLE);
}

typedef struct {
    const scan_plan *plan;
    atomic_bool stop;
    uint64_t bytes;
} estimate;

static status count_bytes(void *context, const scan_item *item) {
    estimate *e = context;
    AUTO_CLOSE int device = S_ISBLK(item->st.st_mode) && item->named ? open_item(item) : -1;
    off_t size = device >= 0 ? lseek(device, 0, SEEK_END) : S_ISREG(item->st.st_mode) ? item->st.st_size : 0;
    e->bytes += (uint64_t)GREATER(size, 0);
    return e->stop ? ERR_INTERRUPTED : OK;
}

static status count_nothing(void *context) {
    (void)context;
    return OK;
}

static void *run_estimate(void *context) {
    estimate *e = context;
    if (scan_run(e->plan, &(scan_visitor){count_bytes, count_nothing, e}) == OK)
        progress.total = e->bytes;
    return NULL;
}

status feed_files(feed *f, const scan_plan *plan, old_stamps *stamps, backup_report *report) {
    gatherer g = {f, stamps, report};
    estimate ahead = {plan};
    crew counter = {0};
    crew_start(&counter, plan->options->estimate, run_estimate, &ahead);
    report->problems += plan->unusable;
    status result = scan_run(plan, &(scan_visitor){visit, leave, &g, report});
    ahead.stop = true;
    crew_join(&counter);
    buf_free(&g.xattrs);
    return result;
}
