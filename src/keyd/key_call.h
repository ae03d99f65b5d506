/* One request for keys to one key manager. It runs on a thread of its own, so that its caller can ask others
 * meanwhile, and can give it up. */
#pragma once

#include "base/operation.h"
#include "keyd/panel.h"
#include "protocol/key_manager.h"

/* Wakes a caller when any of its calls has ended. It starts out zeroed. */
typedef struct {
    pthread_mutex_t lock;
    pthread_cond_t changed;
    bool has_rung;
} call_bell;
/* Returns at once if it has rung since the last wait. */
void call_bell_wait(call_bell *bell, double most_seconds);

typedef struct key_call key_call;
/* Borrows all of its arguments. A manager that lacks the panel's roster is offered it. */
STATUS key_call_start(const panel *p, const panel_manager *manager, span blinded, call_bell *bell,
                      key_call **out);
bool key_call_has_ended(const key_call *call);
/* Of a call that has ended. The reply lasts as long as the call, and its answer is not verified. */
STATUS key_call_result(const key_call *call, const get_keys_reply **reply);
/* Tells it to end, and does not wait for that. */
void key_call_abandon(key_call *call);
/* Waits for it to end. */
void key_call_free(key_call *call);
DEFINE_OWNED(key_call, key_call_free)
