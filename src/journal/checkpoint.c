#include "journal/checkpoint.h"

#include "base/operation.h"
#include "journal/files.h"
#include "journal/image.h"
#include "journal/rebase.h"
#include "journal/turn.h"

/* Reading one more entry, and the root that it may name, takes about as long as reading this many more bytes.
 */
#define BYTES_PER_ENTRY (256 * KIB)
/* However small the image is, fewer entries than these are not worth one. */
enum { LEAST_REMOTE_ENTRIES = 16, LEAST_LOCAL_ENTRIES = 256 };
enum { SNAPSHOTS_PER_PAGE = 4096 };
/* What a checkpoint leaves free in the key store. */
#define ROOM_TO_SPARE (32 * MIB)

static bool is_due(const journal *j, const journal_position *position) {
    uint64_t least_entries = j->keys->abilities.remote ? LEAST_REMOTE_ENTRIES : LEAST_LOCAL_ENTRIES;
    uint64_t cost = position->backlog_entries * BYTES_PER_ENTRY + position->backlog_bytes;
    return cost >= GREATER(least_entries * BYTES_PER_ENTRY, position->image_bytes);
}

/* Notes that there is an image as of that entry. `bytes` is 0 if its size is not known. */
static STATUS shorten_backlog(journal *j, uint32_t entry, uint64_t bytes, journal_position *position) {
    OWNED(db) conn = NULL;
    TRY(catalog_write(j->catalog, &conn));
    TRY(position_read(conn, position));
    if (entry > position->number || position->number - entry >= position->backlog_entries)
        return OK;
    uint64_t left = position->number - entry;
    position->backlog_bytes = position->backlog_bytes / position->backlog_entries * left;
    position->backlog_entries = left;
    if (bytes)
        position->image_bytes = bytes;
    position_write(conn, position);
    return db_commit(conn);
}

static STATUS read_snapshots(const journal *j, id_page page, snapshot_rows *out) {
    OWNED(db) conn = NULL;
    TRY(catalog_read(j->catalog, &conn));
    return snapshots_list(conn, page, out);
}

/* A checkpoint has the roots, or a new machine would have to fetch each one. */
static STATUS fill_all_roots(journal *j) {
    SCOPED(snapshot_rows) found = {0};
    id_page page = {.newest = INT64_MAX, .limit = SNAPSHOTS_PER_PAGE};
    for (;;) {
        TRY(read_snapshots(j, page, &found));
        if (found.n == 0)
            return OK;
        TRY(journal_fill_roots(j, NULL, &found));
        page.after = found.at[found.n - 1].id;
    }
}

/* The transaction takes the outbox's uploads back, and is never committed. */
static STATUS spool_entered_state(journal *j, image_spool *spool, stored_image *image) {
    OWNED(db) conn = NULL;
    journal_position position;
    SCOPED(outbox_rebase) rebase = {0};
    TRY(catalog_write(j->catalog, &conn));
    TRY(position_read(conn, &position));
    db_let_readers_pass(conn);
    TRY(rebase_begin(conn, &position, &rebase));
    *image = (stored_image){
        .kind = BLOB_CHECKPOINT, .entry = position.number, .entry_hash = position.hash, .tag = random_tag()};
    return image_spool_fill(spool, conn, true);
}

status journal_checkpoint(journal *j) {
    SCOPED(image_spool) spool = NEW_IMAGE_SPOOL;
    stored_image image;
    journal_position position;
    TRY(fill_all_roots(j));
    TRY(spool_entered_state(j, &spool, &image));
    TRY(image_store(j, NULL, &spool, &image));
    TRY(shorten_backlog(j, image.entry, image.bytes, &position));
    return image_delete_others(j, &image);
}

static STATUS make_if_due(journal *j) {
    journal_position position;
    TRY(position_get(j->catalog, &position));
    if (!is_due(j, &position) ||
        store_space(j->keys) < 2 * position.image_bytes + position.backlog_bytes + ROOM_TO_SPARE)
        return OK;
    /* Another machine may have made one since this catalog last knew. */
    AUTO_FREE stored_images others = {0};
    TRY(image_list_checkpoints(j, &others));
    if (others.n)
        TRY(shorten_backlog(j, others.at[0].entry, 0, &position));
    return is_due(j, &position) ? journal_checkpoint(j) : OK;
}

void journal_checkpoint_if_due(journal *j) {
    if (atomic_exchange(&j->is_making_checkpoint, true))
        return;
    if (make_if_due(j) != OK && !is_cancelled())
        notice(NOTICE_INFO, "no checkpoint was made, so a new machine will take longer to start: %s",
               status_message());
    j->is_making_checkpoint = false;
}
