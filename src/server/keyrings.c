/* The sealed keys that the server keeps for each member: their keyring and their derivation key. */
#include "access/authority.h"
#include "crypto/sha256.h"
#include "server/handlers.h"

status handle_get_keyring(server_request *request) {
    TRY(empty_request_decode(request->message));
    const member *owner = request->member;
    blob_name name = layout_keyring(owner->keys_roster, &owner->keys_hash);
    status result = store_get(request->repo->keys, name.s, KEYRING_MAX_BYTES, request->reply);
    if (result != ERR_NOT_FOUND)
        return result;
    /* A new roster may have replaced it since the request was authorised. */
    if (request->attempt == 0)
        return request_start_again(request);
    return failure(ERR_DAMAGED,
                   "the keyring of %s is missing from the key store. An admin can issue another: "
                   "reed user replace %s",
                   owner->name, owner->name);
}

status handle_put_keyrings(server_request *request) {
    put_keyrings_request args;
    status decoded = put_keyrings_request_decode(request->message, &args);
    /* A request that is both stale and malformed is answered as stale. */
    if (args.roster_number != request->roster->number + 1)
        return failure(ERR_STALE, "another admin changed the roster meanwhile");
    TRY(decoded);

    span sealed;
    for (uint64_t done = 0; blob_list_next(&args.keyrings, &sealed); done++) {
        digest hash = sha256(sealed);
        if (sealed.n)
            TRY(store_put(request->repo->keys, layout_keyring(args.roster_number, &hash).s, &sealed, 1));
        TRY(request_progress(request, done, 0));
    }
    return OK;
}

status handle_get_derivation(server_request *request) {
    TRY(empty_request_decode(request->message));
    blob_name name = layout_derivation(request->member->slot);
    return store_get(request->repo->keys, name.s, DERIVATION_MAX_BYTES, request->reply);
}

status handle_put_derivation(server_request *request) {
    put_derivation_request args;
    TRY(put_derivation_request_decode(request->message, &args));
    blob_name name = layout_derivation(request->member->slot);
    return store_put(request->repo->keys, name.s, &args.sealed_key, 1);
}
