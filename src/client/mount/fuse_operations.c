#include "client/mount/fuse_operations.h"

#include "base/operation.h"
#include "client/read/walk.h"
#include "os/device.h"
#include "os/xattr.h"

#include <errno.h>
#include <stdio.h>
#include <unistd.h>

/* The mode of the directories above the snapshots. */
enum { TOP_MODE = 0555 };

/* An open file or directory. A directory is read as the kernel asks for it, so its size does not matter. */
struct open_node {
    window file;

    strings names; /* "." and "..", and above the snapshots all others. They come before the cursor's */
    object_reader objects;
    directory_cursor cursor;
    bool has_cursor;
    const entry *pending; /* the one at `position`, if it has been read */
    size_t position;
};

static void open_node_clear(open_node *opened) {
    window_free(&opened->file);
    strings_free(&opened->names);
    directory_cursor_free(&opened->cursor);
    object_reader_free(&opened->objects);
    *opened = (open_node){0};
}

void mounted_tree_free(mounted_tree *tree) {
    vec_each (opened, &tree->open_nodes) {
        if (*opened)
            open_node_clear(*opened);
        free(*opened);
    }
    free(tree->open_nodes.at);
    mount_paths_free(&tree->paths);
}

static mounted_tree *this_tree(void) {
    return fuse_get_context()->private_data;
}

static mount_paths *this_mount(void) {
    return &this_tree()->paths;
}

/* The kernel gets only a number, so the reason for a failure goes into a warning. */
static int reply_code(status result, const char *path) {
    if (result == OK)
        return 0;
    if (result == ERR_NOT_FOUND)
        return -ENOENT;
    file_notice(NOTICE_WARNING, path, "%s: %s", status_message(), path);
    return result == ERR_DENIED ? -EACCES : -EIO;
}

static struct stat stat_of(const entry *e) {
    struct timespec time = {.tv_sec = e->mtime.seconds, .tv_nsec = e->mtime.nanoseconds};
    uint64_t size = e->type == ENTRY_SYMLINK ? e->target.n : e->size;
    return (struct stat){.st_mode = entry_format(e->type) | e->mode,
                         .st_nlink = 1,
                         .st_uid = e->uid,
                         .st_gid = e->gid,
                         .st_size = (off_t)size,
                         .st_blocks = (blkcnt_t)((e->size - e->holes + S_BLKSIZE - 1) / S_BLKSIZE),
                         .st_rdev = device_number(e->major, e->minor),
                         .st_atim = time,
                         .st_ctim = time,
                         .st_mtim = time};
}

/* What lies above the snapshots has no entry, so one is made up. A link's has only the length of its text. */
static entry entry_at(const mount_place *place) {
    entry e;
    if (place->n)
        e = place->n->e;
    else
        e = (entry){.type = ENTRY_DIRECTORY,
                    .mode = TOP_MODE,
                    .uid = geteuid(),
                    .gid = getegid(),
                    .mtime = timestamp_now()};
    if (!place->item)
        return e;
    bool stands_for_snapshot = e.name.n == 0;
    if (stands_for_snapshot)
        e.mtime = place->item->root.time;
    if (place->is_latest) {
        e.type = ENTRY_SYMLINK;
        e.target.n = strlen(mount_snapshot_name(this_mount(), place->item).s);
    }
    return e;
}

static int get_attributes(const char *path, struct stat *st, struct fuse_file_info *file) {
    (void)file;
    mount_place place;
    status result = mount_resolve(this_mount(), path, &place, NULL);
    if (result != OK)
        return reply_code(result, path);
    entry e = entry_at(&place);
    *st = stat_of(&e);
    return 0;
}

static int read_link(const char *path, char *out, size_t size) {
    mount_place place;
    status result = mount_resolve(this_mount(), path, &place, NULL);
    if (result != OK)
        return reply_code(result, path);
    if (place.n)
        snprintf(out, size, "%s", (const char *)place.n->e.target.p);
    else if (place.item)
        snprintf(out, size, "%s", mount_snapshot_name(this_mount(), place.item).s);
    return 0;
}

static open_node *open_node_of(const struct fuse_file_info *file) {
    return this_tree()->open_nodes.at[file->fh];
}

static open_node *open_node_new(struct fuse_file_info *file) {
    mounted_tree *tree = this_tree();
    size_t index = 0;
    while (index < tree->open_nodes.n && tree->open_nodes.at[index])
        index++;
    if (index == tree->open_nodes.n)
        vec_push(&tree->open_nodes);
    tree->open_nodes.at[index] = xcalloc(1, sizeof(open_node));
    file->fh = index;
    return open_node_of(file);
}

static int release(const char *path, struct fuse_file_info *file) {
    (void)path;
    open_node_clear(open_node_of(file));
    free(TAKE(this_tree()->open_nodes.at[file->fh]));
    return 0;
}

static int open_directory(const char *path, struct fuse_file_info *file) {
    (void)path;
    open_node_new(file);
    return 0;
}

static STATUS rewind_directory(const char *path, open_node *directory) {
    open_node_clear(directory);
    mount_place place;
    TRY(mount_resolve(this_mount(), path, &place, NULL));
    strings_add(&directory->names, ".");
    strings_add(&directory->names, "..");
    if (!place.n)
        return mount_list_top(this_mount(), &place, &directory->names);
    directory->objects.v = place.v;
    directory->has_cursor = true;
    return mount_open_directory(this_mount(), &place, span_text(path), &directory->objects,
                                &directory->cursor);
}

/* The kernel's request for the next part of a listing. */
typedef struct {
    size_t from; /* the position of the first name that it wants */
    void *buffer;
    fuse_fill_dir_t fill;
} listing_request;

/* False if the kernel's buffer is full, so that the name has to wait for the next request. */
static bool offer_name(const listing_request *request, size_t position, const char *name,
                       const struct stat *st) {
    if (position < request->from)
        return true;
    off_t next_position = (off_t)position + 1;
    return request->fill(request->buffer, name, st, next_position, 0) == 0;
}

static STATUS list_entries(const char *path, open_node *directory, const listing_request *request) {
    SCOPED(buf) child = {0};
    buf_add(&child, span_text(path));
    for (;;) {
        if (!directory->pending)
            TRY(directory_next(&directory->cursor, &directory->pending));
        const entry *e = directory->pending;
        if (!e)
            return OK;
        size_t length = path_push(&child, e->name);
        mount_expect(this_mount(), buf_span(&child), e);
        const char *name = buf_string(&child) + length + strlen("/");
        struct stat st = stat_of(e);
        if (!offer_name(request, directory->position, name, &st))
            return OK;
        child.n = length;
        directory->position++;
        directory->pending = NULL;
    }
}

static STATUS list_directory(const char *path, open_node *directory, const listing_request *request) {
    if (directory->position == 0 || request->from < directory->position)
        TRY(rewind_directory(path, directory));
    for (; directory->position < directory->names.n; directory->position++)
        if (!offer_name(request, directory->position, directory->names.at[directory->position], NULL))
            return OK;
    if (!directory->has_cursor)
        return OK;
    status result = list_entries(path, directory, request);
    /* The cursor would go on after the damage, so the next request has to start again and meet it too. */
    if (result != OK)
        directory->position = 0;
    return result;
}

static int read_directory(const char *path, void *buffer, fuse_fill_dir_t fill, off_t offset,
                          struct fuse_file_info *file, enum fuse_readdir_flags flags) {
    (void)flags;
    listing_request request = {.from = (size_t)offset, .buffer = buffer, .fill = fill};
    return reply_code(list_directory(path, open_node_of(file), &request), path);
}

static int open_file(const char *path, struct fuse_file_info *file) {
    open_node *opened = open_node_new(file);
    mount_place place;
    int code = reply_code(mount_resolve(this_mount(), path, &place, &opened->file), path);
    /* A snapshot never changes, so what the kernel has read of it stays true. */
    file->keep_cache = 1;
    if (code)
        release(path, file);
    return code;
}

static int read_file(const char *path, char *out, size_t size, off_t offset, struct fuse_file_info *file) {
    span bytes;
    status result = window_read(&open_node_of(file)->file, (uint64_t)offset, size, &bytes);
    /* The file is open, so whatever was not found, it is not the file. */
    if (result == ERR_NOT_FOUND)
        result = ERR_FAILED;
    if (result != OK)
        return reply_code(result, path);
    if (bytes.n)
        memcpy(out, bytes.p, bytes.n);
    return (int)bytes.n;
}

/* The reader holds until the next request. */
static STATUS read_xattrs(const char *path, reader *out) {
    mount_place place;
    TRY(mount_resolve(this_mount(), path, &place, NULL));
    *out = reader_of(place.n ? place.n->e.xattrs : (span){0});
    return OK;
}

/* With a `size` of 0 the kernel only asks how long the answer is. */
static int reply_with(span answer, char *out, size_t size) {
    if (size && size < answer.n)
        return -ERANGE;
    if (size && answer.n)
        memcpy(out, answer.p, answer.n);
    return (int)answer.n;
}

static int get_xattr(const char *path, const char *wanted, char *out, size_t size) {
    reader in;
    status result = read_xattrs(path, &in);
    if (result != OK)
        return reply_code(result, path);
    /* If a name comes twice, the later value counts, as it does in a restore. */
    span answer = {0};
    bool found = false;
    for (span name, value; xattr_next(&in, &name, &value);) {
        if (span_equal(name, span_text(wanted))) {
            answer = value;
            found = true;
        }
    }
    if (!found)
        return -xattr_absent_error();
    return reply_with(answer, out, size);
}

static int list_xattrs(const char *path, char *out, size_t size) {
    reader in;
    status result = read_xattrs(path, &in);
    if (result != OK)
        return reply_code(result, path);
    SCOPED(buf) names = {0};
    for (span name, value; xattr_next(&in, &name, &value);) {
        buf_add(&names, name);
        buf_u8(&names, 0);
    }
    return reply_with(buf_span(&names), out, size);
}

static void *negotiate(struct fuse_conn_info *kernel, struct fuse_config *config) {
    (void)config;
    /* Listings carry no attributes, and with this the kernel would ask for less of them at a time. */
    kernel->want &= ~(unsigned)(FUSE_CAP_READDIRPLUS | FUSE_CAP_READDIRPLUS_AUTO);
    /* By the mode alone, a file's group would get all that its ACL allows anyone. */
    if (this_tree()->allow_other)
        kernel->want |= kernel->capable & FUSE_CAP_POSIX_ACL;
    return this_tree();
}

const struct fuse_operations mounted_tree_operations = {
    .init = negotiate,
    .getattr = get_attributes,
    .readlink = read_link,
    .opendir = open_directory,
    .readdir = read_directory,
    .releasedir = release,
    .open = open_file,
    .read = read_file,
    .release = release,
    .getxattr = get_xattr,
    .listxattr = list_xattrs,
};
