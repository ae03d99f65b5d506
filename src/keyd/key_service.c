#include "keyd/key_service.h"

#include "base/clock.h"
#include "base/operation.h"
#include "base/threads.h"
#include "crypto/sha256.h"

struct key_service {
    oprf_key *local;
    VEC(service *) replicas;
    team_roster *roster;
    roster_source rosters;
    atomic_size_t current, batch;
    atomic_bool said_throttled;
};

status key_service_local(oprf_kind kind, span secret, key_service **out) {
    OWNED(key_service) k = xcalloc(1, sizeof *k);
    TRY(oprf_key_load(kind, secret, &k->local));
    *out = TAKE(k);
    return OK;
}

key_service *key_service_remote(service *const *replicas, size_t count, team_roster *roster,
                                roster_source rosters) {
    key_service *k = xcalloc(1, sizeof *k);
    for (size_t i = 0; i < count; i++)
        vec_add(&k->replicas, replicas[i]);
    uint16_t first;
    random_bytes(&first, sizeof first);
    k->roster = roster_keep(roster);
    k->rosters = rosters;
    k->current = first;
    k->batch = OPRF_MAX_BATCH;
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

status offer_rosters(service *manager, roster_source rosters, uint32_t newest) {
    SCOPED(buf) offer = {0};
    SCOPED(buf) reply = {0};
    for (uint32_t offered = 0;;) {
        reply.n = 0;
        TRY(manager->call(manager, &(message){OP_OFFER_ROSTER, buf_span(&offer)}, &reply));
        reader in = reader_of(buf_span(&reply));
        uint32_t wanted = rd_var32(&in);
        if (wanted > newest)
            return OK;
        if (wanted <= offered)
            return failure(ERR_FAILED, "the key manager does not take roster %u", offered);
        offer.n = 0;
        TRY(rosters.get(rosters.context, offered = wanted, &offer));
    }
}

/* `done` is 0 if the replica wants a smaller batch, or has made us wait. */
static STATUS ask(key_service *k, service *replica, oprf_query *q, mle_key *keys, size_t *done) {
    SCOPED(buf) request = {0};
    SCOPED(buf) reply = {0};
    digest expected = sha256(q->public);
    buf_var(&request, k->roster->number);
    buf_value(&request, expected);
    buf_add(&request, buf_span(&q->request));
    message m = {OP_GET_KEYS, buf_span(&request)};
    status result = replica->call(replica, &m, &reply);
    if (result == ERR_STALE) {
        TRY(offer_rosters(replica, k->rosters, k->roster->number));
        reply.n = 0;
        result = replica->call(replica, &m, &reply);
    }
    TRY(result);
    reader in = reader_of(buf_span(&reply));
    size_t most = (size_t)rd_var(&in, OPRF_MAX_BATCH);
    double wait = (double)rd_var32(&in) / 1000;
    if (!most || (!in.n && wait <= 0 && q->count <= most))
        return failure(ERR_DAMAGED, "the key manager's answer is malformed");
    k->batch = most;
    *done = in.n ? q->count : 0;
    if (in.n)
        return oprf_finish(q, rd_take(&in, in.n), keys);
    if (wait > 0 && !atomic_exchange(&k->said_throttled, true))
        notice(NOTICE_INFO, "throttled by the key manager's rate limit: waiting for keys");
    return pause_for(wait);
}

static STATUS ask_any(key_service *k, oprf_query *q, mle_key *keys, size_t *done) {
    backoff pause = {.patience = retry_patience()};
    for (size_t round = 0;; round++) {
        status_saved worst = {OK};
        bool worth_waiting = false;
        for (size_t i = 0, first = k->current; i < k->replicas.n; i++) {
            status result = ask(k, k->replicas.at[(first + i) % k->replicas.n], q, keys, done);
            if (result == OK || result == ERR_INTERRUPTED || result == ERR_MISSING_REFERENCE) {
                k->current = first + i;
                return result;
            }
            if (result != ERR_UNAVAILABLE && i + 1 < k->replicas.n)
                warning("%s; trying another key manager", status_message());
            worth_waiting |= result == ERR_UNAVAILABLE;
            if (worst.code == OK || result == ERR_DAMAGED || result == ERR_DENIED)
                status_save(&worst, result);
        }
        if (round == 4)
            notice(NOTICE_INFO, "no key manager answers: %s; trying again", worst.message);
        if (!worth_waiting || worst.code == ERR_DENIED || !backoff_wait(&pause)) {
            TRY(check_cancelled());
            return failure(worst.code == ERR_UNAVAILABLE ? ERR_FAILED : worst.code,
                           "cannot get keys from a key manager: %s", worst.message);
        }
    }
}

status key_service_get(key_service *k, const digest *inputs, size_t count, mle_key *keys) {
    if (k->local)
        return oprf_evaluate(k->local, inputs, count, keys);
    for (size_t at = 0, done = 0; at < count; at += done) {
        size_t batch = k->batch;
        SCOPED(oprf_query) q = {k->roster->settings.oprf, buf_span(&k->roster->oprf_public), inputs + at,
                                LESSER(count - at, batch)};
        TRY(oprf_blind(&q));
        TRY(ask_any(k, &q, keys + at, &done));
    }
    return OK;
}
