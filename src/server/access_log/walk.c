#include "server/access_log/walk.h"

#include "base/clock.h"
#include "journal/files.h"
#include "server/access_log/log.h"
#include "store/dispersal/dispersal.h"

#include <stdarg.h>
#include <stdio.h>

/* Each server dates its own batches, so their times are in order only as far as the clocks agree. */
enum { CLOCK_MARGIN_SECONDS = 24 * 3600 };
/* Of the batches that were added during a walk, this many are searched for an expiry. */
enum { MAX_NEW_BATCHES = 1024 };

void walk_place_encode(const walk_place *place, buf *out) {
    buf_var(out, place->stage);
    buf_u64(out, place->draft);
    buf_var(out, place->newest);
    buf_var(out, place->next);
    buf_value(out, place->hash);
    buf_var(out, place->expired);
    buf_svar(out, place->kept_since);
}

status walk_place_decode(span bytes, walk_place *out) {
    *out = (walk_place){0};
    if (bytes.n == 0)
        return OK;
    reader in = reader_of(bytes);
    out->stage = (walk_stage)rd_var(&in, AT_BATCHES);
    out->draft = rd_u64(&in);
    out->newest = rd_var32(&in);
    out->next = rd_var32(&in);
    rd_value(&in, out->hash);
    out->expired = rd_var32(&in);
    out->kept_since = rd_svar(&in);
    return in.bad || in.n ? failure(ERR_USAGE, "that is no cursor of the access log") : OK;
}

bool is_abandoned(int64_t saved, int64_t now) {
    return now - saved >= ABANDONED_SECONDS;
}

static uint32_t number_of(const small_file *file) {
    return layout_parse(file->name.s).number;
}

static STATUS list_batches(db *conn, uint32_t from, size_t limit, small_files *out) {
    return small_files_list_down(conn, layout_prefix(BLOB_ACCESS_BATCH, NULL).s, layout_access_batch(from).s,
                                 limit, out);
}

status find_newest_batch(db *conn, small_file *out) {
    AUTO_FREE small_files found = {0};
    TRY(list_batches(conn, UINT32_MAX, 1, &found));
    *out = found.n ? found.at[0] : (small_file){0};
    return OK;
}

static STATUS get_batches(const access_walk *walk, uint32_t from, size_t limit, small_files *out) {
    OWNED(db) conn = NULL;
    TRY(catalog_read(walk->request->repo->catalog, &conn));
    return list_batches(conn, from, limit, out);
}

/* Catches up first. */
static STATUS get_newest_number(const access_walk *walk, uint32_t *number) {
    AUTO_FREE small_files found = {0};
    TRY(journal_catch_up(walk->request->repo->journal));
    TRY(get_batches(walk, UINT32_MAX, 1, &found));
    *number = found.n ? number_of(&found.at[0]) : 0;
    return OK;
}

PRINTF(2) static void report(const access_walk *walk, const char *format, ...) {
    char text[STATUS_MESSAGE_MAX];
    va_list args;
    va_start(args, format);
    vsnprintf(text, sizeof text, format, args);
    va_end(args);
    walk->on_problem(walk->context, text);
}

static STATUS visit_tally(const access_walk *walk, const access_batch *batch) {
    SCOPED(access_tally) tally = {0};
    TRY(access_tally_decode(batch->tally, &tally));
    bool has_lost_server = batch->number || is_abandoned(batch->time, clock_unix());
    if (walk->on_tally)
        walk->on_tally(walk->context, &tally, has_lost_server && !tally.is_closed);
    return OK;
}

/* Drafts. */

status read_draft(store *keys, uint64_t tag, const team_roster *roster, buf *bytes, access_batch *out) {
    TRY(store_get_agreed(keys, layout_access_draft(tag).s, ACCESS_BATCH_MAX_BYTES, bytes));
    return access_batch_verify(buf_span(bytes), 0, roster, out);
}

static status note_draft(void *context, const store_item *item) {
    access_walk *walk = context;
    parsed_name name = layout_parse(item->name);
    if (name.kind == BLOB_ACCESS_DRAFT && name.tag > walk->place.draft)
        vec_add(&walk->drafts, name.tag);
    return OK;
}

static int compare_highest_first(const void *a, const void *b) {
    return ORDER(*(const uint64_t *)b, *(const uint64_t *)a);
}

static STATUS list_drafts(access_walk *walk) {
    TRY(store_list(walk->request->repo->keys, layout_prefix(BLOB_ACCESS_DRAFT, NULL).s, note_draft, walk));
    vec_sort(&walk->drafts, compare_highest_first);
    walk->has_listed_drafts = true;
    return OK;
}

static STATUS visit_draft(const access_walk *walk, uint64_t tag) {
    SCOPED(buf) bytes = {0};
    access_batch draft;
    status result = read_draft(walk->request->repo->keys, tag, walk->request->roster, &bytes, &draft);
    if (result == OK)
        result = visit_tally(walk, &draft);
    if (result == ERR_DAMAGED)
        report(walk, "a draft of the access log is damaged or forged: %s: %s. Move it out of the store",
               layout_access_draft(tag).s, status_message());
    return is_missing_or_damaged(result) ? OK : result;
}

static status note_highest_listed(void *context, const store_item *item) {
    uint32_t *highest = context;
    parsed_name name = layout_parse(item->name);
    if (name.kind == BLOB_ACCESS_BATCH)
        *highest = GREATER(*highest, name.number);
    return OK;
}

/* A batch gets its own name only after its entry. So one that was listed, and is unknown after catching up,
 * has lost its entry or never had one. */
static STATUS begin_batches(access_walk *walk) {
    uint32_t newest;
    uint32_t listed = 0;
    TRY(get_newest_number(walk, &newest));
    TRY(store_list_from(walk->request->repo->keys, layout_prefix(BLOB_ACCESS_BATCH, NULL).s,
                        layout_access_batch(newest).s, note_highest_listed, &listed));
    if (listed > newest)
        TRY(get_newest_number(walk, &newest));
    if (listed > newest)
        report(walk,
               "the store holds batch %u of the access log, which the journal does not name: %s. Take it in "
               "with: reed recover",
               listed, layout_access_batch(listed).s);
    walk->place = (walk_place){.stage = AT_BATCHES, .newest = newest, .next = newest};
    return OK;
}

static STATUS step_through_drafts(access_walk *walk) {
    if (!walk->has_listed_drafts)
        TRY(list_drafts(walk));
    if (walk->drafts.n == 0)
        return begin_batches(walk);
    walk->drafts.n--;
    walk->place.draft = walk->drafts.at[walk->drafts.n];
    return visit_draft(walk, walk->place.draft);
}

/* Batches. */

static void note_expiry(walk_place *place, const access_batch *batch) {
    if (batch->expired <= place->expired)
        return;
    place->expired = batch->expired;
    place->kept_since = batch->kept_since;
}

/* What is missing may have expired since the walk began. */
static STATUS look_for_new_expiry(access_walk *walk) {
    AUTO_FREE small_files newer = {0};
    uint32_t newest;
    TRY(get_newest_number(walk, &newest));
    if (newest <= walk->place.newest)
        return OK;
    TRY(get_batches(walk, newest, LESSER(newest - walk->place.newest, (uint32_t)MAX_NEW_BATCHES), &newer));
    vec_each (file, &newer) {
        SCOPED(buf) bytes = {0};
        access_batch batch;
        if (journal_read_copies(walk->request->repo->journal, file, &bytes) == OK &&
            access_batch_verify(buf_span(&bytes), number_of(file), walk->request->roster, &batch) == OK)
            note_expiry(&walk->place, &batch);
    }
    walk->place.newest = newest;
    return OK;
}

/* Goes on to that number, and reports the batches above it, which the journal does not name. */
static STATUS skip_to(access_walk *walk, uint32_t number) {
    walk_place *place = &walk->place;
    if (place->next <= GREATER(number, place->expired))
        return OK;
    TRY(look_for_new_expiry(walk));
    uint32_t below = GREATER(number, place->expired);
    if (place->next == below + 1)
        report(walk, "batch %u of the access log was removed: %s", place->next,
               layout_access_batch(place->next).s);
    else if (place->next > below)
        report(walk, "batches %u to %u of the access log were removed: %s and those after it", below + 1,
               place->next, layout_access_batch(below + 1).s);
    place->next = number;
    place->hash = (digest){0};
    return OK;
}

static status fetch_one(void *context, size_t index) {
    access_walk *walk = context;
    fetched_batch *fetched = &walk->fetched.at[index];
    fetched->outcome =
        journal_read_copy(walk->request->repo->journal, &fetched->file, OWN_COPY, &fetched->bytes);
    return is_missing_or_damaged(fetched->outcome) ? OK : fetched->outcome;
}

static void drop_fetched(access_walk *walk) {
    vec_each (fetched, &walk->fetched)
        buf_free(&fetched->bytes);
    walk->fetched.n = 0;
}

void access_walk_free(access_walk *walk) {
    drop_fetched(walk);
    free(walk->fetched.at);
    free(walk->drafts.at);
}

/* The lowest number comes first, so that the next is taken from the end. */
static STATUS fetch_batches(access_walk *walk) {
    size_t count = store_parallel_calls(walk->request->repo->keys);
    AUTO_FREE small_files files = {0};
    TRY(get_batches(walk, walk->place.next, count, &files));
    for (size_t i = files.n; i > 0; i--)
        vec_push(&walk->fetched)->file = files.at[i - 1];
    return run_in_parallel(walk->fetched.n, count, fetch_one, walk);
}

/* Its writer may be about to put its first copy, or it may have expired just now. `has_bytes` says whether
 * there is anything to go on with. */
static STATUS fetch_again(access_walk *walk, fetched_batch *fetched, bool *has_bytes) {
    journal *j = walk->request->repo->journal;
    uint32_t number = number_of(&fetched->file);
    if (fetched->outcome == ERR_NOT_FOUND && number == walk->place.newest)
        BEST_EFFORT(journal_settle(j));
    status own = journal_read_copy(j, &fetched->file, OWN_COPY, &fetched->bytes);
    *has_bytes = own == OK;
    if (!is_missing_or_damaged(own))
        return own;
    status spare = journal_read_copy(j, &fetched->file, SPARE_COPY, &fetched->bytes);
    *has_bytes = spare == OK;
    if (!is_missing_or_damaged(spare))
        TRY(spare);
    TRY(look_for_new_expiry(walk));
    if (number <= walk->place.expired)
        return OK;

    const char *fate = own == ERR_NOT_FOUND ? "removed" : "changed";
    if (!*has_bytes)
        report(walk, "batch %u of the access log was %s, and has no good copy: %s", number, fate,
               fetched->file.name.s);
    else if (walk->reports_copies)
        report(walk, "batch %u of the access log was %s: %s. Its spare copy was read. Run: reed repair",
               number, fate, fetched->file.name.s);
    return OK;
}

static STATUS visit_batch(access_walk *walk, const fetched_batch *fetched, const digest *expected) {
    walk_place *place = &walk->place;
    uint32_t number = number_of(&fetched->file);
    access_batch batch;
    TRY(access_batch_verify(buf_span(&fetched->bytes), number, walk->request->roster, &batch));
    if (!digest_is_zero(expected) && !digest_equal(expected, &fetched->file.hash))
        report(walk, "batch %u of the access log was replaced, since the next has another's hash: %s", number,
               fetched->file.name.s);
    place->hash = batch.previous;
    note_expiry(place, &batch);
    if (batch.time + CLOCK_MARGIN_SECONDS < walk->after)
        place->stage = AT_END;
    return visit_tally(walk, &batch);
}

static STATUS take_batch(access_walk *walk, fetched_batch *fetched) {
    walk_place *place = &walk->place;
    uint32_t number = number_of(&fetched->file);
    TRY(skip_to(walk, number));
    if (number <= place->expired) {
        place->stage = AT_END;
        return OK;
    }
    digest expected = place->hash;
    place->hash = (digest){0};
    place->next = number - 1;
    bool has_bytes = fetched->outcome == OK;
    if (!has_bytes)
        TRY(fetch_again(walk, fetched, &has_bytes));
    status result = has_bytes ? visit_batch(walk, fetched, &expected) : OK;
    if (result != ERR_DAMAGED)
        return result;
    report(walk, "batch %u of the access log is forged: %s: %s", number, fetched->file.name.s,
           status_message());
    return OK;
}

static STATUS step_through_batches(access_walk *walk) {
    if (walk->fetched.n == 0)
        TRY(fetch_batches(walk));
    if (walk->fetched.n == 0) {
        walk->place.stage = AT_END;
        return skip_to(walk, 0);
    }
    fetched_batch *next = &walk->fetched.at[walk->fetched.n - 1];
    TRY(take_batch(walk, next));
    buf_free(&next->bytes);
    walk->fetched.n--;
    return OK;
}

status access_walk_step(access_walk *walk) {
    TRY(request_keep_alive(walk->request));
    return walk->place.stage == AT_DRAFTS ? step_through_drafts(walk) : step_through_batches(walk);
}
