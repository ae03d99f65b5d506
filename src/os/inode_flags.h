/* Inode flags, as chattr sets them. Only regular files and directories have any. Every function that fails
 * sets errno. */
#pragma once

#include "base/text.h"

#include <sys/stat.h>

/* These numbers are stored, and are not the kernel's. */
enum {
    INODE_IMMUTABLE = 1,
    INODE_APPEND_ONLY = 2,
    INODE_NO_DUMP = 4,
    INODE_NO_ATIME = 8,
    INODE_SYNC = 16,
    INODE_DIRECTORY_SYNC = 32,
    INODE_NO_COPY_ON_WRITE = 64,
    INODE_COMPRESS = 128,
    INODE_NO_COMPRESS = 256,
    INODE_ALL_FLAGS = 511,

    /* These forbid changes, even to root. Setting or clearing them takes a privilege. */
    INODE_PROTECTION = INODE_IMMUTABLE | INODE_APPEND_ONLY,
    /* These say how data is laid out, so they must be set before any is written. */
    INODE_LAYOUT = INODE_NO_COPY_ON_WRITE | INODE_COMPRESS | INODE_NO_COMPRESS,
};

/* The letters that chattr has for them, such as "ad". */
phrase inode_flag_letters(uint32_t flags);
uint32_t inode_flags_from_kernel(unsigned long kernel_flags);
unsigned long inode_flags_to_kernel(uint32_t flags);

/* The descriptor must be that of a regular file or a directory, since a device could take the request for one
 * of its own. Getting them fails on a file system that has none. */
bool inode_flags_get(int fd, uint32_t *flags);
/* Leaves all other flags as they are. It writes nothing if there is nothing to change. */
bool inode_flags_change(int fd, uint32_t set, uint32_t clear);
/* A descriptor for those two, or -1. Anything but a regular file or a directory is never opened. */
int inode_flags_open(int directory, const char *name);

/* What stat tells of the flags. `known` is the sum of those that it can show. */
typedef struct {
    uint32_t set, known;
} visible_flags;
/* Like fstatat, and as cheap. */
bool stat_with_flags(int directory, const char *name, int at_flags, struct stat *st, visible_flags *visible);
