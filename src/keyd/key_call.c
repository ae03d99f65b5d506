#include "keyd/key_call.h"

#include "base/clock.h"
#include "crypto/sha256.h"

struct key_call {
    const panel *panel;
    const panel_manager *manager;
    span blinded;
    call_bell *bell;
    /* It can be cancelled alone. It has no listener, so a manager cannot send the user progress of its own.
     */
    operation own;
    pthread_t thread;
    atomic_bool has_ended; /* the thread writes those below until it sets this */
    status_saved result;
    get_keys_reply reply;
};

void call_bell_wait(call_bell *bell, double most_seconds) {
    struct timespec deadline = deadline_after(most_seconds);
    LOCK(&bell->lock);
    if (!bell->has_rung)
        pthread_cond_timedwait(&bell->changed, &bell->lock, &deadline);
    bell->has_rung = false;
}

static void ring(call_bell *bell) {
    LOCK(&bell->lock);
    bell->has_rung = true;
    pthread_cond_signal(&bell->changed);
}

/* Unlike service_call it does not wait for a key manager that is down, because another may be up. */
static STATUS ask_get_keys(key_call *call) {
    service *link = call->manager->link;
    get_keys_request request = {.roster_number = call->panel->roster->number,
                                .public_key_hash = sha256(buf_span(&call->manager->public_share)),
                                .blinded = call->blinded};
    SCOPED(buf) fields = {0};
    get_keys_request_encode(&request, &fields);
    buf *bytes = &call->reply.storage;
    bytes->n = 0;
    TRY(link->call(link, &(message){.op = OP_GET_KEYS, .fields = buf_span(&fields)}, bytes));
    return get_keys_reply_decode(buf_span(bytes), &call->reply);
}

static STATUS ask_with_rosters(key_call *call) {
    status result = ask_get_keys(call);
    if (result != ERR_STALE)
        return result;
    TRY(offer_rosters(call->manager->link, call->panel->access.rosters, call->panel->roster));
    return ask_get_keys(call);
}

static void *run_call(void *context) {
    key_call *call = context;
    operation_enter(&call->own);
    status_save(&call->result, ask_with_rosters(call));
    call->has_ended = true;
    ring(call->bell);
    return NULL;
}

status key_call_start(const panel *p, const panel_manager *manager, span blinded, call_bell *bell,
                      key_call **out) {
    AUTO_FREE key_call *call = xcalloc(1, sizeof *call);
    *call = (key_call){.panel = p, .manager = manager, .blinded = blinded, .bell = bell};
    TRY(thread_start(&call->thread, run_call, call));
    *out = TAKE(call);
    return OK;
}

bool key_call_has_ended(const key_call *call) {
    return call->has_ended;
}

status key_call_result(const key_call *call, const get_keys_reply **reply) {
    *reply = &call->reply;
    return call->result.code == OK ? OK : status_restore(&call->result);
}

void key_call_abandon(key_call *call) {
    call->own.cancelled = true;
}

void key_call_free(key_call *call) {
    key_call_abandon(call);
    pthread_join(call->thread, NULL);
    get_keys_reply_free(&call->reply);
    free(call);
}
