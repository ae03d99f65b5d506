/* Where file systems are mounted. */
#pragma once

#include <stdbool.h>

/* Whether a file system is mounted on this name. It may be the same one that holds the directory. */
bool is_mount_point(int directory, const char *name);
