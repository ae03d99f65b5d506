/* The server's half of an active rekey: take the new ciphertext, then delete all the old. */
#include "base/text.h"
#include "crypto/sha256.h"
#include "server/blobs.h"
#include "server/strays.h"

/* A rekey is exempt from the quota, and lengthens nothing in an object but the epoch's number. */
enum { MOST_GROWTH = 4 };

typedef struct {
    digests ids;
    VEC(piece) places; /* with size 0 for an object that would not open */
    new_blob pack;
} resealing;

static void resealing_free(resealing *r) {
    free(r->ids.at);
    free(r->places.at);
    new_blob_free(&r->pack);
}

static STATUS read_resealed(request *rq, resealing *r) {
    SCOPED(idmap) seen = {0};
    rd_require(&rq->in, rq->in.n <= BATCH_MAX_BYTES + MIB);
    while (rq->in.n) {
        digest *id = vec_push(&r->ids);
        piece *place = vec_push(&r->places);
        rd_value(&rq->in, *id);
        span bytes = rd_blob(&rq->in, OBJECT_MAX_BYTES);
        rd_require(&rq->in, r->ids.n <= BATCH_MAX_ITEMS && !idmap_get(&seen, id));
        idmap_put(&seen, id, r);
        if (!bytes.n)
            continue;
        object_view view;
        TRY(object_parse(bytes, &view));
        if (!digest_equal(id, &view.id))
            return failure(ERR_DAMAGED, "object %s does not match its id", short_id(id).s);
        TRY(request_check_epoch(rq, view.epoch));
        digest hash = sha256(bytes);
        *place = new_blob_add(&r->pack, bytes, &hash);
    }
    return request_parsed(rq);
}

static STATUS swap_ciphertext(request *rq, db *d, resealing *r) {
    TRY(request_check_epoch(rq, r->pack.epoch));
    TRY(require_known_epoch(rq, d));
    AUTO_FREE piece *found = xcalloc(r->ids.n + 1, sizeof *found);
    SCOPED(rows) old = {0};
    TRY(pieces_find(d, (piece_scope){VAULT_OBJECT, rq->vault->id, ANY_MEMBER}, r->ids.at, r->ids.n, found));
    for (size_t i = 0; i < r->ids.n; i++)
        sql(d, &old, "SELECT $3 FROM blobs WHERE id = $1 AND epoch < $2", INT(found[i].blob),
            INT(r->pack.epoch), INT(i));
    TRY(db_wait(d));
    int64_t growth = 0;
    for (size_t row = 0; row < old.n; row++) {
        size_t i = (size_t)row_int(&old, row, 0);
        piece *place = &r->places.at[i];
        if (!place->size) {
            lose_piece(d, &found[i], rq->vault->id);
            continue;
        }
        if (place->size > found[i].size + MOST_GROWTH)
            return failure(ERR_DAMAGED, "object %s grew when it was re-encrypted", short_id(&r->ids.at[i]).s);
        new_blob_use(&r->pack, place);
        piece_move(d, &found[i], place);
        growth += (int64_t)place->size - found[i].size;
    }
    sql(d, NULL, "UPDATE vaults SET used = used + $2 WHERE id = $1", INT(rq->vault->id), INT(growth));
    return OK;
}

/* `left` is how many packs from before the epoch are still in use. */
static STATUS trash_old_packs(request *rq, uint32_t epoch, size_t *left) {
    OWNED(db) d = NULL;
    SCOPED(rows) old = {0};
    TRY(request_write(rq, &d));
    TRY(require_known_epoch(rq, d));
    sql(d, &old,
        "SELECT id, (SELECT count(*) FROM (SELECT 1 FROM pieces WHERE blob = b.id LIMIT 1) one) "
        "FROM blobs b WHERE vault = $1 AND epoch < $2",
        INT(rq->vault->id), INT(epoch));
    TRY(db_wait(d));
    *left = 0;
    for (size_t i = 0; i < old.n; i++) {
        if (row_int(&old, i, 1))
            ++*left;
        else
            trash_blob(d, row_int(&old, i, 0));
    }
    TRY(db_commit(d));
    db_return(TAKE(d));
    return empty_trash(rq);
}

status handle_reseal(request *rq) {
    SCOPED(resealing) r = {.pack = {.vault = rq->vault, .epoch = rq->head->epoch}};
    if (rd_var32(&rq->in) != rq->head->epoch)
        return failure(ERR_STALE, "vault %s was rekeyed meanwhile", rq->head->name);
    TRY(read_resealed(rq, &r));
    size_t left;
    if (store_space(rq->repo->data) < 64 * MIB)
        TRY(trash_old_packs(rq, r.pack.epoch, &left));
    TRY(new_blob_store(rq, &r.pack));
    OWNED(db) d = NULL;
    counters now;
    TRY(new_blob_begin(rq, &r.pack, &d, &now));
    return new_blob_finish(rq, &r.pack, &d, &now, swap_ciphertext(rq, d, &r));
}

typedef struct {
    request *rq;
    uint32_t epoch;
} retirement;

static status remove_if_older(void *context, const char *name, uint64_t size) {
    const retirement *r = context;
    (void)size;
    bool older = strtoull(strrchr(name, '/') + 1, NULL, 10) < r->epoch;
    return older ? store_remove(r->rq->repo->data, name) : OK;
}

/* Once the catalog has no older pack it never takes one again, so whatever else is older is a leftover:
 * an abandoned upload, a temporary file, or a copy that repair set aside. */
status handle_retire(request *rq) {
    retirement r = {rq, (uint32_t)rd_var(&rq->in, rq->head->epoch)};
    TRY(request_parsed(rq));
    size_t left;
    TRY(trash_old_packs(rq, r.epoch, &left));
    if (left)
        return failure(ERR_STALE, "vault %s still has objects under older keys", rq->head->name);
    phrase vault = hex_id(&rq->vault_hash);
    TRY(require_known_snapshots(rq, name_of("snapshots/%s/", vault.s).s));
    TRY(store_list(rq->repo->data, name_of("objects/%s/", vault.s).s, remove_if_older, &r));
    TRY(store_list(rq->repo->data, name_of("damaged/objects/%s/", vault.s).s, remove_if_older, &r));
    OWNED(db) d = NULL;
    TRY(request_write(rq, &d));
    TRY(sweep_states(rq->repo, rq->head));
    if (r.epoch != rq->head->epoch)
        return failure(ERR_STALE, "vault %s was rekeyed meanwhile", rq->head->name);
    sql(d, NULL, "UPDATE vaults SET rekeying = 0 WHERE id = $1", INT(rq->vault->id));
    return db_commit(d);
}
