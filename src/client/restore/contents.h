/* Getting a file's bytes into the target: choosing how to write it, and what of it must be fetched. */
#pragma once

#include "chunk/chunker.h"
#include "client/restore/target.h"

typedef struct {
    target *t;
    const session *s;
    chunker *cutter; /* made when an older copy first needs it */
    dev_t device;    /* the file system that the next two describe */
    uint64_t capacity;
    uint64_t room; /* what was free when all files were last in place, less what has been queued since */
} contents_writer;
void contents_writer_free(contents_writer *w);

/* The fetch_sink for the target's fetcher. Its context is the target. */
status contents_deliver(void *context, const fetch_item *item);
/* `existing` is what has the file's name in `parent`, or NULL. */
STATUS contents_restore(contents_writer *w, target_directory *parent, const walk_step *step,
                        const struct stat *existing);
/* Whether that is a block device, or a link to one. */
bool is_block_device(const target_directory *parent, const char *name, const struct stat *existing);
