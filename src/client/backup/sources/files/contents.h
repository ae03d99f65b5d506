/* Reads a file into the pipeline, and notices if it changes meanwhile. A small file is left to the pipeline's
 * workers, and a large one is read by the walking thread. */
#pragma once

#include "client/accounts.h"
#include "client/backup/sources/files/scan.h"
#include "client/backup/writer/pipeline.h"

typedef struct {
    pipeline *to;
    const backup_options *options;
    backup_report *report;
    account_cache *accounts; /* NULL if no names are recorded */
    buf xattrs, acl_names;   /* of the entry that the walking thread is adding */
} file_reader;

/* Adds the whole entry of a regular file or a block device. One that cannot be read is reported, and is no
 * failure. */
STATUS read_file_contents(file_reader *files, const scan_item *item, uint64_t contents_id);
/* Fills in the bytes of an inline extent, which starts at that offset of a file that seemed unchanged. False
 * if they cannot be read, or if it has changed after all. */
bool read_inline_bytes(file_reader *files, const scan_item *item, uint64_t offset, extent *x);
/* Reports that, and ends the file's entry where it is. */
STATUS end_changed_file(file_reader *files, const scan_item *item);
/* Tells the pipeline that the item is skipped, which its directory then records. */
STATUS add_skipped_file(file_reader *files, const scan_item *item, uint64_t contents_id);
