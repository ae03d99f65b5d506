/* Where file systems are mounted. */
#pragma once

#include <stdbool.h>

/* Whether a file system is mounted on this name. It may be the same one that holds the directory. */
bool is_mount_point(int directory, const char *name);

/* Whether other machines may change the file system that holds the path, or would hold it if it existed.
 * Locks and shared memory, and so SQLite's write-ahead log, do not reach those machines. */
bool is_shared_file_system(const char *path);

/* A shared file system's client remembers for a while that a name was missing. This makes it ask its server
 * again about the parts of `path` that seem missing, as far as it can be made to. It changes no file. */
void forget_missing_names(const char *path);
