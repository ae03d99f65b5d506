/* Rebuilding the catalog from the stores. Only what a committed snapshot reaches is entered, and of an
 * object that is stored twice, only the newer ciphertext. */
#include "base/diskmap.h"
#include "base/file.h"
#include "base/operation.h"
#include "base/text.h"
#include "crypto/sha256.h"
#include "server/blobs.h"
#include "server/survey.h"

#include <inttypes.h>

typedef struct {
    repository *repo;
    db *d;
    recovery *out;
    counters now;
    diskmap places; /* vault and id, to a stored_piece and an object's head */
    diskmap roots;  /* of the vault, by the time of their arrival */
    digest vault_hash;
    int64_t vault, member;
    const team_roster *roster;
    bitset owned;  /* the packages that each member has in the vault */
    uint64_t used; /* by the vault */
    bool rekeying;
} rebuild;

typedef struct {
    piece where;
    uint32_t epoch;
} stored_piece;

static void rebuild_free(rebuild *r) {
    diskmap_free(&r->roots);
    diskmap_free(&r->places);
    bitset_free(&r->owned);
    db_release(&r->d);
}

typedef struct {
    int64_t vault;
    digest id;
} place_key;

static STATUS find_place(rebuild *r, place_key key, stored_piece *found, buf *head) {
    SCOPED(buf) value = {0};
    bool known;
    TRY(diskmap_get(&r->places, SPAN_OF(key), &value, &known));
    reader in = reader_of(buf_span(&value));
    rd_value(&in, *found);
    if (head)
        buf_set(head, rd_take(&in, in.n));
    return OK;
}

static STATUS save_place(rebuild *r, place_key key, const stored_piece *p, span head) {
    SCOPED(buf) value = {0};
    buf_value(&value, *p);
    buf_add(&value, head);
    return diskmap_put(&r->places, SPAN_OF(key), buf_span(&value));
}

static STATUS note_object(rebuild *r, stored_piece p, span bytes, const digest *hash) {
    object_view view;
    digest actual = sha256(bytes);
    if (!digest_equal(&actual, hash) || object_parse(bytes, &view) != OK)
        return OK;
    stored_piece known;
    TRY(find_place(r, (place_key){r->vault, view.id}, &known, NULL));
    r->rekeying |= known.epoch && known.epoch != view.epoch;
    p.epoch = view.epoch;
    p.where.checksum = checksum_of(hash);
    return known.epoch >= view.epoch ? OK : save_place(r, (place_key){r->vault, view.id}, &p, view.head);
}

/* Without its table nothing in it can be found, and a prune would delete it. */
static STATUS set_aside(rebuild *r, const char *name) {
    SCOPED(buf) bytes = {0};
    warning("%s cannot be read, and is moved to damaged/: %s", name, status_message());
    r->out->unreadable++;
    TRY(store_get(r->repo->data, name, 2 * CONTAINER_MAX_BYTES, &bytes));
    TRY(store_put(r->repo->data, name_of("damaged/%s", name).s, &(span){bytes.p, bytes.n}, 1));
    return store_remove(r->repo->data, name);
}

static status enter_blob(void *context, const surveyed_blob *b) {
    rebuild *r = context;
    const char *name = b->name.s;
    status result = status_restore(&b->outcome);
    if (result != OK)
        return result == ERR_DAMAGED ? set_aside(r, name) : result;
    int64_t id = ++r->now.serial;
    sql(r->d, NULL, "INSERT INTO blobs VALUES ($1, $2, $3, $4, $5, 0)", INT(id), TEXT(name), INT(r->vault),
        INT(r->vault ? strtoul(strrchr(name, '/') + 1, NULL, 10) : 0), INT(b->size));
    vec_each (row, &b->table) {
        stored_piece p = {{0, id, row->offset, row->size}};
        TRY(r->vault ? note_object(r, p, (span){b->tail.p + row->offset, row->size}, &row->hash)
                     : save_place(r, (place_key){0, row->hash}, &p, (span){0}));
    }
    progress_add(b->size);
    /* A catalog that has failed should not cost a reading of the whole store. */
    return db_wait(r->d);
}

/* What no blob holds is entered as lost, so that check names it and a backup may bring it back. */
static STATUS enter_piece(rebuild *r, place_key key, stored_piece *p) {
    p->where.id = ++r->now.serial;
    piece_insert(r->d, &p->where, &key.id, key.vault);
    ++*(!p->where.blob ? &r->out->lost : key.vault ? &r->out->objects : &r->out->packages);
    return save_place(r, key, p, (span){0});
}

static STATUS own_package(rebuild *r, const digest *id, int64_t *serial) {
    stored_piece p;
    TRY(find_place(r, (place_key){0, *id}, &p, NULL));
    if (!p.where.id)
        TRY(enter_piece(r, (place_key){0, *id}, &p));
    *serial = p.where.id;
    bool owned;
    TRY(bitset_add(&r->owned, r->member, p.where.id, &owned));
    if (owned)
        return OK;
    sql(r->d, NULL, "INSERT INTO owners VALUES ($1, $2, $3, 0)", INT(p.where.id), INT(r->vault),
        INT(r->member));
    r->used += p.where.size;
    return OK;
}

typedef struct {
    digest id;
    stored_piece stored;
    object_kind kind;
    digests children;
    size_t next;
    buf refs;
    int64_t previous;
} frame;
typedef VEC(frame) frames;

static void frames_free(frames *stack) {
    vec_each (f, stack) {
        free(f->children.at);
        buf_free(&f->refs);
    }
    free(stack->at);
}

/* Sets `serial` if the object is entered already, and otherwise pushes it. */
static STATUS visit_object(rebuild *r, frames *stack, digest id, int64_t *serial) {
    SCOPED(buf) head = {0};
    stored_piece stored;
    TRY(find_place(r, (place_key){r->vault, id}, &stored, &head));
    if ((*serial = stored.where.id))
        return OK;
    frame *f = vec_push(stack);
    object_view view = {0};
    if (head.n)
        TRY(object_parse_head(buf_span(&head), &view));
    *f = (frame){id, stored, view.kind};
    for (size_t i = 0; i < view.object_count + view.package_count; i++)
        vec_add(&f->children, view.package_count ? view.packages[i] : view.objects[i]);
    return OK;
}

/* Children first, so that serials point backwards. The stack is on the heap: the depth is a writer's. */
static STATUS enter_tree(rebuild *r, const digest *root, int64_t *serial) {
    SCOPED(frames) stack = {0};
    TRY(visit_object(r, &stack, *root, serial));
    while (stack.n) {
        frame *f = &stack.at[stack.n - 1];
        if (*serial)
            refs_append(&f->refs, &f->previous, *serial);
        if (f->next < f->children.n) {
            digest child = f->children.at[f->next++];
            TRY(f->kind == OBJECT_RECIPE ? own_package(r, &child, serial)
                                         : visit_object(r, &stack, child, serial));
            continue;
        }
        TRY(enter_piece(r, (place_key){r->vault, f->id}, &f->stored));
        *serial = f->stored.where.id;
        r->used += f->stored.where.size;
        sql(r->d, NULL, "INSERT INTO objects VALUES ($1, $2, $3, $4, 0, $5)", INT(*serial), INT(r->vault),
            INT(f->kind), INT(r->member), BYTES(buf_span(&f->refs)));
        free(f->children.at);
        buf_free(&f->refs);
        stack.n--;
        TRY(check_cancelled());
    }
    return OK;
}

/* Signatures are for clients to judge: a root that fails today may be pinned by a roster found later. */
static status note_snapshot(void *context, const char *name, uint64_t size) {
    rebuild *r = context;
    SCOPED(buf) bytes = {0};
    snapshot s;
    if (strchr(name, '.') || size > SNAPSHOT_MAX_BYTES)
        return OK;
    TRY(store_get(r->repo->data, name, SNAPSHOT_MAX_BYTES, &bytes));
    status result = snapshot_decode(buf_span(&bytes), &s);
    if (result == OK && strcmp(name, snapshot_blob(&r->vault_hash, &s.id).s) != 0)
        result = failure(ERR_DAMAGED, "it does not match its name");
    if (result != OK)
        return result == ERR_DAMAGED ? set_aside(r, name) : result;
    AUTO_FREE char *order = xprintf("%016" PRIx64 "%08" PRIx32 "%s", (uint64_t)s.received.seconds,
                                    s.received.nanoseconds, hex_id(&s.id).s);
    return diskmap_put(&r->roots, span_text(order), buf_span(&bytes));
}

static STATUS enter_snapshot(rebuild *r, span bytes) {
    snapshot s;
    int64_t root;
    TRY(snapshot_decode(bytes, &s));
    const member *signer = roster_entry(r->roster, s.signer);
    r->member = signer ? signer->id : s.signer;
    TRY(enter_tree(r, &s.summary, &root));
    int64_t id = ++r->now.serial;
    sql(r->d, NULL, "INSERT INTO snapshots VALUES ($1, $2, $3, $4, $5, $6) ON CONFLICT DO NOTHING", INT(id),
        HASH(s.id), INT(r->vault), INT(root), INT(s.signer), BYTES(bytes));
    r->out->snapshots++;
    return OK;
}

/* In the order of their arrival, which their serials stand for. */
static STATUS enter_snapshots(rebuild *r, const char *prefix) {
    SCOPED(buf) order = {0};
    diskmap_free(&r->roots);
    TRY(store_list(r->repo->data, prefix, note_snapshot, r));
    for (bool more;;) {
        SCOPED(buf) bytes = {0};
        TRY(diskmap_next(&r->roots, &order, &bytes, &more));
        if (!more)
            return OK;
        TRY(enter_snapshot(r, buf_span(&bytes)));
    }
}

static STATUS enter_vault(rebuild *r, const char *name, uint32_t epoch, int64_t unlike_any_before) {
    SCOPED(buf) bytes = {0};
    SCOPED(record) head = {0};
    TRY(store_get(r->repo->keys, name, RECORD_MAX_BYTES, &bytes));
    status result = record_decode(buf_span(&bytes), &head);
    if (result == ERR_DAMAGED)
        warning("%s: %s", name, status_message());
    else
        TRY(result);
    phrase hex = hex_id(&r->vault_hash);
    r->vault = ++r->now.serial;
    r->rekeying = false;
    r->used = 0;
    bitset_free(&r->owned);
    r->owned = (bitset){0};
    TRY(survey_blobs(r->repo->data, name_of("objects/%s/", hex.s).s, true, enter_blob, r));
    TRY(enter_snapshots(r, name_of("snapshots/%s/", hex.s).s));
    sql(r->d, NULL, "INSERT INTO vaults VALUES ($1, $2, $3, $4, $5, $5, $6, $7)", INT(r->vault),
        HASH(r->vault_hash), TEXT(head.name), INT(epoch), INT(unlike_any_before), INT(r->used),
        INT(r->rekeying));
    r->out->vaults += !head.deleted;
    return db_wait(r->d);
}

/* Clients' caches compare a vault's counters with those they last saw, so they start anywhere. */
static STATUS enter_vaults(rebuild *r) {
    SCOPED(strings) names = {0};
    TRY(store_names(r->repo->keys, "keys/vaults/", &names));
    uint64_t anywhere;
    random_bytes(&anywhere, sizeof anywhere);
    const size_t stem = strlen("keys/vaults/"), hex = 2 * sizeof(digest);
    const char *done = NULL;
    for (size_t i = names.n; i--;) {
        const char *name = names.at[i];
        AUTO_FREE char *id = xstrndup(name + stem, LESSER(hex, strlen(name + stem)));
        if (!hex_decode(id, &r->vault_hash, sizeof(digest)) || !starts_with(name + stem + hex, "/records/") ||
            strchr(name, '.') || (done && strncmp(done, name, stem + hex) == 0))
            continue;
        done = name;
        TRY(enter_vault(r, name, (uint32_t)strtoul(strrchr(name, '/') + 1, NULL, 10),
                        (int64_t)(anywhere >> 16)));
    }
    return OK;
}

static STATUS newest_roster(const repository *repo, team_roster **out) {
    status result = repository_get_roster(repo, 1, out);
    if (result == ERR_NOT_FOUND)
        return failure(ERR_NO_REPO,
                       "there is no repository in %s. Name its stores with --data-store and --key-store",
                       repo->keys->url);
    while (result == OK) {
        OWNED(team_roster) next = NULL;
        result = repository_get_roster(repo, (*out)->number + 1, &next);
        if (result == OK && (result = roster_follows(*out, next)) == OK) {
            roster_drop(*out);
            *out = TAKE(next);
        }
    }
    return result == ERR_NOT_FOUND ? OK : result;
}

status repository_recover(repository *repo, recovery *out) {
    OWNED(team_roster) roster = NULL;
    TRY(newest_roster(repo, &roster));
    if (!digest_is_zero(&repo->id) && !digest_equal(&repo->id, &roster->repository))
        return failure(ERR_FAILED, "%s belongs to another repository than those stores. Give a new directory",
                       repo->directory);
    repo->id = roster->repository;
    TRY(make_directories(repo->directory, 0777));
    TRY(repository_open_catalog(repo, CATALOG_REBUILD));
    SCOPED(rebuild) r = {repo, .out = out, .roster = roster};
    TRY(catalog_write(repo->index, &r.d));
    progress_begin("recovering", 0, true);
    TRY(survey_blobs(repo->data, "containers/", false, enter_blob, &r));
    TRY(enter_vaults(&r));
    sql(r.d, NULL,
        "UPDATE blobs SET live = (SELECT coalesce(sum(len + $1), 0) FROM pieces WHERE blob = blobs.id)",
        INT(CONTAINER_ROW));
    progress_end();
    schema_finish(r.d, &repo->id, roster->number, r.now.serial);
    TRY(db_commit(r.d));
    return repository_write_config(repo);
}
