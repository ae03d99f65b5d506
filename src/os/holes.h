/* The holes of sparse files. A device, and a file system that cannot tell, are taken to have none. */
#pragma once

#include <stdbool.h>
#include <sys/stat.h>

/* Whether the file takes up so much less room than its size that a search for holes is worth while. */
bool may_have_holes(const struct stat *st);
/* The first offset from `offset` on that is in no hole, or `end` if there is none before that. */
off_t find_data(int fd, off_t offset, off_t end);
/* The first offset after `offset` that is in a hole, or `end` if there is none before that. */
off_t find_hole(int fd, off_t offset, off_t end);
/* Makes the range read as zeros, and frees its room. False if the file system or the device cannot. */
bool punch_hole(int fd, off_t offset, off_t size);
