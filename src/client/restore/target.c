#include "client/restore/target.h"

#include "base/file.h"
#include "base/report.h"
#include "base/text.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <sys/xattr.h>
#include <unistd.h>

enum { MOST_LISTED = 10000 };
static const char *const acl_names[] = {"system.posix_acl_default", "system.posix_acl_access"};

static const char *name_in(const node *n) {
    return (const char *)n->e.name.p;
}

static void append_path(const target_directory *d, buf *out) {
    if (!d->parent)
        return;
    append_path(d->parent, out);
    path_push(out, d->n.e.name);
}

/* The caller frees it. */
static char *path_below(const target_directory *parent, const node *n) {
    buf path = {0};
    if (parent) {
        append_path(parent, &path);
        path_push(&path, n->e.name);
    }
    return buf_string(&path);
}

void report_hurt(target *t, const char *path, const char *fault) {
    AUTO_FREE char *shown = path_abridged(path);
    warning("damaged: %s: %s", shown, fault);
    LOCK(&t->lock);
    if (t->report->damaged++ < MOST_LISTED)
        strings_add(&t->report->hurt, shown);
}

/* Always false, for the caller to return. */
static bool report_errno(target *t, const target_directory *parent, const node *n, const char *action) {
    int error = errno;
    AUTO_FREE char *path = path_below(parent, n);
    errno = error;
    if (status_say_errno("cannot %s %s%s", action, t->options->target, path))
        latch_note(&t->fatal, ERR_FULL);
    else
        warning("%s", status_message());
    t->report->failed++;
    return false;
}

/* What is open is changed through its descriptor, and anything else through its parent's. */
typedef struct {
    target *t;
    const target_directory *parent;
    const node *n;
    int fd;
    const char *name;
} subject;

static int set_xattr(const subject *s, const char *name, span value) {
    if (s->fd >= 0)
        return fsetxattr(s->fd, name, value.p, value.n, 0);
    AUTO_FREE char *path = xprintf("/proc/self/fd/%d/%s", s->parent->fd, s->name);
    return lsetxattr(path, name, value.p, value.n, 0);
}

/* Only root is expected to be able to set what lies outside the user's and the ACLs' namespaces. */
static void set_xattrs(const subject *s) {
    reader in = reader_of(s->n->e.xattrs);
    for (span name, value; xattr_next(&in, &name, &value);) {
        AUTO_FREE char *text = xstrndup(name.p, name.n);
        if (set_xattr(s, text, value) == 0)
            continue;
        if (errno == ENOTSUP) {
            static atomic_bool said;
            if (!atomic_exchange(&said, true))
                warning("the file system of %s does not take the attribute %s", s->t->options->target, text);
        } else if (s->t->privileged || starts_with(text, "user.") || starts_with(text, "system.")) {
            report_errno(s->t, s->parent, s->n, "set an attribute of");
        }
    }
}

static bool needs_owner(const target *t, const target_directory *parent, const entry *e) {
    return e->uid != t->uid || e->gid != t->gid || !parent || parent->hands_down;
}

/* The owner comes first, because a change of owner clears set-id bits and capabilities. A file that could
 * not be given to its owner does not become a set-id file of whoever restores it. */
static void set_attributes(const subject *s, bool owner, bool mode, bool times) {
    const entry *e = &s->n->e;
    int at = s->parent ? s->parent->fd : -1;
    mode_t bits = e->mode;
    if (owner && (s->fd >= 0 ? fchown(s->fd, e->uid, e->gid)
                             : fchownat(at, s->name, e->uid, e->gid, AT_SYMLINK_NOFOLLOW)) != 0) {
        if (s->t->privileged)
            report_errno(s->t, s->parent, s->n, "set the owner of");
        bool group = s->fd >= 0 && fchown(s->fd, (uid_t)-1, e->gid) == 0;
        if (e->type != ENTRY_DIRECTORY)
            bits &= ~(mode_t)((e->uid == s->t->uid ? 0 : S_ISUID) | (group ? 0 : S_ISGID));
    }
    if (e->uid == UINT32_MAX || e->gid == UINT32_MAX)
        bits &= ~(mode_t)(S_ISUID | S_ISGID);
    set_xattrs(s);
    if (mode && (s->fd >= 0 ? fchmod(s->fd, bits) : fchmodat(at, s->name, bits, AT_SYMLINK_NOFOLLOW)) != 0)
        report_errno(s->t, s->parent, s->n, "set the mode of");
    const struct timespec stamps[] = {{.tv_nsec = UTIME_OMIT}, {e->mtime.seconds, e->mtime.nanoseconds}};
    if (times &&
        (s->fd >= 0 ? futimens(s->fd, stamps) : utimensat(at, s->name, stamps, AT_SYMLINK_NOFOLLOW)) != 0)
        report_errno(s->t, s->parent, s->n, "set the time of");
}

static void remove_acls(int fd) {
    for (size_t i = 0; i < COUNT(acl_names); i++)
        fremovexattr(fd, acl_names[i]);
}

target_directory *target_directory_new(target *t, target_directory *parent, const entry *e) {
    target_directory *d = xcalloc(1, sizeof *d);
    *d = (target_directory){t, parent, 1, .fd = -1};
    node_set(&d->n, e, NULL);
    if (parent)
        parent->references++;
    return d;
}

static bool open_child_directory(target_directory *d) {
    int at = d->parent->fd;
    const char *name = name_in(&d->n);
    bool never = d->t->options->overwrite == OVERWRITE_NEVER;
    struct stat st;
    d->fresh = mkdirat(at, name, 0700) == 0;
    if (!d->fresh && (errno != EEXIST || fstatat(at, name, &st, AT_SYMLINK_NOFOLLOW) != 0))
        return report_errno(d->t, d->parent, &d->n, "create");
    if (!d->fresh && !S_ISDIR(st.st_mode)) {
        d->t->report->skipped += never;
        if (never)
            return false;
        if (!(d->fresh = unlinkat(at, name, 0) == 0 && mkdirat(at, name, 0700) == 0))
            return report_errno(d->t, d->parent, &d->n, "replace");
    }
    d->keeps_its_own = !d->fresh && never;
    if (!d->fresh && !never && (st.st_mode & S_IRWXU) != S_IRWXU && st.st_uid == d->t->uid &&
        fchmodat(at, name, st.st_mode | S_IRWXU, AT_SYMLINK_NOFOLLOW) != 0)
        return report_errno(d->t, d->parent, &d->n, "open");
    return (d->fd = openat(at, name, DIRECTORY_FLAGS)) >= 0 || report_errno(d->t, d->parent, &d->n, "open");
}

bool target_directory_make(target_directory *d) {
    if (d->fd < 0 && !d->refused) {
        d->refused = !d->parent || !target_directory_make(d->parent) || !open_child_directory(d);
        d->t->open_directories += !d->refused;
        d->t->report->directories += !d->refused;
        d->hands_down = !d->fresh || (d->parent && d->parent->hands_down);
        /* A new directory is cleared of what it inherited, so that this stops here. */
        if (!d->refused && d->fresh && d->hands_down) {
            remove_acls(d->fd);
            d->hands_down = fchmod(d->fd, 0700) != 0 || fchown(d->fd, (uid_t)-1, d->t->gid) != 0;
        }
    }
    return !d->refused;
}

void target_directory_drop(target_directory *d) {
    while (d && --d->references == 0) {
        /* A directory that was there, and is someone else's, is only passed through. */
        struct stat st;
        bool ours =
            d->fresh || d->t->privileged || (d->fd >= 0 && fstat(d->fd, &st) == 0 && st.st_uid == d->t->uid);
        if (d->fd >= 0 && !d->keeps_its_own && ours) {
            if (!d->fresh)
                remove_acls(d->fd);
            set_attributes(&(subject){d->t, d->parent, &d->n, d->fd},
                           !d->fresh || needs_owner(d->t, d->parent, &d->n.e), true, true);
        }
        d->t->open_directories -= d->fd >= 0;
        close_pointee(&d->fd);
        target_directory *parent = d->parent;
        node_free(&d->n);
        free(d);
        d = parent;
    }
}

target_file *target_file_new(target_directory *parent, const entry *e) {
    target_file *f = xcalloc(1, sizeof *f);
    *f = (target_file){parent, 1, .fd = -1};
    node_set(&f->n, e, NULL);
    parent->references++;
    parent->t->linked_files += entry_is_linked(e);
    return f;
}

static void choose_temporary(char name[static 24]) {
    uint8_t unique[8];
    random_bytes(unique, sizeof unique);
    snprintf(name, 24, ".reed-%.16s", hex_of(SPAN_OF(unique)).s);
}

/* In a directory that nobody else can enter yet, a file of our own may be made with its final mode. */
static bool is_plain(const target_file *f) {
    const entry *e = &f->n.e;
    return f->parent->fresh && !needs_owner(f->parent->t, f->parent, e) && !e->xattrs.n && e->mode <= 0777;
}

static void open_file(target_file *f) {
    int flags = O_WRONLY | O_CREAT | O_EXCL | O_NOFOLLOW | O_CLOEXEC;
    mode_t mode = is_plain(f) ? f->n.e.mode : 0600;
    f->opened = true;
    f->fd = openat(f->parent->fd, name_in(&f->n), flags, mode);
    if (f->fd < 0 && errno == EEXIST) {
        choose_temporary(f->temporary);
        f->fd = openat(f->parent->fd, f->temporary, flags, mode);
    }
    if (f->fd < 0)
        f->failed = !report_errno(f->parent->t, f->parent, &f->n, "create");
}

void target_file_write(target_file *f, span data, uint64_t offset) {
    /* The kernel lets one writer into a file at a time anyway, and would have the others spin. */
    LOCK(&f->lock);
    if (!f->opened)
        open_file(f);
    if (f->failed)
        return;
    if (write_fully(f->fd, data, (off_t)offset))
        f->parent->t->report->bytes += data.n;
    else
        f->failed = !report_errno(f->parent->t, f->parent, &f->n, "write");
}

void target_file_hurt(target_file *f, const char *fault) {
    LOCK(&f->lock);
    if (!f->fault)
        f->fault = xstrdup(fault);
}

/* An empty directory gives way to a file; one that holds something does not. */
static bool move_into_place(target_directory *parent, const char *temporary, const node *n) {
    if (renameat(parent->fd, temporary, parent->fd, name_in(n)) == 0 ||
        (errno == EISDIR && unlinkat(parent->fd, name_in(n), AT_REMOVEDIR) == 0 &&
         renameat(parent->fd, temporary, parent->fd, name_in(n)) == 0))
        return true;
    report_errno(parent->t, parent, n, "replace");
    unlinkat(parent->fd, temporary, 0);
    return false;
}

static bool finish_file(target_file *f) {
    target_directory *parent = f->parent;
    target *t = parent->t;
    const entry *e = &f->n.e;
    if (!f->opened)
        open_file(f);
    if (f->fd < 0)
        return false;
    if (!f->failed && (f->sparse || f->fault) && ftruncate(f->fd, (off_t)e->size) != 0)
        f->failed = !report_errno(t, parent, &f->n, "write");
    if (!f->failed && parent->hands_down)
        remove_acls(f->fd);
    /* A damaged file keeps today's time, so that it never passes for an unchanged one. */
    if (!f->failed)
        set_attributes(&(subject){t, parent, &f->n, f->fd}, needs_owner(t, parent, e), !is_plain(f),
                       !f->fault);
    if (close(f->fd) != 0 && !f->failed)
        f->failed = !report_errno(t, parent, &f->n, "write");
    if (f->failed || (f->fault && *f->temporary)) {
        unlinkat(parent->fd, *f->temporary ? f->temporary : name_in(&f->n), 0);
        return false;
    }
    return (!*f->temporary || move_into_place(parent, f->temporary, &f->n)) && !f->fault;
}

void target_file_drop(target_file *f) {
    if (--f->references)
        return;
    target *t = f->parent->t;
    bool abandoned = f->failed && !f->opened, whole = !abandoned && finish_file(f);
    bool linked = entry_is_linked(&f->n.e);
    AUTO_FREE char *path = f->fault || linked ? path_below(f->parent, &f->n) : NULL;
    t->report->files += whole;
    if (f->fault && !f->failed)
        report_hurt(t, path, f->fault);
    if (linked) {
        LOCK(&t->lock);
        latch_note(&t->fatal, diskmap_put(&t->links, SPAN_OF(f->n.e.link), span_text(whole ? path : "")));
    }
    t->linked_files -= linked;
    target_directory_drop(f->parent);
    node_free(&f->n);
    free(f->fault);
    free(f);
}

static int create_special(int at, const char *name, const entry *e) {
    if (e->type == ENTRY_SYMLINK)
        return symlinkat((const char *)e->target.p, at, name);
    return mknodat(at, name, entry_format(e->type) | 0600, makedev(e->major, e->minor));
}

void target_make_special(target_directory *parent, const entry *e) {
    SCOPED(node) n = {0};
    char temporary[24];
    node_set(&n, e, NULL);
    choose_temporary(temporary);
    if (create_special(parent->fd, temporary, &n.e) != 0) {
        report_errno(parent->t, parent, &n, "create");
        return;
    }
    set_attributes(&(subject){parent->t, parent, &n, -1, temporary}, needs_owner(parent->t, parent, e),
                   e->type != ENTRY_SYMLINK, true);
    if (!move_into_place(parent, temporary, &n))
        return;
    parent->t->report->files++;
    AUTO_FREE char *path = path_below(parent, &n);
    LOCK(&parent->t->lock);
    if (entry_is_linked(e))
        latch_note(&parent->t->fatal, diskmap_put(&parent->t->links, SPAN_OF(e->link), span_text(path)));
}

int open_parent_beneath(int root, char *path, const char **name) {
    int fd = fcntl(root, F_DUPFD_CLOEXEC, 0);
    char *rest = NULL;
    *name = strtok_r(path, "/", &rest);
    for (const char *next; fd >= 0 && (next = strtok_r(NULL, "/", &rest)); *name = next) {
        AUTO_CLOSE int parent = fd;
        fd = openat(parent, *name, O_PATH | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC);
    }
    return fd;
}

/* Nothing but the snapshot's word says that two entries are one file, so each must be what it claims. */
static bool is_like(int at, const char *name, const entry *e) {
    struct stat st;
    return fstatat(at, name, &st, AT_SYMLINK_NOFOLLOW) == 0 && entry_type_of(st.st_mode) == e->type &&
           (e->type != ENTRY_FILE || (uint64_t)st.st_size == e->size) &&
           !(st.st_mode & ~e->mode & (S_ISUID | S_ISGID));
}

bool target_make_link(target_directory *parent, const entry *e, const char *first) {
    const target_directory *root = parent;
    while (root->parent)
        root = root->parent;
    AUTO_FREE char *path = xstrdup(first);
    const char *name;
    char temporary[24];
    choose_temporary(temporary);
    AUTO_CLOSE int from = open_parent_beneath(root->fd, path, &name);
    if (from < 0 || !is_like(from, name, e) || linkat(from, name, parent->fd, temporary, 0) != 0)
        return false;
    SCOPED(node) n = {0};
    node_set(&n, e, NULL);
    parent->t->report->files += move_into_place(parent, temporary, &n);
    /* A rename between two names of one file leaves both. */
    unlinkat(parent->fd, temporary, 0);
    return true;
}
