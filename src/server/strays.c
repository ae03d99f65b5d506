#include "server/strays.h"

#include "base/diskmap.h"
#include "base/text.h"

enum { PAGE = 4096 };
static const char catch_up[] = "so nothing was deleted. Bring the catalog up to date with: reed recover";

static STATUS is_known(db *d, const char *name, const digest *snapshot_id, bool *known) {
    SCOPED(rows) found = {0};
    sql(d, &found, "SELECT 1 FROM trash WHERE name = $1", TEXT(name));
    if (snapshot_id)
        sql(d, &found, "SELECT 1 FROM snapshots WHERE hash = $1", HASH(*snapshot_id));
    else
        sql(d, &found, "SELECT 1 FROM blobs WHERE name = $1", TEXT(name));
    TRY(db_wait(d));
    *known = found.n > 0;
    return OK;
}

static status check_snapshot_known(void *context, const char *name, uint64_t size) {
    request *rq = context;
    const repository *repo = rq->repo;
    digest id = {0};
    bool known = false, temporary = strstr(name, ".tmp-");
    if (size > SNAPSHOT_MAX_BYTES || (!temporary && !hex_decode(strrchr(name, '/') + 1, &id, sizeof id)))
        return OK;
    for (int writing = 0; writing < 2 && !known; writing++) {
        OWNED(db) d = NULL;
        TRY(writing ? catalog_write(repo->index, &d) : catalog_read(repo->index, &d));
        TRY(is_known(d, name, &id, &known));
        if (known || !writing)
            continue;
        if (temporary)
            return store_remove(repo->data, name);
        SCOPED(buf) bytes = {0};
        snapshot s;
        status result = store_get(repo->data, name, SNAPSHOT_MAX_BYTES, &bytes);
        if (result == OK && snapshot_decode(buf_span(&bytes), &s) == OK && digest_equal(&s.id, &id))
            return failure(ERR_DAMAGED, "the store holds snapshot %s, which the catalog does not know, %s",
                           short_id(&id).s, catch_up);
        return result == ERR_NOT_FOUND ? OK : result;
    }
    return request_progress(rq, 0, 0);
}

status require_known_snapshots(request *rq, const char *prefix) {
    return store_list(rq->repo->data, prefix, check_snapshot_known, rq);
}

status require_known_epoch(const request *rq, db *d) {
    SCOPED(rows) hint = {0};
    sql(d, &hint, "SELECT epoch FROM vaults WHERE id = $1", INT(rq->vault->id));
    TRY(db_wait(d));
    return row_int(&hint, 0, 0) >= rq->head->epoch
               ? OK
               : failure(ERR_DAMAGED, "the catalog does not know of the last rekey of vault %s, %s",
                         rq->head->name, catch_up);
}

typedef struct {
    request *rq;
    int64_t vault, newest; /* the blobs up to that serial were stored before the listing began */
    diskmap known, unknown;
    bool any;
} stray_search;

static void stray_search_free(stray_search *s) {
    diskmap_free(&s->known);
    diskmap_free(&s->unknown);
}

static STATUS blob_is_known(const request *rq, const char *name, bool *known) {
    OWNED(db) d = NULL;
    TRY(catalog_read(rq->repo->index, &d));
    return is_known(d, name, NULL, known);
}

/* Only names that reed gives: 32 hex digits at the end, or before the mark of a temporary file. */
static bool is_our_name(const char *name) {
    size_t end = strcspn(name, ".");
    return end > 32 && strspn(name + end - 32, "0123456789abcdef") == 32 &&
           (!name[end] || starts_with(name + end, ".tmp-"));
}

static status note_listed(void *context, const char *name, uint64_t size) {
    stray_search *s = context;
    bool known;
    (void)size;
    TRY(blob_is_known(s->rq, name, &known));
    if (known || is_our_name(name)) {
        TRY(diskmap_put(known ? &s->known : &s->unknown, span_text(name), span_text("")));
        s->any |= !known;
    }
    return request_progress(s->rq, 0, 0);
}

/* While the catalog misses anything, a stray may be where it has gone. */
static STATUS misses_anything(stray_search *s, bool *misses) {
    catalog *index = s->rq->repo->index;
    SCOPED(rows) page = {0};
    TRY(query(index, &page, "SELECT 1 FROM pieces WHERE blob = 0 AND vault = $1 LIMIT 1", INT(s->vault)));
    *misses = page.n > 0;
    for (int64_t cursor = 0; !*misses; cursor = row_int(&page, page.n - 1, 0)) {
        TRY(query(index, &page,
                  "SELECT id, name FROM blobs WHERE vault = $1 AND id > $2 AND id <= $3 ORDER BY id LIMIT $4",
                  INT(s->vault), INT(cursor), INT(s->newest), INT(PAGE)));
        if (page.n == 0)
            break;
        bool listed = true;
        for (size_t i = 0; i < page.n && listed; i++)
            TRY(diskmap_get(&s->known, row_bytes(&page, i, 1), NULL, &listed));
        *misses = !listed;
    }
    return OK;
}

static STATUS raise_fence(request *rq) {
    OWNED(db) d = NULL;
    TRY(request_write(rq, &d));
    sql0(d, NULL, "UPDATE meta SET fence = fence + 1");
    return db_commit(d);
}

/* What was listed before the fence went up and is unknown after it will never be entered. */
status remove_strays(request *rq, const vault_view *vault, uint64_t *removed) {
    SCOPED(rows) meta = {0};
    TRY(catalog_query(rq->repo->index, &meta, "SELECT serial FROM meta", NULL, 0));
    SCOPED(stray_search) s = {rq, vault ? vault->id : 0, row_int(&meta, 0, 0)};
    blob_name prefix = vault ? name_of("objects/%s/", hex_id(&vault->hash).s) : name_of("containers/");
    TRY(store_list(rq->repo->data, prefix.s, note_listed, &s));
    if (!s.any)
        return OK;
    bool in_doubt;
    TRY(misses_anything(&s, &in_doubt));
    TRY(raise_fence(rq));
    SCOPED(buf) name = {0};
    for (bool more, known;;) {
        TRY(diskmap_next(&s.unknown, &name, NULL, &more));
        if (!more)
            return OK;
        TRY(blob_is_known(rq, buf_string(&name), &known));
        if (known || (in_doubt && !strstr(buf_string(&name), ".tmp-")))
            continue;
        TRY(store_remove(rq->repo->data, buf_string(&name)));
        ++*removed;
    }
}
