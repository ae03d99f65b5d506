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

/* Neither SQLite's shared memory nor the ballast means anything after a restart. */
static directory_entries live_names(const inode *directory) {
    directory_entries names = {0};
    DIR *listing = fdopendir(openat(directory->fd, ".", O_RDONLY));
    for (const struct dirent *e; listing && (e = readdir(listing));) {
        bool counts = e->d_name[0] != '.' && !strstr(e->d_name, "-shm") && !strstr(e->d_name, "-ballast");
        inode *target = counts ? inode_at(directory->fd, e->d_name) : NULL;
        if (target)
            vec_add(&names, ((directory_entry){xstrdup(e->d_name), target}));
    }
    if (listing)
        closedir(listing);
    return names;
}

/* The process ends without freeing any of this. */
static void sync_inode(inode *n, bool below_too) {
    if (n->is_directory)
        n->names = live_names(n);
    else
        n->bytes = live_bytes(n);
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

/* Without `chance`, this writes exactly what was synced. */
static void write_inode(const inode *n, const char *path, rng *chance);

static void write_child(const inode *n, const char *parent, const char *name, rng *chance) {
    AUTO_FREE char *path = xprintf("%s/%s", parent, name);
    if (n)
        write_inode(n, path, chance);
}

static void write_inode(const inode *n, const char *path, rng *chance) {
    if (!n->is_directory) {
        buf bytes = chance ? garbled(n, chance) : n->bytes;
        AUTO_CLOSE int fd = creat(path, 0666);
        require_memory(write_fully(fd, buf_span(&bytes), 0));
        return;
    }
    require_memory(mkdir(path, 0777) == 0);
    directory_entries live = chance ? live_names(n) : n->names;
    vec_each (child, &n->names) {
        bool change_reached_disk = chance && rng_below(chance, 2);
        const inode *target = change_reached_disk ? find(&live, child->name) : child->target;
        write_child(target, path, child->name, chance);
    }
    vec_each (child, &live)
        if (!find(&n->names, child->name) && rng_below(chance, 2))
            write_child(child->target, path, child->name, chance);
}

void disk_image_write(const char *directory, uint64_t seed) {
    write_inode(inodes.at[0], directory, seed ? &(rng){seed} : NULL);
}
