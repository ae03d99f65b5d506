/* Gives restic's nodes to the pipeline, and reports what it cannot give. What waits for a blob is queued,
 * with all that follows it, so that the walk can run ahead and ask for further blobs. */
#pragma once

#include "client/backup/writer/source.h"
#include "client/restic/readers.h"
#include "client/restic/tree.h"

typedef struct node_feed node_feed;

NONNULL node_feed *node_feed_new(pipeline *to, reader_pool *readers, backup_report *report);
void node_feed_free(node_feed *feed);
DEFINE_OWNED(node_feed, node_feed_free)

typedef struct {
    uint32_t marks;
    digest key;         /* as in an entry_start */
    span note;          /* likewise */
    bool loses_names;   /* feed_unnamed will follow in it */
    const char *damage; /* unless NULL, why its entries cannot be read */
} directory_facts;

/* The root has no node, and is given to the pipeline directly. */
STATUS feed_begin_directory(node_feed *feed, restic_node *child, const directory_facts *facts);
STATUS feed_end_directory(node_feed *feed);
/* Anything but a directory. */
STATUS feed_entry(node_feed *feed, restic_node *child);
/* These skip the node, and the first records its name in the directory. `why` must last as long as the node.
 */
STATUS feed_skipped(node_feed *feed, restic_node *child, const char *why);
STATUS feed_unnamed(node_feed *feed, restic_node *child, const char *why);

STATUS feed_finish(node_feed *feed);
