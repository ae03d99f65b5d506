/* The directories of a restore. One that was saved and selected ends up as the snapshot has it. Any other
 * only leads to what is restored: it is created if it is absent, and otherwise left as it is. */
#include "base/file.h"
#include "client/restore/flags.h"
#include "os/handle.h"
#include "os/process.h"

#include <errno.h>
#include <unistd.h>

static const char *name_of_directory(const target_directory *d) {
    return (const char *)d->n.e.name.p;
}

static restored_item item_of(const target_directory *d) {
    return (restored_item){
        .t = d->t, .parent = d->parent, .e = &d->n.e, .fd = d->fd, .incidental = !d->saved};
}

/* Always false, for the caller to return. */
static bool cannot(const target_directory *d, const char *action) {
    report_errno(d->t, d->parent, d->n.e.name, action);
    return false;
}

static bool refuse(const target_directory *d, const char *why) {
    report_refusal(d->t, d->parent, d->n.e.name, "%s", why);
    return false;
}

target_directory *target_directory_new(target *t, target_directory *parent, const entry *e) {
    target_directory *d = xcalloc(1, sizeof *d);
    *d = (target_directory){.t = t, .parent = parent, .references = 1, .fd = -1};
    node_set(&d->n, e, NULL);
    if (parent)
        parent->references++;
    return d;
}

bool is_locked_for_owner(const struct stat *st) {
    if ((st->st_mode & S_IRWXU) == S_IRWXU || geteuid() == 0 || st->st_uid != geteuid())
        return false;
    return !(st->st_mode & S_ISGID) || process_is_in_group(st->st_gid);
}

/* If this fails, so do the writes, and they report it. */
static void widen_mode(target_directory *d) {
    if (is_locked_for_owner(&d->st))
        d->mode_widened = handle_set_mode(d->fd, (d->st.st_mode & ALLPERMS) | S_IRWXU);
}

/* A directory that only leads to what is restored is never asked to, and so keeps its flags throughout. */
void target_directory_unprotect(target_directory *d) {
    if (!d->protection)
        return;
    d->protection = 0;
    d->lifted = lift_protection(d->t, d->fd);
    if (d->lifted)
        widen_mode(d);
    /* Nothing could be renamed in an append-only directory, and a temporary file would stay there for good.
     */
    d->writable = d->lifted && faccessat(d->fd, ".", W_OK, AT_EACCESS) == 0;
}

/* A link can lead the restore into a directory for a second time. */
static void note_visit(target_directory *d) {
    target *t = d->t;
    bool seen = target_note_directory(t, &d->st);
    d->revisited = seen && t->followed_link && !d->is_new;
    if (d->revisited)
        target_wait_for_files(t);
}

/* Takes over the handle. That is enough to create files, so it serves for a directory
 * that the user may not list. */
static bool enter_existing(target_directory *d, int handle) {
    d->fd = handle;
    if (fstat(d->fd, &d->st) != 0)
        return cannot(d, "open");
    note_visit(d);
    /* The earlier visit may have put the mode back meanwhile. */
    if (d->revisited && fstat(d->fd, &d->st) != 0)
        return cannot(d, "open");
    widen_mode(d);
    int readable = openat(d->fd, ".", DIRECTORY_FLAGS);
    if (readable >= 0) {
        close(d->fd);
        d->fd = readable;
        d->protection = protection_of(d->fd);
    }
    bool may_change = d->t->privileged || d->st.st_uid == d->t->uid;
    if (!may_change || d->t->options->overwrite == REED_OVERWRITE_NEVER)
        d->takes_attributes = false;
    d->writable = faccessat(d->fd, ".", W_OK, AT_EACCESS) == 0;
    d->passes_on_inherited = true;
    return true;
}

status target_directory_open_root(target_directory *d, bool takes_attributes) {
    int fd = duplicate_descriptor(d->t->root.fd);
    if (fd < 0)
        return failure_errno("cannot open %s", d->t->options->target);
    d->t->open_directories++;
    if (!enter_existing(d, fd))
        return ERR_FAILED;
    d->takes_attributes = takes_attributes;
    return OK;
}

/* Clears a new directory of the group and the ACL that it inherited, so that they go no further. Returns
 * whether that is so. */
static bool stop_inheritance(const target_directory *d) {
    remove_acls(d->t, d->fd);
    if (d->t->options->no_owner)
        return false;
    /* The change of mode clears the set-gid bit. */
    if (fchmod(d->fd, S_IRWXU) != 0 || fchown(d->fd, (uid_t)-1, d->t->gid) != 0)
        return false;
    return !keeps_default_acl(d->t, d->fd);
}

/* Gives the owner of a new directory the permissions that the umask or a default ACL took. If this fails, so
 * does what needs them, and that is reported. */
static void give_owner_access(int handle) {
    struct stat st;
    if (fstat(handle, &st) != 0 || (st.st_mode & S_IRWXU) == S_IRWXU)
        return;
    mode_t mode = (st.st_mode & ALLPERMS) | S_IRWXU;
    if (fchmod(handle, mode) != 0)
        handle_set_mode(handle, mode);
}

/* Returns -1 with errno set. */
static int open_new(const target_directory *d) {
    int fd = openat(d->parent->fd, name_of_directory(d), DIRECTORY_FLAGS);
    if (fd >= 0 && (d->t->masked_bits & S_IRWXU))
        give_owner_access(fd);
    if (fd >= 0 || errno != EACCES)
        return fd;
    AUTO_CLOSE int handle = handle_open(d->parent->fd, name_of_directory(d), O_DIRECTORY | O_NOFOLLOW);
    if (handle < 0)
        return -1;
    give_owner_access(handle);
    return openat(handle, ".", DIRECTORY_FLAGS);
}

/* Nobody else can enter a new directory until it gets its own mode. */
static bool create(target_directory *d) {
    target_directory_unprotect(d->parent);
    if (mkdirat(d->parent->fd, name_of_directory(d), S_IRWXU) != 0) {
        if (errno != EEXIST)
            return cannot(d, "create");
        report_clash(d->t, d->parent, d->n.e.name);
        return false;
    }
    d->fd = open_new(d);
    if (d->fd < 0)
        return cannot(d, "open");
    d->is_new = true;
    d->writable = true;
    if (d->parent->passes_on_inherited)
        d->passes_on_inherited = !stop_inheritance(d);
    /* A second restore would leave this directory as it is, so it must be right even if this one is killed.
     */
    if (!d->takes_attributes) {
        restored_item item = item_of(d);
        set_attributes(&item, SET_OWNER | SET_XATTRS | SET_MODE);
        d->passes_on_inherited = true;
    }
    if (fstat(d->fd, &d->st) != 0)
        return cannot(d, "open");
    note_visit(d);
    widen_mode(d);
    return true;
}

/* A backup saves the repository's directories as empty ones, unless it was made for another repository. */
static bool enter_unless_own(target_directory *d, int handle) {
    struct stat st;
    if (fstat(handle, &st) != 0 || !own_directories_have(&d->t->own, &st))
        return enter_existing(d, handle);
    close(handle);
    if (directory_is_empty(&d->n.e))
        return false;
    return refuse(d, "it is the repository that is being read, or its cache");
}

static bool follow_link(target_directory *d) {
    AUTO_FREE char *path = target_path(d->parent, d->n.e.name);
    AUTO_CLOSE int destination = open_beneath(&d->t->root, path);
    int fd = destination < 0 ? -1 : handle_open(destination, ".", O_DIRECTORY);
    if (fd < 0) {
        const char *advice = errno == ENOENT
                                 ? "Create the directory that it names, or remove it"
                                 : "To restore through it, put its path after the snapshot and a colon, "
                                   "and make it the --target";
        report_refusal(d->t, d->parent, d->n.e.name, "it is a symbolic link %s. %s", beneath_failure(errno),
                       advice);
        return false;
    }
    d->t->followed_link = true;
    return enter_unless_own(d, fd);
}

static bool remove_what_has_name(const target_directory *d) {
    int at = d->parent->fd;
    const char *name = name_of_directory(d);
    target_directory_unprotect(d->parent);
    if (unlinkat(at, name, 0) == 0)
        return true;
    if (errno != EPERM)
        return false;
    AUTO_FREE char *path = target_path(d->parent, d->n.e.name);
    SCOPED(lifted_protection) old = {0};
    return lift_protection_at(&old, d->t, at, name, path) && unlinkat(at, name, 0) == 0;
}

/* Something other than a directory has the name. A link holds no data, so it also gives way to a directory
 * that is only needed for what was selected in it. */
static bool replace(target_directory *d, const struct stat *existing) {
    if (!d->saved || (!d->selected && !S_ISLNK(existing->st_mode)))
        return refuse(d, "something that is not a directory has its name, and is not part of this restore");
    if (scope_keeps_existing(d->t->options, &d->n.e, existing)) {
        d->t->report->skipped++;
        return false;
    }
    if (!remove_what_has_name(d))
        return cannot(d, "replace");
    return create(d);
}

static bool open_or_create(target_directory *d) {
    struct stat existing;
    name_state state = target_look_up(d->parent, name_of_directory(d), &existing);
    d->takes_attributes = d->saved && d->selected;
    if (state == NAME_FREE)
        return create(d);
    if (state == NAME_CLASHES || (state == NAME_RESTORED && !S_ISDIR(existing.st_mode))) {
        report_clash(d->t, d->parent, d->n.e.name);
        return false;
    }
    if (S_ISLNK(existing.st_mode) && d->follows_link)
        return follow_link(d);
    if (!S_ISDIR(existing.st_mode))
        return replace(d, &existing);
    int fd = handle_open(d->parent->fd, name_of_directory(d), O_DIRECTORY | O_NOFOLLOW);
    if (fd < 0)
        return cannot(d, "open");
    return enter_unless_own(d, fd);
}

bool target_directory_make(target_directory *d) {
    bool was_tried = d->fd >= 0 || d->refused;
    if (was_tried)
        return !d->refused;
    bool made = d->parent && target_directory_make(d->parent) && open_or_create(d);
    d->refused = !made;
    if (d->fd >= 0)
        d->t->open_directories++;
    if (made)
        d->t->report->directories++;
    return made;
}

/* How data is laid out is a choice of whoever made the target, so those flags are only ever added. */
static void take_attributes(target_directory *d) {
    restored_item item = item_of(d);
    bool has_owner = d->is_new && !needs_owner(d->t, d->parent, &d->n.e);
    target_directory_unprotect(d);
    if (!d->is_new)
        remove_acls(d->t, d->fd);
    set_attributes(&item, has_owner ? SET_ALL & ~SET_OWNER : SET_ALL);
    if (!d->t->options->records_inode_flags)
        return;
    set_inode_flags(&item, d->is_new ? 0 : INODE_ALL_FLAGS & ~INODE_LAYOUT);
    d->lifted = 0;
}

static void leave_as_found(const target_directory *d) {
    restored_item item = item_of(d);
    if (d->is_new)
        set_attributes(&item, SET_TIME);
    if (d->mode_widened && !handle_set_mode(d->fd, d->st.st_mode & ALLPERMS))
        report_mode_not_put_back(d->t, d->parent, d->n.e.name);
}

static void finish(target_directory *d) {
    if (d->takes_attributes)
        take_attributes(d);
    else
        leave_as_found(d);
    if (!d->lifted)
        return;
    AUTO_FREE char *path = target_path(d->parent, d->n.e.name);
    put_protection_back(d->t, d->fd, d->lifted, path);
}

void target_directory_unref(target_directory *d) {
    while (d && --d->references == 0) {
        if (d->fd >= 0 && !d->refused)
            finish(d);
        if (d->fd >= 0)
            d->t->open_directories--;
        close_pointee(&d->fd);
        target_directory *parent = d->parent;
        idmap_free(&d->folded_names);
        node_free(&d->n);
        free(d);
        d = parent;
    }
}
