#include "client/restore/target_file.h"

#include "base/file.h"
#include "base/operation.h"
#include "base/text.h"
#include "client/restore/flags.h"
#include "os/holes.h"

#include <errno.h>
#include <stdio.h>
#include <unistd.h>

#define ZEROS_BYTES MIB
/* The mode of a file while it is written. */
#define PRIVATE_MODE (S_IRUSR | S_IWUSR)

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
static bool rename_over(int at, const char *temporary, const char *name) {
    if (renameat(at, temporary, at, name) == 0)
        return true;
    return errno == EISDIR && unlinkat(at, name, AT_REMOVEDIR) == 0 && renameat(at, temporary, at, name) == 0;
}

bool move_into_place(target_directory *parent, const char *temporary, span name) {
    int at = parent->fd;
    const char *text = (const char *)name.p;
    if (rename_over(at, temporary, text))
        return true;
    SCOPED(lifted_protection) old = {0};
    if (errno == EPERM) {
        AUTO_FREE char *path = target_path(parent, name);
        if (lift_protection_at(&old, parent->t, at, text, path) && rename_over(at, temporary, text)) {
            pass_protection_on(&old, at, text);
            return true;
        }
    }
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
    AUTO_FREE char *path = restored ? target_path(parent, e->name) : NULL;
    LOCK(&t->lock);
    latch_note(&t->fatal, diskmap_put(&t->links, SPAN_OF(e->link), span_text(path ? path : "")));
}

target_file *target_file_new(target_directory *parent, const entry *e, write_method method, int fd) {
    target_file *f = xcalloc(1, sizeof *f);
    *f = (target_file){.parent = parent,
                       .references = 1,
                       .method = method,
                       .fd = fd,
                       .opened = fd >= 0,
                       .only_fetching = fd >= 0};
    node_set(&f->n, e, NULL);
    parent->references++;
    if (entry_is_linked(e))
        parent->t->linked_files++;
    return f;
}

/* In a directory that nobody else can enter yet, a file of our own may be made with its final mode. */
static bool can_have_mode_from_start(const target_file *f) {
    const entry *e = &f->n.e;
    bool has_special_bits = e->mode & (S_ISUID | S_ISGID | S_ISVTX);
    return f->parent->is_new && !needs_owner(f->parent->t, f->parent, e) && !e->xattrs.n && !has_special_bits;
}

/* Such a directory has no default ACL, so only the umask can have taken something from that mode. */
static bool has_final_mode(const target_file *f) {
    return can_have_mode_from_start(f) && !(f->n.e.mode & f->parent->t->masked_bits);
}

static const char *name_while_written(const target_file *f) {
    return f->method == WRITE_BESIDE ? f->temporary : name_of_file(f);
}

static void create(target_file *f) {
    if (f->method == WRITE_BESIDE)
        choose_temporary_name(f->temporary);
    f->opened = true;
    mode_t mode = can_have_mode_from_start(f) ? f->n.e.mode : PRIVATE_MODE;
    f->fd = openat(f->parent->fd, name_while_written(f), O_WRONLY | O_CREAT | O_EXCL | O_NOFOLLOW | O_CLOEXEC,
                   mode);
    if (f->fd < 0) {
        report_not_created(f->parent, f->n.e.name);
        f->failed = true;
        return;
    }
    set_layout_flags(f->parent->t, f->fd, &f->n.e);
}

/* The new contents must not be open to those who could read the old ones. Only the owner can see to that. */
void target_file_begin_overwriting(target_file *f) {
    LOCK(&f->lock);
    f->only_fetching = false;
    if (f->method == WRITE_TO_DEVICE)
        return;
    if (fchmod(f->fd, PRIVATE_MODE) == 0)
        remove_xattrs(f->parent->t, f->fd);
    if (ftruncate(f->fd, (off_t)f->n.e.size) != 0)
        fail(f, "write");
}

void target_file_write(target_file *f, span data, uint64_t offset) {
    /* The kernel lets one writer into a file at a time anyway, and would have the others spin. */
    LOCK(&f->lock);
    if (!f->opened && !f->failed)
        create(f);
    if (f->failed || f->only_fetching)
        return;
    if (!write_fully(f->fd, data, (off_t)offset))
        fail(f, "write");
}

void target_file_clear(target_file *f, uint64_t offset, uint64_t size) {
    if (punch_hole(f->fd, (off_t)offset, (off_t)size))
        return;
    AUTO_FREE uint8_t *zeros = xcalloc(1, ZEROS_BYTES);
    for (uint64_t done = 0; done < size && !f->failed; done += ZEROS_BYTES) {
        target_file_write(f, (span){zeros, (size_t)LESSER(size - done, ZEROS_BYTES)}, offset + done);
        if (!latch_note(&f->parent->t->fatal, check_cancelled()))
            f->failed = true;
    }
}

void target_file_note_damage(target_file *f, const char *fault) {
    LOCK(&f->lock);
    if (!f->fault)
        f->fault = xstrdup(fault);
}

static void give_attributes(target_file *f) {
    target *t = f->parent->t;
    unsigned what = SET_XATTRS;
    if (f->parent->passes_on_inherited)
        remove_acls(t, f->fd);
    /* Setting an extended attribute takes permission to write, which the umask may have taken. */
    if (f->n.e.xattrs.n && (t->masked_bits & S_IWUSR))
        fchmod(f->fd, PRIVATE_MODE);
    if (needs_owner(t, f->parent, &f->n.e))
        what |= SET_OWNER;
    if (!has_final_mode(f))
        what |= SET_MODE;
    /* A damaged file keeps today's time, so that it never passes for an unchanged one. */
    if (!f->fault)
        what |= SET_TIME;
    set_attributes(&(restored_item){.t = t, .parent = f->parent, .e = &f->n.e, .fd = f->fd}, what);
}

/* The flags must wait until the file is closed without error and has its name. Returns a descriptor for that,
 * or -1 if it gets none. */
static int keep_open_for_flags(target_file *f) {
    if (!f->n.e.inode_flags || f->failed || f->fault)
        return -1;
    int fd = duplicate_descriptor(f->fd);
    if (fd < 0)
        fail(f, "write");
    return fd;
}

static void give_flags(const target_file *f, int fd, uint32_t cleared) {
    set_inode_flags(&(restored_item){.t = f->parent->t, .parent = f->parent, .e = &f->n.e, .fd = fd},
                    cleared);
}

static void close_file(target_file *f) {
    if (close(f->fd) != 0 && !f->failed)
        fail(f, "write");
}

/* These two return whether the file is whole and in place. */
static bool finish_created(target_file *f) {
    if (!f->opened && !f->failed)
        create(f);
    if (f->fd < 0)
        return false;
    bool may_be_short = f->sparse || f->fault;
    if (!f->failed && may_be_short && ftruncate(f->fd, (off_t)f->n.e.size) != 0)
        fail(f, "write");
    if (!f->failed)
        give_attributes(f);
    AUTO_CLOSE int flags_fd = keep_open_for_flags(f);
    close_file(f);
    bool replaces = f->method == WRITE_BESIDE;
    if (f->failed || (f->fault && replaces)) {
        unlinkat(f->parent->fd, name_while_written(f), 0);
        return false;
    }
    if (replaces && !move_into_place(f->parent, f->temporary, f->n.e.name))
        return false;
    if (flags_fd >= 0)
        give_flags(f, flags_fd, 0);
    return !f->fault;
}

static void settle_flags_in_place(const target_file *f) {
    target *t = f->parent->t;
    bool is_whole = !f->only_fetching && !f->failed && !f->fault;
    if (is_whole && t->options->records_inode_flags) {
        give_flags(f, f->fd, INODE_ALL_FLAGS & ~INODE_LAYOUT);
        return;
    }
    AUTO_FREE char *path = target_path(f->parent, f->n.e.name);
    put_protection_back(t, f->fd, f->lifted, path);
}

/* The old contents are gone, so the new ones are synced before they count as restored. */
static bool finish_overwritten(target_file *f) {
    bool was_touched = !f->only_fetching;
    if (was_touched && !f->failed && fsync(f->fd) != 0)
        fail(f, "write");
    if (was_touched && !f->failed && f->method == WRITE_IN_PLACE)
        give_attributes(f);
    if (f->method == WRITE_IN_PLACE)
        settle_flags_in_place(f);
    close_file(f);
    bool whole = !f->failed && !f->fault;
    if (was_touched && !whole) {
        AUTO_FREE char *path = target_path(f->parent, f->n.e.name);
        AUTO_FREE char *shown = target_display_path(f->parent->t, path);
        file_notice(NOTICE_WARNING, path, "%s is partly overwritten. Restore it again", shown);
    }
    return whole;
}

void target_file_unref(target_file *f) {
    if (--f->references)
        return;
    target *t = f->parent->t;
    bool whole;
    if (f->method == WRITE_IN_PLACE || f->method == WRITE_TO_DEVICE)
        whole = finish_overwritten(f);
    else
        whole = finish_created(f);
    if (whole)
        t->report->files++;
    if (f->fault && !f->failed) {
        AUTO_FREE char *path = target_path(f->parent, f->n.e.name);
        report_damage(t, path, f->fault);
    }
    note_first_name(f->parent, &f->n.e, whole);
    if (entry_is_linked(&f->n.e))
        t->linked_files--;
    target_directory_unref(f->parent);
    node_free(&f->n);
    free(f->fault);
    free(f);
}
