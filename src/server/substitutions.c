/* Handing out a vault's substitutions, and retiring the packages that they stand in for. */
#include "base/text.h"
#include "catalog/deletions.h"
#include "catalog/objects.h"
#include "catalog/vaults.h"
#include "server/fallbacks/keep.h"
#include "server/foreign.h"
#include "server/handlers.h"
#include "server/read_pieces.h"
#include "server/upload.h"

enum { SUBSTITUTIONS_PER_PAGE = 4096 };

static int compare_hashes(const void *a, const void *b) {
    return digest_compare(&((const placed_object *)a)->hash, &((const placed_object *)b)->hash);
}

static STATUS find_substitutions(const server_request *request, const get_substitutions_request *args,
                                 have_reply *states, placed_objects *out) {
    OWNED(db) conn = NULL;
    TRY(catalog_read(request->repo->catalog, &conn));
    if (args->packages.n == 0)
        return substitutions_list(conn, request->vault->id, &args->after, SUBSTITUTIONS_PER_PAGE + 1, out);

    AUTO_FREE piece *found = xcalloc(args->packages.n, sizeof *found);
    AUTO_FREE serials packages = {0};
    SCOPED(idmap) asked = {0};
    TRY(find_with_suspects(conn, request_scope(request, PIECE_PACKAGE), args->packages, found));
    for (size_t i = 0; i < args->packages.n; i++) {
        vec_add(&states->states, have_state_of(&found[i], PIECE_PACKAGE));
        if (found[i].id && !idmap_get(&asked, &args->packages.at[i]))
            vec_add(&packages, found[i].id);
        idmap_put(&asked, &args->packages.at[i], found);
    }
    TRY(substitutions_find(conn, request->vault->id, &packages, out));
    vec_sort(out, compare_hashes);
    return OK;
}

/* The pages go by ids, which stay in their order whatever is added or dropped between two requests. */
status handle_get_substitutions(server_request *request) {
    get_substitutions_request args;
    TRY(get_substitutions_request_decode(request->message, &args));
    SCOPED(get_substitutions_reply) reply = {0};
    SCOPED(placed_objects) found = {0};
    TRY(find_substitutions(request, &args, &reply.packages, &found));

    AUTO_FREE digests ids = {0};
    AUTO_FREE serials packages = {0};
    AUTO_FREE piece_reads reads = {0};
    size_t bytes = 0;
    vec_each (substitution, &found) {
        if (digest_compare(&substitution->hash, &args.after) <= 0)
            continue;
        reply.has_more = ids.n == SUBSTITUTIONS_PER_PAGE || bytes >= BATCH_BYTES;
        if (reply.has_more)
            break;
        vec_add(&ids, substitution->hash);
        vec_add(&packages, substitution_replaces(&substitution->row));
        vec_push(&reads)->where = substitution->where;
        bytes += substitution->where.size;
    }
    AUTO_FREE digests replaced = {0};
    TRY(substitutions_get_replaced(request->repo->catalog, &packages, &replaced));
    reply.replaced = ID_LIST(replaced);
    reply.objects.ids = ID_LIST(ids);
    piece_writer writer = get_substitutions_reply_encode(&reply, fit_pieces_to_reply(&reads), request->reply);
    return read_pieces_into_reply(request->repo, &reads, writer);
}

typedef struct {
    retire_packages_request args;
    retire_packages_reply reply;
} package_retirement;

/* The server cannot see which chunks are in use. It makes sure that the caller has seen all that could use
 * one. */
static STATUS require_vault_as_seen(const server_request *request, db *conn,
                                    const retire_packages_request *args) {
    AUTO_FREE digests ids = {0};
    vault_row vault;
    TRY(snapshots_list_unerased(conn, request->vault->id, &ids));
    TRY(vaults_get(conn, request->vault->id, &vault));
    digest now = snapshot_set_digest(&ids);
    if (!digest_equal(&now, &args->snapshots) || (uint64_t)vault.damage_count != args->damage)
        return failure(ERR_STALE, "vault %s has changed meanwhile", request->head->name);
    return OK;
}

/* Gives the package that the substitution stands in for, and fails unless all its new places are whole. */
static STATUS find_replaced(const server_request *request, db *conn, const object_row *substitution,
                            piece *replaced) {
    AUTO_FREE serials packages = {0};
    reader refs = reader_of(substitution->refs);
    for (int64_t package = 0; refs_next(&refs, &package);)
        vec_add(&packages, package);
    piece_scope scope = request_scope(request, PIECE_PACKAGE);
    AUTO_FREE piece *found = xcalloc(packages.n + 1, sizeof *found);
    TRY(pieces_find_by_serial(conn, scope, packages.at, packages.n, found));
    TRY(suspects_find(conn, scope, found, packages.n));
    *replaced = found[0];
    bool is_whole = replaced->id != 0;
    for (size_t i = 1; i < packages.n; i++)
        if (piece_is_wanted(&found[i]) || found[i].id == replaced->id)
            is_whole = false;
    return is_whole ? OK : failure(ERR_MISSING_REFERENCE, "a substitution names a package that is not whole");
}

static STATUS find_whole_substitution(const server_request *request, db *conn, const digest *id, piece *where,
                                      object_rows *row) {
    TRY(find_with_suspects(conn, request_scope(request, PIECE_OBJECT), (id_list){.at = id, .n = 1}, where));
    if (!piece_is_wanted(where))
        TRY(objects_list_after(conn, where->id - 1, 1, row));
    if (row->n == 0 || row->at[0].kind != OBJECT_SUBSTITUTION)
        return failure(ERR_MISSING_REFERENCE, "vault %s does not hold substitution %s", request->head->name,
                       short_id(id).s);
    return OK;
}

/* Whatever others have said about the package goes, so that nothing can hide the substitution that counts. */
static STATUS drop_other_substitutions(const fallback_keeper *keeper, const object_row *kept) {
    int64_t package = substitution_replaces(kept);
    SCOPED(placed_objects) all = {0};
    TRY(substitutions_find(keeper->turn->conn, kept->vault, &(serials){.at = &package, .n = 1}, &all));
    bool is_listed = false;
    vec_each (other, &all) {
        change drop = {.kind = CHANGE_DROP_OBJECT,
                       .serial = other->row.id,
                       .vault = kept->vault,
                       .old_blob = other->where.blob,
                       .old_size = other->where.size};
        if (other->row.id == kept->id)
            is_listed = true;
        else
            TRY(keeper->applies ? keep_substitution(keeper, other->row.id) : turn_add(keeper->turn, &drop));
    }
    return is_listed ? OK : failure(ERR_MISSING_REFERENCE, "a substitution has been replaced by another");
}

static STATUS retire_package(const server_request *request, const fallback_keeper *keeper,
                             const digest *substitution, retire_packages_reply *reply) {
    journal_turn *turn = keeper->turn;
    SCOPED(object_rows) row = {0};
    piece where, replaced;
    TRY(find_whole_substitution(request, turn->conn, substitution, &where, &row));
    TRY(find_replaced(request, turn->conn, &row.at[0], &replaced));
    reply->released_bytes += replaced.retired ? 0 : replaced.size;
    TRY(retire_and_keep(keeper, &replaced));
    return drop_other_substitutions(keeper, &row.at[0]);
}

static status retire_packages(server_request *request, journal_turn *turn, void *context) {
    package_retirement *retirement = context;
    const retire_packages_request *args = &retirement->args;
    retirement->reply = (retire_packages_reply){0};
    if (args->substitutions.n)
        TRY(require_vault_as_seen(request, turn->conn, args));
    fallback_keeper keeper;
    TRY(fallback_keeper_open_for_retiring(request, turn, &keeper));
    if (args->substitutions.n)
        TRY(keep_states_as_long(&keeper));
    for (size_t i = 0; i < args->substitutions.n; i++)
        TRY(retire_package(request, &keeper, &args->substitutions.at[i], &retirement->reply));
    vault_row vault;
    TRY(vaults_get(turn->conn, request->vault->id, &vault));
    retirement->reply.damage = (uint64_t)vault.damage_count;
    return turn_add(turn, &(change){.kind = CHANGE_END_RUN,
                                    .vault = vault.id,
                                    .member = request->member->id,
                                    .token = SPAN_OF(args->token)});
}

status handle_retire_packages(server_request *request) {
    package_retirement retirement = {0};
    TRY(retire_packages_request_decode(request->message, &retirement.args));
    TRY(require_nothing_foreign(request, &request->vault->hash));
    TRY(request_transact(request, TURN_DELETE, retire_packages, &retirement));
    retire_packages_reply_encode(&retirement.reply, request->reply);
    return OK;
}
