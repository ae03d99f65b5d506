/* The step of a check that verifies the journal, the key files and `config`. */
#include "catalog/fallbacks.h"
#include "journal/audit.h"
#include "server/check.h"
#include "server/foreign.h"
#include "server/old_keys.h"
#include "server/trash.h"

#include <stdarg.h>
#include <stdio.h>

enum { FILES_PER_BATCH = 64 };

static void note_journal_problem(void *context, const char *problem, bool can_be_repaired) {
    checking *check = context;
    check_note_problem(check, "%s", problem);
    if (can_be_repaired && check->args.repair)
        check->report.repaired++;
}

static status keep_alive(void *context) {
    return request_keep_alive(((checking *)context)->request);
}

static STATUS note_if_damaged(checking *check, status result) {
    if (result == ERR_DAMAGED)
        check_note_problem(check, "%s", status_message());
    if (result == ERR_NEWER)
        check_note_newer(check);
    return result == ERR_DAMAGED || result == ERR_NEWER ? OK : result;
}

/* The names and the number of entries would tell what other vaults do. */
static STATUS check_journal(checking *check) {
    journal *j = check->request->repo->journal;
    if (!check->is_staff)
        return note_if_damaged(check, journal_require_whole(j));
    journal_auditor auditor = {.repair = check->args.repair,
                               .on_problem = note_journal_problem,
                               .keep_alive = keep_alive,
                               .context = check};
    return note_if_damaged(check, journal_audit(j, &auditor));
}

static STATUS check_config(checking *check) {
    const repository *repo = check->request->repo;
    status result = repository_verify_config(repo);
    TRY(note_if_damaged(check, result));
    if (result == OK || !check->args.repair)
        return OK;
    check->report.repaired++;
    return repository_write_config(repo);
}

status check_listing(checking *check) {
    server_request *request = check->request;
    if (check->is_staff)
        return note_if_damaged(check, require_listing_known(request->repo, request, NULL));
    vec_each (vault, &check->vaults)
        TRY(note_if_damaged(check, require_listing_known(request->repo, request, &vault->view->hash)));
    return OK;
}

typedef struct {
    checking *check;
    uint32_t roster_number; /* whose keyrings are being checked */
    checked_files batch;
} key_check;

static void key_check_free(key_check *keys) {
    checked_files_free(&keys->batch);
}

static status discard_lost(server_request *request, journal_turn *turn, void *context) {
    const checked_file *f = context;
    small_file now;
    (void)request;
    TRY(small_files_find(turn->conn, f->file.name.s, &now));
    return now.tag == f->file.tag ? turn_discard_file(turn, now.name.s) : OK;
}

static STATUS report_lost(checking *check, checked_file *f) {
    blob_kind kind = layout_parse(f->file.name.s).kind;
    const char *advice = "Only a copy of the key store has it: put it back from there, and run: reed repair";
    if (kind == BLOB_KEYRING)
        advice = "An admin can issue another with: reed repair";
    if (kind == BLOB_DERIVATION)
        advice = "Its owner's next rekey makes another, and a repair drops this one";
    check_note_problem(check, "%s is damaged or missing, with every copy: %s. %s", f->title, f->file.name.s,
                       advice);
    if (kind != BLOB_DERIVATION || !check->args.repair || f->medium_failed)
        return OK;
    check->report.repaired++;
    TRY(request_transact(check->request, TURN_DELETE, discard_lost, f));
    return empty_trash(check->request);
}

static STATUS check_batch(key_check *keys) {
    TRY(check_copies(keys->check, &keys->batch));
    vec_each (f, &keys->batch)
        if (!f->has_good && !f->is_gone)
            TRY(report_lost(keys->check, f));
    checked_files_free(&keys->batch);
    return OK;
}

static STATUS find_row(const key_check *keys, const char *name, small_file *out) {
    OWNED(db) conn = NULL;
    TRY(catalog_read(keys->check->request->repo->catalog, &conn));
    return small_files_find(conn, name, out);
}

static STATUS is_outdated(const key_check *keys, const checked_file *f, bool *outdated) {
    OWNED(db) conn = NULL;
    TRY(catalog_read(keys->check->request->repo->catalog, &conn));
    return check_is_outdated(conn, f, outdated);
}

/* A file that has no row is held against `hash`, and is passed over if that is NULL. */
PRINTF(4)
static STATUS add_file(key_check *keys, const char *name, const digest *hash, const char *title, ...) {
    checked_file f = {.roster_number = keys->roster_number};
    bool outdated = false;
    TRY(find_row(keys, name, &f.file));
    if (!f.file.tag && !hash)
        return OK;
    if (!f.file.tag)
        f.file = (small_file){.name = layout_copy(name), .hash = *hash};
    if (!f.file.tag && keys->check->request->position.number)
        TRY(is_outdated(keys, &f, &outdated));
    if (outdated)
        return OK;
    va_list args;
    va_start(args, title);
    vsnprintf(f.title, sizeof f.title, title, args);
    va_end(args);
    vec_add(&keys->batch, f);
    return keys->batch.n < FILES_PER_BATCH ? OK : check_batch(keys);
}

/* Each roster has the hash of the one before, so a chain without rows is verified from its newest link down.
 */
static STATUS add_rosters(key_check *keys, const team_roster *newest) {
    const repository *repo = keys->check->request->repo;
    digest hash = newest->hash;
    for (uint32_t number = newest->number; number > 0; number--) {
        small_file row = {0};
        TRY(add_file(keys, layout_roster(number).s, digest_is_zero(&hash) ? NULL : &hash, "roster %u",
                     number));
        if (number > 1)
            TRY(find_row(keys, layout_roster(number - 1).s, &row));
        OWNED(team_roster) roster = NULL;
        status result =
            row.tag || number == 1 ? ERR_NOT_FOUND : repository_get_roster(repo, NULL, number, &roster);
        if (result != ERR_NOT_FOUND && result != ERR_DAMAGED)
            TRY(result);
        hash = roster ? roster->previous : (digest){0};
    }
    return OK;
}

static STATUS add_member_files(key_check *keys, const member *m) {
    if (m->removed || member_is_service(m))
        return OK;
    TRY(add_file(keys, layout_keyring(m->keys_roster, &m->keys_hash).s, &m->keys_hash, "the keyring of %s",
                 m->name));
    return add_file(keys, layout_derivation(m->slot).s, NULL, "the derivation key of %s", m->name);
}

static STATUS add_fallback_states(key_check *keys, const vault_state *vault) {
    const server_request *request = keys->check->request;
    OWNED(db) conn = NULL;
    AUTO_FREE fallbacks states = {0};
    TRY(catalog_read(request->repo->catalog, &conn));
    TRY(fallbacks_list(conn, vault->view->id, FALLBACK_STATE, 0, FILES_PER_BATCH, &states));
    db_return(TAKE(conn));
    vec_each (row, &states) {
        if (row->subject >= vault->head->epoch)
            continue;
        const record *r = view_record(request->keys, vault->view, (uint32_t)row->subject);
        TRY(add_file(keys, state_blob_of(r).s, NULL, "the kept key state %u of vault %s", r->epoch, r->name));
    }
    return OK;
}

static STATUS add_vault_files(key_check *keys, const vault_state *vault) {
    const record *head = vault->head;
    for (uint32_t epoch = 1; epoch <= head->epoch; epoch++) {
        const record *r = view_record(keys->check->request->keys, vault->view, epoch);
        TRY(add_file(keys, layout_record(&head->vault, epoch).s, &r->hash, "key record %u of vault %s", epoch,
                     head->name));
    }
    TRY(add_fallback_states(keys, vault));
    return head->deleted ? OK
                         : add_file(keys, state_blob_of(head).s, &head->state_hash,
                                    "the key state of vault %s", head->name);
}

static STATUS list_authorities(const key_check *keys, small_files *out) {
    OWNED(db) conn = NULL;
    TRY(catalog_read(keys->check->request->repo->catalog, &conn));
    return small_files_list(conn, layout_prefix(BLOB_AUTHORITY, NULL).s, "", FILES_PER_BATCH, out);
}

static STATUS add_authority(key_check *keys) {
    AUTO_FREE small_files found = {0};
    TRY(list_authorities(keys, &found));
    vec_each (file, &found)
        TRY(add_file(keys, file->name.s, NULL, "the authority"));
    return OK;
}

static STATUS check_key_files(checking *check) {
    SCOPED(key_check) keys = {.check = check, .roster_number = check->request->roster->number};
    OWNED(team_roster) roster = roster_keep(check->request->roster);
    uint32_t own_slot = check->request->member->slot;
    TRY(add_rosters(&keys, roster));
    vec_each (m, &roster->members)
        if (check->is_staff || m->slot == own_slot)
            TRY(add_member_files(&keys, m));
    vec_each (vault, &check->vaults)
        TRY(add_vault_files(&keys, vault));
    if (check->is_staff)
        TRY(add_authority(&keys));
    return check_batch(&keys);
}

status check_files(checking *check) {
    /* What a crash left undone is no damage, if this check may finish it. */
    if (check->request->position.number)
        BEST_EFFORT(journal_settle(check->request->repo->journal));
    TRY(check_journal(check));
    if (check->is_staff)
        TRY(check_config(check));
    return check_key_files(check);
}
