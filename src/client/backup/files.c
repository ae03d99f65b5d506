#include "client/backup/files.h"

#include "base/diskmap.h"
#include "base/file.h"
#include "base/operation.h"
#include "client/backup/stream.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <unistd.h>

/* Files up to this size are read whole by the workers, which allow for that much growth. */
#define SMALL_FILE MIB
#define SMALL_FILE_GROWN (16 * MIB)

typedef struct {
    feed *feed;
    const backup_options *options;
    earlier_backups *earlier;
    backup_report *report;
    buf xattrs;
    diskmap inodes; /* from the device and the look of a file with several names to its contents id */
    uint64_t last_contents_id;
} gatherer;

/* `fd` is -1 for what is not open. */
static void add_xattrs(const backup_options *options, backup_report *report, int fd, const scan_item *item,
                       buf *storage, beginning *b) {
    bool path_serves = b->path.n < PATH_MAX && !options->as;
    AUTO_FREE char *by_parent =
        fd < 0 && !path_serves ? xprintf("/proc/self/fd/%d/%s", item->parent->fd, item->disk_name) : NULL;
    if (!read_xattrs(fd, by_parent ? by_parent : item->path, storage)) {
        (void)status_set_errno_message("cannot read all extended attributes of %s", item->path);
        warning("%s", status_message());
        report->problems++;
        b->stamp.trusted = false;
    }
    b->e.xattrs = buf_span(storage);
    b->stamp.has_xattrs = storage->n > 0;
}

static beginning beginning_of(const scan_item *item, const struct stat *st, uint64_t contents_id) {
    return (beginning){.path = span_text(item->path),
                       .e = entry_from_stat(span_text(item->name), st),
                       .stamp = stamp_of(st),
                       .contents_id = contents_id};
}

/* What is skipped still begins and is then abandoned, which marks its directory as partial. */
static beginning beginning_of_skipped(const scan_item *item, uint64_t contents_id) {
    return (beginning){.path = span_text(item->path),
                       .e = {.name = span_text(item->name), .type = ENTRY_FILE},
                       .contents_id = contents_id};
}

static STATUS abandon(gatherer *g, const scan_item *item, uint64_t contents_id) {
    beginning b = beginning_of_skipped(item, contents_id);
    TRY(feed_begin(g->feed, &b));
    return feed_end(g->feed, END_ABANDONED);
}

static int open_item(const scan_item *item) {
    return open_to_read(item->parent->fd, item->disk_name, S_ISBLK(item->st.st_mode) ? 0 : O_NOFOLLOW);
}

static ending report_changed(backup_report *report, const char *path, ending how) {
    warning("%s changed while it was read%s", path, how == END_ABANDONED ? ", and is skipped" : "");
    report->problems++;
    return how;
}

typedef struct {
    deferred base;
    const backup_options *options;
    backup_report *report;
    scan_item item;
    uint64_t contents_id;
    char texts[]; /* the item's path, and its name on disk */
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

/* The file may have changed since it was listed, which is no fault, so it gets a second reading.
 * Returns false if it is skipped. */
static bool read_small(const small_file *job, const chunker *cutter, script *out) {
    const scan_item *item = &job->item;
    backup_report *report = job->report;
    AUTO_CLOSE int fd = open_item(item);
    SCOPED(buf) xattrs = {0};
    struct stat st = item->st;
    size_t start = out->data.n;
    beginning b;
    bool steady = false;
    for (int reading = 0; reading < 2 && !steady; reading++) {
        b = beginning_of(item, &st, job->contents_id);
        out->data.n = start;
        if (fd < 0 || !read_whole(fd, (size_t)LESSER((uint64_t)st.st_size, SMALL_FILE_GROWN), &out->data) ||
            fstat(fd, &st) != 0) {
            report_skipped(report, item->path);
            return false;
        }
        file_look after = look_of(&st);
        steady = look_equal(&b.stamp.look, &after);
    }
    size_t size = out->data.n - start;
    if (!S_ISREG(st.st_mode) || size > SMALL_FILE_GROWN) {
        report_changed(report, item->path, END_ABANDONED);
        return false;
    }
    b.stamp.trusted &= size == b.stamp.look.size;
    add_xattrs(job->options, report, fd, item, &xattrs, &b);
    report->bytes_read += size;
    script_begin(out, &b);
    script_cut(out, cutter, start, true);
    script_end(out, steady ? END_WHOLE : report_changed(report, item->path, END_CHANGED));
    return true;
}

static void run_small(deferred *base, const chunker *cutter, script *out) {
    small_file *job = (small_file *)base;
    if (out && !read_small(job, cutter, out)) {
        beginning b = beginning_of_skipped(&job->item, job->contents_id);
        script_begin(out, &b);
        script_end(out, END_ABANDONED);
    }
    folder_drop(job->item.parent);
    free(job);
}

static STATUS defer_small(gatherer *g, const scan_item *item, uint64_t contents_id) {
    size_t path_size = strlen(item->path) + 1, name_size = strlen(item->disk_name) + 1;
    small_file *job = xcalloc(1, sizeof *job + path_size + name_size);
    *job = (small_file){.base = {run_small},
                        .options = g->options,
                        .report = g->report,
                        .item = *item,
                        .contents_id = contents_id};
    job->item.path = memcpy(job->texts, item->path, path_size);
    job->item.name = job->texts + path_size - 1 - strlen(item->name);
    job->item.disk_name = memcpy(job->texts + path_size, item->disk_name, name_size);
    item->parent->references++;
    return feed_defer(g->feed, &job->base, (size_t)item->st.st_size + path_size);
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
static STATUS read_large(gatherer *g, const scan_item *item, uint64_t contents_id) {
    AUTO_CLOSE int fd = open_item(item);
    struct stat st;
    if (fd < 0 || fstat(fd, &st) != 0) {
        report_skipped(g->report, item->path);
        return abandon(g, item, contents_id);
    }
    if ((st.st_mode ^ item->st.st_mode) & S_IFMT) {
        report_changed(g->report, item->path, END_ABANDONED);
        return abandon(g, item, contents_id);
    }
    beginning b = beginning_of(item, &st, contents_id);
    bool device = S_ISBLK(st.st_mode);
    off_t size = device ? lseek(fd, 0, SEEK_END) : st.st_size, at = 0;
    int error = size < 0 ? errno : 0;
    b.e.type = ENTRY_FILE;
    add_xattrs(g->options, g->report, fd, item, &g->xattrs, &b);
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

/* Only the time of change tells that a file has been given its first extended attribute. */
static STATUS reuse(gatherer *g, const scan_item *item, const stamp *old, old_stamps *from) {
    beginning b = {
        .path = span_text(item->path), .e = entry_from_stat(span_text(item->name), &item->st), .stamp = *old};
    if (old->has_xattrs || g->options->ignore_inode || g->options->ignore_ctime)
        add_xattrs(g->options, g->report, -1, item, &g->xattrs, &b);
    g->report->unchanged++;
    TRY(feed_begin(g->feed, &b));
    for (span encoded; old_stamps_extent(from, &encoded);)
        TRY(feed_extent(g->feed, encoded));
    if (from->file.bad)
        return failure(ERR_MISSING_REFERENCE, "the cache cannot be read");
    return feed_end(g->feed, END_WHOLE);
}

/* The names of one inode share an id, unless the file has changed between them. */
static STATUS find_contents_id(gatherer *g, const struct stat *st, uint64_t *id, bool *seen) {
    const struct {
        uint64_t device;
        file_look look;
    } key = {st->st_dev, look_of(st)};
    SCOPED(buf) value = {0};
    TRY(diskmap_get(&g->inodes, SPAN_OF(key), &value, seen));
    if (*seen) {
        memcpy(id, value.p, sizeof *id);
        return OK;
    }
    *id = ++g->last_contents_id;
    return diskmap_put(&g->inodes, SPAN_OF(key), SPAN_OF(*id));
}

static STATUS repeat(gatherer *g, const scan_item *item, uint64_t contents_id) {
    beginning b = beginning_of(item, &item->st, contents_id);
    b.repeats = true;
    TRY(feed_begin(g->feed, &b));
    return feed_end(g->feed, END_WHOLE);
}

static STATUS gather_file(gatherer *g, const scan_item *item) {
    const struct stat *st = &item->st;
    stamp old;
    old_stamps *from;
    TRY(find_unchanged(g->earlier, span_text(item->path), st, &old, &from));
    if (from)
        return reuse(g, item, &old, from);
    uint64_t contents_id = 0;
    bool seen = false;
    if (st->st_nlink > 1)
        TRY(find_contents_id(g, st, &contents_id, &seen));
    if (seen)
        return repeat(g, item, contents_id);
    notice(NOTICE_DETAIL, "reading %s", item->path);
    if ((uint64_t)st->st_size <= SMALL_FILE && !may_have_holes(st))
        return defer_small(g, item, contents_id);
    return read_large(g, item, contents_id);
}

static STATUS begin_directory(gatherer *g, const scan_item *item) {
    beginning b = beginning_of(item, &item->st, 0);
    b.e.marks = item->marks;
    if (!item->disk_name)
        b.e = implied_directory(b.e.name, b.e.mtime);
    if (item->fd >= 0)
        add_xattrs(g->options, g->report, item->fd, item, &g->xattrs, &b);
    return feed_begin(g->feed, &b);
}

static STATUS gather_special(gatherer *g, const scan_item *item) {
    beginning b = beginning_of(item, &item->st, 0);
    char link_target[ENTRY_MAX_TARGET];
    if (b.e.type == ENTRY_SYMLINK) {
        ssize_t length = readlinkat(item->parent->fd, item->disk_name, link_target, sizeof link_target);
        if (length < 0) {
            report_skipped(g->report, item->path);
            return abandon(g, item, 0);
        }
        b.e.target = (span){(const uint8_t *)link_target, (size_t)length};
    }
    add_xattrs(g->options, g->report, -1, item, &g->xattrs, &b);
    TRY(feed_begin(g->feed, &b));
    return feed_end(g->feed, END_WHOLE);
}

static status visit(void *context, const scan_item *item) {
    gatherer *g = context;
    if (!item->disk_name || S_ISDIR(item->st.st_mode))
        return begin_directory(g, item);
    if (S_ISREG(item->st.st_mode))
        return gather_file(g, item);
    if (S_ISBLK(item->st.st_mode) && item->named)
        return read_large(g, item, 0);
    return gather_special(g, item);
}

static status leave(void *context, bool partial) {
    return feed_end(((gatherer *)context)->feed, partial ? END_PARTIAL : END_WHOLE);
}

typedef struct {
    const scan_plan *plan;
    atomic_bool stop;
    uint64_t bytes;
} estimate;

static status count_bytes(void *context, const scan_item *item) {
    estimate *e = context;
    if (!item->disk_name)
        return OK;
    AUTO_CLOSE int device = S_ISBLK(item->st.st_mode) && item->named ? open_item(item) : -1;
    off_t size = device >= 0 ? lseek(device, 0, SEEK_END) : S_ISREG(item->st.st_mode) ? item->st.st_size : 0;
    e->bytes += (uint64_t)GREATER(size, 0);
    return e->stop ? ERR_INTERRUPTED : OK;
}

static status count_nothing(void *context, bool partial) {
    (void)context, (void)partial;
    return OK;
}

static void *run_estimate(void *context) {
    estimate *e = context;
    if (scan_run(e->plan, &(scan_visitor){count_bytes, count_nothing, e}) == OK)
        progress_set_total(e->bytes);
    return NULL;
}

status feed_files(feed *f, const scan_plan *plan, earlier_backups *earlier, backup_report *report) {
    gatherer g = {.feed = f, .options = plan->options, .earlier = earlier, .report = report};
    estimate ahead = {plan};
    thread_group counter = {0};
    thread_group_start(&counter, plan->options->estimate, run_estimate, &ahead);
    report->problems += plan->unusable;
    status result = scan_run(plan, &(scan_visitor){visit, leave, &g, report});
    ahead.stop = true;
    thread_group_join(&counter);
    buf_free(&g.xattrs);
    diskmap_free(&g.inodes);
    return result;
}
