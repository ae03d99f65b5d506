#include "server/keeping.h"

#include "base/clock.h"
#include "base/text.h"
#include "catalog/holds.h"

enum { ROWS_PER_PAGE = 4096 };

void server_keep_deleted(server *s, int64_t seconds) {
    s->keep_deleted_seconds = seconds;
}

int64_t period_end(const server_request *request) {
    int64_t period = request->server->keep_deleted_seconds;
    return period ? clock_unix() + period : 0;
}

const char *room_comes_late(const server_request *request) {
    return period_end(request) ? ". This server keeps what is forgotten, and it counts until it expires" : "";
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

int64_t expiry_of_deletion(const server_request *request, int64_t earlier) {
    int64_t until = period_end(request);
    bool earlier_applies = obeys_earlier_expiry(request) && earlier > clock_unix();
    return earlier_applies ? GREATER(until, earlier) : until;
}

status read_vault_deletion(db *conn, vault_state vault, deletion_mark *out) {
    *out = (deletion_mark){0};
    if (vault.head->deleted)
        return OK;
    TRY(deletions_get(conn, &vault.view->hash, out));
    if (!out->is_deleted || out->until > clock_unix())
        return OK;
    int64_t held;
    TRY(holds_count_snapshots(conn, vault.view->id, &held));
    out->has_expired = held == 0;
    return OK;
}

deletion_mark deletion_in_force(const snapshot_marks *marks, const deletion_mark *of_vault) {
    deletion_mark mark = marks->own;
    if (mark.is_deleted)
        mark.has_expired = !mark.is_erased && !marks->is_held && mark.until <= clock_unix();
    else if (of_vault->is_deleted)
        mark = *of_vault;
    mark.signature = (signature){0};
    return mark;
}

status require_unexpired_snapshot(const server_request *request, db *conn, const digest *id,
                                  snapshot_marks *out) {
    AUTO_FREE digests found = {0};
    TRY(snapshots_select(conn, request->vault->id, id, 1, &found));
    TRY(snapshot_marks_get(conn, id, out));
    if (found.n == 0 || out->own.is_erased)
        return failure(ERR_NOT_FOUND, "vault %s has no snapshot %s", request->head->name, short_id(id).s);
    deletion_mark mark = deletion_in_force(out, &request->vault_deletion);
    if (mark.has_expired)
        return failure(ERR_NOT_FOUND, "snapshot %s was deleted, and expired at %s", short_id(id).s,
                       format_rfc3339(mark.until, 0).s);
    return OK;
}

status turn_put_mark(journal_turn *turn, const digest *id, const deletion_mark *mark) {
    /* An entry with any other time could not be applied, and would stop every writer. */
    if (!is_keeping_time(mark->time) || !is_keeping_time(mark->until))
        return failure(ERR_FAILED, "the clock of the server is wrong");
    SCOPED(buf) annex = {0};
    deletion_annex_write(mark, &annex);
    return turn_add(turn, &(change){.kind = CHANGE_MARK,
                                    .hash = *id,
                                    .flag = mark->is_deleted,
                                    .signer = mark->member,
                                    .time = mark->time,
                                    .amount = mark->until,
                                    .token = buf_span(&annex)});
}

deletion_mark mark_by_caller(const server_request *request, bool is_deleted, int64_t until) {
    return (deletion_mark){
        .is_deleted = is_deleted, .member = request->member->slot, .time = clock_unix(), .until = until};
}

status each_kept_snapshot(db *conn, vault_state vault, kept_visitor *visit, void *context) {
    deletion_mark of_vault;
    TRY(read_vault_deletion(conn, vault, &of_vault));
    marked_query wanted = {.vault = vault.view->id,
                           .selection = of_vault.is_deleted ? LIST_EVERY_SNAPSHOT : LIST_DELETED_OR_HELD,
                           .limit = ROWS_PER_PAGE};
    SCOPED(marked_page) page = {0};
    do {
        TRY(snapshots_list_marked(conn, &wanted, &page));
        for (size_t i = 0; i < page.rows.n; i++) {
            deletion_mark in_force = deletion_in_force(&page.marks.at[i], &of_vault);
            TRY(visit(context, &page.rows.at[i], &in_force, page.marks.at[i].is_held));
        }
        wanted.from = page.next;
    } while (!digest_is_zero(&page.next));
    return OK;
}

static status add_if_deleted(void *ids, const snapshot_row *row, const deletion_mark *in_force,
                             bool is_held) {
    (void)is_held;
    if (in_force->is_deleted)
        vec_add((digests *)ids, row->hash);
    return OK;
}

static status add_if_expired(void *ids, const snapshot_row *row, const deletion_mark *in_force,
                             bool is_held) {
    return in_force->has_expired ? add_if_deleted(ids, row, in_force, is_held) : OK;
}

status list_deleted_snapshots(const server_request *request, vault_state vault, bool only_expired,
                              digests *out) {
    OWNED(db) conn = NULL;
    TRY(catalog_read(request->repo->catalog, &conn));
    return each_kept_snapshot(conn, vault, only_expired ? add_if_expired : add_if_deleted, out);
}
