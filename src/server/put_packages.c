/* Uploads of packages. Those that the repository lacks go into one new container, and the caller gets a claim
 * on each of them, new or not. */
#include "base/text.h"
#include "catalog/claims.h"
#include "crypto/sha256.h"
#include "server/handlers.h"
#include "server/upload.h"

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
        if (is_wanted && !is_in_container)
            return true;
        if (!is_wanted && is_in_container && avoids_duplicates)
            return true;
    }
    return false;
}

/* Enters the package as new, or in place of a lost or suspect copy, or else leaves the stored copy alone.
 * Returns the id of its row. */
static int64_t enter_package(const server_request *request, db *conn, upload *items, size_t i,
                             counters *now) {
    const piece *found = &items->found[i];
    piece *placed = &items->placed[i];
    if (!piece_is_wanted(found))
        return found->id;

    new_blob_use(&items->blob, placed);
    if (!found->id) {
        placed->id = next_serial(now);
        pieces_insert(conn, placed, &items->ids.at[i], 0);
        return placed->id;
    }
    pieces_move(conn, found, placed);
    if (found->suspect)
        suspects_clear(conn, PIECE_PACKAGE, request->vault->id, found->id);
    return found->id;
}

static status enter_packages(server_request *request, db *conn, counters *now, void *context) {
    upload *items = context;
    int64_t run;
    TRY(upload_begin_entering(request, conn, items, now, &run));
    if (is_container_outdated(request, items))
        return request_start_again(request);

    uint64_t offered_bytes = 0;
    int64_t renewed_bytes = 0;
    for (size_t i = 0; i < items->ids.n; i++) {
        int64_t package = enter_package(request, conn, items, i, now);
        claim key = {.package = package, .vault = request->vault->id, .member = request->member->id};
        if (items->found[i].id)
            claims_renew(conn, key, run, items->found[i].size, &renewed_bytes);
        claims_insert(conn, key, run);
        offered_bytes += items->bytes.at[i].n;
    }
    TRY(db_wait(conn));
    /* The vault pays for every new claim, whether or not the package was stored already. */
    return upload_charge(request, conn, offered_bytes - (uint64_t)renewed_bytes);
}

status handle_put_packages(server_request *request) {
    SCOPED(put_packages_request) args = {0};
    TRY(put_packages_request_decode(request->message, &args));
    SCOPED(upload) items = {.token = args.token, .scope = {.kind = ANY_PACKAGE}};
    TRY(take_packages(&args, &items));
    put_packages_reply_encode(&(put_packages_reply){.ids = ID_LIST(items.ids)}, request->reply);

    TRY(upload_look_up(request, &items));
    for (size_t i = 0; i < items.ids.n; i++)
        if (piece_is_wanted(&items.found[i]))
            items.placed[i] = new_blob_add(&items.blob, items.bytes.at[i], &items.ids.at[i]);
    TRY(new_blob_store_if_room(request, &items.blob, args.bulk.n));
    return new_blob_enter(request, &items.blob, enter_packages, &items);
}
