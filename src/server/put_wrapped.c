/* Taking a vault's wrapped packages. The server cannot check them, so it takes two requests. The first
 * *stages* a container: it is stored and handed back, and stays a stray. Once the owner has compared it, the
 * second enters it in place of the copies that the vault has read until then. */
#include "catalog/meta.h"
#include "catalog/vaults.h"
#include "crypto/sha256.h"
#include "server/fallbacks/keep.h"
#include "server/handlers.h"
#include "server/new_blob.h"
#include "server/recovery/survey.h"
#include "server/strays.h"
#include "server/trash.h"
#include "server/wrapped_copies.h"

/* Staged containers count against no quota. So a server that has one looks at them now and then, and deletes
 * them if there are far more than a client ever leaves unconfirmed. */
enum { LOOKS_PER_LIMIT = 4 };
#define MAX_STAGED_BYTES (1024 * MIB)

static STATUS require_wrapping_epoch(const server_request *request, db *conn, uint32_t epoch,
                                     uint32_t *target) {
    TRY(require_data_rekey(request, conn, target));
    if (epoch < *target || epoch > request->head->epoch)
        return failure(ERR_STALE, "another data rekey of vault %s has begun", request->head->name);
    return OK;
}

static blob_set wrapped_set_of(const server_request *request) {
    return (blob_set){.vault = request->vault, .is_wrapped = true};
}

typedef struct {
    const server_request *request;
    uint64_t bytes;
} staged_count;

static status count_if_staged(void *context, const store_item *item) {
    staged_count *count = context;
    blob_row row;
    TRY(blobs_find(count->request->repo->catalog, item->name, &row));
    if (!row.id)
        count->bytes += item->size;
    return request_keep_alive(count->request);
}

/* A client stages no more than the vault holds, which may be more than its quota. */
static STATUS find_staging_limit(const server_request *request, uint64_t *limit) {
    OWNED(db) conn = NULL;
    vault_row vault;
    TRY(catalog_read(request->repo->catalog, &conn));
    TRY(vaults_get(conn, request->vault->id, &vault));
    uint64_t held = GREATER(request->server->quota, (uint64_t)GREATER(vault.used_bytes, 0));
    *limit = 2 * LESSER(held, MAX_STAGED_BYTES / 2);
    return OK;
}

static STATUS limit_staged_bytes(server_request *request, uint64_t arriving_bytes) {
    if (!request->server->quota)
        return OK;
    uint64_t limit = MAX_STAGED_BYTES, draw;
    TRY(find_staging_limit(request, &limit));
    random_bytes(&draw, sizeof draw);
    if (draw % limit >= LOOKS_PER_LIMIT * arriving_bytes)
        return OK;
    staged_count count = {.request = request};
    TRY(store_list(request->repo->data, blob_set_prefix(wrapped_set_of(request)).s, count_if_staged, &count));
    SCOPED(pruning) prune = {.request = request, .spares_no_package = true};
    return count.bytes > limit ? remove_stray_blobs(&prune, wrapped_set_of(request)) : OK;
}

static STATUS check_epoch(const server_request *request, uint32_t epoch) {
    OWNED(db) conn = NULL;
    uint32_t target;
    TRY(catalog_read(request->repo->catalog, &conn));
    return require_wrapping_epoch(request, conn, epoch, &target);
}

static void fill_container(const put_wrapped_request *args, new_blob *blob) {
    AUTO_FREE digest *hashes = xcalloc(args->ids.n, sizeof *hashes);
    AUTO_FREE sha256_jobs jobs = {0};
    for (size_t i = 0; i < args->ids.n; i++)
        *vec_push(&jobs) = (sha256_job){.data = args->packages.at[i], .out = &hashes[i]};
    sha256_many(jobs.at, jobs.n);
    for (size_t i = 0; i < args->ids.n; i++)
        new_blob_add_wrapped(blob, args->packages.at[i], &hashes[i], &args->ids.at[i]);
}

/* A container that is known to be bad must not stay. A recovery that lacks the journal could not tell it from
 * one that was confirmed, and would let the good copies go. */
static STATUS remove_if_changed(const server_request *request, const new_blob *blob, span written,
                                const uint8_t *read_back) {
    if (span_equal(written, (span){.p = read_back, .n = written.n}))
        return OK;
    TRY(store_remove(request->repo->data, blob->name.s));
    return failure(ERR_DAMAGED, "a new container did not read back as it was written, so it is not used. "
                                "Check the store's disks");
}

status handle_put_wrapped(server_request *request) {
    SCOPED(put_wrapped_request) args = {0};
    TRY(put_wrapped_request_decode(request->message, &args));
    TRY(check_epoch(request, args.epoch));
    TRY(limit_staged_bytes(request, args.bulk.n + args.ids.n * WRAPPED_ROW));
    SCOPED(new_blob) blob = {.vault = request->vault, .epoch = args.epoch, .is_wrapped = true};
    fill_container(&args, &blob);
    TRY(new_blob_store_if_room(request, &blob, args.bulk.n));
    put_wrapped_reply_encode(&(put_wrapped_reply){.name = blob.name}, request->reply);
    store_stretch whole = {.to = buf_extend(request->reply, blob.size), .n = blob.size};
    status result = store_read(request->repo->data, blob.name.s, 0, &whole, 1);
    /* A prune has taken it for a leftover. */
    if (result == ERR_NOT_FOUND)
        return request_start_again(request);
    TRY(result);
    return remove_if_changed(request, &blob, args.bulk, whole.to);
}

/* Confirming. */

typedef struct {
    const repository *repo;
    int64_t fence;       /* as it was before the containers were found in the store */
    VEC(new_blob) blobs; /* as they were staged, without their bytes */
    serials vacated;     /* the blobs that copies have left */
} confirmation;

static void confirmation_free(confirmation *confirmed) {
    vec_each (blob, &confirmed->blobs)
        new_blob_free(blob);
    free(confirmed->blobs.at);
    free(confirmed->vacated.at);
}

/* One that is entered already is left out, so that the request can be repeated. */
static STATUS add_if_staged(const server_request *request, db *conn, const staged_container *named,
                            confirmation *confirmed) {
    parsed_name parsed = layout_parse(named->name.s);
    bool is_own = parsed.kind == BLOB_WRAPPED && digest_equal(&parsed.vault, &request->vault->hash);
    if (!is_own || parsed.set_aside || parsed.is_spare)
        return failure(ERR_USAGE, "that is no name of a wrapped container of vault %s", request->head->name);
    /* The table is read from the end. With a smaller size, that would be one which the caller has written. */
    if (strcmp(layout_with_size(named->name, (uint32_t)named->size).s, named->name.s) != 0)
        return failure(ERR_USAGE, "%s was not staged with that size", named->name.s);
    bool is_known;
    TRY(blobs_is_known(conn, named->name.s, &is_known));
    if (!is_known)
        *vec_push(&confirmed->blobs) = (new_blob){.vault = request->vault,
                                                  .epoch = parsed.number,
                                                  .is_wrapped = true,
                                                  .name = named->name,
                                                  .size = named->size};
    return OK;
}

/* The fence is read first. A container that was entered for deletion before that is in the trash or gone, and
 * one that is entered later raises the fence. */
static STATUS find_staged(const server_request *request, const confirm_wrapped_request *args,
                          confirmation *confirmed) {
    OWNED(db) conn = NULL;
    counters before;
    TRY(catalog_read(request->repo->catalog, &conn));
    TRY(meta_read_counters(conn, &before));
    confirmed->fence = before.fence;
    for (size_t i = 0; i < args->count; i++)
        TRY(add_if_staged(request, conn, &args->containers[i], confirmed));
    return OK;
}

/* A container that has gone keeps an empty table. Its packages are listed again. */
static status read_table(void *context, size_t index) {
    confirmation *confirmed = context;
    new_blob *blob = &confirmed->blobs.at[index];
    status result = survey_table(confirmed->repo->data, blob->name.s, blob->size, &blob->table);
    if (result == OK && (!blob->table.is_wrapped || blob->table.n > WRAPPED_PER_CONTAINER))
        return failure(ERR_DAMAGED, "%s is not as it was staged", blob->name.s);
    return result == ERR_NOT_FOUND ? OK : result;
}

static void note_vacated_blob(confirmation *confirmed, int64_t blob) {
    vec_each (known, &confirmed->vacated)
        if (*known == blob)
            return;
    vec_add(&confirmed->vacated, blob);
}

static STATUS add_copy(journal_turn *turn, new_blob *blob, const container_row *row, const piece *old) {
    piece earlier_copy = piece_as_stored(*old);
    if (old->wrapped_copy)
        TRY(drop_wrapped_copy(turn, &earlier_copy));
    piece place = {.size = row->size};
    new_blob_use(blob, &place);
    return turn_add(turn, &(change){.kind = CHANGE_WRAP,
                                    .serial = next_serial(&turn->now),
                                    .package = old->id,
                                    .vault = blob->vault->id,
                                    .blob = blob->id,
                                    .offset = row->offset,
                                    .size = row->size,
                                    .checksum = checksum_of(&row->hash)});
}

/* `old` has the copy that the vault read each of these packages from. */
static STATUS enter_container(const fallback_keeper *keeper, confirmation *confirmed, new_blob *blob,
                              const piece *old, uint32_t target) {
    journal_turn *turn = keeper->turn;
    AUTO_FREE serials packages = {0};
    for (size_t i = 0; i < blob->table.n; i++)
        vec_add(&packages, old[i].id);
    AUTO_FREE bool *is_shared = xcalloc(packages.n + 1, sizeof *is_shared);
    TRY(wrapped_is_read_by_others(turn->conn, blob->vault->id, &packages, is_shared));
    blob->id = next_serial(&turn->now);
    blob->live_bytes = 0;
    for (size_t i = 0; i < blob->table.n; i++) {
        const container_row *row = &blob->table.at[i];
        if (!old[i].blob || old[i].wrap_epoch >= target || old[i].size != row->size)
            continue;
        TRY(keep_package(keeper, &old[i]));
        TRY(add_copy(turn, blob, row, &old[i]));
        if (!old[i].wrapped_copy && !is_shared[i] && !keeper->applies)
            TRY(add_move(turn, &old[i], &(piece){.size = old[i].size}));
        note_vacated_blob(confirmed, old[i].blob);
    }
    return new_blob_add_change(turn, blob);
}

static status enter_containers(server_request *request, journal_turn *turn, void *context) {
    confirmation *confirmed = context;
    if (turn->now.fence != confirmed->fence)
        return request_start_again(request);
    fallback_keeper keeper;
    TRY(fallback_keeper_open(request, turn, &keeper));
    TRY(keep_states_as_long(&keeper));
    confirmed->vacated.n = 0;
    vec_each (blob, &confirmed->blobs) {
        uint32_t target;
        bool is_entered;
        TRY(require_wrapping_epoch(request, turn->conn, blob->epoch, &target));
        TRY(blobs_is_known(turn->conn, blob->name.s, &is_entered));
        if (is_entered)
            continue;
        AUTO_FREE digests ids = {0};
        vec_each (row, &blob->table)
            vec_add(&ids, row->package);
        AUTO_FREE piece *old = xcalloc(ids.n + 1, sizeof *old);
        TRY(pieces_find(turn->conn, request_scope(request, PIECE_PACKAGE), ids.at, ids.n, old));
        TRY(enter_container(&keeper, confirmed, blob, old, target));
    }
    return drop_empty_blobs(turn, &confirmed->vacated);
}

status handle_confirm_wrapped(server_request *request) {
    confirm_wrapped_request args;
    TRY(confirm_wrapped_request_decode(request->message, &args));
    SCOPED(confirmation) confirmed = {.repo = request->repo};
    TRY(find_staged(request, &args, &confirmed));
    TRY(run_in_parallel(confirmed.blobs.n, store_parallel_calls(request->repo->data), read_table,
                        &confirmed));
    TRY(request_transact(request, TURN_DELETE, enter_containers, &confirmed));
    confirm_wrapped_reply reply = {0};
    for (size_t i = 0; i < args.count; i++) {
        blob_row row;
        TRY(blobs_find(request->repo->catalog, args.containers[i].name.s, &row));
        reply.gone += row.id == 0;
    }
    confirm_wrapped_reply_encode(&reply, request->reply);
    return empty_trash(request);
}
