#include "server/check.h"

#include "base/text.h"
#include "crypto/sha256.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>

enum { PAGE = 4096 };

void check_problem(checking *c, const char *format, ...) {
    char text[STATUS_MESSAGE_MAX];
    va_list args;
    va_start(args, format);
    vsnprintf(text, sizeof text, format, args);
    va_end(args);
    if (c->problem_count++ < CHECK_MAX_PROBLEMS)
        strings_add(&c->problems, text);
}

status check_note_bad(checking *c, int64_t serial, const digest *id) {
    bool known;
    TRY(bitset_add(&c->pieces, GROUP_HURT, serial, &known));
    if (!known && c->bad.n < CHECK_MAX_IDS)
        vec_add(&c->bad, *id);
    return OK;
}

static void checking_free(checking *c) {
    free(c->vaults.at);
    bitset_free(&c->pieces);
    strings_free(&c->problems);
    free(c->bad.at);
}

static STATUS load_owners(checking *c) {
    SCOPED(rows) page = {0};
    for (int64_t cursor = 0;; cursor = row_int(&page, page.n - 1, 0)) {
        TRY(query(c->rq->repo->index, &page,
                  "SELECT o.package, o.vault, b.id, CASE WHEN b.id IS NULL THEN p.hash END FROM owners o "
                  "LEFT JOIN pieces p ON p.id = o.package LEFT JOIN blobs b ON b.id = p.blob "
                  "WHERE o.package > $1 AND o.package <= (SELECT max(package) FROM "
                  "(SELECT package FROM owners WHERE package > $1 ORDER BY package LIMIT $2) page) "
                  "ORDER BY o.package",
                  INT(cursor), INT(PAGE)));
        if (page.n == 0)
            return OK;
        for (size_t i = 0; i < page.n; i++) {
            int64_t package = row_int(&page, i, 0), vault = row_int(&page, i, 1);
            if (!vault_by_id(&c->vaults, vault))
                continue;
            digest id = row_hash(&page, i, 3);
            TRY(bitset_add(&c->pieces, vault, package, NULL));
            if (!c->staff)
                TRY(bitset_add(&c->pieces, GROUP_OURS, package, NULL));
            if (!row_int(&page, i, 2))
                TRY(check_note_bad(c, package, &id));
        }
        TRY(request_progress(c->rq, 0, 0));
    }
}

static STATUS follow_reference(checking *c, int64_t group, int64_t serial, bool *hurt) {
    bool exists, bad;
    TRY(bitset_has(&c->pieces, group, serial, &exists));
    TRY(bitset_has(&c->pieces, GROUP_HURT, serial, &bad));
    if (!exists)
        check_problem(c,
                      "the catalog refers to a piece that it does not have. Rebuild it with: reed recover");
    *hurt |= bad || !exists;
    return OK;
}

/* In order of serials, so that harm spreads from a piece to all that lies above it. */
static STATUS check_objects(checking *c) {
    SCOPED(rows) page = {0};
    for (int64_t cursor = 0;; cursor = row_int(&page, page.n - 1, 0)) {
        TRY(query(c->rq->repo->index, &page,
                  "SELECT o.id, o.vault, o.kind, o.refs, b.id, p.hash FROM objects o "
                  "LEFT JOIN pieces p ON p.id = o.id LEFT JOIN blobs b ON b.id = p.blob "
                  "WHERE o.id > $1 AND o.id <= $2 ORDER BY o.id LIMIT $3",
                  INT(cursor), INT(c->newest), INT(PAGE / 4)));
        if (page.n == 0)
            return OK;
        for (size_t i = 0; i < page.n; i++) {
            int64_t id = row_int(&page, i, 0), vault = row_int(&page, i, 1);
            if (!vault_by_id(&c->vaults, vault))
                continue;
            digest hash = row_hash(&page, i, 5);
            if (!row_int(&page, i, 4))
                TRY(check_note_bad(c, id, &hash));
            bool hurt = false;
            reader refs = reader_of(row_bytes(&page, i, 3));
            for (int64_t serial = 0; refs_next(&refs, &serial);)
                TRY(follow_reference(c, row_int(&page, i, 2) == OBJECT_RECIPE ? vault : GROUP_OBJECTS, serial,
                                     &hurt));
            TRY(bitset_add(&c->pieces, GROUP_OBJECTS, id, NULL));
            if (hurt)
                TRY(bitset_add(&c->pieces, GROUP_HURT, id, NULL));
        }
        TRY(request_progress(c->rq, 0, 0));
    }
}

/* The catalog has a copy of each root, from which a repair puts it back. */
static STATUS check_root(checking *c, const vault_state *v, const digest *id, span bytes) {
    const repository *repo = c->rq->repo;
    blob_name name = snapshot_blob(&v->view->hash, id);
    SCOPED(buf) stored = {0};
    status result = store_get(repo->data, name.s, MIB, &stored);
    if (result != ERR_NOT_FOUND)
        TRY(result);
    if (span_equal(buf_span(&stored), bytes))
        return OK;
    OWNED(db) d = NULL;
    SCOPED(rows) still = {0};
    TRY(c->repair ? catalog_write(repo->index, &d) : catalog_read(repo->index, &d));
    sql(d, &still, "SELECT 1 FROM snapshots WHERE hash = $1", HASH(*id));
    TRY(db_wait(d));
    if (!still.n)
        return OK;
    check_problem(c, "the stored root of snapshot %s is %s", short_id(id).s,
                  stored.n ? "damaged" : "missing");
    c->repaired += c->repair;
    return c->repair ? store_put(repo->data, name.s, &bytes, 1) : OK;
}

static STATUS check_snapshots(checking *c, uint64_t *count, digests *hurt_ones) {
    SCOPED(rows) page = {0};
    for (int64_t cursor = 0;; cursor = row_int(&page, page.n - 1, 0)) {
        TRY(query(c->rq->repo->index, &page,
                  "SELECT id, vault, root, hash, bytes FROM snapshots WHERE id > $1 AND id <= $2 "
                  "ORDER BY id LIMIT $3",
                  INT(cursor), INT(c->newest), INT(PAGE)));
        if (page.n == 0)
            return OK;
        for (size_t i = 0; i < page.n; i++) {
            const vault_state *v = vault_by_id(&c->vaults, row_int(&page, i, 1));
            if (!v || v->head->deleted)
                continue;
            digest id = row_hash(&page, i, 3);
            bool hurt = false;
            TRY(check_root(c, v, &id, row_bytes(&page, i, 4)));
            TRY(follow_reference(c, GROUP_OBJECTS, row_int(&page, i, 2), &hurt));
            if (hurt && hurt_ones->n < CHECK_MAX_IDS)
                vec_add(hurt_ones, id);
            ++*count;
            TRY(request_progress(c->rq, 0, 0));
        }
    }
}

static STATUS check_key_state(checking *c, vault_state v) {
    SCOPED(buf) bytes = {0};
    status result = store_get(c->rq->repo->keys, state_blob(v.head).s, STATE_MAX_BYTES, &bytes);
    digest hash = sha256(buf_span(&bytes));
    if (v.head->deleted || digest_equal(&hash, &v.head->state_hash))
        return OK;
    if (result != ERR_NOT_FOUND)
        TRY(result);
    OWNED(db) d = NULL;
    const record *head;
    TRY(catalog_read(c->rq->repo->index, &d));
    TRY(view_vault(c->rq->server, d, &v.view->hash, &v.view, &head));
    if (head == v.head)
        check_problem(c,
                      "the key state of vault %s is damaged or missing. Only a copy of the key store has it",
                      head->name);
    return OK;
}

static STATUS choose_vaults(checking *c) {
    OWNED(db) d = NULL;
    SCOPED(strings) broken = {0};
    counters now;
    TRY(catalog_read(c->rq->repo->index, &d));
    TRY(counters_read(d, &now));
    c->newest = now.serial;
    TRY(request_vaults(c->rq, d, c->repair ? may_maintain : may_inspect, &c->vaults, &broken));
    for (size_t i = 0; i < broken.n && c->staff; i++)
        check_problem(c, "%s", broken.at[i]);
    if (c->vaults.n == 0 && !c->staff)
        return failure(ERR_DENIED, "access denied: there is no vault that %s may %s", c->rq->who->name,
                       c->repair ? "repair" : "check");
    return OK;
}

status handle_check(request *rq) {
    SCOPED(checking) c = {rq, .staff = member_is_staff(rq->who)};
    c.repair = rd_bool(&rq->in);
    c.parts = rd_var(&rq->in, UINT32_MAX);
    c.part = rd_var(&rq->in, UINT32_MAX);
    c.per_million = rd_var(&rq->in, 1000000);
    rd_require(&rq->in, c.part < c.parts);
    TRY(request_parsed(rq));
    TRY(choose_vaults(&c));
    vec_each (v, &c.vaults)
        TRY(check_key_state(&c, *v));
    TRY(load_owners(&c));
    TRY(check_blobs(&c));
    TRY(check_objects(&c));
    AUTO_FREE digests hurt = {0};
    uint64_t snapshot_count = 0;
    TRY(check_snapshots(&c, &snapshot_count, &hurt));
    const uint64_t figures[] = {snapshot_count, c.pieces_read, c.bytes_read, c.repaired, c.problem_count};
    for (size_t i = 0; i < COUNT(figures); i++)
        buf_var(rq->reply, figures[i]);
    buf_strings(rq->reply, &c.problems);
    buf_digests(rq->reply, c.bad.at, c.bad.n);
    buf_digests(rq->reply, hurt.at, hurt.n);
    return OK;
}
