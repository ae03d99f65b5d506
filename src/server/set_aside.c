#include "server/set_aside.h"

#include "catalog/wrapped.h"
#include "crypto/sha256.h"
#include "format/object.h"
#include "server/loaded_blob.h"
#include "server/strays.h"

typedef struct {
    const server_request *request;
    blob_set set;
    int64_t ignored_vault; /* whose use of a shared package does not count, or 0 */
    strings names;
} aside_search;

static void aside_search_free(aside_search *search) {
    strings_free(&search->names);
}

static status note_blob(void *context, const store_item *item) {
    aside_search *search = context;
    if (item->unfinished)
        return store_remove(search->request->repo->data, item->name);
    strings_add(&search->names, item->name);
    return OK;
}

/* Without its table, nobody can tell whose packages it has. Giving up what could still be salvaged of another
 * vault's lost data is for an admin to decide. */
static STATUS remove_whole(const aside_search *search, const char *name) {
    const server_request *request = search->request;
    bool any_is_lost = false;
    if (!search->set.vault)
        TRY(pieces_any_lost(request->repo->catalog, 0, &any_is_lost));
    if (any_is_lost && !member_is_admin(request->member))
        return failure(ERR_DENIED,
                       "a container under damaged/ may hold old copies, and also what is left of lost data. "
                       "It is deleted only if an admin runs this");
    return store_remove(request->repo->data, name);
}

/* It is zeros for an object that is damaged, and so of no use. */
static digest id_of_piece(blob_set set, span blob, const container_row *row) {
    if (!blob_set_has_packs(set))
        return set.is_wrapped ? row->package : row->hash;
    span bytes = {.p = blob.p + row->offset, .n = row->size};
    digest hash = sha256(bytes);
    object_view view;
    if (!digest_equal(&hash, &row->hash) || object_parse(bytes, &view) != OK)
        return (digest){0};
    return view.id;
}

static piece_scope scope_of(blob_set set) {
    if (!set.vault)
        return (piece_scope){.kind = ANY_PACKAGE};
    return (piece_scope){.kind = set.is_wrapped ? CLAIMED_PACKAGE : VAULT_OBJECT,
                         .vault = set.vault->id,
                         .member = ANY_MEMBER};
}

static STATUS find_wanted(const aside_search *search, span blob, const container_table *table,
                          bool *is_wanted) {
    AUTO_FREE digests ids = {0};
    vec_each (row, table)
        vec_add(&ids, id_of_piece(search->set, blob, row));
    AUTO_FREE piece *found = xcalloc(ids.n + 1, sizeof *found);
    OWNED(db) conn = NULL;
    TRY(catalog_read(search->request->repo->catalog, &conn));
    TRY(pieces_find(conn, scope_of(search->set), ids.at, ids.n, found));
    AUTO_FREE serials packages = {0};
    for (size_t i = 0; i < ids.n; i++) {
        vec_add(&packages, found[i].id);
        is_wanted[i] = found[i].id && !found[i].retired;
    }
    return search->set.vault ? OK
                             : wrapped_is_read_by_others(conn, search->ignored_vault, &packages, is_wanted);
}

static STATUS clear_blob(const aside_search *search, const char *name) {
    store *data = search->request->repo->data;
    SCOPED(buf) bytes = {0};
    AUTO_FREE container_table table = {0};
    status result = store_get(data, name, DAMAGED_BLOB_MAX_BYTES, &bytes);
    if (result == OK)
        result = container_read_table(buf_span(&bytes), bytes.n, &table);
    if (result == ERR_DAMAGED || result == ERR_NEWER)
        return remove_whole(search, name);
    if (result != OK)
        return result == ERR_NOT_FOUND ? OK : result;

    AUTO_FREE bool *is_wanted = xcalloc(table.n + 1, sizeof *is_wanted);
    TRY(find_wanted(search, buf_span(&bytes), &table, is_wanted));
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

static STATUS clear_blobs(aside_search *search) {
    store *data = search->request->repo->data;
    TRY(store_list(data, layout_damaged(blob_set_prefix(search->set).s).s, note_blob, search));
    vec_each (name, &search->names) {
        TRY(clear_blob(search, *name));
        TRY(request_keep_alive(search->request));
    }
    return OK;
}

status clear_set_aside_packages(const server_request *request, uint32_t epoch) {
    SCOPED(aside_search) search = {.request = request, .ignored_vault = request->vault->id};
    blob_name wrapped = layout_prefix(BLOB_WRAPPED, &request->vault->hash);
    TRY(remove_blobs_of_older_epochs(request->repo->data, layout_damaged(wrapped.s).s, epoch));
    return clear_blobs(&search);
}

status clear_set_aside_unused(const server_request *request, blob_set set) {
    SCOPED(aside_search) search = {.request = request, .set = set};
    return clear_blobs(&search);
}
