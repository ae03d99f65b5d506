#include "journal/audit.h"

#include "base/operation.h"
#include "journal/image.h"

#include <stdarg.h>
#include <stdio.h>

enum { ENTRIES_AT_ONCE = 16 };

/* A listing may be cached, or have been made while entries were put. So a gap in it is confirmed by name. */
static STATUS require_no_gap(const journal *j, const entry_listing *listing,
                             const journal_position *position) {
    size_t at = 0;
    for (uint32_t number = position->line.start; number <= position->number; number++) {
        if (at < listing->n && listing->at[at].number == number) {
            at++;
            continue;
        }
        SCOPED(journal_entry) e = {0};
        TRY(log_read_listed(j, listing, number, &e));
    }
    return OK;
}

static STATUS list_line(journal *j, journal_position *position, entry_listing *listing) {
    TRY(journal_catch_up(j));
    TRY(position_get(j->catalog, position));
    return position->number ? log_list(j, position->line.start, NULL, listing, NULL) : OK;
}

status journal_require_whole(journal *j) {
    journal_position position;
    AUTO_FREE entry_listing listing = {0};
    TRY(list_line(j, &position, &listing));
    TRY(journal_require_unbroken(j));
    if (position.number == 0)
        return OK;
    status result = log_require_no_fork(&listing);
    if (result == OK)
        result = require_no_gap(j, &listing, &position);
    if (is_missing_or_damaged(result))
        return failure(ERR_DAMAGED,
                       "the journal is broken: %s. Nothing can be deleted until you run: reed recover",
                       status_message());
    return result;
}

typedef struct {
    journal_entry copies[COPY_COUNT];
    status outcomes[COPY_COUNT];
} entry_pair;

typedef struct {
    journal *journal;
    const journal_auditor *auditor;
    journal_position position;
    entry_listing listing;
    size_t next_listed;
    uint32_t first; /* the number of the first pair */
    digest hashes[ENTRIES_AT_ONCE];
    entry_pair pairs[ENTRIES_AT_ONCE];
    digest previous; /* the hash of the entry before; zero if that is not known */
} audit_run;

static void audit_run_free(audit_run *run) {
    free(run->listing.at);
    for (size_t i = 0; i < ENTRIES_AT_ONCE; i++)
        for (size_t copy = 0; copy < COPY_COUNT; copy++)
            journal_entry_free(&run->pairs[i].copies[copy]);
}

PRINTF(3) static void report(const audit_run *run, bool can_be_repaired, const char *format, ...) {
    char text[STATUS_MESSAGE_MAX];
    va_list args;
    va_start(args, format);
    vsnprintf(text, sizeof text, format, args);
    va_end(args);
    run->auditor->on_problem(run->auditor->context, text, can_be_repaired);
}

/* `outcome` is that of reading the bad copy, and `good` is the other one. */
static STATUS handle_bad_copy(const audit_run *run, const char *name, status outcome, span good) {
    if (run->auditor->repair)
        TRY(store_put(run->journal->keys, name, &good, 1));
    report(run, true, "%s is %s; its other copy is good", name,
           outcome == ERR_NOT_FOUND ? "missing" : "damaged");
    return OK;
}

static status read_copy(void *context, size_t index) {
    audit_run *run = context;
    size_t i = index / COPY_COUNT;
    entry_copy copy = (entry_copy)(index % COPY_COUNT);
    entry_pair *pair = &run->pairs[i];
    pair->outcomes[copy] =
        log_read_copy(run->journal, run->first + (uint32_t)i, &run->hashes[i], copy, &pair->copies[copy]);
    return is_missing_or_damaged(pair->outcomes[copy]) ? OK : pair->outcomes[copy];
}

static STATUS audit_start_image(const audit_run *run, const journal_entry *start) {
    stored_image image;
    TRY(image_of_start(start, &image));
    for (uint32_t part = 0; part < image.parts; part++) {
        SCOPED(buf) first = {0};
        SCOPED(buf) second = {0};
        status of_first = image_read_part(run->journal, &image, part, FIRST_COPY, &first);
        TRY(is_missing_or_damaged(of_first) ? OK : of_first);
        status of_second = image_read_part(run->journal, &image, part, SECOND_COPY, &second);
        TRY(is_missing_or_damaged(of_second) ? OK : of_second);

        blob_name name = image_part_name(&image, part, FIRST_COPY);
        if (of_first != OK && of_second != OK)
            report(run, false,
                   "%s has no good copy, so a new machine may be unable to start. Run: reed recover", name.s);
        else if (of_first != OK)
            TRY(handle_bad_copy(run, name.s, of_first, buf_span(&second)));
        else if (of_second != OK)
            TRY(handle_bad_copy(run, layout_spare(name.s).s, of_second, buf_span(&first)));
        TRY(run->auditor->keep_alive(run->auditor->context));
    }
    return OK;
}

/* Of two copies that differ, the second is the entry. */
static STATUS audit_entry(audit_run *run, uint32_t number, const entry_pair *pair) {
    entry_copy good = pair->outcomes[SECOND_COPY] == OK ? SECOND_COPY : FIRST_COPY;
    entry_copy other = good == SECOND_COPY ? FIRST_COPY : SECOND_COPY;
    const journal_entry *e = &pair->copies[good];
    digest previous = run->previous;
    run->previous = pair->outcomes[good] == OK ? e->hash : (digest){0};
    if (pair->outcomes[good] != OK) {
        report(run, false, "entry %u of the journal has no good copy. Run: reed recover", number);
        return OK;
    }
    if (!digest_is_zero(&previous) && !digest_equal(&e->previous, &previous))
        report(run, false, "entry %u of the journal does not follow the one before. Run: reed recover",
               number);

    bool is_unfinished = number == run->position.number && run->position.stage == ENTRY_UNDECIDED &&
                         pair->outcomes[other] == ERR_NOT_FOUND;
    bool is_same = pair->outcomes[other] == OK && digest_equal(&pair->copies[other].hash, &e->hash);
    if (!is_same && !is_unfinished)
        TRY(handle_bad_copy(run, log_name(run->journal, number, &e->hash, other).s, pair->outcomes[other],
                            buf_span(&e->bytes)));
    return number == run->position.line.start ? audit_start_image(run, e) : OK;
}

static digest listed_hash_of(audit_run *run, uint32_t number) {
    const entry_listing *listing = &run->listing;
    while (run->next_listed < listing->n && listing->at[run->next_listed].number < number)
        run->next_listed++;
    return run->next_listed < listing->n ? listing->at[run->next_listed].hash : (digest){0};
}

static STATUS audit_entries(audit_run *run) {
    size_t threads = store_parallel_calls(run->journal->keys);
    size_t at_once = LESSER(threads, (size_t)ENTRIES_AT_ONCE);
    for (run->first = run->position.line.start; run->first <= run->position.number;) {
        uint32_t count = LESSER(run->position.number - run->first + 1, (uint32_t)at_once);
        for (uint32_t i = 0; i < count; i++)
            run->hashes[i] = listed_hash_of(run, run->first + i);
        TRY(run_in_parallel((size_t)count * COPY_COUNT, threads, read_copy, run));
        for (uint32_t i = 0; i < count; i++)
            TRY(audit_entry(run, run->first + i, &run->pairs[i]));
        TRY(run->auditor->keep_alive(run->auditor->context));
        run->first += count;
    }
    return OK;
}

/* One that lacks a part is still being written, was cut short or is being replaced, and none of that is
 * damage. */
static status audit_checkpoint_part(void *context, const store_item *item) {
    const audit_run *run = context;
    if (layout_parse(item->name).kind != BLOB_CHECKPOINT)
        return OK;
    status result = image_verify_checksum(run->journal, item->name);
    if (result != ERR_DAMAGED)
        return is_unreadable_entry(result) || result == OK ? run->auditor->keep_alive(run->auditor->context)
                                                           : result;
    if (run->auditor->repair)
        TRY(store_remove(run->journal->keys, item->name));
    report(run, true, "%s is damaged; a checkpoint only saves time, so nothing is lost", item->name);
    return OK;
}

status journal_audit(journal *j, const journal_auditor *auditor) {
    SCOPED(audit_run) run = {.journal = j, .auditor = auditor};
    TRY(list_line(j, &run.position, &run.listing));
    status result = journal_require_unbroken(j);
    if (result == ERR_DAMAGED) {
        report(&run, false, "%s", status_message());
        return OK;
    }
    if (result != OK || run.position.number == 0)
        return result;
    if (log_require_no_fork(&run.listing) != OK) {
        report(&run, false, "the journal is broken: %s. Run: reed recover", status_message());
        return OK;
    }
    TRY(audit_entries(&run));
    return store_list(j->keys, layout_prefix(BLOB_CHECKPOINT, NULL).s, audit_checkpoint_part, &run);
}

static void keep_unmendable(void *context, const char *problem, bool can_be_repaired) {
    if (!can_be_repaired)
        status_save(context, failure(ERR_DAMAGED, "%s", problem));
}

static status keep_going(void *context) {
    (void)context;
    return check_cancelled();
}

status journal_require_sound(journal *j) {
    status_saved found = {.code = OK};
    TRY(journal_audit(
        j, &(journal_auditor){.on_problem = keep_unmendable, .keep_alive = keep_going, .context = &found}));
    return found.code == OK ? OK : status_restore(&found);
}
