#include "client/backup/scan.h"

#include "base/clock.h"
#include "base/file.h"
#include "base/operation.h"
#include "client/read/walk.h"

#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

/* By default the kernel takes a lease away 45 seconds after it has asked for it. */
#define LEASE_SECONDS 120.0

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

/* How a path is reached: as part of a source, or only on the way to one. */
typedef struct {
    bool inside;
    dev_t device;               /* of that source */
    const patterns *exclusions; /* that apply in it, or NULL if none do */
} reach;

void folder_drop(folder *f) {
    if (--f->references)
        return;
    close_pointee(&f->fd);
    free(f);
}

static folder *folder_new(int fd) {
    folder *f = xcalloc(1, sizeof *f);
    *f = (folder){.references = 1, .fd = fd};
    return f;
}

void report_skipped(backup_report *report, const char *path) {
    if (!report)
        return;
    int error = errno;
    AUTO_FREE char *shown = path_abridged(path);
    errno = error;
    (void)status_set_errno_message("skipped %s", shown);
    warning("%s", status_message());
    report->problems++;
}

/* The first attempt that a lease refuses also asks its holder, such as Samba, to write back and let go. */
int open_to_read(int directory, const char *name, int flags) {
    flags |= O_RDONLY | O_CLOEXEC | O_NOCTTY | O_NONBLOCK;
    for (double started = 0;;) {
        int fd = openat(directory, name, flags | O_NOATIME);
        if (fd < 0 && errno == EPERM)
            fd = openat(directory, name, flags);
        if (fd >= 0 || errno != EWOULDBLOCK)
            return fd;
        if (started == 0) {
            started = clock_seconds();
            notice(NOTICE_DETAIL, "waiting for another program to give up its lease on %s", name);
        }
        if (clock_seconds() - started > LEASE_SECONDS || pause_for(0.02) != OK) {
            errno = EWOULDBLOCK;
            return -1;
        }
    }
}

static bool is_marked(int directory, const strings *names, const marker *m) {
    AUTO_FREE char *name = xstrndup(m->name.p, m->name.n);
    if (!strings_has(names, name))
        return false;
    struct stat st;
    if (m->header.n == 0)
        return true;
    if (fstatat(directory, name, &st, 0) != 0 || !S_ISREG(st.st_mode))
        return false;
    uint8_t start[MARKER_MAX_HEADER];
    AUTO_CLOSE int fd = open_to_read(directory, name, 0);
    return fd >= 0 && read_fully(fd, start, m->header.n, 0) == (ssize_t)m->header.n &&
           span_equal((span){start, m->header.n}, m->header);
}

/* For something that an option leaves out. That is a problem if the user also asked for it by name. */
static void note_left_out(const scan *s, const scan_item *item, const char *what, const char *why) {
    backup_report *report = s->visitor->report;
    if (!report || !item->named || !source_was_named(s->plan, item->path))
        return;
    warning("skipped %s%s: it is named as a source, but %s", what, item->path, why);
    report->problems++;
}

/* Of a directory that is marked to be left out, only the marker is kept. */
static void apply_markers(const scan *s, scan_item *item, strings *names) {
    vec_each (m, &s->plan->markers) {
        if (names->n < 2 || !is_marked(item->fd, names, m))
            continue;
        strings_free(names);
        vec_add(names, xstrndup(m->name.p, m->name.n));
        item->marks |= DIRECTORY_PARTIAL;
        AUTO_FREE char *why = xprintf("its file %s marks it to be left out", names->at[0]);
        note_left_out(s, item, "what is in ", why);
    }
}

/* The component of a source that follows the scan's path. */
static span next_component(const scan *s, const char *source_path) {
    const char *start = source_path + s->path.n + 1;
    return (span){(const uint8_t *)start, strcspn(start, "/")};
}

/* Takes from `below` the sources that go on with this name. */
static sources take_sources(const scan *s, sources *below, span name) {
    sources taken = {below->at, 0};
    for (; below->n && span_equal(next_component(s, *below->at), name); below->n--, below->at++)
        taken.n++;
    return taken;
}

/* `visited` says whether the visitor got the item. */
static STATUS scan_entry(scan *s, scan_item item, sources below, reach how, bool *visited);

/* Merges the names that were listed with those that lead to sources. */
static STATUS scan_children(scan *s, folder *self, const strings *listed, sources below, reach how,
                            bool *partial) {
    for (size_t i = 0; i < listed->n || below.n;) {
        span wanted = below.n ? next_component(s, *below.at) : (span){0};
        how.inside = i < listed->n && (!below.n || span_compare(span_text(listed->at[i]), wanted) <= 0);
        AUTO_FREE char *unlisted = how.inside ? NULL : xstrndup(wanted.p, wanted.n);
        const char *name = how.inside ? listed->at[i++] : unlisted;
        sources own = take_sources(s, &below, span_text(name));
        size_t length = path_push(&s->path, span_text(name));
        bool visited;
        s->depth++;
        TRY(scan_entry(s, (scan_item){.parent = self, .name = name, .disk_name = name}, own, how, &visited));
        s->depth--;
        s->path.n = length;
        *partial |= !visited;
    }
    return OK;
}

/* False if the directory is only passed through, is to be left out, or cannot be read. */
static bool list_directory(const scan *s, const scan_item *item, reach how, strings *names) {
    bool is_elsewhere = s->plan->options->one_file_system && item->st.st_dev != how.device;
    if (!how.inside || is_elsewhere || own_directories_have(&s->plan->own, &item->st))
        return false;
    if (item->fd >= 0 && directory_names(item->fd, names))
        return true;
    report_skipped(s->visitor->report, item->path);
    return false;
}

static STATUS scan_directory(scan *s, scan_item *item, int flags, sources below, reach how) {
    int at = item->parent->fd;
    SCOPED(strings) names = {0};
    flags |= O_DIRECTORY | O_CLOEXEC;
    item->fd = openat(at, item->disk_name, O_RDONLY | flags);
    if (!list_directory(s, item, how, &names))
        item->marks |= DIRECTORY_NOT_SAVED | DIRECTORY_PARTIAL;
    apply_markers(s, item, &names);
    strings_sort_unique(&names);
    folder *self = folder_new(item->fd >= 0 ? item->fd : openat(at, item->disk_name, O_PATH | flags));
    bool partial = false;
    status result = s->visitor->visit(s->visitor->context, item);
    if (result == OK)
        result = scan_children(s, self, &names, below, how, &partial);
    folder_drop(self);
    TRY(result);
    return s->visitor->leave(s->visitor->context, partial);
}

/* Fills in `st`. A link is followed if it leads to a source, or if the user asked for what it leads to. */
static bool examine(const scan *s, scan_item *item, bool leads_to_source, bool *follows) {
    int at = item->parent->fd;
    errno = ENAMETOOLONG;
    if (s->depth > TREE_MAX_DEPTH || strlen(item->name) > ENTRY_MAX_NAME ||
        fstatat(at, item->disk_name, &item->st, AT_SYMLINK_NOFOLLOW) != 0)
        return false;
    *follows = S_ISLNK(item->st.st_mode) &&
               (leads_to_source || (item->named && strings_has(&s->plan->followed, item->path)));
    return !*follows || fstatat(at, item->disk_name, &item->st, 0) == 0;
}

static status scan_entry(scan *s, scan_item item, sources below, reach how, bool *visited) {
    const backup_options *o = s->plan->options;
    AUTO_FREE patterns exclusions = {0};
    *visited = false;
    item.path = path_text(&s->path);
    item.fd = -1;
    item.named = below.n && strcmp(*below.at, item.path) == 0;
    if (item.named) {
        below = (sources){below.at + 1, below.n - 1};
        how.inside = true;
    } else if (how.inside && how.exclusions) {
        how.inside = !patterns_match(how.exclusions, item.path, NULL);
    }
    if (!how.inside && !below.n)
        return OK;
    bool follows;
    if (!examine(s, &item, below.n > 0, &follows)) {
        report_skipped(s->visitor->report, item.path);
        return *item.name && !(item.named && o->as) ? OK : ERR_FAILED;
    }
    if (o->size_limit && S_ISREG(item.st.st_mode) && (uint64_t)item.st.st_size > o->size_limit) {
        note_left_out(s, &item, "", "larger than --exclude-larger-than allows");
        return OK;
    }
    *visited = true;
    if (!S_ISDIR(item.st.st_mode))
        return s->visitor->visit(s->visitor->context, &item);
    if (item.named) {
        exclusions = exclusions_for(o, item.path);
        how.exclusions = exclusions.n ? &exclusions : NULL;
        how.device = item.st.st_dev;
    }
    if (follows && !o->as)
        item.marks |= DIRECTORY_BEHIND_LINK;
    return scan_directory(s, &item, follows ? 0 : O_NOFOLLOW, below, how);
}

/* Makes up the directories above the path of --as, which get the source's time so that they do not change
 * while it does not. Then it walks the source under the last name of that path. */
static STATUS scan_renamed(scan *s, folder *real_parent, const char *disk_name) {
    const scan_visitor *visitor = s->visitor;
    AUTO_FREE char *recorded = xstrdup(s->plan->paths.at[0]);
    scan_item above = {.name = "", .path = "/", .fd = -1};
    if (fstatat(real_parent->fd, disk_name, &above.st, AT_SYMLINK_NOFOLLOW) != 0)
        return failure_errno("cannot read %s", s->plan->real_path);
    char *rest = NULL;
    for (const char *name = strtok_r(recorded, "/", &rest); name; name = strtok_r(NULL, "/", &rest)) {
        TRY(visitor->visit(visitor->context, &above));
        path_push(&s->path, span_text(name));
        s->depth++;
        above.name = name;
        above.path = path_text(&s->path);
    }
    bool visited;
    scan_item source_item = {.parent = real_parent, .name = above.name, .disk_name = disk_name};
    TRY(scan_entry(s, source_item, (sources){s->plan->paths.at, 1}, (reach){0}, &visited));
    for (; s->depth; s->depth--)
        TRY(visitor->leave(visitor->context, true));
    return OK;
}

status scan_run(const scan_plan *plan, const scan_visitor *visitor) {
    scan s = {.plan = plan, .visitor = visitor};
    folder *top;
    status result;
    if (plan->real_path) {
        AUTO_FREE char *parent = path_parent(plan->real_path);
        const char *name = strrchr(plan->real_path, '/') + 1;
        top = folder_new(open(parent, O_PATH | O_DIRECTORY | O_CLOEXEC));
        result = scan_renamed(&s, top, *name ? name : "/");
    } else {
        bool visited;
        top = folder_new(AT_FDCWD);
        scan_item root = {.parent = top, .name = "", .disk_name = "/"};
        result = scan_entry(&s, root, (sources){plan->paths.at, plan->paths.n}, (reach){0}, &visited);
    }
    folder_drop(top);
    buf_free(&s.path);
    return result;
}
