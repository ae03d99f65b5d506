#include "keyd/key_service.h"

#include "access/roster_layer.h"
#include "base/clock.h"
#include "base/operation.h"
#include "base/stored_versions.h"
#include "base/threads.h"
#include "crypto/sha256.h"
#include "protocol/key_manager.h"

struct key_service {
    oprf_key *local; /* if set, the rest is unused */
    VEC(service *) replicas;
    team_roster *roster;
    roster_supplier rosters;
    atomic_size_t current;   /* the replica that answered last, modulo their number */
    atomic_size_t max_batch; /* as it last said */
    atomic_bool said_throttled;
};

status key_service_local(oprf_kind kind, span secret, key_service **out) {
    OWNED(key_service) k = xcalloc(1, sizeof *k);
    TRY(oprf_key_load(kind, secret, &k->local));
    *out = TAKE(k);
    return OK;
}

key_service *key_service_remote(service *const *replicas, size_t count, team_roster *roster,
                                roster_supplier rosters) {
    key_service *k = xcalloc(1, sizeof *k);
    for (size_t i = 0; i < count; i++)
        vec_add(&k->replicas, replicas[i]);
    /* Clients start at different replicas, which spreads the load. */
    uint16_t first;
    random_bytes(&first, sizeof first);
    k->roster = roster_keep(roster);
    k->rosters = rosters;
    k->current = first;
    k->max_batch = OPRF_MAX_BATCH;
    return k;
}

void key_service_close(key_service *k) {
    vec_each (replica, &k->replicas)
        service_close(*replica);
    free(k->replicas.at);
    oprf_key_release(&k->local);
    team_roster_release(&k->roster);
    free(k);
}

/* Sends the request once. Unlike service_call it does not wait for a key manager that is down, because
 * another may be up. */
static STATUS call_once(service *manager, opcode op, const buf *fields, buf *reply) {
    reply->n = 0;
    return manager->call(manager, &(message){.op = op, .fields = buf_span(fields)}, reply);
}

static STATUS ask_offer_roster(service *manager, span roster, offer_roster_reply *reply) {
    SCOPED(buf) fields = {0};
    SCOPED(buf) bytes = {0};
    offer_roster_request_encode(&(offer_roster_request){.roster = roster}, &fields);
    TRY(call_once(manager, OP_OFFER_ROSTER, &fields, &bytes));
    return offer_roster_reply_decode(buf_span(&bytes), reply);
}

static STATUS ask_get_keys(service *manager, const get_keys_request *request, get_keys_reply *reply) {
    SCOPED(buf) fields = {0};
    get_keys_request_encode(request, &fields);
    TRY(call_once(manager, OP_GET_KEYS, &fields, &reply->storage));
    return get_keys_reply_decode(buf_span(&reply->storage), reply);
}

void roster_offer_add(buf *offer, span roster) {
    reader in = reader_of(buf_span(offer));
    roster_outline first;
    if (offer->n == 0 || (roster_outline_read(&in, &first) == OK && first.version >= FORMAT_2))
        buf_add(offer, roster);
}

status offer_rosters(service *manager, roster_supplier rosters, uint32_t newest) {
    /* The first offer is empty, and only asks which roster is wanted. */
    SCOPED(buf) roster = {0};
    uint32_t offered = 0;
    for (;;) {
        offer_roster_reply reply;
        TRY(ask_offer_roster(manager, buf_span(&roster), &reply));
        if (reply.wanted > newest)
            return OK;
        if (reply.wanted <= offered)
            return failure(ERR_FAILED, "the key manager does not take roster %u", offered);
        offered = reply.wanted;
        roster.n = 0;
        TRY(rosters.get(rosters.context, offered, &roster));
    }
}

static STATUS wait_for_rate_limit(key_service *k, uint32_t wait_ms) {
    if (!atomic_exchange(&k->said_throttled, true))
        notice(NOTICE_INFO, "throttled by the key manager's rate limit: waiting for keys");
    return pause_for((double)wait_ms / 1000);
}

/* `done` is how many keys it got. That is 0 if the replica wants a smaller batch, or after a wait for its
 * rate limit. */
static STATUS ask_replica(key_service *k, service *replica, oprf_query *query, mle_key *keys, size_t *done) {
    get_keys_request request = {.roster_number = k->roster->number,
                                .public_key_hash = sha256(query->public),
                                .blinded = buf_span(&query->request)};
    SCOPED(get_keys_reply) reply = {0};
    status result = ask_get_keys(replica, &request, &reply);
    if (result == ERR_STALE) {
        TRY(offer_rosters(replica, k->rosters, k->roster->number));
        result = ask_get_keys(replica, &request, &reply);
    }
    TRY(result);

    bool has_reason_to_refuse = reply.wait_ms > 0 || query->count > reply.max_batch;
    if (reply.answer.n == 0 && !has_reason_to_refuse)
        return failure(ERR_DAMAGED, "the key manager's answer is malformed");
    k->max_batch = reply.max_batch;
    if (reply.answer.n) {
        *done = query->count;
        return oprf_finish(query, reply.answer, keys);
    }
    *done = 0;
    if (reply.wait_ms > 0)
        return wait_for_rate_limit(k, reply.wait_ms);
    return OK;
}

/* Whether another replica could not do better. */
static bool is_final(status result) {
    return result == OK || result == ERR_INTERRUPTED || result == ERR_MISSING_REFERENCE;
}

/* Asks each replica in turn until one's result is final, and otherwise returns the most telling failure.
 * `any_down` is set if a replica could not be reached. */
static STATUS ask_each_replica(key_service *k, oprf_query *query, mle_key *keys, size_t *done,
                               bool *any_down) {
    status_saved worst = {.code = OK};
    size_t first = k->current;
    for (size_t i = 0; i < k->replicas.n; i++) {
        service *replica = k->replicas.at[(first + i) % k->replicas.n];
        status result = ask_replica(k, replica, query, keys, done);
        if (is_final(result)) {
            k->current = first + i;
            return result;
        }
        if (result == ERR_UNAVAILABLE)
            *any_down = true;
        else if (i + 1 < k->replicas.n)
            warning("%s; trying another key manager", status_message());
        if (worst.code == OK || result == ERR_DAMAGED || result == ERR_DENIED)
            status_save(&worst, result);
    }
    return status_restore(&worst);
}

static STATUS ask_with_retries(key_service *k, oprf_query *query, mle_key *keys, size_t *done) {
    backoff pause = {.patience = retry_patience()};
    for (size_t attempt = 0;; attempt++) {
        bool any_down = false;
        status result = ask_each_replica(k, query, keys, done, &any_down);
        if (is_final(result))
            return result;
        if (attempt == QUIET_RETRIES)
            notice(NOTICE_INFO, "no key manager answers: %s; trying again", status_message());
        bool worth_waiting = any_down && result != ERR_DENIED;
        if (worth_waiting && backoff_wait(&pause))
            continue;
        TRY(check_cancelled());
        return failure(result == ERR_UNAVAILABLE ? ERR_FAILED : result,
                       "cannot get keys from a key manager: %s", status_message());
    }
}

status key_service_get(key_service *k, const digest *inputs, size_t count, mle_key *keys) {
    if (k->local)
        return oprf_evaluate(k->local, inputs, count, keys);
    size_t at = 0;
    while (at < count) {
        size_t max_batch = k->max_batch;
        SCOPED(oprf_query) query = {.kind = k->roster->settings.oprf,
                                    .public = buf_span(&k->roster->oprf_public),
                                    .inputs = inputs + at,
                                    .count = LESSER(count - at, max_batch)};
        TRY(oprf_blind(&query));
        size_t done = 0;
        TRY(ask_with_retries(k, &query, keys + at, &done));
        at += done;
    }
    return OK;
}
