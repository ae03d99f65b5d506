/* Reads the files that list the paths of a backup. */
#pragma once

#include "base/bytes.h"

typedef struct reed_path_list {
    strings named;
    strings matched; /* those that a wildcard found */
} path_list;
void path_list_free(path_list *list);

/* Adds the paths in `text`. `name` is that of the file, for messages. */
STATUS path_list_add(path_list *list, buf *text, const char *name, reed_path_list_format format);
