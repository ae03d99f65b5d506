#include "server/suspects.h"

#include "catalog/objects.h"
#include "crypto/sha256.h"
#include "server/handlers.h"
#include "server/read_pieces.h"
#include "server/wrapped_copies.h"

/* Reading a repository of release 1.0 changes nothing in it, so nothing is noted until it has a journal. Nor
 * is it in a mirror. */
static bool may_note_damage(const server_request *request) {
    return request->position.number > 0 && !repository_is_read_only(request->repo);
}

static STATUS add_suspects(journal_turn *turn, piece_kind kind, int64_t vault, const piece *pieces,
                           size_t count) {
    SCOPED(buf) encoded = {0};
    int64_t previous = 0;
    for (size_t i = 0; i < count; i++)
        if (pieces[i].blob)
            refs_append(&encoded, &previous, pieces[i].id);
    if (encoded.n == 0)
        return OK;
    return turn_add(turn, &(change){.kind = CHANGE_SUSPECT,
                                    .flag = kind == PIECE_OBJECT,
                                    .vault = vault,
                                    .items = buf_span(&encoded)});
}

/* A piece that has left the blob since it was read has been replaced. */
static status add_damaged_pieces(server_request *request, journal_turn *turn, void *context) {
    const loaded_blob *blob = *(const loaded_blob **)context;
    AUTO_FREE digests damaged = {0};
    (void)request;
    vec_each (p, &blob->pieces)
        if (!p->intact && !p->is_fallback)
            vec_add(&damaged, p->hash);
    bool is_pack = blob_is_pack(&blob->row);
    AUTO_FREE piece *now = xcalloc(damaged.n + 1, sizeof *now);
    piece_scope scope = {
        .kind = is_pack ? VAULT_OBJECT : ANY_PACKAGE, .vault = blob->row.vault, .member = ANY_MEMBER};
    TRY(pieces_find(turn->conn, scope, damaged.at, damaged.n, now));
    for (size_t i = 0; i < damaged.n; i++)
        if (now[i].blob != blob->row.id)
            now[i].blob = 0;
    int64_t vault = blob->row.is_wrapped ? blob->row.vault : EVERY_VAULT;
    return add_suspects(turn, piece_kind_of(is_pack), vault, now, damaged.n);
}

status mark_damaged_pieces(server_request *request, const loaded_blob *blob) {
    return may_note_damage(request) ? request_follow_up(request, TURN_ENTER, add_damaged_pieces, &blob) : OK;
}

static STATUS matches_checksum(const repository *repo, const piece *stored, bool *intact) {
    SCOPED(buf) bytes = {0};
    status result = read_piece(repo, stored, &bytes);
    if (result != ERR_DAMAGED)
        TRY(result);
    digest hash = sha256(buf_span(&bytes));
    *intact = bytes.n > 0 && checksum_of(&hash) == stored->checksum;
    return OK;
}

static status add_cleared(server_request *request, journal_turn *turn, void *context) {
    const serials *cleared = context;
    vec_each (id, cleared)
        TRY(turn_add(turn, &(change){.kind = CHANGE_CLEAR_SUSPECT,
                                     .flag = true,
                                     .vault = request->vault->id,
                                     .serial = *id}));
    return OK;
}

status reexamine_suspect_objects(server_request *request, piece *objects, size_t count) {
    AUTO_FREE serials cleared = {0};
    for (size_t i = 0; i < count; i++) {
        if (!objects[i].suspect)
            continue;
        bool intact;
        TRY(matches_checksum(request->repo, &objects[i], &intact));
        if (intact) {
            objects[i].suspect = false;
            vec_add(&cleared, objects[i].id);
        }
    }
    return cleared.n ? request_transact(request, TURN_ENTER, add_cleared, &cleared) : OK;
}

typedef struct {
    int64_t package, copy;
    bool is_intact;
} examined_copy;
typedef VEC(examined_copy) examined_copies;

static status settle_wrapped_suspects(server_request *request, journal_turn *turn, void *context) {
    const examined_copies *examined = context;
    int64_t vault = request->vault->id;
    vec_each (each, examined) {
        piece copy;
        TRY(pieces_get(turn->conn, each->copy, &copy));
        if (copy.id && each->is_intact)
            TRY(turn_add(turn,
                         &(change){.kind = CHANGE_CLEAR_SUSPECT, .vault = vault, .serial = each->package}));
        else if (copy.id)
            TRY(give_up_wrapped_copy(turn, vault, &copy));
    }
    return OK;
}

status reexamine_wrapped_suspects(server_request *request, const piece *packages, size_t count) {
    AUTO_FREE examined_copies examined = {0};
    for (size_t i = 0; i < count; i++) {
        if (!packages[i].suspect || !packages[i].wrapped_copy)
            continue;
        piece copy = piece_as_stored(packages[i]);
        examined_copy *outcome = vec_push(&examined);
        *outcome = (examined_copy){.package = packages[i].id, .copy = copy.id};
        TRY(matches_checksum(request->repo, &copy, &outcome->is_intact));
    }
    if (examined.n == 0)
        return OK;
    TRY(request_transact(request, TURN_ENTER, settle_wrapped_suspects, &examined));
    return request_start_again(request);
}

/* Only a reader can tell that a piece holds the wrong bytes. The server cannot check their word, so it counts
 * for their vault alone. */
static status add_reported(server_request *request, journal_turn *turn, void *context) {
    const report_bad_request *args = context;
    piece_kind kind = piece_kind_of(args->objects);
    piece_scope scope = request_scope(request, kind);
    AUTO_FREE piece *found = xcalloc(args->ids.n + 1, sizeof *found);
    TRY(pieces_find(turn->conn, scope, args->ids.at, args->ids.n, found));
    TRY(suspects_find(turn->conn, scope, found, args->ids.n));
    /* Reporting the same again makes no entry. */
    for (size_t i = 0; i < args->ids.n; i++)
        if (found[i].suspect)
            found[i].blob = 0;
    return add_suspects(turn, kind, request->vault->id, found, args->ids.n);
}

status handle_report_bad(server_request *request) {
    report_bad_request args;
    TRY(report_bad_request_decode(request->message, &args));
    return may_note_damage(request) ? request_transact(request, TURN_ENTER, add_reported, &args) : OK;
}

status handle_list_suspects(server_request *request) {
    list_suspects_request args;
    TRY(list_suspects_request_decode(request->message, &args));
    AUTO_FREE digests packages = {0};
    TRY(suspects_list(request->repo->catalog, PIECE_PACKAGE, request->vault->id, BATCH_MAX_ITEMS, &packages));
    list_suspects_reply_encode(&(list_suspects_reply){.packages = ID_LIST(packages)}, request->reply);
    return OK;
}
