/* Files that list the sources of a backup. */
#pragma once

#include "client/backup/backup.h"

typedef enum {
    PATH_LIST_TYPED,    /* one a line, with comments, wildcards, ~ and variables */
    PATH_LIST_VERBATIM, /* one a line, as it is */
    PATH_LIST_RAW,      /* separated by NUL */
} path_list_kind;

/* Adds the sources to the options. `name` is that of the list, for messages. */
STATUS path_list_read(buf *text, const char *name, path_list_kind kind, backup_options *options);
