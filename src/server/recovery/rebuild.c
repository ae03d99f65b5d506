#include "server/recovery/rebuild.h"

#include "base/operation.h"
#include "catalog/forgotten.h"
#include "catalog/suspects.h"
#include "catalog/suspensions.h"
#include "catalog/trash.h"
#include "catalog/vaults.h"
#include "server/loaded_blob.h"
#include "server/recovery/keeping.h"

enum { HASHES_PER_PAGE = 4096 };

static void rebuilt_vault_free(rebuilt_vault *vault) {
    bitset_free(&vault->claims);
    free(vault->substitutions.at);
    diskmap_free(&vault->substituted);
    *vault = (rebuilt_vault){0};
}

void catalog_rebuild_free(catalog_rebuild *rebuild) {
    rebuilt_vault_free(&rebuild->vault);
    diskmap_free(&rebuild->places);
    db_release(&rebuild->conn);
    scratch_catalog_free(&rebuild->scratch);
    key_survey_free(&rebuild->keys);
    free(rebuild->unknown_blobs.at);
    strings_free(&rebuild->to_set_aside);
    strings_free(&rebuild->to_copy_aside);
}

/* Only a reader can find that a piece holds the wrong bytes, so the stores do not show it. */
static STATUS carry_over_suspects(catalog_rebuild *rebuild, piece_kind kind) {
    const rebuilt_vault *vault = &rebuild->vault;
    AUTO_FREE digests hashes = {0};
    AUTO_FREE serials ids = {0};
    if (vault->known_id)
        TRY(suspects_list(rebuild->known->catalog, kind, vault->known_id, INT32_MAX, &hashes));
    vec_each (hash, &hashes) {
        known_place place;
        TRY(find_place(rebuild, (place_key){.vault = kind == PIECE_OBJECT ? vault->id : 0, .id = *hash},
                       &place, NULL));
        if (place.where.id && (place.where.blob || place.is_only_wrapped))
            vec_add(&ids, place.where.id);
    }
    return suspects_mark(rebuild->conn, kind, vault->id, &ids);
}

static STATUS find_known_vault(const known_state *known, const digest *hash, vault_row *out,
                               fallback_totals *kept) {
    OWNED(db) conn = NULL;
    TRY(catalog_read(known->catalog, &conn));
    TRY(vaults_find(conn, hash, out));
    return fallbacks_read_totals(conn, out->id, kept);
}

static STATUS enter_vault(catalog_rebuild *rebuild, const surveyed_vault *surveyed) {
    vault_row known;
    fallback_totals kept;
    TRY(find_known_vault(rebuild->known, &surveyed->hash, &known, &kept));
    rebuilt_vault *vault = &rebuild->vault;
    rebuilt_vault_free(vault);
    *vault = (rebuilt_vault){.hash = surveyed->hash,
                             .id = next_serial(&rebuild->now),
                             .known_id = known.id,
                             .kept = kept,
                             .rekeying = known.rekeying};
    TRY(data_rekeys_get(rebuild->known->catalog, known.id, &vault->data_rekey));
    TRY(enter_blobs(rebuild));
    TRY(gather_substitutions(rebuild));
    TRY(enter_snapshots(rebuild));
    TRY(enter_substitutions(rebuild));
    TRY(carry_over_fallbacks(rebuild));
    if (vault->has_adopted && kept.subjects[FALLBACK_ERASE])
        warning("vault %s has an erase that is not final, and takes in snapshots that the erase may not have "
                "seen. Run that erase again",
                surveyed->name);

    /* Clients' caches compare a vault's counters with those that they last saw, so both start afresh. */
    vault_row row = {
        .id = vault->id,
        .hash = vault->hash,
        .epoch_hint = surveyed->newest_epoch,
        .prune_count = fresh_counter(),
        .damage_count = fresh_counter(),
        .used_bytes = (int64_t)vault->used_bytes,
        .rekeying = vault->rekeying,
    };
    memcpy(row.name, surveyed->name, sizeof row.name);
    vaults_insert(rebuild->conn, &row);
    if (vault->data_rekey.epoch)
        data_rekeys_put(rebuild->conn, vault->id, vault->data_rekey);
    if (!surveyed->is_deleted)
        rebuild->report.vaults++;
    TRY(carry_over_suspects(rebuild, PIECE_PACKAGE));
    return carry_over_suspects(rebuild, PIECE_OBJECT);
}

/* What was forgotten stays so, and deletions that were cut short are still due. */
static STATUS carry_over_deletions(catalog_rebuild *rebuild) {
    OWNED(db) known = NULL;
    SCOPED(strings) names = {0};
    TRY(catalog_read(rebuild->known->catalog, &known));
    TRY(trash_list(known, INT32_MAX, &names));
    vec_each (name, &names)
        trash_add(rebuild->conn, *name);
    TRY(forget_roots_in_trash(rebuild->conn));

    AUTO_FREE digests page = {0};
    digest after = {0};
    do {
        TRY(forgotten_list(known, &after, HASHES_PER_PAGE, &page));
        vec_each (id, &page) {
            forgotten_add(rebuild->conn, id);
            after = *id;
        }
    } while (page.n);
    return OK;
}

static STATUS carry_over_suspensions(catalog_rebuild *rebuild) {
    OWNED(db) known = NULL;
    TRY(catalog_read(rebuild->known->catalog, &known));
    return suspensions_copy(known, rebuild->conn);
}

static STATUS enter_everything(catalog_rebuild *rebuild) {
    TRY(enter_blobs(rebuild));
    vec_each (vault, &rebuild->keys.vaults)
        if (vault->newest_epoch)
            TRY(enter_vault(rebuild, vault));
    TRY(drop_unused_unknown_blobs(rebuild));
    blobs_recount_live_bytes(rebuild->conn);
    meta_set_roster_hint(rebuild->conn, rebuild->keys.roster->number);
    meta_set_serial(rebuild->conn, rebuild->now.serial);
    TRY(carry_over_suspensions(rebuild));
    TRY(carry_over_keeping(rebuild->known, rebuild->conn));
    return carry_over_deletions(rebuild);
}

status rebuild_from_stores(catalog_rebuild *rebuild, bool needs_all_rosters) {
    TRY(survey_keys(rebuild->known, needs_all_rosters, &rebuild->keys));
    rebuild->has_news = rebuild->keys.has_news && rebuild->known->has_journal;
    rebuild->report.unreadable = rebuild->keys.lost_records + rebuild->keys.junk.n;
    TRY(scratch_catalog_open(&rebuild->scratch, &rebuild->known->repo->id));
    TRY(catalog_write(rebuild->scratch.catalog, &rebuild->conn));
    progress_begin("recovering", 0, true);
    status result = enter_everything(rebuild);
    progress_end();
    return result;
}

static STATUS copy_aside(store *home, const char *name) {
    SCOPED(buf) contents = {0};
    TRY(store_get(home, name, DAMAGED_BLOB_MAX_BYTES, &contents));
    span bytes = buf_span(&contents);
    return store_put(home, layout_damaged(name).s, &bytes, 1);
}

static void set_aside(store *home, const char *name) {
    if (copy_aside(home, name) == OK && store_remove(home, name) == OK)
        notice(NOTICE_INFO, "%s is moved to damaged/", name);
    else
        warning("%s stays where it is: %s", name, status_message());
}

void rebuild_set_aside(const catalog_rebuild *rebuild) {
    const repository *repo = rebuild->known->repo;
    vec_each (name, &rebuild->to_set_aside)
        set_aside(repo->data, *name);
    vec_each (name, &rebuild->keys.junk)
        set_aside(repo->keys, *name);
    vec_each (name, &rebuild->keys.revived)
        if (store_remove(repo->keys, *name) != OK)
            warning("%s was discarded, but stays where it is: %s", *name, status_message());
}

status rebuild_start_line(catalog_rebuild *rebuild, journal_end after) {
    const repository *repo = rebuild->known->repo;
    OWNED(journal) of_scratch = repository_journal_for(repo, rebuild->scratch.catalog);
    if (rebuild->passing_failure.code != OK)
        return failure(
            ERR_DAMAGED,
            "%s. Nothing was changed, since what it holds or refers to would pass for garbage. Try again, "
            "or move it out of the store if it is lost for good",
            rebuild->passing_failure.message);
    /* A prune may delete them once their lost pieces no longer count as lying there. */
    vec_each (name, &rebuild->to_copy_aside)
        BEST_EFFORT(copy_aside(repo->data, *name));
    TRY(rename_dead_blobs(rebuild));
    TRY(adopt_small_files(repo, rebuild->conn, &rebuild->keys, true));
    TRY(journal_start_line(of_scratch, rebuild->conn, after));
    rebuild_set_aside(rebuild);
    return OK;
}
