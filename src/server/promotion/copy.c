#include "server/promotion/copy.h"

#include "access/authority.h"
#include "access/roster_chain.h"
#include "base/operation.h"
#include "base/stored_versions.h"
#include "catalog/meta.h"
#include "catalog/snapshots.h"
#include "catalog/suspensions.h"
#include "catalog/vaults.h"
#include "crypto/sha256.h"
#include "format/snapshot.h"
#include "journal/files.h"
#include "journal/turn.h"
#include "server/old_keys.h"
#include "server/stored_rosters.h"
#include "server/suspensions.h"

static STATUS read_newest_number(const repository *repo, uint32_t *newest) {
    *newest = INT32_MAX;
    if (!repo->catalog)
        return OK;
    OWNED(db) conn = NULL;
    TRY(catalog_read(repo->catalog, &conn));
    return meta_read_roster_hint(conn, newest);
}

static STATUS read_rosters(const repository *repo, roster_pool *pool, team_roster **out) {
    SCOPED(roster_source) source = {.repo = repo};
    SCOPED(roster_walk) walk = {0};
    SCOPED(buf) bytes = {0};
    TRY(read_newest_number(repo, &source.last));
    for (uint32_t number = 1; number <= source.last; number++) {
        TRY(check_cancelled());
        bytes.n = 0;
        status result = roster_source_read(&source, number, &bytes);
        if (result == ERR_NOT_FOUND && !repo->catalog && walk.roster)
            break;
        if (result == ERR_NOT_FOUND)
            return failure(ERR_DAMAGED, "roster %u is missing from the copy", number);
        TRY(result);
        TRY(walk.roster ? roster_walk_step(&walk, buf_span(&bytes))
                        : roster_decode(buf_span(&bytes), &walk.roster));
        if (walk.roster->version >= FORMAT_2)
            TRY(roster_pool_add(pool, buf_span(&bytes), SOURCE_COPY));
    }
    if (!walk.roster || !digest_equal(&walk.roster->repository, &repo->id))
        return failure(ERR_DAMAGED, "the rosters in %s are not this repository's", repo->keys->url);
    *out = TAKE(walk.roster);
    return OK;
}

static STATUS read_records(const repository *repo, db *conn, const vault_row *row, const team_roster *roster,
                           chain *out) {
    SCOPED(buf) bytes = {0};
    for (uint32_t epoch = 1; epoch <= row->epoch_hint; epoch++) {
        TRY(check_cancelled());
        bytes.n = 0;
        TRY(repository_get_key_file(repo, conn, layout_record(&row->hash, epoch).s, RECORD_MAX_BYTES,
                                    &bytes));
        TRY(chain_append(out, buf_span(&bytes), roster));
    }
    return OK;
}

static STATUS read_vaults(const repository *repo, db *conn, copy_contents *out) {
    AUTO_FREE vault_rows rows = {0};
    TRY(vaults_list(conn, span_text(""), &rows));
    vec_each (row, &rows) {
        SCOPED(chain) records = {0};
        status result = read_records(repo, conn, row, out->roster, &records);
        if (is_missing_or_damaged(result) || result == ERR_STALE) {
            out->damaged_vaults++;
            continue;
        }
        TRY(result);
        if (records.n)
            vec_add(&out->vaults, records);
        records = (chain){0};
    }
    return OK;
}

static STATUS read_suspensions(db *conn, copy_contents *out) {
    AUTO_FREE serials slots = {0};
    TRY(suspensions_list_slots(conn, 0, INT32_MAX, &slots));
    vec_each (slot, &slots) {
        SCOPED(suspension) current = {0};
        TRY(find_current_suspension(conn, out->roster, (uint32_t)*slot, &current));
        if (current.bytes.n)
            vec_add(&out->suspensions, current);
        current = (suspension){0};
    }
    return OK;
}

status copy_read(repository *repo, roster_pool *pool, copy_contents *out) {
    copy_contents_free(out);
    TRY(read_rosters(repo, pool, &out->roster));
    if (!repo->catalog)
        return OK;
    OWNED(db) conn = NULL;
    TRY(catalog_read(repo->catalog, &conn));
    TRY(read_vaults(repo, conn, out));
    return read_suspensions(conn, out);
}

static STATUS list_signed(const repository *repo, uint32_t slot, snapshot_rows *out) {
    OWNED(db) conn = NULL;
    TRY(catalog_read(repo->catalog, &conn));
    return snapshots_list_by_signer(conn, slot, out);
}

static STATUS verify_root(const snapshot_row *row, const idmap *chains, const team_roster *roster) {
    snapshot root;
    TRY(snapshot_decode_expected(row->bytes, &row->hash, &root));
    const chain *records = idmap_get(chains, &root.vault);
    if (!records || root.epoch == 0 || root.epoch > records->n)
        return failure(ERR_DAMAGED, "it has no key record that verifies");
    return snapshot_verify(&root, &records->at[root.epoch - 1], roster);
}

static STATUS endorse_snapshots(repository *repo, const copy_contents *copy, const idmap *chains,
                                uint32_t slot, team_roster *draft, size_t *damaged) {
    SCOPED(snapshot_rows) rows = {0};
    TRY(list_signed(repo, slot, &rows));
    TRY(journal_fill_roots(repo->journal, NULL, &rows));
    vec_each (row, &rows) {
        status result = verify_root(row, chains, copy->roster);
        if (result == ERR_DAMAGED) {
            warning("snapshot %s of %s is not endorsed: %s", short_id(&row->hash).s,
                    roster_name(copy->roster, slot), status_message());
            ++*damaged;
            continue;
        }
        TRY(result);
        vec_add(&draft->endorsed, row->hash);
    }
    return OK;
}

status copy_endorse(repository *repo, const copy_contents *copy, team_roster *draft, size_t *damaged) {
    /* The lost line may have dropped the endorsements of what it no longer stored. */
    vec_each (hash, &copy->roster->endorsed)
        vec_add(&draft->endorsed, *hash);
    vec_each (statement, &copy->suspensions)
        vec_add(&draft->endorsed, statement->hash);

    SCOPED(idmap) chains = {0};
    vec_each (records, &copy->vaults) {
        idmap_put(&chains, &chain_head(records)->vault, records);
        vec_each (r, records)
            if (roster_demotes(copy->roster, draft, r->signer))
                vec_add(&draft->endorsed, r->hash);
    }
    vec_each (m, &copy->roster->members)
        if (roster_demotes(copy->roster, draft, m->slot))
            TRY(endorse_snapshots(repo, copy, &chains, m->slot, draft, damaged));
    return OK;
}

typedef struct {
    uint32_t after; /* the number of the copy's roster */
    const promotion_entry *additions;
} entering;

static STATUS put_key_files(journal_turn *turn, const entering *planned) {
    const promotion_entry *additions = planned->additions;
    uint32_t number = planned->after;
    for (reader in = reader_of(buf_span(&additions->rosters)); in.n;) {
        number++;
        TRY(turn_put_file(turn, layout_roster(number).s, rd_blob(&in, ROSTER_MAX_BYTES)));
    }
    for (reader in = reader_of(buf_span(&additions->keyrings)); in.n;) {
        span sealed = rd_blob(&in, KEYRING_MAX_BYTES);
        digest hash = sha256(sealed);
        TRY(turn_put_file(turn, layout_keyring(additions->last->number, &hash).s, sealed));
    }
    return OK;
}

/* It is one entry, because the lost rosters alone would turn the copy's snapshots into forgeries. */
static status add_promotion(journal_turn *turn, void *context) {
    const entering *planned = context;
    const team_roster *last = planned->additions->last;
    uint32_t newest;
    TRY(meta_read_roster_hint(turn->conn, &newest));
    if (newest != planned->after)
        return failure(ERR_STALE, "someone else has changed the copy's roster meanwhile");

    TRY(put_key_files(turn, planned));
    TRY(turn_add(turn, &(change){.kind = CHANGE_ROSTER, .number = last->number}));
    vec_each (statement, &planned->additions->suspensions)
        TRY(turn_add(turn, &(change){.kind = CHANGE_SUSPENSION,
                                     .signer = statement->slot,
                                     .amount = suspension_ordinal(statement),
                                     .items = buf_span(&statement->bytes)}));
    return discard_old_keyrings(turn, last);
}

status copy_enter_promotion(repository *repo, const copy_contents *copy, const promotion_entry *additions) {
    entering planned = {.after = copy->roster->number, .additions = additions};
    return journal_transact(repo->journal, TURN_ENTER, add_promotion, &planned);
}
