/* The source that saves files and directory trees. files/scan.c walks them, and this decides for each entry
 * whether and how it is read. */
#include "base/file.h"
#include "base/operation.h"
#include "catalog/diskmap.h"
#include "client/backup/sources/files/attributes.h"
#include "client/backup/sources/files/contents.h"
#include "client/backup/sources/files/estimate.h"
#include "client/backup/sources/sources.h"

#include <unistd.h>

typedef struct {
    snapshot_source source;
    const session *s;
    scan_plan plan;
    account_cache accounts; /* the pipeline's workers use it after the walk has ended */
} files_source;

/* One walk over the files. */
typedef struct {
    file_reader files;
    earlier_files *earlier;
    diskmap contents_ids; /* from the device and the file_stat of a file with several names */
    uint64_t last_contents_id;
    buf filled_in; /* an inline extent whose bytes the cache lacked */
} files_walk;

static void files_walk_free(files_walk *walk) {
    buf_free(&walk->files.xattrs);
    buf_free(&walk->files.acl_names);
    diskmap_free(&walk->contents_ids);
    buf_free(&walk->filled_in);
}

/* Steps through the extents of a file that the cache knows. */
typedef struct {
    const scan_item *item;
    const unchanged_file *file;
    span encoded;     /* the present one; empty after the last */
    uint64_t end;     /* of the present one. It is only kept if bytes may have to be read */
    bool has_changed; /* the bytes that the cache lacks could not be read as they were */
} cached_extents;

static STATUS next_cached_extent(files_walk *walk, cached_extents *cached) {
    TRY(unchanged_next_extent(cached->file, &cached->encoded));
    if (!cached->encoded.p || !cached->file->lacks_inline_bytes)
        return OK;
    reader in = reader_of(cached->encoded);
    extent x;
    extent_read(&in, &x);
    if (in.bad)
        return failure(ERR_MISSING_REFERENCE, "the cache cannot be read");
    uint64_t offset = cached->end;
    cached->end += x.size;
    if (x.kind != EXTENT_INLINE)
        return OK;
    cached->has_changed = !read_inline_bytes(&walk->files, cached->item, offset, &x);
    walk->filled_in.n = 0;
    extent_write(&x, &walk->filled_in);
    cached->encoded = buf_span(&walk->filled_in);
    return OK;
}

/* `cached` is at the file's first extent. */
static STATUS add_unchanged_file(files_walk *walk, cached_extents *cached) {
    const scan_item *item = cached->item;
    const unchanged_file *unchanged = cached->file;
    file_reader *files = &walk->files;
    const change_detection *changes = &files->options->changes;
    entry_start start = {.path = span_text(item->path),
                         .e = entry_from_stat(span_text(item->name), &item->st),
                         .state = unchanged->state};
    /* Only the time of change tells that a file has been given its first extended attribute. */
    if (unchanged->state.has_xattrs || changes->ignore_inode || changes->ignore_ctime)
        add_xattrs(&start, unopened_file_of(files->options, item), item, &files->xattrs, files->report);
    add_names(&start, files->accounts, &files->acl_names);
    /* A change of flags changes that time too. Where that is ignored, the ones that stat shows still count.
     */
    start.state.inode_flags = (start.state.inode_flags & ~item->visible.known) | item->visible.set;
    start.e.inode_flags = start.state.inode_flags;
    files->report->unchanged++;
    TRY(pipeline_begin_entry(files->to, &start));
    while (cached->encoded.p) {
        TRY(pipeline_add_extent(files->to, cached->encoded));
        TRY(next_cached_extent(walk, cached));
        if (cached->has_changed)
            return end_changed_file(files, item);
    }
    return pipeline_end_entry(files->to, END_WHOLE);
}

/* The names of one inode share an id, unless the file has changed between them. */
static STATUS find_contents_id(files_walk *walk, const struct stat *st, uint64_t *id, bool *seen) {
    const struct {
        uint64_t device;
        file_stat stat;
    } key = {.device = st->st_dev, .stat = file_stat_of(st)};
    SCOPED(buf) value = {0};
    TRY(diskmap_get(&walk->contents_ids, SPAN_OF(key), &value, seen));
    if (*seen) {
        memcpy(id, value.p, sizeof *id);
        return OK;
    }
    walk->last_contents_id++;
    *id = walk->last_contents_id;
    return diskmap_put(&walk->contents_ids, SPAN_OF(key), SPAN_OF(*id));
}

static STATUS add_further_name(files_walk *walk, const scan_item *item, uint64_t contents_id) {
    entry_start start = entry_start_of(item, &item->st, contents_id);
    start.repeats = true;
    return pipeline_add_entry(walk->files.to, &start, END_WHOLE);
}

static STATUS add_regular_file(files_walk *walk, const scan_item *item) {
    unchanged_file unchanged;
    TRY(find_unchanged(walk->earlier, span_text(item->path), &item->st, &unchanged));
    if (unchanged.found) {
        cached_extents cached = {.item = item, .file = &unchanged};
        TRY(next_cached_extent(walk, &cached));
        if (!cached.has_changed)
            return add_unchanged_file(walk, &cached);
    }
    uint64_t contents_id = 0;
    bool seen = false;
    if (item->st.st_nlink > 1)
        TRY(find_contents_id(walk, &item->st, &contents_id, &seen));
    if (seen)
        return add_further_name(walk, item, contents_id);
    file_notice(NOTICE_DETAIL, item->path, "reading %s", item->path);
    return read_file_contents(&walk->files, item, contents_id);
}

static STATUS begin_directory(file_reader *files, const scan_item *item) {
    entry_start start = entry_start_of(item, &item->st, 0);
    start.e.marks = item->marks;
    start.e.inode_flags = item->inode_flags | item->visible.set;
    if (!item->disk_name)
        start.e = implied_directory(start.e.name, start.e.mtime);
    if (item->fd >= 0)
        add_xattrs(&start, xattr_file_by_descriptor(item->fd), item, &files->xattrs, files->report);
    add_names(&start, files->accounts, &files->acl_names);
    return pipeline_begin_entry(files->to, &start);
}

/* A symbolic link, a device, a pipe or a socket. */
static STATUS add_special_file(file_reader *files, const scan_item *item) {
    entry_start start = entry_start_of(item, &item->st, 0);
    char target[ENTRY_MAX_TARGET];
    if (start.e.type == ENTRY_SYMLINK) {
        ssize_t length = readlinkat(item->parent->fd, item->disk_name, target, sizeof target);
        if (length < 0) {
            report_unreadable_item(files->report, item);
            return add_skipped_file(files, item, 0);
        }
        start.e.target = (span){.p = (const uint8_t *)target, .n = (size_t)length};
    }
    add_xattrs(&start, unopened_file_of(files->options, item), item, &files->xattrs, files->report);
    add_names(&start, files->accounts, &files->acl_names);
    return pipeline_add_entry(files->to, &start, END_WHOLE);
}

static status visit_item(void *context, const scan_item *item) {
    files_walk *walk = context;
    if (!item->disk_name || S_ISDIR(item->st.st_mode))
        return begin_directory(&walk->files, item);
    if (S_ISREG(item->st.st_mode))
        return add_regular_file(walk, item);
    if (is_named_block_device(item))
        return read_file_contents(&walk->files, item, 0);
    return add_special_file(&walk->files, item);
}

static status skip_item(void *context, const scan_item *item) {
    files_walk *walk = context;
    return add_skipped_file(&walk->files, item, 0);
}

static status leave_directory(void *context, bool partial) {
    files_walk *walk = context;
    return pipeline_end_entry(walk->files.to, partial ? END_PARTIAL : END_WHOLE);
}

static status fill(snapshot_source *self, snapshot_draft *draft, backup_report *report) {
    files_source *files = (files_source *)self;
    scan_plan *plan = &files->plan;
    const backup_options *options = plan->options;
    SCOPED(files_walk) walk = {.files = {.options = options, .report = report}, .filled_in = SECRET_BUF};
    if (session_format(files->s) >= FORMAT_2)
        walk.files.accounts = &files->accounts;
    pipeline_request request = {.uses_file_cache = true, .changes = options->changes};
    TRY(draft_open_pipeline(draft, &request, &walk.files.to));
    walk.earlier = draft_earlier_files(draft);
    /* This comes after the pipeline is open, since that may have made the cache's directory. */
    scan_plan_leave_out_own(plan, files->s);
    report->problems += plan->skipped.problems;

    SCOPED(size_estimate) estimate = {.plan = plan};
    if (options->estimate_total)
        size_estimate_start(&estimate);
    scan_visitor visitor = {
        .visit = visit_item, .skip = skip_item, .leave = leave_directory, .context = &walk, .report = report};
    return scan_run(plan, &visitor);
}

static void release(snapshot_source *self) {
    files_source *files = (files_source *)self;
    scan_plan_free(&files->plan);
    account_cache_free(&files->accounts);
}

status files_source_new(const session *s, const backup_options *options, snapshot_source **out) {
    files_source *files = xcalloc(1, sizeof *files);
    *files = (files_source){.source = {.fill = fill, .release = release, .is_repeatable = true}, .s = s};
    OWNED(snapshot_source) made = &files->source;
    TRY(scan_plan_make(options, &files->plan));
    source_set_paths(made, &files->plan.paths);
    vec_each (path, &files->plan.missing)
        source_note_missing(made, *path);
    *out = TAKE(made);
    return OK;
}
