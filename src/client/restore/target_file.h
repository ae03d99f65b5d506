/* Files, links and special files while a restore writes them. */
#pragma once

#include "client/restore/target.h"

typedef enum {
    WRITE_NEW,       /* under its own name, which is free */
    WRITE_BESIDE,    /* under a temporary name, until it is whole and replaces what has its name */
    WRITE_IN_PLACE,  /* over the file that has its name */
    WRITE_TO_DEVICE, /* over the block device that has its name */
} write_method;

enum { TEMPORARY_NAME_SIZE = 24 };

typedef struct {
    target_directory *parent;
    atomic_uint references;
    node n;
    write_method method;
    uint32_t lifted; /* the protection that was cleared from what is overwritten */
    atomic_bool failed;
    pthread_mutex_t lock; /* of all below */
    int fd;
    bool opened, sparse;
    bool only_fetching; /* data is only fetched, to see that all of it can be */
    char *fault;        /* what is damaged of it in the repository, or NULL */
    char temporary[TEMPORARY_NAME_SIZE];
} target_file;

/* `fd` is taken over. It is that of what is overwritten, and -1 for the first two methods. */
target_file *target_file_new(target_directory *parent, const entry *e, write_method method, int fd);
/* Ends the trial fetch of what is overwritten, and clears a file of its old attributes. */
void target_file_begin_overwriting(target_file *f);
void target_file_write(target_file *f, span data, uint64_t offset);
/* Makes a part of what is overwritten read as zeros. */
void target_file_clear(target_file *f, uint64_t offset, uint64_t size);
/* The file is still written as far as it can be, but never replaces one that is there. */
void target_file_note_damage(target_file *f, const char *fault);
/* Dropping the last reference finishes the file, or removes it if it failed. */
void target_file_unref(target_file *f);

/* A symbolic link, a FIFO, a device or a socket. `replaces` says whether its name is taken. */
void target_make_special(target_directory *parent, const entry *e, bool replaces);
/* Another name for the file at `first`, a path below the target. False if it cannot be made. */
bool target_make_link(target_directory *parent, const entry *e, const char *first, bool replaces);

/* For the files of this folder. */
void choose_temporary_name(char name[static TEMPORARY_NAME_SIZE]);
/* Renames it to the entry's name, which ends with a NUL. Reports a failure, and then removes it. */
bool move_into_place(target_directory *parent, const char *temporary, span name);
/* Reports that creating a name failed. */
void report_not_created(const target_directory *parent, span name);
/* Records where the names of the entry's inode can be linked to: here, if the entry was `restored`. */
void note_first_name(const target_directory *parent, const entry *e, bool restored);
