#include "access/authority.h"

#include "access/dealing.h"
#include "access/policy.h"
#include "base/stored_versions.h"
#include "base/text.h"
#include "crypto/sha256.h"

enum { MAX_OPRF_SECRET_BYTES = 4 * KIB, LEAST_ABE_KEY_BYTES = 2 };

void authority_free(authority *a) {
    buf_free(&a->seeds);
}

status authority_seal(const authority *a, span passphrase, buf *out) {
    SCOPED(buf) plain = SECRET_BUF;
    buf_blob(&plain, buf_span(&a->seeds));
    buf_value(&plain, a->anchor.repository);
    buf_value(&plain, a->anchor.root);
    buf_var(&plain, a->anchor.number);
    buf_value(&plain, a->anchor.hash);
    buf_header(out, "RAUT", version_to_write(STORED_AUTHORITY, a->version));
    return passphrase_seal(passphrase, "reed authority", buf_span(&plain), out);
}

status authority_open(span bytes, span passphrase, authority *out) {
    reader in = reader_of(bytes);
    SCOPED(buf) plain = SECRET_BUF;
    TRY(rd_versioned_header(&in, "RAUT", known_versions(STORED_AUTHORITY), "the authority", &out->version));
    TRY(passphrase_open(passphrase, "reed authority", rd_take(&in, in.n), &plain));
    in = reader_of(buf_span(&plain));
    out->seeds = SECRET_BUF;
    buf_add(&out->seeds, rd_blob(&in, AUTHORITY_MAX_BYTES));
    rd_value(&in, out->anchor.repository);
    rd_value(&in, out->anchor.root);
    out->anchor.number = rd_var32(&in);
    rd_value(&in, out->anchor.hash);
    rd_require(&in, out->seeds.n && out->seeds.n % sizeof(secret_key) == 0);
    return rd_finish(&in, "the authority");
}

uint32_t authority_generations(const authority *a) {
    return (uint32_t)(a->seeds.n / sizeof(secret_key));
}

static const secret_key *seed_of(const authority *a, uint32_t generation) {
    return (const secret_key *)a->seeds.p + generation - 1;
}

void authority_root(const authority *a, uint32_t generation, sign_pair *out) {
    sign_pair_derive(out, seed_of(a, generation), "reed root");
}

void authority_founder(const authority *a, uint32_t generation, secret_key *seed) {
    derive_key(seed, SPAN_OF(*seed_of(a, generation)), "reed founder", (span){0});
}

void authority_advance(authority *a, team_roster *draft) {
    a->seeds.secret = true;
    /* This drops a seed that a rotation saved and never published. */
    a->seeds.n = draft->generation * sizeof(secret_key);
    draft->generation++;
    random_bytes(buf_extend(&a->seeds, sizeof(secret_key)), sizeof(secret_key));
    authority_publish(a, draft);
}

void authority_publish(const authority *a, team_roster *draft) {
    SCOPED(sign_pair) root;
    authority_root(a, draft->generation, &root);
    draft->root = root.public;
    abe_setup(seed_of(a, draft->generation), &draft->abe);
}

status authority_check(const authority *a, const team_roster *r) {
    SCOPED(sign_pair) root = {0};
    if (r->generation && r->generation <= authority_generations(a))
        authority_root(a, r->generation, &root);
    if (!sign_public_equal(&root.public, &r->root))
        return failure(ERR_DENIED,
                       "this is not the repository's authority: it is another's, or was rotated since");
    return OK;
}

void keyring_free(keyring *k) {
    vec_each (key, &k->abe_keys)
        buf_free(&key->key);
    free(k->abe_keys.at);
    buf_free(&k->oprf_secret);
    wipe(k, sizeof *k);
}

static STATUS keyring_seal(const keyring *k, const box_public *to, buf *out) {
    SCOPED(buf) plain = SECRET_BUF;
    buf_value(&plain, k->chunker_secret);
    buf_blob(&plain, buf_span(&k->oprf_secret));
    buf_var(&plain, k->abe_keys.n);
    vec_each (key, &k->abe_keys) {
        buf_var(&plain, key->generation);
        buf_blob(&plain, buf_span(&key->key));
    }
    out->n = 0;
    buf_header(out, "RKEY", version_to_write(STORED_KEYRING, k->version));
    return box_seal(to, "reed keyring", buf_span(&plain), out);
}

status keyring_open(span sealed, const box_pair *holder, keyring *out) {
    reader in = reader_of(sealed);
    SCOPED(buf) plain = SECRET_BUF;
    TRY(rd_versioned_header(&in, "RKEY", known_versions(STORED_KEYRING), "a keyring", &out->version));
    TRY(box_open(holder, "reed keyring", rd_take(&in, in.n), &plain));
    in = reader_of(buf_span(&plain));
    rd_value(&in, out->chunker_secret);
    out->oprf_secret = SECRET_BUF;
    buf_add(&out->oprf_secret, rd_blob(&in, MAX_OPRF_SECRET_BYTES));
    size_t key_count = rd_count(&in, SIZE_MAX, LEAST_ABE_KEY_BYTES);
    for (size_t i = 0; i < key_count && !in.bad; i++) {
        abe_key *key = vec_push(&out->abe_keys);
        *key = (abe_key){.generation = rd_var32(&in), .key = SECRET_BUF};
        buf_add(&key->key, rd_blob(&in, KEYRING_MAX_BYTES));
    }
    return rd_finish(&in, "a keyring");
}

span keyring_abe_key(const keyring *k, uint32_t generation) {
    vec_each (key, &k->abe_keys)
        if (key->generation == generation)
            return buf_span(&key->key);
    return (span){0};
}

static void authority_box(const authority *a, const team_roster *r, box_pair *out) {
    box_pair_derive(out, seed_of(a, r->generation), "reed authority box");
}

status authority_open_secrets(const authority *a, const team_roster *r, keyring *secrets) {
    TRY(authority_check(a, r));
    SCOPED(box_pair) own;
    authority_box(a, r, &own);
    return keyring_open(buf_span(&r->secrets), &own, secrets);
}

status authority_store_secrets(const authority *a, team_roster *draft, const keyring *secrets) {
    TRY(dealing_make(draft, buf_span(&secrets->oprf_secret)));
    SCOPED(box_pair) own;
    authority_box(a, draft, &own);
    return keyring_seal(secrets, &own.public, &draft->secrets);
}

void keys_in_use_free(keys_in_use *use) {
    free(use->generations.at);
    strings_free(&use->labels);
}

/* Takes the label `current`, and adds it with those in use that differ from it only in the version at the
 * end. */
static void add_versions(strings *labels, char *current, const keys_in_use *use) {
    size_t stem = (size_t)(strrchr(current, ' ') - current) + 1;
    vec_each (label, &use->labels)
        if (strncmp(*label, current, stem) == 0)
            strings_add(labels, *label);
    vec_add(labels, current);
}

static void add_abe_key(keyring *k, const authority *a, uint32_t generation, const strings *labels) {
    if (keyring_abe_key(k, generation).n)
        return;
    abe_key *key = vec_push(&k->abe_keys);
    *key = (abe_key){.generation = generation, .key = SECRET_BUF};
    abe_keygen(seed_of(a, generation), labels, &key->key);
}

/* One key for the draft's generation, and one for each older generation that a vault still uses. */
static void add_abe_keys(keyring *k, const authority *a, const team_roster *draft, const member *user,
                         const keys_in_use *use) {
    SCOPED(strings) labels = {0};
    add_versions(&labels, label_of_member(draft, user->id, user->slot), use);
    vec_each (attribute, &user->attributes)
        add_versions(&labels, label_of_attribute(*attribute, roster_attribute_version(draft, *attribute)),
                     use);
    strings_sort_unique(&labels);
    add_abe_key(k, a, draft->generation, &labels);
    vec_each (generation, &use->generations)
        if (*generation && *generation < draft->generation)
            add_abe_key(k, a, *generation, &labels);
}

status authority_issue(const authority *a, const team_roster *draft, member *m, const keyring *secrets,
                       const keys_in_use *use, buf *sealed) {
    SCOPED(keyring) k = {.oprf_secret = SECRET_BUF, .version = secrets->version};
    if (member_can_back_up(m))
        k.chunker_secret = secrets->chunker_secret;
    /* Without a key manager, each writer evaluates the OPRF alone. */
    if (member_can_back_up(m) && roster_count(draft, MEMBER_KEYD) == 0)
        buf_add(&k.oprf_secret, buf_span(&secrets->oprf_secret));
    if (member_can_restore(m))
        add_abe_keys(&k, a, draft, m, use);
    TRY(keyring_seal(&k, &m->box_key, sealed));
    m->keys_roster = draft->number;
    m->keys_hash = sha256(buf_span(sealed));
    return OK;
}
