#include "server/keeping.h"

#include "base/clock.h"
#include "catalog/deletions.h"
#include "catalog/holds.h"

void server_keep_deleted(server *s, int64_t seconds) {
    s->keep_deleted_seconds = seconds;
}

int64_t period_end(const server_request *request) {
    int64_t period = request->server->keep_deleted_seconds;
    return period ? clock_unix() + period : 0;
}

/* Through a server, undeleting and deleting again shortens nothing. For someone who opens the stores
 * directly, it is the way to make room early. */
static bool obeys_earlier_expiry(const server_request *request) {
    return !request->server->is_embedded;
}

status read_vault_keeping(const server_request *request, db *conn, int64_t vault, vault_keeping *out) {
    int64_t latest, held;
    TRY(deletions_get_latest(conn, vault, obeys_earlier_expiry(request), &latest));
    TRY(holds_count_snapshots(conn, vault, &held));
    *out = (vault_keeping){.until = period_end(request), .has_hold = held > 0};
    if (latest > clock_unix())
        out->until = GREATER(out->until, latest);
    return OK;
}
