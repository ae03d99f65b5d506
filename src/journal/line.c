#include "journal/line.h"

#include "base/clock.h"
#include "base/operation.h"
#include "catalog/meta.h"
#include "catalog/outbox.h"
#include "catalog/snapshots.h"
#include "journal/checkpoint.h"
#include "journal/files.h"
#include "journal/image.h"
#include "journal/reserve.h"
#include "journal/writer_lock.h"

/* With more snapshots than these, a line starts with a checkpoint too, which has their roots. */
enum { FEW_SNAPSHOTS = 16 };
enum { ENTRIES_AT_ONCE = 16 };

/* Leaves `out` without a number if none can be read. An entry of a newer reed is a failure. */
static STATUS read_last_readable(const journal *j, const entry_listing *listing, journal_entry *out) {
    for (size_t i = listing->n; i > 0; i--) {
        status result = log_read(j, listing->at[i - 1].number, &listing->at[i - 1].hash, out);
        if (result != ERR_NOT_FOUND && result != ERR_DAMAGED)
            return result;
    }
    journal_entry_free(out);
    return OK;
}

status journal_find_end(journal *j, journal_end *out) {
    AUTO_FREE entry_listing listing = {0};
    SCOPED(journal_entry) last = {0};
    TRY(log_list(j, 0, NULL, &listing, NULL));
    TRY(read_last_readable(j, &listing, &last));
    *out =
        (journal_end){.number = log_newest(&listing), .generation = last.line.generation, .hash = last.hash};
    return OK;
}

status journal_identify(store *keys, journal_origin *out) {
    static const bool choices[] = {false, true};
    *out = (journal_origin){0};
    uint32_t generation = 0;
    for (size_t i = 0; i < COUNT(choices); i++) {
        OWNED(journal) j = journal_open(&(journal_setup){.keys = keys, .has_single_writer = choices[i]});
        AUTO_FREE entry_listing listing = {0};
        SCOPED(journal_entry) last = {0};
        TRY(log_list(j, 0, NULL, &listing, NULL));
        TRY(read_last_readable(j, &listing, &last));
        if (last.line.generation > generation)
            *out = (journal_origin){
                .found = true, .repository = last.repository, .has_single_writer = choices[i]};
        generation = last.line.generation;
    }
    return OK;
}

/* A store that was put back has forgotten its later lines, which other machines still know. So the generation
 * is also at least the time. A wrong clock can only make those machines ask for another recovery. */
static uint32_t next_generation(journal_end after) {
    int64_t now = LESSER(GREATER(clock_unix(), 0), (int64_t)UINT32_MAX - 1);
    return GREATER(after.generation + 1, (uint32_t)now);
}

/* A single writer has no put-if-absent to tell it of an entry that came meanwhile. */
static STATUS append_start(journal *j, journal_entry *start) {
    SCOPED(writer_lock) lock = NO_WRITER_LOCK;
    AUTO_FREE entry_listing later = {0};
    TRY(writer_lock_take(j, &lock));
    TRY(log_list(j, start->number, NULL, &later, NULL));
    if (later.n)
        return failure(ERR_EXISTS, "another writer has put entry %u of the journal", start->number);
    SCOPED(journal_entry) winner = {0};
    return log_append(j, start, false, &winner);
}

static void remove_image(const journal *j, const stored_image *image) {
    for (uint32_t part = 0; part < image->parts; part++)
        for (entry_copy copy = FIRST_COPY; copy < COPY_COUNT; copy++)
            BEST_EFFORT(store_remove(j->keys, image_part_name(image, part, copy).s));
}

static STATUS store_start_image(journal *j, db *conn, stored_image *image) {
    SCOPED(image_spool) spool = NEW_IMAGE_SPOOL;
    TRY(image_spool_fill(&spool, conn, false));
    status result = image_store(j, conn, &spool, image);
    if (result != OK)
        remove_image(j, image);
    return result;
}

typedef struct {
    const journal *journal;
    db *conn;
} late_publication;

static status publish_if_current(void *context, const change *c) {
    const late_publication *late = context;
    small_file current = {0};
    bool was_put;
    if (c->kind == CHANGE_FILE)
        TRY(small_files_find(late->conn, c->name.s, &current));
    if (!current.tag || current.tag != c->tag)
        return OK;
    status result = journal_publish_file(late->journal, &current, NULL, &was_put);
    return result == ERR_EXISTS ? OK : result;
}

/* Its writer may have stopped before putting its files under their own names. That falls to the next writer,
 * and nobody after a new line's start would look back at it. */
static STATUS finish_last_entry(const journal *j, db *conn, journal_end after) {
    SCOPED(journal_entry) last = {0};
    if (after.number == 0)
        return OK;
    status result = log_read(j, after.number, &after.hash, &last);
    if (result == OK)
        result = changes_validate(last.changes);
    if (result == ERR_NOT_FOUND || result == ERR_DAMAGED)
        return OK;
    TRY(result);
    return changes_each(last.changes, publish_if_current, &(late_publication){.journal = j, .conn = conn});
}

status journal_start_line(journal *j, db *conn, journal_end after) {
    stored_image image = {.kind = BLOB_START, .entry = after.number + 1, .tag = random_tag()};
    counters now;
    TRY(meta_read_counters(conn, &now));
    TRY(finish_last_entry(j, conn, after));
    db_let_readers_pass(conn);
    TRY(store_start_image(j, conn, &image));

    SCOPED(buf) changes = {0};
    change_encode(&(change){.kind = CHANGE_START, .tag = image.tag, .number = image.parts}, &changes);
    SCOPED(journal_entry) start = {
        .repository = j->repository,
        .number = image.entry,
        .line = {.generation = next_generation(after), .start = image.entry},
        .time = clock_unix(),
        .serial = now.serial,
        .changes = buf_span(&changes),
    };
    journal_entry_encode(&start);
    status result = append_start(j, &start);
    if (result == ERR_EXISTS)
        remove_image(j, &image);
    TRY(result);

    journal_position position = {.number = start.number,
                                 .hash = start.hash,
                                 .line = start.line,
                                 .serial = start.serial,
                                 .stage = ENTRY_FINISHED,
                                 .renumberings = fresh_counter(),
                                 .image_bytes = image.bytes};
    outbox_clear(conn);
    position_write(conn, &position);
    return db_commit(conn);
}

static STATUS has_many_snapshots(const journal *j, bool *has_many) {
    OWNED(db) conn = NULL;
    AUTO_FREE snapshot_links some = {0};
    TRY(catalog_read(j->catalog, &conn));
    TRY(snapshots_list_links_after(conn, 0, FEW_SNAPSHOTS + 1, &some));
    *has_many = some.n > FEW_SNAPSHOTS;
    return OK;
}

static STATUS delete_other_images(journal *j) {
    journal_position position;
    AUTO_FREE entry_listing listing = {0};
    SCOPED(journal_entry) start = {0};
    stored_image image;
    TRY(position_get(j->catalog, &position));
    if (j->has_single_writer)
        TRY(log_list(j, position.line.start, NULL, &listing, NULL));
    TRY(log_read_listed(j, &listing, position.line.start, &start));
    TRY(image_of_start(&start, &image));
    TRY(image_delete_others(j, &image));
    return image_delete_others(j, &(stored_image){.kind = BLOB_CHECKPOINT, .entry = start.number});
}

status journal_tidy(journal *j) {
    TRY(delete_other_images(j));
    return journal_restore_reserve(j);
}

status journal_tidy_after_start(journal *j) {
    bool has_many;
    TRY(journal_tidy(j));
    TRY(has_many_snapshots(j, &has_many));
    return has_many ? journal_checkpoint(j) : OK;
}

typedef struct {
    journal *journal;
    const listed_entry *listed;
    journal_entry entries[ENTRIES_AT_ONCE]; /* without a number if it cannot be read */
    uint32_t current;
    status (*visit)(void *context, uint32_t entry, const change *c);
    void *context;
} change_walk;

static void change_walk_free(change_walk *walk) {
    for (size_t i = 0; i < ENTRIES_AT_ONCE; i++)
        journal_entry_free(&walk->entries[i]);
}

static status read_for_walk(void *context, size_t i) {
    change_walk *walk = context;
    status result = log_read(walk->journal, walk->listed[i].number, &walk->listed[i].hash, &walk->entries[i]);
    if (result == OK)
        result = changes_validate(walk->entries[i].changes);
    if (result != ERR_NOT_FOUND && result != ERR_DAMAGED)
        return result;
    warning("entry %u of the journal is passed over: %s", walk->listed[i].number, status_message());
    journal_entry_free(&walk->entries[i]);
    return OK;
}

static status visit_with_number(void *context, const change *c) {
    const change_walk *walk = context;
    return walk->visit(walk->context, walk->current, c);
}

status journal_each_change(journal *j, status (*visit)(void *context, uint32_t entry, const change *c),
                           void *context) {
    AUTO_FREE entry_listing listing = {0};
    SCOPED(change_walk) walk = {.journal = j, .visit = visit, .context = context};
    size_t at_once = LESSER(store_parallel_calls(j->keys), (size_t)ENTRIES_AT_ONCE);
    TRY(log_list(j, 0, NULL, &listing, NULL));
    for (size_t first = 0; first < listing.n; first += at_once) {
        size_t count = LESSER(listing.n - first, at_once);
        walk.listed = listing.at + first;
        TRY(run_in_parallel(count, at_once, read_for_walk, &walk));
        for (size_t i = 0; i < count; i++) {
            walk.current = walk.entries[i].number;
            TRY(changes_each(walk.entries[i].changes, visit_with_number, &walk));
        }
        TRY(check_cancelled());
    }
    return OK;
}
