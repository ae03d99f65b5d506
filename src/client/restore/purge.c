/* Deleting from the target what the snapshot does not have. As in the restore, no link is followed. */
#include "base/file.h"
#include "base/report.h"
#include "base/text.h"
#include "client/restore/target.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

/* A directory that both have. */
typedef struct {
    int fd;
    bool whole;      /* as it was backed up; otherwise nothing in it is deleted */
    strings on_disk; /* sorted */
    size_t next;     /* those before it are dealt with */
    strings extra;
    bool damaged; /* then there is no telling what the snapshot has */
} pairing;

typedef struct {
    const restore_options *options;
    restore_report *report;
    const session *s;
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

static bool cannot(purge *p, const char *action) {
    (void)status_say_errno("cannot %s %s%s", action, p->options->target, buf_string(&p->path));
    warning("%s", status_message());
    p->report->failed++;
    return false;
}

/* The repository, or another file system. A backup may have left it out, so that it only seems empty. */
static bool is_sheltered(const purge *p, const struct stat *st, int parent) {
    const repository *repo = &p->s->repo;
    const char *const own[] = {repo->directory, repo->where.data_store, repo->where.key_store};
    struct stat other;
    for (size_t i = 0; i < COUNT(own); i++)
        if (own[i] && stat(own[i], &other) == 0 && other.st_dev == st->st_dev && other.st_ino == st->st_ino)
            return true;
    return parent >= 0 && (fstat(parent, &other) != 0 || other.st_dev != st->st_dev);
}

static bool delete_each(purge *p, int at, const strings *names, size_t depth);

/* Whether it is gone. What the filters leave out stays. */
static bool delete_one(purge *p, int at, const char *name, size_t depth) {
    struct stat st;
    bool below, taken = restore_takes_path(p->options, buf_string(&p->path), &below);
    if (fstatat(at, name, &st, AT_SYMLINK_NOFOLLOW) != 0)
        return cannot(p, "look at");
    if (S_ISDIR(st.st_mode)) {
        if (!below || is_sheltered(p, &st, at))
            return false;
        SCOPED(strings) inside = {0};
        errno = ENAMETOOLONG;
        AUTO_CLOSE int fd = depth < TREE_MAX_DEPTH ? openat(at, name, DIRECTORY_FLAGS) : -1;
        if (fd < 0 || !directory_names(fd, &inside))
            return cannot(p, "list");
        taken &= delete_each(p, fd, &inside, depth + 1);
    }
    if (!taken)
        return false;
    if (!p->options->dry_run && unlinkat(at, name, S_ISDIR(st.st_mode) ? AT_REMOVEDIR : 0) != 0)
        return cannot(p, "delete");
    notice(NOTICE_DETAIL, "%s %s", p->options->dry_run ? "would delete" : "deleted", buf_string(&p->path));
    p->report->deleted++;
    return true;
}

static bool delete_each(purge *p, int at, const strings *names, size_t depth) {
    bool all = true;
    vec_each (name, names) {
        size_t length = path_push(&p->path, span_text(*name));
        all &= check_interrupt() == OK && delete_one(p, at, *name, depth);
        p->path.n = length;
    }
    return all;
}

/* The directories above a snapshot's paths list only the way to them. */
static bool was_backed_up_whole(const restore_options *o, const char *below_start) {
    AUTO_FREE char *joined = xprintf("%s/%s", o->start_path, below_start);
    AUTO_FREE char *path = path_rooted(joined);
    vec_each (saved, o->saved_paths) {
        size_t length = strlen(*saved);
        if (starts_with(path, *saved) && (length == 1 || !path[length] || path[length] == '/'))
            return true;
    }
    return false;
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

static status visit(void *context, walk_step *step) {
    purge *p = context;
    pairing *parent = p->stack.n ? &p->stack.at[p->stack.n - 1] : NULL;
    if (parent)
        pass_names(parent, &step->e->name);
    if (step->e->type != ENTRY_DIRECTORY)
        return check_interrupt();
    AUTO_FREE char *name = xstrndup(step->e->name.p, step->e->name.n);
    bool below;
    restore_selects(p->options, step, &below);
    int fd = !below   ? -1
             : parent ? openat(parent->fd, name, DIRECTORY_FLAGS)
                      : open(p->options->target, DIRECTORY_FLAGS & ~O_NOFOLLOW);
    struct stat st;
    bool whole = was_backed_up_whole(p->options, step->path);
    step->descend =
        fd >= 0 && fstat(fd, &st) == 0 && !is_sheltered(p, &st, parent && parent->whole ? parent->fd : -1);
    if (!step->descend) {
        close_pointee(&fd);
        return OK;
    }
    pairing *d = vec_push(&p->stack);
    *d = (pairing){fd, whole};
    buf_set(&p->path, span_text(parent ? step->path : ""));
    if (whole && !directory_names(fd, &d->on_disk))
        cannot(p, "list");
    strings_sort_unique(&d->on_disk);
    return OK;
}

static status leave(void *context, const walk_step *step) {
    purge *p = context;
    pairing *d = &p->stack.at[p->stack.n - 1];
    pass_names(d, NULL);
    buf_set(&p->path, span_text(step->parent ? step->path : ""));
    if (!d->damaged)
        delete_each(p, d->fd, &d->extra, 0);
    pop(p);
    return check_interrupt();
}

/* The restore names it. */
static status damaged(void *context, const char *path) {
    purge *p = context;
    (void)path;
    if (p->stack.n)
        p->stack.at[p->stack.n - 1].damaged = true;
    return OK;
}

status restore_purge(vault *v, const node *start, const restore_options *options, restore_report *report) {
    SCOPED(purge) p = {options, report, v->s};
    SCOPED(source) src = {v, PREFETCH_DIRECTORIES};
    return tree_walk(&src, start, "", &(tree_visitor){visit, leave, damaged, &p});
}
