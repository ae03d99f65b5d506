/* What the tree builder made of a directory, as the cache keeps it for recall.h. */
#pragma once

#include "client/backup/report.h"
#include "format/tree.h"

/* The entries and the bytes of files in some part of a tree. */
typedef struct {
    uint64_t files, directories, others, bytes;
} tree_counts;
tree_counts tree_counts_so_far(const backup_report *report);
void tree_counts_add(backup_report *report, const tree_counts *more);

typedef struct {
    digest place;
    tree_counts below;
    uint32_t marks;
    bool has_object;
    digest object;
    span nested;   /* its entries, if it has no object */
    size_t weight; /* of those */
} directory_note;
/* `list` has the extents of the nested entries. */
void directory_note_write(const directory_note *note, const extents *list, buf *out);
STATUS directory_note_read(span bytes, directory_note *note, extents *list);
