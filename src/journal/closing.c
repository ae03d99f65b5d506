#include "journal/closing.h"

#include "base/clock.h"
#include "journal/log.h"
#include "journal/turn.h"
#include "journal/writer_lock.h"

/* Each lost race means that another writer got on. */
enum { MAX_ATTEMPTS = 100 };

static status refuse_close(void *context, const change *c) {
    (void)context;
    if (c->kind != CHANGE_CLOSE)
        return OK;
    return failure(ERR_DAMAGED,
                   "reed move has closed these stores. If it is over, start this again with the new "
                   "config. If it was cut short, run it again");
}

status refuse_if_closing(const journal_entry *e) {
    return changes_each(e->changes, refuse_close, NULL);
}

status journal_find_closing(const journal *j, uint32_t *newest, bool *is_closed) {
    AUTO_FREE entry_listing listing = {0};
    SCOPED(journal_entry) e = {0};
    TRY(log_list(j, 0, NULL, &listing, NULL));
    *newest = log_newest(&listing);
    *is_closed = false;
    if (*newest == 0)
        return OK;
    TRY(log_read_listed(j, &listing, *newest, &e));
    TRY(changes_validate(e.changes));
    *is_closed = refuse_if_closing(&e) != OK;
    return OK;
}

/* ERR_EXISTS if another writer has taken the number. */
static STATUS append_closing(journal *j) {
    SCOPED(writer_lock) lock = NO_WRITER_LOCK;
    AUTO_FREE entry_listing later = {0};
    journal_position position;
    TRY(writer_lock_take(j, &lock));
    TRY(position_get(j->catalog, &position));
    TRY(log_list(j, position.number + 1, NULL, &later, NULL));
    if (later.n || position.stage != ENTRY_FINISHED)
        return ERR_EXISTS;

    SCOPED(buf) changes = {0};
    change_encode(&(change){.kind = CHANGE_CLOSE}, &changes);
    SCOPED(journal_entry) closing = {.repository = j->repository,
                                     .number = position.number + 1,
                                     .previous = position.hash,
                                     .line = position.line,
                                     .time = clock_unix(),
                                     .serial = position.serial,
                                     .changes = buf_span(&changes)};
    SCOPED(journal_entry) winner = {0};
    journal_entry_encode(&closing);
    return log_append(j, &closing, true, &winner);
}

/* A crash may have left only its first copy. */
static STATUS decide_closing(journal *j, uint32_t number) {
    AUTO_FREE entry_listing listing = {0};
    SCOPED(journal_entry) closing = {0};
    TRY(log_list(j, number, NULL, &listing, NULL));
    TRY(log_read_listed(j, &listing, number, &closing));
    closing.is_decided = false;
    return log_decide(j, &closing, true);
}

status journal_close_line(journal *j) {
    /* Whoever closes it needs no warning that it is closed. */
    j->is_quiet = true;
    for (size_t attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
        uint32_t newest;
        bool is_closed;
        TRY(journal_find_closing(j, &newest, &is_closed));
        if (is_closed)
            return decide_closing(j, newest);
        TRY(journal_flush(j));
        status result = append_closing(j);
        if (result != ERR_EXISTS)
            TRY(result);
    }
    return failure(ERR_FAILED, "others keep writing to the repository. Stop them, and run this again");
}
