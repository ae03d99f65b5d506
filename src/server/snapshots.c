#include "server/snapshots.h"

#include "catalog/snapshots.h"
#include "catalog/trash.h"
#include "server/handlers.h"
#include "server/trash.h"

enum { LIST_PAGE = 8192, FORGET_BATCH = 32 };

/* A cursor is the start of a snapshot's id, as a big-endian number. A serial would tell how much was new to
 * the whole repository. */
static uint64_t cursor_of(const digest *id) {
    uint64_t cursor = 0;
    for (size_t i = 0; i < SNAPSHOT_CURSOR_BYTES; i++)
        cursor = cursor << 8 | id->b[i];
    return cursor;
}

static digest first_id_at(uint64_t cursor) {
    digest id = {0};
    for (size_t i = SNAPSHOT_CURSOR_BYTES; i > 0; i--) {
        id.b[i - 1] = (uint8_t)cursor;
        cursor >>= 8;
    }
    return id;
}

status handle_list_snapshots(server_request *request) {
    list_snapshots_request args;
    TRY(list_snapshots_request_decode(request->message, &args));
    digest from = first_id_at(args.cursor);
    SCOPED(snapshot_rows) page = {0};
    /* One row beyond the page tells where the next one starts. */
    TRY(snapshots_list_by_hash(request->repo->catalog, request->vault->id, &from, LIST_PAGE + 1, &page));

    list_snapshots_reply reply = {0};
    if (page.n > LIST_PAGE) {
        reply.cursor = cursor_of(&page.at[LIST_PAGE].hash);
        page.n = LIST_PAGE;
    }
    list_snapshots_reply_encode(&reply, request->reply);
    vec_each (row, &page)
        blob_list_append(request->reply, row->bytes);
    return OK;
}

static STATUS move_to_trash(server_request *request, const vault_view *vault, id_list ids) {
    OWNED(db) conn = NULL;
    AUTO_FREE digests deleted = {0};
    TRY(catalog_write(request->repo->catalog, &conn));
    TRY(snapshots_delete(conn, vault->id, ids.at, ids.n, &deleted));
    vec_each (id, &deleted)
        trash_add(conn, layout_snapshot(&vault->hash, id).s);
    return db_commit(conn);
}

/* The trash is emptied after each batch, so that forgetting needs little room on a full disk. */
static STATUS forget_batch(server_request *request, const vault_view *vault, id_list ids) {
    TRY(move_to_trash(request, vault, ids));
    return empty_trash(request);
}

status handle_forget(server_request *request) {
    forget_request args;
    TRY(forget_request_decode(request->message, &args));
    for (size_t at = 0; at < args.snapshots.n; at += FORGET_BATCH) {
        id_list batch = {.at = args.snapshots.at + at,
                         .n = LESSER(args.snapshots.n - at, (size_t)FORGET_BATCH)};
        TRY(forget_batch(request, request->vault, batch));
    }
    return empty_trash(request);
}

status forget_all_snapshots(server_request *request, const vault_view *vault) {
    AUTO_FREE snapshot_links page = {0};
    for (;;) {
        TRY(snapshots_list_links_of_vault(request->repo->catalog, vault->id, FORGET_BATCH, &page));
        if (page.n == 0)
            return OK;
        digest ids[FORGET_BATCH];
        for (size_t i = 0; i < page.n; i++)
            ids[i] = page.at[i].hash;
        TRY(forget_batch(request, vault, (id_list){.at = ids, .n = page.n}));
    }
}
