#include "access/record.h"

#include "base/clock.h"
#include "crypto/sha256.h"

enum { RECORD_VERSION = 1, STATE_VERSION = 1, TRAILER = sizeof(digest) + sizeof(signature) };

void record_free(record *r) {
    policy_free(&r->readers);
    policy_free(&r->writers);
    buf_free(&r->link);
    buf_free(&r->bytes);
}

/* Everything before the state's hash. The state is bound to these bytes, so that it cannot be moved to
 * another vault, where an admin's rekey would open it for that vault's readers. */
static void write_statement(const record *r, buf *out) {
    buf_header(out, "RREC", RECORD_VERSION);
    buf_value(out, r->repository);
    buf_value(out, r->vault);
    buf_value(out, r->previous);
    buf_var(out, r->epoch);
    buf_var(out, r->roster_number);
    buf_var(out, r->signer);
    buf_svar(out, r->time);
    buf_text(out, r->name);
    buf_var(out, r->deleted);
    buf_var(out, r->owner);
    buf_var(out, r->owner_entry);
    buf_var(out, r->admin_version);
    buf_var(out, r->generation);
    policy_write(&r->readers, out);
    policy_write(&r->writers, out);
    buf_var(out, r->link_kind);
    buf_blob(out, buf_span(&r->link));
    buf_value(out, r->seal_key);
}

static void set_hash(record *r) {
    r->hash = sha256(buf_span(&r->bytes));
    if (r->epoch == 1)
        r->vault = r->hash;
}

status record_decode(span bytes, record *r) {
    reader in = reader_of(bytes);
    TRY(rd_header(&in, "RREC", RECORD_VERSION, "a key record"));
    rd_value(&in, r->repository);
    rd_value(&in, r->vault);
    rd_value(&in, r->previous);
    r->epoch = (uint32_t)rd_var(&in, INT32_MAX);
    r->roster_number = rd_var32(&in);
    r->signer = rd_var32(&in);
    r->time = rd_svar(&in);
    rd_text(&in, r->name, sizeof r->name);
    r->deleted = rd_bool(&in);
    r->owner = rd_var32(&in);
    r->owner_entry = rd_var32(&in);
    r->admin_version = rd_var32(&in);
    r->generation = rd_var32(&in);
    policy_read(&in, &r->readers);
    policy_read(&in, &r->writers);
    r->link_kind = (link_kind)rd_var(&in, LINK_SEALED);
    buf_add(&r->link, rd_blob(&in, KIB));
    rd_value(&in, r->seal_key);
    rd_value(&in, r->state_hash);
    rd_value(&in, r->signature);
    rd_require(&in, bytes.n <= RECORD_MAX_BYTES && r->epoch > 0 && check_name(r->name, "vault") == OK);
    rd_require(&in,
               r->epoch > 1 || (digest_is_zero(&r->vault) && digest_is_zero(&r->previous) && !r->deleted));
    rd_require(&in, (r->link_kind == LINK_NONE) == (r->epoch == 1 || r->deleted));
    TRY(rd_finish(&in, "a key record"));
    buf_add(&r->bytes, bytes);
    set_hash(r);
    return OK;
}

void record_abe_tree(const record *r, const team_roster *roster, abe_tree *tree) {
    *vec_push(tree) = (abe_node){1, r->readers.n ? 3 : 2, NULL};
    vec_add(tree, ((abe_node){.attribute = label_of_member(roster, r->owner, r->owner_entry)}));
    vec_add(tree, ((abe_node){.attribute = label_of_attribute(ADMIN_ATTRIBUTE, r->admin_version)}));
    policy_append_abe(&r->readers, roster, tree);
}

static STATUS encrypt_state(record *r, const team_roster *roster, const key_state *state, buf *state_blob) {
    SCOPED(abe_tree) tree = {0};
    SCOPED(buf) ciphertext = {0};
    SCOPED(secret_key) secret;
    record_abe_tree(r, roster, &tree);
    TRY(abe_encapsulate(&roster->abe, &tree, &ciphertext, &secret));
    state_blob->n = 0;
    buf_header(state_blob, "RSTA", STATE_VERSION);
    buf_blob(state_blob, buf_span(&ciphertext));
    seal(&secret, buf_span(&r->bytes), SPAN_OF(*state), state_blob);
    r->state_hash = sha256(buf_span(state_blob));
    return OK;
}

status record_issue(record *r, const record *previous, const team_roster *roster, const member *signer,
                    const sign_pair *key, const key_state *state, buf *state_blob) {
    const member *owner = roster_current(roster, r->owner);
    if (!owner && !r->deleted)
        return failure(ERR_FAILED, "the owner of vault %s has left; name a new one with --owner", r->name);
    r->repository = roster->repository;
    r->vault = previous ? previous->vault : (digest){0};
    r->previous = previous ? previous->hash : (digest){0};
    r->epoch = previous ? previous->epoch + 1 : 1;
    r->roster_number = roster->number;
    r->signer = signer->entry;
    r->time = clock_unix();
    r->owner_entry = owner ? owner->entry : r->owner;
    r->admin_version = roster_version(roster, ADMIN_ATTRIBUTE);
    r->generation = roster->generation;
    if (!r->deleted) {
        SCOPED(box_pair) epoch_key;
        regression_epoch_key(state, &epoch_key);
        r->seal_key = epoch_key.public;
    }
    r->bytes.n = 0;
    write_statement(r, &r->bytes);
    if (!r->deleted)
        TRY(encrypt_state(r, roster, state, state_blob));
    buf_value(&r->bytes, r->state_hash);
    r->signature = sign(key, "reed record", buf_span(&r->bytes));
    buf_value(&r->bytes, r->signature);
    set_hash(r);
    /* Records are kept for ever, so one that does not decode would end the vault. */
    SCOPED(record) copy = {0};
    if (record_decode(buf_span(&r->bytes), &copy) != OK)
        return failure(ERR_FAILED, "cannot make record %u of vault %s, which breaks a rule or a limit: %s",
                       r->epoch, r->name, status_message());
    return OK;
}

static STATUS check_state(const record *r, const key_state *state) {
    SCOPED(box_pair) epoch_key;
    regression_epoch_key(state, &epoch_key);
    if (memcmp(&epoch_key.public, &r->seal_key, sizeof r->seal_key) != 0)
        return failure(ERR_DAMAGED, "the key state of vault %s does not match its record %u", r->name,
                       r->epoch);
    return OK;
}

status record_open_state(const record *r, const team_roster *roster, span abe_key, span state_blob,
                         key_state *state) {
    digest hash = sha256(state_blob);
    if (!digest_equal(&hash, &r->state_hash))
        return failure(ERR_DAMAGED, "the key state of vault %s is damaged or forged", r->name);
    reader in = reader_of(state_blob);
    TRY(rd_header(&in, "RSTA", STATE_VERSION, "a key state"));
    span ciphertext = rd_blob(&in, STATE_MAX_BYTES);
    SCOPED(abe_tree) tree = {0};
    SCOPED(secret_key) secret;
    SCOPED(buf) plain = SECRET_BUF;
    record_abe_tree(r, roster, &tree);
    TRY(abe_decapsulate(abe_key, &tree, ciphertext, &secret));
    if (!unseal(&secret, (span){r->bytes.p, r->bytes.n - TRAILER}, rd_take(&in, in.n), &plain) ||
        plain.n != sizeof *state)
        return failure(ERR_DAMAGED, "the key state of vault %s does not open with this key", r->name);
    memcpy(state, plain.p, sizeof *state);
    return check_state(r, state);
}

status record_unwind(const record *r, const record *previous, key_state *state) {
    TRY(r->link_kind == LINK_WOUND ? regression_unwind(buf_span(&r->link), state)
                                   : regression_open_previous(buf_span(&r->link), state));
    return check_state(previous, state);
}

static bool squats(const record *first, const team_roster *roster) {
    vec_each (m, &roster->members)
        if (m->kind == MEMBER_USER && m->added <= first->roster_number &&
            (!m->removed || first->roster_number < m->removed) && m->id != first->owner &&
            strcmp(m->name, first->name) == 0)
            return true;
    return false;
}

static const char *flaw_in(const record *r, const record *previous, const team_roster *roster) {
    if (!digest_equal(&r->repository, &roster->repository))
        return "it belongs to another repository";
    if (r->epoch != (previous ? previous->epoch + 1 : 1))
        return "it is out of sequence";
    if (previous && (!digest_equal(&r->previous, &previous->hash) ||
                     !digest_equal(&r->vault, &previous->vault) || strcmp(r->name, previous->name) != 0 ||
                     r->roster_number < previous->roster_number || previous->deleted))
        return "it does not follow the record before it";
    const member *signer = roster_entry(roster, r->signer), *owner = roster_entry(roster, r->owner);
    span body = {r->bytes.p, r->bytes.n - sizeof(signature)};
    if (!signer || signer->added > r->roster_number ||
        !verify(&signer->sign_key, "reed record", body, &r->signature))
        return "its signature is wrong";
    if (!roster_endorses(roster, &r->hash) && !may_govern(previous ? previous : r, signer))
        return "its signer is neither the owner nor an admin";
    if (!owner || owner->id != r->owner || owner->kind != MEMBER_USER)
        return "its owner is not a user";
    if (r->link_kind == LINK_WOUND && previous &&
        (r->owner != previous->owner || r->generation != previous->generation ||
         r->signer != r->owner_entry || previous->signer != r->signer))
        return "it continues a chain that had to end";
    return !previous && squats(r, roster) ? "it takes a name that is reserved for a member" : NULL;
}

status record_verify(const record *r, const record *previous, const team_roster *roster) {
    if (r->roster_number > roster->number)
        return failure(ERR_STALE, "record %u of vault %s names roster %u, but the newest is %u", r->epoch,
                       r->name, r->roster_number, roster->number);
    const char *flaw = flaw_in(r, previous, roster);
    return flaw ? failure(ERR_DAMAGED, "key record %u of vault %s is forged: %s", r->epoch, r->name, flaw)
                : OK;
}

/* The signer made the state, and so knows it even after handing the vault on. */
bool record_is_current(const record *r, const team_roster *roster) {
    const member *owner = roster_current(roster, r->owner), *signer = roster_entry(roster, r->signer);
    return signer && !signer->removed && owner && owner->entry == r->owner_entry &&
           r->generation == roster->generation &&
           r->admin_version == roster_version(roster, ADMIN_ATTRIBUTE) &&
           policy_is_current(&r->readers, roster);
}

status record_require_current(const record *r, const team_roster *roster) {
    if (record_is_current(r, roster))
        return OK;
    return failure(
        ERR_DENIED,
        "vault %s takes no new data until it is rekeyed, because someone lost access to it. Repeat the "
        "revocation if it was cut short, or have the owner or an admin run: reed rekey %s",
        r->name, r->name);
}

static bool owns(const record *r, const member *m) {
    return !m->removed && m->kind == MEMBER_USER && m->id == r->owner;
}

bool may_govern(const record *r, const member *m) {
    return owns(r, m) || member_is_admin(m);
}

bool may_read(const record *r, const member *m) {
    return may_govern(r, m) || (m->kind == MEMBER_USER && policy_admits(&r->readers, m));
}

bool may_write(const record *r, const member *m) {
    return owns(r, m) || (!member_is_service(m) && policy_admits(&r->writers, m));
}

bool may_maintain(const record *r, const member *m) {
    return owns(r, m) || member_is_staff(m);
}

bool may_inspect(const record *r, const member *m) {
    return may_read(r, m) || may_maintain(r, m);
}

status chain_append(chain *c, span bytes, const team_roster *roster) {
    SCOPED(record) next = {0};
    TRY(record_decode(bytes, &next));
    TRY(record_verify(&next, c->n ? chain_head(c) : NULL, roster));
    vec_add(c, next);
    next = (record){0};
    return OK;
}

void chain_free(chain *c) {
    vec_each (r, c)
        record_free(r);
    free(c->at);
    *c = (chain){0};
}
