#include "journal/replay.h"

#include "base/operation.h"
#include "catalog/meta.h"
#include "journal/apply.h"
#include "journal/closing.h"
#include "journal/image.h"
#include "store/dispersal/dispersal.h"

enum { ENTRIES_AT_ONCE = 32 };

void journal_replay_free(journal_replay *replay) {
    outbox_rebase_free(&replay->rebase);
}

typedef struct {
    const journal *journal;
    const entry_listing *listing;
    uint32_t first; /* the number of the first entry */
    size_t count;
    journal_entry entries[ENTRIES_AT_ONCE];
    status_saved outcomes[ENTRIES_AT_ONCE];
} entry_batch;

static void entry_batch_free(entry_batch *batch) {
    for (size_t i = 0; i < ENTRIES_AT_ONCE; i++)
        journal_entry_free(&batch->entries[i]);
}

static status fetch_entry(void *context, size_t i) {
    entry_batch *batch = context;
    journal_entry *e = &batch->entries[i];
    status result = log_read_listed(batch->journal, batch->listing, batch->first + (uint32_t)i, e);
    if (result == OK) {
        result = changes_validate(e->changes);
        if (result != OK)
            status_set_message("entry %u cannot be applied: %s", e->number, status_message());
        else
            result = refuse_if_closing(e);
    }
    status_save(&batch->outcomes[i], result == ERR_NOT_FOUND ? ERR_DAMAGED : result);
    return is_unreadable_entry(result) ? OK : result;
}

static status apply_change(void *context, const change *c) {
    journal_replay *replay = context;
    rebase_note(&replay->rebase, c);
    return change_apply(replay->conn, c);
}

static void move_to(journal_position *position, const journal_entry *e) {
    position->number = e->number;
    position->hash = e->hash;
    position->line = e->line;
    position->serial = e->serial;
    position->stage = e->is_decided ? ENTRY_DECIDED : ENTRY_UNDECIDED;
}

static STATUS apply_entry(journal_replay *replay, const journal_entry *e) {
    if (!replay->has_changed)
        TRY(rebase_begin(replay->conn, &replay->position, &replay->rebase));
    replay->has_changed = true;
    TRY(changes_each(e->changes, apply_change, replay));
    move_to(&replay->position, e);
    replay->position.backlog_entries++;
    replay->position.backlog_bytes += e->bytes.n;
    TRY(db_wait(replay->conn));
    return check_cancelled();
}

/* Notes the trouble if the entry is not the next of the line. */
static bool follows(journal_replay *replay, const journal_entry *e, const status_saved *outcome) {
    const journal_position *at = &replay->position;
    replay->has_left_gap = outcome->code != OK;
    if (replay->has_left_gap)
        replay->trouble = *outcome;
    else if (!line_equal(e->line, at->line) || !digest_equal(&e->previous, &at->hash))
        status_save(&replay->trouble,
                    failure(ERR_DAMAGED, "entry %u does not follow the entry %u that this machine has seen",
                            e->number, at->number));
    return replay->trouble.code == OK;
}

status replay_one(journal_replay *replay, const journal_entry *e) {
    status_saved outcome;
    status result = changes_validate(e->changes);
    status_save(&outcome, result == OK ? refuse_if_closing(e) : result);
    return follows(replay, e, &outcome) ? apply_entry(replay, e) : OK;
}

/* Fetches the entries that follow `after`, unless the batch has them already. */
static STATUS fetch_batch(entry_batch *batch, uint32_t after) {
    if (batch->count && batch->first == after + 1)
        return OK;
    const store *keys = batch->journal->keys;
    size_t at_once = keys->abilities.remote ? ENTRIES_AT_ONCE : 1;
    size_t count = LESSER((size_t)(log_newest(batch->listing) - after), at_once);
    batch->first = after + 1;
    batch->count = 0;
    TRY(run_in_parallel(count, store_parallel_calls(keys), fetch_entry, batch));
    batch->count = count;
    return OK;
}

static STATUS replay_batches(journal_replay *replay, entry_batch *batch) {
    while (replay->position.number < log_newest(batch->listing)) {
        TRY(fetch_batch(batch, replay->position.number));
        for (size_t i = 0; i < batch->count; i++) {
            if (!follows(replay, &batch->entries[i], &batch->outcomes[i]))
                return OK;
            TRY(apply_entry(replay, &batch->entries[i]));
        }
    }
    return OK;
}

status replay_entries(journal_replay *replay, const entry_listing *listing) {
    SCOPED(entry_batch) batch = {.journal = replay->journal, .listing = listing};
    return replay_batches(replay, &batch);
}

typedef struct {
    journal_replay *replay;
    stored_image *image;
    entry_batch *next;
} image_loading;

/* Importing keeps a processor busy, so the entries after the image are fetched meanwhile. */
static status import_or_fetch(void *context, size_t index) {
    const image_loading *loading = context;
    journal_replay *replay = loading->replay;
    if (index == 1)
        return fetch_batch(loading->next, loading->image->entry);
    return image_load(replay->journal, replay->conn, replay->position.number == 0, loading->image);
}

/* `e` is the entry whose state the image has. */
static STATUS load_image(journal_replay *replay, entry_batch *next, stored_image *image,
                         const journal_entry *e) {
    replay->has_changed = true;
    outbox_rebase_free(&replay->rebase);
    replay->rebase = (outbox_rebase){0};
    image_loading loading = {.replay = replay, .image = image, .next = next};
    TRY(run_in_parallel(2, store_parallel_calls(replay->journal->keys), import_or_fetch, &loading));
    meta_set_fence(replay->conn, fresh_counter());
    replay->position = (journal_position){.renumberings = fresh_counter(), .image_bytes = image->bytes};
    move_to(&replay->position, e);
    return OK;
}

static STATUS load_checkpoint(journal_replay *replay, entry_batch *next, const journal_entry *newest,
                              stored_image *checkpoint) {
    SCOPED(journal_entry) older = {0};
    const journal_entry *e = newest;
    if (checkpoint->entry != newest->number) {
        TRY(log_read_listed(replay->journal, next->listing, checkpoint->entry, &older));
        e = &older;
    }
    if (!line_equal(e->line, newest->line))
        return failure(ERR_DAMAGED, "it belongs to another line");
    checkpoint->entry_hash = e->hash;
    return load_image(replay, next, checkpoint, e);
}

static STATUS load_any_checkpoint(journal_replay *replay, entry_batch *next, const stored_images *checkpoints,
                                  const journal_entry *newest, bool *loaded) {
    *loaded = false;
    vec_each (checkpoint, checkpoints) {
        if (checkpoint->entry < newest->line.start || checkpoint->entry > newest->number)
            continue;
        status result = load_checkpoint(replay, next, newest, checkpoint);
        *loaded = result == OK;
        if (!is_unreadable_entry(result))
            return result;
        notice(NOTICE_DETAIL, "the checkpoint at entry %u is passed over: %s", checkpoint->entry,
               status_message());
    }
    return OK;
}

static STATUS load_start(journal_replay *replay, entry_batch *next, const journal_entry *newest) {
    SCOPED(journal_entry) start = {0};
    stored_image image;
    TRY(log_read_listed(replay->journal, next->listing, newest->line.start, &start));
    TRY(image_of_start(&start, &image));
    return load_image(replay, next, &image, &start);
}

status replay_from_image(journal_replay *replay, const entry_listing *listing,
                         const stored_images *checkpoints, const journal_entry *newest) {
    SCOPED(entry_batch) next = {.journal = replay->journal, .listing = listing};
    bool loaded;
    TRY(load_any_checkpoint(replay, &next, checkpoints, newest, &loaded));
    status result = loaded ? OK : load_start(replay, &next, newest);
    if (result == ERR_NOT_FOUND || result == ERR_DAMAGED)
        return failure(ERR_DAMAGED, "the journal is broken: its start cannot be read (%s). Run: reed recover",
                       status_message());
    TRY(result);

    /* A fork before the line's start is what that line was started for. */
    entry_listing of_line = *listing;
    while (of_line.n && of_line.at->number < newest->line.start) {
        of_line.at++;
        of_line.n--;
    }
    replay->trouble.code = OK;
    result = log_require_no_fork(&of_line);
    status_saved fork;
    status_save(&fork, result);
    TRY(replay_batches(replay, &next));
    if (fork.code != OK)
        replay->trouble = fork;
    return OK;
}

/* In a dispersal, an entry counts once a majority has its second copy. The next writer sees to that. */
static STATUS doubt_unless_settled(const journal *j, journal_position *position) {
    bool is_settled = true;
    blob_name name = log_name(j, position->number, &position->hash, SECOND_COPY);
    if (position->stage == ENTRY_DECIDED)
        TRY(store_is_settled(j->keys, name.s, &is_settled));
    if (!is_settled)
        position->stage = ENTRY_UNDECIDED;
    return OK;
}

status replay_commit(journal_replay *replay) {
    if (!replay->has_changed)
        return OK;
    TRY(doubt_unless_settled(replay->journal, &replay->position));
    TRY(rebase_finish(replay->conn, &replay->position, &replay->rebase));
    position_write(replay->conn, &replay->position);
    TRY(db_commit(replay->conn));
    rebase_delete_stale_blobs(replay->journal, &replay->rebase);
    return OK;
}
