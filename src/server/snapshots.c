/* Committing, listing and forgetting snapshots. */
#include "base/text.h"
#include "server/blobs.h"

enum { LIST_PAGE = 8192, CURSOR_BYTES = 7, SNAPSHOTS_PER_SIGNER = 100000 };

/* The roster that removes a member lists their snapshots, so without this a captured host could make its own
 * revocation too large. */
static STATUS check_count(const request *rq, db *d) {
    SCOPED(rows) count = {0};
    sql(d, &count, "SELECT count(*) FROM snapshots WHERE signer = $1", INT(rq->who->entry));
    TRY(db_wait(d));
    return row_int(&count, 0, 0) < SNAPSHOTS_PER_SIGNER
               ? OK
               : failure(ERR_FULL, "%s has reached the limit of %d snapshots. Make room with: reed forget",
                         rq->who->name, SNAPSHOTS_PER_SIGNER);
}

static STATUS check_commit(request *rq, db *d, const snapshot *s, uint64_t damage, piece *root) {
    TRY(request_check_epoch(rq, s->epoch));
    if (s->signer != rq->who->entry || s->roster_number > rq->roster->number)
        return failure(ERR_DENIED, "access denied: the snapshot is not the caller's own");
    TRY(snapshot_verify(s, rq->head, rq->roster));
    TRY(pieces_find(d, request_scope(rq, true), &s->summary, 1, root));
    SCOPED(rows) row = {0};
    sql(d, &row,
        "SELECT v.damage, b.epoch FROM vaults v, blobs b, objects o "
        "WHERE v.id = $1 AND b.id = $2 AND o.id = $3 AND o.kind = $4",
        INT(rq->vault->id), INT(root->blob), INT(root->id), INT(OBJECT_SNAPSHOT));
    TRY(db_wait(d));
    if (!row.n)
        return failure(ERR_MISSING_REFERENCE, "vault %s does not hold object %s", rq->head->name,
                       short_id(&s->summary).s);
    if ((uint64_t)row_int(&row, 0, 0) != damage)
        return failure(ERR_MISSING_REFERENCE, "data of vault %s was found damaged during the backup",
                       rq->head->name);
    return request_check_epoch(rq, (uint32_t)row_int(&row, 0, 1));
}

/* The first step names the snapshot in the trash, so that a crash in the second leaves no stray root. */
static STATUS commit_step(request *rq, snapshot *s, const run_token *token, uint64_t damage, bool second) {
    OWNED(db) d = NULL;
    SCOPED(rows) row = {0};
    blob_name name = snapshot_blob(&rq->vault_hash, &s->id);
    TRY(request_write(rq, &d));
    sql(d, &row, "SELECT id FROM snapshots WHERE hash = $1 AND vault = $2 AND signer = $3", HASH(s->id),
        INT(rq->vault->id), INT(rq->who->entry));
    TRY(db_wait(d));
    if (row.n)
        return OK;
    piece root;
    TRY(check_commit(rq, d, s, damage, &root));
    TRY(check_count(rq, d));
    if (!second) {
        sql(d, NULL, "INSERT INTO trash VALUES ($1) ON CONFLICT DO NOTHING", TEXT(name.s));
        return db_commit(d);
    }
    counters now;
    sql(d, &row, "DELETE FROM trash WHERE name = $1 RETURNING 1", TEXT(name.s));
    TRY(counters_read(d, &now));
    if (!row.n)
        return request_again(rq);
    SCOPED(buf) bytes = {0};
    s->received = timestamp_now();
    s->by_reader = may_read(rq->head, rq->who);
    snapshot_write(s, &bytes);
    TRY(store_put(rq->repo->data, name.s, &(span){bytes.p, bytes.n}, 1));
    now.serial++;
    sql(d, NULL, "INSERT INTO snapshots VALUES ($1, $2, $3, $4, $5, $6)", INT(now.serial), HASH(s->id),
        INT(rq->vault->id), INT(root.id), INT(s->signer), BYTES(buf_span(&bytes)));
    sql(d, NULL, "DELETE FROM runs WHERE token = $1 AND vault = $2 AND member = $3", HASH(*token),
        INT(rq->vault->id), INT(rq->who->id));
    counters_write(d, &now);
    return db_commit(d);
}

status handle_commit(request *rq) {
    run_token token;
    rd_value(&rq->in, token);
    uint64_t damage = rd_var(&rq->in, INT64_MAX);
    span bytes = rd_blob(&rq->in, SNAPSHOT_MAX_BYTES);
    TRY(request_parsed(rq));
    snapshot s;
    TRY(snapshot_decode(bytes, &s));
    TRY(commit_step(rq, &s, &token, damage, false));
    return commit_step(rq, &s, &token, damage, true);
}

/* The cursor is the start of an id. A serial would tell how much was new to the whole repository. */
status handle_list_snapshots(request *rq) {
    uint64_t cursor = rd_var(&rq->in, ((uint64_t)1 << 8 * CURSOR_BYTES) - 1);
    TRY(request_parsed(rq));
    digest from = {0};
    for (size_t i = CURSOR_BYTES; i--; cursor >>= 8)
        from.b[i] = (uint8_t)cursor;
    SCOPED(rows) page = {0};
    TRY(query(rq->repo->index, &page,
              "SELECT hash, bytes FROM snapshots WHERE vault = $1 AND hash >= $2 ORDER BY hash LIMIT $3",
              INT(rq->vault->id), HASH(from), INT(LIST_PAGE + 1)));
    digest next = row_hash(&page, LIST_PAGE, 0);
    for (size_t i = 0; i < CURSOR_BYTES; i++)
        cursor = cursor << 8 | next.b[i];
    buf_var(rq->reply, cursor);
    for (size_t i = 0; i < LESSER(page.n, (size_t)LIST_PAGE); i++)
        buf_blob(rq->reply, row_bytes(&page, i, 1));
    return OK;
}

static STATUS forget_some(request *rq, const vault_view *vault, const digest *ids, size_t count) {
    OWNED(db) d = NULL;
    SCOPED(rows) deleted = {0};
    TRY(catalog_write(rq->repo->index, &d));
    for (size_t i = 0; i < count; i++)
        sql(d, &deleted, "DELETE FROM snapshots WHERE hash = $1 AND vault = $2 RETURNING hash", HASH(ids[i]),
            INT(vault->id));
    TRY(db_wait(d));
    for (size_t i = 0; i < deleted.n; i++) {
        digest id = row_hash(&deleted, i, 0);
        sql(d, NULL, "INSERT INTO trash VALUES ($1) ON CONFLICT DO NOTHING",
            TEXT(snapshot_blob(&vault->hash, &id).s));
    }
    TRY(db_commit(d));
    db_return(TAKE(d));
    return empty_trash(rq);
}

enum { FORGET_BATCH = 32 };

status handle_forget(request *rq) {
    size_t count;
    const digest *ids = rd_digests(&rq->in, BATCH_MAX_ITEMS, &count);
    TRY(request_parsed(rq));
    for (size_t at = 0; at < count; at += FORGET_BATCH)
        TRY(forget_some(rq, rq->vault, ids + at, LESSER(count - at, (size_t)FORGET_BATCH)));
    return empty_trash(rq);
}

status forget_vault(request *rq, const vault_view *vault) {
    SCOPED(rows) page = {0};
    for (;;) {
        TRY(query(rq->repo->index, &page, "SELECT hash FROM snapshots WHERE vault = $1 LIMIT $2",
                  INT(vault->id), INT(FORGET_BATCH)));
        if (page.n == 0)
            return OK;
        digest ids[FORGET_BATCH];
        for (size_t i = 0; i < page.n; i++)
            ids[i] = row_hash(&page, i, 0);
        TRY(forget_some(rq, vault, ids, page.n));
    }
}
