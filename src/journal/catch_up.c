/* Holding the store's entries against the catalog's last one, and deciding what to apply. */
#include "journal/catch_up.h"

#include "base/clock.h"
#include "base/operation.h"
#include "journal/image.h"
#include "journal/replay.h"

#include <math.h>

void journal_news_free(journal_news *news) {
    free(news->listing.at);
    free(news->checkpoints.at);
}

/* Warns when the journal turns out broken, but not again at each look. */
static void note_trouble(journal *j, const status_saved *found) {
    status_saved trouble = {.code = OK};
    if (found->code == ERR_NEWER)
        status_save(&trouble, failure(ERR_NEWER, "the journal cannot be followed: %s", found->message));
    else if (found->code != OK)
        status_save(
            &trouble,
            failure(ERR_DAMAGED,
                    "the journal is broken: %s. Nothing can be saved or deleted until you run: reed recover",
                    found->message));

    pthread_mutex_lock(&j->lock);
    bool is_new = trouble.code != OK && j->trouble.code == OK;
    j->trouble = trouble;
    pthread_mutex_unlock(&j->lock);
    if (is_new && !j->is_quiet)
        warning("recent changes may not be shown, because %s", trouble.message);
}

bool journal_has_seen_line(journal *j, journal_line line) {
    LOCK(&j->lock);
    return line_equal(j->line, line);
}

void journal_note_newest(journal *j, const journal_position *position) {
    LOCK(&j->lock);
    j->trouble.code = OK;
    j->newest = position->hash;
    j->line = position->line;
    j->newest_at = clock_seconds();
}

double journal_newest_age(journal *j, const digest *hash) {
    LOCK(&j->lock);
    bool was_noted = j->newest_at > 0 && j->trouble.code == OK && digest_equal(&j->newest, hash);
    return was_noted ? clock_seconds() - j->newest_at : (double)INFINITY;
}

/* The entries before the newest checkpoint are of no use to an empty catalog, and may be millions. */
static STATUS list_recent_entries(const journal *j, journal_news *news) {
    entry_listing *out = &news->listing;
    TRY(image_list_checkpoints(j, &news->checkpoints));
    out->n = 0;
    /* Only a listing has the names of a single writer's entries, and the checkpoint may turn out to be
     * unusable. */
    if (news->checkpoints.n && !j->has_single_writer)
        TRY(log_list(j, news->checkpoints.at[0].entry, NULL, out, NULL));
    return out->n ? OK : log_list(j, 0, NULL, out, NULL);
}

/* The quick way looks only at the second copy, which may be missing or rotten. */
static STATUS find_own_in_either_copy(const journal *j, journal_news *news) {
    SCOPED(journal_entry) own = {0};
    status result = log_read(j, news->from.number, &news->from.hash, &own);
    news->has_own = result == OK && digest_equal(&own.hash, &news->from.hash);
    return is_unreadable_entry(result) ? OK : result;
}

status journal_look(journal *j, const journal_position *position, look_purpose purpose, journal_news *news) {
    j->looked_at = clock_seconds();
    news->from = *position;
    if (position->number == 0) {
        TRY(list_recent_entries(j, news));
        news->is_current = news->listing.n == 0;
        return OK;
    }

    news->has_own = purpose == LOOK_TO_READ && isfinite(journal_newest_age(j, &position->hash));
    TRY(log_list(j, position->number, news->has_own ? NULL : position, &news->listing, &news->has_own));
    if (purpose == LOOK_AFTER_LOSS && log_newest(&news->listing) <= position->number)
        TRY(log_probe(j, position->number, &news->listing));
    bool has_only_own_number = news->listing.n == 1 && log_newest(&news->listing) == position->number;
    if (has_only_own_number && !news->has_own)
        TRY(find_own_in_either_copy(j, news));
    news->is_current = has_only_own_number && news->has_own;
    if (news->is_current)
        journal_note_newest(j, position);
    return OK;
}

static STATUS describe_lost_position(const journal_news *news) {
    uint32_t number = news->from.number;
    if (log_newest(&news->listing) < number)
        return failure(
            ERR_DAMAGED,
            "the store lacks entry %u, which this machine has seen, so it was put back from an older copy",
            number);
    return failure(ERR_DAMAGED, "the store's entry %u is not the one that this machine has seen", number);
}

/* Goes on from the catalog's last entry, as far as the line does. */
static STATUS continue_line(journal_replay *replay, const journal_news *news) {
    status result = log_require_no_fork(&news->listing);
    if (replay->position.stage == ENTRY_DETACHED)
        result = failure(ERR_DAMAGED, "it has changed since this machine's catalog was recovered beside it");
    if (result == OK && log_newest(&news->listing) > news->from.number)
        return replay_entries(replay, &news->listing);
    status_save(&replay->trouble, result == OK ? describe_lost_position(news) : result);
    return OK;
}

/* Leaves `out` without a number if there is no entry that can be read. */
static STATUS read_newest_readable(const journal *j, const entry_listing *listing, journal_entry *out,
                                   status_saved *why_not) {
    for (size_t i = listing->n; i > 0; i--) {
        status result = log_read(j, listing->at[i - 1].number, &listing->at[i - 1].hash, out);
        if (!is_unreadable_entry(result))
            return result;
        status_save(why_not, result);
    }
    journal_entry_free(out);
    return OK;
}

/* An undecided entry may vanish, or lose its number to another. Nobody has acted on it, so that is no damage.
 */
static bool was_superseded(const journal_replay *replay, const journal_entry *newest) {
    const journal_position *at = &replay->position;
    return at->stage == ENTRY_UNDECIDED && !replay->has_left_gap && newest->number + 1 >= at->number;
}

static bool calls_for_new_start(const journal_replay *replay, const journal_entry *newest) {
    const journal_position *at = &replay->position;
    if (at->number == 0)
        return true;
    if (line_equal(newest->line, at->line))
        return was_superseded(replay, newest);
    return newest->line.generation >= at->line.generation;
}

/* The catalog is empty, or its line does not go on. A recovery may have started another. */
static STATUS start_anew_if_due(journal_replay *replay, journal_news *news) {
    const journal *j = replay->journal;
    if (replay->position.number)
        TRY(list_recent_entries(j, news));
    SCOPED(journal_entry) newest = {0};
    status_saved why_not = {.code = OK};
    TRY(read_newest_readable(j, &news->listing, &newest, &why_not));
    if (!newest.number && !replay->position.number && why_not.code != OK)
        return failure(why_not.code == ERR_NEWER ? ERR_NEWER : ERR_DAMAGED,
                       "the journal cannot be read: %s. See: reed recover", why_not.message);
    if (!newest.number || !calls_for_new_start(replay, &newest))
        return OK;
    return replay_from_image(replay, &news->listing, &news->checkpoints, &newest);
}

status journal_follow(journal *j, db *conn, journal_news *news) {
    SCOPED(journal_replay) replay = {.journal = j, .conn = conn};
    TRY(position_read(conn, &replay.position));
    db_let_readers_pass(conn);
    /* Another thread or process has caught up since the look, but perhaps not as far. */
    if (!digest_equal(&replay.position.hash, &news->from.hash)) {
        TRY(journal_look(j, &replay.position, LOOK_TO_READ, news));
        if (news->is_current)
            return OK;
    }

    if (replay.position.number)
        TRY(continue_line(&replay, news));
    if (!replay.position.number || replay.trouble.code == ERR_DAMAGED)
        TRY(start_anew_if_due(&replay, news));
    TRY(replay_commit(&replay));
    note_trouble(j, &replay.trouble);
    if (replay.trouble.code == OK)
        journal_note_newest(j, &replay.position);
    return OK;
}

status journal_follow_entry(journal *j, db *conn, const journal_entry *e, bool *has_applied) {
    SCOPED(journal_replay) replay = {.journal = j, .conn = conn};
    TRY(position_read(conn, &replay.position));
    TRY(replay_one(&replay, e));
    TRY(replay_commit(&replay));
    *has_applied = replay.has_changed;
    if (*has_applied)
        journal_note_newest(j, &replay.position);
    return OK;
}

/* A reader need not wait for an entry that this process is putting: the catalog will have it in a moment. */
static bool is_only_own_write(const journal *j, const journal_news *news) {
    uint32_t next = news->from.number + 1;
    return news->has_own && j->writing == next && log_newest(&news->listing) == next;
}

/* The catalog may be thrown away at any time, even under a server that is running. */
static STATUS get_position_of_any_catalog(const journal *j, journal_position *out) {
    status result = position_get(j->catalog, out);
    if (result != ERR_DAMAGED)
        return result;
    TRY(catalog_make_again(j->catalog, &j->repository));
    return position_get(j->catalog, out);
}

static STATUS catch_up(journal *j, bool waits_for_own_write) {
    journal_position position;
    SCOPED(journal_news) news = {0};
    TRY(get_position_of_any_catalog(j, &position));
    status result = journal_look(j, &position, LOOK_TO_READ, &news);
    if (result == OK && !news.is_current && (waits_for_own_write || !is_only_own_write(j, &news))) {
        OWNED(db) conn = NULL;
        result = catalog_write(j->catalog, &conn);
        if (result == OK)
            result = journal_follow(j, conn, &news);
    }
    if (result != OK)
        journal_expect_news(j);
    return result;
}

status journal_catch_up(journal *j) {
    return catch_up(j, false);
}

status journal_catch_up_fully(journal *j) {
    return catch_up(j, true);
}

status journal_refresh(journal *j, double max_age_seconds) {
    double looked_at = j->looked_at;
    bool is_recent = looked_at > 0 && clock_seconds() - looked_at < max_age_seconds;
    return is_recent ? OK : journal_catch_up(j);
}

void journal_expect_news(journal *j) {
    j->looked_at = 0;
}

status journal_reload(journal *j) {
    OWNED(db) conn = NULL;
    SCOPED(journal_news) news = {0};
    const journal_position none = {0};
    TRY(catalog_write(j->catalog, &conn));
    position_write(conn, &none);
    TRY(journal_look(j, &none, LOOK_TO_READ, &news));
    return journal_follow(j, conn, &news);
}
