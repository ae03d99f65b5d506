#include "client/read/search.h"

#include "base/file.h"
#include "base/operation.h"
#include "base/text.h"
#include "crypto/sha256.h"

/* A memory that is full is emptied, but not for each snapshot, since a single tree may fill it. */
enum { SNAPSHOTS_PER_EMPTYING = 8 };
/* An idmap is at least a quarter full. */
#define MAP_BYTES_PER_KEY (4 * sizeof(idmap_slot))

/* A directory object that was read. A tree must not use one twice, even in a part that is not read again. */
typedef struct {
    uint64_t used_in; /* the number of the last snapshot that had it */
} known_object;

/* What a walk met in a directory: a match, or a directory with an object of its own. */
typedef struct {
    char *path;
    node *match; /* one of these two is set */
    struct known_directory *below;
} finding;

typedef struct known_directory {
    digest key; /* of its vault, path and object */
    VEC(known_object *) objects;
    VEC(finding) findings; /* with those in nested directories */
    bool is_incomplete;    /* for damage, a part that the caller skipped, or lack of memory */
} known_directory;

struct search {
    browser *browser;
    const patterns *wanted;
    pattern_walk matching;
    object_reader src; /* for the vault that was searched last */
    uint64_t snapshot; /* the number of the current one, from 1 */

    idmap objects;                 /* from a directory object's id */
    idmap complete;                /* from a directory's key */
    VEC(known_directory *) owned;  /* complete or not */
    VEC(known_directory *) within; /* the walk is in these; NULL for one that got no memory */
    size_t memory;
    bool is_full;
    uint64_t emptied_at; /* a snapshot's number */
};

static void known_directory_free(known_directory *directory) {
    vec_each (found, &directory->findings) {
        if (found->match)
            node_free(found->match);
        free(found->match);
        free(found->path);
    }
    free(directory->findings.at);
    free(directory->objects.at);
    free(directory);
}

static void forget_everything(search *s) {
    vec_each (directory, &s->owned)
        known_directory_free(*directory);
    s->owned.n = 0;
    for (size_t i = 0; i < s->objects.cap; i++)
        free(s->objects.slots[i].value);
    idmap_free(&s->objects);
    idmap_free(&s->complete);
    s->memory = 0;
    s->is_full = false;
    s->emptied_at = s->snapshot;
}

search *search_new(browser *b, const patterns *wanted) {
    search *s = xcalloc(1, sizeof *s);
    *s = (search){.browser = b, .wanted = wanted};
    return s;
}

void search_free(search *s) {
    forget_everything(s);
    object_reader_free(&s->src);
    free(s->matching.at);
    free(s->owned.at);
    free(s->within.at);
    free(s);
}

/* Remembering. */

static known_directory *innermost(const search *s) {
    return s->within.n ? s->within.at[s->within.n - 1] : NULL;
}

/* Those around it become incomplete as the walk leaves it. */
static void mark_incomplete(const search *s) {
    if (innermost(s))
        innermost(s)->is_incomplete = true;
}

static bool take_memory(search *s, size_t bytes) {
    s->is_full |= s->memory + bytes > SEARCH_MEMORY;
    if (s->is_full)
        mark_incomplete(s);
    else
        s->memory += bytes;
    return !s->is_full;
}

static bool is_remembering(const search *s) {
    return innermost(s) && !innermost(s)->is_incomplete;
}

static void remember_match(search *s, const walk_step *step) {
    if (!is_remembering(s))
        return;
    SCOPED(node) copy = {0};
    node_set(&copy, step->e, NULL);
    if (!take_memory(s, 2 * sizeof(finding) + sizeof copy + copy.storage.cap + strlen(step->path)))
        return;
    finding found = {.path = xstrdup(step->path), .match = xcalloc(1, sizeof copy)};
    *found.match = copy;
    copy = (node){0};
    vec_add(&innermost(s)->findings, found);
}

static void remember_directory(search *s, const char *path, known_directory *directory) {
    if (!directory || directory->is_incomplete)
        mark_incomplete(s);
    else if (is_remembering(s) && take_memory(s, 2 * sizeof(finding) + strlen(path)))
        *vec_push(&innermost(s)->findings) = (finding){.path = xstrdup(path), .below = directory};
}

static status on_object(void *context, const digest *id, const object *o, const digest *place) {
    search *s = context;
    (void)o, (void)place;
    known_object *known = idmap_get(&s->objects, id);
    if (known && known->used_in == s->snapshot)
        return failure(ERR_DAMAGED, "the snapshot uses directory object %s twice", short_id(id).s);
    if (!known && take_memory(s, sizeof *known + MAP_BYTES_PER_KEY)) {
        known = xcalloc(1, sizeof *known);
        idmap_put(&s->objects, id, known);
    }
    if (!known)
        return OK;
    known->used_in = s->snapshot;
    if (is_remembering(s) && take_memory(s, 2 * sizeof(known_object *)))
        vec_add(&innermost(s)->objects, known);
    return OK;
}

static void enter_directory(search *s, const digest *key) {
    known_directory *directory = NULL;
    if (take_memory(s, sizeof *directory + MAP_BYTES_PER_KEY)) {
        directory = xcalloc(1, sizeof *directory);
        directory->key = *key;
        vec_add(&s->owned, directory);
    }
    vec_add(&s->within, directory);
}

static status on_leave(void *context, const walk_step *step) {
    search *s = context;
    if (!step->e->has_object)
        return OK;
    known_directory *directory = innermost(s);
    s->within.n--;
    if (directory && !directory->is_incomplete)
        idmap_put(&s->complete, &directory->key, directory);
    remember_directory(s, step->path, directory);
    return OK;
}

/* Recalling. */

static bool is_unused_so_far(const search *s, const known_directory *directory) {
    vec_each (known, &directory->objects)
        if ((*known)->used_in == s->snapshot)
            return false;
    vec_each (found, &directory->findings)
        if (found->below && !is_unused_so_far(s, found->below))
            return false;
    return true;
}

static STATUS recall(search *s, const known_directory *directory) {
    TRY(check_cancelled());
    vec_each (known, &directory->objects)
        (*known)->used_in = s->snapshot;
    const char *skipped = NULL; /* the path of the last match whose contents the caller does not want */
    vec_each (found, &directory->findings) {
        if (skipped && path_is_within(span_text(found->path), span_text(skipped)))
            continue;
        if (found->below) {
            TRY(recall(s, found->below));
            continue;
        }
        bool descend = true;
        TRY(s->browser->visit(s->browser->context, found->path, &found->match->e, &descend));
        if (!descend)
            skipped = found->path;
    }
    return OK;
}

/* The walk. */

static STATUS recall_or_enter(search *s, walk_step *step) {
    digest key = SHA256_OF(SPAN_OF(s->src.v->id), SPAN_OF(step->e->object), span_text(step->path));
    known_directory *directory = idmap_get(&s->complete, &key);
    if (!directory || !is_unused_so_far(s, directory)) {
        enter_directory(s, &key);
        return OK;
    }
    step->descend = false;
    remember_directory(s, step->path, directory);
    return recall(s, directory);
}

static STATUS visit_if_matching(search *s, walk_step *step) {
    bool could_match_below;
    if (!patterns_match_name(s->wanted, &s->matching, step->depth, step->e->name, &could_match_below)) {
        step->descend &= could_match_below;
        return OK;
    }
    remember_match(s, step);
    TRY(s->browser->visit(s->browser->context, step->path, step->e, &step->descend));
    if (step->e->type == ENTRY_DIRECTORY && !step->descend)
        mark_incomplete(s);
    return OK;
}

static status on_entry(void *context, walk_step *step) {
    search *s = context;
    /* The root has no name that could match. */
    if (step->depth > 0)
        TRY(visit_if_matching(s, step));
    return step->descend && step->e->has_object ? recall_or_enter(s, step) : OK;
}

static status on_damage(void *context, const char *path) {
    const search *s = context;
    mark_incomplete(s);
    browser_note_damage(s->browser, path);
    return OK;
}

status search_snapshot(search *s, const history_item *item) {
    /* Its summary is damaged, which the history has counted. */
    if (!item->opened)
        return OK;
    s->snapshot++;
    if (s->is_full && s->snapshot - s->emptied_at >= SNAPSHOTS_PER_EMPTYING)
        forget_everything(s);
    if (s->src.v != item->v) {
        object_reader_free(&s->src);
        s->src =
            (object_reader){.v = item->v, .mode = PREFETCH_DIRECTORIES, .watch = on_object, .context = s};
    }
    SCOPED(node) root = {0};
    node_set(&root, &item->summary.root, NULL);
    tree_visitor visitor = {.visit = on_entry, .leave = on_leave, .damaged = on_damage, .context = s};
    return tree_walk(&s->src, &root, "", &visitor);
}
