#include "client/upkeep/check.h"

#include "base/operation.h"
#include "base/text.h"
#include "base/threads.h"
#include "client/read/fetcher.h"
#include "client/read/history.h"
#include "client/read/walk.h"
#include "crypto/sha256.h"

enum { CHUNKS_IN_MEMORY = 1 << 17, MOST_FILES_LISTED = 1000 };

typedef struct {
    const check_options *options;
    check_report *report;
    uint64_t draw;
    pthread_mutex_t lock; /* of `bad` and the report, while a fetcher runs */
    diskmap bad;          /* ids of packages, and of snapshots */
    diskmap stored_wrong; /* ids of packages that never held their chunk */
    diskmap missed; /* from the fingerprint of a bad chunk to the hurt snapshots of its vault that lack it */
    bool any_bad;
    diskmap seen;
    idmap seen_first; /* chunks, before they go to `seen` */
    idmap
        suspects; /* the vault's packages that were found bad before, and are verified whatever the sample */
    fetcher *fetch;
    hurt_snapshot *current;
} checker;

static void checker_free(checker *c) {
    diskmap_free(&c->bad);
    diskmap_free(&c->stored_wrong);
    diskmap_free(&c->missed);
    idmap_free(&c->suspects);
    idmap_free(&c->seen_first);
    diskmap_free(&c->seen);
}

void check_report_free(check_report *r) {
    strings_free(&r->problems);
    vec_each (h, &r->hurt)
        strings_free(&h->files);
    free(r->hurt.at);
}

static STATUS note_bad(checker *c, const digest *id) {
    c->any_bad = true;
    return diskmap_put(&c->bad, SPAN_OF(*id), span_text(""));
}

static STATUS ask_server(session *s, checker *c) {
    SCOPED(buf) fields = {0};
    SCOPED(buf) reply = {0};
    check_report *r = c->report;
    buf_var(&fields, c->options->repair);
    buf_var(&fields, c->options->parts);
    buf_var(&fields, c->options->part);
    buf_var(&fields, c->options->per_million);
    progress_begin("checking the store", 0, false);
    TRY(service_ask(s->storage, OP_CHECK, &fields, &reply));
    reader in = reader_of(buf_span(&reply));
    uint64_t *const figures[] = {&r->snapshots, &r->pieces_read, &r->bytes_read, &r->repaired,
                                 &r->problem_count};
    for (size_t i = 0; i < COUNT(figures); i++)
        *figures[i] = rd_var(&in, INT64_MAX);
    rd_strings(&in, &r->problems, SIZE_MAX, STATUS_MESSAGE_MAX);
    for (int list = 0; list < 2; list++) {
        size_t count;
        const digest *ids = rd_digests(&in, SIZE_MAX, &count);
        for (size_t i = 0; i < count; i++)
            TRY(note_bad(c, &ids[i]));
    }
    return rd_finish(&in, "the server's reply");
}

static status verified(void *context, const fetch_item *item) {
    checker *c = context;
    LOCK(&c->lock);
    progress_add(item->x.size);
    c->report->chunks_verified += !item->fault;
    if (!item->fault || item->fault == fetch_stopped)
        return OK;
    if (item->stored_wrong)
        TRY(diskmap_put(&c->stored_wrong, SPAN_OF(item->x.chunk.package), span_text("")));
    return note_bad(c, &item->x.chunk.package);
}

static bool is_sampled(const checker *c, const digest *package) {
    const check_options *o = c->options;
    uint64_t number = digest_prefix(package);
    return number % o->parts == o->part && (number / o->parts ^ c->draw) % 1000000 < o->per_million;
}

static STATUS verify_if_sampled(checker *c, const extent *x) {
    const digest *package = &x->chunk.package;
    if (x->kind != EXTENT_CHUNK || (!is_sampled(c, package) && !idmap_get(&c->suspects, package)))
        return OK;
    bool fresh = true;
    uint64_t words[3] = {digest_prefix(package), digest_prefix(&x->chunk.fingerprint) ^ x->size};
    memcpy(&words[2], x->chunk.stub.b + sizeof x->chunk.stub - 8, 8);
    digest key = {{0}};
    memcpy(&key, words, sizeof words);
    if (idmap_get(&c->seen_first, &key))
        return OK;
    if (c->seen_first.n < CHUNKS_IN_MEMORY)
        idmap_put(&c->seen_first, &key, c);
    else
        TRY(diskmap_add(&c->seen, SPAN_OF(words), &fresh));
    return fresh ? fetcher_add(c->fetch, x, NULL, 0) : OK;
}

static STATUS each_extent(checker *c, const walk_step *step, status (*take)(checker *c, const extent *x)) {
    SCOPED(file_cursor) file = {0};
    TRY(walk_open_file(step, &file));
    file.finished = &c->seen;
    for (;;) {
        const extent *x;
        uint64_t offset;
        TRY(file_next(&file, 0, &x, &offset));
        if (!x)
            return OK;
        TRY(take(c, x));
    }
}

/* What several snapshots share is looked at once. A directory counts with its path, so that the walk
 * notices one that a snapshot uses twice. */
static status survey(void *context, walk_step *step) {
    checker *c = context;
    if (step->e->type == ENTRY_FILE)
        return each_extent(c, step, verify_if_sampled);
    digest key = SHA256_OF(SPAN_OF(step->e->object), span_text(step->path));
    return step->e->has_object ? diskmap_add(&c->seen, (span){key.b, 16}, &step->descend) : OK;
}

static status survey_damaged(void *context, const char *path) {
    checker *c = context;
    (void)path;
    LOCK(&c->lock);
    c->any_bad = true;
    return OK;
}

static digest chunk_in_vault(const checker *c, const extent *x) {
    return SHA256_OF(span_text(c->current->vault), SPAN_OF(x->chunk.fingerprint));
}

static STATUS note_missed(checker *c, const extent *x) {
    bool wrong, known;
    TRY(diskmap_get(&c->stored_wrong, SPAN_OF(x->chunk.package), NULL, &wrong));
    c->current->beyond_healing |= wrong;
    digest key = chunk_in_vault(c, x);
    SCOPED(buf) ids = {0};
    TRY(diskmap_get(&c->missed, SPAN_OF(key), &ids, &known));
    if (ids.n && memcmp(ids.p + ids.n - sizeof(digest), &c->current->id, sizeof(digest)) == 0)
        return OK;
    buf_value(&ids, c->current->id);
    return diskmap_put(&c->missed, SPAN_OF(key), buf_span(&ids));
}

/* Healing makes the lost package again. If a later backup has stored its chunk in another one, as it does
 * with another version of zstd, then that is what all further backups will use. */
static STATUS note_stored_anew(checker *c, const extent *x) {
    digest key = chunk_in_vault(c, x);
    SCOPED(buf) ids = {0};
    bool known;
    TRY(diskmap_get(&c->missed, SPAN_OF(key), &ids, &known));
    for (size_t at = 0; at < ids.n; at += sizeof(digest))
        vec_each (h, &c->report->hurt)
            h->beyond_healing |= memcmp(&h->id, ids.p + at, sizeof h->id) == 0;
    return ids.n ? diskmap_put(&c->missed, SPAN_OF(key), span_text("")) : OK;
}

static STATUS require_sound(checker *c, const extent *x) {
    bool bad;
    if (x->kind != EXTENT_CHUNK)
        return OK;
    TRY(diskmap_get(&c->bad, SPAN_OF(x->chunk.package), NULL, &bad));
    if (!bad)
        return note_stored_anew(c, x);
    TRY(note_missed(c, x));
    return ERR_DAMAGED;
}

static status trace(void *context, walk_step *step) {
    return step->e->type == ENTRY_FILE ? each_extent(context, step, require_sound) : OK;
}

static status name_hurt(void *context, const char *path) {
    hurt_snapshot *h = ((checker *)context)->current;
    h->beyond_healing |= strcmp(path, "/") == 0;
    if (h->file_count++ < MOST_FILES_LISTED)
        strings_add(&h->files, path);
    return OK;
}

static STATUS walk_snapshot(const history_item *item, const tree_visitor *visitor) {
    SCOPED(source) src = {item->v, PREFETCH_ALL};
    SCOPED(node) root = {0};
    if (!item->opened)
        return may_read(vault_head(item->v), item->v->s->self) ? visitor->damaged(visitor->context, "/") : OK;
    node_set(&root, &item->about.root, NULL);
    return tree_walk(&src, &root, "", visitor);
}

/* A server of release 1.0 keeps no suspects, and does not know the operation. */
static STATUS load_suspects(checker *c, const vault *v) {
    SCOPED(buf) fields = vault_request(v);
    SCOPED(buf) reply = {0};
    idmap_free(&c->suspects);
    if (!may_read(vault_head(v), v->s->self))
        return OK;
    status result = service_ask(v->s->storage, OP_LIST_SUSPECTS, &fields, &reply);
    if (result == ERR_USAGE)
        return OK;
    TRY(result);
    reader in = reader_of(buf_span(&reply));
    size_t count;
    const digest *ids = rd_digests(&in, BATCH_MAX_ITEMS, &count);
    for (size_t i = 0; i < count; i++)
        idmap_put(&c->suspects, &ids[i], c);
    return rd_finish(&in, "the server's reply");
}

static STATUS survey_vault(checker *c, const history *h, vault *v) {
    TRY(load_suspects(c, v));
    OWNED(fetcher) fetch = c->fetch = fetcher_new(v, false, verified, c);
    diskmap_free(&c->seen);
    idmap_free(&c->seen_first);
    vec_each (item, &h->items) {
        if (item->v != v)
            continue;
        TRY(walk_snapshot(item, &(tree_visitor){survey, NULL, survey_damaged, c}));
        c->report->snapshots_opened += item->opened;
    }
    return fetcher_drain(fetch);
}

static STATUS is_still_there(const history_item *item, bool *there) {
    SCOPED(history) now = {0};
    TRY(history_add(&now, item->v));
    *there = false;
    vec_each (other, &now.items)
        *there |= digest_equal(&other->root.id, &item->root.id);
    return OK;
}

/* A snapshot that was forgotten and pruned during the check is not damaged. */
static STATUS trace_snapshot(checker *c, const history_item *item) {
    hurt_snapshot *h = c->current = vec_push(&c->report->hurt);
    bool hurt;
    h->id = item->root.id;
    memcpy(h->vault, vault_head(item->v)->name, sizeof h->vault);
    TRY(diskmap_get(&c->bad, SPAN_OF(h->id), NULL, &hurt));
    TRY(walk_snapshot(item, &(tree_visitor){trace, NULL, name_hurt, c}));
    if (hurt || h->file_count)
        TRY(is_still_there(item, &hurt));
    if (!hurt)
        strings_free(&c->report->hurt.at[--c->report->hurt.n].files);
    return OK;
}

static STATUS run(session *s, checker *c) {
    SCOPED(history) h = {0};
    TRY(ask_server(s, c));
    TRY(history_load(s, NULL, may_inspect, &h));
    if (h.damaged) {
        c->report->problem_count++;
        vec_add(&c->report->problems, xprintf("%zu vaults or snapshots do not verify", h.damaged));
    }
    /* A vault whose key state is damaged does not keep the others from being checked. */
    vec_each (item, &h.items) {
        status result = may_read(vault_head(item->v), s->self) ? history_open(item) : OK;
        TRY(result == ERR_DAMAGED ? OK : result);
    }
    progress_begin("checking the snapshots", 0, true);
    vec_each (v, &h.vaults)
        TRY(survey_vault(c, &h, v));
    diskmap_free(&c->seen);
    progress_begin("tracing the damage", h.items.n, false);
    for (size_t i = 0; c->any_bad && i < h.items.n; progress_set(++i, h.items.n))
        TRY(trace_snapshot(c, &h.items.at[i]));
    return OK;
}

status check_run(session *s, const check_options *options, check_report *out) {
    SCOPED(checker) c = {options, out};
    random_bytes(&c.draw, sizeof c.draw);
    status result = run(s, &c);
    progress_end();
    return result;
}
