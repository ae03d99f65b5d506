/* Lists of path patterns, with restic's meaning.
 *
 * A pattern is a run of components that may hold *, ? and [a-z]; ** stands for any number of them.
 * With a leading / it is anchored at the root, and otherwise matches at any depth. What matches a
 * directory matches all below it. A leading ! takes back earlier matches; the last match decides.
 * Patterns and paths are compared by character, in Unicode's composed form. */
#pragma once

#include "base/name_glob.h"

enum { PATTERN_MAX_LENGTH = 4096, PATTERN_MAX_COMPONENTS = 63 };

typedef struct {
    VEC(name_glob) components;
    uint64_t any_depth; /* bit i is set if component i is ** */
} path_glob;

typedef struct {
    char *text; /* as the user wrote it */
    bool from_file, negated, ignore_case;
    path_glob glob;
    path_glob in_home; /* with the home directory for a leading ~/, or empty */
} pattern;
typedef VEC(pattern) patterns;

/* ERR_USAGE for a malformed pattern. A leading ~/ matches the home directory, and also any directory that
 * is named ~. */
STATUS patterns_add(patterns *list, const char *text, bool ignore_case);
/* One pattern a line. Blank lines and lines that start with # are skipped, and the others go through
 * expand_pattern. Errors, and warnings of unset variables, name the file and the line. */
STATUS patterns_add_lines(patterns *list, buf *text, const char *name, bool ignore_case);
/* `below` may be NULL. It says whether something beneath the path could match. */
bool patterns_match(const patterns *list, const char *path, bool *below);
/* The same for one pattern, whether or not it is negated. */
bool pattern_matches(const pattern *p, const char *path, bool *below);
void patterns_free(patterns *list);

/* For a walk, which need not match a directory's path again for each name in it. Zero it to start. */
typedef VEC(uint64_t) pattern_walk;
/* As patterns_match, for the path that ends in `name`. The root's entries have depth 1, and the last call
 * with one depth less must have been for the name's directory. The list is always the same. */
bool patterns_match_name(const patterns *list, pattern_walk *walk, size_t depth, span name, bool *below);
