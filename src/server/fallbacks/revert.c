/* Putting a vault's fallbacks back in place of what replaced them. The oldest whole copy counts, since any
 * later one may be garbage too. */
#include "catalog/claims.h"
#include "crypto/sha256.h"
#include "server/fallbacks/ending.h"
#include "server/fallbacks/erased.h"
#include "server/new_blob.h"
#include "server/read_pieces.h"
#include "server/wrapped_copies.h"

static bool keeps_a_copy(fallback_kind kind) {
    return kind == FALLBACK_OBJECT || kind == FALLBACK_PACKAGE;
}

static bool is_whole(const fallback *row, const piece_read *read) {
    if (read->unreadable)
        return false;
    digest hash = sha256((span){.p = read->to, .n = read->where.size});
    return row->copy ? checksum_of(&hash) == row->where.checksum : digest_equal(&hash, &row->id);
}

/* Reads as many of the rows from `*next` on as make a batch. */
static STATUS choose_from_batch(const repository *repo, const fallbacks *rows, size_t *next,
                                fallbacks *chosen) {
    AUTO_FREE piece_reads reads = {0};
    size_t first = *next, size = 0;
    for (; *next < rows->n && size < BATCH_BYTES; ++*next) {
        vec_push(&reads)->where = rows->at[*next].where;
        size += rows->at[*next].where.size;
    }
    SCOPED(buf) bytes = {0};
    TRY(read_pieces_into(repo, &reads, buf_room(&bytes, size + 1)));
    for (size_t i = 0; i < reads.n; i++) {
        const fallback *row = &rows->at[first + i];
        bool has_older = chosen->n && chosen->at[chosen->n - 1].subject == row->subject;
        if (has_older || row->is_obsolete)
            continue;
        if (reads.at[i].medium_failed)
            return failure(ERR_FAILED, "an old copy cannot be read just now. See to the disk, and try again");
        if (is_whole(row, &reads.at[i]))
            vec_add(chosen, *row);
    }
    return OK;
}

/* The copy's bytes stay live, now as those of the piece that has taken its place. */
static STATUS give_up_place(journal_turn *turn, const fallback *row) {
    return turn_add(turn, &(change){.kind = CHANGE_DROP_PACKAGE, .serial = row->copy});
}

static STATUS revert_object(journal_turn *turn, const fallback *row) {
    piece now;
    TRY(pieces_get(turn->conn, row->subject, &now));
    TRY(add_move(turn, &now, &row->where));
    TRY(give_up_place(turn, row));
    int64_t growth = (int64_t)row->where.size - now.size;
    return growth ? turn_add(turn, &(change){.kind = CHANGE_USED, .vault = row->vault, .amount = growth})
                  : OK;
}

/* Whether or not the vault has retired it. */
static STATUS find_package(db *conn, const fallback *row, piece *out) {
    return pieces_find_by_serial(conn, (piece_scope){.kind = ANY_PACKAGE, .vault = row->vault}, &row->subject,
                                 1, out);
}

static STATUS revert_package(journal_turn *turn, const fallback *row) {
    piece package;
    TRY(find_package(turn->conn, row, &package));
    piece now = piece_as_stored(package);
    if (package.wrapped_copy)
        TRY(drop_wrapped_copy(turn, &now));
    TRY(reopen_data_rekey(turn, row->vault));
    if (!row->copy)
        return OK;
    TRY(give_up_place(turn, row));
    return turn_add(turn, &(change){.kind = CHANGE_WRAP,
                                    .serial = next_serial(&turn->now),
                                    .package = row->subject,
                                    .vault = row->vault,
                                    .blob = row->where.blob,
                                    .offset = row->where.offset,
                                    .size = row->where.size,
                                    .checksum = row->where.checksum});
}

/* A data rekey has passed over the package while it was retired. */
static STATUS revert_retirement(journal_turn *turn, const fallback *row) {
    piece package;
    TRY(find_package(turn->conn, row, &package));
    TRY(claims_find_retired(turn->conn, row->vault, &package, 1));
    if (!package.retired || !package.blob)
        return OK;
    TRY(turn_add(
        turn,
        &(change){.kind = CHANGE_RETIRE, .serial = package.id, .vault = row->vault, .amount = package.size}));
    data_rekey rekey;
    TRY(data_rekeys_read(turn->conn, row->vault, &rekey));
    return package.wrap_epoch < rekey.epoch ? reopen_data_rekey(turn, row->vault) : OK;
}

static STATUS put_back(journal_turn *turn, const fallback *row) {
    if (row->kind == FALLBACK_OBJECT)
        TRY(revert_object(turn, row));
    else if (row->kind == FALLBACK_PACKAGE)
        TRY(revert_package(turn, row));
    else if (row->kind == FALLBACK_RETIREMENT)
        TRY(revert_retirement(turn, row));
    /* Readers may have reported the garbage. */
    if (keeps_a_copy(row->kind))
        TRY(turn_add(turn, &(change){.kind = CHANGE_CLEAR_SUSPECT,
                                     .flag = row->kind == FALLBACK_OBJECT,
                                     .vault = row->vault,
                                     .serial = row->subject}));
    return remove_fallback_row(turn, row);
}

/* A prune may have moved or ended the chosen one since it was read. */
static STATUS revert_subject(journal_turn *turn, const fallback *chosen) {
    AUTO_FREE fallbacks rows = {0};
    TRY(fallbacks_find(turn->conn, chosen->vault, chosen->kind, chosen->subject, &rows));
    const fallback *found = NULL;
    vec_each (row, &rows)
        if (row->copy == chosen->copy && !row->is_obsolete)
            found = row;
    if (!found)
        return OK;
    vec_each (row, &rows)
        TRY(row == found ? put_back(turn, row) : end_fallback(turn, row));
    return OK;
}

static status revert_chosen(server_request *request, journal_turn *turn, void *context) {
    const fallbacks *chosen = context;
    (void)request;
    vec_each (row, chosen)
        TRY(revert_subject(turn, row));
    return OK;
}

static STATUS read_page(const server_request *request, fallback_kind kind, int64_t after, fallbacks *out) {
    OWNED(db) conn = NULL;
    TRY(catalog_read(request->repo->catalog, &conn));
    return fallbacks_list(conn, request->vault->id, kind, after, FALLBACKS_PER_TURN, out);
}

static STATUS revert_page(server_request *request, fallbacks *rows) {
    if (!keeps_a_copy(rows->at[0].kind))
        return request_transact(request, TURN_DELETE, revert_chosen, rows);
    AUTO_FREE fallbacks chosen = {0};
    for (size_t next = 0; next < rows->n;) {
        TRY(choose_from_batch(request->repo, rows, &next, &chosen));
        TRY(request_keep_alive(request));
    }
    return request_transact(request, TURN_DELETE, revert_chosen, &chosen);
}

static STATUS revert_kind(server_request *request, fallback_kind kind) {
    AUTO_FREE fallbacks rows = {0};
    TRY(read_page(request, kind, BEFORE_ALL_SUBJECTS, &rows));
    while (rows.n) {
        TRY(revert_page(request, &rows));
        TRY(request_keep_alive(request));
        TRY(read_page(request, kind, rows.at[rows.n - 1].subject, &rows));
    }
    return OK;
}

status revert_to_fallbacks(server_request *request, fallback_groups groups, bool keeps_stand_ins) {
    for (fallback_kind kind = FALLBACK_OBJECT; kind <= FALLBACK_SUBSTITUTION; kind++)
        if (fallback_is_in(groups, kind))
            TRY(revert_kind(request, kind));
    return groups & FALLBACKS_OF_ERASED ? revert_erased(request, keeps_stand_ins) : OK;
}
