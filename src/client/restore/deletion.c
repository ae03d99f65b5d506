/* Deleting from the target what the snapshot does not have. That is known only for a directory that the
 * backup listed whole, and what it skipped there stays. A link is followed only where the restore would
 * follow it. */
#include "base/file.h"
#include "base/operation.h"
#include "client/restore/flags.h"
#include "os/directory.h"
#include "os/handle.h"
#include "os/mounts.h"

#include <errno.h>
#include <inttypes.h>
#include <unistd.h>

/* A directory that both the snapshot and the target have. */
typedef struct {
    int fd;
    bool saved;      /* otherwise it is not even listed */
    bool partial;    /* the backup left something out of it, which may be any of the extra names */
    bool damaged;    /* then there is no telling what the snapshot has */
    strings on_disk; /* sorted */
    size_t next;     /* those before it are dealt with */
    strings extra;   /* the names on disk that the snapshot lacks */
} paired_directory;

typedef struct {
    target *t;
    vault *v;
    VEC(paired_directory) stack;
    buf path; /* below the target, of what is being deleted */
} deletion;

/* NULL before the first directory is entered. */
static paired_directory *innermost(const deletion *p) {
    return p->stack.n ? &p->stack.at[p->stack.n - 1] : NULL;
}

static void pop(deletion *p) {
    paired_directory *top = innermost(p);
    p->stack.n--;
    close_pointee(&top->fd);
    strings_free(&top->on_disk);
    strings_free(&top->extra);
}

static void deletion_free(deletion *p) {
    while (p->stack.n)
        pop(p);
    free(p->stack.at);
    buf_free(&p->path);
}

/* Always false, for the caller to return. */
static bool cannot(deletion *p, const char *action) {
    report_side_failure(p->t, buf_string(&p->path), action);
    return false;
}

/* What is mounted there may have been absent during the backup, so that the directory only seemed empty. */
static bool is_other_file_system(int parent, const char *name, const struct stat *st) {
    struct stat above;
    return fstat(parent, &above) != 0 || above.st_dev != st->st_dev || is_mount_point(parent, name);
}

static void report_mount(const target *t, const char *path) {
    AUTO_FREE char *shown = target_display_path(t, path);
    file_notice(NOTICE_WARNING, event_path(path),
                "--delete does not enter %s, because another file system is mounted there", shown);
}

/* An owner may delete in a read-only directory by changing its mode for a moment. */
static bool remove_name(int at, const char *name, int flags) {
    if (unlinkat(at, name, flags) == 0)
        return true;
    struct stat st;
    if (errno != EACCES || fstat(at, &st) != 0 || !is_locked_for_owner(&st))
        return false;
    mode_t mode = st.st_mode & ALLPERMS;
    if (fchmod(at, mode | S_IRWXU) != 0)
        return false;
    bool removed = unlinkat(at, name, flags) == 0;
    bool mode_is_back = fchmod(at, mode) == 0;
    return removed && mode_is_back;
}

static bool delete_each(deletion *p, int at, const strings *names, size_t depth);

/* Whether the directory is empty afterwards. */
static bool delete_contents(deletion *p, int at, const char *name, const struct stat *st, size_t depth) {
    if (own_directories_have(&p->t->own, st))
        return false;
    if (is_other_file_system(at, name, st)) {
        report_mount(p->t, buf_string(&p->path));
        return false;
    }
    if (depth >= TREE_MAX_DEPTH) {
        errno = ENAMETOOLONG;
        return cannot(p, "list");
    }
    SCOPED(strings) inside = {0};
    AUTO_CLOSE int fd = openat(at, name, DIRECTORY_FLAGS);
    if (fd < 0 || !directory_names(fd, &inside))
        return cannot(p, "list");
    return delete_each(p, fd, &inside, depth + 1);
}

/* Whether it is gone. What the filters leave out stays. */
static bool delete_one(deletion *p, int at, const char *name, size_t depth) {
    bool dry_run = p->t->options->dry_run;
    bool may_select_below;
    bool selected = scope_selects_path(&p->t->scope, buf_string(&p->path), &may_select_below);
    if (!may_select_below)
        return false;
    struct stat st;
    if (fstatat(at, name, &st, AT_SYMLINK_NOFOLLOW) != 0)
        return errno == ENOENT || cannot(p, "look at");
    if (S_ISDIR(st.st_mode) && !delete_contents(p, at, name, &st, depth))
        return false;
    if (!selected)
        return false;
    if (!dry_run && !remove_name(at, name, S_ISDIR(st.st_mode) ? AT_REMOVEDIR : 0))
        return cannot(p, "delete");
    const char *path = buf_string(&p->path);
    file_notice(NOTICE_DETAIL, path, "%s %s", dry_run ? "would delete" : "deleted", path);
    p->t->report->deleted++;
    return true;
}

/* Whether all of them are gone. */
static bool delete_each(deletion *p, int at, const strings *names, size_t depth) {
    bool all_gone = true;
    vec_each (name, names) {
        if (is_cancelled())
            return false;
        size_t length = path_push(&p->path, span_text(*name));
        if (!delete_one(p, at, *name, depth))
            all_gone = false;
        p->path.n = length;
    }
    return all_gone;
}

static void spare_each(deletion *p, const strings *names) {
    vec_each (name, names) {
        size_t length = path_push(&p->path, span_text(*name));
        const char *path = buf_string(&p->path);
        bool may_select_below;
        if (scope_selects_path(&p->t->scope, path, &may_select_below)) {
            file_notice(NOTICE_DETAIL, path, "not deleting %s", path);
            p->t->report->not_deleted++;
        }
        p->path.n = length;
    }
}

/* Spares the names that the backup skipped, and takes them out of `extra`. The target may spell one in
 * another way, so lookalikes are spared too. */
static void spare_skipped(deletion *p, span skipped, strings *extra) {
    SCOPED(idmap) folded_names = {0};
    reader in = reader_of(skipped);
    for (span name; skipped_next(&in, &name);) {
        digest folded = fold_name(name);
        idmap_put(&folded_names, &folded, p);
    }
    SCOPED(strings) all = *extra;
    SCOPED(strings) spared = {0};
    *extra = (strings){0};
    vec_each (name, &all) {
        digest folded = fold_name(span_text(*name));
        strings_add(idmap_get(&folded_names, &folded) ? &spared : extra, *name);
    }
    spare_each(p, &spared);
}

/* The directory's own protection is lifted, as it is to fill it. What has protection of its own, and is not
 * in the snapshot, is left to whoever protected it. */
static void delete_extra(deletion *p, paired_directory *d, span skipped) {
    if (skipped.n)
        spare_skipped(p, skipped, &d->extra);
    if (d->extra.n == 0)
        return;
    uint32_t lifted = p->t->options->dry_run ? 0 : lift_protection(p->t, d->fd);
    delete_each(p, d->fd, &d->extra, 0);
    put_protection_back(p->t, d->fd, lifted, buf_string(&p->path));
}

/* Both lists are sorted, so the names on disk that come before the snapshot's next one are extra. With NULL,
 * all that are left are. */
static void note_extra_names_before(paired_directory *d, const span *name) {
    for (; d->next < d->on_disk.n; d->next++) {
        const char *on_disk = d->on_disk.at[d->next];
        int order = name ? span_compare(span_text(on_disk), *name) : -1;
        if (order > 0)
            return;
        if (order < 0)
            strings_add(&d->extra, on_disk);
    }
}

static status note_fault(void *context, const fetch_item *item) {
    if (item->fault)
        *(atomic_bool *)context = true;
    return OK;
}

static STATUS can_be_restored(const deletion *p, const walk_step *step, bool *can) {
    atomic_bool any_fault = false;
    OWNED(fetcher) fetch = fetcher_new(p->v, false, note_fault, &any_fault);
    status result = OK;
    if (step->e->type == ENTRY_FILE)
        result = fetcher_add_file(fetch, step);
    if (result == OK)
        result = fetcher_drain(fetch);
    *can = result == OK && !any_fault;
    return result == ERR_DAMAGED ? OK : result;
}

/* Where a saved directory has something else than a directory, all that a directory of that name holds is
 * extra. The restore then replaces the empty one. Nothing is deleted for a file that would not come back. */
static STATUS empty_directory_in_the_way(deletion *p, const paired_directory *parent, const char *name,
                                         const walk_step *step) {
    const target *t = p->t;
    int at = parent ? parent->fd : t->root.fd;
    struct stat st;
    bool in_saved_directory = parent ? parent->saved : scope_start_is_in_saved_directory(&t->scope);
    if (!in_saved_directory || restore_keeps_different_files(t->options))
        return OK;
    if (fstatat(at, name, &st, AT_SYMLINK_NOFOLLOW) != 0 || !S_ISDIR(st.st_mode))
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
static int open_counterpart(const deletion *p, const paired_directory *parent, const char *name,
                            const walk_step *step) {
    const target *t = p->t;
    AUTO_CLOSE int found = -1;
    if (parent)
        found = handle_open(parent->fd, name, O_NOFOLLOW);
    else
        found = duplicate_descriptor(t->root.fd);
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
    if (readable >= 0)
        return readable;
    /* A directory that cannot be listed may still lead to others. */
    return duplicate_descriptor(found);
}

static void set_path_to_directory(deletion *p, const walk_step *step) {
    buf_set(&p->path, span_text(step->parent ? step->path : ""));
}

static status visit(void *context, walk_step *step) {
    deletion *p = context;
    paired_directory *parent = innermost(p);
    AUTO_FREE char *name = xstrndup(step->e->name.p, step->e->name.n);
    bool selected = scope_selects(&p->t->scope, step);
    if (parent)
        note_extra_names_before(parent, &step->e->name);
    if (step->e->type != ENTRY_DIRECTORY) {
        if (selected)
            TRY(empty_directory_in_the_way(p, parent, name, step));
        return check_cancelled();
    }
    if (!step->descend)
        return OK;
    int fd = open_counterpart(p, parent, name, step);
    step->descend = fd >= 0;
    if (!step->descend)
        return OK;
    paired_directory *d = vec_push(&p->stack);
    *d = (paired_directory){.fd = fd,
                            .saved = scope_directory_was_saved(&p->t->scope, step),
                            .partial = step->e->marks & DIRECTORY_PARTIAL};
    set_path_to_directory(p, step);
    if (d->saved && !directory_names(fd, &d->on_disk))
        cannot(p, "list");
    strings_sort_unique(&d->on_disk);
    return OK;
}

static status leave(void *context, const walk_step *step) {
    deletion *p = context;
    paired_directory *d = innermost(p);
    note_extra_names_before(d, NULL);
    set_path_to_directory(p, step);
    if (d->partial)
        spare_each(p, &d->extra);
    else if (!d->damaged)
        delete_extra(p, d, step->e->skipped);
    pop(p);
    return check_cancelled();
}

/* The pass that writes meets the same damage, and reports it. */
static status damaged(void *context, const char *path) {
    deletion *p = context;
    (void)path;
    if (p->stack.n)
        innermost(p)->damaged = true;
    return OK;
}

status restore_delete_extra(target *t, vault *v, const node *start) {
    if (t->root.fd < 0)
        return OK;
    SCOPED(deletion) p = {.t = t, .v = v};
    SCOPED(object_reader) objects = {.v = v, .mode = PREFETCH_DIRECTORIES};
    tree_visitor visitor = {.visit = visit, .leave = leave, .damaged = damaged, .context = &p};
    TRY(walk_from_start(&objects, start, &visitor));
    if (t->report->not_deleted)
        warning("--delete leaves %" PRIu64
                " of the paths that the snapshot lacks, because the backup skipped "
                "them or left something out of their directories; -v names them",
                (uint64_t)t->report->not_deleted);
    return OK;
}
