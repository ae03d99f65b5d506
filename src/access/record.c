#include "access/record.h"

#include "base/clock.h"
#include "base/stored_versions.h"
#include "crypto/sha256.h"

#define SIGNATURE_LABEL "reed record"

enum { MAX_LINK_BYTES = KIB, MAX_BRIDGE_BYTES = 16 * KIB };

void record_free(record *r) {
    policy_free(&r->readers);
    policy_free(&r->writers);
    buf_free(&r->link);
    buf_free(&r->bytes);
}

/* Everything before the state's hash. The state is bound to these bytes, so that it cannot be moved to
 * another vault, where an admin's rekey would open it for that vault's readers. */
static void write_statement(const record *r, buf *out) {
    buf_header(out, "RREC", r->version);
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
    buf_var(out, r->owner_slot);
    buf_var(out, r->admin_version);
    buf_var(out, r->generation);
    policy_write(&r->readers, out);
    policy_write(&r->writers, out);
    buf_var(out, r->link_kind);
    buf_blob(out, buf_span(&r->link));
    buf_value(out, r->seal_key);
}

static span stored_statement(const record *r) {
    return (span){r->bytes.p, r->bytes.n - sizeof r->state_hash - sizeof r->signature};
}

static span signed_bytes(const record *r) {
    return (span){r->bytes.p, r->bytes.n - sizeof r->signature};
}

static void set_hash(record *r) {
    r->hash = sha256(buf_span(&r->bytes));
    if (r->epoch == 1)
        r->vault = r->hash;
}

status record_decode(span bytes, record *r) {
    reader in = reader_of(bytes);
    TRY(rd_versioned_header(&in, "RREC", known_versions(STORED_RECORD), "a key record", &r->version));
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
    r->owner_slot = rd_var32(&in);
    r->admin_version = rd_var32(&in);
    r->generation = rd_var32(&in);
    policy_read(&in, &r->readers);
    policy_read(&in, &r->writers);
    r->link_kind = (link_kind)rd_var(&in, LINK_BRIDGE);
    buf_add(&r->link, rd_blob(&in, r->link_kind == LINK_BRIDGE ? MAX_BRIDGE_BYTES : MAX_LINK_BYTES));
    rd_value(&in, r->seal_key);
    rd_value(&in, r->state_hash);
    rd_value(&in, r->signature);
    rd_require(&in, bytes.n <= RECORD_MAX_BYTES && r->epoch > 0 && check_name(r->name, "vault") == OK);
    bool is_first = r->epoch == 1;
    if (is_first)
        rd_require(&in, digest_is_zero(&r->vault) && digest_is_zero(&r->previous) && !r->deleted);
    bool needs_link = !is_first && !r->deleted;
    bool has_link = r->link_kind != LINK_NONE;
    rd_require(&in, has_link == needs_link);
    TRY(rd_finish(&in, "a key record"));
    buf_add(&r->bytes, bytes);
    set_hash(r);
    return OK;
}

void record_abe_tree(const record *r, const team_roster *roster, abe_tree *tree) {
    /* Any one of these opens the state: the owner, an admin, and the readers if there are any. */
    *vec_push(tree) = (abe_node){.threshold = 1, .children = r->readers.n ? 3 : 2};
    vec_add(tree, ((abe_node){.attribute = label_of_member(roster, r->owner, r->owner_slot)}));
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
    buf_header(state_blob, "RSTA", version_to_write(STORED_KEY_STATE, r->state_version));
    buf_blob(state_blob, buf_span(&ciphertext));
    seal(&secret, buf_span(&r->bytes), SPAN_OF(*state), state_blob);
    r->state_hash = sha256(buf_span(state_blob));
    return OK;
}

static void place_after(record *r, const record *previous) {
    if (!previous) {
        r->vault = (digest){0};
        r->previous = (digest){0};
        r->epoch = 1;
        return;
    }
    r->vault = previous->vault;
    r->previous = previous->hash;
    r->epoch = previous->epoch + 1;
    if (!r->version)
        r->version = previous->version;
}

status record_issue(record *r, const record *previous, const team_roster *roster, const member *signer,
                    const sign_pair *key, const key_state *state, buf *state_blob) {
    const member *owner = roster_current(roster, r->owner);
    if (!owner && !r->deleted)
        return failure(ERR_FAILED, "the owner of vault %s has left; name a new one with --owner", r->name);
    r->repository = roster->repository;
    place_after(r, previous);
    r->version = version_to_write(STORED_RECORD, r->version);
    r->roster_number = roster->number;
    r->signer = signer->slot;
    r->time = clock_unix();
    r->owner_slot = owner ? owner->slot : r->owner;
    r->admin_version = roster_attribute_version(roster, ADMIN_ATTRIBUTE);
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
    r->signature = sign(key, SIGNATURE_LABEL, buf_span(&r->bytes));
    buf_value(&r->bytes, r->signature);
    set_hash(r);
    /* Records are kept for ever, so one that does not decode would end the vault. */
    SCOPED(record) copy = {0};
    if (record_decode(buf_span(&r->bytes), &copy) != OK)
        return failure(ERR_FAILED, "cannot make record %u of vault %s, which breaks a rule or a limit: %s",
                       r->epoch, r->name, status_message());
    return OK;
}

status record_check_state(const record *r, const key_state *state) {
    SCOPED(box_pair) epoch_key;
    regression_epoch_key(state, &epoch_key);
    if (memcmp(&epoch_key.public, &r->seal_key, sizeof r->seal_key) != 0)
        return failure(ERR_DAMAGED, "the key state of vault %s does not match its record %u", r->name,
                       r->epoch);
    return OK;
}

status record_open_state(const record *r, const team_roster *roster, span abe_key, span state_blob,
                         key_state *state) {
    /* The hash comes first, so that a changed version byte is damage. */
    digest hash = sha256(state_blob);
    if (!digest_equal(&hash, &r->state_hash))
        return failure(ERR_DAMAGED, "the key state of vault %s is damaged or forged", r->name);
    reader in = reader_of(state_blob);
    uint8_t version;
    TRY(rd_versioned_header(&in, "RSTA", known_versions(STORED_KEY_STATE), "a key state", &version));
    span ciphertext = rd_blob(&in, STATE_MAX_BYTES);
    SCOPED(abe_tree) tree = {0};
    SCOPED(secret_key) secret;
    SCOPED(buf) plain = SECRET_BUF;
    record_abe_tree(r, roster, &tree);
    TRY(abe_decapsulate(abe_key, &tree, ciphertext, &secret));
    span sealed = rd_take(&in, in.n);
    if (!unseal(&secret, stored_statement(r), sealed, &plain) || plain.n != sizeof *state)
        return failure(ERR_DAMAGED, "the key state of vault %s does not open with this key", r->name);
    memcpy(state, plain.p, sizeof *state);
    return record_check_state(r, state);
}

status record_unwind(const record *r, const record *previous, key_state *state) {
    if (r->link_kind == LINK_WOUND)
        TRY(regression_unwind(buf_span(&r->link), state));
    else
        TRY(regression_open_previous(buf_span(&r->link), state));
    return record_check_state(previous, state);
}

static bool was_active_in(const member *m, uint32_t roster_number) {
    return m->added <= roster_number && (!m->removed || roster_number < m->removed);
}

/* A user's name is reserved for a vault that they own. */
static bool takes_reserved_name(const record *first, const team_roster *roster) {
    vec_each (m, &roster->members) {
        bool is_other_user = m->kind == MEMBER_USER && m->id != first->owner;
        if (is_other_user && was_active_in(m, first->roster_number) && strcmp(m->name, first->name) == 0)
            return true;
    }
    return false;
}

static bool follows(const record *r, const record *previous) {
    bool same_vault = digest_equal(&r->vault, &previous->vault) && strcmp(r->name, previous->name) == 0;
    return same_vault && digest_equal(&r->previous, &previous->hash) &&
           r->roster_number >= previous->roster_number && !previous->deleted;
}

/* Whoever holds the derivation key can wind a state forwards. So a chain of key regression goes on only while
 * the same owner, with the same keys, signs every record. A promotion ends it too, since the lost line
 * may have wound the same state, and given the result to someone who has left since. */
static bool may_wind(const record *r, const record *previous, const team_roster *roster) {
    if (roster_promotions_until(roster, r->roster_number) !=
        roster_promotions_until(roster, previous->roster_number))
        return false;
    bool both_signed_by_owner = r->signer == r->owner_slot && previous->signer == r->signer;
    return both_signed_by_owner && r->owner == previous->owner && r->generation == previous->generation;
}

static const char signer_lacks_right[] = "its signer is neither the owner nor an admin";

/* NULL if it has none. `previous` is NULL for a vault's first record. */
static const char *flaw_in(const record *r, const record *previous, const team_roster *roster) {
    if (!digest_equal(&r->repository, &roster->repository))
        return "it belongs to another repository";
    uint32_t expected_epoch = previous ? previous->epoch + 1 : 1;
    if (r->epoch != expected_epoch)
        return "it is out of sequence";
    if (previous && !follows(r, previous))
        return "it does not follow the record before it";

    const member *signer = roster_slot(roster, r->signer);
    if (!signer || signer->added > r->roster_number ||
        !verify(&signer->sign_key, SIGNATURE_LABEL, signed_bytes(r), &r->signature))
        return "its signature is wrong";
    /* No endorsement makes up for this, since a guest can never have had the right. */
    if (member_is_guest(signer))
        return "its signer is a guest";
    const record *in_force = previous ? previous : r;
    if (!roster_endorses(roster, &r->hash) && !may_govern(in_force, signer))
        return signer_lacks_right;

    const member *owner = roster_slot(roster, r->owner);
    if (!owner || owner->id != r->owner || owner->kind != MEMBER_USER)
        return "its owner is not a user";
    if (previous && r->link_kind == LINK_WOUND && !may_wind(r, previous, roster))
        return "it continues a chain that had to end";
    if (r->link_kind == LINK_BRIDGE && roster->version < FORMAT_2)
        return "it has a bridge, which takes format 2";
    if (r->link_kind == LINK_BRIDGE && !roster_endorses(roster, &r->hash) && !member_is_admin(signer))
        return signer_lacks_right;
    if (!previous && takes_reserved_name(r, roster))
        return "it takes a name that is reserved for a member";
    return NULL;
}

status record_verify(const record *r, const record *previous, const team_roster *roster) {
    if (r->roster_number > roster->number)
        return failure(ERR_STALE, "record %u of vault %s names roster %u, but the newest is %u", r->epoch,
                       r->name, r->roster_number, roster->number);
    const char *flaw = flaw_in(r, previous, roster);
    if (flaw == signer_lacks_right && roster_had_earlier(roster, r->signer, r->roster_number))
        return failure(
            ERR_DAMAGED,
            "key record %u of vault %s is forged: %s. If %s signed it before losing that right, an "
            "admin can vouch for it with: reed repair --accept %s",
            r->epoch, r->name, flaw, roster_name(roster, r->signer), r->name);
    if (flaw)
        return failure(ERR_DAMAGED, "key record %u of vault %s is forged: %s", r->epoch, r->name, flaw);
    return OK;
}

bool record_is_current(const record *r, const team_roster *roster) {
    if (r->roster_number < roster_latest_promotion(roster))
        return false;
    /* The signer made the state, and so knows it even after handing the vault on. */
    const member *signer = roster_slot(roster, r->signer);
    if (!signer || signer->removed)
        return false;
    const member *owner = roster_current(roster, r->owner);
    if (!owner || owner->slot != r->owner_slot)
        return false;
    return r->generation == roster->generation &&
           r->admin_version == roster_attribute_version(roster, ADMIN_ATTRIBUTE) &&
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
    return may_govern(r, m) || (member_can_restore(m) && policy_admits(&r->readers, m));
}

bool may_write(const record *r, const member *m) {
    return owns(r, m) || (member_can_back_up(m) && policy_admits(&r->writers, m));
}

bool may_upload(const record *r, const member *m) {
    return may_write(r, m) || may_govern(r, m);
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
