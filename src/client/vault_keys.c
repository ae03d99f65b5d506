/* A vault's keys: opening its key state, unwinding it to earlier epochs, and what each epoch's keys are used
 * for. */
#include "base/threads.h"
#include "client/requests.h"
#include "client/vault.h"

/* How often opening the key state starts over because the vault was rekeyed meanwhile. */
enum { MAX_UNLOCK_RACES = 100 };

/* Of the epoch that the walk has reached. */
static void add_epoch_key(vault *v) {
    box_pair *pair = memset(buf_extend(&v->epoch_keys, sizeof *pair), 0, sizeof *pair);
    secret_key *wrap_key = memset(buf_extend(&v->wrap_keys, sizeof *wrap_key), 0, sizeof *wrap_key);
    if (!v->oldest.has_state)
        return;
    regression_epoch_key(&v->oldest.state, pair);
    regression_wrap_key(&v->oldest.state, wrap_key);
}

void vault_set_state(vault *v, const key_state *state) {
    LOCK(&v->changing);
    v->unlocked = vault_head(v)->epoch;
    v->state = *state;
    key_walk_start(&v->oldest, v->unlocked, state);
    v->epoch_keys.secret = true;
    v->epoch_keys.n = 0;
    v->wrap_keys.secret = true;
    v->wrap_keys.n = 0;
    add_epoch_key(v);
}

static STATUS open_newest_state(vault *v) {
    const session *s = v->s;
    const record *head = vault_head(v);
    SCOPED(buf) encrypted = {0};
    TRY(ask_get_state(s->storage, &(get_state_request){.vault = v->id, .epoch = head->epoch}, &encrypted));

    SCOPED(key_state) state;
    span key = keyring_abe_key(&s->keys, head->generation);
    status result = ERR_DENIED;
    if (key.n)
        result = record_open_state(head, s->roster, key, buf_span(&encrypted), &state);
    if (result == ERR_DENIED)
        return failure(ERR_DENIED, "access denied: the keys of %s do not open vault %s", s->self->name,
                       head->name);
    TRY(result);
    vault_set_state(v, &state);
    return OK;
}

status vault_unlock(vault *v) {
    for (int attempt = 0; v->unlocked != vault_head(v)->epoch; attempt++) {
        status result = open_newest_state(v);
        bool was_rekeyed = result == ERR_STALE && attempt < MAX_UNLOCK_RACES;
        bool may_have_new_keys = result == ERR_DENIED && attempt == 0;
        if (!was_rekeyed && !may_have_new_keys)
            return result;
        TRY(vault_refresh(v));
    }
    return OK;
}

/* The epoch is no later than that of the state. ERR_DAMAGED if an admin has given it up. */
static STATUS unwind_to(vault *v, uint32_t epoch) {
    while (v->oldest.epoch > epoch) {
        /* This must not pass for damage of the object at hand, or an active rekey would give up on that
         * object. */
        if (key_walk_step(&v->oldest, &v->records) != OK)
            return ERR_FAILED;
        add_epoch_key(v);
    }
    const record *r = &v->records.at[epoch - 1];
    const box_pair *pair = (const box_pair *)v->epoch_keys.p + (v->unlocked - epoch);
    if (memcmp(&pair->public, &(box_public){0}, sizeof pair->public) == 0)
        return failure(ERR_DAMAGED, "the key of epoch %u of vault %s was garbage, and has been given up",
                       epoch, r->name);
    return OK;
}

/* `what` is the thing that names the epoch. */
static STATUS unlock_epoch(vault *v, uint32_t epoch, const char *what) {
    if (epoch > vault_head(v)->epoch)
        TRY(vault_refresh(v));
    if (epoch > v->unlocked)
        TRY(vault_unlock(v));
    if (epoch > v->unlocked)
        return failure(ERR_DAMAGED, "%s claims epoch %u, which vault %s has not reached", what, epoch,
                       vault_head(v)->name);
    return unwind_to(v, epoch);
}

static STATUS epoch_key(vault *v, uint32_t epoch, const box_pair **out) {
    TRY(unlock_epoch(v, epoch, "an object"));
    *out = (const box_pair *)v->epoch_keys.p + (v->unlocked - epoch);
    return OK;
}

/* The objects of one backup share a key, so the last few keys save most key exchanges. */
static object_key *recent_key(vault *v, const object_view *view) {
    return &v->recent[view->ephemeral.b[0] % COUNT(v->recent)];
}

static bool is_key_of(const object_key *key, const object_view *view) {
    return key->epoch == view->epoch && memcmp(&key->ephemeral, &view->ephemeral, sizeof key->ephemeral) == 0;
}

static STATUS unseal_object(vault *v, const object_view *view, buf *body) {
    object_key *key = recent_key(v, view);
    if (!is_key_of(key, view)) {
        const box_pair *pair = NULL;
        key->epoch = 0; /* It matches no object, should the next steps fail. */
        TRY(epoch_key(v, view->epoch, &pair));
        TRY(box_receive(pair, &view->ephemeral, &key->shared));
        key->vault = v->id;
        key->epoch = view->epoch;
        key->ephemeral = view->ephemeral;
    }
    return object_unseal(key, view, body);
}

status vault_unseal(vault *v, const object_view *view, buf *body) {
    LOCK(&v->unsealing);
    return unseal_object(v, view, body);
}

/* Fetching a newer key changes the session, which the vault's own thread may be reading. So that is done in a
 * session of its own, and only the key that was asked for is kept. */
static STATUS open_again(const vault *v, session *own, vault *again) {
    session_options options = v->s->options;
    options.located = NULL;
    TRY(session_open(own, &options, &v->s->me));
    again->s = own;
    again->id = v->id;
    return vault_fetch_records(again);
}

static STATUS unseal_in_own_session(vault *v, const object_view *view, buf *body) {
    SCOPED(session) own = {0};
    SCOPED(vault) again = {0};
    TRY(open_again(v, &own, &again));
    status result = unseal_object(&again, view, body);
    *recent_key(v, view) = *recent_key(&again, view);
    return result;
}

status vault_unseal_on_any_thread(vault *v, const object_view *view, buf *body) {
    LOCK(&v->unsealing);
    if (view->epoch <= v->unlocked || is_key_of(recent_key(v, view), view))
        return unseal_object(v, view, body);
    return unseal_in_own_session(v, view, body);
}

static STATUS derive_wrap_key(vault *v, uint32_t epoch, secret_key *out, bool *is_unlocked) {
    LOCK(&v->changing);
    *is_unlocked = epoch <= v->unlocked;
    if (!*is_unlocked)
        return OK;
    TRY(unwind_to(v, epoch));
    *out = ((const secret_key *)v->wrap_keys.p)[v->unlocked - epoch];
    return OK;
}

static STATUS fetch_wrap_key(vault *v, uint32_t epoch) {
    SCOPED(session) own = {0};
    SCOPED(vault) again = {0};
    bool is_unlocked;
    TRY(open_again(v, &own, &again));
    TRY(unlock_epoch(&again, epoch, "a wrapped package"));
    TRY(derive_wrap_key(&again, epoch, &v->fetched_wrap_key.key, &is_unlocked));
    v->fetched_wrap_key.epoch = epoch;
    return OK;
}

status vault_wrap_key(vault *v, uint32_t epoch, secret_key *out) {
    LOCK(&v->unsealing);
    bool is_unlocked;
    TRY(derive_wrap_key(v, epoch, out, &is_unlocked));
    if (is_unlocked)
        return OK;
    if (v->fetched_wrap_key.epoch != epoch)
        TRY(fetch_wrap_key(v, epoch));
    *out = v->fetched_wrap_key.key;
    return OK;
}

status vault_sealing_key(const vault *v, object_key *out) {
    const record *head = vault_head(v);
    TRY(record_require_current(head, v->s->roster));
    out->vault = v->id;
    out->epoch = head->epoch;
    return box_send(&head->seal_key, &out->ephemeral, &out->shared);
}
