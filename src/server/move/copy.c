/* Copying a repository's blobs to other stores, and emptying the old ones. */
#include "base/operation.h"
#include "base/threads.h"
#include "catalog/diskmap.h"
#include "journal/files.h"
#include "server/loaded_blob.h"
#include "server/move/move.h"
#include "store/dispersal/dispersal.h"

enum { BATCH_NAMES = 256, THREADS = 8 };
/* No part of an image is larger, and nothing else is as large. */
#define MAX_BYTES (256 * MIB)

static store *store_for(const repository *repo, const char *name) {
    return layout_is_in_key_store(name) ? repo->keys : repo->data;
}

typedef struct {
    const repository *from, *to;
    bool is_final;
    diskmap present; /* from each name in the target to its listed size */
    diskmap wanted;  /* the names in the source */
    strings batch;
    _Atomic uint64_t files, bytes;
} copying;

static void copying_free(copying *run) {
    diskmap_free(&run->present);
    diskmap_free(&run->wanted);
    strings_free(&run->batch);
}

static STATUS refuse_damage(const char *name) {
    return failure(ERR_DAMAGED, "%s is damaged or missing, so nothing was moved. First run: reed repair",
                   name);
}

static STATUS read_container(const copying *run, const blob_row *row, buf *out) {
    SCOPED(loaded_blob) blob = {0};
    TRY(load_blob(run->from, row->id, &blob));
    if (blob.condition == CONDITION_GONE)
        return ERR_NOT_FOUND;
    if (blob.condition == CONDITION_NEWER)
        return ERR_NEWER;
    if (blob.condition != CONDITION_SOUND)
        return refuse_damage(row->name.s);
    *out = blob.bytes;
    blob.bytes = (buf){0};
    return OK;
}

/* Leaves the tag 0 unless that is one of the copies of a current file. */
static STATUS find_small_file(const copying *run, const char *name, small_file *out) {
    OWNED(db) conn = NULL;
    parsed_name parsed = layout_parse(name);
    TRY(catalog_read(run->from->catalog, &conn));
    TRY(small_files_find(conn, layout_original(name).s, out));
    if (parsed.is_spare && parsed.tag != out->tag)
        out->tag = 0;
    return OK;
}

/* ERR_NOT_FOUND if it has been deleted meanwhile. */
static STATUS read_source(const copying *run, const char *name, buf *out) {
    blob_row row = {0};
    small_file file;
    if (layout_holds_pieces(name))
        TRY(blobs_find(run->from->catalog, name, &row));
    if (row.id)
        return read_container(run, &row, out);
    TRY(find_small_file(run, name, &file));
    if (!file.tag)
        return store_get_agreed(store_for(run->from, name), name, MAX_BYTES, out);
    status result = journal_read_copies(run->from->journal, &file, out);
    return is_missing_or_damaged(result) && run->is_final ? refuse_damage(name) : result;
}

/* The old stores are about to be emptied, so a copy counts only once it has been read back. */
static status copy_one(void *context, size_t index) {
    copying *run = context;
    const char *name = run->batch.at[index];
    store *target = store_for(run->to, name);
    SCOPED(buf) blob = {0};
    SCOPED(buf) again = {0};
    status result = read_source(run, name, &blob);
    if (result == ERR_NOT_FOUND)
        return OK;
    TRY(result);
    span bytes = buf_span(&blob);
    TRY(layout_is_private(name) ? store_put_private(target, name, bytes)
                                : store_put(target, name, &bytes, 1));
    result = store_get(target, name, MAX_BYTES, &again);
    if (!is_missing_or_damaged(result))
        TRY(result);
    if (result != OK || !span_equal(buf_span(&again), bytes)) {
        BEST_EFFORT(store_remove(target, name));
        return failure(ERR_FAILED, "%s does not give %s back as it was put, so nothing was moved",
                       target->url, name);
    }
    run->files++;
    run->bytes += bytes.n;
    progress_add(bytes.n);
    return check_cancelled();
}

static STATUS copy_batch(copying *run) {
    TRY(run_in_parallel(run->batch.n, THREADS, copy_one, run));
    strings_free(&run->batch);
    return OK;
}

static bool is_of_reed(const store_item *item) {
    return layout_parse(item->intended_name).kind != BLOB_FOREIGN && !layout_is_of_one_site(item->name);
}

static status note_present(void *context, const store_item *item) {
    copying *run = context;
    return is_of_reed(item) ? diskmap_put(&run->present, span_text(item->name), SPAN_OF(item->size)) : OK;
}

/* Most blobs never change. */
static bool may_have_changed(const char *name) {
    parsed_name parsed = layout_parse(name);
    return parsed.set_aside || parsed.kind == BLOB_DERIVATION || parsed.kind == BLOB_ACCESS_DRAFT ||
           parsed.kind == BLOB_MIRROR_NOTE;
}

static STATUS is_present(copying *run, const char *name, uint64_t size, bool *is_there) {
    SCOPED(buf) listed = {0};
    TRY(diskmap_get(&run->present, span_text(name), &listed, is_there));
    if (layout_holds_pieces(name))
        size = store_listed_size(run->to->data, size);
    *is_there = *is_there && span_equal(buf_span(&listed), SPAN_OF(size));
    return OK;
}

static status note_source(void *context, const store_item *item) {
    copying *run = context;
    parsed_name parsed = layout_parse(item->name);
    if (parsed.kind == BLOB_FOREIGN || parsed.kind == BLOB_CONFIG || !is_of_reed(item))
        return OK;
    TRY(diskmap_put(&run->wanted, span_text(item->name), span_text("")));
    blob_row row = {0};
    bool is_there;
    if (layout_holds_pieces(item->name))
        TRY(blobs_find(run->from->catalog, item->name, &row));
    TRY(is_present(run, item->name, row.id ? row.size : item->size, &is_there));
    if (is_there && !(run->is_final && may_have_changed(item->name)))
        return OK;
    strings_add(&run->batch, item->name);
    return run->batch.n == BATCH_NAMES ? copy_batch(run) : OK;
}

static STATUS list_all(const repository *repo, store_item_visitor *visit, void *context) {
    for (size_t i = 0; i < LAYOUT_FOLDER_COUNT; i++) {
        store *home = store_for(repo, layout_folders[i]);
        TRY(store_list(home, layout_folders[i], visit, context));
    }
    return OK;
}

static STATUS remove_unwanted(copying *run) {
    SCOPED(buf) name = {0};
    SCOPED(buf) size = {0};
    for (;;) {
        bool found, is_wanted;
        TRY(diskmap_next(&run->present, &name, &size, &found));
        if (!found)
            return OK;
        TRY(diskmap_get(&run->wanted, buf_span(&name), NULL, &is_wanted));
        if (!is_wanted && layout_parse(buf_string(&name)).kind != BLOB_CONFIG)
            TRY(store_remove(store_for(run->to, buf_string(&name)), buf_string(&name)));
    }
}

/* The outbox's blobs are left out, since the new line starts without it. */
static STATUS require_every_blob(copying *run) {
    journal_position position;
    TRY(position_get(run->from->catalog, &position));
    for (blob_row row = {0};;) {
        bool is_listed;
        TRY(blobs_get_next(run->from->catalog, row.id, position.serial, &row));
        if (!row.id)
            return OK;
        TRY(diskmap_get(&run->wanted, span_text(row.name.s), NULL, &is_listed));
        if (!is_listed)
            return refuse_damage(row.name.s);
    }
}

static STATUS copy_all(copying *run) {
    TRY(list_all(run->to, note_present, run));
    TRY(list_all(run->from, note_source, run));
    TRY(copy_batch(run));
    if (!run->is_final)
        return OK;
    TRY(require_every_blob(run));
    return remove_unwanted(run);
}

status move_copy(const repository *from, const repository *to, bool is_final, move_report *report) {
    SCOPED(copying) run = {.from = from, .to = to, .is_final = is_final};
    TRY(journal_catch_up(from->journal));
    progress_begin("copying", 0, true);
    status result = copy_all(&run);
    progress_end();
    report->files += run.files;
    report->bytes += run.bytes;
    return result;
}

typedef struct {
    store *emptied;
    strings batch;
    blob_name newest_entry; /* that has been listed, and is not in the batch */
    move_report *report;
} emptying;

static void emptying_free(emptying *run) {
    strings_free(&run->batch);
}

static status remove_one(void *context, size_t index) {
    const emptying *run = context;
    TRY(check_cancelled());
    return store_remove(run->emptied, run->batch.at[index]);
}

static STATUS remove_batch(emptying *run) {
    TRY(run_in_parallel(run->batch.n, THREADS, remove_one, run));
    run->report->removed += run->batch.n;
    strings_free(&run->batch);
    return OK;
}

static status add_to_removal(void *context, const store_item *item) {
    emptying *run = context;
    if (!is_of_reed(item) || layout_parse(item->intended_name).kind == BLOB_CONFIG)
        return OK;
    strings_add(&run->batch, item->name);
    return run->batch.n >= BATCH_NAMES ? remove_batch(run) : OK;
}

static status add_older_entry_to_removal(void *context, const store_item *item) {
    emptying *run = context;
    if (item->unfinished || !is_of_reed(item) || strcmp(item->name, run->newest_entry.s) < 0)
        return add_to_removal(run, item);
    if (*run->newest_entry.s)
        strings_add(&run->batch, run->newest_entry.s);
    run->newest_entry = layout_copy(item->name);
    return run->batch.n >= BATCH_NAMES ? remove_batch(run) : OK;
}

static bool is_folder_of_entries(const char *folder) {
    return strcmp(folder, layout_prefix(BLOB_ENTRY, NULL).s) == 0;
}

/* `config` goes first, so that nobody opens what is left, and the closing entry last, so that the journal
 * stays closed. */
static STATUS empty_store(const repository *former, store *emptied, move_report *report) {
    SCOPED(emptying) run = {.emptied = emptied, .report = report};
    if (!store_is_dispersed(emptied) && !repository_is_at_home(former, emptied)) {
        TRY(store_remove(emptied, layout_config().s));
        TRY(store_remove(emptied, layout_spare(layout_config().s).s));
    }
    for (size_t i = 0; i < LAYOUT_FOLDER_COUNT; i++)
        if (!is_folder_of_entries(layout_folders[i]))
            TRY(store_list(emptied, layout_folders[i], add_to_removal, &run));
    TRY(remove_batch(&run));
    TRY(store_list(emptied, layout_prefix(BLOB_ENTRY, NULL).s, add_older_entry_to_removal, &run));
    TRY(remove_batch(&run));
    if (*run.newest_entry.s)
        strings_add(&run.batch, run.newest_entry.s);
    TRY(remove_batch(&run));
    return store_remove(emptied, layout_reserve().s);
}

status move_empty_stores(const repository *former, move_report *report) {
    if (former->data != former->keys)
        TRY(empty_store(former, former->data, report));
    return empty_store(former, former->keys, report);
}
