/* The walk of a restore, which decides for each entry whether and how it is written. */
#include "base/file.h"
#include "base/operation.h"
#include "client/restore/contents.h"
#include "client/restore/local_copy.h"
#include "client/restore/target_file.h"

#include <sys/resource.h>
#include <time.h>
#include <unistd.h>

typedef struct {
    target t;
    contents_writer contents;
    target_directory *current;
    size_t most_directories;
    bool met_saved_directory;
} restoration;

void restore_options_free(restore_options *o) {
    patterns_free(&o->includes);
    patterns_free(&o->excludes);
    strings_free(&o->excluded_xattrs);
}

void restore_report_free(restore_report *r) {
    strings_free(&r->hurt);
    strings_free(&r->unmatched);
}

static void restoration_free(restoration *r) {
    contents_writer_free(&r->contents);
    restore_scope_free(&r->t.scope);
    target_root_free(&r->t.root);
    free(r->t.own.at);
    bitset_free(&r->t.entered);
    diskmap_free(&r->t.links);
    strings_free(&r->t.losses);
}

/* The first name must be in place before another can be made for it. */
static STATUS try_link(restoration *r, const entry *e, bool replaces, bool *linked) {
    SCOPED(buf) first = {0};
    for (bool known = false; !first.n;) {
        {
            LOCK(&r->t.lock);
            TRY(diskmap_get(&r->t.links, SPAN_OF(e->link), &first, &known));
            if (!known)
                return diskmap_put(&r->t.links, SPAN_OF(e->link), span_text(""));
            if (!first.n && r->t.linked_files == 0)
                return OK;
        }
        if (!first.n)
            TRY(fetcher_drain(r->t.fetch));
    }
    *linked = target_make_link(r->current, e, buf_string(&first), replaces);
    return OK;
}

static void pretend(restoration *r, const walk_step *step) {
    AUTO_FREE char *path = xprintf("%s%s", r->t.options->target, step->path);
    struct stat existing;
    if (step->e->type == ENTRY_DIRECTORY) {
        r->t.report->directories += step->parent != NULL;
    } else if (lstat(path, &existing) == 0 && scope_keeps_existing(r->t.options, step->e, &existing)) {
        r->t.report->skipped++;
    } else {
        notice(NOTICE_DETAIL, "would restore %s", step->path);
        r->t.report->files++;
        r->t.report->bytes += step->e->size - step->e->holes;
    }
}

static void leave_alone(restoration *r, const entry *e) {
    r->t.report->skipped++;
    progress_add(e->size);
    if (!restore_spares_others(r->t.options))
        note_first_name(r->current, e, true);
}

static bool is_same_link(int directory, const char *name, const entry *e) {
    char text[ENTRY_MAX_TARGET + 1];
    ssize_t length = readlinkat(directory, name, text, sizeof text);
    return length >= 0 && span_equal((span){(const uint8_t *)text, (size_t)length}, e->target);
}

/* A backup of /bin/sh and /usr/bin/sh may have saved one file twice, which is no clash. */
static STATUS meet_again(restoration *r, const walk_step *step, const char *name,
                         const struct stat *existing) {
    const entry *e = step->e;
    bool same = entry_type_of(existing->st_mode) == e->type;
    if (same && e->type == ENTRY_SYMLINK)
        same = is_same_link(r->current->fd, name, e);
    if (same && e->type == ENTRY_FILE) {
        AUTO_CLOSE int fd = openat(r->current->fd, name, O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC);
        SCOPED(local_copy) restored = {.fd = fd};
        TRY(local_copy_matches(&restored, step, &same));
        same &= (uint64_t)existing->st_size == e->size;
    }
    if (same)
        r->t.report->skipped++;
    else
        report_refusal(&r->t, r->current, e->name,
                       "a link makes it the same path as another file that was just restored");
    return OK;
}

/* `existing` is what has the entry's name, or NULL. */
static STATUS write_entry(restoration *r, const walk_step *step, const char *name,
                          const struct stat *existing) {
    const entry *e = step->e;
    bool replaces = existing != NULL, linked = false;
    bool onto_device = replaces && e->type == ENTRY_FILE && is_block_device(r->current, name, existing);
    notice(NOTICE_DETAIL, "restoring %s", step->path);
    if (entry_is_linked(e) && !onto_device)
        TRY(try_link(r, e, replaces, &linked));
    if (linked)
        return OK;
    if (e->type == ENTRY_FILE)
        return contents_restore(&r->contents, r->current, step, existing);
    target_make_special(r->current, e, replaces);
    return OK;
}

static STATUS restore_entry(restoration *r, const walk_step *step) {
    const entry *e = step->e;
    if (!target_directory_make(r->current))
        return OK;
    AUTO_FREE char *name = xstrndup(e->name.p, e->name.n);
    struct stat existing;
    switch (target_look_up(r->current, name, &existing)) {
    case NAME_FREE:
        return write_entry(r, step, name, NULL);
    case NAME_RESTORED:
        return meet_again(r, step, name, &existing);
    case NAME_CLASHES:
        report_clash(&r->t, r->current, e->name);
        return OK;
    default:
        if (!scope_keeps_existing(r->t.options, e, &existing))
            return write_entry(r, step, name, &existing);
        leave_alone(r, e);
        return OK;
    }
}

static STATUS enter_directory(restoration *r, walk_step *step, bool selected) {
    if (r->t.open_directories > r->most_directories)
        TRY(fetcher_drain(r->t.fetch));
    target_directory *d = target_directory_new(&r->t, r->current, step->e);
    d->selected = selected;
    d->saved = scope_directory_was_saved(&r->t.scope, step);
    d->follows_link = scope_follows_link(&r->t.scope, step);
    if (selected && !target_directory_make(d)) {
        target_directory_drop(d);
        step->descend = false;
        return OK;
    }
    r->current = d;
    return OK;
}

static status visit(void *context, walk_step *step) {
    restoration *r = context;
    bool below, selected = scope_takes(&r->t.scope, step, &below);
    step->descend &= below;
    TRY(latch_status(&r->t.fatal));
    TRY(check_cancelled());
    if (step->descend && !r->met_saved_directory)
        r->met_saved_directory = scope_directory_was_saved(&r->t.scope, step);
    if (r->t.options->dry_run) {
        if (selected)
            pretend(r, step);
        return OK;
    }
    /* Entries wait in memory for their data, and attributes can make them large. */
    if (step->e->xattrs.n > 4 * KIB)
        TRY(fetcher_drain(r->t.fetch));
    if (step->e->type != ENTRY_DIRECTORY)
        return selected ? restore_entry(r, step) : OK;
    return step->descend && step->parent ? enter_directory(r, step, selected) : OK;
}

static void leave_directory(restoration *r) {
    target_directory *left = r->current;
    r->current = left->parent;
    target_directory_drop(left);
}

static status leave(void *context, const walk_step *step) {
    restoration *r = context;
    if (step->parent && !r->t.options->dry_run)
        leave_directory(r);
    return OK;
}

static status damaged(void *context, const char *path) {
    report_hurt(&((restoration *)context)->t, path, status_message());
    return OK;
}

/* A target that the restore makes for one directory of the snapshot becomes that directory. */
static STATUS open_target(restoration *r, const node *start) {
    const restore_options *options = r->t.options;
    bool existed = r->t.root.fd >= 0;
    if (!existed) {
        TRY(make_directories(options->target, 0777));
        target_root_free(&r->t.root);
        r->t.root = target_root_open(options->target, options->start_path);
    }
    if (r->t.root.fd < 0)
        return failure_errno("cannot open %s", options->target);
    struct rlimit files;
    r->most_directories = getrlimit(RLIMIT_NOFILE, &files) == 0 ? (size_t)files.rlim_cur / 4 : 64;
    r->current = target_directory_new(&r->t, NULL, &start->e);
    bool is_one_directory = options->start_path[1] && start->e.type == ENTRY_DIRECTORY;
    return target_directory_open_root(r->current, !existed && is_one_directory);
}

static STATUS walk(restoration *r, vault *v, const node *start) {
    const restore_options *options = r->t.options;
    SCOPED(source) src = {v, options->dry_run ? PREFETCH_DIRECTORIES : PREFETCH_ALL};
    OWNED(fetcher) fetch = r->t.fetch = fetcher_new(v, false, contents_deliver, &r->t);
    src.reads_all = !options->dry_run && options->total_bytes;
    if (src.reads_all)
        fetcher_expect(fetch, options->total_bytes);
    SCOPED(buf) path = {0};
    if (start->e.type != ENTRY_DIRECTORY)
        path_push(&path, start->e.name);
    TRY(tree_walk(&src, start, buf_string(&path), &(tree_visitor){visit, leave, damaged, r}));
    return fetcher_drain(fetch);
}

static STATUS write_tree(restoration *r, vault *v, const node *start) {
    status result = r->t.options->dry_run ? OK : open_target(r, start);
    mode_t mask = umask(0);
    progress_begin("restoring", r->t.options->total_bytes, true);
    latch_note(&r->t.fatal, result == OK ? walk(r, v, start) : result);
    while (r->current)
        leave_directory(r);
    progress_end();
    umask(mask);
    return latch_status(&r->t.fatal);
}

static timestamp file_clock_now(void) {
    struct timespec now;
    clock_gettime(CLOCK_REALTIME_COARSE, &now);
    return (timestamp){now.tv_sec, (uint32_t)now.tv_nsec};
}

static STATUS restore_into_directory(vault *v, const node *start, const restore_options *options,
                                     restore_report *report) {
    SCOPED(restoration) r = {.t = {.options = options,
                                   .report = report,
                                   .scope = restore_scope_new(options),
                                   .root = target_root_open(options->target, options->start_path),
                                   .privileged = geteuid() == 0,
                                   .uid = geteuid(),
                                   .gid = getegid(),
                                   .started = file_clock_now()}};
    r.contents = (contents_writer){.t = &r.t, .s = v->s};
    own_directories_find(v->s, &r.t.own);
    /* Deleting comes first, since it makes room, and changes the time of a directory. */
    if (options->delete_extra)
        TRY(restore_purge(&r.t, v, start));
    TRY(write_tree(&r, v, start));
    scope_report_unmatched(&r.t.scope, report);
    if (options->delete_extra && !r.met_saved_directory && !report->deleted)
        warning("--delete has no effect, because no directory of this restore was backed up as a whole");
    if (options->verify && !options->dry_run && !report->damaged)
        return restore_verify(&r.t, v, start);
    return OK;
}

/* The file is restored under the device's name, into the directory that holds the device. */
static STATUS restore_onto_device(vault *v, const node *file, const restore_options *options,
                                  restore_report *report) {
    AUTO_FREE char *device = realpath(options->target, NULL);
    if (!device)
        return failure_errno("cannot open %s", options->target);
    AUTO_FREE char *directory = path_parent(device);
    restore_options into_directory = *options;
    into_directory.target = directory;
    node renamed = *file;
    renamed.e.name = span_text(strrchr(device, '/') + 1);
    return restore_into_directory(v, &renamed, &into_directory, report);
}

status restore_tree(vault *v, const node *start, const restore_options *options, restore_report *report) {
    struct stat st;
    if (start->e.type == ENTRY_FILE && stat(options->target, &st) == 0 && S_ISBLK(st.st_mode))
        return restore_onto_device(v, start, options, report);
    return restore_into_directory(v, start, options, report);
}
