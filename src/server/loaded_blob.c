#include "server/loaded_blob.h"

#include "crypto/sha256.h"
#include "server/new_blob.h"
#include "server/newer.h"
#include "server/trash.h"
#include "server/wrapped_copies.h"

void loaded_blob_free(loaded_blob *blob) {
    buf_free(&blob->bytes);
    free(blob->pieces.at);
    *blob = (loaded_blob){0};
}

static STATUS load_rows(catalog *c, int64_t id, loaded_blob *blob) {
    AUTO_FREE piece_rows inside = {0};
    TRY(pieces_list_with_blob(c, id, &blob->row, &inside));
    blob->pieces.n = 0;
    vec_each (row, &inside)
        *vec_push(&blob->pieces) =
            (live_piece){.where = row->where, .hash = row->hash, .is_fallback = row->is_fallback};
    return OK;
}

/* Empty if the blob is too short to hold the piece. */
static span bytes_of(const loaded_blob *blob, const live_piece *p) {
    if ((uint64_t)p->where.offset + p->where.size > blob->bytes.n)
        return span_text("");
    return (span){blob->bytes.p + p->where.offset, p->where.size};
}

/* Returns whether all are intact. */
static bool check_pieces(loaded_blob *blob) {
    AUTO_FREE sha256_jobs jobs = {0};
    vec_each (p, &blob->pieces)
        *vec_push(&jobs) = (sha256_job){bytes_of(blob, p), NULL, &p->stored_hash};
    sha256_many(jobs.at, jobs.n);

    bool all_intact = true;
    vec_each (p, &blob->pieces) {
        if (blob->row.vault)
            p->intact = checksum_of(&p->stored_hash) == p->where.checksum;
        else
            p->intact = digest_equal(&p->stored_hash, &p->hash);
        if (!p->intact)
            all_intact = false;
    }
    return all_intact;
}

static blob_condition examine(loaded_blob *blob, status read) {
    if (!blob->row.id)
        return CONDITION_GONE;
    AUTO_FREE container_table table = {0};
    status table_result = container_read_table(buf_span(&blob->bytes), blob->row.size, &table);
    bool all_intact = check_pieces(blob);
    /* A piece that fails its hash is damage in any version, so the version byte must not hide it. */
    if (table_result == ERR_NEWER && all_intact) {
        describe_newer_blob(blob->row.name.s);
        blob->pieces.n = 0;
        return CONDITION_NEWER;
    }

    if (read != OK)
        return read == ERR_NOT_FOUND ? CONDITION_MISSING : CONDITION_UNREADABLE;
    if (blob->bytes.n < blob->row.size)
        return CONDITION_TRUNCATED;
    if (table_result != OK || blob->bytes.n > blob->row.size || !all_intact)
        return CONDITION_DAMAGED;
    return CONDITION_SOUND;
}

static bool is_sound(void *context, span bytes) {
    loaded_blob *blob = context;
    buf_set(&blob->bytes, bytes);
    return examine(blob, OK) == CONDITION_SOUND;
}

static STATUS read_from_every_site(store *data, loaded_blob *blob) {
    SCOPED(buf) best = {0};
    blob_test test = {.accepts = is_sound, .context = blob};
    TRY(dispersal_inspect(data, blob->row.name.s, DAMAGED_BLOB_MAX_BYTES, &test, &best, &blob->sites));
    if (!blob->sites.good)
        buf_set(&blob->bytes, buf_span(&best));
    return OK;
}

static STATUS read_and_examine(store *data, bool from_every_site, loaded_blob *blob) {
    blob->bytes.n = 0;
    blob->sites = (site_verdicts){0};
    status result = OK;
    if (blob->row.id && from_every_site)
        result = read_from_every_site(data, blob);
    else if (blob->row.id)
        result = store_get(data, blob->row.name.s, DAMAGED_BLOB_MAX_BYTES, &blob->bytes);
    status_save(&blob->outcome, result);
    if (result != OK)
        blob->bytes.n = 0;
    if (!is_missing_or_damaged(result))
        TRY(result);
    blob->condition = blob->sites.good ? CONDITION_SOUND : examine(blob, result);
    return OK;
}

status load_blob_from(store *data, catalog *c, int64_t id, loaded_blob *blob) {
    bool is_dispersed = store_is_dispersed(data);
    TRY(load_rows(c, id, blob));
    TRY(read_and_examine(data, is_dispersed && blob->reads_every_site, blob));
    /* A site may have given wrong bytes with good checksums. */
    bool is_wrong = blob->condition == CONDITION_DAMAGED || blob->condition == CONDITION_TRUNCATED;
    return is_wrong && is_dispersed && !blob->reads_every_site ? read_and_examine(data, true, blob) : OK;
}

status load_blob(const repository *repo, int64_t id, loaded_blob *blob) {
    TRY(load_blob_from(repo->data, repo->catalog, id, blob));
    if (blob->outcome.code != ERR_NOT_FOUND)
        return OK;
    /* A prune may have deleted it since the rows were read, on any machine. */
    TRY(journal_catch_up(repo->journal));
    TRY(load_rows(repo->catalog, id, blob));
    blob->condition = examine(blob, ERR_NOT_FOUND);
    return OK;
}

/* An intact piece on its way to a new blob. */
typedef struct {
    span bytes;
    const live_piece *source;
    size_t target; /* among the new blobs */
    piece place;
} piece_move;

typedef struct {
    const loaded_blob *old;
    size_t old_count;
    VEC(new_blob) fresh;
    VEC(piece_move) moves; /* in the order of the old blobs */
    size_t next_move;
    bool was_overtaken;
} blob_rewrite;

static void blob_rewrite_free(blob_rewrite *rewrite) {
    vec_each (blob, &rewrite->fresh)
        new_blob_free(blob);
    free(rewrite->fresh.at);
    free(rewrite->moves.at);
}

static int compare_serials(const void *a, const void *b) {
    return ORDER(*(const int64_t *)a, *(const int64_t *)b);
}

/* A fallback takes the place of a piece that leaves, so counting them would not tell. */
static bool has_same_pieces(const loaded_blob *old, serials *now) {
    if (now->n != old->pieces.n)
        return false;
    vec_sort(now, compare_serials);
    vec_each (p, &old->pieces)
        if (!bsearch(&p->where.id, now->at, now->n, sizeof *now->at, compare_serials))
            return false;
    return true;
}

static STATUS find_if_overtaken(db *conn, blob_rewrite *rewrite) {
    AUTO_FREE serials still_there = {0};
    rewrite->was_overtaken = false;
    for (size_t i = 0; i < rewrite->old_count && !rewrite->was_overtaken; i++) {
        TRY(pieces_list_ids_in_blob(conn, rewrite->old[i].row.id, &still_there));
        rewrite->was_overtaken = !has_same_pieces(&rewrite->old[i], &still_there);
    }
    return OK;
}

/* A vault that has lost a wrapped copy goes back to the shared one, which may be lost too. */
static STATUS add_loss(journal_turn *turn, const blob_row *row, const live_piece *p) {
    const piece *lost = &p->where;
    TRY(turn_add(
        turn,
        &(change){.kind = CHANGE_LOSS, .serial = lost->id, .vault = row->vault, .old_size = lost->size}));
    return row->is_wrapped && !p->is_fallback
               ? give_up_wrapped_copy(turn, row->vault, &(piece){.id = lost->id})
               : OK;
}

static STATUS empty_old_blob(journal_turn *turn, blob_rewrite *rewrite, const loaded_blob *old) {
    TRY(turn_add(turn, &(change){.kind = CHANGE_DROP_BLOB, .blob = old->row.id, .name = old->row.name}));
    /* The old blob's row is gone, so the changes name no place to give live bytes back to. */
    vec_each (p, &old->pieces) {
        if (!p->intact) {
            TRY(add_loss(turn, &old->row, p));
            continue;
        }
        piece_move *move = &rewrite->moves.at[rewrite->next_move];
        rewrite->next_move++;
        new_blob_use(&rewrite->fresh.at[move->target], &move->place);
        TRY(add_move(turn, &(piece){.id = p->where.id}, &move->place));
    }
    return OK;
}

static status move_pieces(server_request *request, journal_turn *turn, void *context) {
    blob_rewrite *rewrite = context;
    (void)request;
    TRY(find_if_overtaken(turn->conn, rewrite));
    if (rewrite->was_overtaken)
        return OK;
    rewrite->next_move = 0;
    for (size_t i = 0; i < rewrite->old_count; i++)
        TRY(empty_old_blob(turn, rewrite, &rewrite->old[i]));
    vec_each (blob, &rewrite->fresh)
        TRY(new_blob_add_change(turn, blob));
    return OK;
}

size_t blobs_needed_for(uint64_t pieces, uint64_t bytes) {
    uint64_t for_pieces = (pieces + CONTAINER_MAX_PIECES - 1) / CONTAINER_MAX_PIECES;
    uint64_t for_bytes = (bytes + CONTAINER_TARGET / 2) / CONTAINER_TARGET;
    return (size_t)GREATER(for_pieces, for_bytes);
}

static int compare_positions(const void *a, const void *b) {
    const piece_move *x = *(piece_move *const *)a;
    const piece_move *y = *(piece_move *const *)b;
    if (x->source->position != y->source->position)
        return ORDER(x->source->position, y->source->position);
    return ORDER(x, y);
}

/* The new blobs get equal shares, so that the last is not a small one. */
static void fill_new_blobs(blob_rewrite *rewrite, const vault_view *vault) {
    const blob_row *model = &rewrite->old[0].row;
    uint32_t row_size = container_row_size(model->is_wrapped);
    AUTO_FREE VEC(piece_move *) sorted = {0};
    uint64_t total = 0;
    vec_each (move, &rewrite->moves) {
        vec_add(&sorted, move);
        total += move->bytes.n + row_size;
    }
    vec_sort(&sorted, compare_positions);

    size_t shares = blobs_needed_for(sorted.n, total);
    uint64_t blob_bytes = 0;
    new_blob *blob = NULL;
    for (size_t i = 0; i < sorted.n; i++) {
        piece_move *move = sorted.at[i];
        if (!blob || blob_bytes * shares >= total || blob->table.n == CONTAINER_MAX_PIECES) {
            blob_bytes = 0;
            blob = vec_push(&rewrite->fresh);
            *blob = (new_blob){.vault = vault, .epoch = model->epoch, .is_wrapped = model->is_wrapped};
        }
        move->target = rewrite->fresh.n - 1;
        if (model->is_wrapped)
            move->place =
                new_blob_add_wrapped(blob, move->bytes, &move->source->stored_hash, &move->source->hash);
        else
            move->place = new_blob_add(blob, move->bytes, &move->source->stored_hash);
        blob_bytes += move->bytes.n + row_size;
    }
}

status rewrite_blobs(server_request *request, const vault_view *vault, const loaded_blob *blobs, size_t count,
                     bool *was_overtaken) {
    SCOPED(blob_rewrite) rewrite = {.old = blobs, .old_count = count};
    for (size_t i = 0; i < count; i++)
        vec_each (p, &blobs[i].pieces)
            if (p->intact)
                *vec_push(&rewrite.moves) = (piece_move){.bytes = bytes_of(&blobs[i], p), .source = p};
    fill_new_blobs(&rewrite, vault);
    TRY(new_blobs_store_and_enter(request, rewrite.fresh.at, rewrite.fresh.n, TURN_DELETE, move_pieces,
                                  &rewrite));
    *was_overtaken = rewrite.was_overtaken;
    return empty_trash(request);
}
