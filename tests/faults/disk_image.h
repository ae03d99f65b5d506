/* What a disk would hold of a directory tree if the power went: a file's bytes as of its last sync, and a
 * directory's names as of its own. */
#pragma once

#include "faults/file_tree.h"

void disk_image_start(const char *root);
void disk_image_sync(int fd);
/* Adds the disk to the tree, as the directory `path`. With seed 0, all that was not synced is gone. Otherwise
 * each name that was made or removed since may or may not be there, and each sector that was written since is
 * new, old or garbage. */
void disk_image_read(file_tree *tree, const char *path, uint64_t seed);
