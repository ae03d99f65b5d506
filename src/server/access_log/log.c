/* The life of a tally: it is open, saved as a draft, closed and entered. */
#include "base/clock.h"
#include "base/operation.h"
#include "base/text.h"
#include "protocol/fields.h"
#include "server/access_log/internal.h"

#define POLL_SECONDS 0.25
#define FINISH_POLL_SECONDS 0.005
/* A tally of this size is closed early, since every revision of its draft is written whole. */
#define TALLY_LARGE_BYTES (512 * KIB)
enum { TIDY_SECONDS = 300, FINISH_SECONDS = 10 };

access_log *access_log_open(key_view *keys, const sign_pair *key, uint32_t slot, int64_t keep_seconds) {
    access_log *log = xcalloc(1, sizeof *log);
    *log = (access_log){.keys = keys, .key = key, .slot = slot, .keep_seconds = keep_seconds};
    log->open.tally = access_tally_new(log);
    return log;
}

void access_log_close(access_log *log) {
    tree_index_free(&log->trees);
    access_counter_free(&log->open);
    access_tally_free(&log->closed);
    free(log);
}

/* The caller holds the lock. */
static void revise(access_tally *tally) {
    tally->revision++;
    tally->time = clock_unix();
}

static void append_tally(const access_tally *tally, buf *list) {
    SCOPED(buf) encoded = {0};
    access_tally_encode(tally, &encoded);
    blob_list_append(list, buf_span(&encoded));
}

int64_t access_log_peek(access_log *log, buf *tallies) {
    LOCK(&log->lock);
    revise(&log->open.tally);
    append_tally(&log->open.tally, tallies);
    if (log->closed.tag)
        append_tally(&log->closed, tallies);
    return log->unsaved_since;
}

/* Saving drafts. */

static STATUS put_draft(const access_log *log, uint64_t tag, span tally) {
    const repository *repo = log->keys->repo;
    access_batch draft = {.repository = repo->id, .signer = log->slot, .time = clock_unix(), .tally = tally};
    SCOPED(buf) bytes = {0};
    access_batch_sign(&draft, log->key, &bytes);
    span whole = buf_span(&bytes);
    return store_put(repo->keys, layout_access_draft(tag).s, &whole, 1);
}

static uint64_t encode_open(access_log *log, buf *out) {
    LOCK(&log->lock);
    revise(&log->open.tally);
    access_tally_encode(&log->open.tally, out);
    log->is_dirty = false;
    return log->open.tally.tag;
}

/* Returns whether the store has begun or ceased to refuse drafts. */
static bool note_saving(access_log *log, bool has_worked) {
    LOCK(&log->lock);
    bool was_refusing = log->unsaved_since != 0;
    if (has_worked) {
        log->unsaved_since = 0;
        return was_refusing;
    }
    log->is_dirty = true;
    if (!was_refusing)
        log->unsaved_since = clock_unix();
    return !was_refusing;
}

status access_log_save(access_log *log) {
    LOCK(&log->saving);
    SCOPED(buf) tally = {0};
    uint64_t tag = encode_open(log, &tally);
    log->has_draft = true;
    status result = put_draft(log, tag, buf_span(&tally));
    if (!note_saving(log, result == OK) || is_cancelled())
        return result;
    if (result == OK)
        notice(NOTICE_INFO, "the access log is being stored again");
    else
        warning("the access log cannot be stored, so it is kept in memory while reads go on: %s",
                status_message());
    return result;
}

static bool is_dirty(access_log *log) {
    LOCK(&log->lock);
    return log->is_dirty;
}

/* Even an empty draft is kept fresh, because one that is left behind shows that its server was killed. But
 * merely serving a repository of release 1.0 adds nothing to it. */
static bool wants_idle_draft(const access_log *log) {
    bool has = false;
    return has_journal(log, &has) == OK && has;
}

void *access_log_save_drafts(void *context) {
    access_log *log = context;
    double next_at = 0;
    double next_idle_at = 0;
    do {
        double now = clock_seconds();
        if (now < next_at || (now < next_idle_at && !is_dirty(log)))
            continue;
        next_at = now + DRAFT_SECONDS;
        next_idle_at = now + IDLE_DRAFT_SECONDS;
        if (is_dirty(log) || wants_idle_draft(log))
            BEST_EFFORT(access_log_save(log));
    } while (pause_for(POLL_SECONDS) == OK);
    return NULL;
}

/* Closing tallies. */

/* Returns whether it had records, and so was closed. The next one is saved at once, as a sign of life. */
static bool swap_tallies(access_log *log) {
    LOCK(&log->lock);
    if (log->open.tally.records.n == 0)
        return false;
    log->closed = log->open.tally;
    log->closed.is_closed = true;
    revise(&log->closed);
    log->open.tally = (access_tally){0};
    access_counter_free(&log->open);
    log->open.tally = access_tally_new(log);
    log->is_dirty = true;
    return true;
}

static void close_tally(access_log *log) {
    LOCK(&log->saving);
    if (swap_tallies(log))
        log->has_draft = false;
}

static void drop_closed(access_log *log) {
    LOCK(&log->lock);
    access_tally_free(&log->closed);
}

/* The draft comes first, since the journal may keep this thread waiting. */
static STATUS store_closed(access_log *log) {
    SCOPED(buf) tally = {0};
    access_tally_encode(&log->closed, &tally);
    status saved = put_draft(log, log->closed.tag, buf_span(&tally));
    status entered = enter_batch(log, buf_span(&tally));
    if (entered == OK)
        BEST_EFFORT(store_remove(log->keys->repo->keys, layout_access_draft(log->closed.tag).s));
    else if (saved != OK)
        return entered == ERR_NOT_FOUND ? saved : entered;
    else if (entered != ERR_NOT_FOUND && !is_cancelled())
        warning("a part of the access log stays a draft, whose removal would go unnoticed: %s",
                status_message());
    drop_closed(log);
    return OK;
}

status access_log_enter(access_log *log) {
    if (log->closed.tag)
        TRY(store_closed(log));
    close_tally(log);
    return log->closed.tag ? store_closed(log) : OK;
}

static bool is_due_to_close(access_log *log) {
    LOCK(&log->lock);
    const access_tally *open = &log->open.tally;
    if (open->records.n == 0)
        return false;
    int64_t age = clock_unix() - open->records.at[0].first;
    return log->open.bytes >= TALLY_LARGE_BYTES || llabs(age) >= TALLY_SECONDS;
}

void *access_log_enter_batches(void *context) {
    access_log *log = context;
    double tidy_at = 0;
    double retry_at = 0;
    do {
        bool is_due = log->closed.tag || is_due_to_close(log);
        if (is_due && clock_seconds() >= retry_at && access_log_enter(log) != OK)
            retry_at = clock_seconds() + ACCESS_PAUSE_SECONDS;
        if (clock_seconds() < tidy_at)
            continue;
        if (access_log_tidy(log, clock_unix()) != OK && !is_cancelled())
            notice(NOTICE_INFO, "the access log was not tidied: %s", status_message());
        tidy_at = clock_seconds() + (double)LESSER(log->keep_seconds, TIDY_SECONDS);
    } while (pause_for(POLL_SECONDS) == OK);
    return NULL;
}

/* Stopping. */

typedef struct {
    access_log *log;
    atomic_bool is_done;
} last_flush;

static STATUS flush_everything(access_log *log) {
    /* An earlier tally may wait for the journal until the time is up. */
    if (log->closed.tag)
        BEST_EFFORT(access_log_save(log));
    TRY(access_log_enter(log));
    if (log->has_draft)
        BEST_EFFORT(store_remove(log->keys->repo->keys, layout_access_draft(log->open.tally.tag).s));
    return OK;
}

static void *run_last_flush(void *context) {
    last_flush *flush = context;
    if (flush_everything(flush->log) != OK)
        warning("the newest part of the access log is lost, since it cannot be stored: %s", status_message());
    flush->is_done = true;
    return NULL;
}

void access_log_finish(access_log *log) {
    const operation *cancelled = operation_current();
    operation fresh = {.options = cancelled ? cancelled->options : (reed_operation_options){0}};
    operation *outer = operation_enter(&fresh);
    last_flush flush = {.log = log};
    pthread_t thread;
    if (thread_start(&thread, run_last_flush, &flush) == OK) {
        double end = clock_seconds() + FINISH_SECONDS;
        while (!flush.is_done && clock_seconds() < end)
            BEST_EFFORT(pause_for(FINISH_POLL_SECONDS));
        fresh.cancelled = true;
        pthread_join(thread, NULL);
    } else {
        run_last_flush(&flush);
    }
    operation_enter(outer);
}
