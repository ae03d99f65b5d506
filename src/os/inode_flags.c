#include "os/inode_flags.h"

#include "base/file.h"
#include "os/device.h"
#include "os/handle.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/fs.h>
#include <sys/ioctl.h>
#include <unistd.h>

static const struct {
    uint32_t flag;
    char letter;
    unsigned kernel_flag;
    uint64_t statx_attribute; /* 0 if statx does not show it */
} known_flags[] = {
    {INODE_IMMUTABLE, 'i', FS_IMMUTABLE_FL, STATX_ATTR_IMMUTABLE},
    {INODE_APPEND_ONLY, 'a', FS_APPEND_FL, STATX_ATTR_APPEND},
    {INODE_NO_DUMP, 'd', FS_NODUMP_FL, STATX_ATTR_NODUMP},
    {INODE_NO_ATIME, 'A', FS_NOATIME_FL, 0},
    {INODE_SYNC, 'S', FS_SYNC_FL, 0},
    {INODE_DIRECTORY_SYNC, 'D', FS_DIRSYNC_FL, 0},
    {INODE_NO_COPY_ON_WRITE, 'C', FS_NOCOW_FL, 0},
    {INODE_COMPRESS, 'c', FS_COMPR_FL, 0},
    {INODE_NO_COMPRESS, 'm', FS_NOCOMP_FL, 0},
};

phrase inode_flag_letters(uint32_t flags) {
    phrase letters = {{0}};
    size_t count = 0;
    for (size_t i = 0; i < COUNT(known_flags); i++)
        if (flags & known_flags[i].flag)
            letters.s[count++] = known_flags[i].letter;
    return letters;
}

uint32_t inode_flags_from_kernel(unsigned long kernel_flags) {
    uint32_t flags = 0;
    for (size_t i = 0; i < COUNT(known_flags); i++)
        if (kernel_flags & known_flags[i].kernel_flag)
            flags |= known_flags[i].flag;
    return flags;
}

unsigned long inode_flags_to_kernel(uint32_t flags) {
    unsigned long kernel_flags = 0;
    for (size_t i = 0; i < COUNT(known_flags); i++)
        if (flags & known_flags[i].flag)
            kernel_flags |= known_flags[i].kernel_flag;
    return kernel_flags;
}

/* The kernel reads and writes an int, but the request is declared with a long, and FUSE has copied that much.
 */
typedef struct {
    unsigned flags, unused;
} flags_argument;

bool inode_flags_get(int fd, uint32_t *flags) {
    flags_argument argument = {0};
    bool has_flags = ioctl(fd, FS_IOC_GETFLAGS, &argument) == 0;
    *flags = has_flags ? inode_flags_from_kernel(argument.flags) : 0;
    return has_flags;
}

bool inode_flags_change(int fd, uint32_t set, uint32_t clear) {
    flags_argument argument = {0};
    if (ioctl(fd, FS_IOC_GETFLAGS, &argument) != 0)
        return false;
    unsigned before = argument.flags;
    argument.flags &= ~(unsigned)inode_flags_to_kernel(clear);
    argument.flags |= (unsigned)inode_flags_to_kernel(set);
    return argument.flags == before || ioctl(fd, FS_IOC_SETFLAGS, &argument) == 0;
}

int inode_flags_open(int directory, const char *name) {
    AUTO_CLOSE int handle = handle_open(directory, name, O_NOFOLLOW);
    struct stat st;
    if (handle < 0 || fstat(handle, &st) != 0)
        return -1;
    if (!S_ISREG(st.st_mode) && !S_ISDIR(st.st_mode)) {
        errno = ENOTTY;
        return -1;
    }
    return handle_reopen(handle, O_RDONLY | O_NONBLOCK);
}

static struct timespec timespec_of(struct statx_timestamp t) {
    return (struct timespec){.tv_sec = t.tv_sec, .tv_nsec = t.tv_nsec};
}

static struct stat stat_of(const struct statx *from) {
    return (struct stat){.st_dev = device_number(from->stx_dev_major, from->stx_dev_minor),
                         .st_ino = from->stx_ino,
                         .st_mode = from->stx_mode,
                         .st_nlink = from->stx_nlink,
                         .st_uid = from->stx_uid,
                         .st_gid = from->stx_gid,
                         .st_rdev = device_number(from->stx_rdev_major, from->stx_rdev_minor),
                         .st_size = (off_t)from->stx_size,
                         .st_blksize = (blksize_t)from->stx_blksize,
                         .st_blocks = (blkcnt_t)from->stx_blocks,
                         .st_atim = timespec_of(from->stx_atime),
                         .st_mtim = timespec_of(from->stx_mtime),
                         .st_ctim = timespec_of(from->stx_ctime)};
}

bool stat_with_flags(int directory, const char *name, int at_flags, struct stat *st, visible_flags *visible) {
    struct statx found;
    *visible = (visible_flags){0};
    if (statx(directory, name, at_flags | AT_NO_AUTOMOUNT, STATX_BASIC_STATS, &found) != 0) {
        /* Some containers forbid the call. */
        bool is_forbidden = errno == EPERM || errno == ENOSYS;
        return is_forbidden && fstatat(directory, name, st, at_flags) == 0;
    }
    *st = stat_of(&found);
    for (size_t i = 0; i < COUNT(known_flags); i++) {
        if (found.stx_attributes_mask & known_flags[i].statx_attribute)
            visible->known |= known_flags[i].flag;
        if (found.stx_attributes & known_flags[i].statx_attribute)
            visible->set |= known_flags[i].flag;
    }
    return true;
}
