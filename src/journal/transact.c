/* Running a turn: from catching up to the entry's last file. */
#include "base/clock.h"
#include "base/operation.h"
#include "catalog/outbox.h"
#include "journal/catch_up.h"
#include "journal/files.h"
#include "journal/rebase.h"
#include "journal/reserve.h"
#include "journal/turn.h"
#include "journal/writer_lock.h"
#include "store/dispersal/dispersal.h"

/* Each lost race means that another writer got on, so this many are a sign of something else. */
enum { MAX_ATTEMPTS = 1000 };
/* An outbox that is this large or this old is entered with the next upload. */
enum { OUTBOX_MAX_BYTES = 512 * KIB, OUTBOX_MAX_SECONDS = 120 };
/* A writer on a remote store that saw the newest entry this recently leaves it to put-if-absent to tell of
 * another. */
#define RECENT_SECONDS 1.0

typedef struct {
    journal_turn turn;
    turn_kind kind;
    journal_step *step; /* NULL only to settle */
    void *context;
    bool has_lost;         /* the last attempt's race */
    bool has_followed;     /* the last attempt caught up, so the next one need not look */
    bool may_be_entered;   /* an entry that names the spares may be in the store */
    journal_entry newest;  /* the catalog's last entry, if it is not finished */
    journal_entry winner;  /* of the last attempt's race, if it was read */
    small_files published; /* the key files whose own copies were put */
    bool is_done;
} transaction;

static void transaction_free(transaction *t) {
    vec_each (staged, &t->turn.files) {
        bool is_left_over = staged->has_spare && (!t->may_be_entered || !staged->is_used);
        if (is_left_over)
            BEST_EFFORT(store_remove(t->turn.journal->keys, file_copy_name(&staged->file, SPARE_COPY).s));
        buf_free(&staged->bytes);
    }
    free(t->turn.files.at);
    buf_free(&t->turn.changes);
    journal_entry_free(&t->newest);
    journal_entry_free(&t->winner);
    free(t->published.at);
}

static bool may_use_reserve(const transaction *t) {
    return t->kind == TURN_DELETE;
}

static bool may_skip_look(const transaction *t) {
    journal *j = t->turn.journal;
    bool is_recent = journal_newest_age(j, &t->turn.position.hash) < RECENT_SECONDS;
    if (!is_recent || t->has_lost || j->has_single_writer)
        return false;
    return t->has_followed || (j->keys->abilities.remote && t->step);
}

/* While many writers race, each entry takes as long as a loser needs to try again. So one who has listed the
 * journal only just now applies the entry that won, and tries for the next. */
static STATUS follow_winner(transaction *t, bool *has_applied) {
    journal *j = t->turn.journal;
    SCOPED(journal_entry) winner = t->winner;
    t->winner = (journal_entry){0};
    *has_applied = false;
    if (winner.number && clock_seconds() - j->looked_at < RECENT_SECONDS)
        TRY(journal_follow_entry(j, t->turn.conn, &winner, has_applied));
    if (*has_applied) {
        t->has_lost = false;
        t->has_followed = true;
    }
    return OK;
}

/* `is_current` is false if the catalog was behind. It has then caught up, and the transaction is over. */
static STATUS catch_up(transaction *t, bool *is_current) {
    journal *j = t->turn.journal;
    *is_current = true;
    if (may_skip_look(t))
        return OK;
    bool has_applied;
    TRY(follow_winner(t, &has_applied));
    if (has_applied) {
        *is_current = false;
        return OK;
    }
    SCOPED(journal_news) news = {0};
    TRY(journal_look(j, &t->turn.position, t->has_lost ? LOOK_AFTER_LOSS : LOOK_TO_WRITE, &news));
    t->has_lost = false;
    *is_current = news.is_current;
    if (news.is_current)
        return OK;
    TRY(journal_follow(j, t->turn.conn, &news));
    t->has_followed = true;
    return journal_require_unbroken(j);
}

/* ERR_EXISTS if the catalog's last entry turns out not to be the one that counts. */
static STATUS decide_newest(transaction *t) {
    const journal_position *position = &t->turn.position;
    journal_entry_free(&t->newest);
    if (position->stage != ENTRY_UNDECIDED)
        return OK;
    status result = log_read(t->turn.journal, position->number, &position->hash, &t->newest);
    if (is_unreadable_entry(result) || (result == OK && !digest_equal(&t->newest.hash, &position->hash)))
        return failure(ERR_EXISTS, "entry %u of the journal has changed", position->number);
    TRY(result);
    /* A dispersal may have the second copy on too few sites, and putting it again finishes that. */
    if (store_is_dispersed(t->turn.journal->keys))
        t->newest.is_decided = false;
    return log_decide(t->turn.journal, &t->newest, may_use_reserve(t) || !t->step);
}

/* The own copies that a turn puts: those of its files, and those that the entry before it may lack. */
typedef struct {
    small_file file;
    const buf *bytes; /* NULL for a file of the entry before */
    bool was_put;
} own_copy;

typedef struct {
    transaction *transaction;
    VEC(own_copy) copies;
} publication;

static void publication_free(publication *p) {
    free(p->copies.at);
}

static status note_earlier_file(void *context, const change *c) {
    publication *p = context;
    if (c->kind != CHANGE_FILE)
        return OK;
    small_file current;
    TRY(small_files_find(p->transaction->turn.conn, c->name.s, &current));
    if (current.tag == c->tag)
        vec_push(&p->copies)->file = current;
    return OK;
}

static status publish_one(void *context, size_t index) {
    publication *p = context;
    own_copy *copy = &p->copies.at[index];
    status result =
        journal_publish_file(p->transaction->turn.journal, &copy->file, copy->bytes, &copy->was_put);
    /* Another writer's file must not keep this one from making room, and a check finds what is left undone.
     */
    bool may_be_left = !copy->bytes && (result == ERR_FULL || result == ERR_EXISTS);
    return may_be_left ? OK : result;
}

/* The files of the entry before come last, so that they do not lengthen the race. Each entry has one
 * successor, whose writer does this. */
static STATUS publish_files(transaction *t) {
    journal_turn *turn = &t->turn;
    SCOPED(publication) p = {.transaction = t};
    if (turn->position.stage != ENTRY_FINISHED) {
        if (!t->newest.number)
            TRY(log_read(turn->journal, turn->position.number, &turn->position.hash, &t->newest));
        TRY(changes_each(t->newest.changes, note_earlier_file, &p));
    }
    vec_each (staged, &turn->files)
        if (staged->is_used)
            *vec_push(&p.copies) = (own_copy){.file = staged->file, .bytes = &staged->bytes};
    TRY(run_in_parallel(p.copies.n, store_parallel_calls(turn->journal->keys), publish_one, &p));

    /* A root that outlives its snapshot opens nothing, and the next prune deletes it. */
    vec_each (copy, &p.copies)
        if (copy->was_put && !layout_is_under(copy->file.name.s, BLOB_SNAPSHOT))
            vec_add(&t->published, copy->file);
    return OK;
}

static status put_spare(void *context, size_t index) {
    journal_turn *turn = context;
    staged_file *staged = &turn->files.at[index];
    if (!staged->is_used || staged->has_spare)
        return OK;
    staged->has_spare = true;
    return journal_put_copy(turn->journal, &staged->file, SPARE_COPY, buf_span(&staged->bytes));
}

/* The entry is the commit. So the catalog takes it even if its files cannot be finished. */
static STATUS commit_position(transaction *t, journal_position *position) {
    status_saved published;
    status_save(&published, publish_files(t));
    position->stage = published.code == OK ? ENTRY_FINISHED : ENTRY_DECIDED;
    position_write(t->turn.conn, position);
    TRY(db_commit(t->turn.conn));
    journal_note_newest(t->turn.journal, position);
    return published.code == OK ? OK : status_restore(&published);
}

static STATUS put_entry(transaction *t, journal_entry *e) {
    journal_turn *turn = &t->turn;
    bool was_uncertain = t->may_be_entered;
    t->may_be_entered = true;
    status result = log_append(turn->journal, e, may_use_reserve(t), &t->winner);
    if (result == ERR_EXISTS)
        t->may_be_entered = was_uncertain;
    TRY(result);

    journal_position next = turn->position;
    next.number = e->number;
    next.hash = e->hash;
    next.serial = e->serial;
    next.backlog_entries++;
    next.backlog_bytes += e->bytes.n;
    outbox_clear(turn->conn);
    meta_set_serial(turn->conn, e->serial);
    t->is_done = true;
    return commit_position(t, &next);
}

static STATUS enter(transaction *t, span changes) {
    journal_turn *turn = &t->turn;
    journal *j = turn->journal;
    TRY(run_in_parallel(turn->files.n, store_parallel_calls(j->keys), put_spare, turn));
    SCOPED(journal_entry) e = {
        .repository = j->repository,
        .number = turn->position.number + 1,
        .previous = turn->position.hash,
        .line = turn->position.line,
        .time = clock_unix(),
        .serial = turn->now.serial,
        .changes = changes,
    };
    journal_entry_encode(&e);
    j->writing = e.number;
    status result = put_entry(t, &e);
    j->writing = 0;
    return result;
}

static STATUS finish_without_entry(transaction *t) {
    t->is_done = true;
    if (t->turn.position.stage == ENTRY_FINISHED)
        return OK;
    journal_position position = t->turn.position;
    return commit_position(t, &position);
}

static STATUS run_step(transaction *t) {
    journal_turn *turn = &t->turn;
    turn->changes.n = 0;
    turn->needs_entry = false;
    turn->next_file = 0;
    vec_each (staged, &turn->files)
        staged->is_used = false;
    TRY(meta_read_counters(turn->conn, &turn->now));
    TRY(t->step(turn, t->context));
    return db_wait(turn->conn);
}

/* ERR_EXISTS from the journal itself means a lost race. The same from a step is its own failure. */
static STATUS note_if_lost(transaction *t, status result) {
    t->has_lost = result == ERR_EXISTS && !t->is_done;
    return t->has_lost ? OK : result;
}

static STATUS attempt_entry(transaction *t) {
    journal_turn *turn = &t->turn;
    SCOPED(writer_lock) lock = NO_WRITER_LOCK;
    bool is_current;
    db_let_readers_pass(turn->conn);
    TRY(writer_lock_take(turn->journal, &lock));
    TRY(catch_up(t, &is_current));
    if (!is_current)
        return OK;
    t->has_followed = false;
    TRY(note_if_lost(t, decide_newest(t)));
    if (t->has_lost)
        return OK;
    if (!t->step)
        return finish_without_entry(t);

    SCOPED(buf) changes = {0};
    TRY(run_step(t));
    if (turn->changes.n == 0 && !turn->needs_entry)
        return finish_without_entry(t);
    TRY(outbox_read(turn->conn, &changes));
    buf_add(&changes, buf_span(&turn->changes));
    return note_if_lost(t, enter(t, buf_span(&changes)));
}

static bool is_outbox_due(const outbox_totals *outbox) {
    bool is_old = outbox->oldest && clock_unix() - outbox->oldest >= OUTBOX_MAX_SECONDS;
    return outbox->bytes >= OUTBOX_MAX_BYTES || is_old;
}

static STATUS attempt_upload(transaction *t) {
    journal_turn *turn = &t->turn;
    outbox_totals outbox;
    TRY(journal_require_unbroken(turn->journal));
    TRY(outbox_read_totals(turn->conn, &outbox));
    /* Whoever shares the catalog may have moved the repository, and started this line in other stores. */
    bool must_look = !journal_has_seen_line(turn->journal, turn->position.line);
    if (must_look || is_outbox_due(&outbox)) {
        t->kind = t->kind == TURN_NOTE ? TURN_DELETE : TURN_ENTER;
        return OK;
    }
    TRY(run_step(t));
    if (turn->needs_entry) {
        t->kind = TURN_ENTER;
        return OK;
    }
    t->is_done = true;
    if (turn->changes.n == 0)
        return OK;
    /* Only uploads grow old, since nothing is lost with the note of a deletion. */
    outbox_append(turn->conn, &outbox, buf_span(&turn->changes), t->kind == TURN_UPLOAD ? clock_unix() : 0);
    meta_set_serial(turn->conn, turn->now.serial);
    return db_commit(turn->conn);
}

static STATUS attempt(transaction *t) {
    journal_turn *turn = &t->turn;
    OWNED(db) conn = NULL;
    TRY(catalog_write(turn->journal->catalog, &conn));
    turn->conn = conn;
    TRY(position_read(conn, &turn->position));
    if (turn->position.number == 0)
        return failure(ERR_UNAVAILABLE, "the catalog is being rebuilt");
    if (turn->position.stage == ENTRY_DETACHED)
        return failure(
            ERR_DAMAGED,
            "the catalog was recovered while the store could not be written. Run again: reed recover");
    bool may_wait = t->kind == TURN_UPLOAD || t->kind == TURN_NOTE;
    return may_wait ? attempt_upload(t) : attempt_entry(t);
}

/* An earlier process may have left uploads in the outbox, and the store may have been put back since. */
static STATUS verify_outbox(journal *j) {
    OWNED(db) conn = NULL;
    journal_position position;
    SCOPED(outbox_rebase) rebase = {0};
    bool any_lost;
    TRY(catalog_write(j->catalog, &conn));
    TRY(position_read(conn, &position));
    if (j->outbox_is_known)
        return OK;
    TRY(rebase_begin(conn, &position, &rebase));
    db_let_readers_pass(conn);
    TRY(rebase_verify_blobs(j, &rebase, &any_lost));
    if (any_lost) {
        TRY(rebase_finish(conn, &position, &rebase));
        position_write(conn, &position);
        TRY(db_commit(conn));
    }
    j->outbox_is_known = true;
    return OK;
}

status journal_transact(journal *j, turn_kind kind, journal_step *step, void *context) {
    if (j->is_mirror)
        return refuse_change_of_mirror(j->keys->url);
    if (!j->outbox_is_known && step)
        TRY(verify_outbox(j));
    SCOPED(transaction) t = {.turn = {.journal = j}, .kind = kind, .step = step, .context = context};
    for (size_t attempts = 0; !t.is_done; attempts++) {
        if (attempts == MAX_ATTEMPTS)
            return failure(ERR_UNAVAILABLE,
                           "the repository is busy: other writers took each next entry of the journal");
        TRY(check_cancelled());
        TRY(attempt(&t));
    }
    return journal_retract_if_discarded(j, &t.published);
}

status journal_settle(journal *j) {
    return journal_transact(j, TURN_DELETE, NULL, NULL);
}

static status require_entry_if_outbox_has_any(journal_turn *turn, void *context) {
    (void)context;
    outbox_totals outbox;
    TRY(outbox_read_totals(turn->conn, &outbox));
    turn->needs_entry = outbox.rows > 0;
    return OK;
}

status journal_flush(journal *j) {
    return journal_transact(j, TURN_DELETE, require_entry_if_outbox_has_any, NULL);
}
