/* Uploads of packages. Those that the repository lacks go into one new container, and the caller gets a claim
 * on each of them, new or not. */
#include "base/text.h"
#include "catalog/claims.h"
#include "crypto/sha256.h"
#include "server/fallbacks/keep.h"
#include "server/handlers.h"
#include "server/suspects.h"
#include "server/upload.h"
#include "server/wrapped_copies.h"

/* After this many collisions with other uploads of the same data, the duplicates are left for prune. */
enum { DUPLICATE_ATTEMPTS = 6 };

/* A package's id is the hash of its bytes, which the server works out for itself. */
static STATUS take_packages(const put_packages_request *args, upload *items) {
    vec_each (package, &args->packages) {
        vec_add(&items->bytes, *package);
        vec_push(&items->ids);
    }
    AUTO_FREE sha256_jobs jobs = {0};
    for (size_t i = 0; i < items->ids.n; i++)
        *vec_push(&jobs) = (sha256_job){items->bytes.at[i], NULL, &items->ids.at[i]};
    sha256_many(jobs.at, jobs.n);

    for (size_t i = 0; i < args->claimed.n && i < items->ids.n; i++)
        if (!digest_equal(&args->claimed.at[i], &items->ids.at[i]))
            return failure(ERR_DAMAGED, "package %s does not match its id", short_id(&args->claimed.at[i]).s);
    return OK;
}

/* The container was filled before the write turn. Since then a prune may have deleted a package that was left
 * out of it, or another upload may have brought one that was put in. */
static bool is_container_outdated(const server_request *request, const upload *items) {
    bool avoids_duplicates = request->attempt < DUPLICATE_ATTEMPTS;
    for (size_t i = 0; i < items->ids.n; i++) {
        bool is_wanted = piece_is_wanted(&items->found[i]);
        bool is_in_container = items->placed[i].size > 0;
        /* The shared form of a wrapped package must not come back, even as unused bytes. */
        if (items->found[i].wrapped_copy && (is_wanted || is_in_container))
            return true;
        if (is_wanted && !is_in_container)
            return true;
        if (!is_wanted && is_in_container && avoids_duplicates)
            return true;
    }
    return false;
}

/* Writes the package as new, or else as a claim on the row that it has. */
static void write_item(journal_turn *turn, upload *items, size_t i, bool is_claimed, item_writer *writer) {
    const piece *found = &items->found[i];
    piece *placed = &items->placed[i];
    if (piece_is_wanted(found))
        new_blob_use(&items->blob, placed);
    if (found->id) {
        piece claimed = {.id = found->id, .size = (uint32_t)items->bytes.at[i].n};
        item_writer_add(writer,
                        &(upload_item){.kind = is_claimed ? ITEM_RENEWED : ITEM_CLAIMED, .where = claimed});
        return;
    }
    placed->id = next_serial(&turn->now);
    item_writer_add(writer, &(upload_item){.kind = ITEM_NEW, .where = *placed, .hash = items->ids.at[i]});
}

/* A vault that uploads a package which it has retired has it whole again. */
static STATUS end_retirements(const server_request *request, journal_turn *turn, upload *items) {
    int64_t vault = request->vault->id;
    TRY(claims_find_retired(turn->conn, vault, items->found, items->ids.n));
    for (size_t i = 0; i < items->ids.n; i++) {
        const piece *found = &items->found[i];
        if (!found->retired)
            continue;
        TRY(turn_add(
            turn,
            &(change){.kind = CHANGE_RETIRE, .serial = found->id, .vault = vault, .amount = found->size}));
        TRY(note_retirement_undone(turn, vault, found->id));
    }
    return OK;
}

/* A package that was lost has been left out of the data rekey of every vault that holds it, so old stubs open
 * it once it is back. */
static STATUS reopen_rekeys_if_healing(journal_turn *turn, const upload *items) {
    AUTO_FREE serials placeless = {0};
    AUTO_FREE serials vaults = {0};
    for (size_t i = 0; i < items->ids.n; i++)
        if (items->found[i].id && !items->found[i].blob)
            vec_add(&placeless, items->found[i].id);
    if (placeless.n == 0)
        return OK;
    TRY(data_rekeys_list_ended_without(turn->conn, &placeless, &vaults));
    vec_each (vault, &vaults)
        TRY(reopen_data_rekey(turn, *vault));
    return OK;
}

static status enter_packages(server_request *request, journal_turn *turn, void *context) {
    upload *items = context;
    size_t count = items->ids.n;
    TRY(upload_look_up_again(request, turn, items));
    if (is_container_outdated(request, items))
        return request_start_again(request);

    TRY(reopen_rekeys_if_healing(turn, items));
    TRY(end_retirements(request, turn, items));
    AUTO_FREE bool *is_claimed = xcalloc(count + 1, sizeof *is_claimed);
    SCOPED(item_writer) writer = {0};
    bool adds_to_vault = false;
    TRY(claims_find(turn->conn, request->vault->id, request->member->id, items->found, count, is_claimed));
    for (size_t i = 0; i < count; i++) {
        write_item(turn, items, i, is_claimed[i], &writer);
        adds_to_vault |= !is_claimed[i];
    }
    TRY(upload_add_change(request, turn, items, &writer));

    for (size_t i = 0; i < count; i++) {
        const piece *found = &items->found[i];
        /* A package that was gone when the catalog was rebuilt has been counted as empty. */
        int64_t charge = is_claimed[i] ? (int64_t)items->placed[i].size - found->size : 0;
        if (found->id && piece_is_wanted(found))
            TRY(upload_add_healing(request, turn, items, i, charge));
    }
    return adds_to_vault ? upload_require_quota(request, turn->conn, items) : OK;
}

status handle_put_packages(server_request *request) {
    SCOPED(put_packages_request) args = {0};
    TRY(put_packages_request_decode(request->message, &args));
    SCOPED(upload) items = {.token = args.token, .scope = {.kind = ANY_PACKAGE, .vault = request->vault->id}};
    TRY(take_packages(&args, &items));
    put_packages_reply_encode(&(put_packages_reply){.ids = ID_LIST(items.ids)}, request->reply);

    TRY(upload_look_up(request, &items));
    TRY(reexamine_wrapped_suspects(request, items.found, items.ids.n));
    for (size_t i = 0; i < items.ids.n; i++)
        if (piece_is_wanted(&items.found[i]))
            items.placed[i] = new_blob_add(&items.blob, items.bytes.at[i], &items.ids.at[i]);
    TRY(new_blob_store_if_room(request, &items.blob, args.bulk.n));
    return new_blob_enter(request, &items.blob, TURN_UPLOAD, enter_packages, &items);
}
