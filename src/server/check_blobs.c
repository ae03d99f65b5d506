/* The step of a check that reads containers and packs: those in the sample, and those that the store's
 * listing casts doubt on. A few threads each take the next task, until none is left. */
#include "base/stored_versions.h"
#include "catalog/claims.h"
#include "crypto/sha256.h"
#include "os/processors.h"
#include "server/check.h"
#include "server/read_pieces.h"
#include "server/suspects.h"

enum { MAX_THREADS = 4, PROGRESS_TOTAL = 1000 };

typedef struct {
    checking *check;
    diskmap listed; /* from each name in the store to its size */
    int64_t cursor; /* the last blob that was considered; under the check's lock */
    latch failed;
} blob_scan;

typedef struct {
    enum { READ_NOTHING, READ_SAMPLE, READ_WHOLE } what;
    int64_t blob;
    /* The packages of a sample. */
    piece_reads reads;
    digests ids;
    buf bytes;
} check_task;

static void check_task_free(check_task *task) {
    free(task->reads.at);
    free(task->ids.at);
    buf_free(&task->bytes);
}

static status note_listed(void *context, const store_item *item) {
    blob_scan *scan = context;
    TRY(request_keep_alive(scan->check->request));
    return diskmap_put(&scan->listed, span_text(item->name), SPAN_OF(item->size));
}

/* Whether the listing lacks the blob, or gives it another size. */
static STATUS is_in_doubt(blob_scan *scan, const blob_row *row, bool *in_doubt) {
    SCOPED(buf) listed_size = {0};
    bool listed;
    TRY(diskmap_get(&scan->listed, span_text(row->name.s), &listed_size, &listed));
    uint64_t size = store_listed_size(scan->check->request->repo->data, row->size);
    *in_doubt = !listed || !span_equal(buf_span(&listed_size), SPAN_OF(size));
    return OK;
}

/* The part is chosen by a hash. A serial would tell how old something is in the whole repository. */
static bool is_sampled(const check_request *args, const digest *hash) {
    if (digest_prefix(hash) % args->parts != args->part)
        return false;
    uint32_t draw;
    random_bytes(&draw, sizeof draw);
    return draw % CHECK_ALL_PER_MILLION < args->per_million;
}

/* Which packages share a container depends on other vaults. So the sample of a caller who is not staff is one
 * of their own packages, and not one of containers. */
static STATUS plan_own_packages(checking *check, bool in_doubt, check_task *task) {
    bool reads_all = check->args.parts == 1 && check->args.per_million == CHECK_ALL_PER_MILLION;
    AUTO_FREE piece_rows inside = {0};
    TRY(pieces_list_in_blob(check->request->repo->catalog, task->blob, &inside));
    vec_each (row, &inside) {
        bool is_ours;
        TRY(bitset_has(&check->pieces, GROUP_OURS, row->where.id, &is_ours));
        if (!is_ours)
            continue;
        if (in_doubt || reads_all) {
            task->what = READ_WHOLE;
            return OK;
        }
        if (is_sampled(&check->args, &row->hash)) {
            task->what = READ_SAMPLE;
            vec_add(&task->ids, row->hash);
            vec_push(&task->reads)->where = row->where;
        }
    }
    return OK;
}

static STATUS plan_blob(blob_scan *scan, const blob_row *row, check_task *task) {
    checking *check = scan->check;
    if (row->vault && !vault_by_id(&check->vaults, row->vault))
        return OK;
    bool in_doubt;
    TRY(is_in_doubt(scan, row, &in_doubt));
    task->blob = row->id;

    if (!row->vault && !check->is_staff) {
        bool may_need_reading = in_doubt || check->args.per_million > 0;
        return may_need_reading ? plan_own_packages(check, in_doubt, task) : OK;
    }
    population_add(&check->blobs, (uint64_t)row->size, (uint64_t)row->size);
    digest name_hash = sha256(span_text(row->name.s));
    if (in_doubt || is_sampled(&check->args, &name_hash))
        task->what = READ_WHOLE;
    return OK;
}

/* Gives READ_NOTHING at the end. */
static STATUS take_next_task(blob_scan *scan, check_task *task) {
    checking *check = scan->check;
    task->what = READ_NOTHING;
    task->reads.n = 0;
    task->ids.n = 0;
    LOCK(&check->lock);
    while (task->what == READ_NOTHING) {
        blob_row row;
        TRY(blobs_get_next(check->request->repo->catalog, scan->cursor, check->newest, &row));
        if (!row.id)
            return OK;
        scan->cursor = row.id;
        TRY(request_progress(check->request, (uint64_t)(row.id * PROGRESS_TOTAL / check->newest),
                             PROGRESS_TOTAL));
        TRY(plan_blob(scan, &row, task));
    }
    return OK;
}

static bool is_sample_intact(const check_task *task) {
    for (size_t i = 0; i < task->reads.n; i++) {
        const piece_read *read = &task->reads.at[i];
        if (read->unreadable)
            return false;
        digest actual = sha256((span){read->to, read->where.size});
        if (!digest_equal(&actual, &task->ids.at[i]))
            return false;
    }
    return true;
}

/* If any of it is bad, the task becomes that of reading the whole container. */
static STATUS read_sample(checking *check, check_task *task) {
    size_t size = piece_reads_total_size(&task->reads);
    TRY(read_pieces_into(check->request->repo, &task->reads, buf_room(&task->bytes, size)));
    if (!is_sample_intact(task)) {
        task->what = READ_WHOLE;
        return OK;
    }
    LOCK(&check->lock);
    check->report.pieces_read += task->reads.n;
    check->report.bytes_read += size;
    return OK;
}

/* Someone who is not staff hears only of their own vaults' pieces. */
static bool may_hear_of_all(const checking *check, const loaded_blob *blob) {
    return check->is_staff || blob->row.vault;
}

/* The harm is to the package that the copy stands for, in that vault alone. If the vault has retired it,
 * the copy is only a fallback. */
static STATUS note_bad_wrapped_copy(checking *check, int64_t vault, const digest *id) {
    OWNED(db) conn = NULL;
    piece package;
    TRY(catalog_read(check->request->repo->catalog, &conn));
    TRY(pieces_find(conn, (piece_scope){.kind = ANY_PACKAGE}, id, 1, &package));
    TRY(claims_find_retired(conn, vault, &package, 1));
    if (package.retired)
        return OK;
    check_list_bad_piece(check, id);
    return bitset_add(&check->pieces, group_apart_and_damaged(vault), package.id, NULL);
}

static STATUS count_pieces(checking *check, const loaded_blob *blob, size_t *bad_count) {
    *bad_count = 0;
    vec_each (p, &blob->pieces) {
        bool is_ours = may_hear_of_all(check, blob);
        if (!is_ours)
            TRY(bitset_has(&check->pieces, GROUP_OURS, p->where.id, &is_ours));
        if (!is_ours)
            continue;
        check->report.pieces_read++;
        check->report.bytes_read += p->where.size;
        if (p->intact)
            continue;
        ++*bad_count;
        /* No snapshot reads it. */
        if (p->is_fallback)
            continue;
        if (blob->row.is_wrapped)
            TRY(note_bad_wrapped_copy(check, blob->row.vault, &p->hash));
        else
            TRY(check_note_bad_piece(check, p->where.id, &p->hash));
    }
    return OK;
}

static const char *describe_damage(blob_condition condition) {
    switch (condition) {
    case CONDITION_MISSING:
        return "missing";
    case CONDITION_UNREADABLE:
        return "unreadable just now, and is left as it is";
    case CONDITION_TRUNCATED:
        return "truncated";
    default:
        return "damaged";
    }
}

static bool has_only_fallbacks(const loaded_blob *blob) {
    vec_each (p, &blob->pieces)
        if (!p->is_fallback)
            return false;
    return blob->pieces.n > 0;
}

/* Keeps a copy of the blob under damaged/, and moves its intact pieces to a new one. There is no such copy of
 * fallbacks, since it would outlast them. */
static STATUS repair_blob(checking *check, const loaded_blob *blob) {
    const vault_state *vault = vault_by_id(&check->vaults, blob->row.vault);
    span bytes = buf_span(&blob->bytes);
    if (bytes.n && !has_only_fallbacks(blob))
        TRY(store_put(check->request->repo->data, layout_damaged(blob->row.name.s).s, &bytes, 1));
    check->report.repaired++;
    bool was_overtaken;
    TRY(rewrite_blobs(check->request, vault ? vault->view : NULL, blob, 1, &was_overtaken));
    return was_overtaken ? request_start_again(check->request) : OK;
}

/* A repair uses the store with the check's lock held, because taking the write turn updates the request. That
 * lock delays only this check's own threads. */
static STATUS report_blob(checking *check, const loaded_blob *blob) {
    LOCK(&check->lock);
    if (blob->condition == CONDITION_NEWER) {
        /* The names and the number of shared containers would tell what other vaults hold. */
        if (!may_hear_of_all(check, blob))
            status_set_message(
                "some data lies in containers from a newer reed, and is left as it is. Upgrade reed");
        check_note_newer(check);
        return OK;
    }
    size_t bad_count;
    TRY(count_pieces(check, blob, &bad_count));
    if (blob->condition == CONDITION_SOUND || blob->condition == CONDITION_GONE)
        return OK;
    if (bad_count == 0 && !may_hear_of_all(check, blob))
        return OK;

    bool is_unreadable = blob->condition == CONDITION_UNREADABLE;
    check_note_problem(check, "%s is %s; %zu %s in it cannot be read%s%s", blob->row.name.s,
                       describe_damage(blob->condition), bad_count,
                       blob_is_pack(&blob->row) ? "objects" : "packages", is_unreadable ? ": " : "",
                       is_unreadable ? blob->outcome.message : "");
    bool repairs = check->args.repair && !is_unreadable;
    if (repairs && bad_count > 0)
        TRY(check_may_give_up(check, &repairs));
    if (repairs)
        return repair_blob(check, blob);
    if (bad_count == 0)
        return OK;
    check_note_unreadable_blob(check);
    /* The check goes on if the catalog is read-only, as then no backup can be made either. */
    BEST_EFFORT(mark_damaged_pieces(check->request, blob));
    return OK;
}

static STATUS run_tasks(blob_scan *scan) {
    SCOPED(loaded_blob) blob = {.reads_every_site = scan->check->is_staff};
    SCOPED(check_task) task = {0};
    while (!scan->failed.set) {
        TRY(take_next_task(scan, &task));
        if (task.what == READ_NOTHING)
            break;
        if (task.what == READ_SAMPLE)
            TRY(read_sample(scan->check, &task));
        if (task.what == READ_WHOLE) {
            TRY(load_blob(scan->check->request->repo, task.blob, &blob));
            TRY(check_shares_of_blob(scan->check, &blob));
            TRY(report_blob(scan->check, &blob));
        }
    }
    return OK;
}

static void *run_thread(void *context) {
    blob_scan *scan = context;
    latch_note(&scan->failed, run_tasks(scan));
    return NULL;
}

static void blob_scan_free(blob_scan *scan) {
    diskmap_free(&scan->listed);
}

status check_blobs(checking *check) {
    SCOPED(blob_scan) scan = {.check = check};
    store *data = check->request->repo->data;
    TRY(store_list(data, layout_prefix(BLOB_CONTAINER, NULL).s, note_listed, &scan));
    TRY(store_list(data, layout_prefix(BLOB_PACK, NULL).s, note_listed, &scan));
    if (check->request->roster->version >= FORMAT_2)
        TRY(store_list(data, layout_prefix(BLOB_WRAPPED, NULL).s, note_listed, &scan));

    size_t thread_count = MAX_THREADS;
    if (!data->abilities.remote)
        thread_count = LESSER(thread_count, processor_count());
    thread_group threads = {0};
    latch_note(&scan.failed, thread_group_start(&threads, thread_count, run_thread, &scan));
    thread_group_join(&threads);
    return latch_status(&scan.failed);
}
