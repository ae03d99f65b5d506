/* POSIX ACLs between the extended attributes that Linux keeps them in and libarchive's entries. */
#pragma once

#include "base/bytes.h"

#include <archive_entry.h>

/* Appends the entry's ACLs as pairs of blobs. False if one names a user or group that is unknown here. */
bool acls_from_archive(struct archive_entry *from, buf *xattrs);
/* False if the attribute is no ACL. */
bool acl_to_archive(span name, span value, struct archive_entry *to);
