#include "client/restore/attributes.h"

#include "base/operation.h"
#include "os/acl.h"
#include "os/xattr.h"

#include <errno.h>
#include <fnmatch.h>
#include <unistd.h>

enum { MAX_KINDS_OF_LOSS = 32 };

static bool is_first_loss(target *t, const char *what, int error) {
    AUTO_FREE char *kind = xprintf("%d %s", error, what);
    LOCK(&t->lock);
    if (t->losses.n == MAX_KINDS_OF_LOSS || strings_has(&t->losses, kind))
        return false;
    strings_add(&t->losses, kind);
    return true;
}

/* Reports errno. A loss is `expected` if nothing on this target could have had the attribute. Any other
 * counts, and so shows in the exit code. */
static void report_loss(const restored_item *item, const char *what, bool expected) {
    int error = errno;
    target *t = item->t;
    AUTO_FREE char *path = target_path(item->parent, item->e->name);
    AUTO_FREE char *shown = target_display_path(t, path);
    if (!expected)
        t->report->attributes_lost++;
    errno = error;
    (void)status_set_errno_message("cannot set %s of %s", what, shown);
    if (is_first_loss(t, what, error))
        file_notice(NOTICE_WARNING, event_path(path),
                    "%s. The restore goes on without it; -v names any others", status_message());
    else
        file_notice(NOTICE_DETAIL, event_path(path), "%s", status_message());
}

static bool is_unsupported(int error) {
    return error == ENOTSUP || error == ENOSYS;
}

static int change_owner(const restored_item *item, uid_t uid, gid_t gid) {
    if (item->fd >= 0)
        return fchown(item->fd, uid, gid);
    return fchownat(item->parent->fd, item->name, uid, gid, AT_SYMLINK_NOFOLLOW);
}

/* An ordinary user, root in a user namespace and root on NFS or FAT cannot give files away. */
static void report_owner_loss(const restored_item *item) {
    bool expected = errno == EPERM || errno == EINVAL || errno == EACCES || is_unsupported(errno);
    if (expected && item->incidental)
        return;
    /* These all have the one cause, and get one line. */
    if (expected)
        errno = EPERM;
    report_loss(item, "the owner", expected);
}

/* Returns the set-id bits that may stay. A file that was not given to its owner must not become a set-id
 * file of whoever restores it. */
static mode_t set_owner(const restored_item *item) {
    const entry *e = item->e;
    if (!item->t->options->no_owner) {
        if (change_owner(item, e->uid, e->gid) == 0)
            return S_ISUID | S_ISGID;
        report_owner_loss(item);
        (void)change_owner(item, (uid_t)-1, e->gid);
    }
    struct stat st;
    if (item->fd < 0 || fstat(item->fd, &st) != 0)
        return 0;
    mode_t allowed = 0;
    if (st.st_uid == e->uid)
        allowed |= S_ISUID;
    if (st.st_gid == e->gid)
        allowed |= S_ISGID;
    return allowed;
}

static bool is_excluded(const target *t, const char *name) {
    vec_each (excluded, &t->options->excluded_xattrs)
        if (fnmatch(*excluded, name, 0) == 0)
            return true;
    return false;
}

static xattr_file xattr_file_of(const restored_item *item) {
    if (item->fd >= 0)
        return xattr_file_by_descriptor(item->fd);
    return xattr_file_by_name(item->parent->fd, item->name);
}

static bool set_xattr(const restored_item *item, span name, span value) {
    AUTO_FREE char *text = xstrndup(name.p, name.n);
    if (is_excluded(item->t, text))
        return false;
    if (xattr_set(xattr_file_of(item), text, value))
        return true;
    int error = errno;
    bool expected = is_unsupported(error) || (xattr_needs_privilege(text) && !item->t->privileged);
    AUTO_FREE char *what = xprintf("the attribute %s", text);
    /* For an attribute, this error rarely means that the disk is full. */
    errno = error == ENOSPC ? E2BIG : error;
    report_loss(item, what, expected);
    return false;
}

/* Returns the bits of the mode that may stay. The ACL comes last, because it can take away the permission
 * to write the other attributes. */
static mode_t set_xattrs(const restored_item *item) {
    reader in = reader_of(item->e->xattrs);
    span acl = {0};
    for (span name, value; xattr_next(&in, &name, &value);) {
        if (is_acl_xattr(name, ACL_ACCESS))
            acl = value;
        else
            set_xattr(item, name, value);
    }
    if (!acl.n || set_xattr(item, span_text(acl_xattr_name(ACL_ACCESS)), acl))
        return ALLPERMS;
    /* With an ACL, the group bits of a mode are its mask. Without it they would open the file to the owning
     * group, so they are cut down to what the ACL gave that group. */
    return (ALLPERMS & ~(mode_t)S_IRWXG) | acl_owning_group_bits(acl);
}

static int change_mode(const restored_item *item, mode_t mode) {
    if (item->fd >= 0)
        return fchmod(item->fd, mode);
    return fchmodat(item->parent->fd, item->name, mode, AT_SYMLINK_NOFOLLOW);
}

static void set_mode(const restored_item *item, mode_t mode) {
    if (change_mode(item, mode) != 0)
        report_loss(item, "the mode", is_unsupported(errno));
}

static int change_time(const restored_item *item, timestamp mtime) {
    const struct timespec access_and_modification[] = {
        {.tv_nsec = UTIME_OMIT}, {.tv_sec = mtime.seconds, .tv_nsec = mtime.nanoseconds}};
    if (item->fd >= 0)
        return futimens(item->fd, access_and_modification);
    return utimensat(item->parent->fd, item->name, access_and_modification, AT_SYMLINK_NOFOLLOW);
}

static void set_time(const restored_item *item) {
    if (change_time(item, item->e->mtime) != 0)
        report_loss(item, "the time", false);
}

/* The owner comes first, because a change of owner clears set-id bits and capabilities. */
void set_attributes(const restored_item *item, unsigned what) {
    const entry *e = item->e;
    const mode_t set_id = S_ISUID | S_ISGID;
    mode_t mode = e->mode;
    if (what & SET_OWNER) {
        mode_t allowed = set_owner(item);
        if (e->type != ENTRY_DIRECTORY)
            mode &= ~set_id | allowed;
    }
    /* To chown, this number means "no change". */
    if (e->uid == UINT32_MAX || e->gid == UINT32_MAX)
        mode &= ~set_id;
    if (what & SET_XATTRS)
        mode &= set_xattrs(item);
    if ((what & SET_MODE) && e->type != ENTRY_SYMLINK)
        set_mode(item, mode);
    if (what & SET_TIME)
        set_time(item);
}

bool needs_owner(const target *t, const target_directory *parent, const entry *e) {
    return e->uid != t->uid || e->gid != t->gid || !parent || parent->passes_on_inherited;
}

static void remove_xattr(const target *t, int fd, const char *name) {
    if (!is_excluded(t, name))
        xattr_remove(fd, name);
}

void remove_acls(const target *t, int fd) {
    remove_xattr(t, fd, acl_xattr_name(ACL_DEFAULT));
    remove_xattr(t, fd, acl_xattr_name(ACL_ACCESS));
}

bool keeps_default_acl(const target *t, int fd) {
    const char *name = acl_xattr_name(ACL_DEFAULT);
    return is_excluded(t, name) && xattr_get(xattr_file_by_descriptor(fd), name, NULL, 0) > 0;
}

void remove_xattrs(const target *t, int fd) {
    SCOPED(strings) names = {0};
    xattr_list(xattr_file_by_descriptor(fd), &names);
    vec_each (name, &names)
        remove_xattr(t, fd, *name);
}
