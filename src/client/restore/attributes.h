/* Giving what was restored its owner, extended attributes, mode and time. An attribute that the target
 * cannot hold is left out, with one warning for each kind of loss. */
#pragma once

#include "client/restore/target.h"

/* What is open is changed through its descriptor, and anything else through its parent's. */
typedef struct {
    target *t;
    const target_directory *parent; /* NULL for the target itself */
    const entry *e;
    int fd;           /* or -1 */
    const char *name; /* in the parent, if `fd` is -1 */
    bool incidental;  /* a directory that was not saved, whose owner nobody asked for */
} restored_item;

enum { SET_OWNER = 1, SET_XATTRS = 2, SET_MODE = 4, SET_TIME = 8, SET_ALL = 15 };
/* `what` is a sum of SET_*. */
void set_attributes(const restored_item *item, unsigned what);
/* Whether something new in `parent` would not have the entry's owner and group by itself. */
bool needs_owner(const target *t, const target_directory *parent, const entry *e);

/* These spare what --exclude-xattr names. */
void remove_acls(const target *t, int fd);
void remove_xattrs(const target *t, int fd);
/* Whether the directory has a default ACL that they spare. */
bool keeps_default_acl(const target *t, int fd);
