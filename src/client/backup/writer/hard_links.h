/* A file with several names is read once. This consumer remembers each file that begins with a `contents_id`,
 * and gives the next consumer the same attributes and extents again for each further name. */
#pragma once

#include "catalog/diskmap.h"
#include "client/backup/report.h"
#include "client/backup/writer/entry_consumer.h"

typedef struct {
    uint64_t contents_id, number;
} link_page_key;

typedef struct {
    entry_consumer consumer;
    entry_consumer *next;
    backup_report *report;
    diskmap pages;          /* from a link_page_key to a part of what was remembered */
    link_page_key page_key; /* of `page`. Its id is 0 unless a file is being remembered */
    buf page;
    bool repeating;
} hard_link_memory;
hard_link_memory hard_link_memory_new(entry_consumer *next, backup_report *report);
void hard_link_memory_free(hard_link_memory *memory);
