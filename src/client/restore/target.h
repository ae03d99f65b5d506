/* The target of a restore while it is written: what all threads share, and the directories.
 *
 * Directories and files have reference counts. A file is finished by the thread that drops the last
 * reference, and a directory gets its attributes after all that is in it. Only the thread that walks the
 * snapshot makes directories and looks names up. */
#pragma once

#include "base/threads.h"
#include "catalog/bitset.h"
#include "client/accounts.h"
#include "client/own.h"
#include "client/read/fetcher.h"
#include "client/restore/beneath.h"
#include "client/restore/scope.h"

typedef struct {
    const restore_options *options;
    restore_report *report;
    restore_scope scope;
    target_root root;
    own_directories own;
    fetcher *fetch; /* while files are being written */

    /* Who restores, and when. */
    bool privileged;
    uint32_t uid, gid;
    mode_t masked_bits; /* what the umask may take from the mode of anything that is created */
    timestamp started;  /* by the clock that file times come from */

    /* Only the thread that walks the snapshot uses these. */
    bitset entered; /* the directories so far, by device and inode */
    account_cache accounts;
    bool followed_link;
    bool met_saved_directory;

    atomic_size_t open_directories; /* that are not finished */
    atomic_size_t linked_files;     /* with several names, that are not finished */
    atomic_uint full_disk_errors;
    atomic_bool lost_inode_flags; /* that has been reported */
    latch fatal;

    pthread_mutex_t lock; /* of the report's list of damaged paths, and of the next two */
    diskmap links;  /* from an inode in the snapshot to its first path, which is empty until it is whole */
    strings losses; /* the kinds of attribute whose loss has been reported */
} target;

typedef struct target_directory {
    target *t;
    struct target_directory *parent;
    atomic_uint references;
    node n;
    bool saved;        /* by the backup, which did not merely pass through it */
    bool selected;     /* by the user, who did not merely select something in it */
    bool follows_link; /* a symbolic link that has its name is followed, and not replaced */

    int fd;                   /* -1 until it is needed, and if it cannot be made */
    struct stat st;           /* as it was found or made */
    bool refused;             /* it cannot be made, and that has been reported */
    bool is_new;              /* made by this restore, so nothing is in the way */
    bool revisited;           /* this restore has been in it before, by another path */
    bool passes_on_inherited; /* what is made in it may inherit a group or an ACL */
    bool takes_attributes;    /* from the snapshot, when it is finished */
    bool mode_widened;        /* so that its owner can write in it */
    bool writable;
    uint32_t
        protection;  /* the immutable and append-only flags that it was found with, until they are tried */
    uint32_t lifted; /* those of them that are cleared, so that it can be changed */

    idmap folded_names; /* how many names so far a file system that ignores case would take for each */
    size_t lookalikes_checked;
} target_directory;

/* Nothing is made on disk before target_directory_make, which makes the parents too. */
target_directory *target_directory_new(target *t, target_directory *parent, const entry *e);
/* The directory that the restore goes into, whose `root` must be open. */
STATUS target_directory_open_root(target_directory *d, bool takes_attributes);
bool target_directory_make(target_directory *d);
/* Call it before anything in the directory changes. */
void target_directory_unprotect(target_directory *d);
/* Dropping the last reference gives the directory its attributes. */
void target_directory_unref(target_directory *d);
/* Whether this user can write in the directory only by changing its mode, and can put that back afterwards.
 * The kernel clears the set-gid bit when somebody outside the group changes a mode. */
bool is_locked_for_owner(const struct stat *st);

typedef enum {
    NAME_FREE,
    NAME_TAKEN,    /* by something that was there before the restore */
    NAME_RESTORED, /* by something that this restore wrote under another path to the same place */
    NAME_CLASHES,  /* with an earlier name, which the file system does not tell from it */
} name_state;
/* Equal for lookalikes: names that differ only in case, in the form of their accents, or in final dots and
 * spaces, which FAT and SMB drop. */
digest fold_name(span name);
/* Call it once for each name that is to be written. `existing` is set unless the name is free. */
name_state target_look_up(target_directory *d, const char *name, struct stat *existing);
/* Records that the restore enters this directory, and returns whether it has done so before. */
bool target_note_directory(target *t, const struct stat *st);
/* Waits until all files so far are in place. */
void target_wait_for_files(target *t);

/* An entry's path below the target; "" for the target itself. The caller frees it. */
char *target_path(const target_directory *parent, span name);
/* Such a path as an event gives it. */
static inline const char *event_path(const char *path) {
    return *path ? path : "/";
}
/* Such a path with the target before it, for a message. The caller frees it. */
char *target_display_path(const target *t, const char *path);

/* These report that an entry was not restored: "cannot ACTION PATH: WHY". The first takes the reason from
 * errno, and ends the restore if the disk keeps being full. */
void report_errno(target *t, const target_directory *parent, span name, const char *action);
void report_refusal(target *t, const target_directory *parent, span name, const char *format, ...) PRINTF(4);
void report_clash(target *t, const target_directory *parent, span name);
void report_damage(target *t, const char *path, const char *fault);
/* For a failure, in errno, of something else than restoring the path, such as deleting it. */
void report_side_failure(target *t, const char *path, const char *action);
void report_mode_not_put_back(target *t, const target_directory *parent, span name);

/* The three passes over the snapshot. The first deletes what the snapshot's directories lack, and the last
 * reads the restored files back and compares them with the snapshot. */
STATUS restore_delete_extra(target *t, vault *v, const node *start);
STATUS restore_write_tree(target *t, vault *v, const node *start);
STATUS restore_verify(target *t, vault *v, const node *start);
