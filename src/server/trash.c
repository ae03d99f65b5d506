#include "server/trash.h"

#include "catalog/trash.h"
#include "server/dispersed.h"

enum { NAMES_PER_BATCH = 512 };

typedef struct {
    const repository *repo;
    strings names;
} removal;

static void removal_free(removal *batch) {
    strings_free(&batch->names);
}

/* Entries are not signed. So whatever one says, nothing else is ever deleted on its word. */
static bool may_be_deleted(const char *name) {
    bool is_small_file = layout_is_small_file(layout_parse(name).kind);
    return is_small_file || (layout_holds_pieces(name) && layout_could_be_blob(name));
}

static status remove_one(void *context, size_t index) {
    const removal *batch = context;
    const char *name = batch->names.at[index];
    if (!may_be_deleted(name))
        return OK;
    return store_remove(layout_is_in_key_store(name) ? batch->repo->keys : batch->repo->data, name);
}

static status note_deleted(journal_turn *turn, void *context) {
    const removal *batch = context;
    vec_each (name, &batch->names)
        TRY(turn_add(turn, &(change){.kind = CHANGE_DELETED, .name = layout_copy(*name)}));
    return OK;
}

/* The position is read last, so the names come from no later entry. */
static STATUS read_batch(removal *batch, bool *is_decided) {
    OWNED(db) conn = NULL;
    journal_position position;
    TRY(catalog_read(batch->repo->catalog, &conn));
    TRY(trash_list(conn, NAMES_PER_BATCH, &batch->names));
    TRY(position_read(conn, &position));
    *is_decided = position.stage != ENTRY_UNDECIDED;
    return OK;
}

status empty_trash_of(const repository *repo, const server_request *request) {
    size_t threads = GREATER(store_parallel_calls(repo->data), store_parallel_calls(repo->keys));
    for (;;) {
        SCOPED(removal) batch = {.repo = repo};
        bool is_decided;
        TRY(read_batch(&batch, &is_decided));
        TRY(journal_require_unbroken(repo->journal));
        if (!is_decided) {
            TRY(journal_settle(repo->journal));
            continue;
        }
        if (batch.names.n == 0)
            return OK;
        bool may_delete;
        TRY(repository_may_delete(repo, &may_delete));
        if (!may_delete)
            return OK;
        TRY(run_in_parallel(batch.names.n, threads, remove_one, &batch));
        /* If a site has dropped out meanwhile, the names stay in the trash for the repair. */
        TRY(repository_may_delete(repo, &may_delete));
        if (!may_delete)
            return OK;
        TRY(journal_transact(repo->journal, TURN_NOTE, note_deleted, &batch));
        if (request)
            TRY(request_keep_alive(request));
    }
}

status empty_trash(server_request *request) {
    return empty_trash_of(request->repo, request);
}

status drop_empty_blobs(journal_turn *turn, const serials *candidates) {
    AUTO_FREE blob_rows empty = {0};
    TRY(blobs_select_empty(turn->conn, candidates, &empty));
    vec_each (row, &empty)
        TRY(turn_add(turn, &(change){.kind = CHANGE_DROP_BLOB, .blob = row->id, .name = row->name}));
    return OK;
}
