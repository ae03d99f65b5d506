/* The server's half of an active rekey: it hands out the old ciphertext, takes the new, and then deletes all
 * the old but for the fallbacks. */
#include "base/text.h"
#include "catalog/vaults.h"
#include "crypto/sha256.h"
#include "format/object.h"
#include "server/dispersed.h"
#include "server/fallbacks/keep.h"
#include "server/foreign.h"
#include "server/handlers.h"
#include "server/old_keys.h"
#include "server/read_pieces.h"
#include "server/strays.h"
#include "server/trash.h"
#include "server/upload.h"

enum { PACKS_PER_PAGE = 256, PACKS_PER_TURN = 4096 };
/* With less room than this, old packs are deleted as the rekey goes, and not only at its end. */
#define ROOM_FOR_NEW_PACKS (64 * MIB)

typedef struct {
    digests ids;
    piece_reads reads; /* one for each id */
    size_t bytes;
} object_batch;

static void object_batch_free(object_batch *batch) {
    free(batch->ids.at);
    free(batch->reads.at);
}

static bool is_full(const object_batch *batch) {
    return batch->bytes >= BATCH_BYTES || batch->ids.n >= BATCH_MAX_ITEMS;
}

static STATUS add_objects_of_pack(const repository *repo, int64_t pack, object_batch *batch) {
    AUTO_FREE piece_rows inside = {0};
    TRY(pieces_list_in_blob(repo->catalog, pack, &inside));
    for (size_t i = 0; i < inside.n && !is_full(batch); i++) {
        if (inside.at[i].is_fallback)
            continue;
        vec_add(&batch->ids, inside.at[i].hash);
        vec_push(&batch->reads)->where = inside.at[i].where;
        batch->bytes += inside.at[i].where.size;
    }
    return OK;
}

/* Gives the objects of the next packs that were sealed before an epoch. Those of the newest are never given:
 * an owner who hands the vault on knows its key, and may be no reader any more. The cursor goes by the packs'
 * names, because a serial would tell how much was new to the whole repository. */
status handle_old_objects(server_request *request) {
    old_objects_request args;
    TRY(old_objects_request_decode(request->message, request->head->epoch, &args));
    blob_name from = layout_name_at_cursor(&request->vault->hash, args.cursor);
    blob_name to = layout_name_at_cursor(&request->vault->hash, layout_cursor_of_epoch(args.epoch));
    AUTO_FREE blob_rows packs = {0};
    TRY(blobs_list_by_name(request->repo->catalog, from.s, to.s, PACKS_PER_PAGE, &packs));

    SCOPED(object_batch) batch = {0};
    old_objects_reply reply = {.cursor = args.cursor};
    for (size_t i = 0; i < packs.n && !is_full(&batch); i++) {
        reply.cursor = layout_cursor_of_pack(packs.at[i].name.s, packs.at[i].epoch);
        TRY(add_objects_of_pack(request->repo, packs.at[i].id, &batch));
    }
    /* Those packs were emptied meanwhile, and an empty reply would say that no others are left. */
    if (packs.n > 0 && batch.ids.n == 0)
        return request_start_again(request);

    reply.ids = ID_LIST(batch.ids);
    size_t size = fit_pieces_to_reply(&batch.reads);
    piece_writer writer = old_objects_reply_encode(&reply, size, request->reply);
    return read_pieces_into_reply(request->repo, &batch.reads, writer);
}

typedef struct {
    digests ids;
    VEC(piece) places; /* in the new pack; the size is 0 for an object that the client could not open */
    new_blob pack;
} resealing;

static void resealing_free(resealing *resealed) {
    free(resealed->ids.at);
    free(resealed->places.at);
    new_blob_free(&resealed->pack);
}

static piece_scope all_objects_of(const vault_view *vault) {
    return (piece_scope){.kind = VAULT_OBJECT, .vault = vault->id, .member = ANY_MEMBER};
}

static STATUS find_object(const server_request *request, const digest *id, piece *found) {
    OWNED(db) conn = NULL;
    TRY(catalog_read(request->repo->catalog, &conn));
    return pieces_find(conn, all_objects_of(request->vault), id, 1, found);
}

/* An object that the client could not open is given up as lost. That must not happen just because it has a
 * newer version, or because the medium fails just now, whatever the client made of that. */
static STATUS require_object_not_newer(const server_request *request, const digest *id) {
    piece found;
    SCOPED(buf) bytes = {0};
    object_view view;
    TRY(find_object(request, id, &found));
    TRY(read_piece(request->repo, &found, &bytes));
    if (object_parse_expected(buf_span(&bytes), id, &view) == ERR_NEWER)
        return failure(ERR_NEWER, "object %s is left as it is: %s", short_id(id).s, status_message());
    return OK;
}

static STATUS take_resealed(const server_request *request, object_list sent, resealing *resealed) {
    listed_object item;
    while (object_list_next(&sent, &item)) {
        piece place = {0};
        if (item.bytes.n) {
            TRY(check_uploaded_object(request, &item));
            digest hash = sha256(item.bytes);
            place = new_blob_add(&resealed->pack, item.bytes, &hash);
        } else {
            TRY(require_object_not_newer(request, &item.id));
            /* A lost pack makes thousands of these, and each asks the store. */
            TRY(request_keep_alive(request));
        }
        vec_add(&resealed->ids, item.id);
        vec_add(&resealed->places, place);
    }
    return OK;
}

/* Only objects that still lie in an older pack are touched, so a repeated request changes nothing. */
static status swap_ciphertext(server_request *request, journal_turn *turn, void *context) {
    db *conn = turn->conn;
    resealing *resealed = context;
    size_t count = resealed->ids.n;
    TRY(request_require_writable_epoch(request, resealed->pack.epoch));
    AUTO_FREE piece *found = xcalloc(count + 1, sizeof *found);
    AUTO_FREE bool *is_older = xcalloc(count + 1, sizeof *is_older);
    TRY(pieces_find(conn, all_objects_of(request->vault), resealed->ids.at, count, found));
    TRY(pieces_are_older(conn, found, count, resealed->pack.epoch, is_older));
    fallback_keeper keeper;
    TRY(fallback_keeper_open(request, turn, &keeper));
    TRY(keep_states_as_long(&keeper));

    int64_t growth = 0;
    for (size_t i = 0; i < count; i++) {
        piece *place = &resealed->places.at[i];
        if (!is_older[i])
            continue;
        TRY(keep_object(&keeper, &found[i]));
        if (!place->size) {
            change loss = {.kind = CHANGE_LOSS,
                           .serial = found[i].id,
                           .vault = request->vault->id,
                           .old_blob = found[i].blob,
                           .old_size = found[i].size};
            TRY(turn_add(turn, &loss));
            continue;
        }
        /* A rekey is exempt from the quota, and lengthens nothing in an object but the epoch's number. */
        if (place->size > found[i].size + OBJECT_MAX_GROWTH)
            return failure(ERR_DAMAGED, "object %s grew when it was re-encrypted",
                           short_id(&resealed->ids.at[i]).s);
        new_blob_use(&resealed->pack, place);
        TRY(add_move(turn, &found[i], place));
        growth += (int64_t)place->size - found[i].size;
    }
    if (growth)
        TRY(turn_add(turn, &(change){.kind = CHANGE_USED, .vault = request->vault->id, .amount = growth}));
    return new_blob_add_change(turn, &resealed->pack);
}

typedef struct {
    uint32_t epoch;
    size_t in_use;
    bool has_more; /* empty ones than one turn takes */
} old_packs;

static status drop_empty_old_packs(server_request *request, journal_turn *turn, void *context) {
    old_packs *packs = context;
    AUTO_FREE serials empty = {0};
    TRY(blobs_list_older(turn->conn, request->vault->id, packs->epoch, &empty, &packs->in_use));
    packs->has_more = empty.n > PACKS_PER_TURN;
    empty.n = LESSER(empty.n, (size_t)PACKS_PER_TURN);
    return drop_empty_blobs(turn, &empty);
}

/* Deletes the empty packs from before the epoch, and counts those that are still in use. */
static STATUS delete_empty_old_packs(server_request *request, uint32_t epoch, size_t *in_use) {
    old_packs packs = {.epoch = epoch};
    do {
        TRY(request_transact(request, TURN_DELETE, drop_empty_old_packs, &packs));
        TRY(empty_trash(request));
    } while (packs.has_more);
    *in_use = packs.in_use;
    return OK;
}

status handle_reseal(server_request *request) {
    reseal_request args;
    status decoded = reseal_request_decode(request->message, &args);
    /* A request that is both stale and malformed is answered as stale. */
    TRY(request_require_newest_epoch(request, args.epoch));
    TRY(decoded);
    SCOPED(resealing) resealed = {.pack = {.vault = request->vault, .epoch = args.epoch}};
    TRY(take_resealed(request, args.objects, &resealed));

    if (store_space(request->repo->data) < ROOM_FOR_NEW_PACKS) {
        size_t in_use;
        TRY(delete_empty_old_packs(request, args.epoch, &in_use));
    }
    TRY(new_blob_store(request, &resealed.pack));
    return new_blob_enter(request, &resealed.pack, TURN_ENTER, swap_ciphertext, &resealed);
}

/* Once the journal has no pack from before an epoch it never takes one again, so whatever else is older is a
 * leftover: an abandoned upload, or an unfinished put. Where fallbacks keep older packs, a prune finds their
 * leftovers. The copies that repair has set aside go in any case. */
static STATUS delete_old_leftovers(const server_request *request, uint32_t epoch) {
    store *data = request->repo->data;
    OWNED(db) conn = NULL;
    uint32_t oldest = epoch;
    TRY(catalog_read(request->repo->catalog, &conn));
    TRY(blobs_read_oldest_epoch(conn, request->vault->id, &oldest));
    db_return(TAKE(conn));
    blob_name packs = layout_prefix(BLOB_PACK, &request->vault->hash);
    TRY(remove_blobs_of_older_epochs(data, packs.s, oldest));
    return remove_blobs_of_older_epochs(data, layout_damaged(packs.s).s, epoch);
}

static status end_rekey(server_request *request, journal_turn *turn, void *context) {
    const retire_request *args = context;
    vault_row row;
    TRY(request_require_newest_epoch(request, args->epoch));
    TRY(vaults_get(turn->conn, request->vault->id, &row));
    return row.rekeying ? turn_add(turn, &(change){.kind = CHANGE_REKEY_END, .hash = row.hash}) : OK;
}

status handle_retire(server_request *request) {
    retire_request args;
    TRY(retire_request_decode(request->message, request->head->epoch, &args));
    size_t in_use;
    TRY(require_nothing_foreign(request, &request->vault->hash));
    TRY(delete_empty_old_packs(request, args.epoch, &in_use));
    if (in_use > 0)
        return failure(ERR_STALE, "vault %s still has objects under older keys", request->head->name);

    /* While a site of a dispersal keeps old ciphertext, the rekey stays unfinished. */
    bool may_delete;
    TRY(repository_may_delete(request->repo, &may_delete));
    if (!may_delete)
        return OK;
    TRY(delete_old_leftovers(request, args.epoch));
    TRY(delete_old_states(request, request->head));
    TRY(repository_may_delete(request->repo, &may_delete));
    return may_delete ? request_transact(request, TURN_DELETE, end_rekey, &args) : OK;
}
