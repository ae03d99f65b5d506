#include "server/foreign.h"

#include "base/operation.h"
#include "base/text.h"
#include "catalog/forgotten.h"
#include "catalog/snapshots.h"
#include "catalog/vaults.h"
#include "format/snapshot.h"
#include "journal/audit.h"
#include "server/newer.h"

static const char advice[] =
    "Another program has written to the store, or files were copied into it. Take them in with: reed recover";

static STATUS is_snapshot_known(db *conn, const char *name, const digest *id, bool *known) {
    TRY(snapshots_is_known(conn, id, name, known));
    return *known ? OK : forgotten_has(conn, id, known);
}

/* It is the current one, an older one that a prune will delete, or one whose deletion is due. */
static STATUS is_authority_known(db *conn, const char *name, bool *known) {
    journal_position position;
    small_file current;
    TRY(position_read(conn, &position));
    TRY(read_current_authority(conn, &current));
    *known = position.number == 0 || position.stage == ENTRY_DETACHED || strcmp(name, current.name.s) <= 0;
    return *known ? OK : blobs_is_known(conn, name, known);
}

static STATUS is_known(const repository *repo, const char *name, bool *known) {
    OWNED(db) conn = NULL;
    TRY(catalog_read(repo->catalog, &conn));
    parsed_name parsed = layout_parse(name);
    *known = true;
    if (parsed.kind == BLOB_ROSTER) {
        uint32_t newest;
        TRY(meta_read_roster_hint(conn, &newest));
        *known = parsed.number <= newest;
    } else if (parsed.kind == BLOB_RECORD) {
        vault_row vault;
        TRY(vaults_find(conn, &parsed.vault, &vault));
        *known = parsed.number <= vault.epoch_hint;
    } else if (parsed.kind == BLOB_AUTHORITY) {
        TRY(is_authority_known(conn, name, known));
    } else if (parsed.kind == BLOB_SNAPSHOT) {
        TRY(is_snapshot_known(conn, name, &parsed.hash, known));
    }
    return OK;
}

/* Fails if the blob is a real snapshot, whose data a prune would take for garbage. */
static STATUS require_no_snapshot(store *data, const char *name, uint64_t size) {
    if (size > SNAPSHOT_MAX_BYTES)
        return require_snapshot_not_newer(data, name, size);
    SCOPED(buf) bytes = {0};
    status result = store_get(data, name, SNAPSHOT_MAX_BYTES, &bytes);
    if (result == ERR_NOT_FOUND)
        return OK;
    TRY(result);

    snapshot root;
    digest id = layout_parse(name).hash;
    result = snapshot_decode_expected(buf_span(&bytes), &id, &root);
    if (result == ERR_NEWER) {
        describe_newer_blob(name);
        return ERR_NEWER;
    }
    if (result == OK)
        return failure(
            ERR_DAMAGED,
            "the store holds snapshot %s, which the catalog does not know, so nothing was changed. %s",
            short_id(&id).s, advice);
    return OK;
}

/* A file gets its own name only after its entry. So what was listed and is still unknown after catching up is
 * foreign. */
static STATUS require_not_foreign(const repository *repo, const char *name, uint64_t size) {
    bool known;
    TRY(is_known(repo, name, &known));
    if (known)
        return OK;
    TRY(journal_catch_up_fully(repo->journal));
    TRY(is_known(repo, name, &known));
    if (known)
        return OK;
    if (layout_is_under(name, BLOB_SNAPSHOT))
        return require_no_snapshot(repo->data, name, size);
    return failure(ERR_DAMAGED,
                   "the store holds %s, which the catalog does not know, so nothing was changed. %s", name,
                   advice);
}

typedef struct {
    const repository *repo;
    const server_request *request;
} comparison;

static status compare_listed(void *context, const store_item *item) {
    const comparison *c = context;
    TRY(require_not_foreign(c->repo, item->name, item->size));
    return c->request ? request_keep_alive(c->request) : check_cancelled();
}

status require_listing_known(const repository *repo, const server_request *request, const digest *vault) {
    /* While it is updated, a mirror has the files of two states. */
    if (repository_is_read_only(repo))
        return OK;
    comparison c = {.repo = repo, .request = request};
    TRY(store_list(repo->data, layout_prefix(BLOB_SNAPSHOT, vault).s, compare_listed, &c));
    TRY(store_list(repo->keys, layout_prefix(BLOB_RECORD, vault).s, compare_listed, &c));
    if (!vault)
        TRY(store_list(repo->keys, layout_prefix(BLOB_AUTHORITY, NULL).s, compare_listed, &c));
    return store_list(repo->keys, layout_prefix(BLOB_ROSTER, NULL).s, compare_listed, &c);
}

status require_nothing_foreign(server_request *request, const digest *vault) {
    TRY(journal_require_whole(request->repo->journal));
    return require_listing_known(request->repo, request, vault);
}

status require_name_not_foreign(const server_request *request, const char *name) {
    status result = store_require_byte(request->repo->keys, name, 0);
    if (result != OK && result != ERR_DAMAGED)
        return result == ERR_NOT_FOUND ? OK : result;
    return require_not_foreign(request->repo, name, 0);
}

status require_complete_listing(const server_request *request, const digest *vault) {
    journal *j = request->repo->journal;
    if (journal_require_unbroken(j) == OK)
        return OK;
    status result = require_listing_known(request->repo, request, vault);
    if (result == ERR_DAMAGED || result == ERR_NEWER)
        TRY(journal_require_unbroken(j));
    return result;
}
