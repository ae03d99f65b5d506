/* Files and paths: whole reads and writes, durable changes to directories, and paths as text. */
#pragma once

#include "base/bytes.h"

#include <sys/types.h>

/* Closes the descriptor unless it is negative, and keeps errno. AUTO_CLOSE does so at the end of the scope.
 */
void close_pointee(const int *fd);
#define AUTO_CLOSE __attribute__((cleanup(close_pointee)))

/* These retry short transfers. The count is short only at the end of the input. On failure they set errno,
 * and return -1 or false. A negative offset means the file's own position. */
ssize_t read_fully(int fd, void *p, size_t n, off_t offset);
bool write_fully(int fd, span data, off_t offset);

/* Appends the file to `out`. ERR_NOT_FOUND if there is none. "-" is not special. A failure sets errno,
 * to EFBIG if the file is larger than `max`. */
STATUS file_read(const char *path, size_t max, buf *out);
STATUS file_read_fd(int fd, const char *name, size_t max, buf *out);

/* Whether that errno means that the disk, or the network on the way to it, could not deliver the data. */
bool is_error_of_medium(int error);
/* The same of the failure that status_message() tells of. Such damage may pass, so nothing may be dropped,
 * set aside or deleted for it. */
bool failed_in_medium(void);

/* Removes the file and syncs its directory. A file that is not there is no error. */
STATUS file_remove(const char *path);
/* Creates the directory and its parents durably. */
STATUS make_directories(const char *path, mode_t mode);
/* Syncs the directory that holds the path. */
STATUS sync_parent(const char *path);
/* An unnamed file of mode 0600 in `directory`, or in TMPDIR if that is NULL. */
STATUS file_temporary(const char *directory, int *fd);
/* Bytes that may still be written on the file system of `path`; UINT64_MAX if unknown. */
uint64_t free_space(const char *path);

/* Whether the absolute path is that of the directory, or lies below it. */
bool path_is_within(span path, span directory);
/* Whether its last part is empty, "." or "..", so that it cannot name a file. */
bool path_ends_as_directory(const char *path);
/* The caller frees these. path_absolute follows a link only where ".." comes after it. */
char *path_absolute(const char *path);
/* For a path in a snapshot: it starts at "/", and "." and ".." go by name. */
char *path_rooted(const char *path);
char *path_parent(const char *path);
/* $VARIABLE/reed, or ~/FALLBACK/reed. */
char *xdg_directory(const char *variable, const char *fallback);
