#include "server/strays.h"

#include "base/operation.h"
#include "base/text.h"
#include "catalog/diskmap.h"
#include "catalog/meta.h"
#include "catalog/snapshots.h"
#include "catalog/vaults.h"
#include "format/snapshot.h"
#include "server/newer.h"

enum { BLOBS_PER_PAGE = 4096 };
static const char advice[] = "so nothing was deleted. Bring the catalog up to date with: reed recover";

/* Fails if the blob is a real snapshot, whose data a prune would take for garbage. */
static STATUS require_no_snapshot(store *data, const store_item *item, const digest *id) {
    if (item->size > SNAPSHOT_MAX_BYTES)
        return require_snapshot_not_newer(data, item->name, item->size);
    SCOPED(buf) bytes = {0};
    status result = store_get(data, item->name, SNAPSHOT_MAX_BYTES, &bytes);
    if (result == ERR_NOT_FOUND)
        return OK;
    TRY(result);

    snapshot root;
    result = snapshot_decode_expected(buf_span(&bytes), id, &root);
    if (result == ERR_NEWER) {
        describe_newer_blob(item->name);
        return ERR_NEWER;
    }
    if (result == OK)
        return failure(ERR_DAMAGED, "the store holds snapshot %s, which the catalog does not know, %s",
                       short_id(id).s, advice);
    return OK;
}

/* A commit or a forget may be under way, so the catalog is asked again under the write turn. The turn is kept
 * while the store is used, because both of those change the store under it. */
static STATUS handle_unknown_snapshot(const repository *repo, const store_item *item, const digest *id) {
    OWNED(db) conn = NULL;
    bool known;
    TRY(catalog_write(repo->catalog, &conn));
    TRY(snapshots_is_known(conn, id, item->name, &known));
    if (known)
        return OK;
    db_let_readers_pass(conn);
    if (item->unfinished)
        return store_remove(repo->data, item->name);
    return require_no_snapshot(repo->data, item, id);
}

static STATUS is_snapshot_known(const repository *repo, const char *name, const digest *id, bool *known) {
    OWNED(db) conn = NULL;
    TRY(catalog_read(repo->catalog, &conn));
    return snapshots_is_known(conn, id, name, known);
}

static status check_listed_snapshot(void *context, const store_item *item) {
    server_request *request = context;
    digest id = {0};
    if (!item->unfinished && !layout_trailing_hash(item->name, &id))
        return OK;
    bool known;
    TRY(is_snapshot_known(request->repo, item->name, &id, &known));
    if (!known)
        TRY(handle_unknown_snapshot(request->repo, item, &id));
    return request_keep_alive(request);
}

status require_known_snapshots(server_request *request, const digest *vault) {
    blob_name prefix = layout_prefix(BLOB_SNAPSHOT, vault);
    return store_list(request->repo->data, prefix.s, check_listed_snapshot, request);
}

status require_known_epoch(const server_request *request, db *conn) {
    vault_row row;
    TRY(vaults_get(conn, request->vault->id, &row));
    if (row.epoch_hint < request->head->epoch)
        return failure(ERR_DAMAGED, "the catalog does not know of the last rekey of vault %s, %s",
                       request->head->name, advice);
    return OK;
}

/* What the listing said about a blob that the catalog did not know. */
typedef struct {
    uint64_t size;
    bool unfinished;
} stray_blob;

typedef struct {
    server_request *request;
    int64_t vault;   /* 0 for the containers */
    int64_t newest;  /* the blobs up to that serial were stored before the listing began */
    diskmap known;   /* the listed names that the catalog knew */
    diskmap unknown; /* from each other name to a stray_blob */
    bool any_unknown;
} stray_search;

static void stray_search_free(stray_search *search) {
    diskmap_free(&search->known);
    diskmap_free(&search->unknown);
}

/* A file with a name that reed does not give is somebody else's, and is left alone. */
static status note_listed_blob(void *context, const store_item *item) {
    stray_search *search = context;
    bool known;
    TRY(blobs_is_known(search->request->repo->catalog, item->name, &known));
    if (known) {
        TRY(diskmap_put(&search->known, span_text(item->name), span_text("")));
    } else if (layout_has_random_ending(item->intended_name)) {
        SCOPED(buf) value = {0};
        buf_u64(&value, item->size);
        buf_u8(&value, item->unfinished);
        TRY(diskmap_put(&search->unknown, span_text(item->name), buf_span(&value)));
        search->any_unknown = true;
    }
    return request_keep_alive(search->request);
}

static stray_blob decode_stray(span value) {
    reader in = reader_of(value);
    stray_blob stray;
    stray.size = rd_u64(&in);
    stray.unfinished = rd_bool(&in);
    return stray;
}

/* Whether the catalog has a piece that is lost, or a blob that the listing lacked. */
static STATUS is_anything_missing(stray_search *search, bool *missing) {
    const repository *repo = search->request->repo;
    TRY(pieces_any_lost(repo->catalog, search->vault, missing));
    if (*missing)
        return OK;

    AUTO_FREE blob_rows found = {0};
    id_page page = {.newest = search->newest, .limit = BLOBS_PER_PAGE};
    do {
        TRY(blobs_list_of_vault(repo->catalog, search->vault, page, &found));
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

static STATUS raise_fence(server_request *request) {
    OWNED(db) conn = NULL;
    TRY(request_write(request, &conn));
    meta_raise_fence(conn);
    return db_commit(conn);
}

static STATUS remove_if_left_over(const repository *repo, const char *name, stray_blob stray,
                                  bool data_is_missing, uint64_t *removed) {
    bool known;
    TRY(blobs_is_known(repo->catalog, name, &known));
    if (known)
        return OK;
    if (!stray.unfinished) {
        /* This blob may be where the missing data has gone. */
        if (data_is_missing)
            return OK;
        status result = require_container_not_newer(repo->data, name, stray.size);
        if (result == ERR_NEWER) {
            warning("%s", status_message());
            return OK;
        }
        TRY(result);
    }
    TRY(store_remove(repo->data, name));
    ++*removed;
    return OK;
}

/* What was listed before the fence went up, and is still unknown after it, will never be entered. */
status remove_strays(server_request *request, const vault_view *vault, uint64_t *removed) {
    const repository *repo = request->repo;
    counters now;
    TRY(meta_get_counters(repo->catalog, &now));
    SCOPED(stray_search) search = {.request = request, .newest = now.serial};
    blob_name prefix = layout_prefix(BLOB_CONTAINER, NULL);
    if (vault) {
        search.vault = vault->id;
        prefix = layout_prefix(BLOB_PACK, &vault->hash);
    }
    TRY(store_list(repo->data, prefix.s, note_listed_blob, &search));
    if (!search.any_unknown)
        return OK;

    bool data_is_missing;
    TRY(is_anything_missing(&search, &data_is_missing));
    TRY(raise_fence(request));
    SCOPED(buf) name = {0};
    for (;;) {
        SCOPED(buf) value = {0};
        bool found;
        TRY(diskmap_next(&search.unknown, &name, &value, &found));
        if (!found)
            return OK;
        TRY(remove_if_left_over(repo, buf_string(&name), decode_stray(buf_span(&value)), data_is_missing,
                                removed));
    }
}
