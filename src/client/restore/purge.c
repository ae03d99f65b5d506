/* Deleting from the target what the snapshot does not have. That is known only for a directory that the
 * backup listed whole. A link is followed only where the restore would follow it. */
#include "base/file.h"
#include "base/operation.h"
#include "client/restore/target.h"

#include <errno.h>
#include <inttypes.h>
#include <unistd.h>

/* A directory that both have. */
typedef struct {
    int fd;
    bool saved;      /* otherwise it is not even listed */
    bool partial;    /* the backup left something out of it, which may be any of the extra names */
    bool damaged;    /* then there is no telling what the snapshot has */
    strings on_disk; /* sorted */
    size_t next;     /* those before it are dealt with */
    strings extra;
} pairing;

typedef struct {
    target *t;
    vault *v;
    VEC(pairing) stack;
    buf path;
} purge;

static void pop(purge *p) {
    pairing *top = &p->stack.at[--p->stack.n];
    close_pointee(&top->fd);
    strings_free(&top->on_disk);
    strings_free(&top->extra);
}

static void purge_free(purge *p) {
    while (p->stack.n)
        pop(p);
    free(p->stack.at);
    buf_free(&p->path);
}

/* Always false, for the caller to return. */
static bool cannot(purge *p, const char *action) {
    int error = errno;
    AUTO_FREE char *shown = target_display_path(p->t, buf_string(&p->path));
    errno = error;
    (void)status_set_errno_message("cannot %s %s", action, shown);
    warning("%s", status_message());
    p->t->report->failed++;
    return false;
}

/* What is mounted there may have been absent during the backup, so that the directory only seemed empty. */
static bool is_other_file_system(int parent, const char *name, const struct stat *st) {
    struct stat above;
    return fstat(parent, &above) != 0 || above.st_dev != st->st_dev || is_mount_point(parent, name);
}

static void report_mount(const target *t, const char *path) {
    AUTO_FREE char *shown = target_display_path(t, path);
    warning("--delete does not enter %s, because another file system is mounted there", shown);
}

/* An owner may delete in a read-only directory by changing its mode for a moment. */
static bool remove_name(int at, const char *name, int flags) {
    struct stat st;
    if (unlinkat(at, name, flags) == 0)
        return true;
    if (errno != EACCES || fstat(at, &st) != 0 || !is_locked_for_owner(&st) ||
        fchmod(at, (st.st_mode & 07777) | S_IRWXU) != 0)
        return false;
    bool removed = unlinkat(at, name, flags) == 0;
    return fchmod(at, st.st_mode & 07777) == 0 && removed;
}

static bool delete_each(purge *p, int at, const strings *names, size_t depth);

/* Whether the directory is empty afterwards. */
static bool delete_contents(purge *p, int at, const char *name, const struct stat *st, size_t depth) {
    if (own_directories_have(&p->t->own, st))
        return false;
    if (is_other_file_system(at, name, st)) {
        report_mount(p->t, buf_string(&p->path));
        return false;
    }
    SCOPED(strings) inside = {0};
    errno = ENAMETOOLONG;
    AUTO_CLOSE int fd = depth < TREE_MAX_DEPTH ? openat(at, name, DIRECTORY_FLAGS) : -1;
    if (fd < 0 || !directory_names(fd, &inside))
        return cannot(p, "list");
    return delete_each(p, fd, &inside, depth + 1);
}

/* Whether it is gone. What the filters leave out stays. */
static bool delete_one(purge *p, int at, const char *name, size_t depth) {
    bool dry_run = p->t->options->dry_run;
    struct stat st;
    bool below, selected = scope_takes_path(&p->t->scope, buf_string(&p->path), &below);
    if (!below)
        return false;
    if (fstatat(at, name, &st, AT_SYMLINK_NOFOLLOW) != 0)
        return errno == ENOENT || cannot(p, "look at");
    if (S_ISDIR(st.st_mode) && !delete_contents(p, at, name, &st, depth))
        return false;
    if (!selected)
        return false;
    if (!dry_run && !remove_name(at, name, S_ISDIR(st.st_mode) ? AT_REMOVEDIR : 0))
        return cannot(p, "delete");
    notice(NOTICE_DETAIL, "%s %s", dry_run ? "would delete" : "deleted", buf_string(&p->path));
    p->t->report->deleted++;
    return true;
}

static bool delete_each(purge *p, int at, const strings *names, size_t depth) {
    bool all = true;
    vec_each (name, names) {
        size_t length = path_push(&p->path, span_text(*name));
        all &= check_cancelled() == OK && delete_one(p, at, *name, depth);
        p->path.n = length;
    }
    return all;
}

static void spare_each(purge *p, const strings *names) {
    vec_each (name, names) {
        size_t length = path_push(&p->path, span_text(*name));
        bool below;
        if (scope_takes_path(&p->t->scope, buf_string(&p->path), &below)) {
            notice(NOTICE_DETAIL, "not deleting %s", buf_string(&p->path));
            p->t->report->not_deleted++;
        }
        p->path.n = length;
    }
}

/* Notes the names on disk that come before this one; with NULL, all that are left. */
static void pass_names(pairing *d, const span *name) {
    for (; d->next < d->on_disk.n; d->next++) {
        int order = name ? span_compare(span_text(d->on_disk.at[d->next]), *name) : -1;
        if (order > 0)
            return;
        if (order < 0)
            strings_add(&d->extra, d->on_disk.at[d->next]);
    }
}

static status note_fault(void *context, const fetch_item *item) {
    if (item->fault)
        *(atomic_bool *)context = true;
    return OK;
}

static STATUS can_be_restored(const purge *p, const walk_step *step, bool *can) {
    atomic_bool any_fault = false;
    OWNED(fetcher) fetch = fetcher_new(p->v, false, note_fault, &any_fault);
    status result = step->e->type == ENTRY_FILE ? fetcher_add_file(fetch, step) : OK;
    if (result == OK)
        result = fetcher_drain(fetch);
    *can = result == OK && !any_fault;
    return result == ERR_DAMAGED ? OK : result;
}

/* Where a saved directory has something else than a directory, all that a directory of that name holds is
 * extra. The restore then replaces the empty one. Nothing is deleted for a file that would not come back. */
static STATUS clear_the_way(purge *p, const pairing *parent, const char *name, const walk_step *step) {
    const target *t = p->t;
    int at = parent ? parent->fd : t->root.fd;
    struct stat st;
    bool in_saved_directory = parent ? parent->saved : scope_start_is_in_saved_directory(&t->scope);
    if (!in_saved_directory || restore_spares_others(t->options) ||
        fstatat(at, name, &st, AT_SYMLINK_NOFOLLOW) != 0 || !S_ISDIR(st.st_mode))
        return OK;
    bool restorable = true;
    if (!t->options->dry_run)
        TRY(can_be_restored(p, step, &restorable));
    buf_set(&p->path, span_text(step->path));
    if (restorable)
        delete_contents(p, at, name, &st, 0);
    return OK;
}

/* Returns -1 if the target has no such directory, or none that --delete may enter. */
static int open_counterpart(const purge *p, const pairing *parent, const char *name, const walk_step *step) {
    const target *t = p->t;
    AUTO_CLOSE int found = parent ? openat(parent->fd, name, O_PATH | O_NOFOLLOW | O_CLOEXEC)
                                  : fcntl(t->root.fd, F_DUPFD_CLOEXEC, 0);
    struct stat st;
    if (found < 0 || fstat(found, &st) != 0)
        return -1;
    if (S_ISLNK(st.st_mode) && scope_follows_link(&t->scope, step)) {
        close(found);
        found = open_beneath(&t->root, step->path);
        if (found < 0 || fstat(found, &st) != 0)
            return -1;
    } else if (S_ISDIR(st.st_mode) && parent && parent->saved &&
               is_other_file_system(parent->fd, name, &st)) {
        if (scope_directory_was_saved(&t->scope, step))
            report_mount(t, step->path);
        return -1;
    }
    if (!S_ISDIR(st.st_mode) || own_directories_have(&t->own, &st))
        return -1;
    int readable = openat(found, ".", DIRECTORY_FLAGS);
    return readable >= 0 ? readable : fcntl(found, F_DUPFD_CLOEXEC, 0);
}

static void set_path_to_directory(purge *p, const walk_step *step) {
    buf_set(&p->path, span_text(step->parent ? step->path : ""));
}

static status visit(void *context, walk_step *step) {
    purge *p = context;
    pairing *parent = p->stack.n ? &p->stack.at[p->stack.n - 1] : NULL;
    AUTO_FREE char *name = xstrndup(step->e->name.p, step->e->name.n);
    bool below, selected = scope_takes(&p->t->scope, step, &below);
    if (parent)
        pass_names(parent, &step->e->name);
    if (step->e->type != ENTRY_DIRECTORY) {
        if (selected)
            TRY(clear_the_way(p, parent, name, step));
        return check_cancelled();
    }
    int fd = below ? open_counterpart(p, parent, name, step) : -1;
    step->descend = fd >= 0;
    if (!step->descend)
        return OK;
    pairing *d = vec_push(&p->stack);
    *d = (pairing){.fd = fd,
                   .saved = scope_directory_was_saved(&p->t->scope, step),
                   .partial = step->e->marks & DIRECTORY_PARTIAL};
    set_path_to_directory(p, step);
    if (d->saved && !directory_names(fd, &d->on_disk))
        cannot(p, "list");
    strings_sort_unique(&d->on_disk);
    return OK;
}

static status leave(void *context, const walk_step *step) {
    purge *p = context;
    pairing *d = &p->stack.at[p->stack.n - 1];
    pass_names(d, NULL);
    set_path_to_directory(p, step);
    if (d->partial)
        spare_each(p, &d->extra);
    else if (!d->damaged)
        delete_each(p, d->fd, &d->extra, 0);
    pop(p);
    return check_cancelled();
}

/* The restore names it. */
static status damaged(void *context, const char *path) {
    purge *p = context;
    (void)path;
    if (p->stack.n)
        p->stack.at[p->stack.n - 1].damaged = true;
    return OK;
}

status restore_purge(target *t, vault *v, const node *start) {
    if (t->root.fd < 0)
        return OK;
    SCOPED(purge) p = {.t = t, .v = v};
    SCOPED(source) src = {v, PREFETCH_DIRECTORIES};
    SCOPED(buf) path = {0};
    if (start->e.type != ENTRY_DIRECTORY)
        path_push(&path, start->e.name);
    TRY(tree_walk(&src, start, buf_string(&path), &(tree_visitor){visit, leave, damaged, &p}));
    if (t->report->not_deleted)
        warning("--delete leaves %" PRIu64 " of the paths that the snapshot lacks, because the backup left "
                "something out of their directories; -v names them",
                (uint64_t)t->report->not_deleted);
    return OK;
}
