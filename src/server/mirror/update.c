/* The steps of an update, in order:
 *
 * 1. The source must have the entry of the mirror's head.
 * 2. The mirror is listed, and only then does the source's catalog catch up.
 * 3. What the new state deletes is held against the limit.
 * 4. Its contents are copied, and then the entries.
 * 5. A new head makes that the mirror's state.
 * 6. What it no longer calls for is deleted, and another head says that this is done. */
#include "base/clock.h"
#include "base/file.h"
#include "base/operation.h"
#include "base/text.h"
#include "catalog/blobs.h"
#include "catalog/pieces.h"
#include "catalog/vaults.h"
#include "crypto/sha256.h"
#include "journal/line.h"
#include "journal/log.h"
#include "server/first_line.h"
#include "server/mirror/notes.h"
#include "server/mirror/pass.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <sys/file.h>

#define LOCK_POLL_SECONDS 0.05
enum { MAX_ROUNDS = 64, MAX_PASSES = 4 };
/* An update that has nothing to do lists a remote mirror only if that takes a few requests. */
enum { MAX_FILES_TO_LIST = 4000 };

static void mirror_pass_free(mirror_pass *pass) {
    strings_free(&pass->head_names);
    strings_free(&pass->damaged);
    for (entry_naming naming = EARLIER_NAMING; naming < NAMING_COUNT; naming++) {
        journal_release(&pass->from[naming]);
        journal_release(&pass->to[naming]);
    }
    diskmap_free(&pass->held);
    diskmap_free(&pass->wanted);
    diskmap_free(&pass->checked);
    diskmap_free(&pass->failed);
    diskmap_free(&pass->fates);
}

static journal *open_journal(const repository *stores, catalog *c, bool has_single_writer) {
    return journal_open(&(journal_setup){.keys = stores->keys,
                                         .data = stores->data,
                                         .catalog = c,
                                         .repository = stores->id,
                                         .has_single_writer = has_single_writer,
                                         .is_mirror = repository_is_read_only(stores)});
}

/* The age of a mirror's mirror is that of the state that it holds. */
static int64_t time_of_state(const repository *source) {
    if (repository_is_read_only(source))
        return source->mirror.time;
    return LESSER(GREATER(clock_unix(), 0), (int64_t)UINT32_MAX);
}

static STATUS refuse_source(const mirror_pass *pass, const char *how) {
    return failure(
        ERR_DAMAGED,
        "%s %s entry %u of the journal, which the mirror has. So it is an older copy, or has gone "
        "another way since. The mirror was not changed, and may have backups that nothing else has. "
        "Promote it, or keep it and mirror to an empty store",
        pass->source->address, how, pass->head.entry);
}

typedef enum { HEAD_IS_NEWEST, HEAD_IS_BEHIND, HEAD_IS_LOST } head_standing;

/* The source may have lost that entry and gone on. That is accepted only if it has started a new line. */
static STATUS find_head_in_source(const mirror_pass *pass, head_standing *out) {
    const mirror_head *head = &pass->head;
    OWNED(journal) j = open_journal(pass->source, NULL, head->has_single_writer);
    AUTO_FREE entry_listing listing = {0};
    bool has_entry;
    TRY(log_list(j, head->entry, &(journal_position){.number = head->entry, .hash = head->hash}, &listing,
                 &has_entry));
    bool has_same_naming = head->has_single_writer == pass->source->has_single_writer;
    if (log_newest(&listing) < head->entry)
        return refuse_source(pass, "lacks");
    *out = listing.n == 1 && has_same_naming ? HEAD_IS_NEWEST : HEAD_IS_BEHIND;
    if (has_entry)
        return OK;

    SCOPED(journal_entry) entry = {0};
    status result = log_read_listed(j, &listing, head->entry, &entry);
    if (is_missing_or_damaged(result)) {
        *out = HEAD_IS_LOST;
        return OK;
    }
    TRY(result);
    return digest_equal(&entry.hash, &head->hash) ? OK : refuse_source(pass, "has another");
}

static bool is_cheap_to_list(const mirror_pass *pass) {
    const store_abilities *abilities = &pass->target->home->abilities;
    return !abilities->remote ||
           (abilities->lists_in_bulk && pass->head.inventory.files <= MAX_FILES_TO_LIST);
}

/* It leaves the mirror listed, unless there is nothing to do. */
static STATUS look_for_work(mirror_pass *pass, head_standing standing, bool *has_work) {
    const mirror_head *head = &pass->head;
    *has_work =
        standing != HEAD_IS_NEWEST || head->cleaned != head->entry || head->missing || pass->plan->verify;
    if (!*has_work && !is_cheap_to_list(pass))
        return OK;
    TRY(target_list(pass));
    *has_work |= pass->inventory.files != head->inventory.files ||
                 pass->inventory.checksum != head->inventory.checksum;
    return OK;
}

static status note_if_checkpoint(mirror_pass *pass, const char *name, uint64_t size, void *any) {
    (void)pass;
    (void)size;
    *(bool *)any |= layout_parse(name).kind == BLOB_CHECKPOINT;
    return OK;
}

/* Without a head, nothing can be held against the source. A checkpoint shows that there once was one. */
static STATUS require_head_not_lost(mirror_pass *pass) {
    bool has_checkpoint = false;
    uint32_t newest = 0;
    if (!pass->head.entry && pass->plan->max_deleted < ALL_PER_MILLION)
        TRY(target_each(pass, note_if_checkpoint, &has_checkpoint));
    if (has_checkpoint)
        TRY(mirror_newest_entry(pass->target->home, &newest));
    if (!has_checkpoint || newest)
        return OK;
    return failure(ERR_DAMAGED,
                   "the mirror has lost its head, so there is no telling what an update would delete. If the "
                   "source is as it should be, run this with --max-deleted 100%%");
}

static STATUS start_journal_if_missing(repository *source) {
    journal_origin origin;
    TRY(journal_identify(source->keys, &origin));
    if (origin.found || repository_is_read_only(source))
        return OK;
    notice(NOTICE_INFO, "a mirror follows the journal, so that is started now. Release 1.0 can then use the "
                        "repository only through a newer server");
    const char *key = TAKE(source->catalog_key);
    status result = repository_open(source);
    if (result == OK)
        result = repository_prepare_to_write(source, NULL);
    repository_close_catalog(source);
    source->catalog_key = key;
    if (result != OK)
        return failure(result, "the journal cannot be started: %s", status_message());
    return OK;
}

static STATUS open_source(mirror_pass *pass) {
    repository *source = pass->source;
    if (!pass->head.entry)
        TRY(start_journal_if_missing(source));
    TRY(repository_open(source));
    for (entry_naming naming = EARLIER_NAMING; naming < NAMING_COUNT; naming++) {
        bool has_single_writer = source->has_single_writer == (naming == CURRENT_NAMING);
        pass->from[naming] = open_journal(source, source->catalog, has_single_writer);
        pass->to[naming] = open_journal(pass->target, source->catalog, has_single_writer);
    }
    return OK;
}

static STATUS list_vaults(catalog *c, vault_rows *out) {
    OWNED(db) conn = NULL;
    TRY(catalog_read(c, &conn));
    return vaults_list(conn, span_text(""), out);
}

static STATUS find_lost_pieces(catalog *c, bool *any) {
    AUTO_FREE vault_rows all = {0};
    TRY(list_vaults(c, &all));
    TRY(pieces_any_lost(c, 0, any));
    vec_each (vault, &all)
        if (!*any)
            TRY(pieces_any_lost(c, vault->id, any));
    return OK;
}

/* An entry must have its second copy before anybody acts on it. A source that is only read cannot take that.
 */
static STATUS decide_last_entry(const mirror_pass *pass) {
    SCOPED(journal_entry) entry = {0};
    TRY(log_read(pass->source->journal, pass->position.number, &pass->position.hash, &entry));
    return log_decide(pass->source->journal, &entry, false);
}

static STATUS catch_up(mirror_pass *pass, head_standing standing) {
    repository *source = pass->source;
    TRY(journal_catch_up(source->journal));
    TRY(journal_require_unbroken(source->journal));
    TRY(position_get(source->catalog, &pass->position));
    if (pass->position.stage == ENTRY_UNDECIDED)
        BEST_EFFORT(decide_last_entry(pass));
    bool has_new_line = pass->position.line.start > pass->head.entry;
    if (pass->position.number < pass->head.entry || (standing == HEAD_IS_LOST && !has_new_line))
        return refuse_source(pass, "lacks");
    return find_lost_pieces(source->catalog, &pass->has_lost_pieces);
}

static bool exceeds(reed_mirror_fraction fraction, uint32_t per_million) {
    return (long double)fraction.deleted * ALL_PER_MILLION > (long double)fraction.of * per_million;
}

static unsigned percent_of(reed_mirror_fraction fraction) {
    return fraction.of ? (unsigned)((fraction.deleted * 100 + fraction.of - 1) / fraction.of) : 0;
}

static STATUS require_few_deletions(mirror_pass *pass) {
    reed_mirror_result *report = pass->report;
    uint32_t limit = pass->plan->max_deleted;
    status result = measure_deletions(pass);
    if (result == ERR_DAMAGED && limit == ALL_PER_MILLION)
        return OK;
    if (result == ERR_DAMAGED)
        return failure(
            result,
            "the mirror's own state cannot be read (%s), so there is no telling what an update would "
            "delete. If the source is as it should be, run this with --verify --max-deleted 100%%",
            status_message());
    TRY(result);
    report->stopped =
        exceeds(report->snapshots, limit) || exceeds(report->vaults, limit) || exceeds(report->data, limit);
    if (!report->stopped)
        return OK;
    unsigned largest = GREATER(percent_of(report->snapshots), percent_of(report->vaults));
    return failure(
        ERR_FAILED,
        "the mirror stays as it was, because the source has deleted more than --max-deleted allows: "
        "%" PRIu64 " of %s, %" PRIu64 " of %s, and %s of %s of data. If that was a mistake or an "
        "attack, restore from the mirror with: reed -r %s restore. If it was meant, run this once "
        "with --max-deleted %u%%",
        report->snapshots.deleted, counted(report->snapshots.of, "snapshot").s, report->vaults.deleted,
        counted(report->vaults.of, "vault").s, format_size(report->data.deleted).s,
        format_size(report->data.of).s, pass->target->address, GREATER(largest, percent_of(report->data)));
}

static STATUS require_small_loss(mirror_pass *pass, reed_mirror_fraction lost) {
    pass->report->stopped = exceeds(lost, pass->plan->max_deleted);
    if (!pass->report->stopped)
        return OK;
    return failure(
        ERR_DAMAGED,
        "the mirror stays as it was, because the source has lost data from %s of its %s, which is more "
        "than --max-deleted allows. Restore those files from the mirror and back them up again, which "
        "heals the source; reed check names them. To give them up, run this with --max-deleted %u%%",
        format_size(lost.deleted).s, format_size(lost.of).s, percent_of(lost));
}

/* What cannot be copied may be the replacement of something that the mirror has. A reader of the new state
 * would then find less than a reader of the old one. */
static STATUS would_be_worse(mirror_pass *pass, const leftover_totals *leftovers, bool *is_worse) {
    *is_worse =
        pass->damaged_count && (leftovers->takes_data_or_keys || pass->damaged_count > pass->damaged.n);
    vec_each (name, &pass->damaged)
        if (!*is_worse && starts_with(*name, layout_key_files().s))
            TRY(was_written_lately(pass, *name, is_worse));
    return OK;
}

static STATUS require_no_harm(mirror_pass *pass) {
    leftover_totals leftovers;
    bool is_worse;
    if (pass->head.entry == 0 || pass->head.entry == pass->position.number)
        return OK;
    TRY(count_leftovers(pass, &leftovers));
    TRY(require_small_loss(pass, leftovers.lost_bytes));
    TRY(would_be_worse(pass, &leftovers, &is_worse));
    if (!is_worse)
        return OK;
    return failure(
        ERR_DAMAGED,
        "the source has %s, so the mirror stays as it was: it may have good copies of that data. On "
        "the source, run: reed check --read-data",
        counted(pass->damaged_count, "damaged file").s);
}

/* It may end early with `has_new_failure` set. */
static STATUS copy_state(mirror_pass *pass, head_standing standing) {
    pass->has_new_failure = pass->lacks_journal = false;
    pass->damaged_count = 0;
    strings_free(&pass->damaged);
    TRY(catch_up(pass, standing));
    TRY(require_few_deletions(pass));
    TRY(copy_contents(pass));
    if (pass->has_new_failure)
        return OK;
    pass->report->files_damaged = pass->damaged_count;
    TRY(read_fates(pass));
    TRY(require_no_harm(pass));
    TRY(copy_journal(pass));
    pass->report->files_damaged = pass->damaged_count;
    if (pass->lacks_journal)
        return failure(ERR_DAMAGED,
                       "the source's journal is broken, so the mirror cannot follow it. Run: reed "
                       "recover");
    return OK;
}

static STATUS put_head(mirror_pass *pass, mirror_head *head) {
    const repository *source = pass->source;
    AUTO_FREE char *address = mirror_address_of(pass->target->address);
    snprintf(head->address, sizeof head->address, "%s", address);
    snprintf(head->origin, sizeof head->origin, "%.*s", MIRROR_ADDRESS_SIZE - 1,
             repository_is_read_only(source) ? source->mirror.origin : source->address);
    TRY(mirror_head_put(pass->target->home, head, &pass->head_names));
    pass->report->entry = head->entry;
    pass->report->time = (reed_time){.seconds = head->time};
    return OK;
}

static STATUS advance(mirror_pass *pass, head_standing standing, mirror_head *next) {
    TRY(open_source(pass));
    for (size_t round = 0; round == 0 || pass->has_new_failure; round++) {
        if (round == MAX_ROUNDS)
            return failure(ERR_UNAVAILABLE,
                           "the source keeps deleting files before they can be copied. What was "
                           "copied is kept, so run this again");
        next->time = time_of_state(pass->source);
        TRY(copy_state(pass, standing));
    }
    next->repository = pass->source->id;
    next->entry = pass->position.number;
    next->hash = pass->position.hash;
    next->has_single_writer = pass->source->has_single_writer;
    next->missing = pass->damaged_count;
    next->has_lost_pieces = pass->has_lost_pieces;
    if (next->entry != pass->head.entry) {
        TRY(target_require_unchanged(pass));
        TRY(put_head(pass, next));
        pass->report->changed = true;
    }

    TRY(target_mend_config(pass));
    TRY(clear_leftovers(pass));
    TRY(make_mirror_checkpoint(pass, &next->checkpoint));
    next->cleaned = next->entry;
    next->inventory = pass->inventory;
    return OK;
}

/* `was_overtaken` says that another update has put a later head meanwhile, and may have missed what this one
 * has put or deleted. */
static STATUS run_pass(mirror_pass *pass, mirror_head *next, bool *was_overtaken) {
    store *mirror = pass->target->home;
    head_standing standing = HEAD_IS_BEHIND;
    bool has_work;
    TRY(mirror_head_read(mirror, &pass->head, &pass->head_names));
    pass->report->entry = pass->head.entry;
    pass->report->time = (reed_time){.seconds = pass->head.time};
    *next = pass->head;
    next->time = time_of_state(pass->source);
    if (pass->head.entry)
        TRY(find_head_in_source(pass, &standing));
    TRY(look_for_work(pass, standing, &has_work));
    if (!has_work)
        return put_head(pass, next);

    uint32_t newest;
    TRY(require_head_not_lost(pass));
    TRY(advance(pass, standing, next));
    TRY(put_head(pass, next));
    TRY(mirror_newest_entry(mirror, &newest));
    *was_overtaken = newest > next->entry;
    return OK;
}

/* Two updates that fraction a cache would move each other's catalogs, so they take turns. */
static STATUS lock_catalogs(const repository *source, int *fd) {
    AUTO_FREE char *catalog_path = NULL;
    TRY(repository_path_in_cache(source, &catalog_path));
    AUTO_FREE char *parent = path_parent(catalog_path);
    digest key = sha256(span_text(source->catalog_key));
    AUTO_FREE char *path = xprintf("%s/mirror-%.16s.lock", parent, hex_id(&key).s);
    *fd = open(path, O_RDWR | O_CREAT | O_CLOEXEC, 0600);
    if (*fd < 0)
        return failure_errno("cannot open %s", path);
    while (flock(*fd, LOCK_EX | LOCK_NB) != 0) {
        if (errno != EWOULDBLOCK)
            return failure_errno("cannot lock %s", path);
        TRY(report_wait("waiting for another update of this mirror"));
        TRY(pause_for(LOCK_POLL_SECONDS));
    }
    return OK;
}

static STATUS outcome_of(const mirror_head *head) {
    if (head->missing)
        return failure(
            ERR_DAMAGED,
            "the mirror lacks %s that the source has no good copy of, and has all the rest. On the "
            "source, run: reed check --read-data",
            counted(head->missing, "file").s);
    if (head->has_lost_pieces)
        return failure(ERR_DAMAGED,
                       "the mirror is up to date, but the source has lost data. See: reed check");
    return OK;
}

status mirror_update(repository *source, repository *target, const mirror_plan *plan,
                     reed_mirror_result *report) {
    if (strlen(target->address) >= MIRROR_ADDRESS_SIZE)
        return failure(ERR_USAGE, "a mirror's address can have at most %d bytes", MIRROR_ADDRESS_SIZE - 1);
    TRY(target_prepare(source, target));
    source->catalog_key = target->address;
    AUTO_CLOSE int lock = -1;
    TRY(lock_catalogs(source, &lock));

    mirror_head head = {0};
    bool was_overtaken = true;
    for (size_t passes = 0; was_overtaken && passes < MAX_PASSES; passes++) {
        SCOPED(mirror_pass) pass = {.source = source, .target = target, .plan = plan, .report = report};
        was_overtaken = false;
        status result = run_pass(&pass, &head, &was_overtaken);
        if (result == OK || report->stopped || report->files_damaged)
            report->address = target->address;
        TRY(result);
    }
    if (!repository_is_read_only(source) && mirror_note_put(source, &head) != OK)
        warning("the mirror is made, but reed status will not know its age: %s", status_message());
    return outcome_of(&head);
}
