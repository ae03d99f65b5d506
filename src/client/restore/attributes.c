#include "client/restore/attributes.h"

#include "base/operation.h"
#include "base/text.h"

#include <errno.h>
#include <fnmatch.h>
#include <sys/xattr.h>
#include <unistd.h>

#define ACCESS_ACL "system.posix_acl_access"
#define DEFAULT_ACL "system.posix_acl_default"
/* The kernel's limit on the list of a file's attributes. */
#define XATTR_LIST_BYTES (64 * KIB)
enum { MOST_KINDS_OF_LOSS = 32, ACL_TAG_OWNING_GROUP = 4 };

static bool is_first_loss(target *t, const char *what, int error) {
    AUTO_FREE char *kind = xprintf("%d %s", error, what);
    LOCK(&t->lock);
    if (t->losses.n == MOST_KINDS_OF_LOSS || strings_has(&t->losses, kind))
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
    t->report->attributes_lost += !expected;
    errno = error;
    (void)status_set_errno_message("cannot set %s of %s", what, shown);
    if (is_first_loss(t, what, error))
        warning("%s. The restore goes on without it; -v names any others", status_message());
    else
        notice(NOTICE_DETAIL, "%s", status_message());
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
    return (st.st_uid == e->uid ? S_ISUID : 0) | (st.st_gid == e->gid ? S_ISGID : 0);
}

static bool is_excluded(const target *t, const char *name) {
    vec_each (excluded, &t->options->excluded_xattrs)
        if (fnmatch(*excluded, name, 0) == 0)
            return true;
    return false;
}

static int write_xattr(const restored_item *item, const char *name, span value) {
    if (item->fd >= 0)
        return fsetxattr(item->fd, name, value.p, value.n, 0);
    AUTO_FREE char *path = xprintf("/proc/self/fd/%d/%s", item->parent->fd, item->name);
    return lsetxattr(path, name, value.p, value.n, 0);
}

/* Only root is expected to be able to set what lies outside the user's and the ACLs' namespaces. */
static bool set_xattr(const restored_item *item, span name, span value) {
    AUTO_FREE char *text = xstrndup(name.p, name.n);
    if (is_excluded(item->t, text))
        return false;
    if (write_xattr(item, text, value) == 0)
        return true;
    int error = errno;
    bool needs_root = !starts_with(text, "user.") && !starts_with(text, "system.");
    bool expected = is_unsupported(error) || (needs_root && !item->t->privileged);
    AUTO_FREE char *what = xprintf("the attribute %s", text);
    /* For an attribute, this error rarely means that the disk is full. */
    errno = error == ENOSPC ? E2BIG : error;
    report_loss(item, what, expected);
    return false;
}

/* With an ACL, the group bits of a mode are its mask. Without it they would open the file to the owning
 * group, so they are cut down to what the ACL gave that group. */
static mode_t bits_without_acl(span acl) {
    reader in = reader_of(acl);
    rd_u32(&in);
    while (in.n >= 8) {
        uint32_t tag_and_permissions = rd_u32(&in);
        rd_u32(&in);
        if ((tag_and_permissions & 0xffff) == ACL_TAG_OWNING_GROUP)
            return ~(mode_t)S_IRWXG | (tag_and_permissions >> 16 & 7) << 3;
    }
    return ~(mode_t)S_IRWXG;
}

/* Returns the bits of the mode that may stay. The ACL comes last, because it can take away the permission
 * to write the other attributes. */
static mode_t set_xattrs(const restored_item *item) {
    reader in = reader_of(item->e->xattrs);
    span acl = {0};
    for (span name, value; xattr_next(&in, &name, &value);) {
        if (span_equal(name, span_text(ACCESS_ACL)))
            acl = value;
        else
            set_xattr(item, name, value);
    }
    if (acl.n && !set_xattr(item, span_text(ACCESS_ACL), acl))
        return bits_without_acl(acl);
    return ~(mode_t)0;
}

static void set_mode(const restored_item *item, mode_t mode) {
    int result = item->fd >= 0 ? fchmod(item->fd, mode)
                               : fchmodat(item->parent->fd, item->name, mode, AT_SYMLINK_NOFOLLOW);
    if (result != 0)
        report_loss(item, "the mode", is_unsupported(errno));
}

static void set_time(const restored_item *item) {
    timestamp mtime = item->e->mtime;
    const struct timespec times[] = {{.tv_nsec = UTIME_OMIT}, {mtime.seconds, mtime.nanoseconds}};
    int result = item->fd >= 0 ? futimens(item->fd, times)
                               : utimensat(item->parent->fd, item->name, times, AT_SYMLINK_NOFOLLOW);
    if (result != 0)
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
    if (what & SET_MODE && e->type != ENTRY_SYMLINK)
        set_mode(item, mode);
    if (what & SET_TIME)
        set_time(item);
}

bool needs_owner(const target *t, const target_directory *parent, const entry *e) {
    return e->uid != t->uid || e->gid != t->gid || !parent || parent->hands_down;
}

static void remove_xattr(const target *t, int fd, const char *name) {
    if (!is_excluded(t, name))
        fremovexattr(fd, name);
}

void remove_acls(const target *t, int fd) {
    remove_xattr(t, fd, DEFAULT_ACL);
    remove_xattr(t, fd, ACCESS_ACL);
}

void remove_xattrs(const target *t, int fd) {
    AUTO_FREE char *names = xcalloc(XATTR_LIST_BYTES + 1, 1);
    ssize_t size = flistxattr(fd, names, XATTR_LIST_BYTES);
    for (ssize_t at = 0; at < size; at += (ssize_t)strlen(names + at) + 1)
        remove_xattr(t, fd, names + at);
}
