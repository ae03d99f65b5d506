/* What stands behind a reed_snapshot and a reed_filter. */
#pragma once

#include "api/session.h"
#include "client/read/history.h"
#include "client/read/walk.h"

struct reed_snapshot {
    reed_session *session;
    history history;
    history_item *item; /* in `history`, and open */
};

/* API_SESSION_CALL for a function that takes a snapshot. */
#define API_SNAPSHOT_CALL(op, handle)                                                                        \
    REQUIRE_ARGUMENT(handle);                                                                                \
    API_SESSION_CALL(op, (handle)->session)

/* `given` may be NULL. `vault_name` is borrowed from it, and is NULL if it names none. */
STATUS read_history_filter(const reed_filter *given, history_filter *out, const char **vault_name);
/* Of that vault, or with NULL of all on which the member has the right; narrowed by the filter. */
STATUS load_filtered_history(session *s, const char *vault_name, const history_filter *filter,
                             bool (*right)(const record *, const member *), history *out);

/* Finds a path in the snapshot. NULL stands for "/". `rooted` gets its plain form, and the caller frees it.
 */
STATUS snapshot_resolve(const reed_snapshot *handle, const char *path, char **rooted, node *out);
