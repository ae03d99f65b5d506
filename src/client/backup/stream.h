/* Feeds the pipeline one file, from standard input or from a command. */
#pragma once

#include "client/backup/feed.h"

#include <sys/types.h>

/* The file's absolute path in the snapshot; the caller frees it. */
STATUS stream_path(const backup_options *options, char **out);
/* Fails if the stream is empty, or the command does. */
STATUS feed_stream(feed *f, const backup_options *options, const char *path, timestamp time,
                   backup_report *report);

/* One read that an interrupt can end. `got` is 0 at the end. */
STATUS stream_read(int fd, const char *name, void *to, size_t size, size_t *got);
/* For a directory that the source only implies. */
entry implied_directory(span name, timestamp mtime);
