#include "client/restore/dump.h"

#include "base/file.h"
#include "base/operation.h"
#include "client/acl.h"
#include "client/read/fetcher.h"
#include "client/restore/tar_output.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

/* Never written to, so it takes no memory. */
#define ZEROS (32 * MIB)
/* What a file has beyond these is written out in full. */
enum { MOST_HOLES_MAPPED = 1 << 20, MOST_EXTENTS_MAPPED = 1 << 24 };
/* Headers wait in memory, where a byte of extended attributes can come to take this many. */
enum { XATTR_SWELLING = 8 };
#define MOST_WAITING (32 * MIB)

typedef struct {
    int fd;
    bool seekable;
    tar_output *archive; /* NULL for a bare file */
    uint8_t *zeros;
    fetcher *fetch;
    diskmap links;
    size_t waiting;
    char *current; /* the name of what is being written */
} dump;

static void dump_free(dump *d) {
    tar_output_release(&d->archive);
    diskmap_free(&d->links);
    free(d->zeros);
    free(d->current);
}

static STATUS put(const dump *d, span data) {
    if (d->archive)
        return tar_output_data(d->archive, data);
    return write_fully(d->fd, data, -1) ? OK : failure_errno("cannot write the output");
}

static STATUS put_hole(const dump *d, uint64_t size) {
    if (d->seekable && lseek(d->fd, (off_t)size - 1, SEEK_CUR) < 0)
        return failure(ERR_FAILED, "%s is larger than the output's file system allows", d->current);
    if (d->seekable)
        size = 1;
    for (size_t n; size; size -= n) {
        n = (size_t)LESSER(size, ZEROS);
        TRY(check_cancelled());
        TRY(put(d, (span){d->zeros, n}));
    }
    return OK;
}

/* An item with an owner is a member's header. */
static status deliver(void *context, const fetch_item *item) {
    dump *d = context;
    if (item->owner) {
        OWNED(pending_header) header = item->owner;
        const char *name = archive_entry_pathname(header->fields);
        free(d->current);
        d->current = xstrdup(name ? name : "a file");
        return item->fault ? OK : tar_output_header(d->archive, header);
    }
    if (item->fault)
        return failure(ERR_DAMAGED, "%s is damaged, so the output is cut short: %s", d->current, item->fault);
    progress_add(item->x.size);
    return item->x.kind == EXTENT_HOLE ? put_hole(d, item->x.size) : put(d, item->data);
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
    /* Only in a new file do the bytes that are passed over read as zeros. */
    d.seekable =
        fstat(fd, &st) == 0 && S_ISREG(st.st_mode) && st.st_size == 0 && !(fcntl(fd, F_GETFL) & O_APPEND);
    OWNED(fetcher) fetch = d.fetch = fetcher_new(v, true, deliver, &d);
    TRY(check_size(&file->e));
    status result =
        fetcher_add_file(d.fetch, &(walk_step){.e = &file->e, .small = file->small.at, .src = &src});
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

static STATUS map_links_and_holes(dump *d, const walk_step *step, struct archive_entry *header,
                                  bool *linked) {
    const entry *e = step->e;
    SCOPED(buf) first = {0};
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

/* Whether someone is kept from what lies in the directory. */
static bool restricts_access(const entry *e) {
    const uint32_t search = S_IXGRP | S_IXOTH;
    uint32_t mode = e->mode;
    reader in = reader_of(e->xattrs);
    for (span name, value; xattr_next(&in, &name, &value);)
        if (span_equal(name, span_text(acl_xattr_name(ACL_ACCESS))))
            mode = acl_mode_without(value, mode);
    return (mode & search) != search;
}

/* tar gives an existing directory the mode, owner and time of its header, and puts it in the place of a
 * symbolic link. So one that was not saved gets a header only for a reason, which this returns. */
static const char *reason_for_header(const entry *e) {
    if (!e->has_object)
        return "it is empty";
    return restricts_access(e) ? "it keeps what is in it private" : NULL;
}

/* Tells the user of anything about this that they would not expect. */
static bool becomes_member(const walk_step *step) {
    const entry *e = step->e;
    if (!step->path[1])
        return false;
    if (e->type == ENTRY_SOCKET) {
        warning("left out %s: a tar archive cannot hold a socket", step->path);
        return false;
    }
    if (!(e->marks & DIRECTORY_NOT_SAVED))
        return true;
    const char *reason = reason_for_header(e);
    if (reason)
        notice(NOTICE_INFO,
               "%s was not saved, but is in the archive because %s. If it exists where you extract, "
               "tar --no-overwrite-dir leaves it as it is",
               step->path, reason);
    return reason != NULL;
}

static status visit(void *context, walk_step *step) {
    dump *d = context;
    bool linked = false;
    if (!becomes_member(step))
        return OK;
    TRY(check_size(step->e));
    OWNED(pending_header) header = pending_header_new(step->path + 1, step->e);
    TRY(map_links_and_holes(d, step, header->fields, &linked));
    TRY(fetcher_add(d->fetch, &(extent){EXTENT_HOLE}, TAKE(header), 0));
    d->waiting += XATTR_SWELLING * step->e->xattrs.n + step->e->target.n + strlen(step->path);
    if (d->waiting > MOST_WAITING || step->e->holes) {
        TRY(fetcher_drain(d->fetch));
        d->waiting = 0;
    }
    return step->e->type == ENTRY_FILE && !linked ? fetcher_add_file(d->fetch, step) : OK;
}

status dump_tar(vault *v, const node *start, const char *path, int fd) {
    SCOPED(source) src = {v, PREFETCH_ALL};
    SCOPED(dump) d = {fd, .zeros = xcalloc(1, ZEROS)};
    TRY(tar_output_open(fd, &d.archive));
    OWNED(fetcher) fetch = d.fetch = fetcher_new(v, true, deliver, &d);
    TRY(tree_walk(&src, start, path, &(tree_visitor){visit, NULL, stop, &d}));
    TRY(fetcher_drain(fetch));
    return tar_output_close(d.archive);
}
