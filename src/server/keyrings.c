/* The sealed keys that the server keeps for each member: their keyring and their derivation key. */
#include "access/authority.h"
#include "crypto/sha256.h"
#include "journal/files.h"
#include "server/handlers.h"
#include "server/trash.h"

enum { KEYRINGS_PER_TURN = 512 };

status handle_get_keyring(server_request *request) {
    TRY(empty_request_decode(request->message));
    const member *owner = request->member;
    blob_name name = layout_keyring(owner->keys_roster, &owner->keys_hash);
    status result =
        journal_read_file(request->repo->journal, NULL, name.s, KEYRING_MAX_BYTES, request->reply);
    if (result != ERR_NOT_FOUND && result != ERR_DAMAGED)
        return result;
    /* A new roster may have replaced it since the request was authorised. */
    if (request->attempt == 0)
        return request_start_again(request);
    return failure(ERR_DAMAGED, "the keyring of %s is %s. An admin can issue another: reed repair",
                   owner->name, result == ERR_NOT_FOUND ? "missing from the key store" : "damaged or forged");
}

typedef struct {
    uint32_t roster_number;
    spans keyrings;
} keyring_batch;

static STATUS require_next_roster(const server_request *request, uint32_t number) {
    if (number != request->roster->number + 1)
        return failure(ERR_STALE, "another admin changed the roster meanwhile");
    return OK;
}

static status add_keyrings(server_request *request, journal_turn *turn, void *context) {
    const keyring_batch *batch = context;
    TRY(require_next_roster(request, batch->roster_number));
    vec_each (sealed, &batch->keyrings) {
        digest hash = sha256(*sealed);
        TRY(turn_put_file(turn, layout_keyring(batch->roster_number, &hash).s, *sealed));
    }
    return OK;
}

status handle_put_keyrings(server_request *request) {
    put_keyrings_request args;
    status decoded = put_keyrings_request_decode(request->message, &args);
    /* A request that is both stale and malformed is answered as stale. */
    TRY(require_next_roster(request, args.roster_number));
    TRY(decoded);

    AUTO_FREE spans keyrings = {0};
    span sealed;
    while (blob_list_next(&args.keyrings, &sealed))
        if (sealed.n)
            vec_add(&keyrings, sealed);
    for (size_t done = 0; done < keyrings.n; done += KEYRINGS_PER_TURN) {
        keyring_batch batch = {.roster_number = args.roster_number,
                               .keyrings = {.at = keyrings.at + done,
                                            .n = LESSER(keyrings.n - done, (size_t)KEYRINGS_PER_TURN)}};
        TRY(request_transact(request, TURN_ENTER, add_keyrings, &batch));
        TRY(request_progress(request, done, 0));
    }
    return OK;
}

status handle_get_derivation(server_request *request) {
    TRY(empty_request_decode(request->message));
    blob_name name = layout_derivation(request->member->slot);
    return journal_read_file(request->repo->journal, NULL, name.s, DERIVATION_MAX_BYTES, request->reply);
}

static status add_derivation(server_request *request, journal_turn *turn, void *context) {
    const put_derivation_request *args = context;
    return turn_put_file(turn, layout_derivation(request->member->slot).s, args->sealed_key);
}

status handle_put_derivation(server_request *request) {
    put_derivation_request args;
    TRY(put_derivation_request_decode(request->message, &args));
    TRY(request_transact(request, TURN_ENTER, add_derivation, &args));
    return empty_trash(request);
}
