/* Fills a new cache from the vault's newest snapshots. The chunks of those that this very identity did not
 * sign are only hints, even if the member signed them with earlier keys: those may have been stolen. */
#include "base/operation.h"
#include "client/backup/cache/cache.h"
#include "client/read/history.h"
#include "client/read/object_reader.h"
#include "client/read/walk.h"

/* Of the identity's own, and as many of others'. */
enum { MOST_SNAPSHOTS = 8 };

/* The identity's own snapshots come first, and newer ones before older. What is cached first counts. */
typedef struct {
    cache *c;
    bool is_own;        /* the present snapshot */
    diskmap seen;       /* the ids of the objects so far */
    diskmap file_parts; /* that were read to their end. A file may repeat one any number of times */
} snapshot_intake;

static void snapshot_intake_free(snapshot_intake *intake) {
    diskmap_free(&intake->seen);
    diskmap_free(&intake->file_parts);
}

static void cache_chunk(const snapshot_intake *intake, const extent *x) {
    SCOPED(chunk_ref) known = {.fingerprint = x->chunk.fingerprint};
    if (cache_get_chunk(intake->c, &known) != CACHED_NO)
        return;
    if (intake->is_own)
        cache_put_chunk(intake->c, x);
    else
        cache_put_hint(intake->c, x);
}

/* An object is found again by all that it says, so it does not matter who made it. But it is cached for one
 * place only. A snapshot that used a directory object in two places would be damaged. */
static status cache_object(void *context, const digest *id, const object *o, const digest *place) {
    snapshot_intake *intake = context;
    bool is_new;
    TRY(diskmap_add(&intake->seen, SPAN_OF(*id), &is_new));
    if (!is_new)
        return OK;
    AUTO_FREE extents list = {0};
    if (holds_recipe(o))
        TRY(recipe_decode(o, &list));
    vec_each (x, &list)
        if (x->kind == EXTENT_CHUNK)
            cache_chunk(intake, x);
    cache_learn_object(intake->c, id, o, place);
    return OK;
}

/* Going through a file's extents opens its recipes, so that cache_object sees them. */
static status open_recipes(void *context, walk_step *step) {
    snapshot_intake *intake = context;
    if (step->e->type != ENTRY_FILE)
        return OK;
    SCOPED(file_cursor) file = {0};
    TRY(walk_open_file(step, &file));
    file.finished = &intake->file_parts;
    const extent *x;
    uint64_t offset;
    do
        TRY(file_next(&file, 0, &x, &offset));
    while (x);
    progress_add(step->e->size);
    return OK;
}

static status skip_damage(void *context, const char *path) {
    (void)context;
    file_notice(NOTICE_DETAIL, path, "the cache goes without %s: %s", path, status_message());
    return OK;
}

static STATUS cache_snapshot(snapshot_intake *intake, history_item *item) {
    status result = history_open(item);
    if (result == ERR_DAMAGED)
        return OK;
    TRY(result);
    SCOPED(object_reader) objects = {
        .v = item->v, .mode = PREFETCH_ALL, .watch = cache_object, .context = intake};
    SCOPED(node) root = {0};
    node_set(&root, &item->summary.root, NULL);
    progress_begin("rebuilding the cache", item->summary.bytes, true);
    tree_visitor visitor = {.visit = open_recipes, .damaged = skip_damage, .context = intake};
    result = tree_walk(&objects, &root, "", &visitor);
    progress_end();
    return result;
}

typedef struct {
    history_item *at[MOST_SNAPSHOTS];
    size_t n;
} snapshot_choice;

static bool has_same_job(const snapshot_choice *chosen, const snapshot *candidate) {
    for (size_t i = 0; i < chosen->n; i++) {
        const snapshot *root = &chosen->at[i]->root;
        bool has_same_signer =
            snapshot_first_arrival(root).signer == snapshot_first_arrival(candidate).signer;
        if (has_same_signer && span_equal(SPAN_OF(root->paths), SPAN_OF(candidate->paths)))
            return true;
    }
    return false;
}

/* How likely a snapshot is to have what this member backs up. */
typedef enum { SIGNED_BY_SELF, SIGNED_WITH_EARLIER_KEYS, SIGNED_BY_ANOTHER } closeness;

static closeness closeness_of(const history_item *item) {
    const member *self = item->v->s->self;
    /* Whoever rewrites another's snapshot has not verified its chunks. */
    if (item->root.signer == self->slot && history_item_signer(item)->slot == self->slot)
        return SIGNED_BY_SELF;
    return history_item_signer(item)->id == self->id ? SIGNED_WITH_EARLIER_KEYS : SIGNED_BY_ANOTHER;
}

/* Adds the newest snapshot of each signer and list of paths, newest first. */
static void choose(const history *h, closeness wanted, snapshot_choice *chosen) {
    for (size_t i = h->items.n; i > 0 && chosen->n < MOST_SNAPSHOTS; i--) {
        history_item *item = &h->items.at[i - 1];
        if (closeness_of(item) == wanted && !has_same_job(chosen, &item->root))
            chosen->at[chosen->n++] = item;
    }
}

static STATUS cache_snapshots(snapshot_intake *intake, const snapshot_choice *chosen, bool are_own) {
    intake->is_own = are_own;
    for (size_t i = 0; i < chosen->n; i++)
        TRY(cache_snapshot(intake, chosen->at[i]));
    return OK;
}

status cache_rebuild(cache *c, vault *v) {
    if (!may_read(vault_head(v), v->s->self))
        return OK;
    SCOPED(history) h = {0};
    TRY(history_add(&h, v));
    snapshot_choice own = {0}, others = {0};
    choose(&h, SIGNED_BY_SELF, &own);
    choose(&h, SIGNED_WITH_EARLIER_KEYS, &others);
    choose(&h, SIGNED_BY_ANOTHER, &others);
    SCOPED(snapshot_intake) intake = {.c = c};
    TRY(cache_snapshots(&intake, &own, true));
    return cache_snapshots(&intake, &others, false);
}
