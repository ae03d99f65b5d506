#include "client/restore/target_file.h"

#include "base/file.h"
#include "base/operation.h"
#include "base/text.h"
#include "client/restore/attributes.h"

#include <errno.h>
#include <stdio.h>
#include <unistd.h>

#define ZEROS MIB

static const char *name_of_file(const target_file *f) {
    return (const char *)f->n.e.name.p;
}

static void fail(target_file *f, const char *action) {
    report_errno(f->parent->t, f->parent, f->n.e.name, action);
    f->failed = true;
}

void choose_temporary_name(char name[static TEMPORARY_NAME_SIZE]) {
    uint8_t unique[8];
    random_bytes(unique, sizeof unique);
    snprintf(name, TEMPORARY_NAME_SIZE, ".reed-%.16s", hex_of(SPAN_OF(unique)).s);
}

void report_not_created(const target_directory *parent, span name) {
    if (errno == EEXIST)
        report_clash(parent->t, parent, name);
    else
        report_errno(parent->t, parent, name, "create");
}

/* An empty directory gives way to a file; one that holds something does not. */
bool move_into_place(target_directory *parent, const char *temporary, span name) {
    int at = parent->fd;
    const char *text = (const char *)name.p;
    if (renameat(at, temporary, at, text) == 0)
        return true;
    if (errno == EISDIR && unlinkat(at, text, AT_REMOVEDIR) == 0 && renameat(at, temporary, at, text) == 0)
        return true;
    if (errno != ENOTEMPTY)
        report_errno(parent->t, parent, name, "replace");
    else if (parent->t->options->delete_extra)
        report_refusal(parent->t, parent, name,
                       "a directory has its name, and holds what --delete must spare");
    else
        report_refusal(parent->t, parent, name,
                       "a directory that is not empty has its name; --delete replaces it");
    unlinkat(at, temporary, 0);
    return false;
}

void note_first_name(const target_directory *parent, const entry *e, bool restored) {
    target *t = parent->t;
    if (!entry_is_linked(e))
        return;
    AUTO_FREE char *path = restored ? target_path(parent, e->name) : xstrdup("");
    LOCK(&t->lock);
    latch_note(&t->fatal, diskmap_put(&t->links, SPAN_OF(e->link), span_text(path)));
}

target_file *target_file_new(target_directory *parent, const entry *e, write_method method, int fd) {
    target_file *f = xcalloc(1, sizeof *f);
    *f = (target_file){.parent = parent,
                       .references = 1,
                       .method = method,
                       .fd = fd,
                       .opened = fd >= 0,
                       .rehearsing = fd >= 0};
    node_set(&f->n, e, NULL);
    parent->references++;
    parent->t->linked_files += entry_is_linked(e);
    return f;
}

/* In a directory that nobody else can enter yet, a file of our own may be made with its final mode. */
static bool is_plain(const target_file *f) {
    const entry *e = &f->n.e;
    return f->parent->fresh && !needs_owner(f->parent->t, f->parent, e) && !e->xattrs.n && e->mode <= 0777;
}

static const char *name_while_written(const target_file *f) {
    return f->method == WRITE_BESIDE ? f->temporary : name_of_file(f);
}

static void create(target_file *f) {
    if (f->method == WRITE_BESIDE)
        choose_temporary_name(f->temporary);
    f->opened = true;
    f->fd = openat(f->parent->fd, name_while_written(f), O_WRONLY | O_CREAT | O_EXCL | O_NOFOLLOW | O_CLOEXEC,
                   is_plain(f) ? f->n.e.mode : 0600);
    if (f->fd < 0) {
        report_not_created(f->parent, f->n.e.name);
        f->failed = true;
    }
}

/* The new contents must not be open to those who could read the old ones. Only the owner can see to that. */
void target_file_begin_overwriting(target_file *f) {
    LOCK(&f->lock);
    f->rehearsing = false;
    if (f->method == WRITE_TO_DEVICE)
        return;
    if (fchmod(f->fd, 0600) == 0)
        remove_xattrs(f->parent->t, f->fd);
    if (ftruncate(f->fd, (off_t)f->n.e.size) != 0)
        fail(f, "write");
}

void target_file_write(target_file *f, span data, uint64_t offset) {
    /* The kernel lets one writer into a file at a time anyway, and would have the others spin. */
    LOCK(&f->lock);
    if (!f->opened && !f->failed)
        create(f);
    if (f->failed || f->rehearsing)
        return;
    if (!write_fully(f->fd, data, (off_t)offset))
        fail(f, "write");
}

void target_file_clear(target_file *f, uint64_t offset, uint64_t size) {
    if (fallocate(f->fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, (off_t)offset, (off_t)size) == 0)
        return;
    AUTO_FREE uint8_t *zeros = xcalloc(1, ZEROS);
    for (uint64_t done = 0; done < size && !f->failed; done += ZEROS) {
        target_file_write(f, (span){zeros, (size_t)LESSER(size - done, ZEROS)}, offset + done);
        if (!latch_note(&f->parent->t->fatal, check_cancelled()))
            f->failed = true;
    }
}

void target_file_hurt(target_file *f, const char *fault) {
    LOCK(&f->lock);
    if (!f->fault)
        f->fault = xstrdup(fault);
}

static void give_attributes(target_file *f) {
    target *t = f->parent->t;
    unsigned what = SET_XATTRS;
    if (f->parent->hands_down)
        remove_acls(t, f->fd);
    if (needs_owner(t, f->parent, &f->n.e))
        what |= SET_OWNER;
    if (!is_plain(f))
        what |= SET_MODE;
    /* A damaged file keeps today's time, so that it never passes for an unchanged one. */
    if (!f->fault)
        what |= SET_TIME;
    set_attributes(&(restored_item){.t = t, .parent = f->parent, .e = &f->n.e, .fd = f->fd}, what);
}

static void close_file(target_file *f) {
    if (close(f->fd) != 0 && !f->failed)
        fail(f, "write");
}

static bool finish_created(target_file *f) {
    if (!f->opened && !f->failed)
        create(f);
    if (f->fd < 0)
        return false;
    if (!f->failed && (f->sparse || f->fault) && ftruncate(f->fd, (off_t)f->n.e.size) != 0)
        fail(f, "write");
    if (!f->failed)
        give_attributes(f);
    close_file(f);
    bool replaces = f->method == WRITE_BESIDE;
    if (f->failed || (f->fault && replaces)) {
        unlinkat(f->parent->fd, name_while_written(f), 0);
        return false;
    }
    return (!replaces || move_into_place(f->parent, f->temporary, f->n.e.name)) && !f->fault;
}

/* The old contents are gone, so the new ones are synced before they count as restored. */
static bool finish_overwritten(target_file *f) {
    if (!f->failed && !f->rehearsing && fsync(f->fd) != 0)
        fail(f, "write");
    if (!f->failed && !f->rehearsing && f->method == WRITE_IN_PLACE)
        give_attributes(f);
    close_file(f);
    bool whole = !f->failed && !f->fault;
    if (!whole && !f->rehearsing) {
        AUTO_FREE char *path = target_path(f->parent, f->n.e.name);
        AUTO_FREE char *shown = target_display_path(f->parent->t, path);
        warning("%s is partly overwritten. Restore it again", shown);
    }
    return whole;
}

void target_file_drop(target_file *f) {
    if (--f->references)
        return;
    target *t = f->parent->t;
    bool overwrites = f->method == WRITE_IN_PLACE || f->method == WRITE_TO_DEVICE;
    bool whole = overwrites ? finish_overwritten(f) : finish_created(f);
    t->report->files += whole;
    if (f->fault && !f->failed) {
        AUTO_FREE char *path = target_path(f->parent, f->n.e.name);
        report_hurt(t, path, f->fault);
    }
    note_first_name(f->parent, &f->n.e, whole);
    t->linked_files -= entry_is_linked(&f->n.e);
    target_directory_drop(f->parent);
    node_free(&f->n);
    free(f->fault);
    free(f);
}
