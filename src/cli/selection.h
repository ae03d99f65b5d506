/* Choosing snapshots on the command line, and showing their entries. */
#pragma once

#include "cli/filter.h"
#include "cli/login.h"
#include "cli/output.h"
#include "client/read/selection.h"
#include "client/read/walk.h"

STATUS given_filter(const invocation *call, history_filter *out);
/* Of that vault, or with NULL of all on which the member has the right; narrowed by the filters. */
STATUS load_history(const invocation *call, session *s, const char *vault_name,
                    bool (*right)(const record *, const member *), history *out);
STATUS load_filtered(const history_filter *filter, session *s, const char *vault_name,
                     bool (*right)(const record *, const member *), history *out);
/* Those that the names stand for, each once. */
STATUS choose_snapshots(const history *h, const strings *names, history_choice *out);
/* The same for the command's words. "latest" keeps all of them to one vault. */
STATUS select_named(const invocation *call, session *s, bool (*right)(const record *, const member *),
                    history *h, history_choice *out);
/* ERR_DAMAGED if something was left out of it. */
STATUS require_sound_history(const history *h);

typedef struct {
    history h;
    history_item *item;
    char *path; /* what follows the colon, made absolute; "/" without one */
    node start;
} selection;
void selection_free(selection *sel);
/* SNAPSHOT[:PATH]. `inside` may be NULL; it leads on from PATH. */
STATUS select_snapshot(const invocation *call, session *s, const char *word, const char *inside,
                       selection *out);
