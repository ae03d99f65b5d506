#include "client/restore/scope.h"

#include "base/operation.h"

#include <unistd.h>

restore_scope restore_scope_new(const restore_options *options) {
    return (restore_scope){.options = options,
                           .includes_used = xcalloc(options->includes.n + 1, sizeof(bool)),
                           .excludes_used = xcalloc(options->excludes.n + 1, sizeof(bool))};
}

void restore_scope_free(restore_scope *s) {
    free(s->includes_used);
    free(s->excludes_used);
}

status walk_from_start(object_reader *objects, const node *start, const tree_visitor *visitor) {
    SCOPED(buf) path = {0};
    if (start->e.type != ENTRY_DIRECTORY)
        path_push(&path, start->e.name);
    return tree_walk(objects, start, buf_string(&path), visitor);
}

static void note_matches(const patterns *list, bool *used, const char *path) {
    for (size_t i = 0; i < list->n; i++) {
        bool below;
        if (!used[i])
            used[i] = pattern_matches(&list->at[i], path, &below);
    }
}

bool scope_selects_path(restore_scope *s, const char *path, bool *may_select_below) {
    const restore_options *options = s->options;
    *may_select_below = true;
    if (options->excludes.n && patterns_match(&options->excludes, path, NULL)) {
        note_matches(&options->excludes, s->excludes_used, path);
        *may_select_below = false;
        return false;
    }
    if (options->includes.n == 0)
        return true;
    if (!patterns_match(&options->includes, path, may_select_below))
        return false;
    note_matches(&options->includes, s->includes_used, path);
    *may_select_below = true;
    return true;
}

bool scope_selects(restore_scope *s, walk_step *step) {
    bool stands_for_target = !step->parent && step->e->type == ENTRY_DIRECTORY;
    if (stands_for_target)
        return s->options->includes.n == 0;
    bool may_select_below;
    bool selected = scope_selects_path(s, step->path, &may_select_below);
    if (!may_select_below)
        step->descend = false;
    return selected;
}

static void report_unmatched(const restore_options *options, const char *flag, const pattern *p,
                             restore_report *report) {
    const char *hint = "";
    if (strchr(p->text, '['))
        hint = ". For a [ in a name, write \\[";
    else if (*p->text == '/' && !restore_starts_at_root(options))
        hint = ". Patterns start at the path after the colon";
    warning("--%s %s matches nothing%s", flag, p->text, hint);
    strings_add(&report->unmatched, p->text);
}

/* A file of exclusions is written for many trees, so most of its lines are expected to match nothing. */
void scope_report_unmatched(const restore_scope *s, restore_report *report) {
    const restore_options *options = s->options;
    for (size_t i = 0; i < options->includes.n; i++) {
        const pattern *p = &options->includes.at[i];
        if (!s->includes_used[i] && !p->negated)
            report_unmatched(options, "include", p, report);
    }
    for (size_t i = 0; i < options->excludes.n; i++) {
        const pattern *p = &options->excludes.at[i];
        if (s->excludes_used[i] || p->negated)
            continue;
        if (p->from_file)
            notice(NOTICE_DETAIL, "the exclusion %s matches nothing", p->text);
        else
            report_unmatched(options, "exclude", p, report);
    }
}

static int compare_with_saved(const void *path, const void *saved) {
    return span_compare(*(const span *)path, span_text(*(char *const *)saved));
}

static bool is_saved_path(const strings *saved, span path) {
    return saved->n && bsearch(&path, saved->at, saved->n, sizeof *saved->at, compare_with_saved);
}

/* Release 1.0 marked no directory, so for its snapshots the saved paths are all that there is to go by. */
static bool is_within_saved_paths(const restore_options *options, const char *below_start) {
    if (is_saved_path(options->saved_paths, span_text("/")))
        return true;
    SCOPED(buf) path = {0};
    if (!restore_starts_at_root(options))
        buf_add(&path, span_text(options->start_path));
    if (strcmp(below_start, "/") != 0)
        buf_add(&path, span_text(below_start));
    /* The path itself, or a directory above it, must be a saved one. */
    for (size_t length = strlen("/x"); length <= path.n; length++) {
        bool ends_name = length == path.n || path.p[length] == '/';
        if (ends_name && is_saved_path(options->saved_paths, (span){path.p, length}))
            return true;
    }
    return false;
}

/* Whoever marks a directory as partial also marks it if it was not saved. The paths cannot tell that of an
 * import from restic, whose tree need not start where they say. */
bool scope_directory_was_saved(const restore_scope *s, const walk_step *step) {
    if (step->e->marks & DIRECTORY_PARTIAL)
        return !(step->e->marks & DIRECTORY_NOT_SAVED);
    return is_within_saved_paths(s->options, step->path);
}

bool scope_start_is_in_saved_directory(const restore_scope *s) {
    const restore_options *options = s->options;
    return !options->parent_was_not_saved && is_within_saved_paths(options, "/") &&
           !is_saved_path(options->saved_paths, span_text(options->start_path));
}

bool scope_follows_link(const restore_scope *s, const walk_step *step) {
    return (step->e->marks & DIRECTORY_BEHIND_LINK) || !scope_directory_was_saved(s, step);
}

static bool looks_unchanged(const restore_options *options, const entry *e, const struct stat *st) {
    if (!S_ISREG(st->st_mode) || e->type != ENTRY_FILE)
        return false;
    bool sets_owners = geteuid() == 0 && !options->no_owner;
    if (sets_owners && (st->st_uid != e->uid || st->st_gid != e->gid))
        return false;
    return (uint64_t)st->st_size == e->size && (st->st_mode & ALLPERMS) == e->mode &&
           st->st_mtim.tv_sec == e->mtime.seconds && st->st_mtim.tv_nsec == e->mtime.nanoseconds;
}

bool scope_keeps_existing(const restore_options *options, const entry *e, const struct stat *existing) {
    timestamp modified = {.seconds = existing->st_mtim.tv_sec,
                          .nanoseconds = (uint32_t)existing->st_mtim.tv_nsec};
    switch (options->overwrite) {
    case REED_OVERWRITE_NEVER:
        return true;
    case REED_OVERWRITE_IF_NEWER:
        return timestamp_compare(e->mtime, modified) <= 0;
    case REED_OVERWRITE_IF_CHANGED:
        return looks_unchanged(options, e, existing);
    default:
        return false;
    }
}
