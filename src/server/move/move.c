#include "server/move/move.h"

#include "base/operation.h"
#include "journal/closing.h"
#include "server/dispersed.h"
#include "server/first_line.h"
#include "server/recovery/recover.h"
#include "store/dispersal/dispersal.h"

static STATUS forget_move(const repository *repo) {
    TRY(store_remove(repo->home, layout_move_note(MOVE_FROM).s));
    return store_remove(repo->home, layout_move_note(MOVE_TO).s);
}

/* `is_there` is false if no move is under way. */
static STATUS read_note(const repository *repo, move_end end, locations *out, bool *is_there) {
    status result = repository_read_locations(repo, layout_move_note(end).s, out);
    *is_there = result == OK;
    return result == ERR_NOT_FOUND ? OK : result;
}

/* It starts a new line if the journal is closed, and reads the table of every container to do so. */
static STATUS reopen_line(const repository *repo, const locations *where) {
    SCOPED(repository) reopened = {0};
    recovery found = {0};
    TRY(repository_open_elsewhere(repo, where, &reopened));
    TRY(repository_try_stores(&reopened));
    TRY(repository_recover(&reopened, NULL, NULL, &found));
    if (found.was_read_only)
        return failure(ERR_FAILED,
                       "the repository is in its new stores, but they take no writes, so the old ones "
                       "were not emptied. Run this again");
    if (found.lost || found.unreadable)
        return failure(
            ERR_DAMAGED,
            "the repository is in its new stores, but something there is missing or unreadable, so the "
            "old ones were not emptied. See reed check, and then run this again");
    TRY(repository_drop_move_claims(&reopened));
    report_if_store_missed(&reopened);
    return OK;
}

/* Somebody with an old `config` may have run recover there, and gone on with their backups. */
static STATUS require_still_closed(const repository *former) {
    OWNED(journal) j = journal_open(&(journal_setup){.keys = former->keys,
                                                     .data = former->data,
                                                     .repository = former->id,
                                                     .has_single_writer = former->has_single_writer});
    bool is_closed;
    uint32_t newest;
    TRY(journal_find_closing(j, &newest, &is_closed));
    if (newest == 0 || is_closed)
        return OK;
    return failure(ERR_FAILED,
                   "something was written to %s afterwards. Save what you need from there, and delete it",
                   former->keys->url);
}

static STATUS empty_former_stores(const repository *repo, const locations *where, move_report *report) {
    SCOPED(repository) former = {0};
    status result = repository_open_elsewhere(repo, where, &former);
    /* An earlier run may have taken the labels off before it was cut short. */
    if (result == ERR_FAILED && where->sites.n) {
        warning("delete what is left in the old stores yourself: %s", status_message());
        return OK;
    }
    TRY(result);
    TRY(require_still_closed(&former));
    result = move_empty_stores(&former, report);
    if (!store_is_dispersed(former.data))
        return result;
    /* Too few sites may be left for a deletion. Disbanding empties each by itself. */
    return result == OK || result == ERR_FAILED ? dispersal_disband(former.data) : result;
}

/* All that comes after the change of `config`. */
static STATUS finish_move(const repository *repo, const locations *from, const locations *to,
                          move_report *report) {
    TRY(reopen_line(repo, to));
    status result = empty_former_stores(repo, from, report);
    if (result != OK)
        return failure(result,
                       "the repository has moved, but its old stores are not empty yet: %s. Once that is "
                       "dealt with, run this again",
                       status_message());
    return forget_move(repo);
}

static STATUS require_whole_target(const repository *target) {
    if (store_require_whole(target->data) == OK)
        return OK;
    return failure(ERR_FAILED, "%s, so nothing was moved yet. Run this again", status_message());
}

static STATUS copy_and_switch(repository *repo, const repository *target, move_report *report) {
    TRY(move_copy(repo, target, false, report));
    TRY(require_whole_target(target));
    TRY(journal_close_line(repo->journal));
    status result = move_copy(repo, target, true, report);
    if (result == OK)
        result = require_whole_target(target);
    if (result != OK)
        return failure(
            result,
            "%s. The repository can only be read until you run this again, or give the move up with: "
            "reed recover",
            status_message());
    TRY(repository_write_locations(repo, layout_move_note(MOVE_FROM).s, &repo->where));
    return repository_write_config(target);
}

/* `has_finished` says whether an earlier move had changed `config` already. */
static STATUS finish_earlier_move(const repository *repo, bool *has_finished, move_report *report) {
    SCOPED(locations) from = {0};
    TRY(read_note(repo, MOVE_FROM, &from, has_finished));
    *has_finished = *has_finished && !locations_have_same_stores(&from, &repo->where);
    return *has_finished ? finish_move(repo, &from, &repo->where, report) : OK;
}

status repository_move(repository *repo, const locations *wanted, uint64_t upload_limit,
                       move_report *report) {
    bool has_finished;
    TRY(finish_earlier_move(repo, &has_finished, report));
    if (locations_have_same_stores(wanted, &repo->where))
        return OK;
    if (has_finished)
        return failure(ERR_FAILED, "an earlier move had been cut short, and is finished now. Run this again");

    SCOPED(repository) target = {0};
    TRY(repository_prepare_to_write(repo, NULL));
    TRY(move_open_target(repo, wanted, &target));
    store_limit_uploads(target.data, upload_limit);
    store_limit_uploads(target.keys, upload_limit);
    TRY(copy_and_switch(repo, &target, report));
    repository_close_catalog(repo);
    return finish_move(repo, &repo->where, wanted, report);
}
