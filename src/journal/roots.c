/* Fetching the roots that a catalog lacks. */
#include "base/operation.h"
#include "catalog/vaults.h"
#include "journal/files.h"
#include "journal/internal.h"

typedef struct {
    size_t row;
    small_file file;
    buf bytes;
} wanted_root;

typedef struct {
    const journal *journal;
    VEC(wanted_root) wanted;
} root_fetch;

static void root_fetch_free(root_fetch *fetch) {
    vec_each (root, &fetch->wanted)
        buf_free(&root->bytes);
    free(fetch->wanted.at);
}

static STATUS find_wanted(db *conn, const snapshot_rows *rows, root_fetch *fetch) {
    vault_row vault = {0};
    for (size_t i = 0; i < rows->n; i++) {
        const snapshot_row *row = &rows->at[i];
        if (row->bytes.n)
            continue;
        if (vault.id != row->vault)
            TRY(vaults_get(conn, row->vault, &vault));
        small_file file;
        TRY(small_files_find(conn, layout_snapshot(&vault.hash, &row->hash).s, &file));
        if (file.tag)
            *vec_push(&fetch->wanted) = (wanted_root){.row = i, .file = file};
    }
    return OK;
}

static status fetch_root(void *context, size_t index) {
    root_fetch *fetch = context;
    wanted_root *root = &fetch->wanted.at[index];
    status result = journal_read_copies(fetch->journal, &root->file, &root->bytes);
    if (result != ERR_NOT_FOUND && result != ERR_DAMAGED)
        TRY(result);
    return check_cancelled();
}

static STATUS save_roots(db *conn, const snapshot_rows *rows, const root_fetch *fetch) {
    vec_each (root, &fetch->wanted)
        if (root->bytes.n)
            snapshots_set_bytes(conn, &rows->at[root->row].hash, buf_span(&root->bytes));
    return db_wait(conn);
}

static STATUS save_in_own_transaction(const journal *j, const snapshot_rows *rows, const root_fetch *fetch) {
    OWNED(db) conn = NULL;
    TRY(catalog_write(j->catalog, &conn));
    TRY(save_roots(conn, rows, fetch));
    return db_commit(conn);
}

/* The rows' bytes all lie in one buffer, so it is made anew. */
static void put_into_rows(const root_fetch *fetch, snapshot_rows *rows) {
    vec_each (root, &fetch->wanted)
        rows->at[root->row].bytes = buf_span(&root->bytes);
    buf all = {0};
    vec_each (row, rows)
        buf_add(&all, row->bytes);
    reader in = reader_of(buf_span(&all));
    vec_each (row, rows)
        row->bytes = rd_take(&in, row->bytes.n);
    buf_free(&rows->bytes);
    rows->bytes = all;
}

static bool lacks_any_root(const snapshot_rows *rows) {
    vec_each (row, rows)
        if (row->bytes.n == 0)
            return true;
    return false;
}

static STATUS find_wanted_as_reader(const journal *j, const snapshot_rows *rows, root_fetch *fetch) {
    OWNED(db) conn = NULL;
    TRY(catalog_read(j->catalog, &conn));
    return find_wanted(conn, rows, fetch);
}

status journal_fill_roots(journal *j, db *conn, snapshot_rows *rows) {
    if (!lacks_any_root(rows))
        return OK;
    SCOPED(root_fetch) fetch = {.journal = j};
    TRY(conn ? find_wanted(conn, rows, &fetch) : find_wanted_as_reader(j, rows, &fetch));
    TRY(run_in_parallel(fetch.wanted.n, store_parallel_calls(j->data), fetch_root, &fetch));
    if (conn)
        TRY(save_roots(conn, rows, &fetch));
    else
        BEST_EFFORT(save_in_own_transaction(j, rows, &fetch));
    put_into_rows(&fetch, rows);
    return OK;
}
