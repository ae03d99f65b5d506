#include "client/backup/sources/files/scan_plan.h"

#include "base/file.h"
#include "base/operation.h"
#include "client/backup/walk_order.h"

#include <fcntl.h>
#include <unistd.h>

void scan_plan_free(scan_plan *plan) {
    strings_free(&plan->paths);
    strings_free(&plan->followed);
    strings_free(&plan->matched);
    strings_free(&plan->missing);
    free(plan->real_path);
    free(plan->markers.at);
    free(plan->own.at);
}

bool scan_plan_was_named(const scan_plan *plan, const char *path) {
    const strings *matched = &plan->matched;
    return !matched->n || !bsearch(&path, matched->at, matched->n, sizeof *matched->at, compare_strings);
}

static bool is_excluded(scan_plan *plan, const char *path, bool named) {
    const backup_options *options = plan->options;
    if (!patterns_match(&options->excludes, path, NULL))
        return false;
    if (!named) {
        file_notice(NOTICE_DETAIL, path, "%s is left out by an exclude pattern", path);
        return true;
    }
    AUTO_FREE patterns exclusions = exclusions_for(options, path);
    if (!patterns_match(&exclusions, path, NULL)) {
        file_notice(NOTICE_INFO, path, "%s lies in an excluded directory, and is saved because it was named",
                    path);
        return false;
    }
    report_skipped(&plan->skipped, path, ERR_USAGE,
                   "skipped %s: it is named as a source, but also left out by an exclude pattern", path);
    strings_add(&plan->missing, path);
    return true;
}

#define PIPE_IS_NOT_READ "%s is a pipe, and what comes through it is not saved. For that, use --stdin"

/* It warns of a link that is not followed, since the user probably meant what it leads to. */
static bool should_follow_link(scan_plan *plan, const char *given, const char *path) {
    struct stat behind;
    if (stat(path, &behind) != 0)
        return false;
    if (S_ISBLK(behind.st_mode) || (S_ISDIR(behind.st_mode) && path_ends_as_directory(given)))
        return true;
    if (S_ISFIFO(behind.st_mode)) {
        /* This is what a shell makes of <(COMMAND), so the contents were certainly meant. */
        report_skipped(&plan->skipped, path, ERR_USAGE, PIPE_IS_NOT_READ, given);
    } else if (S_ISDIR(behind.st_mode)) {
        file_notice(NOTICE_WARNING, path,
                    "%s is a symbolic link, and only the link is saved. For what it leads to, write %s/",
                    given, given);
    } else {
        file_notice(
            NOTICE_WARNING, path,
            "%s is a symbolic link, and only the link is saved. Name the file itself for its contents",
            given);
    }
    return false;
}

static void add_path(scan_plan *plan, const char *given, bool named) {
    const char *record_as = plan->options->record_as;
    AUTO_FREE char *real = path_absolute(given);
    AUTO_FREE char *path = path_rooted(record_as ? record_as : real);
    struct stat st;
    /* An empty name must be missing, and not stand for the working directory. */
    if (lstat(*given ? real : "", &st) != 0) {
        report_unreadable(&plan->skipped, *given ? real : given, given);
        strings_add(&plan->missing, *given ? path : given);
        return;
    }
    if (is_excluded(plan, path, named))
        return;
    if (S_ISFIFO(st.st_mode))
        file_notice(NOTICE_WARNING, path, PIPE_IS_NOT_READ, given);
    if (S_ISLNK(st.st_mode) && should_follow_link(plan, given, real))
        strings_add(&plan->followed, path);
    if (!named)
        strings_add(&plan->matched, path);
    if (record_as)
        plan->real_path = TAKE(real);
    vec_add(&plan->paths, TAKE(path));
}

static void rename_in(strings *list, const char *old_path, const char *new_path) {
    if (!strings_has(list, old_path))
        return;
    strings_remove(list, old_path);
    strings_add(list, new_path);
}

/* The real path of a directory in `outer`, if a link in `outer` leads to it. Otherwise NULL. */
static char *path_behind_inner_link(const char *outer, const char *directory) {
    AUTO_FREE char *real_outer = realpath(outer, NULL);
    AUTO_FREE char *real = realpath(directory, NULL);
    if (!real_outer || !real)
        return NULL;
    AUTO_FREE char *joined = xprintf("%s/%s", real_outer, directory + strlen(outer));
    AUTO_FREE char *without_links = path_rooted(joined);
    return strcmp(real, without_links) == 0 ? NULL : TAKE(real);
}

/* A link within one path is saved as a link. So another path that is named through it, as app/current/conf
 * is beside app, is saved under its real path. The paths are in the order of the walk. */
static void resolve_inner_links(scan_plan *plan) {
    const char *outer = plan->paths.at[0];
    AUTO_FREE char *checked = xstrdup(outer); /* the last directory that was found to lie behind no link */
    for (char **path = plan->paths.at + 1; path < plan->paths.at + plan->paths.n; path++) {
        if (!path_is_within(span_text(*path), span_text(outer))) {
            outer = *path;
            continue;
        }
        AUTO_FREE char *parent = path_parent(*path);
        AUTO_FREE char *real_parent =
            strcmp(parent, checked) == 0 ? NULL : path_behind_inner_link(outer, parent);
        if (!real_parent) {
            free(checked);
            checked = TAKE(parent);
            continue;
        }
        AUTO_FREE char *joined = xprintf("%s%s", real_parent, strrchr(*path, '/'));
        AUTO_FREE char *named = TAKE(*path);
        *path = path_rooted(joined);
        file_notice(NOTICE_INFO, *path, "%s is saved as %s, because it lies behind a link in %s", named,
                    *path, outer);
        rename_in(&plan->followed, named, *path);
        rename_in(&plan->matched, named, *path);
    }
}

static void put_in_order(scan_plan *plan) {
    strings_sort_unique(&plan->matched);
    strings_sort_unique(&plan->paths);
    sort_in_walk_order(&plan->paths);
}

static bool can_match_in(const pattern *exclusion, const strings *paths) {
    vec_each (path, paths) {
        bool may_match_below;
        if (pattern_matches(exclusion, *path, &may_match_below) || may_match_below)
            return true;
    }
    return false;
}

/* A pattern with a leading slash starts at the root, and not at the source as it does for rsync and git. A
 * file of patterns often serves several backups, so its lines get one notice together. */
static void report_useless_patterns(const scan_plan *plan) {
    const pattern *first_in_file = NULL;
    size_t in_files = 0;
    vec_each (exclusion, &plan->options->excludes) {
        if (can_match_in(exclusion, &plan->paths))
            continue;
        if (!exclusion->from_file) {
            warning("--exclude %s can match nothing in the sources, since it starts at the root",
                    exclusion->text);
            continue;
        }
        if (!first_in_file)
            first_in_file = exclusion;
        in_files++;
    }
    if (first_in_file)
        notice(NOTICE_INFO,
               "%zu of the patterns read from files can match nothing in the sources, such as %s", in_files,
               first_in_file->text);
}

static STATUS check_recorded_path(const scan_plan *plan) {
    const char *path = plan->paths.at[0];
    size_t depth = 0;
    for (const char *slash = strchr(path, '/'); slash; slash = strchr(slash + 1, '/')) {
        depth++;
        if (strcspn(slash + 1, "/") > ENTRY_MAX_NAME || depth > TREE_MAX_DEPTH)
            return failure(ERR_USAGE, "--as takes at most %d names of %d bytes", TREE_MAX_DEPTH,
                           ENTRY_MAX_NAME);
    }
    struct stat st;
    bool exists = fstatat(AT_FDCWD, plan->real_path, &st, plan->followed.n ? 0 : AT_SYMLINK_NOFOLLOW) == 0;
    if (strcmp(path, "/") == 0 && exists && !S_ISDIR(st.st_mode))
        return failure(ERR_USAGE, "--as / takes a directory, and %s is none", plan->real_path);
    return OK;
}

status scan_plan_make(const backup_options *options, scan_plan *out) {
    size_t count = options->paths.n + options->matched_paths.n;
    out->options = options;
    if (options->record_as && count != 1)
        return failure(ERR_USAGE, "--as takes one source, and not %zu", count);
    TRY(markers_of(options, &out->markers));
    vec_each (given, &options->matched_paths)
        add_path(out, *given, false);
    vec_each (given, &options->paths) {
        size_t before = out->paths.n;
        add_path(out, *given, true);
        /* A path that is named counts as named, even if a wildcard found it too. */
        if (out->paths.n > before)
            strings_remove(&out->matched, out->paths.at[before]);
    }
    if (out->paths.n == 0)
        return failure(ERR_FAILED, "there is nothing to back up: every source is missing or excluded");
    put_in_order(out);
    resolve_inner_links(out);
    put_in_order(out);
    if (!out->skipped.problems)
        report_useless_patterns(out);
    return options->record_as ? check_recorded_path(out) : OK;
}

void scan_plan_leave_out_own(scan_plan *plan, const session *s) {
    if (plan->knows_own)
        return;
    plan->knows_own = true;
    own_directories_find(s, &plan->own);
    vec_each (path, &plan->paths) {
        const char *real = plan->real_path ? plan->real_path : *path;
        struct stat st;
        if (!scan_plan_was_named(plan, *path) || stat(real, &st) != 0 ||
            !own_directories_have(&plan->own, &st))
            continue;
        report_skipped(&plan->skipped, *path, ERR_USAGE,
                       "skipped all that is in %s: it is the repository or its cache", real);
    }
}
