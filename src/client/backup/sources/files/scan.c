/* The walk starts at the root. Outside the plan's paths it lists no directory, and only follows the names
 * that lead to one of them. */
#include "client/backup/sources/files/scan.h"

#include "base/file.h"
#include "base/operation.h"
#include "client/read/walk.h"
#include "os/directory.h"
#include "os/handle.h"
#include "os/reading.h"

#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

typedef struct {
    const scan_plan *plan;
    const scan_visitor *visitor;
    buf path;
    size_t depth;
} scanner;

/* Those of the plan's paths that lie at or below some path. */
typedef struct {
    char *const *at;
    size_t n;
} path_range;

/* What an item inherits from the directories above it. */
typedef struct {
    bool is_wanted;             /* it lies in one of the plan's paths, and is not just on the way to one */
    dev_t device;               /* of that path */
    const patterns *exclusions; /* that apply in it, or NULL if none do */
} scan_scope;

void shared_directory_drop(shared_directory *directory) {
    if (atomic_fetch_sub(&directory->references, 1) > 1)
        return;
    close_pointee(&directory->fd);
    free(directory);
}
DEFINE_OWNED(shared_directory, shared_directory_drop)

static shared_directory *shared_directory_new(int fd) {
    shared_directory *directory = xcalloc(1, sizeof *directory);
    *directory = (shared_directory){.references = 1, .fd = fd};
    return directory;
}

/* A device is often named by a link, as in /dev/disk/by-id. */
int scan_item_open(const scan_item *item) {
    return open_undisturbed(item->parent->fd, item->disk_name, S_ISBLK(item->st.st_mode) ? 0 : O_NOFOLLOW);
}

void report_unreadable_item(backup_report *report, const scan_item *item) {
    if (!report)
        return;
    int error = errno;
    AUTO_FREE char *shown = path_abridged(item->path);
    errno = error;
    report_unreadable(report, item->path, shown);
}

/* `names` are those in the directory. */
static bool has_marker(int directory, const strings *names, const marker *wanted) {
    AUTO_FREE char *name = xstrndup(wanted->name.p, wanted->name.n);
    span header = wanted->header;
    if (!strings_has(names, name))
        return false;
    if (header.n == 0)
        return true;
    struct stat st;
    if (fstatat(directory, name, &st, 0) != 0 || !S_ISREG(st.st_mode))
        return false;
    uint8_t start[MARKER_MAX_HEADER];
    AUTO_CLOSE int fd = open_undisturbed(directory, name, 0);
    if (fd < 0 || read_fully(fd, start, header.n, 0) != (ssize_t)header.n)
        return false;
    return memcmp(start, header.p, header.n) == 0;
}

/* For something that an option leaves out. That is a problem if the user also asked for it by name. */
static void report_if_named(const scanner *s, const scan_item *item, const char *what, const char *why) {
    backup_report *report = s->visitor->report;
    if (report && item->is_start && scan_plan_was_named(s->plan, item->path))
        report_skipped(report, item->path, ERR_USAGE, "skipped %s%s: it is named as a source, but %s", what,
                       item->path, why);
}

/* Of a directory that is marked to be left out, only the marker is kept. */
static void apply_markers(const scanner *s, scan_item *item, strings *names) {
    vec_each (wanted, &s->plan->markers) {
        bool has_more_than_marker = names->n > 1;
        if (!has_more_than_marker || !has_marker(item->fd, names, wanted))
            continue;
        strings_free(names);
        vec_add(names, xstrndup(wanted->name.p, wanted->name.n));
        item->marks |= DIRECTORY_PARTIAL;
        AUTO_FREE char *why = xprintf("its file %s marks it to be left out", names->at[0]);
        report_if_named(s, item, "what is in ", why);
    }
}

/* The name in the current directory that leads to a path below it. */
static span name_leading_to(const scanner *s, const char *path) {
    const char *start = path + s->path.n + 1;
    return (span){.p = (const uint8_t *)start, .n = strcspn(start, "/")};
}

/* Takes from the start of `below` the paths that this name leads to. */
static path_range take_paths(const scanner *s, path_range *below, span name) {
    path_range taken = {.at = below->at};
    while (taken.n < below->n && span_equal(name_leading_to(s, below->at[taken.n]), name))
        taken.n++;
    below->at += taken.n;
    below->n -= taken.n;
    return taken;
}

/* `visited` says whether the visitor got the item. */
static STATUS scan_entry(scanner *s, scan_item item, path_range below, scan_scope scope, bool *visited);

/* Merges the names that were listed with those that lead to the plan's paths. */
static STATUS scan_children(scanner *s, shared_directory *parent, const strings *listed, path_range below,
                            scan_scope scope, bool *partial) {
    size_t next_listed = 0;
    while (next_listed < listed->n || below.n) {
        span leading = below.n ? name_leading_to(s, below.at[0]) : (span){0};
        bool is_listed = next_listed < listed->n &&
                         (!below.n || span_compare(span_text(listed->at[next_listed]), leading) <= 0);
        AUTO_FREE char *unlisted = NULL;
        const char *name;
        if (is_listed) {
            name = listed->at[next_listed];
            next_listed++;
        } else {
            unlisted = xstrndup(leading.p, leading.n);
            name = unlisted;
        }

        scan_item child = {.parent = parent, .name = name, .disk_name = name};
        path_range below_child = take_paths(s, &below, span_text(name));
        scope.is_wanted = is_listed;
        bool visited;
        size_t parent_length = path_push(&s->path, span_text(name));
        s->depth++;
        TRY(scan_entry(s, child, below_child, scope, &visited));
        s->depth--;
        s->path.n = parent_length;
        if (!visited)
            *partial = true;
    }
    return OK;
}

/* False if the directory is only passed through, is to be left out, or cannot be read. */
static bool list_directory(const scanner *s, scan_item *item, scan_scope scope, strings *names) {
    bool is_elsewhere = s->plan->options->one_file_system && item->st.st_dev != scope.device;
    if (!scope.is_wanted || is_elsewhere || own_directories_have(&s->plan->own, &item->st))
        return false;
    if (item->fd >= 0 && directory_names(item->fd, names))
        return true;
    report_unreadable_item(s->visitor->report, item);
    item->marks |= DIRECTORY_UNREADABLE;
    return false;
}

static STATUS scan_directory(scanner *s, scan_item *item, bool follows_link, path_range below,
                             scan_scope scope) {
    int flags = follows_link ? O_DIRECTORY : O_DIRECTORY | O_NOFOLLOW;
    SCOPED(strings) names = {0};
    item->fd = openat(item->parent->fd, item->disk_name, O_RDONLY | O_CLOEXEC | flags);
    if (!list_directory(s, item, scope, &names))
        item->marks |= DIRECTORY_NOT_SAVED | DIRECTORY_PARTIAL;
    apply_markers(s, item, &names);
    strings_sort_unique(&names);

    /* A directory that cannot be read may still lead to a path that can. */
    int fd = item->fd >= 0 ? item->fd : handle_open(item->parent->fd, item->disk_name, flags);
    OWNED(shared_directory) self = shared_directory_new(fd);
    if (item->fd >= 0)
        self->lacks_inode_flags = !inode_flags_get(item->fd, &item->inode_flags);
    bool partial = false;
    TRY(s->visitor->visit(s->visitor->context, item));
    TRY(scan_children(s, self, &names, below, scope, &partial));
    return s->visitor->leave(s->visitor->context, partial);
}

/* Fills in `st`, or returns false with errno set. A link is followed if one of the plan's paths lies behind
 * it, or if the user asked for what it leads to. */
static bool stat_item(const scanner *s, scan_item *item, bool leads_to_path, bool *follows_link) {
    int parent = item->parent->fd;
    if (s->depth > TREE_MAX_DEPTH || strlen(item->name) > ENTRY_MAX_NAME) {
        errno = ENAMETOOLONG;
        return false;
    }
    if (!stat_with_flags(parent, item->disk_name, AT_SYMLINK_NOFOLLOW, &item->st, &item->visible))
        return false;
    *follows_link = false;
    if (S_ISLNK(item->st.st_mode))
        *follows_link = leads_to_path || (item->is_start && strings_has(&s->plan->followed, item->path));
    return !*follows_link || stat_with_flags(parent, item->disk_name, 0, &item->st, &item->visible);
}

static bool is_too_large(const backup_options *options, const struct stat *st) {
    return options->size_limit && S_ISREG(st->st_mode) && (uint64_t)st->st_size > options->size_limit;
}

static STATUS skip_unreadable(const scanner *s, const scan_item *item, bool *visited) {
    const scan_visitor *visitor = s->visitor;
    report_unreadable_item(visitor->report, item);
    /* Without the root, or without the one path of --as, there is nothing to save. */
    if (!*item->name || (item->is_start && s->plan->options->record_as))
        return ERR_FAILED;
    *visited = visitor->skip && entry_name_is_valid(span_text(item->name));
    return *visited ? visitor->skip(visitor->context, item) : OK;
}

static status scan_entry(scanner *s, scan_item item, path_range below, scan_scope scope, bool *visited) {
    const backup_options *options = s->plan->options;
    *visited = false;
    item.path = path_text(&s->path);
    item.fd = -1;
    item.is_start = below.n && strcmp(below.at[0], item.path) == 0;
    if (item.is_start) {
        below = (path_range){.at = below.at + 1, .n = below.n - 1};
        scope.is_wanted = true;
    } else if (scope.is_wanted && scope.exclusions) {
        scope.is_wanted = !patterns_match(scope.exclusions, item.path, NULL);
    }
    if (!scope.is_wanted && !below.n)
        return OK;

    bool follows_link;
    if (!stat_item(s, &item, below.n > 0, &follows_link))
        return skip_unreadable(s, &item, visited);
    if (is_too_large(options, &item.st)) {
        report_if_named(s, &item, "", "larger than --exclude-larger-than allows");
        return OK;
    }
    *visited = true;
    if (!S_ISDIR(item.st.st_mode))
        return s->visitor->visit(s->visitor->context, &item);

    AUTO_FREE patterns exclusions = {0};
    if (item.is_start) {
        exclusions = exclusions_for(options, item.path);
        scope.exclusions = exclusions.n ? &exclusions : NULL;
        scope.device = item.st.st_dev;
    }
    if (follows_link && !options->record_as)
        item.marks |= DIRECTORY_BEHIND_LINK;
    return scan_directory(s, &item, follows_link, below, scope);
}

/* Makes up the directories above the path of --as. They get the time of the real path, so that they do not
 * change while it does not. Then it walks the real path under the last name of the recorded one. */
static STATUS scan_under_recorded_path(scanner *s) {
    const scan_plan *plan = s->plan;
    const scan_visitor *visitor = s->visitor;
    AUTO_FREE char *parent_path = path_parent(plan->real_path);
    OWNED(shared_directory) parent = shared_directory_new(handle_open(AT_FDCWD, parent_path, O_DIRECTORY));
    const char *last_name = strrchr(plan->real_path, '/') + 1;
    const char *disk_name = *last_name ? last_name : "/";

    scan_item above = {.name = "", .path = "/", .fd = -1};
    if (fstatat(parent->fd, disk_name, &above.st, AT_SYMLINK_NOFOLLOW) != 0)
        return failure_errno("cannot read %s", plan->real_path);
    AUTO_FREE char *recorded = xstrdup(plan->paths.at[0]);
    char *rest = NULL;
    for (const char *name = strtok_r(recorded, "/", &rest); name; name = strtok_r(NULL, "/", &rest)) {
        TRY(visitor->visit(visitor->context, &above));
        path_push(&s->path, span_text(name));
        s->depth++;
        above.name = name;
        above.path = path_text(&s->path);
    }

    bool visited;
    scan_item start = {.parent = parent, .name = above.name, .disk_name = disk_name};
    TRY(scan_entry(s, start, (path_range){.at = plan->paths.at, .n = 1}, (scan_scope){0}, &visited));
    for (; s->depth; s->depth--)
        TRY(visitor->leave(visitor->context, true));
    return OK;
}

static STATUS scan_from_root(scanner *s) {
    OWNED(shared_directory) anywhere = shared_directory_new(AT_FDCWD);
    scan_item root = {.parent = anywhere, .name = "", .disk_name = "/"};
    path_range all = {.at = s->plan->paths.at, .n = s->plan->paths.n};
    bool visited;
    return scan_entry(s, root, all, (scan_scope){0}, &visited);
}

static void scanner_free(scanner *s) {
    buf_free(&s->path);
}

status scan_run(const scan_plan *plan, const scan_visitor *visitor) {
    SCOPED(scanner) s = {.plan = plan, .visitor = visitor};
    if (plan->real_path)
        return scan_under_recorded_path(&s);
    return scan_from_root(&s);
}
