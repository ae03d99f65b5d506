/* Inode flags in a restore. They are set last, since an immutable or append-only file takes no other
 * attribute, no new name and no further link. Where the target has such a flag in the way, it is lifted for
 * as long as that takes, if this user may do so. With --no-inode-flags none of these changes anything. */
#pragma once

#include "client/restore/attributes.h"

/* Gives an open item its entry's flags, and takes those of `cleared` that the entry lacks. The first loss in
 * a restore causes a warning. */
void set_inode_flags(const restored_item *item, uint32_t cleared);
/* For a file that is still empty. set_inode_flags reports what this cannot set. */
void set_layout_flags(const target *t, int fd, const entry *e);

/* The immutable and append-only flags of an open file or directory. */
uint32_t protection_of(int fd);
/* Clears them, and returns those that it has cleared. It keeps errno. */
uint32_t lift_protection(const target *t, int fd);
/* Does nothing for a file that has lost its last name. `path` is below the target. */
void put_protection_back(target *t, int fd, uint32_t lifted, const char *path);

/* The same for a file or a directory that is not open, until the end of a scope. Zero it to start. */
typedef struct {
    target *t;
    int fd;
    uint32_t flags; /* 0 if nothing is lifted */
    char *path;
} lifted_protection;
/* Returns whether there was any to lift. It keeps errno. */
bool lift_protection_at(lifted_protection *out, target *t, int directory, const char *name, const char *path);
/* For what has just taken the name of the protected one. A snapshot that records no flags is no reason to
 * leave it without. */
void pass_protection_on(const lifted_protection *lifted, int directory, const char *name);
void lifted_protection_free(lifted_protection *lifted);
