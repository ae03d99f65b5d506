#include "client/rewrite/relative_paths.h"

#include "base/operation.h"
#include "base/text.h"
#include "client/read/walk.h"
#include "crypto/recent_set.h"
#include "crypto/sha256.h"

enum { MOST_WARNINGS = 20 };

typedef struct {
    const patterns *wanted;
    bool spans_directories; /* some pattern does, so it may tell two places of one name apart */
    recent_set seen;        /* directories, and the paths that were counted */
    uint64_t count;
    const history_item *item;
    span prefix; /* the directory in which restic may have run */
} missed_search;

static void missed_search_free(missed_search *search) {
    recent_set_free(&search->seen);
}

static void note_miss(missed_search *search, const char *path, const char *as_recorded) {
    if (patterns_match(search->wanted, path, NULL) || !recent_set_add(&search->seen, span_text(path)))
        return;
    search->count++;
    if (search->count <= MOST_WARNINGS)
        warning("snapshot %s seems to have %s as %s, since restic was given a relative path. No pattern "
                "matches that. To take it out too, name it so",
                short_id(&search->item->root.id).s, as_recorded, path);
}

static status visit_as_recorded(void *context, walk_step *at) {
    missed_search *search = context;
    AUTO_FREE char *as_recorded = xprintf("%.*s%s", (int)search->prefix.n, search->prefix.p, at->path);
    bool may_match_below;
    if (patterns_match(search->wanted, as_recorded, &may_match_below)) {
        note_miss(search, at->path, as_recorded);
        at->descend = false;
    }
    at->descend = at->descend && may_match_below && search->spans_directories;
    if (at->descend && at->e->has_object) {
        digest key = SHA256_OF(SPAN_OF(at->e->object), span_text(as_recorded));
        at->descend = recent_set_add(&search->seen, SPAN_OF(key));
    }
    return OK;
}

/* The search for the matches themselves tells of damage. */
static STATUS search_with_prefix(missed_search *search, const walk_step *at, span prefix) {
    SCOPED(node) top = {0};
    node_set(&top, at->e, NULL);
    search->prefix = prefix;
    return tree_walk(
        at->src, &top, at->path,
        &(tree_visitor){.visit = visit_as_recorded, .damaged = ignore_damage, .context = search});
}

/* The import has marked the directories that only lead on. The first entries below them are what was typed.
 */
static status visit_top(void *context, walk_step *at) {
    missed_search *search = context;
    const strings *recorded = &search->item->summary.paths;
    if (at->e->type == ENTRY_DIRECTORY && (at->e->marks & DIRECTORY_NOT_SAVED))
        return OK;
    at->descend = false;
    if (strings_has(recorded, at->path))
        return OK;
    size_t length = strlen(at->path);
    bool ends_a_path = false;
    vec_each (path, recorded) {
        size_t whole = strlen(*path);
        if (whole <= length || strcmp(*path + whole - length, at->path) != 0)
            continue;
        ends_a_path = true;
        TRY(search_with_prefix(search, at, (span){.p = (const uint8_t *)*path, .n = whole - length}));
    }
    /* For ".", restic puts the directory's entries at the top. */
    vec_each (path, recorded)
        if (at->depth == 1 && !ends_a_path && strcmp(*path, "/") != 0)
            TRY(search_with_prefix(search, at, span_text(*path)));
    return OK;
}

/* A copy of an import has such a tree too, and format 1 has none. */
static bool has_tree_from_restic(const history_item *item) {
    return item->opened && item->summary.unrecorded == UNRECORDED_INODE_FLAGS;
}

status warn_of_missed_paths(const patterns *wanted, const history_choice *chosen, uint64_t *count) {
    SCOPED(missed_search) search = {.wanted = wanted};
    vec_each (p, wanted)
        search.spans_directories |= strchr(p->text, '/') != NULL;
    vec_each (item, chosen) {
        if (!has_tree_from_restic(*item))
            continue;
        SCOPED(object_reader) objects = {.v = (*item)->v};
        SCOPED(node) root = {0};
        node_set(&root, &(*item)->summary.root, NULL);
        search.item = *item;
        TRY(tree_walk(&objects, &root, "",
                      &(tree_visitor){.visit = visit_top, .damaged = ignore_damage, .context = &search}));
    }
    if (search.count > MOST_WARNINGS)
        warning("the same goes for %s", counted(search.count - MOST_WARNINGS, "further path").s);
    *count += search.count;
    return OK;
}
