#include "server/view.h"

#include "access/roster_chain.h"
#include "base/clock.h"
#include "base/text.h"
#include "catalog/meta.h"
#include "catalog/vaults.h"
#include "journal/files.h"
#include "server/stored_rosters.h"

enum { PROPOSAL_SECONDS = 600 };

/* Whether the catalog's numbers are those of the journal, so that no chain is longer or shorter than they
 * say. */
static STATUS are_numbers_exact(const key_view *keys, db *conn, bool *exact) {
    journal_position position;
    TRY(position_read(conn, &position));
    *exact = position.number && journal_require_unbroken(keys->repo->journal) == OK;
    return OK;
}

/* The caller drops it. */
static team_roster *current_roster(key_view *keys) {
    LOCK(&keys->lock);
    return roster_keep(keys->roster);
}

/* Another request may have read the same roster first. */
static void adopt_roster(key_view *keys, team_roster *next) {
    LOCK(&keys->lock);
    if (next->number <= keys->roster->number)
        return;
    roster_drop(keys->roster);
    keys->roster = roster_keep(next);
}

static STATUS walk_to(roster_walk *walk, roster_source *source) {
    SCOPED(buf) bytes = {0};
    while (walk->roster->number < source->last) {
        bytes.n = 0;
        status result = roster_source_read(source, walk->roster->number + 1, &bytes);
        if (result == ERR_NOT_FOUND)
            return OK;
        TRY(result);
        TRY(roster_walk_step(walk, buf_span(&bytes)));
    }
    return OK;
}

/* Stops early at the end of the chain. A writer keeps its turn
 * while the key store is read, because it must decide by the newest roster. */
static STATUS follow_rosters(key_view *keys, db *conn, uint32_t up_to) {
    SCOPED(roster_walk) walk = {.roster = current_roster(keys)};
    SCOPED(roster_source) source = {.repo = keys->repo, .conn = conn, .last = up_to};
    status result = walk_to(&walk, &source);
    adopt_roster(keys, walk.roster);
    return result;
}

status view_roster(key_view *keys, db *conn, team_roster **out) {
    uint32_t hint;
    TRY(meta_read_roster_hint(conn, &hint));
    TRY(follow_rosters(keys, conn, hint));
    team_roster_release(out);
    *out = current_roster(keys);
    bool exact = false;
    if ((*out)->number < hint)
        TRY(are_numbers_exact(keys, conn, &exact));
    return exact ? failure(ERR_DAMAGED, "roster %u is missing from the key store", (*out)->number + 1) : OK;
}

status view_fetch_roster(key_view *keys, team_roster **out) {
    OWNED(db) conn = NULL;
    TRY(catalog_read(keys->repo->catalog, &conn));
    return view_roster(keys, conn, out);
}

void view_propose(key_view *keys, team_roster *next) {
    LOCK(&keys->lock);
    team_roster_release(&keys->proposed);
    keys->proposed = roster_keep(next);
    keys->proposed_at = clock_seconds();
}

/* The caller holds the lock. */
static bool has_proposal(const key_view *keys, const team_roster *roster) {
    if (!keys->proposed || keys->proposed->number != roster->number + 1)
        return false;
    return clock_seconds() - keys->proposed_at < PROPOSAL_SECONDS;
}

bool view_is_departing(key_view *keys, const team_roster *roster, const member *m) {
    LOCK(&keys->lock);
    return has_proposal(keys, roster) && roster_demotes(roster, keys->proposed, m->slot);
}

bool view_is_proposer(key_view *keys, const team_roster *roster, const member *m) {
    LOCK(&keys->lock);
    return has_proposal(keys, roster) && keys->proposed->signer == m->slot;
}

static void record_destroy(record *r) {
    record_free(r);
    free(r);
}
DEFINE_OWNED(record, record_destroy)

static void vault_view_destroy(vault_view *vault) {
    vec_each (r, &vault->records)
        record_destroy(*r);
    free(vault->records.at);
    free(vault);
}
DEFINE_OWNED(vault_view, vault_view_destroy)

const record *view_record(key_view *keys, const vault_view *vault, uint32_t epoch) {
    LOCK(&keys->lock);
    bool exists = epoch >= 1 && epoch <= vault->records.n;
    return exists ? vault->records.at[epoch - 1] : NULL;
}

static uint32_t count_records(key_view *keys, const vault_view *vault) {
    LOCK(&keys->lock);
    return (uint32_t)vault->records.n;
}

static STATUS verify_record(key_view *keys, db *conn, const vault_view *vault, uint32_t epoch,
                            const record *next) {
    TRY(follow_rosters(keys, conn, next->roster_number));
    OWNED(team_roster) roster = current_roster(keys);
    status result = record_verify(next, view_record(keys, vault, epoch - 1), roster);
    /* The roster that it names is not just new to this server: the key store does not have it. */
    if (result == ERR_STALE)
        return ERR_DAMAGED;
    TRY(result);
    if (!digest_equal(&next->vault, &vault->hash))
        return failure(ERR_DAMAGED, "key record %u of vault %s belongs to another vault", epoch, next->name);
    return OK;
}

static STATUS load_record(key_view *keys, db *conn, vault_view *vault, uint32_t epoch) {
    SCOPED(buf) bytes = {0};
    OWNED(record) next = xcalloc(1, sizeof *next);
    TRY(journal_read_file(keys->repo->journal, conn, layout_record(&vault->hash, epoch).s, RECORD_MAX_BYTES,
                          &bytes));
    TRY(record_decode(buf_span(&bytes), next));
    TRY(verify_record(keys, conn, vault, epoch, next));

    /* Another request may have read the same record first. */
    LOCK(&keys->lock);
    if (vault->records.n + 1 == epoch)
        vec_add(&vault->records, TAKE(next));
    return OK;
}

/* Stops early at the end of the chain. A writer keeps its turn meanwhile, as in follow_rosters. */
static STATUS follow_records(key_view *keys, db *conn, vault_view *vault, uint32_t up_to) {
    for (;;) {
        uint32_t known = count_records(keys, vault);
        if (known >= up_to)
            return OK;
        status result = load_record(keys, conn, vault, known + 1);
        if (result == ERR_NOT_FOUND)
            return OK;
        TRY(result);
    }
}

/* NULL if the vault has not been loaded yet. */
static vault_view *find_loaded(key_view *keys, const vault_row *row) {
    LOCK(&keys->lock);
    vault_view *vault = idmap_get(&keys->vaults, &row->hash);
    /* Requests read the id without the lock, so it is written only when a rebuild of the catalog has changed
     * it. */
    if (vault && vault->id != row->id)
        vault->id = row->id;
    return vault;
}

/* A vault without records is not loaded. */
static STATUS load_vault(key_view *keys, db *conn, const vault_row *row) {
    OWNED(vault_view) vault = xcalloc(1, sizeof *vault);
    vault->hash = row->hash;
    vault->id = row->id;
    bool exact;
    TRY(are_numbers_exact(keys, conn, &exact));
    TRY(follow_records(keys, conn, vault, exact ? row->epoch_hint : UINT32_MAX));

    LOCK(&keys->lock);
    if (vault->records.n && !idmap_get(&keys->vaults, &row->hash))
        idmap_put(&keys->vaults, &row->hash, TAKE(vault));
    return OK;
}

static STATUS no_such_vault(const digest *hash) {
    return failure(ERR_NOT_FOUND, "there is no vault with the id %s", short_id(hash).s);
}

/* Release 1.0 left its hint one ahead if the publishing of a record was cut short. */
static STATUS require_whole_chain(const key_view *keys, db *conn, const vault_row *row, uint32_t newest) {
    if (newest >= row->epoch_hint)
        return OK;
    bool exact;
    vault_overview overview;
    TRY(are_numbers_exact(keys, conn, &exact));
    TRY(vaults_read_overview(conn, row->id, &(digest){0}, 0, &overview));
    bool may_be_cut_short = !exact && newest + 1 == row->epoch_hint && overview.oldest_epoch <= newest;
    if (may_be_cut_short)
        return OK;
    return failure(ERR_DAMAGED, "key record %u of vault %s is missing from the key store", newest + 1,
                   row->name);
}

status view_vault(key_view *keys, db *conn, const digest *hash, vault_state *out) {
    vault_row row;
    TRY(vaults_find(conn, hash, &row));
    if (!row.id)
        return no_such_vault(hash);
    vault_view *vault = find_loaded(keys, &row);
    if (!vault) {
        TRY(load_vault(keys, conn, &row));
        vault = find_loaded(keys, &row);
    }
    if (vault)
        TRY(follow_records(keys, conn, vault, row.epoch_hint));
    uint32_t newest = vault ? count_records(keys, vault) : 0;
    TRY(require_whole_chain(keys, conn, &row, newest));
    if (!vault)
        return no_such_vault(hash);
    *out = (vault_state){.view = vault, .head = view_record(keys, vault, newest)};
    return OK;
}

static STATUS load_first_roster(key_view *keys, db *conn, const trust_anchor *anchor, bool exact) {
    const repository *repo = keys->repo;
    uint32_t number = anchor ? anchor->number : 0;
    if (!number)
        TRY(meta_read_roster_hint(conn, &number));
    status result = repository_get_roster(repo, conn, number, &keys->roster);
    /* A hint may be one ahead of the key store. */
    if (result == ERR_NOT_FOUND && !anchor && !exact && number > 1)
        result = repository_get_roster(repo, conn, number - 1, &keys->roster);
    if (result == ERR_NOT_FOUND)
        return failure(ERR_DAMAGED, "roster %u is missing from the key store %s", number, repo->keys->url);
    TRY(result);

    bool is_ours = digest_equal(&keys->roster->repository, &repo->id);
    if (!is_ours || (anchor && !anchor_matches(anchor, keys->roster)))
        return failure(ERR_DAMAGED, "the key store %s belongs to another repository, or is forged",
                       repo->keys->url);
    return OK;
}

status key_view_open(repository *repo, const trust_anchor *anchor, key_view *out) {
    out->repo = repo;
    OWNED(db) conn = NULL;
    bool exact;
    TRY(catalog_read(repo->catalog, &conn));
    TRY(are_numbers_exact(out, conn, &exact));
    TRY(load_first_roster(out, conn, anchor, exact));
    return exact ? OK : follow_rosters(out, conn, UINT32_MAX);
}

void key_view_free(key_view *keys) {
    for (size_t i = 0; i < keys->vaults.cap; i++)
        if (keys->vaults.slots[i].value)
            vault_view_destroy(keys->vaults.slots[i].value);
    idmap_free(&keys->vaults);
    team_roster_release(&keys->roster);
    team_roster_release(&keys->proposed);
}
