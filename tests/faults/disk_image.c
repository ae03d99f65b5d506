#include "faults/disk_image.h"

#include "base/file.h"
#include "support/check.h"

#include <dirent.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

enum { SECTOR = 512 };

typedef struct inode inode;
typedef struct {
    char *name;
    inode *target;
} directory_entry;
typedef VEC(directory_entry) directory_entries;

/* A file or a directory as of its last sync. Holding it open keeps its inode number from being used again. */
struct inode {
    ino_t number;
    int fd;
    bool is_directory;
    buf bytes;
    directory_entries names;
};

static VEC(inode *) inodes;

static inode *inode_at(int directory, const char *path) {
    struct stat st;
    AUTO_CLOSE int fd = openat(directory, path, O_RDONLY);
    if (fd < 0 || fstat(fd, &st) != 0)
        return NULL;
    vec_each (known, &inodes)
        if ((*known)->number == st.st_ino)
            return *known;
    inode *fresh = xcalloc(1, sizeof *fresh);
    *fresh = (inode){.number = st.st_ino, .fd = dup(fd), .is_directory = S_ISDIR(st.st_mode)};
    vec_add(&inodes, fresh);
    return fresh;
}

static buf live_bytes(const inode *file) {
    buf bytes = {0};
    require_memory(lseek(file->fd, 0, SEEK_SET) == 0);
    require_memory(file_read_fd(file->fd, "a file", 64 * MIB, &bytes) == OK);
    return bytes;
}

static void directory_entries_free(directory_entries *names) {
    vec_each (child, names)
        free(child->name);
    free(names->at);
}

static directory_entries live_names(const inode *directory) {
    directory_entries names = {0};
    DIR *listing = fdopendir(openat(directory->fd, ".", O_RDONLY));
    for (const struct dirent *e; listing && (e = readdir(listing));) {
        bool counts = e->d_name[0] != '.' && outlives_process(e->d_name);
        inode *target = counts ? inode_at(directory->fd, e->d_name) : NULL;
        if (target)
            vec_add(&names, ((directory_entry){xstrdup(e->d_name), target}));
    }
    if (listing)
        closedir(listing);
    return names;
}

static void sync_inode(inode *n, bool below_too) {
    if (n->is_directory) {
        directory_entries_free(&n->names);
        n->names = live_names(n);
    } else {
        buf_free(&n->bytes);
        n->bytes = live_bytes(n);
    }
    for (size_t i = 0; below_too && i < n->names.n; i++)
        sync_inode(n->names.at[i].target, true);
}

void disk_image_start(const char *root) {
    sync_inode(inode_at(AT_FDCWD, root), true);
}

void disk_image_sync(int fd) {
    AUTO_FREE char *path = xprintf("/proc/self/fd/%d", fd);
    sync_inode(inode_at(AT_FDCWD, path), false);
}

/* Of the sectors written since the last sync, one in eight keeps its old bytes, and one in eight is garbage.
 */
enum { SECTOR_IS_OLD, SECTOR_IS_GARBAGE, SECTOR_FATES = 8 };

static void garble_sector(buf *bytes, size_t start, const buf *old, rng *chance) {
    size_t fate = rng_below(chance, SECTOR_FATES);
    if (fate != SECTOR_IS_OLD && fate != SECTOR_IS_GARBAGE)
        return;
    for (size_t i = start; i < LESSER(start + SECTOR, bytes->n); i++) {
        if (i < old->n && bytes->p[i] == old->p[i])
            continue;
        if (fate == SECTOR_IS_GARBAGE)
            bytes->p[i] = (uint8_t)rng_next(chance);
        else
            bytes->p[i] = i < old->n ? old->p[i] : 0;
    }
}

static buf garbled(const inode *file, rng *chance) {
    buf bytes = live_bytes(file);
    const buf *old = &file->bytes;
    bool truncation_is_lost = bytes.n < old->n && rng_below(chance, 2);
    if (truncation_is_lost)
        buf_put(&bytes, old->p + bytes.n, old->n - bytes.n);
    for (size_t start = 0; start < bytes.n; start += SECTOR)
        garble_sector(&bytes, start, old, chance);
    return bytes;
}

static inode *find(const directory_entries *names, const char *name) {
    vec_each (child, names)
        if (strcmp(child->name, name) == 0)
            return child->target;
    return NULL;
}

/* Without `chance`, these add exactly what was synced. */
static void add_inode(file_tree *tree, const inode *n, const char *path, rng *chance);

static void add_child(file_tree *tree, const inode *n, const char *parent, const char *name, rng *chance) {
    AUTO_FREE char *path = xprintf("%s/%s", parent, name);
    if (n && is_padding(name))
        vec_add(tree, ((tree_file){.path = TAKE(path), .padding = n->bytes.n}));
    else if (n)
        add_inode(tree, n, path, chance);
}

static void add_children(file_tree *tree, const inode *directory, const char *path, rng *chance) {
    SCOPED(directory_entries) live = {0};
    if (chance)
        live = live_names(directory);
    vec_each (child, &directory->names) {
        bool change_reached_disk = chance && rng_below(chance, 2);
        const inode *target = change_reached_disk ? find(&live, child->name) : child->target;
        add_child(tree, target, path, child->name, chance);
    }
    vec_each (child, &live)
        if (!find(&directory->names, child->name) && rng_below(chance, 2))
            add_child(tree, child->target, path, child->name, chance);
}

static void add_inode(file_tree *tree, const inode *n, const char *path, rng *chance) {
    tree_file file = {.path = xstrdup(path), .is_directory = n->is_directory};
    if (n->is_directory)
        add_children(tree, n, path, chance);
    else if (chance)
        file.bytes = garbled(n, chance);
    else
        buf_add(&file.bytes, buf_span(&n->bytes));
    vec_add(tree, file);
}

void disk_image_read(file_tree *tree, const char *path, uint64_t seed) {
    add_inode(tree, inodes.at[0], path, seed ? &(rng){seed} : NULL);
    file_tree_sort(tree);
}
