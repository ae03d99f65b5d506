#include "client/backup/path_list.h"

#include "base/expand.h"
#include "base/file.h"
#include "base/operation.h"
#include "base/text.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/stat.h>

static bool exists(const char *path) {
    struct stat st;
    return lstat(path, &st) == 0;
}

/* Adds the paths that `prefix`, which is empty or ends with a slash, has with each name that matches. Returns
 * false if the directory is there and cannot be listed. */
static bool add_matching_names(const char *prefix, const patterns *wildcard, strings *paths) {
    SCOPED(strings) names = {0};
    AUTO_CLOSE int fd = open(*prefix ? prefix : ".", O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (fd < 0 || !directory_names(fd, &names))
        return errno == ENOENT || errno == ENOTDIR || errno == ELOOP;
    vec_each (name, &names) {
        AUTO_FREE char *rooted = xprintf("/%s", *name);
        if (patterns_match(wildcard, rooted, NULL))
            vec_add(paths, xprintf("%s%s", prefix, *name));
    }
    return true;
}

/* Replaces each of the prefixes by the paths that go on with this component of a line. */
static bool extend_paths(strings *paths, const char *component) {
    SCOPED(strings) prefixes = *paths;
    SCOPED(patterns) wildcard = {0};
    /* A pattern's ** would match any depth, and here it is one name. */
    AUTO_FREE char *rooted = xprintf("/%s", strcmp(component, "**") == 0 ? "*" : component);
    bool is_wildcard = strpbrk(component, "*?[\\") && patterns_add(&wildcard, rooted, false) == OK;
    bool complete = true;
    *paths = (strings){0};
    vec_each (prefix, &prefixes) {
        if (is_wildcard)
            complete &= add_matching_names(*prefix, &wildcard, paths);
        else
            vec_add(paths, xprintf("%s%s", *prefix, component));
    }
    return complete;
}

/* Expands one component at a time, because glob(3) either passes over hidden directories or matches "..".
 * False if there is no match, or if there may be more than could be found. */
static bool add_matches(const char *line, strings *matches) {
    SCOPED(strings) paths = {0};
    AUTO_FREE char *copy = xstrdup(line);
    bool complete = true;
    strings_add(&paths, "");
    for (char *rest = copy; rest;) {
        complete &= extend_paths(&paths, strsep(&rest, "/"));
        if (rest)
            extend_paths(&paths, "/");
    }
    size_t before = matches->n;
    vec_each (path, &paths) {
        if (exists(*path))
            strings_add(matches, *path);
        else
            complete &= errno != EACCES;
    }
    if (!complete)
        warning("a directory that cannot be read may hide matches of %s", line);
    return complete && matches->n > before;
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
