/* From what the file system says about an item to the start of its entry. */
#pragma once

#include "client/accounts.h"
#include "client/backup/sources/files/scan.h"
#include "client/backup/writer/entry_consumer.h"
#include "os/xattr.h"

/* The attributes that stat gives. */
entry entry_from_stat(span name, const struct stat *st);
/* `st` is the item's own, or a later one. */
entry_start entry_start_of(const scan_item *item, const struct stat *st, uint64_t contents_id);

/* How to reach the extended attributes of an item that is not open. */
xattr_file unopened_file_of(const backup_options *options, const scan_item *item);
/* The entry borrows them from `storage`. Any that cannot be read count as one problem. */
void add_xattrs(entry_start *start, xattr_file file, const scan_item *item, buf *storage,
                backup_report *report);
/* After add_xattrs. `accounts` is NULL if no names are recorded. The entry borrows from it and from
 * `storage`. */
void add_names(entry_start *start, account_cache *accounts, buf *storage);
/* `fd` is that of the item, and must be known to be a regular file's. */
void add_inode_flags(entry_start *start, int fd, const scan_item *item);
