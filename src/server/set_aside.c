#include "server/set_aside.h"

#include "catalog/wrapped.h"
#include "server/loaded_blob.h"
#include "server/strays.h"

typedef struct {
    const server_request *request;
    strings names;
} aside_search;

static void aside_search_free(aside_search *search) {
    strings_free(&search->names);
}

static status note_container(void *context, const store_item *item) {
    aside_search *search = context;
    if (item->unfinished)
        return store_remove(search->request->repo->data, item->name);
    strings_add(&search->names, item->name);
    return OK;
}

/* Without its table, nobody can tell whose packages it has. Giving up what could still be salvaged of another
 * vault's lost data is for an admin to decide. */
static STATUS remove_whole(const server_request *request, const char *name) {
    bool any_is_lost;
    TRY(pieces_any_lost(request->repo->catalog, 0, &any_is_lost));
    if (any_is_lost && !member_is_admin(request->member))
        return failure(ERR_DENIED,
                       "a container under damaged/ may hold old copies, and also what is left of lost data. "
                       "It is deleted only if an admin runs this");
    return store_remove(request->repo->data, name);
}

static STATUS find_wanted(const server_request *request, const container_table *table, bool *is_wanted) {
    AUTO_FREE digests ids = {0};
    vec_each (row, table)
        vec_add(&ids, row->hash);
    AUTO_FREE piece *found = xcalloc(ids.n + 1, sizeof *found);
    OWNED(db) conn = NULL;
    TRY(catalog_read(request->repo->catalog, &conn));
    TRY(pieces_find(conn, (piece_scope){.kind = ANY_PACKAGE}, ids.at, ids.n, found));
    AUTO_FREE serials packages = {0};
    for (size_t i = 0; i < ids.n; i++)
        vec_add(&packages, found[i].id);
    return wrapped_is_read_by_others(conn, request->vault->id, &packages, is_wanted);
}

static STATUS clear_container(const server_request *request, const char *name) {
    store *data = request->repo->data;
    SCOPED(buf) bytes = {0};
    AUTO_FREE container_table table = {0};
    status result = store_get(data, name, DAMAGED_BLOB_MAX_BYTES, &bytes);
    if (result == OK)
        result = container_read_table(buf_span(&bytes), bytes.n, &table);
    if (result == ERR_DAMAGED || result == ERR_NEWER)
        return remove_whole(request, name);
    if (result != OK)
        return result == ERR_NOT_FOUND ? OK : result;

    AUTO_FREE bool *is_wanted = xcalloc(table.n + 1, sizeof *is_wanted);
    TRY(find_wanted(request, &table, is_wanted));
    size_t kept = 0;
    for (size_t i = 0; i < table.n; i++) {
        if (is_wanted[i])
            kept++;
        else
            memset(bytes.p + table.at[i].offset, 0, table.at[i].size);
    }
    if (kept == 0)
        return store_remove(data, name);
    span blanked = buf_span(&bytes);
    return kept < table.n ? store_put(data, name, &blanked, 1) : OK;
}

status clear_set_aside_packages(const server_request *request, uint32_t epoch) {
    store *data = request->repo->data;
    SCOPED(aside_search) search = {.request = request};
    blob_name wrapped = layout_prefix(BLOB_WRAPPED, &request->vault->hash);
    TRY(remove_blobs_of_older_epochs(data, layout_damaged(wrapped.s).s, epoch));
    TRY(store_list(data, layout_damaged(layout_prefix(BLOB_CONTAINER, NULL).s).s, note_container, &search));
    vec_each (name, &search.names) {
        TRY(clear_container(request, *name));
        TRY(request_keep_alive(request));
    }
    return OK;
}
