#include "crypto/regression.h"

/* Three primes of 1024 bits are as hard to factor as two of 1536, and far quicker to find. */
status regression_generate(buf *der) {
    return rsa_generate(KEY_STATE_BYTES * 8, 3, der);
}

void regression_start(key_state *state) {
    random_bytes(state, sizeof *state);
    state->b[0] &= 0x7f;
}

static STATUS check_size(span modulus) {
    return modulus.n == KEY_STATE_BYTES ? OK
                                        : failure(ERR_DAMAGED, "a derivation key does not have 3072 bits");
}

status regression_wind(const rsa_key *derivation, key_state *state) {
    TRY(check_size(rsa_modulus(derivation)));
    SCOPED(key_state) old = *state;
    return rsa_private(derivation, old.b, state->b);
}

status regression_unwind(span modulus, key_state *state) {
    TRY(check_size(modulus));
    return rsa_public(modulus, state->b, state->b);
}

static void vault_key(const key_state *state, secret_key *out) {
    derive_key(out, SPAN_OF(*state), "reed vault key", (span){0});
}

void regression_epoch_key(const key_state *state, box_pair *out) {
    SCOPED(secret_key) key;
    vault_key(state, &key);
    box_pair_derive(out, &key, "reed epoch");
}

void regression_wrap_key(const key_state *state, secret_key *out) {
    SCOPED(secret_key) key;
    vault_key(state, &key);
    derive_key(out, SPAN_OF(key), "reed wrap key", (span){0});
}

static void link_key(const key_state *state, secret_key *out) {
    SCOPED(secret_key) key;
    vault_key(state, &key);
    derive_key(out, SPAN_OF(key), "reed chain link", (span){0});
}

void regression_seal_previous(const key_state *state, const key_state *previous, buf *out) {
    SCOPED(secret_key) key;
    link_key(state, &key);
    seal(&key, (span){0}, SPAN_OF(*previous), out);
}

status regression_open_previous(span sealed, key_state *state) {
    SCOPED(secret_key) key;
    SCOPED(buf) plain = SECRET_BUF;
    link_key(state, &key);
    if (!unseal(&key, (span){0}, sealed, &plain) || plain.n != sizeof *state)
        return failure(ERR_DAMAGED, "cannot open the link to the vault's previous chain of keys");
    memcpy(state, plain.p, sizeof *state);
    return OK;
}

void regression_seal_bridge(const key_state *state, span anchors, buf *out) {
    SCOPED(secret_key) key;
    link_key(state, &key);
    seal(&key, span_text("reed bridge"), anchors, out);
}

status regression_open_bridge(const key_state *state, span sealed, buf *anchors) {
    SCOPED(secret_key) key;
    link_key(state, &key);
    if (!unseal(&key, span_text("reed bridge"), sealed, anchors))
        return failure(ERR_DAMAGED, "cannot open the bridge to the vault's earlier keys");
    return OK;
}
