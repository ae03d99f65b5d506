/* POSIX ACLs, between the extended attributes that Linux keeps them in and tar archives. */
#pragma once

#include "base/bytes.h"

#include <archive_entry.h>

typedef enum { ACL_ACCESS, ACL_DEFAULT, ACL_KINDS } acl_kind;
const char *acl_xattr_name(acl_kind kind);

/* Appends the attribute's value, or nothing if the member has no such ACL. False if it names a user or a
 * group that is unknown here, whose rule is then left out. */
bool acl_from_archive(struct archive_entry *from, acl_kind kind, buf *value);
/* Appends the ACL as a pax record. False if the attribute is no ACL. */
bool acl_to_pax(span name, span value, buf *records);

/* The mode of a file that has this access ACL: Linux shows the mask in the group's bits. */
uint32_t acl_mode_with(span value, uint32_t mode);
/* The widest mode that gives nobody more than the access ACL did, for a reader that drops the ACL. */
uint32_t acl_mode_without(span value, uint32_t mode);
