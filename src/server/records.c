/* New key records: the first one of a vault, a rekey, or a deletion. */
#include "catalog/signers.h"
#include "catalog/vaults.h"
#include "crypto/sha256.h"
#include "server/access_log/requests.h"
#include "server/deleted_vaults.h"
#include "server/fallbacks/keep.h"
#include "server/foreign.h"
#include "server/forget.h"
#include "server/handlers.h"
#include "server/old_keys.h"

/* These are limited because records are kept for ever, in every server's memory, and the roster that removes
 * their signer must list them all. */
enum { RECORDS_PER_SIGNER = 100000, RECORD_MIB_PER_SIGNER = 64 };
/* Every revocation goes through all vaults, and a deleted one keeps its records. So those count too. */
enum { VAULTS_PER_SIGNER = 1000 };
enum { ALLOCATION_OVERHEAD = 32 };

typedef struct {
    record record;
    span state;        /* the encrypted key state */
    bool is_active;    /* it begins an active rekey */
    bool is_published; /* by an earlier try of the same request */
} new_record;

static void new_record_free(new_record *next) {
    record_free(&next->record);
}

static STATUS check_record(const server_request *request, const new_record *next) {
    const record *r = &next->record;
    bool is_overtaken = request->head && r->epoch <= request->head->epoch;
    if (r->roster_number != request->roster->number || is_overtaken)
        return failure(ERR_STALE, "the roster or vault %s changed meanwhile", r->name);
    TRY(record_verify(r, request->head, request->roster));

    digest state_hash = sha256(next->state);
    bool is_own = r->signer == request->member->slot;
    bool fits =
        r->deleted || (record_is_current(r, request->roster) && digest_equal(&state_hash, &r->state_hash));
    if (!is_own || !fits)
        return failure(ERR_DENIED,
                       "the key record is not the caller's, or does not fit the roster or its state");
    return OK;
}

static size_t memory_of_policy(const policy *p) {
    size_t size = p->cap * sizeof *p->at;
    vec_each (node, p)
        if (node->attribute)
            size += strlen(node->attribute) + ALLOCATION_OVERHEAD;
    return size;
}

/* A record counts with all that it takes once it is decoded, which for a large policy is many times its
 * bytes. */
static uint32_t memory_of_record(const record *r) {
    return (uint32_t)(sizeof *r + r->bytes.cap + r->link.cap + memory_of_policy(&r->readers) +
                      memory_of_policy(&r->writers));
}

static STATUS require_room_for_record(const server_request *request, db *conn, const record *r) {
    const member *signer = request->member;
    if (member_is_admin(signer))
        return OK;
    signer_totals totals;
    TRY(signers_get(conn, signer->slot, &totals));
    if (r->epoch == 1 && totals.vaults >= VAULTS_PER_SIGNER)
        return failure(ERR_FULL,
                       "%s has made the limit of %d vaults, deleted ones included. An admin can make another "
                       "for them: reed vault create %s --owner %s",
                       signer->name, VAULTS_PER_SIGNER, r->name, signer->name);
    if (totals.records >= RECORDS_PER_SIGNER ||
        totals.bytes + memory_of_record(r) > RECORD_MIB_PER_SIGNER * MIB)
        return failure(
            ERR_FULL,
            "the keys of %s have signed the limit of %d key records or %d MiB. An admin can do this "
            "instead, or start the count anew with: reed user replace %s",
            signer->name, RECORDS_PER_SIGNER, RECORD_MIB_PER_SIGNER, signer->name);
    return OK;
}

static STATUS add_record(const server_request *request, journal_turn *turn, const new_record *next) {
    const record *r = &next->record;
    TRY(require_room_for_record(request, turn->conn, r));
    if (!r->deleted)
        TRY(turn_put_file(turn, state_blob_of(r).s, next->state));
    TRY(turn_put_file(turn, layout_record(&r->vault, r->epoch).s, buf_span(&r->bytes)));
    change entered = {
        .kind = CHANGE_RECORD,
        .hash = r->vault,
        .epoch = r->epoch,
        .flag = next->is_active && !r->deleted,
        .signer = r->signer,
        .size = member_is_admin(request->member) ? 0 : memory_of_record(r),
    };
    TRY(turn_add(turn, &entered));
    return discard_old_states(turn, r);
}

static status add_rekey(server_request *request, journal_turn *turn, void *context) {
    new_record *next = context;
    const record *stored = view_record(request->keys, request->vault, next->record.epoch);
    next->is_published = stored && digest_equal(&stored->hash, &next->record.hash);
    if (next->is_published)
        return OK;
    TRY(check_record(request, next));
    if (next->record.deleted)
        TRY(end_keeping_of_vault(request, turn));
    else
        TRY(keep_state(request, turn, next->state));
    return add_record(request, turn, next);
}

status handle_put_record(server_request *request) {
    put_record_request args;
    TRY(put_record_request_decode(request->message, &args));
    SCOPED(new_record) next = {.state = args.state, .is_active = args.active};
    TRY(record_decode(args.record, &next.record));

    TRY(require_name_not_foreign(request, layout_record(&request->vault->hash, next.record.epoch).s));
    logged_deletion deletion = {.kind = ACCESS_DELETE_VAULT, .step = add_rekey, .context = &next};
    if (next.record.deleted)
        TRY(access_transact_deletion(request, &deletion));
    else
        TRY(request_transact(request, TURN_ENTER, add_rekey, &next));
    TRY(delete_old_states(request, next.is_published ? request->head : &next.record));
    if (next.record.deleted)
        TRY(forget_all_snapshots(request, (vault_state){.view = request->vault, .head = &next.record}));
    return OK;
}

/* Writers may still name a vault that was deleted, so its name is not for just anyone. */
static STATUS require_free_name(server_request *request, db *conn, const record *first) {
    AUTO_FREE vault_rows namesakes = {0};
    TRY(vaults_list(conn, span_text(first->name), &namesakes));
    vec_each (row, &namesakes) {
        if (digest_equal(&row->hash, &first->vault))
            continue;
        vault_state other;
        status result = view_vault(request->keys, conn, &row->hash, &other);
        if (result == ERR_NOT_FOUND)
            continue;
        TRY(result);
        if (!other.head->deleted)
            return refuse_name_in_use(conn, other);
        bool is_own_name = strcmp(first->name, request->member->name) == 0;
        if (!is_own_name && !may_govern(other.head, request->member))
            return failure(ERR_DENIED,
                           "access denied: a deleted vault was called %s, and only its owner or an admin may "
                           "use the name again",
                           first->name);
    }
    return OK;
}

static status add_vault(server_request *request, journal_turn *turn, void *context) {
    const new_record *first = context;
    const record *r = &first->record;
    TRY(check_record(request, first));
    TRY(require_free_name(request, turn->conn, r));
    vault_row row;
    TRY(vaults_find(turn->conn, &r->vault, &row));
    /* An earlier try of the same request has made it. */
    if (row.epoch_hint)
        return OK;
    if (!row.id)
        TRY(turn_add(turn, &(change){.kind = CHANGE_VAULT,
                                     .serial = next_serial(&turn->now),
                                     .hash = r->vault,
                                     .name = layout_copy(r->name)}));
    return add_record(request, turn, first);
}

status handle_create_vault(server_request *request) {
    create_vault_request args;
    TRY(create_vault_request_decode(request->message, &args));
    SCOPED(new_record) first = {.state = args.state};
    TRY(record_decode(args.record, &first.record));
    return request_transact(request, TURN_ENTER, add_vault, &first);
}
