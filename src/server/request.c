#include "server/request.h"

#include "base/operation.h"
#include "catalog/vaults.h"
#include "journal/entry.h"
#include "server/authorize.h"

#define LITTLE_SPACE (16 * MIB)

typedef struct {
    server_request *request;
    bool authorises;
    request_step *step;
    void *context;
} request_turn;

status request_require_same_line(server_request *request, const journal_position *now) {
    return line_equal(now->line, request->position.line) ? OK : request_start_again(request);
}

static status run_step(journal_turn *turn, void *context) {
    const request_turn *planned = context;
    TRY(request_require_same_line(planned->request, &turn->position));
    if (planned->authorises)
        TRY(authorize(planned->request, turn->conn));
    return planned->step(planned->request, turn, planned->context);
}

status request_transact(server_request *request, turn_kind kind, request_step *step, void *context) {
    request_turn planned = {.request = request, .authorises = true, .step = step, .context = context};
    return journal_transact(request->repo->journal, kind, run_step, &planned);
}

status request_follow_up(server_request *request, turn_kind kind, request_step *step, void *context) {
    request_turn planned = {.request = request, .step = step, .context = context};
    return journal_transact(request->repo->journal, kind, run_step, &planned);
}

bool request_is_short_of_space(const server_request *request) {
    const repository *repo = request->repo;
    return catalog_is_short_of_space(repo->catalog) || store_space(repo->data) < LITTLE_SPACE ||
           store_space(repo->keys) < LITTLE_SPACE;
}

status request_start_again(server_request *request) {
    request->starts_again = true;
    return failure(ERR_UNAVAILABLE, "the repository is busy");
}

status request_progress(const server_request *request, uint64_t done, uint64_t total) {
    const caller *from = request->caller;
    TRY(check_cancelled());
    return from->progress ? from->progress(from->context, done, total) : OK;
}

status request_keep_alive(const server_request *request) {
    return request_progress(request, 0, 0);
}

status request_keep_remote_alive(const server_request *request) {
    return request->server->is_embedded ? OK : request_keep_alive(request);
}

piece_scope request_scope(const server_request *request, piece_kind kind) {
    bool is_reader = may_read(request->head, request->member);
    return (piece_scope){
        .kind = kind == PIECE_OBJECT ? VAULT_OBJECT : CLAIMED_PACKAGE,
        .vault = request->vault->id,
        .member = is_reader ? ANY_MEMBER : (int64_t)request->member->id,
    };
}

status request_require_newest_epoch(const server_request *request, uint32_t epoch) {
    if (epoch != request->head->epoch)
        return failure(ERR_STALE, "vault %s was rekeyed meanwhile", request->head->name);
    return OK;
}

status request_require_writable_epoch(const server_request *request, uint32_t epoch) {
    TRY(request_require_newest_epoch(request, epoch));
    return record_require_current(request->head, request->roster);
}

status request_vaults(server_request *request, db *conn, vault_right *right, vault_states *out,
                      strings *broken) {
    AUTO_FREE vault_rows all = {0};
    TRY(vaults_list(conn, span_text(""), &all));
    vec_each (row, &all) {
        TRY(request_keep_remote_alive(request));
        vault_state vault;
        status result = view_vault(request->keys, conn, &row->hash, &vault);
        if (result == ERR_DAMAGED)
            strings_add(broken, status_message());
        if (result == ERR_DAMAGED || result == ERR_NOT_FOUND)
            continue;
        TRY(result);
        if (right(vault.head, request->member))
            vec_add(out, vault);
    }
    return OK;
}

static int compare_id_with_vault(const void *id, const void *vault) {
    return ORDER(*(const int64_t *)id, ((const vault_state *)vault)->view->id);
}

const vault_state *vault_by_id(const vault_states *list, int64_t id) {
    if (list->n == 0)
        return NULL;
    return bsearch(&id, list->at, list->n, sizeof *list->at, compare_id_with_vault);
}
