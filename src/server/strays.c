#include "server/strays.h"

#include "base/operation.h"
#include "catalog/diskmap.h"
#include "catalog/forgotten.h"
#include "server/newer.h"
#include "server/trash.h"

enum { BLOBS_PER_PAGE = 4096, STRAYS_PER_TURN = 4096 };

typedef struct {
    pruning *prune;
    store *searched;
    diskmap known;   /* the listed blobs that the catalog knew */
    diskmap unknown; /* from the name of each stray to its size */
    bool any_unknown;
    strings batch; /* that is being entered */
    uint64_t entered;
} stray_search;

static void stray_search_free(stray_search *search) {
    diskmap_free(&search->known);
    diskmap_free(&search->unknown);
    strings_free(&search->batch);
}

/* Another machine's uploads look like strays until its outbox is entered. Sparing them saves it work, and
 * safety does not rest on it. */
static bool may_be_of_a_running_backup(const stray_search *search, const store_item *item) {
    const pruning *prune = search->prune;
    const repository *repo = prune->request->repo;
    bool is_wrapped = layout_is_under(item->name, BLOB_WRAPPED);
    if (prune->spares_no_package && (is_wrapped || layout_is_under(item->name, BLOB_CONTAINER)))
        return false;
    bool has_other_catalogs =
        repo->has_private_catalog || (search->searched->abilities.remote && !repo->where.catalog);
    bool is_young =
        prune->silent_since != INT64_MAX && (!item->modified || item->modified >= prune->silent_since);
    /* A wrapped container is a stray until its writer has read it back. */
    return (has_other_catalogs || is_wrapped) && is_young;
}

static STATUS is_known(db *conn, const char *name, bool *known) {
    TRY(blobs_is_known(conn, name, known));
    parsed_name parsed = layout_parse(name);
    if (*known || !parsed.is_spare)
        return OK;
    small_file file;
    TRY(small_files_find(conn, layout_original(name).s, &file));
    *known = file.tag == parsed.tag;
    return OK;
}

static STATUS is_known_now(const stray_search *search, const char *name, bool *known) {
    OWNED(db) conn = NULL;
    TRY(catalog_read(search->prune->request->repo->catalog, &conn));
    return is_known(conn, name, known);
}

/* Nobody ever enters the temporary name of a put, and a put that loses its file starts again. */
static STATUS note_stray(stray_search *search, const store_item *item) {
    if (may_be_of_a_running_backup(search, item))
        return OK;
    if (item->unfinished) {
        search->prune->report.leftovers++;
        return search->prune->is_dry_run ? OK : store_remove(search->searched, item->name);
    }
    search->any_unknown = true;
    return diskmap_put(&search->unknown, span_text(item->name), SPAN_OF(item->size));
}

static status add_strays(server_request *request, journal_turn *turn, void *context) {
    stray_search *search = context;
    (void)request;
    search->entered = 0;
    vec_each (name, &search->batch) {
        bool known;
        TRY(is_known(turn->conn, *name, &known));
        if (known)
            continue;
        TRY(turn_add(turn, &(change){.kind = CHANGE_STRAY, .name = layout_copy(*name)}));
        search->entered++;
    }
    return OK;
}

static STATUS delete_batch(stray_search *search) {
    if (search->batch.n == 0)
        return OK;
    if (search->prune->is_dry_run) {
        search->prune->report.leftovers += search->batch.n;
        strings_free(&search->batch);
        return OK;
    }
    TRY(request_transact(search->prune->request, TURN_DELETE, add_strays, search));
    search->prune->report.leftovers += search->entered;
    strings_free(&search->batch);
    return empty_trash(search->prune->request);
}

static STATUS add_unless_newer(stray_search *search, const char *name, span encoded_size) {
    uint64_t size;
    reader in = reader_of(encoded_size);
    rd_value(&in, size);
    status result = store_exact_size(search->searched, name, &size);
    /* Some shares of a blob may be all that a crash has left of it. */
    if (is_missing_or_damaged(result)) {
        size = 0;
        result = OK;
    }
    if (result == OK && !layout_is_in_key_store(name))
        result = require_container_not_newer(search->searched, name, size);
    if (result == OK)
        strings_add(&search->batch, name);
    if (result == ERR_NEWER)
        warning("%s", status_message());
    return result == ERR_NEWER ? OK : result;
}

static STATUS delete_unknown(stray_search *search) {
    SCOPED(buf) name = {0};
    SCOPED(buf) size = {0};
    for (;;) {
        bool found;
        TRY(diskmap_next(&search->unknown, &name, &size, &found));
        if (!found)
            return delete_batch(search);
        TRY(add_unless_newer(search, buf_string(&name), buf_span(&size)));
        if (search->batch.n == STRAYS_PER_TURN)
            TRY(delete_batch(search));
    }
}

/* A file with a name that reed does not give is somebody else's, and is left alone. */
static status note_listed_blob(void *context, const store_item *item) {
    stray_search *search = context;
    bool known;
    TRY(is_known_now(search, item->name, &known));
    if (known)
        TRY(diskmap_put(&search->known, span_text(item->name), span_text("")));
    else if (layout_has_random_ending(item->intended_name) && layout_could_be_blob(item->intended_name))
        TRY(note_stray(search, item));
    return request_keep_alive(search->prune->request);
}

/* Whether the catalog has a piece that is lost, or a blob up to `newest` that the listing lacked. */
static STATUS is_anything_missing(stray_search *search, int64_t holder, int64_t newest, bool *missing) {
    const repository *repo = search->prune->request->repo;
    TRY(pieces_any_lost(repo->catalog, holder, missing));
    if (*missing)
        return OK;

    AUTO_FREE blob_rows found = {0};
    id_page page = {.newest = newest, .limit = BLOBS_PER_PAGE};
    do {
        TRY(blobs_list_of_holder(repo->catalog, holder, page, &found));
        vec_each (row, &found) {
            bool listed;
            TRY(diskmap_get(&search->known, span_text(row->name.s), NULL, &listed));
            if (!listed) {
                *missing = true;
                return OK;
            }
            page.after = row->id;
        }
    } while (found.n);
    return OK;
}

status remove_stray_blobs(pruning *prune, blob_set set) {
    const repository *repo = prune->request->repo;
    journal_position before;
    TRY(position_get(repo->catalog, &before));
    SCOPED(stray_search) search = {.prune = prune, .searched = repo->data};
    TRY(store_list(repo->data, blob_set_prefix(set).s, note_listed_blob, &search));
    if (!search.any_unknown)
        return OK;

    /* A stray may be where missing data has gone. */
    bool data_is_missing;
    TRY(is_anything_missing(&search, blob_set_holder(set), before.serial, &data_is_missing));
    prune->kept_stray_packages |= data_is_missing && !blob_set_has_packs(set);
    prune->kept_stray_packs |= data_is_missing && blob_set_has_packs(set);
    return data_is_missing ? OK : delete_unknown(&search);
}

static STATUS was_discarded(db *conn, const char *name, bool *discarded) {
    parsed_name parsed = layout_parse(name);
    if (parsed.kind == BLOB_SNAPSHOT)
        return forgotten_has(conn, &parsed.hash, discarded);
    small_file current;
    TRY(read_current_authority(conn, &current));
    *discarded = strcmp(name, current.name.s) < 0;
    return OK;
}

/* A put of a root or an authority may come so late that the file was discarded and deleted before it. */
static STATUS remove_if_discarded(stray_search *search, const char *name) {
    OWNED(db) conn = NULL;
    bool discarded;
    journal_position position;
    TRY(catalog_read(search->prune->request->repo->catalog, &conn));
    TRY(was_discarded(conn, name, &discarded));
    if (!discarded || search->prune->is_dry_run)
        return OK;
    TRY(position_read(conn, &position));
    db_let_readers_pass(conn);
    return position.stage == ENTRY_UNDECIDED ? OK : store_remove(search->searched, name);
}

static status note_listed_file(void *context, const store_item *item) {
    stray_search *search = context;
    parsed_name name = layout_parse(item->intended_name);
    TRY(request_keep_alive(search->prune->request));
    if (name.kind == BLOB_FOREIGN)
        return OK;
    if (item->unfinished)
        return note_stray(search, item);
    if (!name.is_spare)
        return name.kind == BLOB_SNAPSHOT || name.kind == BLOB_AUTHORITY
                   ? remove_if_discarded(search, item->name)
                   : OK;
    bool known = !layout_is_small_file(name.kind);
    if (!known)
        TRY(is_known_now(search, item->name, &known));
    return known ? OK : note_stray(search, item);
}

status remove_stray_files(pruning *prune) {
    const repository *repo = prune->request->repo;
    SCOPED(stray_search) search = {.prune = prune, .searched = repo->data};
    TRY(store_list(repo->data, layout_prefix(BLOB_SNAPSHOT, NULL).s, note_listed_file, &search));
    search.searched = repo->keys;
    const blob_name prefixes[] = {layout_key_files(), layout_spare(""), layout_prefix(BLOB_ENTRY, NULL)};
    for (size_t i = 0; i < COUNT(prefixes); i++)
        TRY(store_list(repo->keys, prefixes[i].s, note_listed_file, &search));
    return delete_unknown(&search);
}

typedef struct {
    store *data;
    uint32_t epoch;
} epoch_sweep;

static status remove_if_older(void *context, const store_item *item) {
    const epoch_sweep *sweep = context;
    if (layout_leading_number(item->name) >= sweep->epoch)
        return OK;
    return store_remove(sweep->data, item->name);
}

status remove_blobs_of_older_epochs(store *data, const char *prefix, uint32_t epoch) {
    return store_list(data, prefix, remove_if_older, &(epoch_sweep){.data = data, .epoch = epoch});
}
