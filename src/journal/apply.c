#include "journal/apply.h"

#include "catalog/claims.h"
#include "catalog/deletions.h"
#include "catalog/fallbacks.h"
#include "catalog/forgotten.h"
#include "catalog/holds.h"
#include "catalog/meta.h"
#include "catalog/objects.h"
#include "catalog/runs.h"
#include "catalog/signers.h"
#include "catalog/small_files.h"
#include "catalog/snapshots.h"
#include "catalog/suspects.h"
#include "catalog/suspensions.h"
#include "catalog/trash.h"
#include "catalog/vaults.h"
#include "catalog/wrapped.h"
#include "journal/upload.h"

static run_key run_of(const change *c) {
    return (run_key){.token = c->token, .vault = c->vault, .member = c->member};
}

static piece old_place_of(const change *c) {
    return (piece){.id = c->serial, .blob = c->old_blob, .size = c->old_size};
}

static piece_kind piece_kind_of(const change *c) {
    return c->flag ? PIECE_OBJECT : PIECE_PACKAGE;
}

static void add_blob(db *conn, const change *c, int64_t vault) {
    blob_row row = {.id = c->blob,
                    .name = c->name,
                    .vault = vault,
                    .is_wrapped = c->kind == CHANGE_BLOB && c->flag,
                    .epoch = c->epoch,
                    .size = c->size,
                    .live_bytes = (uint64_t)c->amount};
    blobs_insert(conn, &row);
}

static void add_object(db *conn, const change *upload, const upload_item *item, int64_t run) {
    object_row row = {.id = item->where.id,
                      .vault = upload->vault,
                      .kind = item->object,
                      .member = upload->member,
                      .refs = item->refs};
    pieces_insert(conn, &item->where, &item->hash, upload->vault);
    objects_insert(conn, &row, run);
}

static void add_package(db *conn, const change *upload, const upload_item *item, int64_t run) {
    if (item->kind == ITEM_NEW)
        pieces_insert(conn, &item->where, &item->hash, 0);
    claims_put(conn, (claim){.package = item->where.id, .vault = upload->vault, .member = upload->member},
               run);
}

static STATUS add_upload(db *conn, const change *upload) {
    AUTO_FREE upload_items items = {0};
    int64_t run;
    TRY(upload_items_decode(upload, &items));
    TRY(runs_touch(conn, run_of(upload), upload->time, &run));
    if (upload->blob)
        add_blob(conn, upload, upload->flag ? upload->vault : 0);

    /* The vault pays for every new claim, whether or not the package was stored already. */
    int64_t added_bytes = 0;
    vec_each (item, &items) {
        if (upload->flag)
            add_object(conn, upload, item, run);
        else
            add_package(conn, upload, item, run);
        if (item->kind != ITEM_RENEWED)
            added_bytes += item->where.size;
    }
    vaults_add_used(conn, upload->vault, added_bytes);
    return OK;
}

static void move_piece(db *conn, const change *c) {
    piece from = old_place_of(c);
    piece to = {.blob = c->blob, .offset = c->offset, .size = c->size, .checksum = c->checksum};
    pieces_move(conn, &from, &to);
}

static void add_wrapped_copy(db *conn, const change *c) {
    piece copy = {
        .id = c->serial, .blob = c->blob, .offset = c->offset, .size = c->size, .checksum = c->checksum};
    wrapped_insert(conn, c->vault, c->package, &copy);
}

static void add_snapshot(db *conn, const change *c) {
    snapshot_row row = {
        .id = c->serial, .hash = c->hash, .vault = c->vault, .summary = c->summary, .signer = c->signer};
    snapshots_insert(conn, &row);
    runs_delete(conn, run_of(c));
}

static void forget_snapshot(db *conn, const digest *id) {
    snapshots_delete(conn, id);
    deletions_put(conn, id, &(deletion_mark){0});
    holds_delete_all(conn, id);
    forgotten_add(conn, id);
}

static void put_mark(db *conn, const change *c) {
    deletion_mark mark = {.is_deleted = c->flag, .member = c->signer, .time = c->time, .until = c->amount};
    deletion_annex_read(c->token, &mark);
    deletions_put(conn, &c->hash, &mark);
}

static void put_hold(db *conn, const change *c) {
    snapshot_hold hold = {.member = c->signer, .by_admin = c->flag, .time = c->time};
    reader in = reader_of(c->items);
    rd_copy(&in, hold.reason, LESSER(in.n, (size_t)HOLD_MAX_REASON));
    holds_put(conn, &c->hash, &hold);
}

/* A few key files take the name of one that was discarded, and that deletion may still be due. */
static void add_file(db *conn, const change *c) {
    small_files_put(conn, &(small_file){.name = c->name, .hash = c->hash, .tag = c->tag});
    trash_remove(conn, c->name.s);
}

static void discard_file(db *conn, const change *c) {
    small_files_delete(conn, c->name.s);
    trash_add(conn, c->name.s);
    if (c->tag)
        trash_add(conn, layout_tagged_spare(c->name.s, c->tag).s);
}

static void add_vault(db *conn, const change *c) {
    vault_row row = {.id = c->serial, .hash = c->hash};
    memcpy(row.name, c->name.s, sizeof row.name - 1);
    vaults_insert(conn, &row);
}

static void add_record(db *conn, const change *c) {
    vaults_set_epoch_hint(conn, &c->hash, c->epoch, c->flag);
    if (c->size)
        signers_count_record(conn, c->signer, c->size, c->epoch == 1);
}

static void drop_claim(db *conn, const change *c) {
    claim key = {.package = c->serial, .vault = c->vault, .member = c->member};
    claims_delete(conn, key);
    key.member = NO_MEMBER;
    if (c->flag)
        claims_put(conn, key, NO_RUN);
    vaults_note_pruned(conn, c->vault, c->flag ? 0 : c->size);
}

/* Raising the damage count fails the backups that are under way, which may rely on a chunk that the
 * substitution leaves out. It also makes the writers ask again what the vault holds. */
static void change_retirement(db *conn, const change *c) {
    if (c->flag) {
        claims_retire(conn, c->vault, c->serial);
        vaults_note_damage(conn, c->vault);
    } else {
        claims_end_retirement(conn, c->vault, c->serial);
    }
    vaults_add_used(conn, c->vault, c->amount);
}

static void change_fallback(db *conn, const change *c) {
    fallback row = {.vault = c->vault,
                    .kind = (fallback_kind)c->number,
                    .subject = c->serial,
                    .copy = c->copy,
                    .until = c->time,
                    .entry = c->entry,
                    .charge = c->amount};
    if (c->kind == CHANGE_FALLBACK)
        fallbacks_put(conn, &row);
    else
        fallbacks_delete(conn, &row);
}

static STATUS mark_suspects(db *conn, const change *c) {
    AUTO_FREE serials ids = {0};
    reader in = reader_of(c->items);
    int64_t id = 0;
    while (refs_next(&in, &id))
        vec_add(&ids, id);
    return suspects_mark(conn, piece_kind_of(c), c->vault, &ids);
}

status change_apply(db *conn, const change *c) {
    piece old_place = old_place_of(c);
    switch (c->kind) {
    case CHANGE_UPLOAD:
        return add_upload(conn, c);
    case CHANGE_BLOB:
        add_blob(conn, c, c->vault);
        break;
    case CHANGE_MOVE:
        move_piece(conn, c);
        break;
    case CHANGE_LOSS:
        pieces_mark_lost(conn, &old_place, c->vault);
        break;
    case CHANGE_DROP_BLOB:
        blobs_delete(conn, c->blob);
        trash_add(conn, c->name.s);
        break;
    case CHANGE_STRAY:
        trash_add(conn, c->name.s);
        meta_raise_fence(conn);
        break;
    case CHANGE_DELETED:
        trash_remove(conn, c->name.s);
        break;
    case CHANGE_COMMIT:
        add_snapshot(conn, c);
        break;
    case CHANGE_FORGET:
        forget_snapshot(conn, &c->hash);
        break;
    case CHANGE_FILE:
        add_file(conn, c);
        break;
    case CHANGE_DISCARD:
        discard_file(conn, c);
        break;
    case CHANGE_VAULT:
        add_vault(conn, c);
        break;
    case CHANGE_RECORD:
        add_record(conn, c);
        break;
    case CHANGE_REKEY_END:
        vaults_end_rekey(conn, &c->hash);
        break;
    case CHANGE_ROSTER:
        meta_set_roster_hint(conn, c->number);
        break;
    case CHANGE_ABANDON:
        runs_delete_silent(conn, c->vault, c->time);
        break;
    case CHANGE_DROP_OBJECT:
        objects_delete(conn, c->serial);
        pieces_delete(conn, &old_place);
        vaults_note_pruned(conn, c->vault, c->old_size);
        break;
    case CHANGE_DROP_CLAIM:
        drop_claim(conn, c);
        break;
    case CHANGE_DROP_PACKAGE:
        pieces_delete(conn, &old_place);
        break;
    case CHANGE_SUSPECT:
        return mark_suspects(conn, c);
    case CHANGE_CLEAR_SUSPECT:
        suspects_clear(conn, piece_kind_of(c), c->vault, c->serial);
        break;
    case CHANGE_USED:
        vaults_add_used(conn, c->vault, c->amount);
        break;
    case CHANGE_RETIRE:
        change_retirement(conn, c);
        break;
    case CHANGE_END_RUN:
        runs_delete(conn, run_of(c));
        break;
    case CHANGE_SUSPENSION:
        suspensions_add(conn, c->signer, c->amount, c->items);
        break;
    case CHANGE_WRAP:
        add_wrapped_copy(conn, c);
        break;
    case CHANGE_DATA_REKEY:
        data_rekeys_put(conn, c->vault, (data_rekey){.epoch = c->epoch, .is_unfinished = c->flag});
        break;
    case CHANGE_MARK:
        put_mark(conn, c);
        break;
    case CHANGE_HOLD:
        put_hold(conn, c);
        break;
    case CHANGE_RELEASE:
        holds_delete(conn, &c->hash, c->signer);
        break;
    case CHANGE_COPY:
        fallbacks_copy_piece(conn, c->serial, c->copy);
        break;
    case CHANGE_FALLBACK:
    case CHANGE_END_FALLBACK:
        change_fallback(conn, c);
        break;
    case CHANGE_START:
    case CHANGE_CLOSE:
    case CHANGE_OUTDATED:
    case CHANGE_KIND_END:
        break;
    }
    return OK;
}
