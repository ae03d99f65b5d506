#include "server/trash.h"

#include "catalog/trash.h"

enum { NAMES_PER_BATCH = 32, NAMES_PER_THREAD = 2 };

typedef struct {
    store *data;
    const strings *names;
    atomic_size_t next;
    latch failed;
} removal;

static void *remove_next_ones(void *context) {
    removal *work = context;
    while (!work->failed.set) {
        size_t i = atomic_fetch_add(&work->next, 1);
        if (i >= work->names->n)
            break;
        const char *name = work->names->at[i];
        if (!layout_is_under(name, BLOB_SNAPSHOT))
            latch_note(&work->failed, store_remove(work->data, name));
    }
    return NULL;
}

/* The name of a container or a pack is never used again, so deleting it needs no write turn. */
static STATUS remove_containers_and_packs(store *data, const strings *names) {
    removal work = {.data = data, .names = names};
    thread_group helpers = {0};
    size_t helper_count = data->abilities.remote ? names->n / NAMES_PER_THREAD : 0;
    /* This thread does whatever the helpers do not. */
    if (helper_count)
        BEST_EFFORT(thread_group_start(&helpers, helper_count, remove_next_ones, &work));
    remove_next_ones(&work);
    thread_group_join(&helpers);
    return latch_status(&work.failed);
}

/* A commit keeps its snapshot's name in the trash until it is done. So a snapshot is deleted under the write
 * turn, and only if its name is still there. */
static STATUS remove_names_and_snapshots(const repository *repo, const strings *names) {
    OWNED(db) conn = NULL;
    SCOPED(strings) removed = {0};
    TRY(catalog_write(repo->catalog, &conn));
    TRY(trash_remove_all(conn, names, &removed));
    vec_each (name, &removed) {
        if (!layout_is_under(*name, BLOB_SNAPSHOT))
            continue;
        db_let_readers_pass(conn);
        TRY(store_remove(repo->data, *name));
    }
    return db_commit(conn);
}

status empty_trash(server_request *request) {
    for (;;) {
        SCOPED(strings) names = {0};
        TRY(trash_list(request->repo->catalog, NAMES_PER_BATCH, &names));
        if (names.n == 0)
            return OK;
        TRY(remove_containers_and_packs(request->repo->data, &names));
        TRY(remove_names_and_snapshots(request->repo, &names));
        TRY(request_keep_alive(request));
    }
}
