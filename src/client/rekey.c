#include "client/rekey.h"

#include "base/operation.h"

enum { DERIVATION_VERSION = 1, ROSTER_RACES = 8 };

void rekey_report_free(rekey_report *r) {
    strings_free(&r->gained);
    strings_free(&r->lost);
}

void members_with_right(const record *r, const team_roster *roster,
                        bool (*right)(const record *, const member *), strings *names) {
    vec_each (m, &roster->members)
        if (!m->removed && right(r, m))
            strings_add(names, m->name);
    strings_sort_unique(names);
}

static STATUS open_derivation(const session *s, span stored, rsa_key **out) {
    reader in = reader_of(stored);
    signature own;
    TRY(rd_header(&in, "RDER", DERIVATION_VERSION, "a derivation key"));
    rd_value(&in, own);
    span sealed = rd_take(&in, in.n);
    SCOPED(buf) der = SECRET_BUF;
    if (!verify(&s->me.sign.public, "reed derivation", sealed, &own))
        return failure(ERR_DAMAGED, "its signature is wrong");
    TRY(box_open(&s->me.box, "reed derivation", sealed, &der));
    return rsa_load(buf_span(&der), out);
}

/* Nothing stands for no key. */
static STATUS store_derivation(session *s, span stored) {
    SCOPED(buf) fields = {0};
    buf_blob(&fields, stored);
    return service_ask(s->storage, OP_PUT_DERIVATION, &fields, NULL);
}

/* Every record names the modulus that it was wound with, so losing or replacing this key costs nothing. */
static STATUS derivation_key(session *s, rsa_key **out) {
    SCOPED(buf) stored = {0};
    status result = service_ask(s->storage, OP_GET_DERIVATION, NULL, &stored);
    if (result != ERR_NOT_FOUND)
        TRY(result);
    if (result == OK && stored.n) {
        if (open_derivation(s, buf_span(&stored), out) == OK)
            return OK;
        warning("the derivation key of %s is damaged or forged, and is replaced: %s", s->self->name,
                status_message());
    }
    SCOPED(buf) der = SECRET_BUF;
    SCOPED(buf) sealed = {0};
    TRY(regression_generate(&der));
    TRY(box_seal(&s->me.box.public, "reed derivation", buf_span(&der), &sealed));
    signature own = sign(&s->me.sign, "reed derivation", buf_span(&sealed));
    stored.n = 0;
    buf_header(&stored, "RDER", DERIVATION_VERSION);
    buf_value(&stored, own);
    buf_add(&stored, buf_span(&sealed));
    TRY(store_derivation(s, buf_span(&stored)));
    return rsa_load(buf_span(&der), out);
}

static STATUS find_user(const team_roster *roster, const char *name, uint32_t *id) {
    const member *m = roster_find(roster, name);
    if (!m || m->kind != MEMBER_USER)
        return failure(ERR_USAGE, "there is no user called %s to own the vault. See: reed user list", name);
    *id = m->id;
    return OK;
}

static STATUS next_policy(const char *text, const policy *before, const team_roster *roster, policy_use use,
                          policy *out) {
    if (!text) {
        *out = policy_renewed(before, roster);
        return OK;
    }
    status result = policy_parse(text, roster, use, out);
    return result == OK || use == POLICY_READERS ? result : failure(result, "writers: %s", status_message());
}

static STATUS draft_record(const session *s, const record *before, const vault_change *change, record *r) {
    memcpy(r->name, before->name, sizeof r->name);
    r->owner = before->owner;
    if (change->owner)
        TRY(find_user(s->roster, change->owner, &r->owner));
    TRY(next_policy(change->readers, &before->readers, s->roster, POLICY_READERS, &r->readers));
    TRY(next_policy(change->writers, &before->writers, s->roster, POLICY_WRITERS, &r->writers));
    const member *writer = change->added_writer ? roster_find(s->roster, change->added_writer) : NULL;
    if (writer && !may_write(r, writer)) {
        policy wider = policy_or_member(&r->writers, writer);
        policy_free(&r->writers);
        r->writers = wider;
    }
    return OK;
}

/* `state` is NULL for a deletion. */
static STATUS publish(vault *v, record *r, const key_state *state, bool active) {
    session *s = v->s;
    bool first = v->records.n == 0;
    SCOPED(buf) blob = {0};
    SCOPED(buf) fields = first ? (buf){0} : vault_request(v);
    TRY(record_issue(r, first ? NULL : vault_head(v), s->roster, s->self, &s->me.sign, state, &blob));
    buf_blob(&fields, buf_span(&r->bytes));
    buf_blob(&fields, buf_span(&blob));
    buf_var(&fields, active);
    TRY(service_ask(s->storage, first ? OP_CREATE_VAULT : OP_PUT_RECORD, &fields, NULL));
    return vault_adopt(v, r, state);
}

static STATUS try_create(const char *name, const vault_change *change, vault *v) {
    const session *s = v->s;
    const member *namesake = roster_find(s->roster, name);
    record nothing = {.owner = s->self->id};
    memcpy(nothing.name, name, strlen(name));
    SCOPED(record) r = {0};
    SCOPED(key_state) state;
    TRY(draft_record(s, &nothing, change, &r));
    if (!may_govern(&r, s->self))
        return failure(ERR_DENIED, "access denied: %s",
                       s->self->kind == MEMBER_USER ? "only an admin creates a vault for another owner"
                                                    : "a write-only host cannot create a vault");
    if (namesake && namesake->kind == MEMBER_USER && namesake->id != r.owner)
        return failure(ERR_DENIED, "access denied: the name %s is reserved for a vault that %s owns", name,
                       name);
    regression_start(&state);
    return publish(v, &r, &state, false);
}

status vault_create(session *s, const char *name, const vault_change *change, vault *out) {
    TRY(check_name(name, "vault"));
    out->s = s;
    status result = try_create(name, change, out);
    for (int race = 0; race < ROSTER_RACES && result == ERR_STALE; race++) {
        TRY(session_refresh(s));
        result = try_create(name, change, out);
    }
    return result;
}

static void compare_readers(const record *before, const record *after, const team_roster *roster,
                            rekey_report *out) {
    vec_each (m, &roster->members) {
        bool was = !m->removed && may_read(before, m), is = !m->removed && may_read(after, m);
        if (was != is)
            strings_add(is ? &out->gained : &out->lost, m->name);
    }
    strings_sort_unique(&out->gained);
    strings_sort_unique(&out->lost);
}

static STATUS require_governor(const vault *v, const char *action) {
    return may_govern(vault_head(v), v->s->self)
               ? OK
               : failure(ERR_DENIED, "access denied: only its owner or an admin may %s vault %s", action,
                         vault_head(v)->name);
}

static STATUS try_rekey(vault *v, const vault_change *change, rekey_report *report) {
    session *s = v->s;
    TRY(require_governor(v, "rekey"));
    uint32_t epoch = vault_head(v)->epoch;
    if (!change->dry_run)
        TRY(vault_unlock(v));
    const record *head = vault_head(v);
    if (head->epoch != epoch)
        return ERR_STALE;
    SCOPED(record) r = {0};
    TRY(draft_record(s, head, change, &r));
    rekey_report_free(report);
    *report = (rekey_report){.epoch = epoch + 1};
    compare_readers(head, &r, s->roster, report);
    report->new_chain = change->new_chain || r.owner != s->self->id || head->owner != r.owner ||
                        head->signer != s->self->entry || head->generation != s->roster->generation;
    if (change->dry_run)
        return OK;
    SCOPED(key_state) state = v->state;
    OWNED(rsa_key) key = NULL;
    /* A derivation key that has leaked would wind the new chain as well. */
    if (change->new_chain && r.owner == s->self->id)
        TRY(store_derivation(s, span_text("")));
    if (!report->new_chain)
        TRY(derivation_key(s, &key));
    /* A state that was wound with another of the member's keys may lie beyond this modulus. */
    if (key && head->link_kind == LINK_WOUND && !span_equal(buf_span(&head->link), rsa_modulus(key)))
        report->new_chain = true;
    if (report->new_chain) {
        regression_start(&state);
        regression_seal_previous(&state, &v->state, &r.link);
    } else {
        TRY(regression_wind(key, &state));
        buf_add(&r.link, rsa_modulus(key));
    }
    r.link_kind = report->new_chain ? LINK_SEALED : LINK_WOUND;
    return publish(v, &r, &state, !change->lazy);
}

status vault_rekey(vault *v, const vault_change *change, rekey_report *report) {
    uint32_t epoch = vault_head(v)->epoch;
    status result = try_rekey(v, change, report);
    for (int race = 0; race < ROSTER_RACES && result == ERR_STALE; race++) {
        TRY(vault_refresh(v));
        if (vault_head(v)->epoch != epoch)
            return failure(ERR_STALE,
                           "another rekey of vault %s came first, so this one changed nothing. "
                           "Look at the vault, and repeat it if it is still wanted",
                           vault_head(v)->name);
        result = try_rekey(v, change, report);
    }
    TRY(result);
    return change->lazy || change->dry_run ? OK : vault_reseal(v, report);
}

status vault_delete(vault *v) {
    TRY(require_governor(v, "delete"));
    SCOPED(record) r = {.deleted = true, .owner = vault_head(v)->owner};
    memcpy(r.name, vault_head(v)->name, sizeof r.name);
    return publish(v, &r, NULL, false);
}
