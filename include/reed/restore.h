/* Getting files back from a snapshot: into a directory, as one stream, or through a mount.
 *
 * A path in a snapshot starts at "/", and NULL stands for "/". Symbolic links in it are not followed. */
#pragma once

#include "patterns.h"
#include "snapshot.h"

/* What a restore does with a file whose name is taken in the target. */
typedef enum {
    REED_OVERWRITE_ALWAYS = 0,
    REED_OVERWRITE_IF_CHANGED = 1, /* by size, time, mode and owner */
    REED_OVERWRITE_NEVER = 2,
    REED_OVERWRITE_IF_NEWER = 3, /* if the snapshot's file has the later time */
} reed_overwrite;

typedef struct {
    size_t struct_size;
    /* Both are matched against paths below the one that is restored. By default everything is included. An
     * empty list of includes is refused, so that it is never taken for everything. */
    const reed_patterns *includes, *excludes;
    reed_strings excluded_xattrs; /* shell patterns for the names of extended attributes that are not set */
    reed_overwrite overwrite;
    /* Deletes what the snapshot lacks, but only in directories that the backup listed whole, never what it
     * skipped, only what the patterns select, and never on another file system or in the repository. */
    bool delete_extra;
    bool no_owner;      /* what is restored belongs to the caller's user */
    bool write_devices; /* a file may be written onto the block device that has its name */
    bool verify;        /* reads the files back, and compares them with the snapshot */
    bool dry_run;       /* changes nothing, and counts what would be done */
    /* By default owners, groups and those in ACLs get the numbers that their names have on this machine. */
    bool numeric_owner;
    /* By default inode flags are set, and an immutable or append-only file or directory in the target is
     * replaced or filled if the caller may clear that flag. */
    bool no_inode_flags;
} reed_restore_options;

typedef struct {
    uint64_t files; /* all that is not a directory */
    uint64_t directories;
    uint64_t bytes;
    uint64_t bytes_fetched; /* the rest of `bytes` came from older copies in the target */
    uint64_t left_alone;    /* files that `overwrite` kept, or that were in place already */
    uint64_t deleted;
    uint64_t not_deleted; /* extra paths that stay, because the backup did not list their directory whole */
    uint64_t attributes_lost;   /* modes, times and extended attributes that the target refused */
    uint64_t failed;            /* paths that could not be written, deleted or read back */
    uint64_t damaged;           /* paths that the repository does not hold whole, or that failed `verify` */
    reed_strings damaged_paths; /* the first 10,000 of them */
    reed_strings unmatched_patterns; /* includes and excludes that matched nothing */
    bool selected_nothing;           /* there were includes, and they selected no path at all */
} reed_restore_result;

/* Writes what the snapshot has at `path` into the directory `target`, which is created if it is absent. A
 * directory's contents go straight into it, and a file goes there under its own name. The target of one file
 * may also be a block device. Nothing outside the target is written, whatever the snapshot or the target
 * holds. What is restored gets the snapshot's modes under any umask, which must not change during the call.
 *
 * A path that cannot be restored is a REED_EVENT_SKIPPED, and the restore goes on. The `path` of an event is
 * the one below the target, with a leading slash.
 *
 * A restore that runs to its end sets `out` even if it then fails: with REED_ERR_DAMAGED if `damaged` is not
 * 0, and with REED_ERR_FAILED for `failed`, `attributes_lost` or `selected_nothing`. After any other failure
 * `out` is NULL, and the target may be partly written. */
REED_CHECK reed_status reed_restore(reed_operation *operation, reed_snapshot *snapshot, const char *path,
                                    const char *target, const reed_restore_options *options,
                                    reed_restore_result **out);

/* Takes the next bytes, which are valid only during the call and never empty. Any status but REED_OK ends the
 * work with that status. It is called on any of the operation's threads, but never twice at once, and it must
 * not use the session. */
typedef reed_status reed_write_callback(void *context, reed_bytes bytes);

/* Gives the bytes of the file at `path`, or the directory there as a tar archive in the pax format, whose
 * members have their paths in the snapshot. Every byte is checked before it is given. Damage ends the output
 * at that point with REED_ERR_DAMAGED, and an archive then lacks its end. */
REED_CHECK reed_status reed_dump(reed_operation *operation, reed_snapshot *snapshot, const char *path,
                                 reed_write_callback *on_bytes, void *context);
/* The same to a blocking descriptor, which stays open. In an empty regular file, a file's holes stay holes.
 * An archive is not written to a terminal. */
REED_CHECK reed_status reed_dump_to_descriptor(reed_operation *operation, reed_snapshot *snapshot,
                                               const char *path, int fd);

/* It is called on the thread that called reed_mount, and must not use the session. */
typedef void reed_mount_callback(void *context);

typedef struct {
    size_t struct_size;
    const reed_filter *filter; /* by default all snapshots that the member can read */
    bool allow_other;          /* lets other users in, as far as the files' modes allow */
    /* Called once the file system answers. It may read from the mount. */
    reed_mount_callback *on_mounted;
    /* Called if a request still hangs some seconds after the operation was cancelled, as it may on a dead
     * network file system. The directory is unmounted by then, but reed_mount cannot return before the
     * request does. A mount writes nothing that could be lost, so a program that is ending anyway may exit
     * here. */
    reed_mount_callback *on_stuck;
    void *context; /* for both */
} reed_mount_options;

/* Shows the snapshots as a read-only file system: each is DIRECTORY/VAULT/ID, and DIRECTORY/VAULT/latest
 * leads to the newest. The directory must neither hold nor lie in the repository, its stores or the cache.
 *
 * The call keeps the session to itself until someone unmounts the directory or the operation is cancelled. It
 * returns REED_OK in both cases, unless a request had to be left unanswered. It installs no signal handler.
 * libfuse writes its own reasons for a failure to standard error. The call fails if the library was built
 * without FUSE, which reed_get_build_info tells. */
REED_CHECK reed_status reed_mount(reed_operation *operation, reed_session *session, const char *directory,
                                  const reed_mount_options *options);
