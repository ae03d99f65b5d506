/* Handles: descriptors that stand for a file without opening it.
 *
 * Getting one needs no permission on the file itself, and has no effect on a device or a FIFO. A handle can
 * be given to fstat, and serves as the directory of openat and its relatives. It is closed with close. Every
 * function sets errno when it fails. */
#pragma once

#include "base/text.h"

#include <sys/types.h>

/* `flags` may hold O_DIRECTORY and O_NOFOLLOW. With the latter, the handle of a symbolic link stands for the
 * link. Returns -1 on failure. */
int handle_open(int directory, const char *name, int flags);
/* Opens the very file that the handle stands for, with the flags of open. Returns -1 on failure. */
int handle_reopen(int handle, int flags);
bool handle_set_mode(int handle, mode_t mode);
/* Like readlink, for the handle of a symbolic link. */
ssize_t handle_read_link(int handle, char *text, size_t size);
/* A path that leads to the file of a handle or a descriptor, for as long as that is open. */
phrase handle_path(int handle);
