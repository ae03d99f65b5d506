/* What stands behind a reed_snapshot, a reed_filter and a reed_snapshot_info. */
#pragma once

#include "api/session.h"
#include "client/read/selection.h"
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

static inline reed_time public_time(timestamp t) {
    return (reed_time){.seconds = t.seconds, .nanoseconds = t.nanoseconds};
}
/* The first makes a result of its own, and the second a part of another result. */
reed_snapshot_info *snapshot_info_new(const history_item *item);
const reed_snapshot_info *result_snapshot_info(void *result, const history_item *item);

/* Finds a path in the snapshot. NULL stands for "/". `rooted` gets the absolute path without "." and "..",
 * which the caller frees. */
STATUS snapshot_resolve(const reed_snapshot *handle, const char *path, char **rooted, node *out);
