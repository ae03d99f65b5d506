#include "client/backup/path_list.h"

#include "base/expand.h"
#include "base/report.h"
#include "base/text.h"

#include <errno.h>
#include <glob.h>
#include <sys/stat.h>

static bool exists(const char *path) {
    struct stat st;
    return lstat(path, &st) == 0;
}

/* Stops the search at a directory that cannot be read, since it may hide matches. */
static int hides_matches(const char *directory, int error) {
    (void)directory;
    return error != ENOENT && error != ENOTDIR && error != ELOOP;
}

static bool is_dot_or_dot_dot(const char *path) {
    const char *slash = strrchr(path, '/'), *name = slash ? slash + 1 : path;
    return strcmp(name, ".") == 0 || strcmp(name, "..") == 0;
}

/* False if it has no match, or may have more than could be found. */
static bool add_matches(const char *wildcard, strings *paths) {
    glob_t matches = {0};
    size_t before = paths->n;
    int result = glob(wildcard, GLOB_PERIOD, hides_matches, &matches);
    if (result == GLOB_ABORTED) {
        warning("a directory that cannot be read may hide matches of %s", wildcard);
        globfree(&matches);
        matches = (glob_t){0};
        (void)glob(wildcard, GLOB_PERIOD, NULL, &matches);
    }
    for (size_t i = 0; i < matches.gl_pathc; i++)
        if (!is_dot_or_dot_dot(matches.gl_pathv[i]))
            strings_add(paths, matches.gl_pathv[i]);
    globfree(&matches);
    return result == 0 && paths->n > before;
}

/* A name that is there as it stands is never trimmed, expanded, or taken for a comment or a wildcard. A line
 * that finds nothing is added all the same, so that the backup reports it as missing. */
static void add_typed(char *line, const char *list_name, size_t number, backup_options *options) {
    if (!exists(line))
        line = text_trim(line);
    if (exists(line)) {
        strings_add(&options->paths, line);
        return;
    }
    if (!*line || *line == '#')
        return;
    SCOPED(strings) unset = {0};
    AUTO_FREE char *expanded = expand_line(line, &unset);
    if (exists(expanded)) {
        strings_add(&options->paths, expanded);
        return;
    }
    SCOPED(strings) also_unset = {0};
    AUTO_FREE char *wildcard = expand_pattern(line, &also_unset);
    if (add_matches(wildcard, &options->matched_paths))
        return;
    vec_each (variable, &unset)
        warning("%s, line %zu: the variable %s is not set", list_name, number, *variable);
    strings_add(&options->paths, expanded);
}

status path_list_read(buf *text, const char *name, path_list_kind kind, backup_options *options) {
    SCOPED(strings) lines = {0};
    if (kind == PATH_LIST_RAW)
        for (const char *path = buf_string(text); path < (char *)text->p + text->n; path += strlen(path) + 1)
            strings_add(&lines, path);
    else
        TRY(text_lines(text, name, &lines));
    size_t before = options->paths.n + options->matched_paths.n;
    for (size_t i = 0; i < lines.n; i++) {
        if (kind == PATH_LIST_TYPED)
            add_typed(lines.at[i], name, i + 1, options);
        else if (*lines.at[i])
            strings_add(&options->paths, lines.at[i]);
    }
    if (options->paths.n + options->matched_paths.n == before)
        warning("%s lists no path", name);
    return OK;
}
