#include "client/backup/sources/files/path_list.h"

#include "base/expand.h"
#include "base/file.h"
#include "base/operation.h"
#include "base/pattern.h"
#include "base/text.h"
#include "os/directory.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/stat.h>

void path_list_free(path_list *list) {
    strings_free(&list->named);
    strings_free(&list->matched);
}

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

/* Replaces each of the prefixes by the paths that go on with this component of a line. Returns false if a
 * directory could not be listed. */
static bool extend_paths(strings *paths, const char *component) {
    SCOPED(strings) prefixes = *paths;
    SCOPED(patterns) wildcard = {0};
    /* A pattern's ** would match any depth, and here it is one name. */
    AUTO_FREE char *rooted = xprintf("/%s", strcmp(component, "**") == 0 ? "*" : component);
    bool is_wildcard = strpbrk(component, "*?[\\") && patterns_add(&wildcard, rooted, false) == OK;
    bool complete = true;
    *paths = (strings){0};
    vec_each (prefix, &prefixes) {
        if (!is_wildcard)
            vec_add(paths, xprintf("%s%s", *prefix, component));
        else if (!add_matching_names(*prefix, &wildcard, paths))
            complete = false;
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
        const char *component = strsep(&rest, "/");
        if (!extend_paths(&paths, component))
            complete = false;
        if (rest)
            extend_paths(&paths, "/");
    }
    size_t before = matches->n;
    vec_each (path, &paths) {
        if (exists(*path))
            strings_add(matches, *path);
        else if (errno == EACCES)
            complete = false;
    }
    if (!complete)
        warning("a directory that cannot be read may hide matches of %s", line);
    return complete && matches->n > before;
}

/* A name that is there as it stands is never trimmed, expanded, or taken for a comment or a wildcard. A line
 * that finds nothing is added all the same, so that the backup reports it as missing. */
static void add_pattern_line(path_list *list, char *line, const char *list_name, size_t number) {
    if (!exists(line))
        line = text_trim(line);
    if (exists(line)) {
        strings_add(&list->named, line);
        return;
    }
    if (!*line || *line == '#')
        return;
    SCOPED(strings) unset = {0};
    AUTO_FREE char *expanded = expand_line(line, &unset);
    if (exists(expanded)) {
        strings_add(&list->named, expanded);
        return;
    }
    SCOPED(strings) also_unset = {0};
    AUTO_FREE char *wildcard = expand_pattern(line, &also_unset);
    if (add_matches(wildcard, &list->matched))
        return;
    vec_each (variable, &unset)
        warning("%s, line %zu: the variable %s is not set", list_name, number, *variable);
    strings_add(&list->named, expanded);
}

static void split_at_nul(buf *text, strings *lines) {
    const char *start = buf_string(text);
    for (const char *line = start; line < start + text->n; line += strlen(line) + 1)
        strings_add(lines, line);
}

status path_list_add(path_list *list, buf *text, const char *name, reed_path_list_format format) {
    SCOPED(strings) lines = {0};
    if (format == REED_PATH_LIST_RAW)
        split_at_nul(text, &lines);
    else
        TRY(text_lines(text, name, &lines));
    size_t before = list->named.n + list->matched.n;
    for (size_t i = 0; i < lines.n; i++) {
        if (format == REED_PATH_LIST_PATTERNS)
            add_pattern_line(list, lines.at[i], name, i + 1);
        else if (*lines.at[i])
            strings_add(&list->named, lines.at[i]);
    }
    if (list->named.n + list->matched.n == before)
        warning("%s lists no path", name);
    return OK;
}
