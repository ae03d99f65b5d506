/* Directories and files while a restore writes them. Both are counted: a file is finished by whichever
 * thread lets go of it last, and a directory gets its attributes after all that is in it. */
#pragma once

#include "base/threads.h"
#include "client/restore/restore.h"

#include <fcntl.h>

/* For a directory inside the target, where no link is followed. */
#define DIRECTORY_FLAGS (O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC)

typedef struct {
    const restore_options *options;
    restore_report *report;
    bool privileged;
    uint32_t uid, gid;
    atomic_size_t open_directories, linked_files; /* that are not finished */
    pthread_mutex_t lock;                         /* of the report's list, and of `links` */
    diskmap links;                                /* from an inode in the snapshot to its first path */
    latch fatal;                                  /* a full disk */
} target;

typedef struct target_directory {
    target *t;
    struct target_directory *parent;
    atomic_uint references;
    node n;
    int fd; /* -1 until it is needed, and if it cannot be made */
    bool refused;
    bool fresh;         /* made by this restore, so nothing is in the way */
    bool hands_down;    /* it passes a group or an ACL on to what is made in it */
    bool keeps_its_own; /* attributes */
} target_directory;

/* Nothing is made on disk before target_directory_make, which makes the parents too. */
target_directory *target_directory_new(target *t, target_directory *parent, const entry *e);
bool target_directory_make(target_directory *d);
void target_directory_drop(target_directory *d);

typedef struct {
    target_directory *parent;
    atomic_uint references;
    node n;
    pthread_mutex_t lock; /* of all below */
    int fd;
    bool opened, failed, sparse;
    char *fault;
    char temporary[24]; /* empty if it is written under its own name */
} target_file;

target_file *target_file_new(target_directory *parent, const entry *e);
void target_file_write(target_file *f, span data, uint64_t offset);
/* The file is still written as far as it can be, but never replaces one that is there. */
void target_file_hurt(target_file *f, const char *fault);
void target_file_drop(target_file *f);

/* A symbolic link, a FIFO, a device or a socket. */
void target_make_special(target_directory *parent, const entry *e);
/* Another name for the file at `first`, a path below the target. False if it cannot be made. */
bool target_make_link(target_directory *parent, const entry *e, const char *first);
/* Opens the directory that holds `path`, following no link, and points `name` at the last component. */
int open_parent_beneath(int root, char *path, const char **name);

void report_hurt(target *t, const char *path, const char *fault);
