/* Looking into snapshots: their entries, the contents of their files, and how two of them differ.
 *
 * A path in a snapshot is absolute, as the backup saw it, and NULL stands for "/". Symbolic links are never
 * followed. Paths and names are bytes, and need not be UTF-8. reed_next has the rules for the callbacks. */
#pragma once

#include "patterns.h"
#include "snapshot.h"

typedef enum {
    REED_ENTRY_FILE = 0,
    REED_ENTRY_DIRECTORY = 1,
    REED_ENTRY_SYMLINK = 2,
    REED_ENTRY_FIFO = 3,
    REED_ENTRY_CHARACTER_DEVICE = 4,
    REED_ENTRY_BLOCK_DEVICE = 5,
    REED_ENTRY_SOCKET = 6,
} reed_entry_type;

typedef struct {
    const char *path;
    const char *name; /* the last part of the path; empty for the snapshot's root */
    reed_entry_type type;
    uint32_t mode; /* the twelve permission bits */
    uint32_t uid, gid;
    reed_time mtime;
    uint64_t size;      /* of a file, with its holes */
    const char *target; /* of a symbolic link; otherwise empty */
    uint32_t device_major, device_minor;
    /* Format 1 records none of these, and they are then empty. */
    const char *user, *group; /* the names of `uid` and `gid` when it was saved; empty if they had none */
    const char *inode_flags;  /* the letters that chattr has for them, such as "ad" */
} reed_entry;

/* REED_ERR_NOT_FOUND if the snapshot has no such path. */
REED_CHECK reed_status reed_stat(reed_operation *operation, reed_snapshot *snapshot, const char *path,
                                 reed_entry **out);

/* Listing and walking.
 *
 * Entries come in the bytewise order of their names, and memory does not grow with their number. A part of a
 * directory that is damaged causes a warning. The call goes on with the rest, and then returns
 * REED_ERR_DAMAGED. There is a result whenever the path was found, whatever the status. */

typedef reed_status reed_entry_callback(void *context, const reed_entry *entry, reed_next *next);

typedef struct {
    uint64_t entries;       /* that the callback was given */
    uint64_t damaged_paths; /* how often something could not be read */
} reed_walk_result;

typedef struct {
    size_t struct_size;
    /* Starts with the first name that sorts after this one, without fetching the entries before it. For the
     * next page of a list, give the last name of the page before. */
    const char *after;
} reed_list_directory_options;

/* Gives the entries of one directory. REED_ERR_USAGE if the path is something else. */
REED_CHECK reed_status reed_list_directory(reed_operation *operation, reed_snapshot *snapshot,
                                           const char *path, reed_entry_callback *on_entry, void *context,
                                           const reed_list_directory_options *options,
                                           reed_walk_result **out);

typedef struct {
    size_t struct_size;
    uint32_t max_depth; /* 1 goes only as far as the path's own entries. By default there is no limit */
} reed_walk_options;

/* Gives the path itself and then all that is below it, each directory before its entries. */
REED_CHECK reed_status reed_walk(reed_operation *operation, reed_snapshot *snapshot, const char *path,
                                 reed_entry_callback *on_entry, void *context,
                                 const reed_walk_options *options, reed_walk_result **out);

/* Reading files. */

/* A regular file of a snapshot. It fetches ahead while it is read in order, and holds about 10 MiB at most.
 */
typedef struct reed_file reed_file;

/* REED_ERR_USAGE if the path is not a regular file. Close the file before its snapshot. */
REED_CHECK reed_status reed_file_open(reed_operation *operation, reed_snapshot *snapshot, const char *path,
                                      reed_file **out);
/* Accepts NULL. */
void reed_file_close(reed_file *file);
uint64_t reed_file_size(const reed_file *file);

/* Reads `size` bytes from any offset, and sets `bytes_read`. That is less than `size` only at the end of the
 * file or after an error, and 0 beyond the end. Holes read as zeros.
 *
 * Every byte is verified before it is given out. REED_ERR_DAMAGED means that some byte of this range is lost,
 * and other parts of the file can still be read. */
REED_CHECK reed_status reed_file_read(reed_operation *operation, reed_file *file, uint64_t offset,
                                      void *buffer, size_t size, size_t *bytes_read);

/* Finding files by name. */

typedef reed_status reed_match_callback(void *context, const reed_snapshot_info *snapshot,
                                        const reed_entry *entry, reed_next *next);

typedef struct {
    size_t struct_size;
    const reed_filter *filter;
    /* Only these, in this order: "latest", ids, or prefixes. Here "latest" is that of all the searched
     * vaults. By default it searches all that pass the filter, oldest first. */
    reed_strings snapshots;
} reed_find_options;

typedef struct {
    uint64_t matches;
    uint64_t damaged_paths;
} reed_find_result;

/* Gives every entry that the patterns match. What matches a directory matches all that is below it.
 *
 * Damage causes a warning. The search goes on, and then returns REED_ERR_DAMAGED. There is a result whenever
 * the search began, whatever the status. */
REED_CHECK reed_status reed_find(reed_operation *operation, reed_session *session,
                                 const reed_patterns *patterns, reed_match_callback *on_match, void *context,
                                 const reed_find_options *options, reed_find_result **out);

/* Comparing two snapshots. */

typedef enum {
    REED_CHANGE_ADDED = 0,
    REED_CHANGE_REMOVED = 1,
    REED_CHANGE_CONTENT = 2, /* a file's bytes, a link's target, or a device's numbers */
    REED_CHANGE_TYPE = 3,    /* such as a file that became a directory */
    REED_CHANGE_METADATA =
        4, /* only the mode, the owner, the time, the extended attributes or the inode flags */
} reed_change_kind;

typedef struct {
    reed_change_kind kind;
    /* Also the path of both entries. If the comparison starts at two different paths, "/" stands for them. */
    const char *path;
    const reed_entry *before; /* NULL if it was added */
    const reed_entry *after;  /* NULL if it was removed */
} reed_change;

typedef reed_status reed_change_callback(void *context, const reed_change *change, reed_next *next);

typedef struct {
    size_t struct_size;
    const char *before_path, *after_path; /* where the comparison starts in each snapshot */
    bool include_metadata;                /* also give REED_CHANGE_METADATA */
} reed_diff_options;

/* Counts of what the callback was given. */
typedef struct {
    uint64_t added, removed;
    uint64_t changed; /* the three other kinds */
} reed_diff_result;

/* Gives the differences in the order of a walk. Both snapshots must have been opened from one session.
 *
 * A file whose data is damaged counts as changed, with a warning. A damaged directory ends the comparison
 * with REED_ERR_DAMAGED. There is a result whenever both paths were found, whatever the status. */
REED_CHECK reed_status reed_diff(reed_operation *operation, reed_snapshot *before, reed_snapshot *after,
                                 reed_change_callback *on_change, void *context,
                                 const reed_diff_options *options, reed_diff_result **out);
