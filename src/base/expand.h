/* Home directories and environment variables in text that no shell has seen. The caller frees each result. */
#pragma once

#include "base/bytes.h"

/* The home directory of `user`, or our own if that is NULL: HOME, or else what the password database says.
 * NULL if there is none. */
char *home_directory(const char *user);

/* Replaces a leading ~, ~/ or ~USER/, and each $NAME and ${NAME}. $$ is a dollar sign. A variable that is
 * not set stays as written, because dropping it would turn $DATA/x into /x, and its name is added to `unset`.
 * The name of an unknown user stays as written too. */
NONNULL char *expand_line(const char *line, strings *unset);

/* The same for a pattern. Wildcards in the name of a home directory are escaped, a backslash protects the
 * character after it, and a ~ without a slash stays the name of a file. */
NONNULL char *expand_pattern(const char *text, strings *unset);
/* Replaces only the leading ~/ or ~USER/ of a pattern. NULL if there is nothing to replace. */
char *expand_pattern_home(const char *text);
