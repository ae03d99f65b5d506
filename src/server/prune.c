#include "server/prune.h"

#include "base/diskmap.h"
#include "base/report.h"
#include "base/text.h"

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

/* A catalog that lacks a stored snapshot is an old copy, and pruning by it would delete live data. */
static status check_snapshot_known(void *context, const char *name, uint64_t size) {
    pruning *p = context;
    const repository *repo = p->rq->repo;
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
            return failure(ERR_DAMAGED,
                           "the store holds snapshot %s, which the catalog does not know, so nothing was "
                           "deleted. Bring the catalog up to date with: reed recover",
                           short_id(&id).s);
        return result == ERR_ABSENT ? OK : result;
    }
    return request_progress(p->rq, 0, 0);
}

typedef struct {
    pruning *p;
    diskmap unknown;
    bool any;
} stray_search;

static void stray_search_free(stray_search *s) {
    diskmap_free(&s->unknown);
}

static STATUS blob_is_known(const pruning *p, const char *name, bool *known) {
    OWNED(db) d = NULL;
    TRY(catalog_read(p->rq->repo->index, &d));
    return is_known(d, name, NULL, known);
}

/* Only names that reed gives: 32 hex digits at the end, or before the mark of a temporary file. */
static bool is_our_name(const char *name) {
    size_t end = strcspn(name, ".");
    return end > 32 && strspn(name + end - 32, "0123456789abcdef") == 32 &&
           (!name[end] || starts_with(name + end, ".tmp-"));
}

static status note_if_unknown(void *context, const char *name, uint64_t size) {
    stray_search *s = context;
    bool known;
    (void)size;
    TRY(blob_is_known(s->p, name, &known));
    if (!known && is_our_name(name)) {
        TRY(diskmap_put(&s->unknown, span_text(name), span_text("")));
        s->any = true;
    }
    return request_progress(s->p->rq, 0, 0);
}

static STATUS raise_fence(request *rq) {
    OWNED(db) d = NULL;
    TRY(request_write(rq, &d));
    sql0(d, NULL, "UPDATE meta SET fence = fence + 1");
    return db_commit(d);
}

/* What was listed before the fence went up and is unknown after it will never be entered. */
static STATUS remove_strays(pruning *p) {
    store *data = p->rq->repo->data;
    SCOPED(stray_search) s = {p};
    TRY(store_list(data, "containers/", note_if_unknown, &s));
    vec_each (v, &p->vaults)
        TRY(store_list(data, name_of("objects/%s/", hex_id(&v->view->hash).s).s, note_if_unknown, &s));
    if (!s.any)
        return OK;
    TRY(raise_fence(p->rq));
    SCOPED(buf) name = {0};
    SCOPED(buf) unused = {0};
    for (bool more, known;;) {
        TRY(diskmap_next(&s.unknown, &name, &unused, &more));
        if (!more)
            return OK;
        TRY(blob_is_known(p, buf_string(&name), &known));
        if (!known)
            TRY(store_remove(data, buf_string(&name)));
        p->leftovers += !known;
    }
}

/* A backup that is given up on too soon loses only time: it is told what is missing, and sends it again. */
static STATUS settle_vault(pruning *p, vault_state v, uint64_t abandon_after) {
    request *rq = p->rq;
    if (v.head->deleted)
        TRY(forget_vault(rq, v.view));
    OWNED(db) d = NULL;
    SCOPED(rows) runs = {0};
    TRY(request_write(rq, &d));
    TRY(view_vault(rq->server, d, &v.view->hash, &v.view, &v.head));
    TRY(sweep_states(rq->repo, v.head));
    bool all = v.head->deleted || p->cramped || abandon_after == 0;
    sql(d, NULL, "DELETE FROM runs WHERE vault = $1 AND touched < $2", INT(v.view->id),
        INT(all ? INT64_MAX : clock_unix() - (int64_t)abandon_after));
    sql(d, &runs, "SELECT count(*) FROM runs WHERE vault = $1", INT(v.view->id));
    TRY(db_commit(d));
    p->held_runs += (uint64_t)row_int(&runs, 0, 0);
    return OK;
}

static STATUS stored_bytes(const request *rq, uint64_t *bytes) {
    SCOPED(rows) sum = {0};
    TRY(catalog_query(rq->repo->index, &sum, "SELECT CAST(sum(size) AS bigint) FROM blobs", NULL, 0));
    *bytes = (uint64_t)row_int(&sum, 0, 0);
    return OK;
}

static void pruning_free(pruning *p) {
    free(p->vaults.at);
}

static STATUS choose_vaults(pruning *p) {
    OWNED(db) d = NULL;
    SCOPED(strings) broken = {0};
    TRY(catalog_read(p->rq->repo->index, &d));
    TRY(request_vaults(p->rq, d, may_maintain, &p->vaults, &broken));
    if (p->vaults.n == 0 && !member_is_staff(p->rq->who))
        return failure(ERR_DENIED, "access denied: %s owns no vault, and is neither an admin nor an operator",
                       p->rq->who->name);
    return OK;
}

status handle_prune(request *rq) {
    uint64_t abandon_after = rd_var(&rq->in, UINT32_MAX), before, after;
    TRY(request_parsed(rq));
    SCOPED(pruning) p = {rq};
    p.cramped = catalog_is_cramped(rq->repo->index) || store_space(rq->repo->data) < 16 * MIB;
    TRY(choose_vaults(&p));
    TRY(store_list(rq->repo->data, "snapshots/", check_snapshot_known, &p));
    TRY(stored_bytes(rq, &before));
    TRY(empty_trash(rq));
    TRY(remove_strays(&p));
    vec_each (v, &p.vaults)
        TRY(settle_vault(&p, *v, abandon_after));
    TRY(prune_unreachable(&p));
    TRY(prune_repack(&p));
    TRY(stored_bytes(rq, &after));
    /* How much the disk gained would tell whether another vault holds the same data. */
    bool staff = member_is_staff(rq->who);
    const uint64_t own[] = {p.objects, p.packages, p.released_bytes, p.held_runs, staff};
    const uint64_t shared[] = {before - LESSER(before, after), after, p.repacked, p.leftovers};
    for (size_t i = 0; i < COUNT(own); i++)
        buf_var(rq->reply, own[i]);
    for (size_t i = 0; i < COUNT(shared); i++)
        buf_var(rq->reply, staff ? shared[i] : 0);
    return OK;
}
