#include "server/snapshots.h"

#include "base/operation.h"
#include "base/text.h"
#include "journal/audit.h"
#include "journal/files.h"
#include "server/access_log/requests.h"
#include "server/foreign.h"
#include "server/handlers.h"
#include "server/trash.h"

enum { LIST_PAGE = 8192, FORGET_BATCH = 1024, SMALL_FORGET_BATCH = 32 };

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

/* For a snapshot whose root cannot be read. The others must stay within reach, so this is no failure. */
static STATUS warn_unless_forgotten(const server_request *request, const digest *id) {
    OWNED(db) conn = NULL;
    bool exists;
    TRY(journal_catch_up(request->repo->journal));
    TRY(catalog_read(request->repo->catalog, &conn));
    TRY(snapshots_exists(conn, id, &exists));
    if (exists)
        warning("snapshot %s is left out, since both copies of its root are lost. See: reed check",
                short_id(id).s);
    return OK;
}

status handle_list_snapshots(server_request *request) {
    list_snapshots_request args;
    TRY(list_snapshots_request_decode(request->message, &args));
    TRY(require_complete_listing(request, &request->vault->hash));
    digest from = first_id_at(args.cursor);
    SCOPED(snapshot_rows) page = {0};
    /* One row beyond the page tells where the next one starts. */
    TRY(snapshots_list_by_hash(request->repo->catalog, request->vault->id, &from, LIST_PAGE + 1, &page));

    list_snapshots_reply reply = {0};
    if (page.n > LIST_PAGE) {
        reply.cursor = cursor_of(&page.at[LIST_PAGE].hash);
        page.n = LIST_PAGE;
    }
    TRY(journal_fill_roots(request->repo->journal, NULL, &page));
    list_snapshots_reply_encode(&reply, request->reply);
    vec_each (row, &page) {
        if (row->bytes.n)
            blob_list_append(request->reply, row->bytes);
        else
            TRY(warn_unless_forgotten(request, &row->hash));
    }
    return OK;
}

typedef struct {
    const vault_view *vault;
    id_list ids;
    digests held; /* those of them that the vault has */
} forgetting;

static void forgetting_free(forgetting *batch) {
    free(batch->held.at);
}

static status add_forgets(server_request *request, journal_turn *turn, void *context) {
    forgetting *batch = context;
    (void)request;
    TRY(snapshots_select(turn->conn, batch->vault->id, batch->ids.at, batch->ids.n, &batch->held));
    vec_each (id, &batch->held) {
        TRY(turn_add(turn, &(change){.kind = CHANGE_FORGET, .hash = *id}));
        TRY(turn_discard_file(turn, layout_snapshot(&batch->vault->hash, id).s));
    }
    return OK;
}

/* The trash is emptied after each batch, so that forgetting needs little room on a full disk. */
status forget_snapshots(server_request *request, const vault_view *vault, id_list ids) {
    size_t batch_size = request_is_short_of_space(request) ? SMALL_FORGET_BATCH : FORGET_BATCH;
    /* The record that deletes a vault leaves nobody a right on it. */
    bool is_own_request = request->message->op == OP_FORGET;
    for (size_t at = 0; at < ids.n; at += batch_size) {
        SCOPED(forgetting) batch = {.vault = vault,
                                    .ids = {.at = ids.at + at, .n = LESSER(ids.n - at, batch_size)}};
        logged_deletion deletion = {
            .kind = ACCESS_FORGET, .step = add_forgets, .context = &batch, .snapshots = &batch.held};
        if (is_own_request)
            TRY(access_transact_deletion(request, &deletion));
        else
            TRY(request_follow_up(request, TURN_DELETE, add_forgets, &batch));
        TRY(empty_trash(request));
    }
    return OK;
}

status handle_forget(server_request *request) {
    forget_request args;
    TRY(forget_request_decode(request->message, &args));
    TRY(journal_require_whole(request->repo->journal));
    return forget_snapshots(request, request->vault, args.snapshots);
}

status forget_all_snapshots(server_request *request, const vault_view *vault) {
    AUTO_FREE snapshot_links page = {0};
    for (;;) {
        TRY(snapshots_list_links_of_vault(request->repo->catalog, vault->id, FORGET_BATCH, &page));
        if (page.n == 0)
            return OK;
        AUTO_FREE digests ids = {0};
        vec_each (link, &page)
            vec_add(&ids, link->hash);
        TRY(forget_snapshots(request, vault, ID_LIST(ids)));
    }
}
