#include "access/identity.h"

#include "base/json.h"
#include "base/text.h"

#include <stdio.h>

enum { IDENTITY_VERSION = 1 };

trust_anchor anchor_at(const team_roster *r) {
    return (trust_anchor){r->repository, r->root, r->number, r->hash};
}

bool anchor_matches(const trust_anchor *anchor, const team_roster *r) {
    return digest_equal(&anchor->repository, &r->repository) && sign_public_equal(&anchor->root, &r->root) &&
           (anchor->number == 0 || digest_equal(&anchor->hash, &r->hash));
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

static STATUS adopt_seed(identity *id, span seed) {
    SCOPED(identity) derived = {0};
    if (seed.n == sizeof(secret_key))
        identity_set_seed(&derived, (const secret_key *)seed.p);
    if (!derived.has_keys || !sign_public_equal(&derived.sign.public, &id->sign.public) ||
        memcmp(&derived.box.public, &id->box.public, sizeof id->box.public) != 0)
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
    return passphrase.n ? passphrase_seal(passphrase, "reed identity", SPAN_OF(id->seed), &id->locked_seed)
                        : OK;
}

static bool read_name(const json_t *document, const char *key, char out[NAME_SIZE]) {
    const char *name = json_get_string(document, key);
    if (name && check_name(name, key) == OK)
        snprintf(out, NAME_SIZE, "%s", name);
    return !name || *out;
}

static bool has_only_strings(const json_t *document) {
    static const char *const keys[] = {"name", "vault", "address", "seed", "locked_seed"};
    for (size_t i = 0; i < COUNT(keys); i++)
        if (json_object_get(document, keys[i]) && !json_get_string(document, keys[i]))
            return false;
    return true;
}

static bool read_anchor(const json_t *document, identity *id) {
    const json_t *trust = json_object_get(document, "trust");
    const json_t *stated = json_object_get(trust, "roster");
    json_int_t number = json_is_integer(stated) ? json_integer_value(stated) : -1;
    trust_anchor *a = &id->anchor;
    id->anchored = trust != NULL;
    a->number = (uint32_t)number;
    return !trust ||
           (number >= 0 && number <= INT32_MAX && json_get_hex(trust, "repository", &a->repository, 32) &&
            json_get_hex(trust, "root_key", &a->root, 32) &&
            json_get_hex(trust, "roster_hash", &a->hash, 32));
}

status identity_decode(span text, const char *file_name, identity *id) {
    OWNED(json_t) document = NULL;
    TRY(json_parse_document(text, "identity", IDENTITY_VERSION, file_name, &document));
    id->address = json_get_text(document, "address");
    const char *locked = json_get_string(document, "locked_seed"), *plain = json_get_string(document, "seed");
    size_t locked_size = locked ? strlen(locked) / 2 : 0;
    SCOPED(secret_key) seed;
    if (!has_only_strings(document) || !read_name(document, "name", id->name) ||
        !read_name(document, "vault", id->vault) || !read_anchor(document, id) ||
        (json_object_get(document, "vault_id") && !json_get_hex(document, "vault_id", &id->vault_id, 32)) ||
        !json_get_hex(document, "sign_key", &id->sign.public, 32) ||
        !json_get_hex(document, "box_key", &id->box.public, 32) ||
        (locked && !hex_decode(locked, buf_extend(&id->locked_seed, locked_size), locked_size)) ||
        (plain && !hex_decode(plain, &seed, sizeof seed)))
        return failure(ERR_DAMAGED, "the identity file %s is damaged: a field is missing or malformed",
                       file_name);
    return plain ? adopt_seed(id, SPAN_OF(seed)) : OK;
}

void identity_encode(const identity *id, bool with_keys, buf *out) {
    OWNED(json_t) document = json_document("identity", IDENTITY_VERSION);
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
