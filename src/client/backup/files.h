/* Feeds the pipeline from the file system. */
#pragma once

#include "client/backup/feed.h"
#include "client/backup/scan.h"
#include "client/backup/unchanged.h"

STATUS feed_files(feed *f, const scan_plan *plan, earlier_backups *earlier, backup_report *report);

/* The attributes that stat gives. */
entry entry_from_stat(span name, const struct stat *st);
/* In the form of an entry's, by name. With `fd` -1 it goes by the path, and follows no link there.
 * False with errno set. */
bool read_xattrs(int fd, const char *path, buf *out);
