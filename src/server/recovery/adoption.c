/* Giving small files their rows and their spare copies, for the start of a line. */
#include "base/operation.h"
#include "base/threads.h"
#include "catalog/forgotten.h"
#include "catalog/trash.h"
#include "catalog/vaults.h"
#include "format/snapshot.h"
#include "journal/files.h"
#include "server/recovery/rebuild.h"

enum { FILES_PER_BATCH = 256 };

typedef struct {
    small_file file; /* its tag is 0 until it is adopted */
    span bytes;      /* empty if they are to be read from the file's own name */
} adoptee;

typedef struct {
    journal *journal;
    db *conn;
    size_t threads;
    bool puts_spares;
    VEC(adoptee) batch;
} adoption;

static void adoption_free(adoption *a) {
    journal_close(a->journal);
    free(a->batch.at);
}

static status adopt_one(void *context, size_t index) {
    adoption *a = context;
    adoptee *next = &a->batch.at[index];
    if (next->file.tag || !a->puts_spares)
        return OK;
    SCOPED(buf) stored = {0};
    if (next->bytes.n == 0)
        TRY(journal_read_copy(a->journal, &next->file, OWN_COPY, &stored));
    blob_name name = next->file.name;
    return journal_adopt_file(a->journal, name.s, next->bytes.n ? next->bytes : buf_span(&stored),
                              &next->file);
}

static STATUS adopt_batch(adoption *a) {
    TRY(run_in_parallel(a->batch.n, a->threads, adopt_one, a));
    vec_each (done, &a->batch)
        if (done->file.tag)
            small_files_put(a->conn, &done->file);
    a->batch.n = 0;
    TRY(db_wait(a->conn));
    return check_cancelled();
}

static STATUS adopt_key_files(adoption *a, const key_survey *keys) {
    vec_each (file, &keys->files) {
        vec_push(&a->batch)->file = *file;
        if (a->batch.n == FILES_PER_BATCH)
            TRY(adopt_batch(a));
    }
    return adopt_batch(a);
}

static STATUS add_root_unless_adopted(adoption *a, const snapshot_row *row) {
    vault_row vault;
    small_file known;
    snapshot root;
    TRY(vaults_get(a->conn, row->vault, &vault));
    blob_name name = layout_snapshot(&vault.hash, &row->hash);
    TRY(small_files_find(a->conn, name.s, &known));
    if (!known.tag && snapshot_decode_expected(row->bytes, &row->hash, &root) != ERR_DAMAGED)
        *vec_push(&a->batch) = (adoptee){.file = {.name = name}, .bytes = row->bytes};
    return OK;
}

static STATUS adopt_roots(adoption *a) {
    SCOPED(snapshot_rows) found = {0};
    id_page page = {.newest = INT64_MAX, .limit = FILES_PER_BATCH};
    do {
        TRY(snapshots_list(a->conn, page, &found));
        vec_each (row, &found) {
            TRY(add_root_unless_adopted(a, row));
            page.after = row->id;
        }
        TRY(adopt_batch(a));
    } while (found.n);
    return OK;
}

status adopt_small_files(const repository *repo, db *conn, const key_survey *keys, bool puts_spares) {
    if (puts_spares && keys->passing_failure.code != OK)
        return failure(
            ERR_DAMAGED,
            "%s. The journal would lack that file, so no line of it was started. Try again, or move "
            "the file out of the store if it is lost for good",
            keys->passing_failure.message);
    /* This journal only puts and reads copies, for which it needs no catalog. */
    SCOPED(adoption) a = {.journal = repository_journal_for(repo, NULL),
                          .conn = conn,
                          .threads = store_parallel_calls(repo->keys),
                          .puts_spares = puts_spares};
    TRY(adopt_key_files(&a, keys));
    return adopt_roots(&a);
}

/* Release 1.0 also kept a root's name there while it committed the snapshot, but took it out in the same
 * transaction that entered the snapshot. */
status forget_roots_in_trash(db *conn) {
    SCOPED(strings) names = {0};
    TRY(trash_list(conn, INT32_MAX, &names));
    vec_each (name, &names) {
        parsed_name parsed = layout_parse(*name);
        if (parsed.kind == BLOB_SNAPSHOT && !parsed.is_spare)
            forgotten_add(conn, &parsed.hash);
    }
    return db_wait(conn);
}
