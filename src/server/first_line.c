/* The steps of a migration, in order:
 *
 * 1. The catalog's schema changes, which stops a server of release 1.0 that is running on it.
 * 2. `config` changes, which stops that release from opening the repository again.
 * 3. Each small file gets its spare copy.
 * 4. The state is stored as an image, and entry 1 names it.
 *
 * Until the last step the repository reads as it did before. */
#include "server/first_line.h"

#include "base/clock.h"
#include "base/operation.h"
#include "base/text.h"
#include "catalog/diskmap.h"
#include "catalog/vaults.h"
#include "journal/line.h"
#include "server/foreign.h"
#include "server/recovery/rebuild.h"

#define POLL_SECONDS 0.005
/* About what the two copies of an image take for a piece with its claim, and what a few spare copies take. */
enum { IMAGE_BYTES_PER_PIECE = 120, LEAST_ROOM = 256 * KIB };

static status note_listed(void *listed, const store_item *item) {
    TRY(check_cancelled());
    return diskmap_put(listed, span_text(item->name), span_text(""));
}

static STATUS has_all_blobs(const repository *repo, bool *has_all) {
    SCOPED(diskmap) listed = {0};
    TRY(store_list(repo->data, layout_prefix(BLOB_CONTAINER, NULL).s, note_listed, &listed));
    TRY(store_list(repo->data, layout_prefix(BLOB_PACK, NULL).s, note_listed, &listed));
    blob_row row = {0};
    *has_all = true;
    while (*has_all) {
        TRY(blobs_get_next(repo->catalog, row.id, INT64_MAX, &row));
        if (!row.id)
            break;
        TRY(diskmap_get(&listed, span_text(row.name.s), NULL, has_all));
    }
    return OK;
}

/* The old catalog may be a stale copy, or one of two. */
static STATUS matches_stores(const repository *repo, bool *matches) {
    status result = require_listing_known(repo, NULL, NULL);
    *matches = false;
    if (result != OK)
        return result == ERR_DAMAGED ? OK : result;
    return has_all_blobs(repo, matches);
}

/* Release 1.0 raised a hint before it put the record, and may have been cut short between the two. */
static STATUS correct_hints(db *conn, const key_survey *keys) {
    meta_set_roster_hint(conn, keys->roster->number);
    vec_each (vault, &keys->vaults)
        vaults_set_epoch_hint(conn, &vault->hash, vault->newest_epoch, false);
    return db_wait(conn);
}

static STATUS start_from_own_catalog(repository *repo) {
    SCOPED(key_survey) keys = {0};
    TRY(survey_keys(&(known_state){.repo = repo, .catalog = repo->catalog, .journal = repo->journal}, false,
                    &keys));
    OWNED(db) conn = NULL;
    journal_position position;
    TRY(catalog_write(repo->catalog, &conn));
    TRY(position_read(conn, &position));
    if (position.number)
        return OK;
    db_let_readers_pass(conn);
    TRY(correct_hints(conn, &keys));
    TRY(forget_roots_in_trash(conn));
    TRY(adopt_small_files(repo, conn, &keys, true));
    return journal_start_line(repo->journal, conn, (journal_end){0});
}

static STATUS start_from_stores(repository *repo) {
    known_state known = {.repo = repo, .catalog = repo->catalog, .journal = repo->journal};
    SCOPED(catalog_rebuild) rebuild = {.known = &known};
    notice(NOTICE_INFO, "the catalog and the stores differ, so the stores are read to start the journal");
    TRY(rebuild_from_stores(&rebuild, false));
    TRY(rebuild_start_line(&rebuild, (journal_end){0}));
    return journal_catch_up(repo->journal);
}

status repository_start_journal(repository *repo) {
    bool matches;
    TRY(matches_stores(repo, &matches));
    status result = matches ? start_from_own_catalog(repo) : start_from_stores(repo);
    if (result == ERR_EXISTS)
        return journal_catch_up(repo->journal);
    TRY(result);
    return journal_tidy_after_start(repo->journal);
}

/* Once release 1.0 is shut out, only this one can make room, and it cannot without a journal. */
static STATUS require_room_for_journal(const repository *repo) {
    uint64_t space = store_space(repo->keys), pieces;
    TRY(pieces_count(repo->catalog, &pieces));
    uint64_t needed = pieces * IMAGE_BYTES_PER_PIECE + LEAST_ROOM;
    if (space < needed)
        return failure(
            ERR_FULL,
            "no space left to start the journal, which takes about %s in %s. Nothing was changed. Make room, "
            "for example with release 1.0's: reed forget --prune",
            format_size(needed).s, repo->keys->url);
    return OK;
}

static STATUS migrate_schema(const repository *repo) {
    OWNED(db) conn = NULL;
    return catalog_write(repo->catalog, &conn);
}

static STATUS migrate(repository *repo) {
    TRY(require_room_for_journal(repo));
    TRY(repository_try_stores(repo));
    TRY(migrate_schema(repo));
    TRY(repository_write_config(repo));
    return repository_start_journal(repo);
}

/* A URL may be a copy of the repository, on a service that nobody has tried. */
static STATUS try_store_once(const repository *repo) {
    OWNED(db) conn = NULL;
    TRY(repository_try_stores(repo));
    TRY(catalog_write(repo->catalog, &conn));
    position_note_store_tried(conn);
    return db_commit(conn);
}

static STATUS prepare(repository *repo, const server_request *request) {
    journal_position position;
    TRY(position_get(repo->catalog, &position));
    if (position.number == 0) {
        TRY(journal_catch_up(repo->journal));
        TRY(position_get(repo->catalog, &position));
    }
    if (position.number == 0)
        return migrate(repo);
    if (repo->has_private_catalog && !position.is_store_tried)
        TRY(try_store_once(repo));
    if (repo->config_version >= JOURNAL_CONFIG_VERSION)
        return repo->is_url ? OK : repository_update_spare_config(repo);
    /* Another machine has started the journal, and release 1.0 may have gone on writing from here. */
    TRY(require_listing_known(repo, request, NULL));
    return repository_write_config(repo);
}

status repository_prepare_to_write(repository *repo, const server_request *request) {
    if (repository_is_read_only(repo))
        return refuse_change_of_mirror(repo->address);
    if (repo->is_prepared)
        return OK;
    while (pthread_mutex_trylock(&repo->preparing) != 0) {
        TRY(request ? request_keep_alive(request) : check_cancelled());
        TRY(pause_for(POLL_SECONDS));
    }
    status result = repo->is_prepared ? OK : prepare(repo, request);
    repo->is_prepared = result == OK;
    pthread_mutex_unlock(&repo->preparing);
    return result;
}

status request_prepare_to_write(server_request *request) {
    TRY(repository_prepare_to_write(request->repo, request));
    return request->position.number ? OK : request_start_again(request);
}
