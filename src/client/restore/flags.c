#include "client/restore/flags.h"

#include "base/file.h"
#include "base/operation.h"

#include <errno.h>
#include <unistd.h>

/* NULL for an error that is not a plain limit of the user or the target. */
static const char *expected_cause(int error) {
    if (error == EPERM || error == EACCES)
        return "that takes a privilege that this process lacks";
    if (error == ENOTTY || error == ENOTSUP || error == EINVAL || error == ENOSYS)
        return "the file system has no such flag";
    return NULL;
}

static void report_loss(const restored_item *item, uint32_t lost, int error) {
    target *t = item->t;
    AUTO_FREE char *path = target_path(item->parent, item->e->name);
    AUTO_FREE char *shown = target_display_path(t, path);
    const char *cause = expected_cause(error);
    if (!cause) {
        t->report->attributes_lost++;
        cause = strerror(error);
    }
    AUTO_FREE char *loss =
        xprintf("cannot set the inode flags +%s of %s: %s", inode_flag_letters(lost).s, shown, cause);
    if (atomic_exchange(&t->lost_inode_flags, true))
        file_notice(NOTICE_DETAIL, event_path(path), "%s", loss);
    else
        file_notice(NOTICE_WARNING, event_path(path),
                    "%s. The restore goes on without them; -v names any others", loss);
}

/* A request with one flag that is refused sets none, so each is tried by itself. The immutable flag is the
 * lowest, and so comes last. */
static void set_one_by_one(const restored_item *item, uint32_t wanted) {
    uint32_t lost = 0;
    int error = 0;
    for (uint32_t flag = (INODE_ALL_FLAGS + 1) / 2; flag; flag /= 2) {
        if (!(wanted & flag) || inode_flags_change(item->fd, flag, 0))
            continue;
        lost |= flag;
        error = errno;
    }
    if (lost)
        report_loss(item, lost, error);
}

void set_inode_flags(const restored_item *item, uint32_t cleared) {
    uint32_t wanted = item->e->inode_flags;
    if (item->t->options->no_inode_flags || (!wanted && !cleared))
        return;
    if (!inode_flags_change(item->fd, wanted, cleared))
        set_one_by_one(item, wanted);
}

void set_layout_flags(const target *t, int fd, const entry *e) {
    uint32_t wanted = e->inode_flags & INODE_LAYOUT;
    if (wanted && !t->options->no_inode_flags)
        inode_flags_change(fd, wanted, INODE_LAYOUT);
}

uint32_t protection_of(int fd) {
    uint32_t flags;
    return inode_flags_get(fd, &flags) ? flags & INODE_PROTECTION : 0;
}

uint32_t lift_protection(const target *t, int fd) {
    if (t->options->no_inode_flags)
        return 0;
    int error = errno;
    uint32_t lifted = protection_of(fd);
    if (lifted && !inode_flags_change(fd, 0, lifted))
        lifted = 0;
    errno = error;
    return lifted;
}

void put_protection_back(target *t, int fd, uint32_t lifted, const char *path) {
    struct stat st;
    if (!lifted || (fstat(fd, &st) == 0 && st.st_nlink == 0))
        return;
    if (!inode_flags_change(fd, lifted, 0))
        report_side_failure(t, path, "put back the inode flags of");
}

bool lift_protection_at(lifted_protection *out, target *t, int directory, const char *name,
                        const char *path) {
    int error = errno;
    int fd = inode_flags_open(directory, name);
    uint32_t lifted = fd >= 0 ? lift_protection(t, fd) : 0;
    if (lifted)
        *out = (lifted_protection){.t = t, .fd = fd, .flags = lifted, .path = xstrdup(path)};
    else
        close_pointee(&fd);
    errno = error;
    return lifted != 0;
}

void pass_protection_on(const lifted_protection *lifted, int directory, const char *name) {
    if (lifted->t->options->records_inode_flags) {
        AUTO_FREE char *shown = target_display_path(lifted->t, lifted->path);
        file_notice(NOTICE_INFO, event_path(lifted->path),
                    "replaced %s although it had +%s. It now has the snapshot's flags", shown,
                    inode_flag_letters(lifted->flags).s);
        return;
    }
    AUTO_CLOSE int fd = inode_flags_open(directory, name);
    if (fd >= 0)
        put_protection_back(lifted->t, fd, lifted->flags, lifted->path);
    else if (errno != ENOTTY)
        report_side_failure(lifted->t, lifted->path, "put back the inode flags of");
}

void lifted_protection_free(lifted_protection *lifted) {
    if (!lifted->flags)
        return;
    put_protection_back(lifted->t, lifted->fd, lifted->flags, lifted->path);
    close(lifted->fd);
    free(lifted->path);
}
