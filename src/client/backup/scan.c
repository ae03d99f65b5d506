#include "client/backup/scan.h"

#include "base/file.h"
#include "base/report.h"
#include "client/backup/cache.h"
#include "client/backup/stamps.h"
#include "client/read/walk.h"

#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

typedef struct {
    const scan_plan *plan;
    const scan_visitor *visitor;
    buf path;
    size_t depth;
} scan;

/* The sources at or below a path. */
typedef struct {
    char *const *at;
    size_t n;
} sources;

/* How a path is reached: as part of a source on that device, or only on the way to one. */
typedef struct {
    bool inside;
    dev_t device;
} reach;

void folder_drop(folder *f) {
    if (--f->references)
        return;
    close_pointee(&f->fd);
    free(f);
}

void report_skipped(backup_report *report, const char *path) {
    if (!report)
        return;
    (void)status_say_errno("skipped %s", path);
    warning("%s", status_message());
    report->problems++;
}

static int compare_paths(const void *a, const void *b) {
    return compare_walk_order(span_text(*(char *const *)a), span_text(*(char *const *)b));
}

static bool is_cache_tag(int directory) {
    static const char signature_line[] = "Signature: 8a477f597d28d172789f06886806bc55";
    char start[sizeof signature_line - 1];
    AUTO_CLOSE int fd = openat(directory, "CACHEDIR.TAG", O_RDONLY | O_NONBLOCK | O_CLOEXEC);
    return fd >= 0 && read_fully(fd, start, sizeof start, 0) == sizeof start &&
           memcmp(start, signature_line, sizeof start) == 0;
}

/* Of a directory that is marked to be left out, only the mark is kept. */
static void apply_markers(const backup_options *o, int fd, strings *names) {
    const char *mark =
        o->exclude_caches && strings_has(names, "CACHEDIR.TAG") && is_cache_tag(fd) ? "CACHEDIR.TAG" : NULL;
    vec_each (marker, &o->markers)
        mark = strings_has(names, *marker) ? *marker : mark;
    if (!mark)
        return;
    strings_free(names);
    strings_add(names, mark);
}

/* The component of a source that follows the scan's path. */
static span next_component(const scan *s, const char *source_path) {
    const char *start = source_path + s->path.n + 1;
    return (span){(const uint8_t *)start, strcspn(start, "/")};
}

static STATUS scan_entry(scan *s, folder *parent, const char *name, sources below, reach how);

static STATUS scan_children(scan *s, folder *self, const strings *listed, sources below, reach how) {
    for (size_t i = 0; i < listed->n || below.n;) {
        span wanted = below.n ? next_component(s, *below.at) : (span){0};
        int order = !below.n ? -1 : i == listed->n ? 1 : span_compare(span_text(listed->at[i]), wanted);
        AUTO_FREE char *unlisted = order > 0 ? xstrndup(wanted.p, wanted.n) : NULL;
        const char *name = unlisted ? unlisted : listed->at[i++];
        sources own = {below.at, 0};
        for (; order >= 0 && below.n && span_equal(next_component(s, *below.at), wanted);
             below.n--, below.at++)
            own.n++;
        size_t length = path_push(&s->path, span_text(name));
        s->depth++;
        TRY(scan_entry(s, self, name, own, (reach){!unlisted, how.device}));
        s->depth--;
        s->path.n = length;
    }
    return OK;
}

static bool is_own(const scan_plan *plan, const struct stat *st) {
    vec_each (own, &plan->own)
        if (own->st_dev == st->st_dev && own->st_ino == st->st_ino)
            return true;
    return false;
}

static STATUS scan_directory(scan *s, scan_item *item, int flags, sources below, reach how) {
    const backup_options *o = s->plan->options;
    const char *name = *item->name ? item->name : "/";
    how.inside &= (!o->one_file_system || item->st.st_dev == how.device) && !is_own(s->plan, &item->st);
    flags |= O_DIRECTORY | O_CLOEXEC;
    SCOPED(strings) names = {0};
    item->fd = openat(item->parent->fd, name, O_RDONLY | flags);
    if (how.inside && (item->fd < 0 || !directory_names(item->fd, &names)))
        report_skipped(s->visitor->report, item->path);
    apply_markers(o, item->fd, &names);
    strings_sort_unique(&names);
    folder *self = xcalloc(1, sizeof *self);
    *self = (folder){1, item->fd >= 0 ? item->fd : openat(item->parent->fd, name, O_PATH | flags)};
    status result = s->visitor->visit(s->visitor->context, item);
    if (result == OK)
        result = scan_children(s, self, &names, below, how);
    folder_drop(self);
    return result == OK ? s->visitor->leave(s->visitor->context) : result;
}

static status scan_entry(scan *s, folder *parent, const char *name, sources below, reach how) {
    const backup_options *o = s->plan->options;
    scan_item item = {parent, name, path_text(&s->path), .fd = -1};
    item.named = below.n && strcmp(*below.at, item.path) == 0;
    below = (sources){item.named ? below.at + 1 : below.at, below.n - item.named};
    how.inside =
        item.named || (how.inside && !(o->excludes.n && patterns_match(&o->excludes, item.path, NULL)));
    if (!how.inside && !below.n)
        return OK;
    bool follow = below.n || (item.named && strings_has(&s->plan->followed, item.path));
    errno = ENAMETOOLONG;
    if (s->depth > TREE_MAX_DEPTH || strlen(name) > ENTRY_MAX_NAME ||
        fstatat(parent->fd, *name ? name : "/", &item.st, follow ? 0 : AT_SYMLINK_NOFOLLOW) != 0) {
        report_skipped(s->visitor->report, item.path);
        return *name ? OK : ERR_FAILED;
    }
    how.device = item.named ? item.st.st_dev : how.device;
    if (S_ISDIR(item.st.st_mode))
        return scan_directory(s, &item, follow ? 0 : O_NOFOLLOW, below, how);
    bool too_large = o->size_limit && S_ISREG(item.st.st_mode) && (uint64_t)item.st.st_size > o->size_limit;
    return too_large ? OK : s->visitor->visit(s->visitor->context, &item);
}

status scan_run(const scan_plan *plan, const scan_visitor *visitor) {
    scan s = {plan, visitor};
    folder nowhere = {1, AT_FDCWD};
    status result = scan_entry(&s, &nowhere, "", (sources){plan->paths.at, plan->paths.n}, (reach){0});
    buf_free(&s.path);
    return result;
}

void scan_plan_free(scan_plan *p) {
    strings_free(&p->paths);
    strings_free(&p->followed);
    free(p->own.at);
}

static void leave_out(scan_plan *plan, const char *directory) {
    struct stat st;
    if (directory && stat(directory, &st) == 0)
        vec_add(&plan->own, st);
}

static bool ends_as_directory(const char *given) {
    const char *slash = strrchr(given, '/'), *last = slash ? slash + 1 : given;
    return !*last || strcmp(last, ".") == 0;
}

static void add_source(scan_plan *plan, const char *given) {
    AUTO_FREE char *path = path_absolute(given);
    struct stat st, behind;
    if (lstat(*given ? path : "", &st) != 0) {
        (void)status_say_errno("skipped %s", given);
        warning("%s", status_message());
        plan->unusable++;
        return;
    }
    if (patterns_match(&plan->options->excludes, path, NULL)) {
        notice(NOTICE_INFO, "%s is left out by an exclude pattern", path);
        return;
    }
    bool leads_on = S_ISLNK(st.st_mode) && stat(path, &behind) == 0;
    mode_t end = leads_on ? behind.st_mode : st.st_mode;
    if (leads_on && (S_ISBLK(end) || (S_ISDIR(end) && ends_as_directory(given))))
        strings_add(&plan->followed, path);
    else if (S_ISFIFO(end))
        warning("%s is a pipe, and what comes through it is not saved. For that, use --stdin", given);
    else if (leads_on && S_ISDIR(end))
        warning("%s is a symbolic link, and only the link is saved. For what it leads to, write %s/", given,
                given);
    else if (leads_on)
        warning("%s is a symbolic link, and only the link is saved. Name the file itself for its contents",
                given);
    vec_add(&plan->paths, TAKE(path));
}

status scan_prepare(const backup_options *options, scan_plan *out) {
    out->options = options;
    vec_each (given, &options->paths)
        add_source(out, *given);
    if (out->paths.n == 0)
        return failure(ERR_FAILED, "there is nothing to back up: every source is missing or excluded");
    strings_sort_unique(&out->paths);
    vec_sort(&out->paths, compare_paths);
    return OK;
}

void scan_leave_out_own(scan_plan *plan, const session *s) {
    AUTO_FREE char *caches = cache_of_repository(s);
    leave_out(plan, caches);
    leave_out(plan, s->repo.directory);
    leave_out(plan, s->repo.where.data_store);
    vec_each (path, &plan->paths) {
        struct stat st;
        if (stat(*path, &st) != 0 || !is_own(plan, &st))
            continue;
        warning("skipped all that is in %s: it is the repository or its cache", *path);
        plan->unusable++;
    }
}
