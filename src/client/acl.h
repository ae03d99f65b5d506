/* POSIX ACLs in tar archives, converted from and to the values of their extended attributes. */
#pragma once

#include "os/acl.h"

#include <archive_entry.h>

/* Appends the attribute's value, or nothing if the member has no such ACL. False if it names a user or a
 * group that is unknown here, whose rule is then left out. */
bool acl_from_archive(struct archive_entry *from, acl_kind kind, buf *value);
/* Appends the ACL as a pax record. False if the attribute is no ACL. */
bool acl_to_pax(span name, span value, buf *records);
