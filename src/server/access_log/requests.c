#include "server/access_log/requests.h"

#include "base/clock.h"
#include "server/access_log/internal.h"

#include <stdio.h>

/* No object has this serial. */
enum { SEVERAL_SUMMARIES = -1 };

/* Each connection has another port, so that is left out. */
static void copy_host(const char *address, char out[static PEER_ADDRESS_SIZE]) {
    const char *port = strrchr(address, ':');
    size_t length = port ? (size_t)(port - address) : strlen(address);
    bool is_bracketed = length >= 2 && address[0] == '[';
    if (is_bracketed)
        snprintf(out, PEER_ADDRESS_SIZE, "%.*s", (int)length - 2, address + 1);
    else
        snprintf(out, PEER_ADDRESS_SIZE, "%.*s", (int)length, address);
}

static access_record event_of(const server_request *request, access_kind kind) {
    int64_t now = clock_unix();
    access_record event = {.kind = kind,
                           .member = request->member->slot,
                           .vault = request->vault->hash,
                           .first = now,
                           .last = now};
    memcpy(event.vault_name, request->head->name, sizeof event.vault_name);
    copy_host(request->caller->address ? request->caller->address : "?", event.address);
    return event;
}

static void count(access_log *log, const access_record *event, int64_t summary) {
    LOCK(&log->lock);
    access_counter_add(&log->open, event, summary);
    log->is_dirty = true;
}

static int64_t last_summary(access_log *log, const access_record *event) {
    LOCK(&log->lock);
    return access_counter_last_summary(&log->open, event);
}

/* After a listing, no summary says more than another about which snapshot is meant. */
static int64_t sole_summary(const served_objects *served) {
    return served->summary_count > 1 ? SEVERAL_SUMMARIES : served->summary;
}

static void find_opened(const server_request *request, access_record *event) {
    access_log *log = request->server->access_log;
    const served_objects *served = &request->served;
    tree_query query = {.catalog = request->repo->catalog,
                        .position = &request->position,
                        .vault = request->vault->id,
                        .objects = &served->others,
                        .summary = sole_summary(served)};
    if (served->summary_count == 0)
        query.summary = last_summary(log, event);
    if (tree_index_find(&log->trees, &query, &event->snapshots) != OK)
        event->omits_snapshots = true;
}

static void note_read(const server_request *request, served_kind kind, size_t reply_bytes) {
    const served_objects *served = &request->served;
    SCOPED(access_record) event = event_of(request, ACCESS_READ);
    bool has_only_summaries = served->summary_count && served->others.n == 0;
    event.bytes[has_only_summaries ? SERVED_SUMMARIES : kind] = reply_bytes;
    if (served->others.n)
        find_opened(request, &event);
    count(request->server->access_log, &event, sole_summary(served));
}

static bool is_commit(opcode op) {
    return op == OP_COMMIT || op == OP_COMMIT_IN_PLACE;
}

static void note_upload(const server_request *request) {
    access_log *log = request->server->access_log;
    access_record event = event_of(request, ACCESS_READ);
    LOCK(&log->lock);
    log->is_dirty |= access_counter_mark_upload(&log->open, &event, is_commit(request->message->op));
}

static bool is_part_of_a_backup(opcode op) {
    return op == OP_PUT_PACKAGES || op == OP_PUT_OBJECTS || is_commit(op);
}

void access_note_request(const server_request *request, const operation_rule *rule, size_t reply_bytes) {
    if (!request->server->access_log || !request->vault)
        return;
    if (rule->effect == READS_PIECES || rule->serves != SERVED_DATA)
        note_read(request, rule->serves, reply_bytes);
    else if (is_part_of_a_backup(request->message->op))
        note_upload(request);
}

typedef struct {
    const logged_deletion *deletion;
    bool adds_batch;
    bool has_changed; /* in the last attempt */
} deletion_turn;

/* The record borrows the snapshots. */
static access_record record_of(const server_request *request, const logged_deletion *deletion) {
    access_record event = event_of(request, deletion->kind);
    if (deletion->snapshots)
        event.snapshots = *deletion->snapshots;
    return event;
}

static status delete_and_log(server_request *request, journal_turn *turn, void *context) {
    deletion_turn *planned = context;
    const logged_deletion *deletion = planned->deletion;
    access_log *log = request->server->access_log;
    TRY(deletion->step(request, turn, deletion->context));
    planned->has_changed = turn->changes.n > 0;
    if (!planned->has_changed || !planned->adds_batch)
        return OK;

    access_tally tally = access_tally_new(log);
    tally.is_closed = true;
    access_record event = record_of(request, deletion);
    SCOPED(buf) encoded = {0};
    access_tally_write_head(&tally, &encoded);
    access_record_write(&event, &encoded);
    digest hash;
    return add_batch(log, turn, &(access_batch){.tally = buf_span(&encoded)}, &hash);
}

status access_transact_deletion(server_request *request, const logged_deletion *deletion) {
    access_log *log = request->server->access_log;
    if (!log)
        return request_transact(request, TURN_DELETE, deletion->step, deletion->context);
    deletion_turn planned = {.deletion = deletion, .adds_batch = true};
    status result = request_transact(request, TURN_DELETE, delete_and_log, &planned);
    if (result != ERR_FULL)
        return result;

    /* Deleting is how room is made, so the log must not stand in its way. */
    planned = (deletion_turn){.deletion = deletion};
    TRY(request_transact(request, TURN_DELETE, delete_and_log, &planned));
    if (planned.has_changed) {
        access_record event = record_of(request, deletion);
        count(log, &event, 0);
    }
    return OK;
}
