#include "cli/selection.h"

#include "base/file.h"
#include "base/operation.h"

/* Each of several limits applies, so the narrowest wins. */
static STATUS read_range(const invocation *call, time_range *range) {
    vec_each (f, &call->flags) {
        bool is_start = strcmp(f->name, "after") == 0;
        if (!is_start && strcmp(f->name, "before") != 0)
            continue;
        int64_t limit;
        TRY(about_flag(f->name, parse_time_limit(f->value, &limit)));
        if (is_start && (!range->has_start || limit > range->start))
            range->start = limit;
        if (!is_start && (!range->has_end || limit < range->end))
            range->end = limit;
        range->has_start |= is_start;
        range->has_end |= !is_start;
    }
    if (range->has_start && range->has_end && range->start >= range->end)
        return failure(ERR_USAGE, "no time is both --after %s and --before %s",
                       format_local_time(range->start).s, format_local_time(range->end).s);
    return OK;
}

status given_filter(const invocation *call, history_filter *out) {
    flag_values(call, "host", &out->hosts);
    flag_values(call, "user", &out->users);
    flag_values(call, "path", &out->paths);
    flag_values(call, "tag", &out->tags);
    return read_range(call, &out->range);
}

status load_filtered(const history_filter *filter, session *s, const char *vault_name,
                     bool (*right)(const record *, const member *), history *out) {
    return load_filtered_history(s, vault_name, filter, right, out);
}

status load_history(const invocation *call, session *s, const char *vault_name,
                    bool (*right)(const record *, const member *), history *out) {
    SCOPED(history_filter) filter = {0};
    TRY(given_filter(call, &filter));
    return load_filtered(&filter, s, vault_name, right, out);
}

status require_sound_history(const history *h) {
    return history_require_undamaged(h);
}

status choose_snapshots(const history *h, const strings *names, history_choice *out) {
    return history_find_all(h, names, out);
}

status select_named(const invocation *call, session *s, bool (*right)(const record *, const member *),
                    history *h, history_choice *out) {
    SCOPED(history_filter) filter = {0};
    TRY(given_filter(call, &filter));
    return select_named_snapshots(s, named_vault(call), &filter, &call->words, right, h, out);
}

void selection_free(selection *sel) {
    node_free(&sel->start);
    history_free(&sel->h);
    free(sel->path);
}

status select_snapshot(const invocation *call, session *s, const char *word, const char *inside,
                       selection *out) {
    size_t length = strcspn(word, ":");
    AUTO_FREE char *name = xstrndup(word, length);
    AUTO_FREE char *rooted = xprintf("/%s/%s", word + length + (word[length] == ':'), inside ? inside : "");
    out->path = path_rooted(rooted);
    SCOPED(history_filter) filter = {0};
    TRY(given_filter(call, &filter));
    TRY(select_readable_snapshot(s, named_vault(call), &filter, name, &out->h, &out->item));
    SCOPED(object_reader) src = {out->item->v};
    return tree_resolve(&src, &out->item->about.root, out->path, &out->start);
}
