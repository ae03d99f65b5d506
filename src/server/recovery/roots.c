/* Entering one vault's snapshots: those that entries name, and those that only the store's listing has. */
#include "base/file.h"
#include "base/operation.h"
#include "base/text.h"
#include "base/threads.h"
#include "catalog/forgotten.h"
#include "format/snapshot.h"
#include "journal/files.h"
#include "server/newer.h"
#include "server/recovery/rebuild.h"
#include "store/dispersal/dispersal.h"

#include <inttypes.h>

enum { ROOTS_PER_BATCH = 256 };

typedef struct {
    small_file file; /* with a tag if an entry names it */
    buf bytes;
    status_saved outcome; /* of reading it */
    bool medium_failed;
} found_root;

typedef struct {
    catalog_rebuild *rebuild;
    strings names;
    size_t first; /* the index of the batch's first name */
    found_root *batch;
    diskmap by_arrival[2]; /* the roots that entries name, and then the others */
} root_search;

static void root_search_free(root_search *search) {
    strings_free(&search->names);
    for (size_t i = 0; search->batch && i < ROOTS_PER_BATCH; i++)
        buf_free(&search->batch[i].bytes);
    free(search->batch);
    diskmap_free(&search->by_arrival[0]);
    diskmap_free(&search->by_arrival[1]);
}

static status note_listed(void *context, const store_item *item) {
    root_search *search = context;
    if (item->unfinished || !layout_could_be_blob(item->name))
        return OK;
    /* A file of that size is no snapshot, unless it is in a newer format. */
    if (item->size > SNAPSHOT_MAX_BYTES)
        return require_snapshot_not_newer(search->rebuild->known->repo->data, item->name, item->size);
    strings_add(&search->names, item->name);
    return OK;
}

static STATUS gather_names(root_search *search) {
    const known_state *known = search->rebuild->known;
    blob_name prefix = layout_prefix(BLOB_SNAPSHOT, &search->rebuild->vault.hash);
    TRY(store_list(known->repo->data, prefix.s, note_listed, search));
    OWNED(db) conn = NULL;
    AUTO_FREE small_files named = {0};
    TRY(catalog_read(known->catalog, &conn));
    if (known->has_journal)
        TRY(small_files_list(conn, prefix.s, "", INT32_MAX, &named));
    vec_each (file, &named)
        strings_add(&search->names, file->name.s);
    strings_sort_unique(&search->names);
    return OK;
}

static status read_root(void *context, size_t i) {
    root_search *search = context;
    const known_state *known = search->rebuild->known;
    const char *name = search->names.at[search->first + i];
    found_root *root = &search->batch[i];
    root->file = (small_file){0};
    root->bytes.n = 0;
    if (known->has_journal)
        TRY(known_find_file(known, name, &root->file));
    root->file.name = layout_copy(name);
    status result = root->file.tag
                        ? journal_read_copies(known->journal, &root->file, &root->bytes)
                        : store_get_agreed(known->repo->data, name, SNAPSHOT_MAX_BYTES, &root->bytes);
    status_save(&root->outcome, result);
    root->medium_failed = result == ERR_DAMAGED && failed_in_medium();
    return result == ERR_NOT_FOUND || result == ERR_DAMAGED ? check_cancelled() : result;
}

static STATUS decode_root(const catalog_rebuild *rebuild, const found_root *found, snapshot *root) {
    if (found->outcome.code != OK)
        return status_restore(&found->outcome);
    status result = snapshot_decode(buf_span(&found->bytes), root);
    if (result == ERR_NEWER)
        describe_newer_blob(found->file.name.s);
    TRY(result);
    if (strcmp(found->file.name.s, layout_snapshot(&rebuild->vault.hash, &root->id).s) != 0)
        return failure(ERR_DAMAGED, "it does not match its name");
    return OK;
}

/* The status message says what is wrong with it. */
static void refuse_root(catalog_rebuild *rebuild, const char *name, bool sets_aside) {
    warning("%s is left out: %s", name, status_message());
    rebuild->report.unreadable++;
    if (sets_aside)
        strings_add(&rebuild->to_set_aside, name);
}

static STATUS was_forgotten(known_state *known, const char *name, bool *forgotten) {
    TRY(known_is_dead(known, name, forgotten));
    if (*forgotten)
        return OK;
    OWNED(db) conn = NULL;
    digest id = layout_parse(name).hash;
    TRY(catalog_read(known->catalog, &conn));
    return forgotten_has(conn, &id, forgotten);
}

static STATUS sort_root(root_search *search, const found_root *found) {
    catalog_rebuild *rebuild = search->rebuild;
    bool is_named = found->file.tag != 0, forgotten;
    TRY(was_forgotten(rebuild->known, found->file.name.s, &forgotten));
    if (forgotten || (!is_named && found->outcome.code == ERR_NOT_FOUND))
        return OK;
    snapshot root = {0};
    status result = decode_root(rebuild, found, &root);
    if (found->medium_failed)
        rebuild->passing_failure = found->outcome;
    if (result == ERR_DAMAGED || result == ERR_NOT_FOUND) {
        refuse_root(rebuild, found->file.name.s, !is_named && !found->medium_failed);
        return OK;
    }
    TRY(result);
    if (is_named)
        small_files_put(rebuild->conn, &found->file);
    AUTO_FREE char *sort_key = xprintf("%016" PRIx64 "%08" PRIx32 "%s", (uint64_t)root.received.seconds,
                                       root.received.nanoseconds, hex_id(&root.id).s);
    return diskmap_put(&search->by_arrival[is_named ? 0 : 1], span_text(sort_key), buf_span(&found->bytes));
}

static STATUS read_all_roots(root_search *search) {
    const repository *repo = search->rebuild->known->repo;
    search->batch = xcalloc(ROOTS_PER_BATCH, sizeof *search->batch);
    for (; search->first < search->names.n; search->first += ROOTS_PER_BATCH) {
        size_t count = LESSER(search->names.n - search->first, (size_t)ROOTS_PER_BATCH);
        TRY(run_in_parallel(count, store_parallel_calls(repo->data), read_root, search));
        for (size_t i = 0; i < count; i++)
            TRY(sort_root(search, &search->batch[i]));
    }
    return OK;
}

/* ERR_DAMAGED unless a member has signed it and it is whole. One whose signer has been revoked without it is
 * taken too, since an admin may accept it. */
static STATUS require_adoptable(catalog_rebuild *rebuild, const snapshot *root) {
    SCOPED(buf) bytes = {0};
    SCOPED(record) epoch = {0};
    status result =
        journal_read_file(rebuild->known->journal, NULL, layout_record(&rebuild->vault.hash, root->epoch).s,
                          RECORD_MAX_BYTES, &bytes);
    if (result == ERR_NOT_FOUND)
        return failure(ERR_DAMAGED, "no entry names it, and its key record is missing");
    TRY(result);
    TRY(record_decode(buf_span(&bytes), &epoch));
    if (!snapshot_is_by_a_member(root, &epoch, rebuild->keys.roster))
        return failure(ERR_DAMAGED, "no entry names it, and it is forged");
    bool is_whole;
    TRY(is_tree_whole(rebuild, &root->summary, &is_whole));
    return is_whole ? OK : failure(ERR_DAMAGED, "no entry names it, and some of its data is missing");
}

/* Without a journal every root is entered. Its signature is then left for clients to verify. */
static STATUS enter_snapshot(catalog_rebuild *rebuild, span bytes, bool is_named) {
    snapshot root;
    TRY(snapshot_decode(bytes, &root));
    status result = is_named || !rebuild->known->has_journal ? OK : require_adoptable(rebuild, &root);
    if (result == ERR_DAMAGED) {
        refuse_root(rebuild, layout_snapshot(&rebuild->vault.hash, &root.id).s, true);
        return OK;
    }
    TRY(result);

    snapshot_row row = {.hash = root.id, .vault = rebuild->vault.id, .signer = root.signer, .bytes = bytes};
    const member *signer = roster_slot(rebuild->keys.roster, root.signer);
    int64_t uploader = signer ? signer->id : root.signer;
    TRY(enter_tree(rebuild, &root.summary, uploader, &row.summary));
    row.id = next_serial(&rebuild->now);
    snapshots_insert_if_absent(rebuild->conn, &row);
    rebuild->report.snapshots++;
    rebuild->vault.has_adopted |= !is_named;
    rebuild->has_news |= !is_named && rebuild->known->has_journal;
    return OK;
}

/* They are entered in the order of their arrival, which their serials stand for. */
static STATUS enter_in_order(catalog_rebuild *rebuild, diskmap *roots, bool are_named) {
    SCOPED(buf) sort_key = {0};
    SCOPED(buf) bytes = {0};
    for (;;) {
        bool found;
        TRY(diskmap_next(roots, &sort_key, &bytes, &found));
        if (!found)
            return OK;
        TRY(enter_snapshot(rebuild, buf_span(&bytes), are_named));
    }
}

status enter_snapshots(catalog_rebuild *rebuild) {
    SCOPED(root_search) search = {.rebuild = rebuild};
    TRY(gather_names(&search));
    TRY(read_all_roots(&search));
    TRY(enter_in_order(rebuild, &search.by_arrival[0], true));
    return enter_in_order(rebuild, &search.by_arrival[1], false);
}
