#include "os/mounts.h"

#include <fcntl.h>
#include <sys/stat.h>

bool is_mount_point(int directory, const char *name) {
    struct statx st;
    if (statx(directory, name, AT_SYMLINK_NOFOLLOW | AT_NO_AUTOMOUNT, 0, &st) != 0)
        return false;
    return st.stx_attributes & STATX_ATTR_MOUNT_ROOT;
}
