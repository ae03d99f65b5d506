/* What an earlier snapshot had at the same path is not read again, unless that is on the way to a match. */
#include "client/rewrite/matches.h"

#include "base/operation.h"
#include "client/rewrite/relative_paths.h"
#include "crypto/recent_set.h"
#include "crypto/sha256.h"

void match_finder_free(match_finder *finder) {
    free(finder->found.at);
    diskmap_free(&finder->ways);
    diskmap_free(&finder->paths);
    free(finder->has_matched.at);
}

/* Of the snapshots of one vault. */
typedef struct {
    match_finder *finder;
    object_reader objects;
    pattern_walk matching;
    recent_set known_directories;
    diskmap known_leaves;
    searched_snapshot current;
} snapshot_search;

static void snapshot_search_free(snapshot_search *searching) {
    object_reader_free(&searching->objects);
    free(searching->matching.at);
    recent_set_free(&searching->known_directories);
    diskmap_free(&searching->known_leaves);
}

static STATUS note_way(match_finder *finder, const char *path) {
    bool is_new = true;
    for (size_t length = strlen(path); is_new && length > 1;) {
        const char *slash = memrchr(path, '/', length);
        length = GREATER((size_t)(slash - path), 1);
        TRY(diskmap_add(&finder->ways, (span){.p = (const uint8_t *)path, .n = length}, &is_new));
    }
    return OK;
}

static void note_patterns(match_finder *finder, const char *path) {
    for (size_t i = 0; i < finder->wanted->n; i++)
        if (!finder->has_matched.at[i])
            finder->has_matched.at[i] = pattern_matches(&finder->wanted->at[i], path, NULL);
}

static STATUS note_match(snapshot_search *searching, const char *path, const entry *e) {
    match_finder *finder = searching->finder;
    SCOPED(buf) key = {0};
    SCOPED(buf) stored = {0};
    match_totals totals = {0};
    bool is_known;
    searching->current.matches++;
    buf_add(&key, span_text(vault_head(searching->current.item->v)->name));
    buf_u8(&key, 0);
    buf_add(&key, span_text(path));
    TRY(diskmap_get(&finder->paths, buf_span(&key), &stored, &is_known));
    if (is_known) {
        memcpy(&totals, stored.p, sizeof totals);
    } else {
        finder->path_count++;
        note_patterns(finder, path);
        TRY(note_way(finder, path));
    }
    totals.type = e->type;
    totals.size = e->size;
    totals.is_linked = entry_is_linked(e);
    totals.snapshots++;
    return diskmap_put(&finder->paths, buf_span(&key), SPAN_OF(totals));
}

static status visit(void *context, walk_step *at) {
    snapshot_search *searching = context;
    match_finder *finder = searching->finder;
    bool may_match_below = true;
    if (at->depth > 0 &&
        patterns_match_name(finder->wanted, &searching->matching, at->depth, at->e->name, &may_match_below)) {
        at->descend = false;
        return note_match(searching, at->path, at->e);
    }
    at->descend &= may_match_below;
    if (!at->descend || !at->e->has_object)
        return OK;
    TRY(diskmap_get(&finder->ways, span_text(at->path), NULL, &at->reads_known_leaves));
    digest key = SHA256_OF(SPAN_OF(at->e->object), span_text(at->path));
    at->descend = recent_set_add(&searching->known_directories, SPAN_OF(key)) || at->reads_known_leaves;
    return OK;
}

static status note_damage(void *context, const char *path) {
    snapshot_search *searching = context;
    status cause =
        searching->current.is_damaged ? ERR_DAMAGED : history_explain_damage(searching->current.item);
    if (cause != ERR_DAMAGED)
        return cause;
    browser_note_damage(&(browser){0}, path);
    searching->current.is_damaged = true;
    return OK;
}

static STATUS search_snapshot(snapshot_search *searching, history_item *item, const history_item *following) {
    /* Later snapshots may have the same damage, and must meet it again. */
    if (searching->current.is_damaged || searching->objects.v != item->v) {
        match_finder *finder = searching->finder;
        snapshot_search_free(searching);
        *searching = (snapshot_search){.finder = finder,
                                       .objects = {.v = item->v, .mode = PREFETCH_DIRECTORIES},
                                       .known_leaves = {.memory = KNOWN_LEAVES_MEMORY}};
    }
    searching->current = (searched_snapshot){.item = item, .is_damaged = !item->opened};
    if (!item->opened)
        return OK;
    SCOPED(node) root = {0};
    node_set(&root, &item->summary.root, NULL);
    object_reader_next_snapshot(&searching->objects, &root.e, history_item_root(following, item->v));
    tree_visitor visitor = {.visit = visit,
                            .damaged = note_damage,
                            .context = searching,
                            .known_leaves = &searching->known_leaves};
    return tree_walk(&searching->objects, &root, "", &visitor);
}

/* The items lie in one history, which is in the order of time. */
static int compare_by_vault(const void *a, const void *b) {
    const history_item *x = *(history_item *const *)a, *y = *(history_item *const *)b;
    return x->v == y->v ? ORDER(x, y) : strcmp(vault_head(x->v)->name, vault_head(y->v)->name);
}

static STATUS search_each(match_finder *finder, const history_choice *sorted) {
    SCOPED(snapshot_search) searching = {.finder = finder};
    for (size_t i = 0; i < sorted->n; i++) {
        status result =
            search_snapshot(&searching, sorted->at[i], i + 1 < sorted->n ? sorted->at[i + 1] : NULL);
        /* It has been forgotten and pruned meanwhile, which whoever rewrites it finds out again. */
        if (result == ERR_NOT_FOUND)
            searching.current.is_damaged = true;
        else
            TRY(result);
        if (searching.current.matches || searching.current.is_damaged)
            vec_add(&finder->found, searching.current);
        progress_add(1);
    }
    return OK;
}

status match_finder_search(match_finder *finder, const history_choice *chosen) {
    AUTO_FREE history_choice sorted = {0};
    vec_each (item, chosen)
        vec_add(&sorted, *item);
    vec_sort(&sorted, compare_by_vault);
    while (finder->has_matched.n < finder->wanted->n)
        vec_add(&finder->has_matched, false);
    progress_begin("searching", sorted.n, false);
    status result = search_each(finder, &sorted);
    progress_end();
    TRY(result);
    return warn_of_missed_paths(finder->wanted, &sorted, &finder->missed_paths);
}

void match_finder_warn_of_idle_patterns(const match_finder *finder) {
    for (size_t i = 0; i < finder->wanted->n; i++) {
        const pattern *p = &finder->wanted->at[i];
        if (!finder->has_matched.at[i] && !p->negated && !p->from_file)
            warning("%s matches nothing in these snapshots%s", p->text,
                    finder->path_count ? ", unless within another match" : "");
    }
}

status match_finder_each(match_finder *finder, const match_visitor *visitor) {
    SCOPED(buf) key = {0};
    SCOPED(buf) stored = {0};
    while (visitor->visit) {
        bool found;
        match_totals totals;
        TRY(diskmap_next(&finder->paths, &key, &stored, &found));
        if (!found)
            break;
        memcpy(&totals, stored.p, sizeof totals);
        const char *vault_name = buf_string(&key);
        TRY(visitor->visit(visitor->context, vault_name, vault_name + strlen(vault_name) + 1, &totals));
    }
    return OK;
}
