/* Making the catalog and `config` again from the stores. This file goes through the stores' rosters, blobs,
 * vaults and snapshots; rebuild.h has the plan. Whatever a newer reed has written stops it with ERR_NEWER. */
#include "base/file.h"
#include "base/operation.h"
#include "base/text.h"
#include "catalog/snapshots.h"
#include "catalog/vaults.h"
#include "crypto/sha256.h"
#include "format/snapshot.h"
#include "server/loaded_blob.h"
#include "server/newer.h"
#include "server/rebuild.h"
#include "server/survey.h"

#include <inttypes.h>

static void rebuilt_vault_free(rebuilt_vault *vault) {
    diskmap_free(&vault->roots);
    bitset_free(&vault->claims);
    *vault = (rebuilt_vault){0};
}

static void catalog_rebuild_free(catalog_rebuild *rebuild) {
    rebuilt_vault_free(&rebuild->vault);
    diskmap_free(&rebuild->places);
    db_release(&rebuild->conn);
}

/* Moves a blob that cannot be entered to damaged/, or the next prune would delete it. The status message says
 * what is wrong with it. */
static STATUS set_aside(catalog_rebuild *rebuild, const char *name) {
    store *data = rebuild->repo->data;
    warning("%s cannot be read, and is moved to damaged/: %s", name, status_message());
    rebuild->report->unreadable++;
    SCOPED(buf) contents = {0};
    TRY(store_get(data, name, DAMAGED_BLOB_MAX_BYTES, &contents));
    span bytes = buf_span(&contents);
    TRY(store_put(data, layout_damaged(name).s, &bytes, 1));
    return store_remove(data, name);
}

/* An object that is damaged gets no place, and counts as lost if anything refers to it. Of one that is stored
 * twice, the newer ciphertext counts. */
static STATUS note_object(catalog_rebuild *rebuild, const surveyed_blob *pack, const container_row *row,
                          known_place place) {
    span bytes = {pack->tail.p + row->offset, row->size};
    digest actual = sha256(bytes);
    if (!digest_equal(&actual, &row->hash))
        return OK;
    object_view view;
    status result = object_parse(bytes, &view);
    if (result == ERR_NEWER) {
        describe_newer_blob(pack->name.s);
        return ERR_NEWER;
    }
    if (result != OK)
        return OK;

    place_key key = {.vault = rebuild->vault.id, .id = view.id};
    known_place other;
    TRY(find_place(rebuild, key, &other, NULL));
    /* Only an active rekey that has not finished leaves an object under two epochs. */
    if (other.epoch && other.epoch != view.epoch)
        rebuild->vault.rekeying = true;
    if (other.epoch >= view.epoch)
        return OK;
    place.epoch = view.epoch;
    place.where.checksum = checksum_of(&row->hash);
    return save_place(rebuild, key, &place, view.head);
}

static status enter_blob(void *context, const surveyed_blob *blob) {
    catalog_rebuild *rebuild = context;
    status result = status_restore(&blob->outcome);
    if (result == ERR_DAMAGED)
        return set_aside(rebuild, blob->name.s);
    TRY(result);

    bool is_pack = rebuild->vault.id != 0;
    blob_row entered = {
        .id = next_serial(&rebuild->now),
        .name = blob->name,
        .vault = rebuild->vault.id,
        .epoch = is_pack ? (uint32_t)layout_leading_number(blob->name.s) : 0,
        .size = blob->size,
    };
    blobs_insert(rebuild->conn, &entered);
    vec_each (row, &blob->table) {
        known_place place = {.where = {.blob = entered.id, .offset = row->offset, .size = row->size}};
        if (is_pack)
            TRY(note_object(rebuild, blob, row, place));
        else
            TRY(save_place(rebuild, (place_key){.vault = 0, .id = row->hash}, &place, (span){0}));
    }
    progress_add(blob->size);
    /* A catalog that has failed should not cost a reading of the whole store. */
    return db_wait(rebuild->conn);
}

static STATUS decode_stored_root(const catalog_rebuild *rebuild, const char *name, span bytes,
                                 snapshot *root) {
    status result = snapshot_decode(bytes, root);
    if (result == ERR_NEWER)
        describe_newer_blob(name);
    TRY(result);
    if (strcmp(name, layout_snapshot(&rebuild->vault.hash, &root->id).s) != 0)
        return failure(ERR_DAMAGED, "it does not match its name");
    return OK;
}

/* Signatures are left for clients to verify, because a root that fails today may be endorsed by a roster that
 * is found later. */
static status note_snapshot(void *context, const store_item *item) {
    catalog_rebuild *rebuild = context;
    store *data = rebuild->repo->data;
    if (item->unfinished || !layout_could_be_blob(item->name))
        return OK;
    /* A file of that size is no snapshot, unless it is in a newer format. */
    if (item->size > SNAPSHOT_MAX_BYTES)
        return require_snapshot_not_newer(data, item->name, item->size);

    SCOPED(buf) bytes = {0};
    snapshot root;
    TRY(store_get(data, item->name, SNAPSHOT_MAX_BYTES, &bytes));
    status result = decode_stored_root(rebuild, item->name, buf_span(&bytes), &root);
    if (result == ERR_DAMAGED)
        return set_aside(rebuild, item->name);
    TRY(result);

    AUTO_FREE char *sort_key = xprintf("%016" PRIx64 "%08" PRIx32 "%s", (uint64_t)root.received.seconds,
                                       root.received.nanoseconds, hex_id(&root.id).s);
    return diskmap_put(&rebuild->vault.roots, span_text(sort_key), buf_span(&bytes));
}

static STATUS enter_snapshot(catalog_rebuild *rebuild, span bytes) {
    snapshot root;
    TRY(snapshot_decode(bytes, &root));
    snapshot_row row = {.hash = root.id, .vault = rebuild->vault.id, .signer = root.signer, .bytes = bytes};
    const member *signer = roster_slot(rebuild->roster, root.signer);
    int64_t uploader = signer ? signer->id : root.signer;
    TRY(enter_tree(rebuild, &root.summary, uploader, &row.summary));
    row.id = next_serial(&rebuild->now);
    snapshots_insert_if_absent(rebuild->conn, &row);
    rebuild->report->snapshots++;
    return OK;
}

/* They are entered in the order of their arrival, which their serials stand for. */
static STATUS enter_snapshots(catalog_rebuild *rebuild) {
    blob_name prefix = layout_prefix(BLOB_SNAPSHOT, &rebuild->vault.hash);
    TRY(store_list(rebuild->repo->data, prefix.s, note_snapshot, rebuild));
    SCOPED(buf) sort_key = {0};
    for (;;) {
        SCOPED(buf) bytes = {0};
        bool found;
        TRY(diskmap_next(&rebuild->vault.roots, &sort_key, &bytes, &found));
        if (!found)
            return OK;
        TRY(enter_snapshot(rebuild, buf_span(&bytes)));
    }
}

/* A vault whose newest record is damaged is entered all the same, so that its data stays. */
static STATUS read_newest_record(const repository *repo, const parsed_name *newest, record *head) {
    blob_name name = layout_record(&newest->vault, newest->number);
    SCOPED(buf) bytes = {0};
    TRY(store_get(repo->keys, name.s, RECORD_MAX_BYTES, &bytes));
    status result = record_decode(buf_span(&bytes), head);
    if (result != ERR_DAMAGED)
        return result;
    warning("%s: %s", name.s, status_message());
    return OK;
}

/* Clients' caches compare a vault's counters with those that they last saw. So the counters start at a random
 * number, which is small enough never to overflow. */
static int64_t random_counter(void) {
    enum { COUNTER_BITS = 48 };
    uint64_t random;
    random_bytes(&random, sizeof random);
    return (int64_t)(random >> (64 - COUNTER_BITS));
}

static STATUS enter_vault(catalog_rebuild *rebuild, const parsed_name *newest_record) {
    SCOPED(record) head = {0};
    TRY(read_newest_record(rebuild->repo, newest_record, &head));

    rebuilt_vault *vault = &rebuild->vault;
    rebuilt_vault_free(vault);
    vault->hash = newest_record->vault;
    vault->id = next_serial(&rebuild->now);
    blob_name packs = layout_prefix(BLOB_PACK, &vault->hash);
    TRY(survey_blobs(rebuild->repo->data, packs.s, SURVEY_WHOLE_BLOBS, enter_blob, rebuild));
    TRY(enter_snapshots(rebuild));

    vault_row row = {
        .id = vault->id,
        .hash = vault->hash,
        .epoch_hint = newest_record->number,
        .prune_count = random_counter(),
        .damage_count = random_counter(),
        .used_bytes = (int64_t)vault->used_bytes,
        .rekeying = vault->rekeying,
    };
    memcpy(row.name, head.name, sizeof row.name);
    vaults_insert(rebuild->conn, &row);
    if (!head.deleted)
        rebuild->report->vaults++;
    return db_wait(rebuild->conn);
}

/* The names are sorted, so going backwards meets each vault's newest record first. */
static STATUS enter_vaults(catalog_rebuild *rebuild) {
    SCOPED(strings) names = {0};
    TRY(store_names(rebuild->repo->keys, layout_prefix(BLOB_RECORD, NULL).s, &names));
    for (size_t i = names.n; i > 0; i--) {
        parsed_name name = layout_parse(names.at[i - 1]);
        bool is_entered = rebuild->vault.id && digest_equal(&name.vault, &rebuild->vault.hash);
        if (name.kind == BLOB_RECORD && !is_entered)
            TRY(enter_vault(rebuild, &name));
    }
    return OK;
}

static STATUS enter_everything(catalog_rebuild *rebuild) {
    blob_name containers = layout_prefix(BLOB_CONTAINER, NULL);
    TRY(survey_blobs(rebuild->repo->data, containers.s, SURVEY_TABLES, enter_blob, rebuild));
    TRY(enter_vaults(rebuild));
    blobs_recount_live_bytes(rebuild->conn);
    return OK;
}

static STATUS rebuild_catalog(repository *repo, const team_roster *roster, recovery *report) {
    TRY(repository_open_catalog(repo, CATALOG_REBUILD));
    SCOPED(catalog_rebuild) rebuild = {.repo = repo, .roster = roster, .report = report};
    TRY(catalog_write(repo->catalog, &rebuild.conn));
    progress_begin("recovering", 0, true);
    status result = enter_everything(&rebuild);
    progress_end();
    if (result == ERR_NEWER)
        return failure(result, "%s. The catalog is now empty, and that reed must run recover",
                       status_message());
    TRY(result);
    meta_finish(rebuild.conn, &repo->id, roster->number, rebuild.now.serial);
    return db_commit(rebuild.conn);
}

/* Verifies the chain from the first roster on. */
static STATUS read_newest_roster(const repository *repo, team_roster **newest) {
    status result = repository_get_roster(repo, 1, newest);
    if (result == ERR_NOT_FOUND)
        return failure(ERR_NO_REPO,
                       "there is no repository in %s. Name its stores with --data-store and --key-store",
                       repo->keys->url);
    TRY(result);
    for (;;) {
        OWNED(team_roster) next = NULL;
        result = repository_get_roster(repo, (*newest)->number + 1, &next);
        if (result == ERR_NOT_FOUND)
            return OK;
        TRY(result);
        TRY(roster_follows(*newest, next));
        roster_drop(*newest);
        *newest = TAKE(next);
    }
}

status repository_recover(repository *repo, recovery *out) {
    OWNED(team_roster) roster = NULL;
    TRY(read_newest_roster(repo, &roster));
    bool has_config = !digest_is_zero(&repo->id);
    if (has_config && !digest_equal(&repo->id, &roster->repository))
        return failure(ERR_FAILED, "%s belongs to another repository than those stores. Give a new directory",
                       repo->directory);
    repo->id = roster->repository;
    TRY(make_directories(repo->directory, 0777));
    TRY(rebuild_catalog(repo, roster, out));
    return repository_write_config(repo);
}
