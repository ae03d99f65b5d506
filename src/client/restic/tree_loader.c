#include "client/restic/tree_loader.h"

#include "base/idmap.h"
#include "base/text.h"
#include "client/restic/readers.h"
#include "client/restic/tree_spool.h"

/* The bounds on the trees that are read ahead, on those from the root to the present directory, and on those
 * that are kept for the next snapshot. */
enum { MOST_AHEAD = 4096 };
#define MOST_BYTES_AHEAD (32 * MIB)
#define MOST_BYTES_OPEN (4 * (uint64_t)RESTIC_MAX_TREE)
#define MOST_BYTES_KEPT (256 * MIB)

struct tree_loader {
    reader_pool readers;
    tree_spool *spool; /* only for a remote store */
    size_t ahead, bytes_ahead;
    uint64_t bytes_open;
    bool expects_more;
    idmap kept; /* from a directory to its last tree */
    size_t bytes_kept;
};

struct tree_request {
    read_task task;
    tree_loader *loader;
    digest id, directory;
    blob_place place;
    bool has_place, was_awaited, is_open;
    restic_tree earlier, tree;
};

status tree_loader_new(restic_packs *packs, size_t processors, tree_loader **out) {
    *out = xcalloc(1, sizeof **out);
    if (packs->repo->files->abilities.remote)
        (*out)->spool = tree_spool_new(packs);
    status result = reader_pool_start(packs, processors, &(*out)->readers);
    if (result != OK)
        tree_loader_free(TAKE(*out));
    return result;
}

void tree_loader_free(tree_loader *loader) {
    reader_pool_free(&loader->readers);
    if (loader->spool)
        tree_spool_free(loader->spool);
    for (size_t i = 0; i < loader->kept.cap; i++) {
        AUTO_FREE restic_tree *tree = loader->kept.slots[i].value;
        if (tree)
            restic_tree_free(tree);
    }
    idmap_free(&loader->kept);
    free(loader);
}

void tree_loader_expect_more(tree_loader *loader, bool expects_more) {
    loader->expects_more = expects_more;
}

static restic_tree take_kept(tree_loader *loader, const digest *directory) {
    AUTO_FREE restic_tree *tree = idmap_get(&loader->kept, directory);
    if (!tree)
        return (restic_tree){0};
    idmap_remove(&loader->kept, directory);
    loader->bytes_kept -= tree->memory;
    return *tree;
}

/* When the memory is used up, the trees that are kept stay. Each walk comes in the same order, so to drop the
 * oldest would be to drop each just before it is needed. */
static void keep(tree_loader *loader, const digest *directory, restic_tree *tree) {
    if (!loader->expects_more || tree->memory == 0 || loader->bytes_kept + tree->memory > MOST_BYTES_KEPT ||
        idmap_get(&loader->kept, directory))
        return;
    restic_tree *kept = xcalloc(1, sizeof *kept);
    *kept = *tree;
    *tree = (restic_tree){0};
    idmap_put(&loader->kept, directory, kept);
    loader->bytes_kept += kept->memory;
}

static STATUS read_text(const tree_request *request, blob_reader *with, buf *text) {
    tree_spool *spool = request->loader->spool;
    if (spool && request->has_place && blob_fits(&request->place, RESTIC_MAX_TREE)) {
        with->sealed.n = 0;
        status result = tree_spool_read(spool, &request->place, &with->sealed);
        if (result == OK)
            result = restic_verify_blob(with, &request->id, &request->place, buf_span(&with->sealed), text);
        if (!is_missing_or_damaged(result))
            return result;
    }
    return restic_read_blob(with, &request->id, RESTIC_MAX_TREE, text);
}

static status load(read_task *task, blob_reader *with) {
    tree_request *request = (tree_request *)task;
    SCOPED(buf) text = {0};
    TRY(read_text(request, with, &text));
    status result = restic_tree_decode(buf_span(&text), &request->earlier, &request->tree);
    restic_tree_free(&request->earlier);
    if (result != OK)
        return failure(result, "restic's tree %s is damaged: %s", short_id(&request->id).s, status_message());
    return OK;
}

bool tree_loader_has_room(const tree_loader *loader) {
    return loader->ahead < MOST_AHEAD && loader->bytes_ahead < MOST_BYTES_AHEAD;
}

static size_t expected_size(const tree_request *request) {
    return request->has_place ? blob_plain_size(&request->place) : MOST_BYTES_AHEAD;
}

tree_request *tree_loader_request(tree_loader *loader, const digest *id, const digest *directory) {
    tree_request *request = xcalloc(1, sizeof *request);
    request->task.run = load;
    request->loader = loader;
    request->id = *id;
    request->directory = *directory;
    request->earlier = take_kept(loader, directory);
    request->has_place = restic_index_find(loader->readers.packs->index, id, &request->place);
    loader->ahead++;
    loader->bytes_ahead += expected_size(request);
    reader_pool_submit(&loader->readers, &request->task);
    return request;
}

const restic_tree *tree_request_peek(const tree_request *request) {
    return request->task.is_done && request->task.outcome.code == OK ? &request->tree : NULL;
}

static void count_as_awaited(tree_request *request) {
    request->was_awaited = true;
    request->loader->ahead--;
    request->loader->bytes_ahead -= expected_size(request);
}

status tree_request_await(tree_request *request, const restic_tree **out) {
    tree_loader *loader = request->loader;
    count_as_awaited(request);
    TRY(reader_pool_await(&loader->readers, &request->task));
    if (loader->bytes_open + request->tree.memory > MOST_BYTES_OPEN)
        return failure(ERR_DAMAGED, "its tree and those above it take more than %s of memory",
                       format_size(MOST_BYTES_OPEN).s);
    loader->bytes_open += request->tree.memory;
    request->is_open = true;
    *out = &request->tree;
    return OK;
}

void tree_request_end(tree_request *request) {
    tree_loader *loader = request->loader;
    if (!request->was_awaited)
        count_as_awaited(request);
    reader_pool_withdraw(&loader->readers, &request->task);
    if (request->is_open) {
        loader->bytes_open -= request->tree.memory;
        keep(loader, &request->directory, &request->tree);
    }
    restic_tree_free(&request->earlier);
    restic_tree_free(&request->tree);
    free(request);
}
