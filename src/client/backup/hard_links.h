/* A file with several names is read once. This sink remembers each file that begins with a `contents_id`, and
 * gives the next sink the same attributes and extents again for each further name. */
#pragma once

#include "base/diskmap.h"
#include "client/backup/backup.h"
#include "client/backup/sink.h"

typedef struct {
    sink base;
    sink *to;
    backup_report *report;
    diskmap pages;        /* from a contents id and a count to a part of what was remembered */
    uint64_t page_key[2]; /* the id is 0 unless a file is being remembered */
    buf page;
    bool repeating;
} link_memory;
link_memory link_memory_new(sink *to, backup_report *report);
void link_memory_free(link_memory *m);
