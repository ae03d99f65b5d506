#include "client/restore/dump.h"

#include "base/file.h"
#include "base/report.h"
#include "client/acl.h"
#include "client/read/fetcher.h"

#include <archive.h>
#include <errno.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

/* Never written to, so it takes no memory. */
#define ZEROS (32 * MIB)
/* What a file has beyond these is written out in full. */
enum { MOST_HOLES_MAPPED = 1 << 20, MOST_EXTENTS_MAPPED = 1 << 24 };
/* Headers wait in memory, where a byte of extended attributes can come to take this many. */
enum { XATTR_SWELLING = 32 };
#define MOST_WAITING (32 * MIB)

typedef struct {
    int fd;
    bool seekable, abandoned;
    struct archive *archive; /* NULL for a bare file */
    uint8_t *zeros;
    fetcher *fetch;
    diskmap links;
    size_t waiting;
    char *current; /* the name of what is being written */
} dump;

static void dump_free(dump *d) {
    d->abandoned = true;
    archive_write_free(d->archive);
    diskmap_free(&d->links);
    free(d->zeros);
    free(d->current);
}

static STATUS archive_failed(const dump *d) {
    const char *why = archive_error_string(d->archive);
    return failure(archive_errno(d->archive) == ENOSPC ? ERR_FULL : ERR_FAILED,
                   "cannot write the archive: %s", why ? why : "the output is closed");
}

static STATUS put(const dump *d, span data) {
    if (d->archive)
        return archive_write_data(d->archive, data.p, data.n) == (la_ssize_t)data.n ? OK : archive_failed(d);
    return write_fully(d->fd, data, -1) ? OK : failure_errno("cannot write the output");
}

static STATUS put_hole(const dump *d, uint64_t size) {
    if (d->seekable && lseek(d->fd, (off_t)size - 1, SEEK_CUR) < 0)
        return failure(ERR_FAILED, "%s is larger than the output's file system allows", d->current);
    if (d->seekable)
        size = 1;
    for (size_t n; size; size -= n) {
        n = (size_t)LESSER(size, ZEROS);
        TRY(check_interrupt());
        TRY(put(d, (span){d->zeros, n}));
    }
    return OK;
}

/* An item with an owner is a member's header. */
static status deliver(void *context, const fetch_item *item) {
    dump *d = context;
    if (item->owner) {
        bool failed = !item->fault && archive_write_header(d->archive, item->owner) < ARCHIVE_WARN;
        const char *name = archive_entry_pathname(item->owner);
        free(d->current);
        d->current = xstrdup(name ? name : "a file");
        archive_entry_free(item->owner);
        return failed ? archive_failed(d) : OK;
    }
    if (item->fault)
        return failure(ERR_DAMAGED, "%s is damaged, so the output is cut short: %s", d->current, item->fault);
    progress.done += item->x.size;
    return item->x.kind == EXTENT_HOLE ? put_hole(d, item->x.size) : put(d, item->data);
}

static STATUS queue_contents(dump *d, const walk_step *step) {
    SCOPED(file_cursor) c = {0};
    TRY(walk_open_file(step, &c));
    for (;;) {
        const extent *x;
        uint64_t offset;
        TRY(file_next(&c, 0, &x, &offset));
        if (!x)
            return OK;
        TRY(fetcher_add(d->fetch, x, NULL, offset));
    }
}

static STATUS check_size(const entry *e) {
    return e->size <= DUMP_MAX_FILE ? OK : failure(ERR_DAMAGED, "it claims to be larger than 256 TiB");
}

/* What comes before the damage is still written. */
static status stop(void *context, const char *path) {
    status_saved why;
    status_save(&why, ERR_DAMAGED);
    TRY(fetcher_drain(((dump *)context)->fetch));
    return failure(ERR_DAMAGED, "the output is cut short: %s: %s", why.message, path);
}

status dump_file(vault *v, const node *file, int fd) {
    struct stat st;
    SCOPED(source) src = {v, PREFETCH_ALL};
    SCOPED(dump) d = {fd, .zeros = xcalloc(1, ZEROS), .current = xstrndup(file->e.name.p, file->e.name.n)};
    d.seekable =
        fstat(fd, &st) == 0 && S_ISREG(st.st_mode) && st.st_size == 0 && !(fcntl(fd, F_GETFL) & O_APPEND);
    OWNED(fetcher) fetch = d.fetch = fetcher_new(v, true, deliver, &d);
    TRY(check_size(&file->e));
    status result = queue_contents(&d, &(walk_step){.e = &file->e, .small = file->small.at, .src = &src});
    TRY(result == ERR_DAMAGED ? stop(&d, (const char *)file->e.name.p) : result);
    return fetcher_drain(fetch);
}

static STATUS map_holes(const walk_step *step, struct archive_entry *header) {
    SCOPED(file_cursor) c = {0};
    TRY(walk_open_file(step, &c));
    for (size_t holes = 0;
         holes < MOST_HOLES_MAPPED && c.steps < MOST_EXTENTS_MAPPED && c.offset - c.data < step->e->holes;) {
        const extent *x;
        uint64_t offset;
        TRY(file_next(&c, 0, &x, &offset));
        if (!x)
            break;
        holes += x->kind == EXTENT_HOLE;
        if (x->kind != EXTENT_HOLE)
            archive_entry_sparse_add_entry(header, (la_int64_t)offset, (la_int64_t)x->size);
    }
    archive_entry_sparse_add_entry(header, (la_int64_t)c.offset, (la_int64_t)(step->e->size - c.offset));
    return OK;
}

static void describe(const entry *e, struct archive_entry *header) {
    AUTO_FREE char *link_target = xstrndup(e->target.p, e->target.n);
    archive_entry_set_mode(header, entry_format(e->type) | e->mode);
    archive_entry_set_uid(header, e->uid);
    archive_entry_set_gid(header, e->gid);
    archive_entry_set_mtime(header, e->mtime.seconds, e->mtime.nanoseconds);
    archive_entry_set_size(header, (la_int64_t)e->size);
    archive_entry_set_rdevmajor(header, e->major);
    archive_entry_set_rdevminor(header, e->minor);
    if (e->type == ENTRY_SYMLINK)
        archive_entry_copy_symlink(header, link_target);
    reader in = reader_of(e->xattrs);
    for (span name, value; xattr_next(&in, &name, &value);) {
        AUTO_FREE char *text = xstrndup(name.p, name.n);
        if (!acl_to_archive(name, value, header))
            archive_entry_xattr_add_entry(header, text, value.p, value.n);
    }
}

static STATUS fill_header(dump *d, const walk_step *step, struct archive_entry *header, bool *linked) {
    const entry *e = step->e;
    SCOPED(buf) first = {0};
    archive_entry_copy_pathname(header, step->path + 1);
    describe(e, header);
    if (entry_is_linked(e) && e->type != ENTRY_DIRECTORY) {
        /* Entries that claim to be one file and are not alike each stand for themselves. */
        const uint64_t key[] = {e->link[0], e->link[1], e->type, e->size, e->mode};
        TRY(diskmap_get(&d->links, SPAN_OF(key), &first, linked));
        if (!*linked)
            TRY(diskmap_put(&d->links, SPAN_OF(key), span_text(step->path + 1)));
    }
    if (!*linked)
        return e->holes ? map_holes(step, header) : OK;
    archive_entry_copy_hardlink(header, buf_string(&first));
    archive_entry_set_size(header, 0);
    return OK;
}

static status visit(void *context, walk_step *step) {
    dump *d = context;
    bool linked = false;
    if (!step->path[1] || step->e->type == ENTRY_SOCKET)
        return OK;
    TRY(check_size(step->e));
    struct archive_entry *header = archive_entry_new();
    must(header != NULL);
    status result = fill_header(d, step, header, &linked);
    if (result != OK) {
        archive_entry_free(header);
        return result;
    }
    TRY(fetcher_add(d->fetch, &(extent){EXTENT_HOLE}, header, 0));
    d->waiting += XATTR_SWELLING * step->e->xattrs.n + step->e->target.n + strlen(step->path);
    if (d->waiting > MOST_WAITING || step->e->holes) {
        TRY(fetcher_drain(d->fetch));
        d->waiting = 0;
    }
    return step->e->type == ENTRY_FILE && !linked ? queue_contents(d, step) : OK;
}

/* An archive that is given up must not get the padding and the end that would make it look whole. */
static la_ssize_t write_block(struct archive *archive, void *context, const void *bytes, size_t n) {
    const dump *d = context;
    if (!d->abandoned && write_fully(d->fd, (span){bytes, n}, -1))
        return (la_ssize_t)n;
    archive_set_error(archive, errno, "%s", strerror(errno));
    return -1;
}

status dump_tar(vault *v, const node *start, const char *path, int fd) {
    SCOPED(source) src = {v, PREFETCH_ALL};
    SCOPED(dump) d = {fd, .archive = archive_write_new(), .zeros = xcalloc(1, ZEROS)};
    must(d.archive != NULL);
    if (archive_write_set_format_pax(d.archive) != ARCHIVE_OK ||
        archive_write_set_bytes_per_block(d.archive, 64 * 1024) != ARCHIVE_OK ||
        archive_write_set_bytes_in_last_block(d.archive, 512) != ARCHIVE_OK ||
        archive_write_open(d.archive, &d, NULL, write_block, NULL) != ARCHIVE_OK)
        return archive_failed(&d);
    OWNED(fetcher) fetch = d.fetch = fetcher_new(v, true, deliver, &d);
    TRY(tree_walk(&src, start, path, &(tree_visitor){visit, NULL, stop, &d}));
    TRY(fetcher_drain(fetch));
    return archive_write_close(d.archive) == ARCHIVE_OK ? OK : archive_failed(&d);
}
