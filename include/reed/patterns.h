/* Lists of patterns that choose files, in the syntax of reed's --exclude. Later ones override earlier ones.
 */
#pragma once

#include "operation.h"

typedef struct reed_patterns reed_patterns;

reed_patterns *reed_patterns_new(void);
/* Accepts NULL. */
void reed_patterns_free(reed_patterns *patterns);

/* How many patterns the list holds. Accepts NULL. */
size_t reed_patterns_count(const reed_patterns *patterns);

/* A pattern that can have no effect causes a warning. */
REED_CHECK reed_status reed_patterns_add(reed_operation *operation, reed_patterns *patterns,
                                         const char *pattern, bool ignore_case);
/* Adds the contents of a file with a pattern on each line. `name` stands for the file in messages. */
REED_CHECK reed_status reed_patterns_add_lines(reed_operation *operation, reed_patterns *patterns,
                                               reed_bytes contents, const char *name, bool ignore_case);
