#include "server/upload.h"

#include "base/text.h"
#include "catalog/vaults.h"
#include "format/object.h"
#include "server/handlers.h"
#include "server/keeping.h"

void upload_free(upload *items) {
    free(items->ids.at);
    free(items->bytes.at);
    free(items->found);
    free(items->placed);
    new_blob_free(&items->blob);
}

static void drop_repeats(upload *items) {
    SCOPED(idmap) seen = {0};
    size_t kept = 0;
    for (size_t i = 0; i < items->ids.n; i++) {
        if (idmap_get(&seen, &items->ids.at[i]))
            continue;
        idmap_put(&seen, &items->ids.at[i], items);
        items->ids.at[kept] = items->ids.at[i];
        items->bytes.at[kept] = items->bytes.at[i];
        kept++;
    }
    items->ids.n = kept;
    items->bytes.n = kept;
}

status find_with_suspects(db *conn, piece_scope scope, id_list ids, piece *found) {
    TRY(pieces_find(conn, scope, ids.at, ids.n, found));
    return suspects_find(conn, scope, found, ids.n);
}

status upload_look_up(const server_request *request, upload *items) {
    drop_repeats(items);
    items->found = xcalloc(items->ids.n + 1, sizeof(piece));
    items->placed = xcalloc(items->ids.n + 1, sizeof(piece));

    OWNED(db) conn = NULL;
    TRY(catalog_read(request->repo->catalog, &conn));
    counters before;
    TRY(meta_read_counters(conn, &before));
    items->serial_at_search = before.serial;
    return find_with_suspects(conn, items->scope, ID_LIST(items->ids), items->found);
}

/* A piece that was found may have moved or gone since. One that was not cannot have come without a new
 * serial. */
static bool is_search_still_valid(const upload *items, const counters *now) {
    for (size_t i = 0; i < items->ids.n; i++)
        if (items->found[i].id)
            return false;
    int64_t taken_by_this_upload = items->blob.id ? 1 : 0;
    return now->serial == items->serial_at_search + taken_by_this_upload;
}

status upload_look_up_again(const server_request *request, const journal_turn *turn, upload *items) {
    bool has_same_serials = turn->position.renumberings == request->position.renumberings;
    if (has_same_serials && is_search_still_valid(items, &turn->now))
        return OK;
    return find_with_suspects(turn->conn, items->scope, ID_LIST(items->ids), items->found);
}

status upload_add_change(const server_request *request, journal_turn *turn, const upload *items,
                         const item_writer *written) {
    change added = turn_new_upload();
    added.vault = request->vault->id;
    added.member = request->member->id;
    added.token = SPAN_OF(items->token);
    added.flag = written->has_objects;
    added.items = buf_span(&written->bytes);
    new_blob_describe(&items->blob, &added);
    return turn_add(turn, &added);
}

status upload_add_healing(const server_request *request, journal_turn *turn, const upload *items, size_t i,
                          int64_t charge) {
    const piece *found = &items->found[i];
    int64_t vault = request->vault->id;
    TRY(add_move(turn, found, &items->placed[i]));
    if (found->suspect)
        TRY(turn_add(turn, &(change){.kind = CHANGE_CLEAR_SUSPECT,
                                     .flag = items->blob.vault != NULL,
                                     .vault = vault,
                                     .serial = found->id}));
    return charge > 0 ? turn_add(turn, &(change){.kind = CHANGE_USED, .vault = vault, .amount = charge}) : OK;
}

/* The server cannot tell an erase from a client that only claims to be one, so an owner's has a bound too. */
static uint64_t quota_for(const server_request *request, const run_token *token) {
    uint64_t quota = request->server->quota;
    bool may_erase = request->roster->version >= FORMAT_2 && may_govern(request->head, request->member);
    if (!may_erase || !run_token_is_erasing(token))
        return quota;
    return member_is_admin(request->member) ? 0 : quota + LESSER(quota, UINT64_MAX - quota);
}

status upload_require_quota(const server_request *request, db *conn, const upload *items) {
    uint64_t quota = quota_for(request, &items->token);
    if (!quota)
        return OK;
    vault_row vault;
    TRY(vaults_get(conn, request->vault->id, &vault));
    if (vault.used_bytes > 0 && (uint64_t)vault.used_bytes > quota)
        return failure(ERR_FULL, "vault %s is over its quota of %s. Make room with: reed forget --prune%s",
                       request->head->name, format_size(request->server->quota).s, room_comes_late(request));
    return OK;
}

/* In the newest format there is nothing to refuse, since no decoder takes a version that is still newer. */
status require_within_format(const server_request *request, uint8_t version, const char *what) {
    uint8_t format = request->roster->version;
    if (format == FORMAT_NEWEST || version <= format)
        return OK;
    return failure(ERR_USAGE, "%s of version %u does not belong in this repository, which is in format %u",
                   what, version, format);
}

status check_uploaded_object(const server_request *request, const listed_object *item) {
    object_view view;
    TRY(object_parse(item->bytes, &view));
    if (!digest_equal(&item->id, &view.id))
        return failure(ERR_DAMAGED, "object %s does not match its id", short_id(&item->id).s);
    TRY(require_within_format(request, view.version, "an object"));
    return request_require_writable_epoch(request, view.epoch);
}

have_state have_state_of(const piece *found, piece_kind kind) {
    if (found->retired)
        return HAVE_RETIRED;
    if (!piece_is_wanted(found))
        return HAVE_YES;
    if (!found->id || (kind == PIECE_OBJECT && object_is_beyond_healing(found)))
        return HAVE_NO;
    return HAVE_LOST;
}

status handle_have(server_request *request) {
    have_request args;
    TRY(have_request_decode(request->message, &args));
    piece_kind kind = piece_kind_of(args.objects);

    AUTO_FREE piece *found = xcalloc(args.ids.n + 1, sizeof *found);
    OWNED(db) conn = NULL;
    TRY(catalog_read(request->repo->catalog, &conn));
    TRY(find_with_suspects(conn, request_scope(request, kind), args.ids, found));

    SCOPED(have_reply) reply = {0};
    for (size_t i = 0; i < args.ids.n; i++)
        vec_add(&reply.states, have_state_of(&found[i], kind));
    have_reply_encode(&reply, request->reply);
    return OK;
}
