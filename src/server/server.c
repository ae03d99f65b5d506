/* Opening a server, and taking each request through authorisation to its handler. */
#include "base/clock.h"
#include "journal/checkpoint.h"
#include "server/access_log/log.h"
#include "server/access_log/requests.h"
#include "server/authorize.h"
#include "server/dispersed.h"
#include "server/first_line.h"

/* After this many collisions with other writers, the client is told to try again later. */
enum { MAX_ATTEMPTS = 12 };
/* A request that has failed is run again if the journal has gone on. Others may overtake that run too, but a
 * failure that keeps coming back is real. */
enum { MAX_RUNS_AFTER_NEWS = 4 };
/* How long the catalog may go without a look at the journal, while requests that do not ask for news come in.
 * The longer time is for a process that pays for each look with a round trip and serves only itself. */
enum { BULK_SECONDS = 1, IDLE_SECONDS = 30 };

status server_open(repository *repo, const trust_anchor *anchor, uint64_t quota, server **out) {
    OWNED(server) s = xcalloc(1, sizeof *s);
    s->quota = quota;
    s->is_embedded = !anchor;
    TRY(key_view_open(repo, anchor, &s->keys));
    *out = TAKE(s);
    return OK;
}

void server_close(server *s) {
    if (s->access_log)
        access_log_close(s->access_log);
    key_view_free(&s->keys);
    block_cache_free(&s->blocks);
    free(s);
}

access_log *server_keep_access_log(server *s, const sign_pair *key, uint32_t slot, int64_t keep_seconds) {
    s->access_log = access_log_open(&s->keys, key, slot, keep_seconds);
    return s->access_log;
}

status server_roster(server *s, team_roster **out) {
    return view_fetch_roster(&s->keys, out);
}

void server_tend(server *s) {
    block_cache_expire(&s->blocks, clock_seconds());
    if (clock_seconds() < s->tend_at)
        return;
    journal *j = s->keys.repo->journal;
    if (journal_refresh(j, IDLE_SECONDS) == OK)
        journal_checkpoint_if_due(j);
    s->tend_at = clock_seconds() + IDLE_SECONDS;
}

/* Whatever is entered is checked against the newest state anyway. This only decides how fresh a reader's
 * answer is. */
static STATUS refresh_for(const server_request *request, const operation_rule *rule) {
    const repository *repo = request->repo;
    if (request->server->is_embedded && repo->keys->abilities.remote)
        return journal_refresh(repo->journal, IDLE_SECONDS);
    return journal_refresh(repo->journal, rule->effect == READS_STATE ? 0 : BULK_SECONDS);
}

static STATUS authorize_as_reader(server_request *request) {
    request->position = (journal_position){0};
    OWNED(db) conn = NULL;
    TRY(catalog_read(request->repo->catalog, &conn));
    TRY(position_read(conn, &request->position));
    return authorize(request, conn);
}

/* Otherwise the reply might have the bytes of another piece, which now has a serial that was looked up. */
static STATUS require_same_serials(server_request *request) {
    journal_position now;
    TRY(position_get(request->repo->catalog, &now));
    return now.renumberings == request->position.renumberings ? OK : request_start_again(request);
}

/* A client that goes on to verify its vaults, or that tries again after damage, must get what the store has
 * now. */
static bool doubts_the_store(const server_request *request) {
    opcode op = request->message->op;
    return op == OP_CHECK || op == OP_CHECK_SAMPLE || op == OP_REPORT_BAD;
}

static STATUS run_once(server_request *request, const operation_rule *rule) {
    TRY(authorize_as_reader(request));
    if (doubts_the_store(request))
        block_cache_clear(&request->server->blocks);
    if (rule->effect == WRITES_PIECES || rule->effect == WRITES_STATE)
        TRY(request_prepare_to_write(request));
    TRY(rule->run(request));
    if (rule->effect == WRITES_STATE && request->server->is_embedded)
        journal_checkpoint_if_due(request->repo->journal);
    return rule->effect == READS_PIECES ? require_same_serials(request) : OK;
}

/* Whether the failure may be only that of a catalog that was behind. It keeps the failure's message. */
static bool has_news_since_failure(const server_request *request, status result) {
    if (result != ERR_NOT_FOUND && result != ERR_DAMAGED && result != ERR_MISSING_REFERENCE &&
        result != ERR_STALE)
        return false;
    status_saved failed;
    journal_position now;
    status_save(&failed, result);
    bool has_news = journal_catch_up(request->repo->journal) == OK &&
                    position_get(request->repo->catalog, &now) == OK &&
                    !digest_equal(&now.hash, &request->position.hash);
    (void)status_restore(&failed);
    return has_news;
}

static STATUS run_until_settled(server_request *request, const operation_rule *rule) {
    size_t reply_start = request->reply->n;
    size_t runs_after_news = 0;
    status result = OK;
    TRY(refresh_for(request, rule));
    for (request->attempt = 0; request->attempt < MAX_ATTEMPTS; request->attempt++) {
        request->reply->n = reply_start;
        request->starts_again = false;
        request->served.summary_count = 0;
        request->served.others.n = 0;
        result = run_once(request, rule);
        if (request->starts_again)
            continue;
        if (runs_after_news == MAX_RUNS_AFTER_NEWS || !has_news_since_failure(request, result))
            break;
        runs_after_news++;
    }
    return result;
}

static void log_request(const server_request *request, const operation_rule *rule, status result) {
    server_event event = {
        .action = rule->action,
        .member = request->member ? request->member->name : "",
        .vault = request->head ? request->head->name : "",
        .audited = rule->audited,
        .result = result,
    };
    request->caller->log(request->caller->context, &event);
}

status server_handle(server *s, const caller *from, const message *received, buf *reply) {
    const operation_rule *rule = rule_for(received->op);
    if (!rule)
        return failure(ERR_USAGE, "this is a storage server, and it has no operation %d", received->op);
    server_request request = {
        .server = s,
        .repo = s->keys.repo,
        .keys = &s->keys,
        .caller = from,
        .message = received,
        .reply = reply,
    };
    size_t reply_start = reply->n;
    status result = run_until_settled(&request, rule);
    if (result == OK)
        access_note_request(&request, rule, reply->n - reply_start);
    if (result == OK && rule->effect == WRITES_STATE)
        request_report_if_store_missed(&request);
    if (from->log)
        log_request(&request, rule, result);
    team_roster_release(&request.roster);
    free(request.served.others.at);
    return result;
}
