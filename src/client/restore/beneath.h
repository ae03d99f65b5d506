/* Opening a path in the target without ever leaving the target.
 *
 * A symbolic link on the way is followed if it leads to a place inside the target, and if it can be trusted:
 * it belongs to root, to whoever restores, or to the owner of what it leads to. Otherwise a user could steer
 * root's restore of their files into somebody else's directory. */
#pragma once

#include "base/bytes.h"

#include <fcntl.h>

/* For a directory inside the target, where no link is followed. */
#define DIRECTORY_FLAGS (O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC)

static inline int duplicate_descriptor(int fd) {
    return fcntl(fd, F_DUPFD_CLOEXEC, 0);
}

typedef struct {
    int fd;                 /* -1 if the target is not there */
    char *real_path;        /* an absolute link that starts with this stays inside */
    const char *stands_for; /* and so does one that starts with this path of the snapshot */
} target_root;
/* The user named the target itself, so a link there is followed. On failure `fd` is -1 and errno set. */
target_root target_root_open(const char *target, const char *stands_for);
void target_root_free(target_root *root);

/* Returns a handle (os/handle.h), or -1 with errno set. EXDEV is for a link that leads out of the target, and
 * EPERM for one that cannot be trusted. */
int open_beneath(const target_root *root, const char *path);
/* Opens the directory that holds `path` in the same way, and points `name` at the last component. */
int open_parent_beneath(const target_root *root, const char *path, const char **name);
/* Says why open_beneath has just failed for a link, in words that follow "it is a symbolic link". */
const char *beneath_failure(int error);
