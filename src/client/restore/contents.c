/* A file that replaces another is written beside it, so that the old one stays until the new one is whole.
 * It is written in place only where that cannot be done. */
#include "client/restore/contents.h"

#include "base/file.h"
#include "base/operation.h"
#include "base/text.h"
#include "client/restore/flags.h"
#include "client/restore/local_copy.h"
#include "client/restore/target_file.h"
#include "os/handle.h"
#include "os/mounts.h"

#include <errno.h>
#include <sys/statvfs.h>
#include <unistd.h>

/* Below this size, searching an older copy saves too little. */
#define MIN_COMPARED_BYTES (256 * KIB)
/* For a file's last block, and its share of the file system's own records. */
#define FILE_OVERHEAD (64 * KIB)
#define EXISTING_FLAGS (O_NOFOLLOW | O_NONBLOCK | O_NOCTTY | O_CLOEXEC)

void contents_writer_free(contents_writer *w) {
    if (w->cutter)
        chunker_free(w->cutter);
    free(w->cutter);
}

static uint64_t data_size(const entry *e) {
    return e->size - e->holes;
}

status contents_deliver(void *context, const fetch_item *item) {
    target *t = context;
    target_file *f = item->owner;
    if (item->fault == fetch_stopped)
        f->failed = true;
    else if (item->fault)
        target_file_note_damage(f, item->fault);
    else
        target_file_write(f, item->data, item->offset);
    t->report->bytes_fetched += item->data.n;
    if (!f->only_fetching) {
        if (!f->failed)
            t->report->bytes += item->data.n;
        progress_add(item->x.size);
    }
    target_file_unref(f);
    return latch_status(&t->fatal);
}

static STATUS fetch(target_file *f, const extent *x, uint64_t offset) {
    f->references++;
    return fetcher_add(f->parent->t->fetch, x, f, offset);
}

static void count_reused(const target_file *f, const extent *x) {
    if (x->kind != EXTENT_HOLE)
        f->parent->t->report->bytes += x->size;
    progress_add(x->size);
}

/* For a file that starts empty. `older` may be NULL. */
static STATUS add_extent(contents_writer *w, target_file *f, local_copy *older, const extent *x,
                         uint64_t offset) {
    if (x->kind == EXTENT_HOLE) {
        f->sparse = true;
        count_reused(f, x);
        return OK;
    }
    bool found = false;
    if (older && x->kind == EXTENT_CHUNK)
        TRY(local_copy_find(older, w->cutter, x, offset, &found));
    if (!found)
        return fetch(f, x, offset);
    target_file_write(f, buf_span(&older->data), offset);
    count_reused(f, x);
    return OK;
}

/* The passes over a file that is overwritten. Only bytes that are at their place already can be kept, since
 * the others are being overwritten. */
static STATUS fetch_if_different(contents_writer *w, target_file *f, local_copy *older, const extent *x,
                                 uint64_t offset) {
    (void)w;
    if (x->kind != EXTENT_CHUNK || local_copy_holds(older, x, offset))
        return OK;
    return fetch(f, x, offset);
}

static STATUS clear_hole(contents_writer *w, target_file *f, local_copy *older, const extent *x,
                         uint64_t offset) {
    (void)w;
    if (x->kind != EXTENT_HOLE)
        return OK;
    /* In a file even zeros become a hole, which frees their room. */
    if (f->method == WRITE_IN_PLACE || !local_copy_holds(older, x, offset))
        target_file_clear(f, offset, x->size);
    return OK;
}

static STATUS overwrite_extent(contents_writer *w, target_file *f, local_copy *older, const extent *x,
                               uint64_t offset) {
    (void)w;
    if (x->kind != EXTENT_HOLE && !local_copy_holds(older, x, offset))
        return fetch(f, x, offset);
    count_reused(f, x);
    return OK;
}

typedef status extent_handler(contents_writer *w, target_file *f, local_copy *older, const extent *x,
                              uint64_t offset);

/* Goes on past a damaged part of the recipe, so that the rest of the file is still written. */
static STATUS each_extent(contents_writer *w, target_file *f, local_copy *older, const walk_step *step,
                          extent_handler *handle) {
    SCOPED(file_cursor) c = {0};
    status result = walk_open_file(step, &c);
    if (result == ERR_DAMAGED) {
        target_file_note_damage(f, status_message());
        return OK;
    }
    TRY(result);
    while (!f->failed) {
        const extent *x = NULL;
        uint64_t offset;
        TRY(check_cancelled());
        result = file_next(&c, 0, &x, &offset);
        if (result == ERR_DAMAGED) {
            target_file_note_damage(f, status_message());
            continue;
        }
        TRY(result);
        if (!x)
            break;
        TRY(handle(w, f, older, x, offset));
    }
    return OK;
}

static STATUS finish(target_file *f, status result) {
    if (result != OK)
        f->failed = true;
    target_file_unref(f);
    return result;
}

static int open_older_copy(const target_directory *parent, const char *name, const entry *e,
                           const struct stat *existing) {
    if (!S_ISREG(existing->st_mode) || (uint64_t)existing->st_size < MIN_COMPARED_BYTES ||
        e->size < MIN_COMPARED_BYTES)
        return -1;
    return openat(parent->fd, name, O_RDONLY | EXISTING_FLAGS);
}

static STATUS write_beside(contents_writer *w, target_directory *parent, const walk_step *step,
                           const char *name, const struct stat *existing) {
    AUTO_CLOSE int fd = open_older_copy(parent, name, step->e, existing);
    SCOPED(local_copy) older = {.fd = fd};
    /* A guest lacks the secret with which the backup cut the file. */
    if (fd >= 0 && !w->cutter && !member_is_guest(w->s->self)) {
        w->cutter = xcalloc(1, sizeof *w->cutter);
        chunker_init(w->cutter, &w->s->settings, &w->s->keys.chunker_secret);
    }
    target_file *f = target_file_new(parent, step->e, WRITE_BESIDE, -1);
    return finish(f, each_extent(w, f, fd >= 0 ? &older : NULL, step, add_extent));
}

/* All that differs is fetched once before the file is touched, so that damage never costs the old copy. The
 * holes come next, since the data may need the room that they free. */
static STATUS fetch_then_overwrite(contents_writer *w, target_file *f, const walk_step *step) {
    SCOPED(local_copy) older = {.fd = f->fd};
    TRY(each_extent(w, f, &older, step, fetch_if_different));
    TRY(fetcher_drain(w->t->fetch));
    if (f->fault)
        return OK;
    target_file_begin_overwriting(f);
    if (step->e->holes)
        TRY(each_extent(w, f, &older, step, clear_hole));
    return each_extent(w, f, &older, step, overwrite_extent);
}

static STATUS overwrite_device(contents_writer *w, target_directory *parent, const walk_step *step) {
    const entry *e = step->e;
    if (!w->t->options->write_devices) {
        report_refusal(w->t, parent, e->name, "it is a block device. To overwrite that, add --write-devices");
        return OK;
    }
    AUTO_CLOSE int node_fd = open_beneath(&w->t->root, step->path);
    if (node_fd < 0) {
        report_refusal(w->t, parent, e->name, "it is a symbolic link %s. Make the device the --target",
                       beneath_failure(errno));
        return OK;
    }
    /* O_EXCL fails for a device that is mounted or otherwise in use. */
    AUTO_CLOSE int fd = handle_reopen(node_fd, O_RDWR | O_EXCL);
    struct stat st;
    off_t size = -1;
    if (fd >= 0 && fstat(fd, &st) == 0)
        size = lseek(fd, 0, SEEK_END);
    if (size < 0) {
        report_errno(w->t, parent, e->name, "open the device");
        return OK;
    }
    if (!S_ISBLK(st.st_mode) || (uint64_t)size < e->size) {
        report_refusal(w->t, parent, e->name, "the device holds %s, and the file has %s",
                       format_size((uint64_t)size).s, format_size(e->size).s);
        return OK;
    }
    target_file *f = target_file_new(parent, e, WRITE_TO_DEVICE, fd);
    fd = -1;
    return finish(f, fetch_then_overwrite(w, f, step));
}

bool is_block_device(const target_directory *parent, const char *name, const struct stat *existing) {
    struct stat behind;
    if (S_ISLNK(existing->st_mode))
        return fstatat(parent->fd, name, &behind, 0) == 0 && S_ISBLK(behind.st_mode);
    return S_ISBLK(existing->st_mode);
}

/* A file system that reports no size is taken to have room for anything. */
static void measure(contents_writer *w, const target_directory *parent) {
    struct statvfs fs;
    w->device = parent->st.st_dev;
    w->capacity = UINT64_MAX;
    w->room = UINT64_MAX;
    if (fstatvfs(parent->fd, &fs) != 0 || fs.f_blocks == 0)
        return;
    w->capacity = fs.f_blocks * fs.f_frsize;
    uint64_t usable_blocks = w->t->privileged ? fs.f_bfree : fs.f_bavail;
    w->room = usable_blocks * fs.f_frsize;
}

static uint64_t room_needed(const entry *e) {
    return data_size(e) + FILE_OVERHEAD;
}

static bool fits_only_in_place(const contents_writer *w, const entry *e, const struct stat *existing) {
    uint64_t room_of_old_copy = (uint64_t)existing->st_blocks * S_BLKSIZE;
    return w->room < room_needed(e) && data_size(e) <= w->room + room_of_old_copy;
}

/* Why the file cannot be replaced by another, or NULL if it can. Writing in place would also change a file's
 * other names, so one that has any is never written so. */
static const char *reason_to_overwrite(const contents_writer *w, const target_directory *parent,
                                       const char *name, const entry *e, const struct stat *existing) {
    const target *t = w->t;
    if (!S_ISREG(existing->st_mode) || existing->st_nlink != 1)
        return NULL;
    bool is_sticky = (parent->st.st_mode & S_ISVTX) && !t->privileged && parent->st.st_uid != t->uid;
    if (!parent->writable || (is_sticky && existing->st_uid != t->uid))
        return "its directory does not let it be replaced";
    if (is_mount_point(parent->fd, name))
        return "it is a mount point";
    return fits_only_in_place(w, e, existing) ? "there is no room for a second copy" : NULL;
}

/* An owner may open a read-only file by changing its mode for a moment. */
static int open_to_overwrite(const target_directory *parent, const char *name, const struct stat *existing) {
    mode_t mode = existing->st_mode & ALLPERMS;
    int fd = openat(parent->fd, name, O_RDWR | EXISTING_FLAGS);
    bool was_denied = fd < 0 && errno == EACCES;
    if (was_denied && fchmodat(parent->fd, name, mode | S_IRUSR | S_IWUSR, AT_SYMLINK_NOFOLLOW) == 0) {
        fd = openat(parent->fd, name, O_RDWR | EXISTING_FLAGS);
        if (fchmodat(parent->fd, name, mode, AT_SYMLINK_NOFOLLOW) != 0)
            report_mode_not_put_back(parent->t, parent, span_text(name));
    }
    struct stat st;
    if (fd >= 0 && (fstat(fd, &st) != 0 || !S_ISREG(st.st_mode) || st.st_nlink != 1)) {
        close(fd);
        return -1;
    }
    return fd;
}

/* `lifted` is the protection that stays cleared while the file is open. */
static int open_despite_protection(const target_directory *parent, const walk_step *step, const char *name,
                                   const struct stat *existing, uint32_t *lifted) {
    int fd = open_to_overwrite(parent, name, existing);
    if (fd >= 0)
        return fd;
    {
        SCOPED(lifted_protection) for_opening = {0};
        if (lift_protection_at(&for_opening, parent->t, parent->fd, name, step->path))
            fd = open_to_overwrite(parent, name, existing);
    }
    if (fd >= 0)
        *lifted = lift_protection(parent->t, fd);
    return fd;
}

static STATUS replace(contents_writer *w, target_directory *parent, const walk_step *step, const char *name,
                      const struct stat *existing) {
    const char *reason = reason_to_overwrite(w, parent, name, step->e, existing);
    uint32_t lifted = 0;
    int fd = reason ? open_despite_protection(parent, step, name, existing, &lifted) : -1;
    if (fd < 0)
        return write_beside(w, parent, step, name, existing);
    AUTO_FREE char *shown = target_display_path(w->t, step->path);
    file_notice(NOTICE_INFO, step->path, "writing %s in place, because %s", shown, reason);
    target_file *f = target_file_new(parent, step->e, WRITE_IN_PLACE, fd);
    f->lifted = lifted;
    return finish(f, fetch_then_overwrite(w, f, step));
}

status contents_restore(contents_writer *w, target_directory *parent, const walk_step *step,
                        const struct stat *existing) {
    const entry *e = step->e;
    AUTO_FREE char *name = existing ? xstrndup(e->name.p, e->name.n) : NULL;
    if (existing && is_block_device(parent, name, existing))
        return overwrite_device(w, parent, step);
    if (w->room < room_needed(e) || w->device != parent->st.st_dev) {
        target_wait_for_files(w->t);
        measure(w, parent);
    }
    /* A file system may compress, so only a file of over twice its size is refused untried. */
    if (data_size(e) / 2 > w->capacity) {
        report_refusal(w->t, parent, e->name, "its %s are more than the target's file system holds",
                       format_size(data_size(e)).s);
        return OK;
    }
    status result;
    if (existing) {
        result = replace(w, parent, step, name, existing);
    } else {
        target_file *f = target_file_new(parent, e, WRITE_NEW, -1);
        result = finish(f, each_extent(w, f, NULL, step, add_extent));
    }
    /* If the file may not fit, the next one finds no room and waits, so that it does not fail with it. */
    w->room -= LESSER(w->room, room_needed(e));
    return result;
}
