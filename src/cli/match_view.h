/* How a rewrite and an erase show what matches. */
#pragma once

#include "cli/command.h"
#include "cli/output.h"

typedef struct {
    const invocation *call;
    json_t *list; /* with --json, the matches so far. It is NULL before the first */
    bool names_vault;
} match_view;
void match_view_free(match_view *view);

/* A reed_removal_callback, whose context is the view. Without --json it prints a line. */
reed_status show_match(void *view, const reed_removal *match);
/* Moves the list into the document. */
void json_set_matches(json_t *document, match_view *view);
