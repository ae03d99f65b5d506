/* A tar archive as a tree of files. Its members go through the pipeline as they come, and a sorter then
 * hands them on in name order. */
#pragma once

#include "client/backup/feed.h"

STATUS feed_tar(feed *f, const backup_options *options, backup_report *report);

typedef struct sorter sorter;
sorter *sorter_new(backup_report *report);
void sorter_free(sorter *s);
DEFINE_OWNED(sorter, sorter_free)
sink *sorter_sink(sorter *s);
/* Of two members with one path, the later counts. `top` gets the paths that the snapshot records: that of
 * --as, or else each name below the root, followed down through implied directories with one child. */
STATUS sorter_replay(sorter *s, sink *to, strings *top);
