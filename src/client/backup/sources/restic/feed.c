#include "client/backup/sources/restic/feed.h"

#include "base/operation.h"
#include "base/text.h"
#include "client/backup/sources/restic/fetch.h"
#include "client/backup/sources/restic/zero_runs.h"
#include "client/read/walk.h"

#include <inttypes.h>

/* The bounds of the queue. */
enum { MOST_ITEMS = 16384 };
#define MOST_QUEUED_BYTES (32 * MIB)
/* Where few files have changed, the pipeline would stand idle until a batch of blobs was full. */
enum { MOST_ITEMS_BEHIND_OPEN_BATCH = 512 };

typedef enum {
    ITEM_DIRECTORY,
    ITEM_END_OF_DIRECTORY,
    ITEM_WITHOUT_CONTENTS,
    ITEM_RECALLED_FILE,
    ITEM_FILE,
    ITEM_BLOB, /* the fetcher's next one */
    ITEM_ZERO_BLOB,
    ITEM_END_OF_FILE,
    ITEM_SKIPPED,
    ITEM_UNNAMED,
} item_kind;

typedef struct {
    item_kind kind;
    restic_node *node; /* or NULL */
    const char *why;   /* of one that is skipped */
    recalled_file recalled;
    /* Of a directory: */
    uint32_t marks;
    digest key;
    bool loses_names;
    buf note;
    char *damage;
} feed_item;

struct node_feed {
    pipeline *to;
    backup_report *report;
    blob_fetcher fetcher;
    digest zero_blob;

    feed_item *items; /* a ring */
    size_t first, count, queued_bytes;

    /* Where the pipeline is: */
    buf path;
    zero_runs file;
    bool file_is_damaged;
};

static digest id_of_zero_blob(void) {
    AUTO_FREE uint8_t *zeros = xcalloc(1, RESTIC_ZERO_BLOB);
    return sha256((span){zeros, RESTIC_ZERO_BLOB});
}

node_feed *node_feed_new(pipeline *to, reader_pool *readers, backup_report *report) {
    node_feed *feed = xcalloc(1, sizeof *feed);
    *feed = (node_feed){.to = to,
                        .report = report,
                        .fetcher = {.readers = readers},
                        .zero_blob = id_of_zero_blob(),
                        .items = xrealloc(NULL, MOST_ITEMS * sizeof(feed_item))};
    return feed;
}

static size_t memory_of(const feed_item *item) {
    return (item->node ? item->node->memory : 0) + item->recalled.extents.cap + item->note.cap;
}

static void drop_first(node_feed *feed) {
    feed_item *item = &feed->items[feed->first];
    feed->queued_bytes -= memory_of(item);
    if (item->node)
        restic_node_drop(item->node);
    recalled_file_free(&item->recalled);
    buf_free(&item->note);
    free(item->damage);
    feed->count--;
    feed->first = feed->count ? (feed->first + 1) % MOST_ITEMS : 0;
}

void node_feed_free(node_feed *feed) {
    while (feed->count)
        drop_first(feed);
    blob_fetcher_free(&feed->fetcher);
    buf_free(&feed->path);
    free(feed->items);
    free(feed);
}

/* These report on the entry at the feed's path. */

static void report_lost(node_feed *feed, const char *what, status cause, const char *why) {
    AUTO_FREE char *shown = path_abridged(path_text(&feed->path));
    report_skipped(feed->report, path_text(&feed->path), cause, "skipped %s%s: %s", what, shown, why);
}

static void report_flaw(node_feed *feed, const restic_node *child) {
    if (child->state != NODE_FLAWED)
        return;
    AUTO_FREE char *shown = path_abridged(path_text(&feed->path));
    report_flawed(feed->report, path_text(&feed->path), "%s may not be whole: %s", shown, child->problem);
}

/* A file that grew or shrank while restic read it has such a node. restic restores the contents too. */
static void warn_of_other_size(node_feed *feed, const restic_node *child) {
    if (child->claimed_size == feed->file.size)
        return;
    AUTO_FREE char *shown = path_abridged(path_text(&feed->path));
    file_notice(NOTICE_WARNING, path_text(&feed->path),
                "%s has %" PRIu64 " bytes in restic, which noted its size as %" PRIu64, shown,
                feed->file.size, child->claimed_size);
}

static entry_start enter(node_feed *feed, const restic_node *child) {
    path_push(&feed->path, child->e.name);
    return (entry_start){
        .path = buf_span(&feed->path), .e = child->e, .is_flawed = child->state == NODE_FLAWED};
}

static void leave(node_feed *feed) {
    const uint8_t *slash = memrchr(feed->path.p, '/', feed->path.n);
    feed->path.n = (size_t)(slash - feed->path.p);
}

static STATUS give_directory(node_feed *feed, const feed_item *item) {
    entry_start start = enter(feed, item->node);
    start.e.marks = item->marks;
    start.key = item->key;
    start.note = buf_span(&item->note);
    start.is_flawed |= item->loses_names;
    TRY(pipeline_begin_entry(feed->to, &start));
    report_flaw(feed, item->node);
    if (item->damage)
        report_lost(feed, "all in ", ERR_DAMAGED, item->damage);
    return OK;
}

static STATUS abandon(node_feed *feed, const restic_node *child, status cause, const char *why) {
    report_lost(feed, "", cause, why);
    entry_start start = {.path = buf_span(&feed->path), .e = {.name = child->e.name, .type = ENTRY_FILE}};
    return pipeline_add_entry(feed->to, &start, END_ABANDONED);
}

/* For an item that is a whole entry. */
static STATUS give_entry(node_feed *feed, const feed_item *item) {
    entry_start start = enter(feed, item->node);
    if (item->kind == ITEM_SKIPPED)
        return abandon(feed, item->node, ERR_FAILED, item->why);
    status result = item->kind == ITEM_RECALLED_FILE
                        ? pipeline_add_recalled_file(feed->to, &start, &item->recalled)
                        : pipeline_add_entry(feed->to, &start, END_WHOLE);
    if (result == ERR_DAMAGED && pipeline_status(feed->to) == OK)
        return abandon(feed, item->node, result, status_message());
    TRY(result);
    report_flaw(feed, item->node);
    return OK;
}

static STATUS begin_file(node_feed *feed, const restic_node *child) {
    entry_start start = enter(feed, child);
    start.key = child->key;
    feed->file = (zero_runs){.to = feed->to};
    feed->file_is_damaged = false;
    TRY(pipeline_begin_entry(feed->to, &start));
    file_notice(NOTICE_DETAIL, path_text(&feed->path), "reading %s", path_text(&feed->path));
    return OK;
}

static STATUS give_blob(node_feed *feed) {
    span blob = {0};
    status result = blob_fetcher_await(&feed->fetcher, &blob);
    if (result != OK && result != ERR_DAMAGED)
        return result;
    if (result == ERR_DAMAGED && !feed->file_is_damaged) {
        report_lost(feed, "", result, status_message());
        feed->file_is_damaged = true;
    }
    if (!feed->file_is_damaged)
        TRY(zero_runs_add(&feed->file, blob));
    blob_fetcher_drop(&feed->fetcher);
    return OK;
}

static STATUS end_file(node_feed *feed, const restic_node *child) {
    if (feed->file_is_damaged)
        return pipeline_end_entry(feed->to, END_ABANDONED);
    TRY(zero_runs_finish(&feed->file));
    report_flaw(feed, child);
    warn_of_other_size(feed, child);
    return pipeline_end_entry(feed->to, END_WHOLE);
}

/* The name may be no part of a path, so the event is about its directory. */
static void report_unnamed(node_feed *feed, const feed_item *item) {
    enum { MOST_SHOWN = 255 };
    span name = item->node->e.name;
    AUTO_FREE char *what = xprintf("\"%.*s\" in ", (int)LESSER(name.n, MOST_SHOWN), name.p);
    report_lost(feed, what, ERR_FAILED, item->why);
}

static STATUS give(node_feed *feed, const feed_item *item) {
    switch (item->kind) {
    case ITEM_DIRECTORY:
        return give_directory(feed, item);
    case ITEM_FILE:
        return begin_file(feed, item->node);
    case ITEM_BLOB:
        return give_blob(feed);
    case ITEM_ZERO_BLOB:
        zero_runs_add_zeros(&feed->file, RESTIC_ZERO_BLOB);
        return OK;
    case ITEM_UNNAMED:
        report_unnamed(feed, item);
        return OK;
    case ITEM_END_OF_DIRECTORY:
        TRY(pipeline_end_entry(feed->to, END_WHOLE));
        break;
    case ITEM_END_OF_FILE:
        TRY(end_file(feed, item->node));
        break;
    default:
        TRY(give_entry(feed, item));
    }
    leave(feed);
    return OK;
}

static STATUS give_first(node_feed *feed) {
    TRY(give(feed, &feed->items[feed->first]));
    drop_first(feed);
    return OK;
}

static bool first_is_due(const node_feed *feed) {
    if (feed->count == 0)
        return false;
    if (feed->items[feed->first].kind != ITEM_BLOB || blob_fetcher_is_ready(&feed->fetcher))
        return true;
    return feed->count == MOST_ITEMS || feed->queued_bytes > MOST_QUEUED_BYTES ||
           blob_fetcher_is_full(&feed->fetcher);
}

/* Takes over what the item owns, and shares its node. */
static STATUS enqueue(node_feed *feed, feed_item item) {
    if (item.node)
        restic_node_share(item.node);
    feed->items[(feed->first + feed->count) % MOST_ITEMS] = item;
    feed->count++;
    feed->queued_bytes += memory_of(&item);
    while (first_is_due(feed))
        TRY(give_first(feed));
    if (feed->count >= MOST_ITEMS_BEHIND_OPEN_BATCH)
        blob_fetcher_hurry(&feed->fetcher);
    return OK;
}

status feed_begin_directory(node_feed *feed, restic_node *child, const directory_facts *facts) {
    feed_item item = {.kind = ITEM_DIRECTORY,
                      .node = child,
                      .marks = facts->marks,
                      .key = facts->key,
                      .loses_names = facts->loses_names,
                      .damage = facts->damage ? xstrdup(facts->damage) : NULL};
    buf_add(&item.note, facts->note);
    return enqueue(feed, item);
}

status feed_end_directory(node_feed *feed) {
    return enqueue(feed, (feed_item){.kind = ITEM_END_OF_DIRECTORY});
}

static STATUS enqueue_blob(node_feed *feed, const digest *id) {
    if (digest_equal(id, &feed->zero_blob))
        return enqueue(feed, (feed_item){.kind = ITEM_ZERO_BLOB});
    blob_fetcher_ask(&feed->fetcher, id);
    return enqueue(feed, (feed_item){.kind = ITEM_BLOB});
}

/* Most nodes of a directory that has changed are those of its last version. Their memos save two look-ups in
 * the cache for each. A memo is no larger than its node, which bounds their memory. */
static bool recall(node_feed *feed, restic_node *child, recalled_file *out) {
    uint64_t generation = pipeline_recall_generation(feed->to);
    if (child->memo.n && child->memo_generation == generation) {
        *out = (recalled_file){.key = child->key, .is_resolved = true};
        buf_set(&out->extents, buf_span(&child->memo));
        return true;
    }
    if (!pipeline_can_recall_file(feed->to, &child->key, out))
        return false;
    if (out->is_resolved && out->extents.n <= child->memory) {
        buf_set(&child->memo, buf_span(&out->extents));
        child->memo_generation = generation;
    }
    return true;
}

status feed_entry(node_feed *feed, restic_node *child) {
    if (child->blob_count == 0)
        return enqueue(feed, (feed_item){.kind = ITEM_WITHOUT_CONTENTS, .node = child});
    feed_item known = {.kind = ITEM_RECALLED_FILE, .node = child};
    if (recall(feed, child, &known.recalled))
        return enqueue(feed, known);
    recalled_file_free(&known.recalled);
    TRY(enqueue(feed, (feed_item){.kind = ITEM_FILE, .node = child}));
    for (size_t i = 0; i < child->blob_count; i++)
        TRY(enqueue_blob(feed, &child->blobs[i]));
    return enqueue(feed, (feed_item){.kind = ITEM_END_OF_FILE, .node = child});
}

status feed_skipped(node_feed *feed, restic_node *child, const char *why) {
    return enqueue(feed, (feed_item){.kind = ITEM_SKIPPED, .node = child, .why = why});
}

status feed_unnamed(node_feed *feed, restic_node *child, const char *why) {
    return enqueue(feed, (feed_item){.kind = ITEM_UNNAMED, .node = child, .why = why});
}

status feed_finish(node_feed *feed) {
    while (feed->count)
        TRY(give_first(feed));
    return OK;
}
