/* The server's copy of the roster and of each vault's records, kept up to date from the key store. */
#include "base/clock.h"
#include "base/text.h"
#include "server/request.h"

enum { PROPOSAL_SECONDS = 600 };

static STATUS follow_rosters(server *s, uint32_t up_to) {
    while (s->roster->number < up_to) {
        OWNED(team_roster) next = NULL;
        status result = repository_get_roster(s->repo, s->roster->number + 1, &next);
        if (result != OK)
            return result == ERR_NOT_FOUND ? OK : result;
        TRY(roster_follows(s->roster, next));
        roster_drop(s->roster);
        s->roster = TAKE(next);
    }
    return OK;
}

static STATUS roster_hint(db *d, uint32_t *hint) {
    SCOPED(rows) meta = {0};
    sql0(d, &meta, "SELECT roster FROM meta");
    TRY(db_wait(d));
    *hint = (uint32_t)row_int(&meta, 0, 0);
    return meta.n ? OK : failure(ERR_UNAVAILABLE, "the catalog is being rebuilt");
}

status view_roster(server *s, db *d, team_roster **out) {
    uint32_t hint;
    TRY(roster_hint(d, &hint));
    LOCK(&s->lock);
    TRY(follow_rosters(s, hint));
    team_roster_release(out);
    *out = roster_keep(s->roster);
    return OK;
}

void view_propose(server *s, team_roster *next) {
    LOCK(&s->lock);
    team_roster_release(&s->proposed);
    s->proposed = roster_keep(next);
    s->proposed_at = clock_seconds();
}

bool view_is_departing(server *s, const team_roster *roster, const member *m) {
    LOCK(&s->lock);
    return s->proposed && s->proposed->number == roster->number + 1 &&
           clock_seconds() - s->proposed_at < PROPOSAL_SECONDS &&
           roster_demotes(roster, s->proposed, m->entry);
}

status server_roster(server *s, team_roster **out) {
    OWNED(db) d = NULL;
    TRY(catalog_read(s->repo->index, &d));
    return view_roster(s, d, out);
}

static STATUS load_record(server *s, vault_view *v) {
    SCOPED(buf) bytes = {0};
    SCOPED(record) next = {0};
    uint32_t epoch = (uint32_t)v->records.n + 1;
    TRY(store_get(s->repo->keys, record_blob(&v->hash, epoch).s, RECORD_MAX_BYTES, &bytes));
    TRY(record_decode(buf_span(&bytes), &next));
    if (next.roster_number > s->roster->number)
        TRY(follow_rosters(s, next.roster_number));
    status result = record_verify(&next, epoch > 1 ? v->records.at[epoch - 2] : NULL, s->roster);
    TRY(result == ERR_STALE ? ERR_DAMAGED : result);
    if (!digest_equal(&next.vault, &v->hash))
        return failure(ERR_DAMAGED, "key record %u of vault %s belongs to another vault", epoch, next.name);
    vec_add(&v->records, memcpy(xcalloc(1, sizeof next), &next, sizeof next));
    next = (record){0};
    return OK;
}

static void view_destroy(vault_view *v) {
    vec_each (r, &v->records) {
        record_free(*r);
        free(*r);
    }
    free(v->records.at);
    free(v);
}
DEFINE_OWNED(vault_view, view_destroy)

static STATUS follow_records(server *s, vault_view *v, size_t up_to) {
    status result = OK;
    while (result == OK && v->records.n < up_to)
        result = load_record(s, v);
    return result == ERR_NOT_FOUND ? OK : result;
}

status view_vault(server *s, db *d, const digest *hash, vault_view **view, const record **head) {
    SCOPED(rows) found = {0};
    sql(d, &found, "SELECT id, epoch FROM vaults WHERE hash = $1", HASH(*hash));
    TRY(db_wait(d));
    LOCK(&s->lock);
    vault_view *v = idmap_get(&s->vaults, hash);
    if (!v && found.n) {
        OWNED(vault_view) fresh = xcalloc(1, sizeof *fresh);
        fresh->hash = *hash;
        TRY(follow_records(s, fresh, SIZE_MAX));
        if (fresh->records.n)
            idmap_put(&s->vaults, hash, v = TAKE(fresh));
    }
    if (!v || !found.n)
        return failure(ERR_NOT_FOUND, "there is no vault with the id %s", short_id(hash).s);
    /* The id changes only when the catalog is rebuilt. */
    if (v->id != row_int(&found, 0, 0))
        v->id = row_int(&found, 0, 0);
    TRY(follow_records(s, v, (size_t)row_int(&found, 0, 1)));
    if (v->records.n + 1 < (size_t)row_int(&found, 0, 1))
        return failure(ERR_DAMAGED, "key record %zu of vault %s is missing from the key store",
                       v->records.n + 1, v->records.at[0]->name);
    *view = v;
    *head = v->records.at[v->records.n - 1];
    return OK;
}

const record *view_record(server *s, const vault_view *view, uint32_t epoch) {
    LOCK(&s->lock);
    return epoch && epoch <= view->records.n ? view->records.at[epoch - 1] : NULL;
}

static STATUS load_first_roster(server *s, const trust_anchor *anchor) {
    uint32_t number = anchor ? anchor->number : 0;
    if (!number) {
        OWNED(db) d = NULL;
        TRY(catalog_read(s->repo->index, &d));
        TRY(roster_hint(d, &number));
    }
    status result = repository_get_roster(s->repo, number, &s->roster);
    if (result == ERR_NOT_FOUND && !anchor && number > 1)
        result = repository_get_roster(s->repo, number - 1, &s->roster);
    if (result == ERR_NOT_FOUND)
        return failure(ERR_DAMAGED, "roster %u is missing from the key store %s", number, s->repo->keys->url);
    TRY(result);
    if (!digest_equal(&s->roster->repository, &s->repo->id) || (anchor && !anchor_matches(anchor, s->roster)))
        return failure(ERR_DAMAGED, "the key store %s belongs to another repository, or is forged",
                       s->repo->keys->url);
    return OK;
}

status server_open(repository *repo, const trust_anchor *anchor, uint64_t quota, server **out) {
    OWNED(server) s = xcalloc(1, sizeof *s);
    s->repo = repo;
    s->quota = quota;
    TRY(load_first_roster(s, anchor));
    TRY(follow_rosters(s, UINT32_MAX));
    *out = TAKE(s);
    return OK;
}

void server_close(server *s) {
    for (size_t i = 0; i < s->vaults.cap; i++)
        if (s->vaults.slots[i].value)
            view_destroy(s->vaults.slots[i].value);
    idmap_free(&s->vaults);
    team_roster_release(&s->roster);
    team_roster_release(&s->proposed);
    free(s);
}
