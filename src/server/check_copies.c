/* Verifying the two copies of small files, and mending one from the other. */
#include "base/file.h"
#include "catalog/forgotten.h"
#include "catalog/vaults.h"
#include "format/snapshot.h"
#include "journal/files.h"
#include "server/check.h"
#include "server/newer.h"

void checked_files_free(checked_files *files) {
    vec_each (f, files)
        buf_free(&f->good);
    free(files->at);
    *files = (checked_files){0};
}

typedef struct {
    const journal *journal;
    checked_files *files;
} copy_reading;

static STATUS read_copies(const journal *j, checked_file *f) {
    for (file_copy copy = OWN_COPY; copy <= (f->file.tag ? SPARE_COPY : OWN_COPY); copy++) {
        SCOPED(buf) bytes = {0};
        status result = journal_read_copy(j, &f->file, copy, &bytes);
        if (result != ERR_NOT_FOUND && result != ERR_DAMAGED)
            TRY(result);
        f->outcomes[copy] = result;
        f->medium_failed |= result == ERR_DAMAGED && failed_in_medium();
        if (result == OK && !f->has_good)
            buf_set(&f->good, buf_span(&bytes));
        f->has_good |= result == OK;
    }
    return OK;
}

static status read_one(void *context, size_t index) {
    const copy_reading *reading = context;
    return read_copies(reading->journal, &reading->files->at[index]);
}

static bool has_bad_copy(const checked_file *f) {
    return f->outcomes[OWN_COPY] != OK || f->outcomes[SPARE_COPY] != OK;
}

static STATUS is_still_current(const checking *check, const checked_file *f, bool *is_current) {
    OWNED(db) conn = NULL;
    small_file now;
    TRY(catalog_read(check->request->repo->catalog, &conn));
    TRY(small_files_find(conn, f->file.name.s, &now));
    *is_current = now.tag == f->file.tag;
    return OK;
}

/* The file may have been discarded since its row was read, or its writer may be about to put its own copy. */
static STATUS look_again(checking *check, checked_file *f) {
    journal *j = check->request->repo->journal;
    bool is_current;
    TRY(journal_catch_up(j));
    if (f->file.tag && f->outcomes[OWN_COPY] == ERR_NOT_FOUND)
        BEST_EFFORT(journal_settle(j));
    TRY(read_copies(j, f));
    TRY(journal_catch_up(j));
    TRY(is_still_current(check, f, &is_current));
    f->is_gone = !is_current;
    return OK;
}

/* In a repository without a journal, a later release may have written other bytes for the same snapshot. */
static STATUS note_if_newer(checking *check, checked_file *f) {
    parsed_name name = layout_parse(f->file.name.s);
    if (name.kind != BLOB_SNAPSHOT || f->outcomes[OWN_COPY] != ERR_DAMAGED)
        return OK;
    SCOPED(buf) stored = {0};
    snapshot decoded;
    status result = store_get(check->request->repo->data, f->file.name.s, MIB, &stored);
    f->is_newer =
        result == OK && snapshot_decode_expected(buf_span(&stored), &name.hash, &decoded) == ERR_NEWER;
    if (f->is_newer) {
        describe_newer_blob(f->file.name.s);
        check_note_newer(check);
    }
    return result == ERR_NOT_FOUND || result == ERR_DAMAGED ? OK : result;
}

status check_is_outdated(db *conn, const checked_file *f, bool *outdated) {
    parsed_name name = layout_parse(f->file.name.s);
    vault_row vault;
    uint32_t newest_roster;
    bool was_forgotten;
    TRY(vaults_find(conn, &name.vault, &vault));
    TRY(meta_read_roster_hint(conn, &newest_roster));
    TRY(forgotten_has(conn, &name.hash, &was_forgotten));
    *outdated = (name.kind == BLOB_STATE && vault.epoch_hint > name.number) ||
                (name.kind == BLOB_KEYRING && newest_roster > f->roster_number) ||
                (name.kind == BLOB_SNAPSHOT && was_forgotten);
    return OK;
}

static status adopt_file(server_request *request, journal_turn *turn, void *context) {
    const checked_file *f = context;
    small_file now;
    bool is_outdated;
    (void)request;
    TRY(small_files_find(turn->conn, f->file.name.s, &now));
    TRY(check_is_outdated(turn->conn, f, &is_outdated));
    return now.tag || is_outdated ? OK : turn_put_file(turn, f->file.name.s, buf_span(&f->good));
}

static STATUS mend_copy(checking *check, checked_file *f, file_copy copy) {
    journal *j = check->request->repo->journal;
    TRY(journal_put_copy(j, &f->file, copy, buf_span(&f->good)));
    check->report.repaired++;
    if (!f->file.tag)
        return OK;
    small_files published = {.at = &f->file, .n = 1};
    return journal_retract_if_discarded(j, &published);
}

static STATUS report_copies(checking *check, checked_file *f) {
    for (file_copy copy = OWN_COPY; copy <= SPARE_COPY; copy++) {
        if (f->outcomes[copy] == OK)
            continue;
        check_note_problem(check, "%s%s is %s: %s", copy == SPARE_COPY ? "the spare copy of " : "", f->title,
                           f->outcomes[copy] == ERR_NOT_FOUND ? "missing" : "damaged",
                           file_copy_name(&f->file, copy).s);
        if (check->args.repair)
            TRY(mend_copy(check, f, copy));
    }
    /* It did not verify when the line was started, and has been put back or accepted since. */
    if (f->file.tag || check->request->position.number == 0)
        return OK;
    check_note_problem(check, "%s has no spare copy: %s", f->title, f->file.name.s);
    if (!check->args.repair)
        return OK;
    check->report.repaired++;
    return request_transact(check->request, TURN_ENTER, adopt_file, f);
}

status check_copies(checking *check, checked_files *files) {
    const repository *repo = check->request->repo;
    copy_reading reading = {.journal = repo->journal, .files = files};
    TRY(run_in_parallel(files->n, store_parallel_calls(repo->keys), read_one, &reading));
    vec_each (f, files) {
        if (has_bad_copy(f))
            TRY(look_again(check, f));
        if (!f->is_gone)
            TRY(note_if_newer(check, f));
        if (f->has_good && !f->is_gone && !f->is_newer)
            TRY(report_copies(check, f));
    }
    return request_keep_alive(check->request);
}
