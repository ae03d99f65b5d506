/* Uploads of packages and objects. What a reply says depends on the caller's own uploads alone. */
#include "base/clock.h"
#include "base/text.h"
#include "crypto/sha256.h"
#include "server/suspects.h"

#define PACKAGE_MAX_BYTES (CHUNK_MAX + CHUNK_MAX / 4)
/* After this many collisions with other uploads of the same data, the duplicates are left for prune. */
enum { DUPLICATE_ATTEMPTS = 6 };

/* The items of one request, without repeats. */
typedef struct {
    run_token token;
    digests ids;
    spans bytes;
    piece *found;   /* in the catalog */
    int64_t newest; /* the catalog's serial before that was looked up */
    piece *placed;  /* in the new blob; the size is 0 for an item that is not in it */
    new_blob blob;
} upload;

static void upload_free(upload *u) {
    free(u->ids.at);
    free(u->bytes.at);
    free(u->found);
    free(u->placed);
    new_blob_free(&u->blob);
}

static void drop_repeats(upload *u) {
    SCOPED(idmap) seen = {0};
    size_t kept = 0;
    for (size_t i = 0; i < u->ids.n; i++) {
        if (idmap_get(&seen, &u->ids.at[i]))
            continue;
        idmap_put(&seen, &u->ids.at[i], u);
        u->ids.at[kept] = u->ids.at[i];
        u->bytes.at[kept++] = u->bytes.at[i];
    }
    u->ids.n = u->bytes.n = kept;
    u->found = xcalloc(kept + 1, sizeof(piece));
    u->placed = xcalloc(kept + 1, sizeof(piece));
}

static STATUS find_now(const request *rq, piece_scope scope, upload *u) {
    OWNED(db) d = NULL;
    SCOPED(rows) meta = {0};
    TRY(catalog_read(rq->repo->index, &d));
    sql0(d, &meta, "SELECT serial FROM meta");
    TRY(pieces_find(d, scope, u->ids.at, u->ids.n, u->found));
    u->newest = row_int(&meta, 0, 0);
    return suspects_find(d, scope, u->found, u->ids.n);
}

/* What was not there cannot have come without a new serial. */
static STATUS find_again(db *d, piece_scope scope, const upload *u, const counters *now) {
    bool settled = now->serial - (u->blob.id != 0) == u->newest;
    for (size_t i = 0; i < u->ids.n; i++)
        settled &= !u->found[i].id;
    if (settled)
        return OK;
    TRY(pieces_find(d, scope, u->ids.at, u->ids.n, u->found));
    return suspects_find(d, scope, u->found, u->ids.n);
}

static STATUS touch_run(const request *rq, db *d, const upload *u, counters *now, int64_t *run) {
    SCOPED(rows) row = {0};
    now->serial++;
    sql(d, &row,
        "INSERT INTO runs VALUES ($1, $2, $3, $4, $5) "
        "ON CONFLICT (token, vault, member) DO UPDATE SET touched = $5 RETURNING id",
        INT(now->serial), HASH(u->token), INT(rq->vault->id), INT(rq->who->id), INT(clock_unix()));
    TRY(db_wait(d));
    *run = row_int(&row, 0, 0);
    return OK;
}

static STATUS charge(const request *rq, db *d, uint64_t bytes) {
    SCOPED(rows) row = {0};
    sql(d, &row, "UPDATE vaults SET used = used + $2 WHERE id = $1 RETURNING used", INT(rq->vault->id),
        INT(bytes));
    TRY(db_wait(d));
    uint64_t quota = rq->server->quota;
    if (bytes && quota && (uint64_t)row_int(&row, 0, 0) > quota)
        return failure(ERR_FULL, "vault %s is over its quota of %s. Make room with: reed forget --prune",
                       rq->head->name, format_size(quota).s);
    return OK;
}

static STATUS read_packages(request *rq, upload *u) {
    reader bulk = reader_of(rq->bulk);
    rd_value(&rq->in, u->token);
    for (size_t n = rd_count(&rq->in, BATCH_MAX_ITEMS, 1); n; n--) {
        size_t size = (size_t)rd_var(&rq->in, PACKAGE_MAX_BYTES);
        rd_require(&rq->in, size > 0);
        vec_add(&u->bytes, rd_take(&bulk, size));
        vec_push(&u->ids);
    }
    size_t claims;
    const digest *claimed = rd_digests(&rq->in, BATCH_MAX_ITEMS, &claims);
    rd_require(&rq->in,
               !bulk.bad && !bulk.n && rq->bulk.n <= BATCH_MAX_BYTES && (!claims || claims == u->ids.n));
    TRY(request_parsed(rq));
    AUTO_FREE sha256_jobs jobs = {0};
    for (size_t i = 0; i < u->ids.n; i++)
        *vec_push(&jobs) = (sha256_job){u->bytes.at[i], NULL, &u->ids.at[i]};
    sha256_many(jobs.at, jobs.n);
    for (size_t i = 0; i < claims && i < u->ids.n; i++)
        if (!digest_equal(&claimed[i], &u->ids.at[i]))
            return failure(ERR_DAMAGED, "package %s does not match its id", short_id(&claimed[i]).s);
    return OK;
}

static STATUS enter_packages(request *rq, db *d, upload *u, counters *now) {
    int64_t run;
    TRY(find_again(d, (piece_scope){ANY_PACKAGE}, u, now));
    TRY(touch_run(rq, d, u, now, &run));
    SCOPED(rows) owned = {0};
    uint64_t charged = 0;
    for (size_t i = 0; i < u->ids.n; i++) {
        piece *found = &u->found[i], *placed = &u->placed[i];
        bool wanted = piece_is_wanted(found);
        if (wanted ? !placed->size : placed->size && rq->attempt < DUPLICATE_ATTEMPTS)
            return request_again(rq);
        charged += u->bytes.at[i].n;
        placed->id = found->id ? found->id : ++now->serial;
        if (wanted)
            new_blob_use(&u->blob, placed);
        if (!found->id)
            piece_insert(d, placed, &u->ids.at[i], 0);
        else if (wanted)
            piece_move(d, found, placed);
        if (found->suspect)
            suspect_clear(rq, d, false, found);
        if (found->id)
            sql(d, &owned,
                "UPDATE owners SET run = $4 WHERE package = $1 AND vault = $2 AND member = $3 RETURNING $5",
                INT(placed->id), INT(rq->vault->id), INT(rq->who->id), INT(run), INT(found->size));
        sql(d, NULL, "INSERT INTO owners VALUES ($1, $2, $3, $4) ON CONFLICT DO NOTHING", INT(placed->id),
            INT(rq->vault->id), INT(rq->who->id), INT(run));
    }
    TRY(db_wait(d));
    for (size_t i = 0; i < owned.n; i++)
        charged -= (uint64_t)row_int(&owned, i, 0);
    return charge(rq, d, charged);
}

status handle_put_packages(request *rq) {
    SCOPED(upload) u = {0};
    TRY(read_packages(rq, &u));
    buf_digests(rq->reply, u.ids.at, u.ids.n);
    drop_repeats(&u);
    TRY(find_now(rq, (piece_scope){ANY_PACKAGE}, &u));
    for (size_t i = 0; i < u.ids.n; i++)
        if (piece_is_wanted(&u.found[i]))
            u.placed[i] = new_blob_add(&u.blob, u.bytes.at[i], &u.ids.at[i]);
    TRY(new_blob_store_if_room(rq, &u.blob, rq->bulk.n));
    OWNED(db) d = NULL;
    counters now;
    TRY(new_blob_begin(rq, &u.blob, &d, &now));
    return new_blob_finish(rq, &u.blob, &d, &now, enter_packages(rq, d, &u, &now));
}

static STATUS read_objects(request *rq, upload *u) {
    rd_value(&rq->in, u->token);
    rd_require(&rq->in, rq->in.n <= BATCH_MAX_BYTES + MIB);
    while (rq->in.n) {
        digest *claimed = vec_push(&u->ids);
        rd_value(&rq->in, *claimed);
        span bytes = rd_blob(&rq->in, OBJECT_MAX_BYTES);
        vec_add(&u->bytes, bytes);
        rd_require(&rq->in, u->ids.n <= BATCH_MAX_ITEMS);
        if (rq->in.bad)
            break;
        object_view view;
        TRY(object_parse(bytes, &view));
        if (!digest_equal(claimed, &view.id))
            return failure(ERR_DAMAGED, "object %s does not match its id", short_id(claimed).s);
        TRY(request_check_epoch(rq, view.epoch));
    }
    return request_parsed(rq);
}

/* Appends the serials of `ids`, which are `earlier` items of this request or in the catalog. */
static STATUS resolve(const request *rq, db *d, const idmap *earlier, bool objects, const digest *ids,
                      size_t count, buf *refs) {
    AUTO_FREE digests asked = {0};
    for (size_t i = 0; i < count; i++)
        if (!objects || !idmap_get(earlier, &ids[i]))
            vec_add(&asked, ids[i]);
    AUTO_FREE piece *found = xcalloc(asked.n + 1, sizeof *found);
    if (asked.n)
        TRY(pieces_find(d, request_scope(rq, objects), asked.at, asked.n, found));
    int64_t previous = 0;
    for (size_t i = 0, next = 0; i < count; i++) {
        const piece *p = objects ? idmap_get(earlier, &ids[i]) : NULL;
        p = p ? p : &found[next++];
        if (!p->blob)
            return failure(ERR_MISSING_REFERENCE, "vault %s does not hold %s %s", rq->head->name,
                           objects ? "object" : "package", short_id(&ids[i]).s);
        refs_append(refs, &previous, p->id);
    }
    return OK;
}

/* An object comes after all that it refers to, so the catalog never has a reference that dangles, and
 * serials only point backwards. Prune and check rest on both. */
static STATUS enter_objects(request *rq, db *d, upload *u, counters *now) {
    int64_t run;
    TRY(request_check_epoch(rq, u->blob.epoch));
    TRY(find_again(d, (piece_scope){VAULT_OBJECT, rq->vault->id, ANY_MEMBER}, u, now));
    TRY(touch_run(rq, d, u, now, &run));
    SCOPED(idmap) earlier = {0};
    SCOPED(buf) refs = {0};
    uint64_t charged = 0;
    for (size_t i = 0; i < u->ids.n; i++) {
        piece *found = &u->found[i], *placed = &u->placed[i];
        if (!piece_is_wanted(found) || (found->id && !found->size))
            continue;
        if (!placed->size)
            return request_again(rq);
        object_view view;
        TRY(object_parse(u->bytes.at[i], &view));
        bool recipe = view.kind == OBJECT_RECIPE;
        refs.n = 0;
        TRY(resolve(rq, d, &earlier, !recipe, recipe ? view.packages : view.objects,
                    recipe ? view.package_count : view.object_count, &refs));
        new_blob_use(&u->blob, placed);
        placed->id = found->id ? found->id : ++now->serial;
        idmap_put(&earlier, &view.id, placed);
        charged += placed->size - LESSER(found->size, placed->size);
        if (found->suspect)
            suspect_clear(rq, d, true, found);
        if (found->id) {
            piece_move(d, found, placed);
            continue;
        }
        piece_insert(d, placed, &view.id, rq->vault->id);
        sql(d, NULL, "INSERT INTO objects VALUES ($1, $2, $3, $4, $5, $6)", INT(placed->id),
            INT(rq->vault->id), INT(view.kind), INT(rq->who->id), INT(run), BYTES(buf_span(&refs)));
    }
    return charge(rq, d, charged);
}

/* Only its uploader, or a reader, may put a lost object back: anyone else could put anything there. */
static STATUS check_healing(const request *rq, const upload *u) {
    OWNED(db) d = NULL;
    TRY(catalog_read(rq->repo->index, &d));
    for (size_t i = 0; i < u->ids.n; i++) {
        piece own;
        if (!u->found[i].id || !piece_is_wanted(&u->found[i]))
            continue;
        TRY(pieces_find(d, request_scope(rq, true), &u->ids.at[i], 1, &own));
        if (!own.id)
            return failure(ERR_DENIED, "access denied: object %s is another writer's",
                           short_id(&u->ids.at[i]).s);
    }
    return OK;
}

status handle_put_objects(request *rq) {
    SCOPED(upload) u = {.blob = {.vault = rq->vault, .epoch = rq->head->epoch}};
    size_t size = rq->in.n;
    TRY(read_objects(rq, &u));
    drop_repeats(&u);
    TRY(find_now(rq, (piece_scope){VAULT_OBJECT, rq->vault->id, ANY_MEMBER}, &u));
    TRY(suspects_reexamine_objects(rq, u.found, u.ids.n));
    TRY(check_healing(rq, &u));
    for (size_t i = 0; i < u.ids.n; i++) {
        if (!piece_is_wanted(&u.found[i]))
            continue;
        digest hash = sha256(u.bytes.at[i]);
        u.placed[i] = new_blob_add(&u.blob, u.bytes.at[i], &hash);
    }
    TRY(new_blob_store_if_room(rq, &u.blob, size));
    OWNED(db) d = NULL;
    counters now;
    TRY(new_blob_begin(rq, &u.blob, &d, &now));
    return new_blob_finish(rq, &u.blob, &d, &now, enter_objects(rq, d, &u, &now));
}

static have_state state_of(const piece *p, bool is_object) {
    if (!piece_is_wanted(p))
        return HAVE_YES;
    /* Of an object that was gone when the catalog was rebuilt, not even the references are known. */
    return p->id && (p->size || !is_object) ? HAVE_LOST : HAVE_NO;
}

status handle_have(request *rq) {
    bool objects = rd_bool(&rq->in);
    size_t count;
    const digest *ids = rd_digests(&rq->in, BATCH_MAX_ITEMS, &count);
    TRY(request_parsed(rq));
    AUTO_FREE piece *found = xcalloc(count + 1, sizeof *found);
    OWNED(db) d = NULL;
    TRY(catalog_read(rq->repo->index, &d));
    TRY(pieces_find(d, request_scope(rq, objects), ids, count, found));
    TRY(suspects_find(d, request_scope(rq, objects), found, count));
    for (const piece *p = found; p < found + count; p++)
        buf_u8(rq->reply, (uint8_t)state_of(p, objects));
    return OK;
}
