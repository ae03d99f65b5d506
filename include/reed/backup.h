/* Making snapshots, and changing their tags. */
#pragma once

#include "patterns.h"
#include "snapshot.h"

/* Paths that were read from lists, such as those of reed's --files-from. */
typedef struct reed_path_list reed_path_list;

typedef enum {
    REED_PATH_LIST_PATTERNS = 0, /* one a line, with wildcards, ~, $NAME and # comments */
    REED_PATH_LIST_VERBATIM = 1, /* one a line, as it is */
    REED_PATH_LIST_RAW = 2,      /* separated by NUL */
} reed_path_list_format;

reed_path_list *reed_path_list_new(void);
/* Accepts NULL. */
void reed_path_list_free(reed_path_list *list);
/* Adds the paths in `contents`, and expands wildcards now. A line that finds nothing is kept, so that the
 * backup reports it as missing. `name` stands for the list in messages. */
REED_CHECK reed_status reed_path_list_add(reed_operation *operation, reed_path_list *list,
                                          reed_bytes contents, const char *name,
                                          reed_path_list_format format);

/* Reads up to `size` bytes, and sets `got` to their number, which is 0 only at the end. It is called on the
 * thread that called the library. Cancelling takes effect once it has returned. */
typedef reed_status reed_read_callback(void *context, void *buffer, size_t size, size_t *got);

typedef enum {
    REED_SOURCE_PATHS = 0,   /* files and directory trees */
    REED_SOURCE_STREAM = 1,  /* bytes, which become one file */
    REED_SOURCE_COMMAND = 2, /* the standard output of a program, which becomes one file */
    REED_SOURCE_TAR = 3,     /* a tar archive, compressed or not, which becomes a tree of files */
} reed_source_kind;

/* What a backup reads. Giving it something to read that is not for its kind is an error. */
typedef struct {
    size_t struct_size;
    reed_source_kind kind;

    /* For paths: either or both of these. A block device that is named is saved with its contents. */
    reed_strings paths;
    const reed_path_list *path_list;

    /* For a stream or an archive: exactly one of the callback, the descriptor and the file. */
    reed_read_callback *read;
    void *read_context;
    bool has_descriptor;
    int descriptor;           /* it is read from its present position, and is left open */
    const char *archive_file; /* only for an archive */
    const char *input_name;   /* what messages call the callback's or the descriptor's bytes */

    /* For a command: the program, which is looked up in PATH, and its arguments. It inherits the environment,
     * standard input and standard error. If it fails, no snapshot is made. If the backup fails, the program
     * and its descendants get SIGTERM, and SIGKILL three seconds later. SIGCHLD must not be ignored. */
    reed_strings command;
    /* Also ends those descendants whose parents had ended before. For that, this process adopts orphans and
     * collects every child that ends during the backup. So set it only if nothing else in the process starts
     * or waits for a child meanwhile. */
    bool adopt_orphans;

    /* For a stream or a command: the file's path in the snapshot. By default /stdin. */
    const char *file_name;
} reed_backup_source;

typedef struct {
    size_t struct_size;
    const char *vault; /* by default the session's, which is made if it is not there yet */
    const char *host;  /* by default this machine's name */
    reed_strings tags; /* empty ones are dropped */
    bool has_time;     /* or else the snapshot gets the present time */
    reed_time time;
    bool dry_run;         /* only counts, and stores nothing */
    bool no_extra_verify; /* compressed chunks are not expanded and compared before they are uploaded */

    /* For paths and archives. With a stream or a command, `record_as` is an error and the rest is ignored. */
    const char
        *record_as; /* the absolute path under which the one path, or the archive's root, is recorded */
    const reed_patterns *excludes;
    reed_strings exclude_if_present; /* NAME or NAME:HEADER. What is beside such a file is left out */
    bool exclude_caches;             /* the same for CACHEDIR.TAG */
    uint64_t exclude_larger_than;    /* in bytes; 0 for no limit */

    /* For paths. With another source, the last two are errors and the rest is ignored. */
    bool one_file_system;
    bool force;          /* reads every file, changed or not */
    bool estimate_total; /* walks the files a second time, so that events of progress get a total */
    bool ignore_ctime;   /* a file counts as unchanged even if its time of change differs */
    bool ignore_inode;   /* the same, even if its inode differs too */

    const char *job;     /* the name of the job that this backup is a run of, or NULL. It takes format 2 */
    bool has_utc_offset; /* or else the snapshot gets that of the local zone. Retention counts its days by
                            this */
    int32_t utc_offset;  /* in seconds east of Greenwich */
} reed_backup_options;

typedef struct {
    reed_id snapshot; /* zero after a dry run */
    const char *vault;
    /* A file was skipped or changed while it was read, or a path that was named is left out. Each of these
     * `problems` was an event. */
    bool incomplete;
    uint64_t problems;
    uint64_t files, directories, others; /* others are links, devices, pipes and sockets */
    uint64_t files_unchanged;            /* of the files, those that did not have to be read */
    uint64_t bytes;                      /* the size of all files */
    uint64_t bytes_read;
    uint64_t bytes_uploaded; /* after a dry run, the most that would be */
    uint64_t metadata_uploaded;
} reed_backup_result;

/* Saves the source as a new snapshot. It succeeds even if files had to be skipped, so look at `incomplete`.
 * An empty stream is an error. After a failure there is no result, and no snapshot either, unless the
 * call was cancelled or lost its server during the commit itself. */
REED_CHECK reed_status reed_backup(reed_operation *operation, reed_session *session,
                                   const reed_backup_source *source, const reed_backup_options *options,
                                   reed_backup_result **out);
/* Fails if the source and the options do not go together. reed_backup checks the same; this lets a program
 * find out before it asks for a passphrase. It reads no file. */
REED_CHECK reed_status reed_backup_validate(const reed_backup_source *source,
                                            const reed_backup_options *options);

typedef struct {
    size_t struct_size;
    reed_strings add;    /* empty ones are dropped */
    reed_strings remove; /* a tag that is also in `add` stays */
    bool remove_all;     /* leaves only those in `add`. It does not go with `remove` */
} reed_tag_change;

typedef struct {
    reed_id old_snapshot;
    reed_id snapshot;
    bool changed; /* if not, it had those tags already, and the two ids are equal */
    reed_strings tags;
} reed_tagged_snapshot;

typedef struct {
    const reed_tagged_snapshot *const *snapshots;
    size_t count;
} reed_tag_result;

/* Changes the tags of the snapshots with these names, which are as for reed_snapshot_open. Tags are signed,
 * so each snapshot is replaced by one with a new id and the same files and time. The member must have made
 * all of them with their present keys, and have the right to forget in their vaults; otherwise nothing is
 * changed and there is no result. A failure after that check comes with a result, which lists those that were
 * done. */
REED_CHECK reed_status reed_tag(reed_operation *operation, reed_session *session, reed_strings names,
                                const reed_filter *filter, const reed_tag_change *change,
                                reed_tag_result **out);
