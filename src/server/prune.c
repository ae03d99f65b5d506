#include "server/prune.h"

#include "base/clock.h"
#include "server/strays.h"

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
    TRY(require_known_snapshots(rq, "snapshots/"));
    TRY(stored_bytes(rq, &before));
    TRY(empty_trash(rq));
    TRY(remove_strays(rq, NULL, &p.leftovers));
    vec_each (v, &p.vaults) {
        TRY(remove_strays(rq, v->view, &p.leftovers));
        TRY(settle_vault(&p, *v, abandon_after));
    }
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
