#include "access/identity.h"

#include "base/json.h"
#include "base/stored_versions.h"
#include "base/text.h"

#include <stdio.h>

trust_anchor anchor_at(const team_roster *r) {
    return (trust_anchor){.repository = r->repository, .root = r->root, .number = r->number, .hash = r->hash};
}

bool anchor_matches(const trust_anchor *anchor, const team_roster *r) {
    if (!digest_equal(&anchor->repository, &r->repository) || !sign_public_equal(&anchor->root, &r->root))
        return false;
    return anchor->number == 0 || digest_equal(&anchor->hash, &r->hash);
}

void identity_free(identity *id) {
    free(id->address);
    buf_free(&id->locked_seed);
    wipe(id, sizeof *id);
}

void identity_set_seed(identity *id, const secret_key *seed) {
    id->seed = *seed;
    id->has_keys = true;
    sign_pair_derive(&id->sign, seed, "reed member sign");
    box_pair_derive(&id->box, seed, "reed member box");
}

void identity_generate(identity *id) {
    SCOPED(secret_key) seed;
    random_bytes(&seed, sizeof seed);
    identity_set_seed(id, &seed);
}

void identity_set_address(identity *id, const char *address) {
    char *copy = xstrdup(address);
    free(id->address);
    id->address = copy;
}

bool identity_has_same_keys(const identity *a, const identity *b) {
    return sign_public_equal(&a->sign.public, &b->sign.public) &&
           memcmp(&a->box.public, &b->box.public, sizeof a->box.public) == 0;
}

/* Sets the private keys, if they match the public keys that were read. */
static STATUS adopt_seed(identity *id, span seed) {
    SCOPED(identity) derived = {0};
    if (seed.n == sizeof(secret_key))
        identity_set_seed(&derived, (const secret_key *)seed.p);
    if (!derived.has_keys || !identity_has_same_keys(&derived, id))
        return failure(ERR_DAMAGED,
                       "the identity file is damaged: its private key does not match its public key");
    identity_set_seed(id, &derived.seed);
    return OK;
}

status identity_unlock(identity *id, span passphrase) {
    SCOPED(buf) seed = SECRET_BUF;
    TRY(passphrase_open(passphrase, "reed identity", buf_span(&id->locked_seed), &seed));
    return adopt_seed(id, buf_span(&seed));
}

status identity_lock(identity *id, span passphrase) {
    if (!id->has_keys)
        return failure(ERR_FAILED, "cannot change the passphrase of an identity without its private keys");
    id->locked_seed.n = 0;
    if (passphrase.n == 0)
        return OK;
    return passphrase_seal(passphrase, "reed identity", SPAN_OF(id->seed), &id->locked_seed);
}

static bool text_fields_are_strings(const json_t *document) {
    static const char *const keys[] = {"name", "vault", "address", "seed", "locked_seed"};
    for (size_t i = 0; i < COUNT(keys); i++)
        if (json_object_get(document, keys[i]) && !json_get_string(document, keys[i]))
            return false;
    return true;
}

/* The read_ functions return false if a field is malformed, or is required and absent. */

static bool read_name(const json_t *document, const char *key, char out[NAME_SIZE]) {
    const char *name = json_get_string(document, key);
    if (!name)
        return true;
    if (check_name(name, key) != OK)
        return false;
    snprintf(out, NAME_SIZE, "%s", name);
    return true;
}

static bool read_anchor(const json_t *document, identity *id) {
    const json_t *trust = json_object_get(document, "trust");
    id->anchored = trust != NULL;
    if (!trust)
        return true;
    const json_t *roster = json_object_get(trust, "roster");
    json_int_t number = json_integer_value(roster);
    if (!json_is_integer(roster) || number < 0 || number > INT32_MAX)
        return false;
    trust_anchor *anchor = &id->anchor;
    anchor->number = (uint32_t)number;
    return json_get_hex(trust, "repository", &anchor->repository, sizeof anchor->repository) &&
           json_get_hex(trust, "root_key", &anchor->root, sizeof anchor->root) &&
           json_get_hex(trust, "roster_hash", &anchor->hash, sizeof anchor->hash);
}

static bool read_vault(const json_t *document, identity *id) {
    if (!read_name(document, "vault", id->vault))
        return false;
    if (!json_object_get(document, "vault_id"))
        return true;
    return json_get_hex(document, "vault_id", &id->vault_id, sizeof id->vault_id);
}

static bool read_public_keys(const json_t *document, identity *id) {
    return json_get_hex(document, "sign_key", &id->sign.public, sizeof id->sign.public) &&
           json_get_hex(document, "box_key", &id->box.public, sizeof id->box.public);
}

static bool read_locked_seed(const json_t *document, identity *id) {
    const char *hex = json_get_string(document, "locked_seed");
    if (!hex)
        return true;
    size_t size = strlen(hex) / 2;
    return hex_decode(hex, buf_extend(&id->locked_seed, size), size);
}

static STATUS refuse_malformed(const char *file_name) {
    return failure(ERR_DAMAGED, "the identity file %s is damaged: a field is missing or malformed",
                   file_name);
}

status identity_decode(span text, const char *file_name, identity *id) {
    OWNED(json_t) document = NULL;
    TRY(json_parse_versioned(text, "identity", known_versions(STORED_IDENTITY), file_name, &document,
                             &id->version));
    id->address = json_get_text(document, "address");
    bool well_formed = text_fields_are_strings(document) && read_name(document, "name", id->name) &&
                       read_vault(document, id) && read_anchor(document, id) &&
                       read_public_keys(document, id) && read_locked_seed(document, id);
    if (!well_formed)
        return refuse_malformed(file_name);

    const char *seed_hex = json_get_string(document, "seed");
    if (!seed_hex)
        return OK;
    SCOPED(secret_key) seed;
    if (!hex_decode(seed_hex, &seed, sizeof seed))
        return refuse_malformed(file_name);
    return adopt_seed(id, SPAN_OF(seed));
}

void identity_encode(const identity *id, bool with_keys, buf *out) {
    OWNED(json_t) document = json_document("identity", version_to_write(STORED_IDENTITY, id->version));
    if (*id->name)
        json_set_text(document, "name", id->name);
    if (*id->vault)
        json_set_text(document, "vault", id->vault);
    if (!digest_is_zero(&id->vault_id))
        json_set_hex(document, "vault_id", SPAN_OF(id->vault_id));
    if (id->address)
        json_set_text(document, "address", id->address);
    if (id->anchored) {
        json_t *trust = json_object();
        json_set_hex(trust, "repository", SPAN_OF(id->anchor.repository));
        json_set_hex(trust, "root_key", SPAN_OF(id->anchor.root));
        json_set_count(trust, "roster", id->anchor.number);
        json_set_hex(trust, "roster_hash", SPAN_OF(id->anchor.hash));
        json_object_set_new(document, "trust", trust);
    }
    json_set_hex(document, "sign_key", SPAN_OF(id->sign.public));
    json_set_hex(document, "box_key", SPAN_OF(id->box.public));
    if (with_keys && id->locked_seed.n)
        json_set_hex(document, "locked_seed", buf_span(&id->locked_seed));
    else if (with_keys && id->has_keys)
        json_set_hex(document, "seed", SPAN_OF(id->seed));
    buf_json(out, document, JSON_INDENT(2));
}
