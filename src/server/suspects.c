#include "server/suspects.h"

#include "crypto/sha256.h"
#include "server/handlers.h"
#include "server/read_pieces.h"

status mark_damaged_pieces(const server_request *request, const loaded_blob *blob) {
    AUTO_FREE serials damaged = {0};
    vec_each (p, &blob->pieces)
        if (!p->intact)
            vec_add(&damaged, p->where.id);

    OWNED(db) conn = NULL;
    TRY(catalog_write(request->repo->catalog, &conn));
    TRY(suspects_mark(conn, blob->row.vault ? PIECE_OBJECT : PIECE_PACKAGE, EVERY_VAULT, &damaged));
    return db_commit(conn);
}

static STATUS is_object_intact(const repository *repo, const piece *stored, bool *intact) {
    SCOPED(buf) bytes = {0};
    TRY(read_piece(repo, stored, &bytes));
    digest hash = sha256(buf_span(&bytes));
    *intact = bytes.n > 0 && checksum_of(&hash) == stored->checksum;
    return OK;
}

status reexamine_suspect_objects(server_request *request, piece *objects, size_t count) {
    AUTO_FREE serials cleared = {0};
    for (size_t i = 0; i < count; i++) {
        if (!objects[i].suspect)
            continue;
        bool intact;
        TRY(is_object_intact(request->repo, &objects[i], &intact));
        if (intact) {
            objects[i].suspect = false;
            vec_add(&cleared, objects[i].id);
        }
    }
    if (cleared.n == 0)
        return OK;

    OWNED(db) conn = NULL;
    TRY(request_write(request, &conn));
    vec_each (id, &cleared)
        suspects_clear(conn, PIECE_OBJECT, request->vault->id, *id);
    return db_commit(conn);
}

/* Only a reader can tell that a piece holds the wrong bytes. The server cannot check their word, so it counts
 * for their vault alone. */
status handle_report_bad(server_request *request) {
    report_bad_request args;
    TRY(report_bad_request_decode(request->message, &args));
    piece_kind kind = piece_kind_of(args.objects);

    AUTO_FREE piece *found = xcalloc(args.ids.n + 1, sizeof *found);
    AUTO_FREE serials stored = {0};
    OWNED(db) conn = NULL;
    TRY(request_write(request, &conn));
    TRY(pieces_find(conn, request_scope(request, kind), args.ids.at, args.ids.n, found));
    for (size_t i = 0; i < args.ids.n; i++)
        if (found[i].blob)
            vec_add(&stored, found[i].id);
    TRY(suspects_mark(conn, kind, request->vault->id, &stored));
    return db_commit(conn);
}

status handle_list_suspects(server_request *request) {
    list_suspects_request args;
    TRY(list_suspects_request_decode(request->message, &args));
    AUTO_FREE digests packages = {0};
    TRY(suspects_list_packages(request->repo->catalog, request->vault->id, BATCH_MAX_ITEMS, &packages));
    list_suspects_reply_encode(&(list_suspects_reply){.packages = ID_LIST(packages)}, request->reply);
    return OK;
}
