#include "client/backup/sources/files/contents.h"

#include "base/file.h"
#include "client/backup/sources/files/attributes.h"
#include "os/holes.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <unistd.h>

/* A file up to the first size is small. It is skipped if it has grown beyond the second when it is read. */
#define SMALL_FILE MIB
#define SMALL_FILE_GROWN (16 * MIB)
/* A small file may have changed since it was listed, which is no fault, so it gets a second reading. */
enum { SMALL_FILE_READINGS = 2 };

static entry_start start_of_skipped(const scan_item *item, uint64_t contents_id) {
    return (entry_start){.path = span_text(item->path),
                         .e = {.name = span_text(item->name), .type = ENTRY_FILE},
                         .contents_id = contents_id};
}

status add_skipped_file(file_reader *files, const scan_item *item, uint64_t contents_id) {
    entry_start start = start_of_skipped(item, contents_id);
    return pipeline_add_entry(files->to, &start, END_ABANDONED);
}

static void report_changed(backup_report *report, const scan_item *item) {
    report_flawed(report, item->path, "%s changed while it was read", item->path);
}

static void report_changed_and_skipped(backup_report *report, const scan_item *item) {
    report_skipped(report, item->path, ERR_FAILED, "%s changed while it was read, and is skipped",
                   item->path);
}

static bool is_as_it_began(const entry_start *start, const struct stat *now) {
    file_stat after = file_stat_of(now);
    return file_stat_equal(&start->state.stat, &after);
}

typedef struct {
    deferred_file deferred;
    backup_report *report;
    account_cache *accounts;
    scan_item item;
    uint64_t contents_id;
    char texts[]; /* the item's path, and its name on disk */
} small_file;

/* Appends the file. It asks for one byte more than it expects, so that a single read also shows the end.
 * Files in /proc and the like hold more than their size says. Returns false with errno set. */
static bool read_whole(int fd, size_t expected, buf *out) {
    size_t total = 0;
    for (size_t wanted = expected + 1; total <= SMALL_FILE_GROWN; wanted = SMALL_FILE) {
        ssize_t got = pread(fd, buf_room(out, wanted), wanted, (off_t)total);
        if (got < 0 && errno == EINTR)
            continue;
        if (got < 0)
            return false;
        out->n += (size_t)got;
        total += (size_t)got;
        if (got == 0 || total == expected)
            break;
    }
    return true;
}

/* Returns false if it is skipped. */
static bool read_small_file(const small_file *file, const chunker *cutter, step_list *out) {
    const scan_item *item = &file->item;
    AUTO_CLOSE int fd = scan_item_open(item);
    struct stat st = item->st;
    size_t data_start = out->data.n;
    entry_start start;
    bool is_steady = false;
    for (int reading = 0; reading < SMALL_FILE_READINGS && !is_steady; reading++) {
        start = entry_start_of(item, &st, file->contents_id);
        out->data.n = data_start;
        size_t expected = (size_t)LESSER((uint64_t)st.st_size, SMALL_FILE_GROWN);
        if (fd < 0 || !read_whole(fd, expected, &out->data) || fstat(fd, &st) != 0) {
            report_unreadable_item(file->report, item);
            return false;
        }
        is_steady = is_as_it_began(&start, &st);
    }
    size_t size = out->data.n - data_start;
    if (!S_ISREG(st.st_mode) || size > SMALL_FILE_GROWN) {
        report_changed_and_skipped(file->report, item);
        return false;
    }
    if (size != start.state.stat.size)
        start.state.trusted = false;

    SCOPED(buf) xattrs = {0};
    SCOPED(buf) acl_names = {0};
    add_xattrs(&start, xattr_file_by_descriptor(fd), item, &xattrs, file->report);
    add_names(&start, file->accounts, &acl_names);
    add_inode_flags(&start, fd, item);
    file->report->bytes_read += size;
    if (!is_steady)
        report_changed(file->report, item);
    step_list_begin_entry(out, &start);
    step_list_cut_chunks(out, cutter, data_start, true);
    step_list_end_entry(out, is_steady ? END_WHOLE : END_CHANGED);
    return true;
}

static void read_deferred(deferred_file *self, const chunker *cutter, step_list *out) {
    small_file *file = (small_file *)self;
    if (out && !read_small_file(file, cutter, out)) {
        entry_start start = start_of_skipped(&file->item, file->contents_id);
        step_list_begin_entry(out, &start);
        step_list_end_entry(out, END_ABANDONED);
    }
    shared_directory_drop(file->item.parent);
    free(file);
}

static STATUS defer_small_file(file_reader *files, const scan_item *item, uint64_t contents_id) {
    size_t path_size = strlen(item->path) + 1;
    size_t disk_name_size = strlen(item->disk_name) + 1;
    small_file *file = xcalloc(1, sizeof *file + path_size + disk_name_size);
    *file = (small_file){.deferred = {.read = read_deferred},
                         .report = files->report,
                         .accounts = files->accounts,
                         .item = *item,
                         .contents_id = contents_id};
    memcpy(file->texts, item->path, path_size);
    memcpy(file->texts + path_size, item->disk_name, disk_name_size);
    file->item.path = file->texts;
    /* The name is the end of the path. */
    file->item.name = file->texts + (path_size - 1) - strlen(item->name);
    file->item.disk_name = file->texts + path_size;
    item->parent->references++;
    return pipeline_defer_file(files->to, &file->deferred, (size_t)item->st.st_size + path_size);
}

typedef struct {
    int fd;
    off_t size;
    bool is_sparse;
    off_t position; /* all before it is in the pipeline */
    int error;      /* the errno of a failure to read, or 0 */
} large_file;

/* Stops short of `end` if the file ends there, or cannot be read. */
static STATUS read_range(file_reader *files, large_file *file, off_t end) {
    while (file->position < end) {
        size_t wanted = (size_t)LESSER(end - file->position, (off_t)INT_MAX);
        uint8_t *room = pipeline_room(files->to, &wanted);
        ssize_t got = read_fully(file->fd, room, wanted, file->position);
        if (got < 0)
            file->error = errno;
        if (got <= 0)
            break;
        file->position += got;
        files->report->bytes_read += (uint64_t)got;
        TRY(pipeline_filled(files->to, (size_t)got));
    }
    return OK;
}

static STATUS read_data_and_holes(file_reader *files, large_file *file) {
    if (!file->is_sparse)
        return read_range(files, file, file->size);
    while (file->position < file->size) {
        off_t data_start = find_data(file->fd, file->position, file->size);
        TRY(pipeline_add_hole(files->to, (uint64_t)(data_start - file->position)));
        file->position = data_start;
        off_t data_end = find_hole(file->fd, data_start, file->size);
        TRY(read_range(files, file, data_end));
        if (file->position < data_end)
            break;
    }
    return OK;
}

static STATUS read_large_file(file_reader *files, const scan_item *item, uint64_t contents_id) {
    AUTO_CLOSE int fd = scan_item_open(item);
    struct stat st;
    if (fd < 0 || fstat(fd, &st) != 0) {
        report_unreadable_item(files->report, item);
        return add_skipped_file(files, item, contents_id);
    }
    if ((st.st_mode & S_IFMT) != (item->st.st_mode & S_IFMT)) {
        report_changed_and_skipped(files->report, item);
        return add_skipped_file(files, item, contents_id);
    }

    entry_start start = entry_start_of(item, &st, contents_id);
    large_file file = {.fd = fd, .size = st.st_size, .is_sparse = may_have_holes(&st)};
    bool is_device = S_ISBLK(st.st_mode);
    if (is_device) {
        start.e.type = ENTRY_FILE;
        file.size = lseek(fd, 0, SEEK_END);
        file.error = file.size < 0 ? errno : 0;
    }
    add_xattrs(&start, xattr_file_by_descriptor(fd), item, &files->xattrs, files->report);
    add_names(&start, files->accounts, &files->acl_names);
    if (!is_device)
        add_inode_flags(&start, fd, item);
    posix_fadvise(fd, 0, 0, POSIX_FADV_SEQUENTIAL);
    TRY(pipeline_begin_entry(files->to, &start));
    TRY(read_data_and_holes(files, &file));

    if (!file.error && fstat(fd, &st) != 0)
        file.error = errno;
    if (file.error) {
        errno = file.error;
        report_unreadable_item(files->report, item);
        return pipeline_end_entry(files->to, END_ABANDONED);
    }
    /* The times of a device say nothing about its contents. */
    bool is_steady = file.position == file.size && (is_device || is_as_it_began(&start, &st));
    if (!is_steady)
        report_changed(files->report, item);
    return pipeline_end_entry(files->to, is_steady ? END_WHOLE : END_CHANGED);
}

bool read_inline_bytes(file_reader *files, const scan_item *item, uint64_t offset, extent *x) {
    AUTO_CLOSE int fd = scan_item_open(item);
    struct stat st;
    if (fd < 0 || read_fully(fd, x->bytes, x->size, (off_t)offset) != (ssize_t)x->size || fstat(fd, &st) != 0)
        return false;
    files->report->bytes_read += x->size;
    file_stat listed = file_stat_of(&item->st);
    file_stat after = file_stat_of(&st);
    return file_stat_equal(&listed, &after);
}

status end_changed_file(file_reader *files, const scan_item *item) {
    report_changed(files->report, item);
    return pipeline_end_entry(files->to, END_CHANGED);
}

status read_file_contents(file_reader *files, const scan_item *item, uint64_t contents_id) {
    const struct stat *st = &item->st;
    if (S_ISREG(st->st_mode) && (uint64_t)st->st_size <= SMALL_FILE && !may_have_holes(st))
        return defer_small_file(files, item, contents_id);
    return read_large_file(files, item, contents_id);
}
