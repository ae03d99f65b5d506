#include "client/vault.h"

#include "base/operation.h"
#include "base/text.h"
#include "base/threads.h"
#include "client/requests.h"

/* How often opening the key state starts over because the vault was rekeyed meanwhile. */
enum { MAX_UNLOCK_RACES = 100 };

void vault_free(vault *v) {
    chain_free(&v->records);
    buf_free(&v->epoch_keys);
    buf_free(&v->wrap_keys);
    wipe(v, sizeof *v);
}

void vaults_free(vaults *list) {
    vec_each (v, list)
        vault_free(v);
    free(list->at);
    *list = (vaults){0};
}

const char *default_vault_name(const session *s) {
    return *s->me.vault ? s->me.vault : s->self->name;
}

static STATUS extend_chain(vault *v, span bytes) {
    LOCK(&v->changing);
    return chain_append(&v->records, bytes, v->s->roster);
}

static STATUS append_record(vault *v, span bytes) {
    status result = extend_chain(v, bytes);
    /* A record may rest on a roster that this session has yet to see. */
    if (result == ERR_STALE) {
        TRY(session_refresh(v->s));
        result = extend_chain(v, bytes);
    }
    /* Now it names a roster that does not exist. */
    if (result == ERR_STALE)
        return ERR_DAMAGED;
    TRY(result);
    if (digest_equal(&vault_head(v)->vault, &v->id))
        return OK;
    v->records.n--;
    record_free(&v->records.at[v->records.n]);
    return failure(ERR_DAMAGED, "the server sent the records of another vault");
}

/* Extends the chain to the newest record. */
static STATUS fetch_records(vault *v) {
    SCOPED(get_records_reply) reply = {0};
    do {
        get_records_request request = {.vault = v->id, .first = (uint32_t)v->records.n + 1};
        TRY(ask_get_records(v->s->storage, &request, &reply));
        bool up_to_date = reply.newest > 0 && v->records.n == reply.newest;
        if (reply.records.count == 0 && !up_to_date)
            return failure(ERR_DAMAGED, "the server withholds key records of a vault");
        span bytes;
        while (blob_list_next(&reply.records, &bytes))
            TRY(append_record(v, bytes));
    } while (v->records.n < reply.newest);
    return OK;
}

static char *last_seen_file(const char *vault_name) {
    return xprintf("vault-%s", vault_name);
}

static STATUS read_last_seen(const session *s, const char *vault_name, last_seen *out) {
    AUTO_FREE char *file = last_seen_file(vault_name);
    return last_seen_read(&s->last_seen, file, out);
}

static void remember_head(const vault *v) {
    const record *head = vault_head(v);
    AUTO_FREE char *file = last_seen_file(head->name);
    last_seen newest = {.vault = v->id, .number = head->epoch, .hash = head->hash};
    last_seen_advance(&v->s->last_seen, file, &newest);
}

static STATUS vault_conflict(const session *s, const char *name, const char *how) {
    AUTO_FREE char *what = xprintf("vault %s", name);
    return last_seen_conflict(&s->last_seen, what, how);
}

/* The chain must hold the record that was last seen. */
static STATUS check_continues(const vault *v, const last_seen *seen) {
    if (v->records.n < seen->number)
        return vault_conflict(v->s, vault_head(v)->name, "rolled back");
    if (!digest_equal(&v->records.at[seen->number - 1].hash, &seen->hash))
        return vault_conflict(v->s, vault_head(v)->name, "forked");
    return OK;
}

/* A name passes to another vault only over a signed deletion of the one that had it. */
static STATUS require_deleted(session *s, const char *name, const last_seen *seen) {
    SCOPED(vault) former = {.s = s, .id = seen->vault};
    status result = fetch_records(&former);
    if (result == ERR_NOT_FOUND)
        return vault_conflict(s, name, "removed or replaced");
    TRY(result);
    TRY(check_continues(&former, seen));
    if (!vault_head(&former)->deleted)
        return vault_conflict(s, name, "hidden or replaced");
    return OK;
}

/* Fetches the records, and holds them against what this machine last saw under that name. */
static STATUS load(vault *v, const char *name) {
    /* This is read first, since another process may advance it past the records that are fetched here. */
    last_seen seen;
    TRY(read_last_seen(v->s, name, &seen));
    TRY(fetch_records(v));
    const record *head = vault_head(v);
    if (strcmp(head->name, name) != 0)
        return failure(ERR_DAMAGED, "the server passed vault %s off as %s", head->name, name);

    if (digest_equal(&seen.vault, &v->id)) {
        TRY(check_continues(v, &seen));
        if (head->epoch > seen.number)
            remember_head(v);
        return OK;
    }
    /* A deleted vault has no claim to its name. */
    if (head->deleted)
        return OK;
    if (seen.number)
        TRY(require_deleted(v->s, name, &seen));
    remember_head(v);
    return OK;
}

status vault_refresh(vault *v) {
    AUTO_FREE char *name = xstrdup(vault_head(v)->name);
    TRY(session_refresh(v->s));
    TRY(load(v, name));
    return vault_head(v)->deleted ? failure(ERR_NOT_FOUND, "vault %s was deleted", name) : OK;
}

static int compare_names(const void *a, const void *b) {
    const record *x = vault_head(a), *y = vault_head(b);
    int order = strcmp(x->name, y->name);
    return order ? order : ORDER(x->time, y->time);
}

/* `only` is the name that was asked for, or empty. */
static STATUS load_listed(vault *v, const listed_vault *listed, const char *only) {
    if (check_name(listed->name, "vault") != OK)
        return failure(ERR_DAMAGED, "the records of vault %s are damaged", short_id(&listed->id).s);
    return load(v, *only ? only : listed->name);
}

static STATUS open_listed(session *s, const char *only, bool deleted_too, vaults *out, size_t *damaged,
                          notice_level level) {
    SCOPED(list_vaults_reply) reply = {0};
    TRY(ask_list_vaults(s->storage, &(list_vaults_request){.name = span_text(only)}, &reply));
    vec_each (listed, &reply.vaults) {
        SCOPED(vault) v = {.s = s, .id = listed->id};
        status result = load_listed(&v, listed, only);
        if (result == ERR_DAMAGED && damaged) {
            notice(level, "%s", status_message());
            ++*damaged;
            continue;
        }
        /* The member has lost the right since the list was made. */
        if (result == ERR_DENIED && !*only)
            continue;
        TRY(result);
        if (deleted_too || !vault_head(&v)->deleted) {
            vec_add(out, v);
            v = (vault){0};
        }
    }
    vec_sort(out, compare_names);
    return OK;
}

status vaults_open(session *s, bool deleted_too, vaults *out, size_t *damaged) {
    return open_listed(s, "", deleted_too, out, damaged, NOTICE_WARNING);
}

status vaults_open_quietly(session *s, vaults *out, size_t *damaged) {
    return open_listed(s, "", true, out, damaged, NOTICE_DETAIL);
}

/* Anyone can make a vault that admits this member as a writer, and then read what arrives. */
static STATUS check_default(const vault *v) {
    const session *s = v->s;
    const record *first = &v->records.at[0];
    bool made_for_self = first->owner == s->self->id;
    bool accepted = digest_equal(&v->id, &s->me.vault_id);
    if (made_for_self || accepted)
        return OK;
    bool named_in_identity = *s->me.vault != 0;
    if (named_in_identity && member_is_admin(roster_slot(s->roster, first->signer)))
        return OK;
    return failure(
        ERR_DAMAGED,
        "vault %s has the name of your default vault, but was made for %s. An admin can delete it, "
        "or you accept it with: reed identity pin --vault %s",
        first->name, roster_name(s->roster, first->owner), first->name);
}

static STATUS open_named(session *s, const char *name, vault *out) {
    TRY(check_name(name, "vault"));
    last_seen seen;
    TRY(read_last_seen(s, name, &seen));
    SCOPED(vaults) found = {0};
    TRY(open_listed(s, name, false, &found, NULL, NOTICE_WARNING));
    if (found.n == 0 && seen.number)
        TRY(require_deleted(s, name, &seen));
    if (found.n == 0)
        return failure(ERR_NOT_FOUND, "there is no vault called %s. See: reed vault list", name);
    found.n--;
    *out = found.at[found.n];
    return OK;
}

/* A guest has no vault of their own. Unless one has their name, their default is the only one that they read.
 */
static STATUS open_default_of_guest(session *s, vault *out) {
    SCOPED(vaults) all = {0};
    TRY(vaults_open(s, false, &all, NULL));
    vault *chosen = all.n == 1 ? all.at : NULL;
    vec_each (v, &all)
        if (strcmp(vault_head(v)->name, s->self->name) == 0)
            chosen = v;
    if (all.n == 0)
        return failure(ERR_DENIED, "access denied: the policy of no vault names the guest %s", s->self->name);
    if (!chosen)
        return failure(ERR_USAGE, "%s may read %zu vaults, so choose one with --vault. See: reed vault list",
                       s->self->name, all.n);
    *out = *chosen;
    *chosen = (vault){0};
    return OK;
}

status vault_open(session *s, const char *name, vault *out) {
    bool is_default = strcmp(name, default_vault_name(s)) == 0;
    bool is_guest = member_is_guest(s->self);
    if (is_guest && is_default && !*s->me.vault)
        return open_default_of_guest(s, out);
    TRY(open_named(s, name, out));
    /* Nothing of a guest's arrives in a vault, so one whose id they lack may be anybody's. */
    if (!is_default || (is_guest && digest_is_zero(&s->me.vault_id)))
        return OK;
    return check_default(out);
}

void vault_bind(const record *head, const team_roster *roster, identity *id) {
    memcpy(id->vault, head->name, sizeof id->vault);
    id->vault_id = head->vault;
    const member *holder = roster_find(roster, id->name);
    const char *use = holder && member_is_guest(holder) ? "reads" : "backs up into";
    notice(NOTICE_INFO, "%s %s vault %s, which %s owns", id->name, use, head->name,
           roster_name(roster, head->owner));
}

status vault_make_default(session *s, const char *name, identity *id) {
    SCOPED(vault) v = {0};
    TRY(open_named(s, name, &v));
    vault_bind(vault_head(&v), s->roster, id);
    return OK;
}

status vault_get_info(const vault *v, const digest *own_snapshot, vault_info *out) {
    vault_info_request request = {.vault = v->id};
    if (own_snapshot)
        request.snapshot = *own_snapshot;
    TRY(ask_vault_info(v->s->storage, &request, out));
    if (out->oldest_epoch == 0)
        out->oldest_epoch = vault_head(v)->epoch;
    return OK;
}

static void add_epoch_key(vault *v, const key_state *state) {
    regression_epoch_key(state, (box_pair *)buf_extend(&v->epoch_keys, sizeof(box_pair)));
    regression_wrap_key(state, (secret_key *)buf_extend(&v->wrap_keys, sizeof(secret_key)));
}

static uint32_t oldest_unlocked_epoch(const vault *v) {
    return v->unlocked + 1 - (uint32_t)(v->epoch_keys.n / sizeof(box_pair));
}

static void set_state(vault *v, const key_state *state) {
    LOCK(&v->changing);
    v->unlocked = vault_head(v)->epoch;
    v->state = *state;
    v->oldest_state = *state;
    v->epoch_keys.secret = true;
    v->epoch_keys.n = 0;
    v->wrap_keys.secret = true;
    v->wrap_keys.n = 0;
    add_epoch_key(v, state);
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
    set_state(v, &state);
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

status vault_adopt(vault *v, const record *r, const key_state *state) {
    v->id = r->vault;
    TRY(append_record(v, buf_span(&r->bytes)));
    remember_head(v);
    if (state)
        set_state(v, state);
    return OK;
}

/* Derives the key of the epoch before the oldest one that is unlocked. */
static STATUS unwind_one_epoch(vault *v) {
    const record *oldest = &v->records.at[oldest_unlocked_epoch(v) - 1];
    SCOPED(key_state) state = v->oldest_state;
    /* This must not pass for damage of the object at hand, or an active rekey would give up on that object.
     */
    if (record_unwind(oldest, oldest - 1, &state) != OK)
        return ERR_FAILED;
    v->oldest_state = state;
    add_epoch_key(v, &state);
    return OK;
}

/* The epoch is no later than that of the state. */
static STATUS unwind_to(vault *v, uint32_t epoch) {
    while (oldest_unlocked_epoch(v) > epoch)
        TRY(unwind_one_epoch(v));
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
    return fetch_records(again);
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

status vault_commit(const vault *v, snapshot *root, const run_token *token, uint64_t damage) {
    const record *head = vault_head(v);
    root->repository = head->repository;
    root->vault = head->vault;
    root->record = head->hash;
    root->epoch = head->epoch;
    root->roster_number = v->s->roster->number;
    root->signer = v->s->self->slot;
    snapshot_sign(root, &v->s->me.sign);
    SCOPED(buf) bytes = {0};
    snapshot_write(root, &bytes);
    commit_request request = {
        .vault = v->id, .token = *token, .damage = damage, .snapshot = buf_span(&bytes)};
    return ask_commit(v->s->storage, &request);
}
