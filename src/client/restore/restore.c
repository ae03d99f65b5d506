#include "base/file.h"
#include "base/report.h"
#include "base/text.h"
#include "client/read/fetcher.h"
#include "client/restore/target.h"

#include <fcntl.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

typedef struct {
    target t;
    fetcher *fetch;
    target_directory *root, *current;
    size_t most_directories;
    uint64_t disk_size;
} restoration;

void restore_report_free(restore_report *r) {
    strings_free(&r->hurt);
}

bool restore_takes_path(const restore_options *options, const char *path, bool *below) {
    *below = true;
    if (options->excludes.n && patterns_match(&options->excludes, path, NULL))
        return *below = false;
    bool taken = options->includes.n == 0 || patterns_match(&options->includes, path, below);
    *below |= taken;
    return taken;
}

bool restore_selects(const restore_options *options, const walk_step *step, bool *below) {
    *below = true;
    return !step->parent && step->e->type == ENTRY_DIRECTORY ? options->includes.n == 0
                                                             : restore_takes_path(options, step->path, below);
}

static void abandon(target_file *f) {
    LOCK(&f->lock);
    f->failed = true;
}

static status deliver(void *context, const fetch_item *item) {
    restoration *r = context;
    target_file *f = item->owner;
    if (item->fault == fetch_stopped)
        abandon(f);
    else if (item->fault)
        target_file_hurt(f, item->fault);
    else if (item->data.n)
        target_file_write(f, item->data, item->offset);
    progress.done += item->x.size;
    target_file_drop(f);
    return latch_status(&r->t.fatal);
}

static STATUS queue_extents(restoration *r, const walk_step *step, target_file *f) {
    SCOPED(file_cursor) c = {0};
    status result = walk_open_file(step, &c);
    for (bool more = result == OK; result == ERR_DAMAGED || more;) {
        const extent *x = NULL;
        uint64_t offset;
        if (result == ERR_DAMAGED)
            target_file_hurt(f, status_message());
        result = more ? file_next(&c, 0, &x, &offset) : OK;
        more = more && (x || result == ERR_DAMAGED);
        if (x && x->kind == EXTENT_HOLE) {
            f->sparse = true;
            progress.done += x->size;
        } else if (x) {
            f->references++;
            TRY(fetcher_add(r->fetch, x, f, offset));
        }
    }
    return result;
}

static STATUS restore_file(restoration *r, const walk_step *step) {
    if (step->e->size - step->e->holes > r->disk_size) {
        warning("cannot restore %s: its %s are more than the target's file system holds", step->path,
                format_size(step->e->size - step->e->holes).s);
        r->t.report->failed++;
        return OK;
    }
    target_file *f = target_file_new(r->current, step->e);
    status result = queue_extents(r, step, f);
    if (result != OK)
        abandon(f);
    target_file_drop(f);
    return result;
}

/* The first name must be in place before another can be made for it. */
static STATUS try_link(restoration *r, const entry *e, bool *linked) {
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
            TRY(fetcher_drain(r->fetch));
    }
    *linked = target_make_link(r->current, e, buf_string(&first));
    return OK;
}

static bool is_left_alone(const restoration *r, int at, const char *name, const entry *e) {
    struct stat st;
    overwrite_mode mode = r->t.options->overwrite;
    if (mode == OVERWRITE_ALWAYS || fstatat(at, name, &st, AT_SYMLINK_NOFOLLOW) != 0)
        return false;
    if (mode == OVERWRITE_IF_NEWER)
        return timestamp_compare(e->mtime, (timestamp){st.st_mtim.tv_sec, (uint32_t)st.st_mtim.tv_nsec}) <= 0;
    return mode == OVERWRITE_NEVER ||
           (S_ISREG(st.st_mode) && e->type == ENTRY_FILE && (uint64_t)st.st_size == e->size &&
            st.st_mtim.tv_sec == e->mtime.seconds && st.st_mtim.tv_nsec == e->mtime.nanoseconds &&
            (st.st_mode & 07777) == e->mode &&
            (!r->t.privileged || (st.st_uid == e->uid && st.st_gid == e->gid)));
}

static void pretend(restoration *r, const walk_step *step) {
    AUTO_FREE char *path = xprintf("%s%s", r->t.options->target, step->path);
    if (step->e->type == ENTRY_DIRECTORY) {
        r->t.report->directories += step->parent != NULL;
    } else if (is_left_alone(r, AT_FDCWD, path, step->e)) {
        r->t.report->skipped++;
    } else {
        notice(NOTICE_DETAIL, "would restore %s", step->path);
        r->t.report->files++;
        r->t.report->bytes += step->e->size - step->e->holes;
    }
}

static STATUS restore_entry(restoration *r, const walk_step *step) {
    const entry *e = step->e;
    if (!target_directory_make(r->current))
        return OK;
    if (!r->current->fresh) {
        AUTO_FREE char *name = xstrndup(e->name.p, e->name.n);
        if (is_left_alone(r, r->current->fd, name, e)) {
            r->t.report->skipped++;
            progress.done += e->size;
            LOCK(&r->t.lock);
            return entry_is_linked(e) && !restore_spares_others(r->t.options)
                       ? diskmap_put(&r->t.links, SPAN_OF(e->link), span_text(step->path))
                       : OK;
        }
    }
    notice(NOTICE_DETAIL, "restoring %s", step->path);
    bool linked = false;
    if (entry_is_linked(e))
        TRY(try_link(r, e, &linked));
    if (!linked && e->type == ENTRY_FILE)
        return restore_file(r, step);
    if (!linked)
        target_make_special(r->current, e);
    return OK;
}

static status visit(void *context, walk_step *step) {
    restoration *r = context;
    bool below, taken = restore_selects(r->t.options, step, &below);
    step->descend &= below;
    TRY(latch_status(&r->t.fatal));
    if (r->t.options->dry_run) {
        if (taken)
            pretend(r, step);
        return OK;
    }
    /* Entries wait in memory for their data, and attributes can make them large. */
    if (step->e->xattrs.n > 4 * KIB)
        TRY(fetcher_drain(r->fetch));
    if (step->e->type != ENTRY_DIRECTORY)
        return taken ? restore_entry(r, step) : OK;
    if (!step->descend || !step->parent)
        return OK;
    if (r->t.open_directories > r->most_directories)
        TRY(fetcher_drain(r->fetch));
    target_directory *d = target_directory_new(&r->t, r->current, step->e);
    if (taken && !target_directory_make(d)) {
        target_directory_drop(d);
        step->descend = false;
        return OK;
    }
    r->current = d;
    return OK;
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

/* The target itself is the user's word, so a link there is followed. */
static STATUS open_root(restoration *r, const node *start) {
    const restore_options *options = r->t.options;
    bool existed = access(options->target, F_OK) == 0;
    TRY(make_directories(options->target, 0777));
    r->root = r->current = target_directory_new(&r->t, NULL, &start->e);
    r->root->fd = open(options->target, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    r->root->hands_down = true;
    r->root->keeps_its_own = existed || options->whole || start->e.type != ENTRY_DIRECTORY;
    if (r->root->fd < 0)
        return failure_errno("cannot open %s", options->target);
    r->t.open_directories = 1;
    struct statvfs fs;
    struct rlimit files;
    /* Twice the size, since a file system may compress. */
    r->disk_size =
        fstatvfs(r->root->fd, &fs) == 0 && fs.f_blocks ? 2 * fs.f_blocks * fs.f_frsize : UINT64_MAX;
    r->most_directories = getrlimit(RLIMIT_NOFILE, &files) == 0 ? (size_t)files.rlim_cur / 4 : 64;
    return OK;
}

static STATUS run(restoration *r, vault *v, const node *start) {
    SCOPED(source) src = {v, r->t.options->dry_run ? PREFETCH_DIRECTORIES : PREFETCH_ALL};
    OWNED(fetcher) fetch = r->fetch = fetcher_new(v, false, deliver, r);
    src.reads_all = !r->t.options->dry_run && r->t.options->total_bytes;
    if (src.reads_all)
        fetcher_expect(fetch, r->t.options->total_bytes);
    SCOPED(buf) path = {0};
    if (start->e.type != ENTRY_DIRECTORY)
        path_push(&path, start->e.name);
    TRY(tree_walk(&src, start, buf_string(&path), &(tree_visitor){visit, leave, damaged, r}));
    return fetcher_drain(fetch);
}

status restore_tree(vault *v, const node *start, const restore_options *options, restore_report *report) {
    /* First, since deleting changes the time of a directory. */
    if (options->saved_paths)
        TRY(restore_purge(v, start, options, report));
    restoration r = {{options, report, geteuid() == 0, geteuid(), getegid()}};
    status result = options->dry_run ? OK : open_root(&r, start);
    mode_t mask = umask(0);
    progress_begin("restoring", options->total_bytes, true);
    latch_note(&r.t.fatal, result == OK ? run(&r, v, start) : result);
    while (r.current)
        leave_directory(&r);
    progress_end();
    umask(mask);
    diskmap_free(&r.t.links);
    TRY(latch_status(&r.t.fatal));
    return options->verify && !options->dry_run && !report->damaged
               ? restore_verify(v, start, options, report)
               : OK;
}
