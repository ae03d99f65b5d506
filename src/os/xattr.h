/* Extended attributes. A symbolic link is never followed. Every function sets errno when it fails. */
#pragma once

#include "base/bytes.h"

#include <sys/types.h>

/* The system's limits, in bytes. */
enum { XATTR_MAX_NAME = 255, XATTR_MAX_VALUE = 65536 };

/* The file whose attributes are meant. */
typedef struct {
    int fd;           /* -1 if the file is not open, and is reached by the next two */
    int directory;    /* a descriptor or a handle, or AT_FDCWD */
    const char *name; /* in that directory; with AT_FDCWD, a path */
} xattr_file;

static inline xattr_file xattr_file_by_descriptor(int fd) {
    return (xattr_file){.fd = fd, .directory = -1};
}
static inline xattr_file xattr_file_by_name(int directory, const char *name) {
    return (xattr_file){.fd = -1, .directory = directory, .name = name};
}

/* Appends the names, in no order. A file system that has no attributes gives none. For a file without any,
 * this is one system call. */
bool xattr_list(xattr_file file, strings *names);
/* Returns the size of the value, or -1. With a `size` of 0 the value is not read. */
ssize_t xattr_get(xattr_file file, const char *name, void *value, size_t size);
bool xattr_set(xattr_file file, const char *name, span value);
bool xattr_remove(int fd, const char *name);

/* The value of errno that means that a file has no attribute of that name. */
int xattr_absent_error(void);
/* Whether only a privileged process can be expected to set an attribute of this name. */
bool xattr_needs_privilege(const char *name);
