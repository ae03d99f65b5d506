/* Extending the chain of batches, and expiring its start. A batch is a small file, so the entry that adds it
 * settles its number, and holds its hash. */
#include "base/clock.h"
#include "base/operation.h"
#include "crypto/sha256.h"
#include "journal/files.h"
#include "server/access_log/internal.h"
#include "server/access_log/walk.h"
#include "server/first_line.h"
#include "server/trash.h"

enum { EXPIRED_PER_TURN = 1024 };
/* Batches expire together, when the oldest is overdue by this share of the retention, or by a day. */
enum { OVERDUE_DIVISOR = 16, MAX_OVERDUE_SECONDS = 24 * 3600 };

access_tally access_tally_new(const access_log *log) {
    access_tally tally = {.server = log->slot, .time = clock_unix()};
    while (tally.tag == 0)
        random_bytes(&tally.tag, sizeof tally.tag);
    return tally;
}

status has_journal(const access_log *log, bool *has) {
    journal_position position;
    TRY(position_get(log->keys->repo->catalog, &position));
    *has = position.number > 0;
    return OK;
}

/* If the journal has lost a batch that this process entered, the chain goes on from that one, and so keeps
 * the gap. */
static void follow_newest(access_log *log, const small_file *newest, access_batch *batch) {
    LOCK(&log->lock);
    uint32_t number = layout_parse(newest->name.s).number;
    bool is_behind = number < log->entered_number;
    batch->number = (is_behind ? log->entered_number : number) + 1;
    batch->previous = is_behind ? log->entered_hash : newest->hash;
}

status add_batch(access_log *log, journal_turn *turn, access_batch *batch, digest *hash) {
    small_file newest;
    TRY(find_newest_batch(turn->conn, &newest));
    follow_newest(log, &newest, batch);
    if (batch->number == 0)
        return failure(ERR_DAMAGED, "the journal names %s, after which the access log cannot go on",
                       newest.name.s);
    batch->repository = log->keys->repo->id;
    batch->signer = log->slot;
    batch->time = clock_unix();
    SCOPED(buf) bytes = {0};
    access_batch_sign(batch, log->key, &bytes);
    *hash = sha256(buf_span(&bytes));
    return turn_put_file(turn, layout_access_batch(batch->number).s, buf_span(&bytes));
}

typedef struct {
    access_log *log;
    access_batch batch;
    digest hash;
} new_batch;

static STATUS discard_expired(journal_turn *turn, uint32_t expired) {
    AUTO_FREE small_files oldest = {0};
    TRY(small_files_list(turn->conn, layout_prefix(BLOB_ACCESS_BATCH, NULL).s, "", EXPIRED_PER_TURN,
                         &oldest));
    vec_each (file, &oldest) {
        if (layout_parse(file->name.s).number > expired)
            break;
        TRY(turn_discard_file(turn, file->name.s));
    }
    return OK;
}

static status add_new_batch(journal_turn *turn, void *context) {
    new_batch *next = context;
    next->batch.number = 0;
    if (!next->batch.expired)
        return add_batch(next->log, turn, &next->batch, &next->hash);
    /* Another server may have expired them meanwhile. */
    AUTO_FREE small_files oldest = {0};
    TRY(small_files_list(turn->conn, layout_prefix(BLOB_ACCESS_BATCH, NULL).s, "", 1, &oldest));
    if (oldest.n == 0 || layout_parse(oldest.at[0].name.s).number > next->batch.expired)
        return OK;
    TRY(add_batch(next->log, turn, &next->batch, &next->hash));
    return discard_expired(turn, next->batch.expired);
}

static STATUS enter(access_log *log, access_batch batch) {
    repository *repo = log->keys->repo;
    bool has;
    TRY(has_journal(log, &has));
    if (!has)
        return failure(ERR_NOT_FOUND, "the repository has no journal yet");
    TRY(repository_prepare_to_write(repo, NULL));
    new_batch next = {.log = log, .batch = batch};
    TRY(journal_transact(repo->journal, TURN_ENTER, add_new_batch, &next));
    LOCK(&log->lock);
    if (next.batch.number) {
        log->entered_number = next.batch.number;
        log->entered_hash = next.hash;
    }
    return OK;
}

status enter_batch(access_log *log, span tally) {
    return enter(log, (access_batch){.tally = tally});
}

/* Abandoned drafts. */

typedef struct {
    access_log *log;
    const team_roster *roster;
    int64_t now;
} tidying;

static bool is_own(access_log *log, uint64_t tag) {
    LOCK(&log->lock);
    return tag == log->open.tally.tag || tag == log->closed.tag;
}

/* Two servers may both enter one draft, and its own server may yet wake up. Readers go by its revision. A
 * draft that does not verify stays, for them to report. */
static status enter_if_abandoned(void *context, const store_item *item) {
    const tidying *tidy = context;
    store *keys = tidy->log->keys->repo->keys;
    parsed_name name = layout_parse(item->intended_name);
    if (name.kind != BLOB_ACCESS_DRAFT || is_own(tidy->log, name.tag))
        return OK;
    if (item->unfinished)
        return is_abandoned(item->modified, tidy->now) ? store_remove(keys, item->name) : OK;
    SCOPED(buf) bytes = {0};
    access_batch draft;
    status result = read_draft(keys, name.tag, tidy->roster, &bytes, &draft);
    if (result != OK)
        return is_missing_or_damaged(result) || result == ERR_NEWER ? OK : result;
    if (!is_abandoned(draft.time, tidy->now))
        return OK;
    TRY(enter_batch(tidy->log, draft.tally));
    return store_remove(keys, item->name);
}

/* Expiry. */

static STATUS list_oldest(const repository *repo, small_files *out) {
    OWNED(db) conn = NULL;
    TRY(catalog_read(repo->catalog, &conn));
    return small_files_list(conn, layout_prefix(BLOB_ACCESS_BATCH, NULL).s, "", EXPIRED_PER_TURN, out);
}

/* Otherwise an idle server would replace each notice of expiry with another. */
static bool is_only_a_notice(const small_files *all, const access_batch *batch) {
    return all->n == 1 && batch->expired;
}

/* Only a signed time counts, so a batch that cannot be read expires with the next one that can. `expired`
 * is 0 if none is older than `limit`. */
static STATUS find_expired(const tidying *tidy, int64_t limit, bool wants_only_first, uint32_t *expired) {
    const repository *repo = tidy->log->keys->repo;
    AUTO_FREE small_files oldest = {0};
    TRY(list_oldest(repo, &oldest));
    *expired = 0;
    vec_each (file, &oldest) {
        SCOPED(buf) bytes = {0};
        access_batch batch;
        status result = journal_read_copies(repo->journal, file, &bytes);
        if (result == OK)
            result = access_batch_verify(buf_span(&bytes), layout_parse(file->name.s).number, tidy->roster,
                                         &batch);
        if (is_missing_or_damaged(result))
            continue;
        TRY(result);
        if (batch.time >= limit || is_only_a_notice(&oldest, &batch))
            break;
        *expired = batch.number;
        if (wants_only_first)
            break;
    }
    return OK;
}

static STATUS expire_batches(const tidying *tidy) {
    access_log *log = tidy->log;
    int64_t kept_since = tidy->now - log->keep_seconds;
    int64_t overdue = LESSER(log->keep_seconds / OVERDUE_DIVISOR, MAX_OVERDUE_SECONDS);
    uint32_t expired;
    TRY(find_expired(tidy, kept_since - overdue, true, &expired));
    if (expired)
        TRY(find_expired(tidy, kept_since, false, &expired));
    if (!expired)
        return OK;
    access_tally empty = access_tally_new(log);
    empty.is_closed = true;
    SCOPED(buf) tally = {0};
    access_tally_encode(&empty, &tally);
    TRY(enter(log, (access_batch){.expired = expired, .kept_since = kept_since, .tally = buf_span(&tally)}));
    return empty_trash_of(log->keys->repo, NULL);
}

status access_log_tidy(access_log *log, int64_t now) {
    bool has;
    TRY(has_journal(log, &has));
    if (!has)
        return OK;
    OWNED(team_roster) roster = NULL;
    TRY(view_fetch_roster(log->keys, &roster));
    tidying tidy = {.log = log, .roster = roster, .now = now};
    TRY(expire_batches(&tidy));
    return store_list(log->keys->repo->keys, layout_prefix(BLOB_ACCESS_DRAFT, NULL).s, enter_if_abandoned,
                      &tidy);
}
