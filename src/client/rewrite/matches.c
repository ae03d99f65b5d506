#include "client/rewrite/matches.h"

#include "base/operation.h"

void match_finder_free(match_finder *finder) {
    free(finder->found.at);
    diskmap_free(&finder->ways);
    diskmap_free(&finder->paths);
    free(finder->has_matched.at);
}

typedef struct {
    match_finder *finder;
    searched_snapshot current;
} snapshot_search;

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

static status note_match(void *context, const char *path, const entry *e, bool *descend) {
    snapshot_search *searching = context;
    match_finder *finder = searching->finder;
    SCOPED(buf) key = {0};
    SCOPED(buf) stored = {0};
    match_totals totals = {0};
    bool is_known;
    *descend = false;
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
    totals.snapshots++;
    return diskmap_put(&finder->paths, buf_span(&key), SPAN_OF(totals));
}

/* The items lie in one history, which is in the order of time. */
static int compare_by_vault(const void *a, const void *b) {
    const history_item *x = *(history_item *const *)a, *y = *(history_item *const *)b;
    return x->v == y->v ? ORDER(x, y) : strcmp(vault_head(x->v)->name, vault_head(y->v)->name);
}

static STATUS search_each(match_finder *finder, const history_choice *sorted) {
    snapshot_search searching = {.finder = finder};
    browser b = {.visit = note_match, .context = &searching};
    OWNED(search) s = search_new(&b, finder->wanted);
    vec_each (item, sorted) {
        searching.current = (searched_snapshot){.item = *item};
        b.damaged_paths = 0;
        TRY(search_snapshot(s, *item));
        searching.current.is_damaged = b.damaged_paths > 0 || !(*item)->opened;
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
    return result;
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
