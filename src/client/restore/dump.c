#include "client/restore/dump.h"

#include "base/operation.h"
#include "client/read/fetcher.h"
#include "client/restore/tar_output.h"
#include "os/acl.h"

#include <sys/stat.h>
#include <unistd.h>

/* Holes are written from a block of this size. It is only ever read, so it takes no memory. */
#define ZEROS_BYTES (32 * MIB)
/* The map of a sparse file in an archive ends at either limit, and the rest of the file is written in full.
 */
enum { MAX_HOLES_MAPPED = 1 << 20, MAX_EXTENTS_MAPPED = 1 << 24 };
/* Headers wait in memory, where a byte of extended attributes can come to take this many. */
enum { XATTR_MEMORY_FACTOR = 8 };
#define MAX_WAITING_BYTES (32 * MIB)

typedef struct {
    const output_sink *sink;
    bool skips_holes;
    tar_output *archive; /* NULL for a bare file */
    uint8_t *zeros;
    fetcher *fetch;
    diskmap links;        /* from an inode in the snapshot to its first member */
    size_t waiting_bytes; /* of the headers that are queued */
    char *current;        /* the name of what is being written */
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
    return output_sink_write(d->sink, data, "the output");
}

static STATUS put_zeros(const dump *d, uint64_t size) {
    while (size) {
        size_t part = (size_t)LESSER(size, ZEROS_BYTES);
        TRY(check_cancelled());
        TRY(put(d, (span){d->zeros, part}));
        size -= part;
    }
    return OK;
}

static STATUS put_hole(const dump *d, uint64_t size) {
    if (!d->skips_holes)
        return put_zeros(d, size);
    /* The last byte is written, since a seek alone does not make a file longer. */
    if (lseek(d->sink->fd, (off_t)size - 1, SEEK_CUR) < 0)
        return failure(ERR_FAILED, "%s is larger than the output's file system allows", d->current);
    return put_zeros(d, 1);
}

/* A member's header passes through the fetcher as the owner of an empty item, to keep its place in the order.
 */
static STATUS deliver_header(dump *d, const fetch_item *item) {
    OWNED(pending_header) header = item->owner;
    const char *name = archive_entry_pathname(header->fields);
    free(d->current);
    d->current = xstrdup(name ? name : "a file");
    if (item->fault)
        return OK;
    return tar_output_header(d->archive, header);
}

static status deliver(void *context, const fetch_item *item) {
    dump *d = context;
    if (item->owner)
        return deliver_header(d, item);
    if (item->fault)
        return failure(ERR_DAMAGED, "%s is damaged, so the output is cut short: %s", d->current, item->fault);
    progress_add(item->x.size);
    if (item->x.kind == EXTENT_HOLE)
        return put_hole(d, item->x.size);
    return put(d, item->data);
}

static STATUS check_size(const entry *e) {
    if (e->size > DUMP_MAX_FILE)
        return failure(ERR_DAMAGED, "it claims to be larger than 256 TiB");
    return OK;
}

/* What comes before the damage is still written. */
static status stop_at_damage(void *context, const char *path) {
    const dump *d = context;
    status_saved why;
    status_save(&why, ERR_DAMAGED);
    TRY(fetcher_drain(d->fetch));
    return failure(ERR_DAMAGED, "the output is cut short: %s: %s", why.message, path);
}

static STATUS dump_contents(vault *v, const node *file, const output_sink *sink) {
    SCOPED(object_reader) objects = {.v = v, .mode = PREFETCH_ALL};
    SCOPED(dump) d = {.sink = sink,
                      .skips_holes = output_sink_can_skip(sink),
                      .zeros = xcalloc(1, ZEROS_BYTES),
                      .current = xstrndup(file->e.name.p, file->e.name.n)};
    OWNED(fetcher) fetch = fetcher_new(v, true, deliver, &d);
    d.fetch = fetch;
    TRY(check_size(&file->e));
    status result =
        fetcher_add_file(fetch, &(walk_step){.e = &file->e, .small = file->small.at, .src = &objects});
    if (result == ERR_DAMAGED)
        return stop_at_damage(&d, (const char *)file->e.name.p);
    TRY(result);
    return fetcher_drain(fetch);
}

/* The map lists the runs of data. All that follows the last hole counts as one. */
static STATUS map_holes(const walk_step *step, struct archive_entry *header) {
    SCOPED(file_cursor) c = {0};
    TRY(walk_open_file(step, &c));
    size_t holes = 0;
    while (holes < MAX_HOLES_MAPPED && c.steps < MAX_EXTENTS_MAPPED) {
        bool passed_all_holes = c.offset - c.data >= step->e->holes;
        if (passed_all_holes)
            break;
        const extent *x;
        uint64_t offset;
        TRY(file_next(&c, 0, &x, &offset));
        if (!x)
            break;
        if (x->kind == EXTENT_HOLE)
            holes++;
        else
            archive_entry_sparse_add_entry(header, (la_int64_t)offset, (la_int64_t)x->size);
    }
    archive_entry_sparse_add_entry(header, (la_int64_t)c.offset, (la_int64_t)(step->e->size - c.offset));
    return OK;
}

static const char *member_name(const walk_step *step) {
    return step->path + strlen("/");
}

/* Makes the header that of a hard link, if the archive already has another name of the file. */
static STATUS link_to_earlier_member(dump *d, const walk_step *step, struct archive_entry *header,
                                     bool *linked) {
    const entry *e = step->e;
    *linked = false;
    if (!entry_is_linked(e) || e->type == ENTRY_DIRECTORY)
        return OK;
    /* Entries that claim to be one file and are not alike each stand for themselves. */
    const uint64_t key[] = {e->link[0], e->link[1], e->type, e->size, e->mode};
    SCOPED(buf) first = {0};
    TRY(diskmap_get(&d->links, SPAN_OF(key), &first, linked));
    if (!*linked)
        return diskmap_put(&d->links, SPAN_OF(key), span_text(member_name(step)));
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
        if (is_acl_xattr(name, ACL_ACCESS))
            mode = acl_mode_without(value, mode);
    return (mode & search) != search;
}

/* tar gives an existing directory the mode, owner and time of its header, and puts it in the place of a
 * symbolic link. So one that was not saved gets a header only for a reason, which this returns. */
static const char *reason_for_header(const entry *e) {
    if (directory_is_empty(e))
        return "it is empty";
    return restricts_access(e) ? "it keeps what is in it private" : NULL;
}

/* A choice that the user would not expect comes with a message. */
static bool becomes_member(const walk_step *step) {
    const entry *e = step->e;
    if (!*member_name(step))
        return false;
    if (e->type == ENTRY_SOCKET) {
        file_skipped(step->path, ERR_FAILED, "left out %s: a tar archive cannot hold a socket", step->path);
        return false;
    }
    if (!(e->marks & DIRECTORY_NOT_SAVED))
        return true;
    const char *reason = reason_for_header(e);
    if (reason)
        file_notice(NOTICE_INFO, step->path,
                    "%s was not saved, but is in the archive because %s. If it exists where you extract, "
                    "tar --no-overwrite-dir leaves it as it is",
                    step->path, reason);
    return reason != NULL;
}

static status visit(void *context, walk_step *step) {
    dump *d = context;
    const entry *e = step->e;
    if (!becomes_member(step))
        return OK;
    TRY(check_size(e));
    OWNED(pending_header) header = pending_header_new(member_name(step), e);
    bool linked;
    TRY(link_to_earlier_member(d, step, header->fields, &linked));
    if (!linked && e->holes)
        TRY(map_holes(step, header->fields));
    TRY(fetcher_add(d->fetch, &(extent){.kind = EXTENT_HOLE}, TAKE(header), 0));

    /* The map of a sparse file can be large too, so such a header is written at once. */
    d->waiting_bytes += XATTR_MEMORY_FACTOR * e->xattrs.n + e->acl_names.n + e->target.n + strlen(step->path);
    if (d->waiting_bytes > MAX_WAITING_BYTES || e->holes) {
        TRY(fetcher_drain(d->fetch));
        d->waiting_bytes = 0;
    }
    if (e->type != ENTRY_FILE || linked)
        return OK;
    return fetcher_add_file(d->fetch, step);
}

static STATUS dump_archive(vault *v, const node *start, const char *path, const output_sink *sink) {
    SCOPED(object_reader) objects = {.v = v, .mode = PREFETCH_ALL};
    SCOPED(dump) d = {.sink = sink, .zeros = xcalloc(1, ZEROS_BYTES)};
    TRY(tar_output_new(*sink, &d.archive));
    OWNED(fetcher) fetch = fetcher_new(v, true, deliver, &d);
    d.fetch = fetch;
    tree_visitor visitor = {.visit = visit, .damaged = stop_at_damage, .context = &d};
    TRY(tree_walk(&objects, start, path, &visitor));
    TRY(fetcher_drain(fetch));
    return tar_output_close(d.archive);
}

status dump_node(vault *v, const node *start, const char *path, const output_sink *sink) {
    const entry *e = &start->e;
    if (e->type == ENTRY_SYMLINK)
        return failure(ERR_FAILED, "%s is a symbolic link to %s; dump that, or the directory", path,
                       e->target.p);
    if (e->type != ENTRY_FILE && e->type != ENTRY_DIRECTORY)
        return failure(ERR_FAILED, "%s is neither a file nor a directory, and has no contents", path);
    bool to_terminal = output_sink_is_terminal(sink);
    if (e->type == ENTRY_DIRECTORY && to_terminal)
        return failure(ERR_USAGE, "%s is a directory; send the tar archive to a file or a pipe", path);
    /* On a terminal, a line of progress would mix with the file. */
    if (!to_terminal)
        progress_begin("dumping", e->size, true);
    status result;
    if (e->type == ENTRY_FILE)
        result = dump_contents(v, start, sink);
    else
        result = dump_archive(v, start, path, sink);
    progress_end();
    return result;
}
