/* One component of a pattern: *, ?, sets and backslashes, matched by character whatever the locale.
 *
 * Text is UTF-8, and a byte that is not valid UTF-8 counts as a character of its own. The caller brings the
 * pattern and the name to the same normal form. */
#pragma once

#include "base/bytes.h"

typedef struct glob_token glob_token;
typedef struct set_member set_member;
typedef struct {
    VEC(glob_token) tokens;
    VEC(set_member) members; /* of all its sets */
    bool ignore_case;
    bool has_backward_range; /* such as z-a, which holds no character */
} name_glob;

/* Returns what is wrong with the text, or NULL. Either way, `out` must be freed. */
const char *name_glob_compile(const char *text, bool ignore_case, name_glob *out);
/* At worst, the time is proportional to the product of the two lengths. */
bool name_glob_matches(const name_glob *glob, span name);
void name_glob_free(name_glob *glob);
