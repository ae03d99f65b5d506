#include "client/vault.h"

#include "base/operation.h"
#include "base/text.h"
#include "client/pins.h"

void vault_free(vault *v) {
    chain_free(&v->records);
    buf_free(&v->epoch_keys);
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

buf vault_request(const vault *v) {
    buf fields = {0};
    buf_value(&fields, v->id);
    return fields;
}

/* A record may rest on a roster that this session has yet to see. */
static STATUS append_record(vault *v, span bytes) {
    status result = chain_append(&v->records, bytes, v->s->roster);
    if (result == ERR_STALE) {
        TRY(session_refresh(v->s));
        result = chain_append(&v->records, bytes, v->s->roster);
    }
    TRY(result == ERR_STALE ? ERR_DAMAGED : result);
    if (digest_equal(&vault_head(v)->vault, &v->id))
        return OK;
    record_free(&v->records.at[--v->records.n]);
    return failure(ERR_DAMAGED, "the server sent the records of another vault");
}

static STATUS fetch_records(vault *v) {
    SCOPED(buf) reply = {0};
    for (size_t newest = SIZE_MAX; v->records.n < newest;) {
        SCOPED(buf) fields = vault_request(v);
        buf_var(&fields, v->records.n + 1);
        TRY(service_ask(v->s->storage, OP_GET_RECORDS, &fields, &reply));
        reader in = reader_of(buf_span(&reply));
        newest = rd_var32(&in);
        if (!in.n && (v->records.n != newest || !newest))
            return failure(ERR_DAMAGED, "the server withholds key records of a vault");
        while (in.n)
            TRY(append_record(v, rd_blob(&in, RECORD_MAX_BYTES)));
    }
    return OK;
}

static char *pin_name(const char *vault_name) {
    return xprintf("vault-%s", vault_name);
}

static STATUS broken_pin(const session *s, const char *name, const char *how) {
    AUTO_FREE char *what = xprintf("vault %s", name);
    return pin_broken(s->pins, what, how);
}

static STATUS check_continues(const vault *v, const pin *pinned) {
    if (v->records.n < pinned->number)
        return broken_pin(v->s, vault_head(v)->name, "rolled back");
    return digest_equal(&v->records.at[pinned->number - 1].hash, &pinned->hash)
               ? OK
               : broken_pin(v->s, vault_head(v)->name, "forked");
}

/* A name passes to another vault only over a signed deletion of the one that had it. */
static STATUS require_deleted(session *s, const char *name, const pin *pinned) {
    SCOPED(vault) old = {s, pinned->vault};
    status result = fetch_records(&old);
    if (result == ERR_NOT_FOUND)
        return broken_pin(s, name, "removed or replaced");
    TRY(result);
    TRY(check_continues(&old, pinned));
    return vault_head(&old)->deleted ? OK : broken_pin(s, name, "hidden or replaced");
}

static void pin_head(const vault *v) {
    AUTO_FREE char *file = pin_name(vault_head(v)->name);
    pin_advance(v->s->pins, file, &(pin){v->id, vault_head(v)->epoch, vault_head(v)->hash});
}

/* The pin is read first, since another process may move it meanwhile. */
static STATUS load(vault *v, const char *name) {
    AUTO_FREE char *file = pin_name(name);
    pin pinned;
    TRY(pin_read(v->s->pins, file, &pinned));
    TRY(fetch_records(v));
    const record *head = vault_head(v);
    if (strcmp(head->name, name) != 0)
        return failure(ERR_DAMAGED, "the server passed vault %s off as %s", head->name, name);
    bool same = digest_equal(&pinned.vault, &v->id);
    if (same)
        TRY(check_continues(v, &pinned));
    else if (head->deleted)
        return OK;
    else if (pinned.number)
        TRY(require_deleted(v->s, name, &pinned));
    if (!same || pinned.number < head->epoch)
        pin_head(v);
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

static STATUS open_listed(session *s, const char *only, bool deleted_too, vaults *out, size_t *damaged) {
    SCOPED(buf) fields = {0};
    SCOPED(buf) reply = {0};
    buf_text(&fields, only);
    TRY(service_ask(s->storage, OP_LIST_VAULTS, &fields, &reply));
    for (reader in = reader_of(buf_span(&reply)); in.n;) {
        SCOPED(vault) v = {s};
        char name[NAME_SIZE];
        rd_value(&in, v.id);
        rd_text(&in, name, sizeof name);
        status result = check_name(name, "vault") == OK
                            ? load(&v, *only ? only : name)
                            : failure(ERR_DAMAGED, "the records of vault %s are damaged", short_id(&v.id).s);
        if (result == ERR_DAMAGED && damaged) {
            warning("%s", status_message());
            ++*damaged;
        } else if (*only || result != ERR_DENIED) {
            TRY(result);
        }
        if (result == OK && (deleted_too || !vault_head(&v)->deleted)) {
            vec_add(out, v);
            v = (vault){0};
        }
    }
    vec_sort(out, compare_names);
    return OK;
}

status vaults_open(session *s, bool deleted_too, vaults *out, size_t *damaged) {
    return open_listed(s, "", deleted_too, out, damaged);
}

/* Anyone can make a vault that admits this member as a writer, and then read what arrives. */
static STATUS check_default(const vault *v) {
    const session *s = v->s;
    const record *first = &v->records.at[0];
    if (first->owner == s->self->id || digest_equal(&v->id, &s->me.vault_id) ||
        (*s->me.vault && member_is_admin(roster_entry(s->roster, first->signer))))
        return OK;
    return failure(
        ERR_DAMAGED,
        "vault %s has the name of your default vault, but was made for %s. An admin can delete it, "
        "or you accept it with: reed identity pin --vault %s",
        first->name, roster_name(s->roster, first->owner), first->name);
}

static STATUS open_named(session *s, const char *name, vault *out) {
    TRY(check_name(name, "vault"));
    AUTO_FREE char *file = pin_name(name);
    pin pinned;
    SCOPED(vaults) found = {0};
    TRY(pin_read(s->pins, file, &pinned));
    TRY(open_listed(s, name, false, &found, NULL));
    if (found.n == 0 && pinned.number)
        TRY(require_deleted(s, name, &pinned));
    if (found.n == 0)
        return failure(ERR_NOT_FOUND, "there is no vault called %s. See: reed vault list", name);
    *out = found.at[--found.n];
    return OK;
}

status vault_open(session *s, const char *name, vault *out) {
    TRY(open_named(s, name, out));
    return strcmp(name, default_vault_name(s)) == 0 ? check_default(out) : OK;
}

void vault_bind(const record *head, const team_roster *roster, identity *id) {
    memcpy(id->vault, head->name, sizeof id->vault);
    id->vault_id = head->vault;
    notice(NOTICE_INFO, "%s backs up into vault %s, which %s owns", id->name, head->name,
           roster_name(roster, head->owner));
}

status vault_make_default(session *s, const char *name, identity *id) {
    SCOPED(vault) v = {0};
    TRY(open_named(s, name, &v));
    vault_bind(vault_head(&v), s->roster, id);
    return OK;
}

status vault_get_info(const vault *v, const digest *own_snapshot, vault_info *out) {
    SCOPED(buf) fields = vault_request(v);
    SCOPED(buf) reply = {0};
    buf_put(&fields, own_snapshot ? own_snapshot : &(digest){0}, sizeof(digest));
    TRY(service_ask(v->s->storage, OP_VAULT_INFO, &fields, &reply));
    reader in = reader_of(buf_span(&reply));
    out->generation = rd_var(&in, INT64_MAX);
    out->damage = rd_var(&in, INT64_MAX);
    out->rekeying = rd_bool(&in);
    out->oldest_epoch = rd_var32(&in);
    out->has_snapshot = rd_bool(&in);
    out->oldest_epoch = out->oldest_epoch ? out->oldest_epoch : vault_head(v)->epoch;
    return rd_finish(&in, "the server's reply");
}

static void set_state(vault *v, const key_state *state) {
    v->unlocked = vault_head(v)->epoch;
    v->state = v->oldest_state = *state;
    v->epoch_keys.secret = true;
    v->epoch_keys.n = 0;
    regression_epoch_key(state, (box_pair *)buf_extend(&v->epoch_keys, sizeof(box_pair)));
}

status vault_unlock(vault *v) {
    SCOPED(buf) blob = {0};
    SCOPED(key_state) state;
    for (int attempt = 0; v->unlocked != vault_head(v)->epoch; attempt++) {
        const record *head = vault_head(v);
        SCOPED(buf) fields = vault_request(v);
        buf_var(&fields, head->epoch);
        status result = service_ask(v->s->storage, OP_GET_STATE, &fields, &blob);
        span key = keyring_abe_key(&v->s->keys, head->generation);
        if (result == OK && (!key.n || (result = record_open_state(head, v->s->roster, key, buf_span(&blob),
                                                                   &state)) == ERR_DENIED))
            result = failure(ERR_DENIED, "access denied: the keys of %s do not open vault %s",
                             v->s->self->name, head->name);
        if (result == OK)
            set_state(v, &state);
        else if ((result == ERR_STALE && attempt < 100) || (result == ERR_DENIED && attempt == 0))
            TRY(vault_refresh(v));
        else
            return result;
    }
    return OK;
}

status vault_adopt(vault *v, const record *r, const key_state *state) {
    v->id = r->vault;
    TRY(append_record(v, buf_span(&r->bytes)));
    pin_head(v);
    if (state)
        set_state(v, state);
    return OK;
}

static STATUS epoch_key(vault *v, uint32_t epoch, const box_pair **out) {
    if (epoch > vault_head(v)->epoch)
        TRY(vault_refresh(v));
    if (epoch > v->unlocked)
        TRY(vault_unlock(v));
    if (epoch > v->unlocked)
        return failure(ERR_DAMAGED, "an object claims epoch %u, which vault %s has not reached", epoch,
                       vault_head(v)->name);
    for (size_t oldest; (oldest = v->unlocked + 1 - v->epoch_keys.n / sizeof(box_pair)) > epoch;) {
        SCOPED(key_state) state = v->oldest_state;
        /* Not damage of the object at hand: a rekey would give up on it. */
        if (record_unwind(&v->records.at[oldest - 1], &v->records.at[oldest - 2], &state) != OK)
            return ERR_FAILED;
        v->oldest_state = state;
        regression_epoch_key(&state, (box_pair *)buf_extend(&v->epoch_keys, sizeof(box_pair)));
    }
    *out = (const box_pair *)v->epoch_keys.p + (v->unlocked - epoch);
    return OK;
}

status vault_unseal(vault *v, const object_view *view, buf *body) {
    object_key *key = &v->recent[view->ephemeral.b[0] % COUNT(v->recent)];
    if (key->epoch != view->epoch || memcmp(&key->ephemeral, &view->ephemeral, sizeof key->ephemeral) != 0) {
        const box_pair *pair = NULL;
        key->epoch = 0;
        TRY(epoch_key(v, view->epoch, &pair));
        TRY(box_receive(pair, &view->ephemeral, &key->shared));
        key->vault = v->id;
        key->epoch = view->epoch;
        key->ephemeral = view->ephemeral;
    }
    return object_unseal(key, view, body);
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
    root->signer = v->s->self->entry;
    snapshot_sign(root, &v->s->me.sign);
    SCOPED(buf) bytes = {0};
    SCOPED(buf) fields = vault_request(v);
    snapshot_write(root, &bytes);
    buf_value(&fields, *token);
    buf_var(&fields, damage);
    buf_blob(&fields, buf_span(&bytes));
    return service_ask(v->s->storage, OP_COMMIT, &fields, NULL);
}
