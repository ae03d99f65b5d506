#include "journal/rebase.h"

#include "catalog/claims.h"
#include "catalog/meta.h"
#include "catalog/objects.h"
#include "catalog/outbox.h"
#include "catalog/suspects.h"
#include "catalog/vaults.h"
#include "crypto/sha256.h"
#include "format/container.h"
#include "journal/apply.h"
#include "journal/upload.h"

void outbox_rebase_free(outbox_rebase *rebase) {
    buf_free(&rebase->encoded);
    free(rebase->pending.at);
    idmap_free(&rebase->by_key);
    free(rebase->outdated.at);
    strings_free(&rebase->stale_blobs);
}

static digest key_of_tag(const change *c) {
    return sha256(SPAN_OF(c->tag));
}

static digest key_of_name(const change *c) {
    return sha256(span_text(c->name.s));
}

static status add_pending(void *context, const change *c) {
    outbox_rebase *rebase = context;
    vec_push(&rebase->pending)->change = *c;
    return OK;
}

/* The run stays, and so do the claims that passed to it. That can only make a prune keep more. */
static STATUS take_back(db *conn, const change *upload) {
    AUTO_FREE upload_items items = {0};
    TRY(upload_items_decode(upload, &items));
    int64_t added_bytes = 0;
    vec_each (item, &items) {
        if (item->kind == ITEM_CLAIMED)
            claims_delete(
                conn, (claim){.package = item->where.id, .vault = upload->vault, .member = upload->member});
        if (item->kind != ITEM_RENEWED)
            added_bytes += item->where.size;
    }
    vaults_add_used(conn, upload->vault, -added_bytes);
    return OK;
}

status rebase_begin(db *conn, const journal_position *position, outbox_rebase *rebase) {
    rebase->base = position->serial;
    TRY(outbox_read(conn, &rebase->encoded));
    if (rebase->encoded.n == 0)
        return OK;
    TRY(changes_each(buf_span(&rebase->encoded), add_pending, rebase));
    vec_each (pending, &rebase->pending) {
        if (pending->change.kind != CHANGE_UPLOAD)
            continue;
        digest tag = key_of_tag(&pending->change), name = key_of_name(&pending->change);
        idmap_put(&rebase->by_key, &tag, pending);
        if (pending->change.blob)
            idmap_put(&rebase->by_key, &name, pending);
        TRY(take_back(conn, &pending->change));
    }
    outbox_delete_rows_above(conn, position->serial);
    outbox_clear(conn);
    meta_set_serial(conn, position->serial);
    return db_wait(conn);
}

typedef struct {
    store *data;
    outbox_rebase *rebase;
    atomic_bool any_lost;
} blob_verification;

static status verify_blob(void *context, size_t index) {
    blob_verification *verification = context;
    pending_change *pending = &verification->rebase->pending.at[index];
    if (!pending->change.blob)
        return OK;
    status result = store_require_byte(verification->data, pending->change.name.s, pending->change.size - 1);
    if (result != ERR_NOT_FOUND && result != ERR_DAMAGED)
        return result;
    pending->blob_is_taken = true;
    verification->any_lost = true;
    return OK;
}

status rebase_verify_blobs(const journal *j, outbox_rebase *rebase, bool *any_lost) {
    blob_verification verification = {.data = j->data, .rebase = rebase};
    TRY(run_in_parallel(rebase->pending.n, store_parallel_calls(j->data), verify_blob, &verification));
    *any_lost = verification.any_lost;
    return OK;
}

void rebase_note(outbox_rebase *rebase, const change *applied) {
    if (rebase->by_key.n == 0)
        return;
    if (applied->kind == CHANGE_OUTDATED)
        vec_add(&rebase->outdated, applied->vault);
    if (applied->name.s[0]) {
        digest name = key_of_name(applied);
        pending_change *pending = idmap_get(&rebase->by_key, &name);
        if (pending)
            pending->blob_is_taken = true;
    }
    if (applied->kind == CHANGE_UPLOAD) {
        digest tag = key_of_tag(applied);
        pending_change *pending = idmap_get(&rebase->by_key, &tag);
        if (pending)
            pending->is_entered = true;
    }
}

/* Applying the outbox again. */
typedef struct {
    db *conn;
    outbox_rebase *rebase;
    counters now;
    serials renumbered; /* for each old serial above the base, the new one; 0 if that piece was dropped */
    buf changes;        /* the new outbox */
} outbox_redo;

static void outbox_redo_free(outbox_redo *redo) {
    free(redo->renumbered.at);
    buf_free(&redo->changes);
}

static int64_t new_serial_of(const outbox_redo *redo, int64_t old) {
    if (old <= redo->rebase->base)
        return old;
    size_t index = (size_t)(old - redo->rebase->base - 1);
    return index < redo->renumbered.n ? redo->renumbered.at[index] : 0;
}

static void renumber(outbox_redo *redo, int64_t old, int64_t serial) {
    size_t index = (size_t)(old - redo->rebase->base - 1);
    while (redo->renumbered.n <= index)
        vec_push(&redo->renumbered);
    redo->renumbered.at[index] = serial;
}

/* One upload that is being applied again. */
typedef struct {
    change change; /* as it will be; without a blob if its own may not be entered */
    upload_items items;
    piece *found; /* for each item, the piece that the catalog has now */
    item_writer writer;
} upload_redo;

static void upload_redo_free(upload_redo *upload) {
    free(upload->items.at);
    free(upload->found);
    item_writer_free(&upload->writer);
}

/* A new piece is looked for by its hash, since another writer may have stored it meanwhile. */
static STATUS find_items(const outbox_redo *redo, upload_redo *upload) {
    piece_scope scope = {.kind = ANY_PACKAGE, .vault = upload->change.vault};
    if (upload->change.flag)
        scope = (piece_scope){.kind = VAULT_OBJECT, .vault = upload->change.vault, .member = ANY_MEMBER};
    AUTO_FREE digests hashes = {0};
    AUTO_FREE serials ids = {0};
    vec_each (item, &upload->items) {
        if (item->kind == ITEM_NEW)
            vec_add(&hashes, item->hash);
        else
            vec_add(&ids, new_serial_of(redo, item->where.id));
    }
    size_t count = upload->items.n;
    AUTO_FREE piece *in_two_groups = xcalloc(count + 1, sizeof(piece));
    piece *next_new = in_two_groups, *next_claimed = in_two_groups + hashes.n;
    TRY(pieces_find(redo->conn, scope, hashes.at, hashes.n, next_new));
    TRY(pieces_find_by_serial(redo->conn, scope, ids.at, ids.n, next_claimed));

    upload->found = xcalloc(count + 1, sizeof(piece));
    for (size_t i = 0; i < count; i++)
        upload->found[i] = upload->items.at[i].kind == ITEM_NEW ? *next_new++ : *next_claimed++;
    TRY(suspects_find(redo->conn, scope, upload->found, count));
    return OK;
}

/* Whether the item is a new piece that nobody else has entered, in a blob that may be entered. */
static bool is_still_new(const upload_redo *upload, size_t i) {
    return upload->items.at[i].kind == ITEM_NEW && !upload->found[i].id && upload->change.blob;
}

static void keep_as_new(outbox_redo *redo, upload_redo *upload, const upload_item *item) {
    renumber(redo, item->where.id, next_serial(&redo->now));
    upload->change.amount += item->where.size + CONTAINER_ROW;
    item_writer_add(&upload->writer, item);
}

static STATUS redo_packages(outbox_redo *redo, upload_redo *upload) {
    AUTO_FREE bool *is_claimed = xcalloc(upload->items.n + 1, sizeof(bool));
    TRY(claims_find(redo->conn, upload->change.vault, upload->change.member, upload->found, upload->items.n,
                    is_claimed));
    TRY(claims_find_retired(redo->conn, upload->change.vault, upload->found, upload->items.n));
    for (size_t i = 0; i < upload->items.n; i++) {
        upload_item claimed = {.kind = is_claimed[i] ? ITEM_RENEWED : ITEM_CLAIMED,
                               .where = upload->found[i]};
        if (is_still_new(upload, i))
            keep_as_new(redo, upload, &upload->items.at[i]);
        else if (!piece_is_wanted(&upload->found[i]) && !upload->found[i].retired)
            item_writer_add(&upload->writer, &claimed);
    }
    return OK;
}

/* Writes the object's references under their new serials. `is_whole` says whether the vault still holds them
 * all. */
static STATUS renumber_references(const outbox_redo *redo, const change *upload, const upload_item *item,
                                  buf *refs, bool *is_whole) {
    AUTO_FREE serials to_find = {0};
    reader in = reader_of(item->refs);
    int64_t old = 0, previous = 0;
    while (refs_next(&in, &old)) {
        int64_t target = new_serial_of(redo, old);
        refs_append(refs, &previous, target);
        bool is_in_this_pack = target > upload->blob;
        if (!is_in_this_pack)
            vec_add(&to_find, target);
    }
    piece_scope scope = {.kind = refers_to_packages(item->object) ? CLAIMED_PACKAGE : VAULT_OBJECT,
                         .vault = upload->vault};
    AUTO_FREE piece *found = xcalloc(to_find.n + 1, sizeof(piece));
    TRY(pieces_find_by_serial(redo->conn, scope, to_find.at, to_find.n, found));
    *is_whole = true;
    for (size_t i = 0; i < to_find.n; i++)
        if (!found[i].blob)
            *is_whole = false;
    return OK;
}

static STATUS redo_objects(outbox_redo *redo, upload_redo *upload) {
    for (size_t i = 0; i < upload->items.n; i++) {
        if (!is_still_new(upload, i))
            continue;
        upload_item item = upload->items.at[i];
        SCOPED(buf) refs = {0};
        bool is_whole;
        TRY(renumber_references(redo, &upload->change, &item, &refs, &is_whole));
        item.refs = buf_span(&refs);
        if (is_whole)
            keep_as_new(redo, upload, &item);
    }
    return OK;
}

static STATUS is_sealed_to_old_key(const outbox_redo *redo, const change *upload, bool *is_old) {
    *is_old = false;
    if (!upload->flag)
        return OK;
    vault_row vault;
    TRY(vaults_get(redo->conn, upload->vault, &vault));
    *is_old = vault.epoch_hint != upload->epoch;
    vec_each (outdated, &redo->rebase->outdated)
        if (*outdated == upload->vault)
            *is_old = true;
    return OK;
}

/* Its container would bring back a shared copy that a data rekey has removed. */
static bool has_wrapped_package(const upload_redo *upload) {
    for (size_t i = 0; i < upload->items.n; i++)
        if (upload->items.at[i].kind == ITEM_NEW && upload->found[i].wrapped_copy)
            return true;
    return false;
}

static STATUS choose_blob(outbox_redo *redo, const pending_change *pending, upload_redo *redone) {
    change *upload = &redone->change;
    bool is_stale;
    TRY(is_sealed_to_old_key(redo, upload, &is_stale));
    is_stale |= has_wrapped_package(redone);
    bool is_free = upload->blob && !pending->blob_is_taken;
    if (is_free && is_stale)
        strings_add(&redo->rebase->stale_blobs, upload->name.s);
    upload->amount = 0;
    upload->blob = is_free && !is_stale ? next_serial(&redo->now) : 0;
    if (!upload->blob)
        upload->name = (blob_name){0};
    return OK;
}

static STATUS keep_change(outbox_redo *redo, const change *c) {
    change_encode(c, &redo->changes);
    TRY(change_apply(redo->conn, c));
    return db_wait(redo->conn);
}

static STATUS redo_upload(outbox_redo *redo, const pending_change *pending) {
    SCOPED(upload_redo) upload = {.change = pending->change, .writer = {.has_objects = pending->change.flag}};
    TRY(upload_items_decode(&pending->change, &upload.items));
    TRY(find_items(redo, &upload));
    for (size_t i = 0; i < upload.items.n; i++)
        if (upload.items.at[i].kind == ITEM_NEW && !piece_is_wanted(&upload.found[i]))
            renumber(redo, upload.items.at[i].where.id, upload.found[i].id);
    if (pending->is_entered)
        return OK;

    TRY(choose_blob(redo, pending, &upload));
    TRY(upload.change.flag ? redo_objects(redo, &upload) : redo_packages(redo, &upload));
    upload.change.items = buf_span(&upload.writer.bytes);
    return keep_change(redo, &upload.change);
}

status rebase_finish(db *conn, journal_position *position, outbox_rebase *rebase) {
    SCOPED(outbox_redo) redo = {.conn = conn, .rebase = rebase, .now = {.serial = position->serial}};
    int64_t oldest = 0;
    vec_each (pending, &rebase->pending) {
        bool is_upload = pending->change.kind == CHANGE_UPLOAD;
        TRY(is_upload ? redo_upload(&redo, pending) : keep_change(&redo, &pending->change));
        if (!oldest && !pending->is_entered)
            oldest = pending->change.time;
    }
    if (redo.changes.n)
        outbox_append(conn, &(outbox_totals){0}, buf_span(&redo.changes), oldest);
    if (rebase->by_key.n)
        position->renumberings++;
    meta_set_serial(conn, redo.now.serial);
    return db_wait(conn);
}

void rebase_delete_stale_blobs(const journal *j, const outbox_rebase *rebase) {
    vec_each (name, &rebase->stale_blobs)
        BEST_EFFORT(store_remove(j->data, *name));
}
