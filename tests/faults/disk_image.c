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
} link_to;
typedef VEC(link_to) links;

/* The descriptor keeps its number from being used again. */
struct inode {
    ino_t number;
    int fd;
    bool is_directory;
    buf bytes;
    links names;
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
    *fresh = (inode){st.st_ino, dup(fd), S_ISDIR(st.st_mode)};
    vec_add(&inodes, fresh);
    return fresh;
}

static buf live_bytes(const inode *file) {
    buf bytes = {0};
    require_memory(lseek(file->fd, 0, SEEK_SET) == 0 &&
                   file_read_fd(file->fd, "a file", 64 * MIB, &bytes) == OK);
    return bytes;
}

/* Neither SQLite's shared memory nor the ballast means anything after a restart. */
static links live_names(const inode *directory) {
    links names = {0};
    DIR *listing = fdopendir(openat(directory->fd, ".", O_RDONLY));
    for (const struct dirent *e; listing && (e = readdir(listing));) {
        bool counts = e->d_name[0] != '.' && !strstr(e->d_name, "-shm") && !strstr(e->d_name, "-ballast");
        inode *target = counts ? inode_at(directory->fd, e->d_name) : NULL;
        if (target)
            vec_add(&names, ((link_to){xstrdup(e->d_name), target}));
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

static buf garbled(const inode *file, rng *luck) {
    buf bytes = live_bytes(file);
    const buf *old = &file->bytes;
    if (bytes.n < old->n && rng_below(luck, 2))
        buf_put(&bytes, old->p + bytes.n, old->n - bytes.n);
    for (size_t sector = 0; sector < bytes.n; sector += SECTOR) {
        size_t fate = rng_below(luck, 8);
        for (size_t i = sector; i < LESSER(sector + SECTOR, bytes.n) && fate < 2; i++)
            if (i >= old->n || bytes.p[i] != old->p[i])
                bytes.p[i] = fate ? (uint8_t)rng_next(luck) : i < old->n ? old->p[i] : 0;
    }
    return bytes;
}

static inode *find(const links *names, const char *name) {
    vec_each (l, names)
        if (strcmp(l->name, name) == 0)
            return l->target;
    return NULL;
}

static void write_inode(const inode *n, const char *path, rng *luck);

static void write_child(const inode *n, const char *parent, const char *name, rng *luck) {
    AUTO_FREE char *path = xprintf("%s/%s", parent, name);
    if (n)
        write_inode(n, path, luck);
}

static void write_inode(const inode *n, const char *path, rng *luck) {
    if (!n->is_directory) {
        buf bytes = luck ? garbled(n, luck) : n->bytes;
        AUTO_CLOSE int fd = creat(path, 0666);
        require_memory(write_fully(fd, buf_span(&bytes), 0));
        return;
    }
    require_memory(mkdir(path, 0777) == 0);
    links live = luck ? live_names(n) : n->names;
    vec_each (l, &n->names)
        write_child(luck && rng_below(luck, 2) ? find(&live, l->name) : l->target, path, l->name, luck);
    vec_each (l, &live)
        if (!find(&n->names, l->name) && rng_below(luck, 2))
            write_child(l->target, path, l->name, luck);
}

void disk_image_write(const char *directory, uint64_t seed) {
    write_inode(inodes.at[0], directory, seed ? &(rng){seed} : NULL);
}
