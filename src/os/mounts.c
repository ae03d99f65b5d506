#include "os/mounts.h"

#include "base/file.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <sys/vfs.h>
#include <unistd.h>

bool is_mount_point(int directory, const char *name) {
    struct statx st;
    if (statx(directory, name, AT_SYMLINK_NOFOLLOW | AT_NO_AUTOMOUNT, 0, &st) != 0)
        return false;
    return st.stx_attributes & STATX_ATTR_MOUNT_ROOT;
}

#define FUSE_TYPE 0x65735546

/* The numbers that statfs gives. Several of these are not part of Linux, so no header has them all. */
static const uint32_t shared_types[] = {
    0x00006969, /* NFS */
    0x0000517b, /* SMB */
    0xff534d42, /* CIFS */
    0xfe534d42, /* SMB 2 and 3 */
    0x00c36400, /* Ceph */
    0x0bd00bd0, /* Lustre */
    0x47504653, /* GPFS */
    0x19830326, /* BeeGFS */
    0xaad7aaea, /* PanFS */
    0x20030528, /* OrangeFS */
    0x01021997, /* 9p */
    0x5346414f, /* OpenAFS */
    0x6b414653, /* the kernel's AFS */
    0x73757245, /* Coda */
    0x01161970, /* GFS2 */
    0x7461636f, /* OCFS2 */
    0x61636673, /* ACFS */
    0xbeefdead, /* StorNext */
    0x786f4256, /* VirtualBox's shared folders */
    0xbacbacbc, /* VMware's */
    0x7c7c6673, /* Parallels' */
};

/* Nothing tells where a FUSE program keeps its files, unless that is a block device, as with exFAT or NTFS.
 * All others count as shared, which is the safe mistake. They include sshfs, GlusterFS and virtiofs. */
static bool is_shared_fuse(const char *path) {
    struct stat st;
    return stat(path, &st) != 0 || major(st.st_dev) == 0;
}

bool is_shared_file_system(const char *path) {
    struct statfs fs;
    if (statfs(path, &fs) != 0) {
        AUTO_FREE char *parent = path_parent(path);
        return strcmp(parent, path) != 0 && is_shared_file_system(parent);
    }
    if ((uint32_t)fs.f_type == FUSE_TYPE)
        return is_shared_fuse(path);
    for (size_t i = 0; i < COUNT(shared_types); i++)
        if ((uint32_t)fs.f_type == shared_types[i])
            return true;
    return false;
}

void forget_missing_names(const char *path) {
    AUTO_FREE char *parent = path_parent(path);
    if (access(parent, F_OK) != 0 && strcmp(parent, path) != 0)
        forget_missing_names(parent);
    /* When a directory is opened, NFS asks whether it has changed, and if so drops what it knew of it. */
    AUTO_CLOSE int fd = open(parent, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (fd < 0)
        return;
    /* FUSE and SMB look afresh for a name that is about to be created. Linux then refuses the link, as it
     * does every link to a directory. */
    int refused = linkat(fd, ".", AT_FDCWD, path, 0);
    (void)refused;
}
