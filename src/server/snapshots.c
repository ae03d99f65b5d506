/* Listing the snapshots that are not deleted. */
#include "base/operation.h"
#include "base/text.h"
#include "journal/audit.h"
#include "journal/files.h"
#include "server/foreign.h"
#include "server/handlers.h"
#include "server/keeping.h"

enum { LIST_PAGE = 8192 };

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

/* Release 1.0 endorses only what this operation lists. So once an admin's roster has been refused for what it
 * lacks, that admin is also shown the deleted snapshots which the next try must endorse. */
static bool awaits_endorsement(const server_request *request, const snapshot_row *row) {
    if (!view_is_proposer(request->keys, request->roster, request->member))
        return false;
    const member *signer = roster_slot(request->roster, row->signer);
    return roster_endorses(request->roster, &row->hash) ||
           (signer && view_is_departing(request->keys, request->roster, signer));
}

static STATUS read_page(const server_request *request, uint64_t cursor, marked_page *page) {
    marked_query wanted = {.vault = request->vault->id, .from = first_id_at(cursor), .limit = LIST_PAGE};
    OWNED(db) conn = NULL;
    TRY(catalog_read(request->repo->catalog, &conn));
    TRY(snapshots_list_marked(conn, &wanted, page));
    size_t listed = 0;
    for (size_t i = 0; i < page->rows.n; i++) {
        bool is_erased = page->marks.at[i].own.is_erased;
        bool is_deleted = page->marks.at[i].own.is_deleted || request->vault_deletion.is_deleted;
        if (!is_deleted || (!is_erased && awaits_endorsement(request, &page->rows.at[i])))
            page->rows.at[listed++] = page->rows.at[i];
    }
    page->rows.n = listed;
    return OK;
}

status handle_list_snapshots(server_request *request) {
    list_snapshots_request args;
    SCOPED(marked_page) page = {0};
    TRY(list_snapshots_request_decode(request->message, &args));
    TRY(require_complete_listing(request, &request->vault->hash));
    TRY(read_page(request, args.cursor, &page));
    TRY(journal_fill_roots(request->repo->journal, NULL, &page.rows));
    list_snapshots_reply_encode(&(list_snapshots_reply){.cursor = cursor_of(&page.next)}, request->reply);
    vec_each (row, &page.rows) {
        if (row->bytes.n)
            blob_list_append(request->reply, row->bytes);
        else
            TRY(warn_unless_forgotten(request, &row->hash));
    }
    return OK;
}
