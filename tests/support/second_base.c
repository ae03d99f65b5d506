#include "support/second_base.h"

#include <glob.h>
#include <sodium.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>

typedef struct block {
    struct block *next;
    max_align_t room[];
} block;
static block *blocks;

const octets zeros = {(const uint8_t[32]){0}, 32};

void *scratch(size_t size) {
    block *b = calloc(1, sizeof *b + size);
    if (!b)
        abort();
    b->next = blocks;
    blocks = b;
    return b->room;
}

void release_scratch(void) {
    for (block *next; blocks; blocks = next) {
        next = blocks->next;
        free(blocks);
    }
}

const char *spell(const char *format, ...) {
    enum { LONGEST = 1024 };
    char *text = scratch(LONGEST);
    va_list args;
    va_start(args, format);
    int length = vsnprintf(text, LONGEST, format, args);
    va_end(args);
    assert_in_range(length, 0, LONGEST - 1);
    return text;
}

const char *in_hex(octets b) {
    return sodium_bin2hex(scratch(2 * b.n + 1), 2 * b.n + 1, b.p, b.n);
}

const char *as_text(octets b) {
    assert_null(memchr(b.p, 0, b.n));
    return memcpy(scratch(b.n + 1), b.p, b.n);
}

octets joined(octets a, octets b) {
    uint8_t *both = scratch(a.n + b.n);
    memcpy(mempcpy(both, a.p, a.n), b.p, b.n);
    return (octets){both, a.n + b.n};
}

octets slice(octets b, size_t from, size_t n) {
    assert_true(from <= b.n && n <= b.n - from);
    return (octets){b.p + from, n};
}

bool same(octets a, octets b) {
    return a.n == b.n && memcmp(a.p, b.p, a.n) == 0;
}

octets consumed(octets whole, octets rest) {
    return slice(whole, 0, whole.n - rest.n);
}

octets load(const char *path) {
    struct stat st = {0};
    FILE *file = fopen(path, "rb");
    if (!file || fstat(fileno(file), &st) != 0)
        fail_msg("there is no %s", path);
    uint8_t *bytes = scratch((size_t)st.st_size + 1);
    size_t n = fread(bytes, 1, (size_t)st.st_size, file);
    fclose(file);
    return (octets){bytes, n};
}

const char **matching(const char *pattern) {
    glob_t found = {0};
    glob(pattern, 0, NULL, &found);
    const char **paths = scratch((found.gl_pathc + 1) * sizeof *paths);
    for (size_t i = 0; i < found.gl_pathc; i++)
        paths[i] = spell("%s", found.gl_pathv[i]);
    globfree(&found);
    return paths;
}

const char *json_value(octets document, const char *key) {
    const char *start = spell("\"%s\": ", key), *at = strstr((const char *)document.p, start);
    assert_non_null(at);
    return at + strlen(start);
}

octets json_bytes(octets document, const char *key) {
    const char *hex = json_value(document, key) + 1;
    size_t digits = strcspn(hex, "\"");
    uint8_t *bytes = scratch(digits / 2);
    assert_false(sodium_hex2bin(bytes, digits / 2, hex, digits, NULL, NULL, NULL));
    return (octets){bytes, digits / 2};
}

octets load_json(const char *path, const char *kind, long version) {
    octets document = load(path);
    assert_memory_equal(json_value(document, "reed") + 1, kind, strlen(kind));
    assert_int_equal(strtol(json_value(document, "version"), NULL, 10), version);
    return document;
}

octets get_bytes(octets *in, size_t n) {
    octets field = slice(*in, 0, n);
    *in = slice(*in, n, in->n - n);
    return field;
}

uint64_t get_fixed(octets *in, size_t width) {
    uint64_t value = 0;
    for (size_t i = 0; i < width; i++)
        value |= (uint64_t)*get_bytes(in, 1).p << 8 * i;
    return value;
}

uint64_t get_var(octets *in) {
    uint64_t value = 0, byte = 0x80;
    for (unsigned shift = 0; byte & 0x80; shift += 7) {
        byte = get_fixed(in, 1);
        assert_true(shift < 64 && (byte || !shift));
        value |= (byte & 0x7f) << shift;
    }
    return value;
}

int64_t get_svar(octets *in) {
    uint64_t folded = get_var(in);
    return folded % 2 ? -(int64_t)(folded / 2) - 1 : (int64_t)(folded / 2);
}

bool get_bool(octets *in) {
    uint64_t value = get_var(in);
    assert_in_range(value, 0, 1);
    return value;
}

octets get_blob(octets *in) {
    return get_bytes(in, get_var(in));
}

const char *get_text(octets *in) {
    return as_text(get_blob(in));
}

void get_header(octets *in, const char *magic) {
    assert_same(get_bytes(in, 4), ASCII(magic));
    assert_int_equal(get_fixed(in, 1), 1);
}

void get_end(const octets *in) {
    assert_int_equal(in->n, 0);
}

octets hash_of(octets m) {
    uint8_t *out = scratch(32);
    crypto_hash_sha256(out, m.p, m.n);
    return (octets){out, 32};
}

static octets labelled(const char *label, octets m) {
    return joined((octets){(const uint8_t *)label, strlen(label) + 1}, m);
}

octets kdf(octets key, const char *label, octets context) {
    crypto_auth_hmacsha256_state mac;
    octets m = labelled(label, context);
    uint8_t *out = scratch(32);
    crypto_auth_hmacsha256_init(&mac, key.p, key.n);
    crypto_auth_hmacsha256_update(&mac, m.p, m.n);
    crypto_auth_hmacsha256_final(&mac, out);
    return (octets){out, 32};
}

octets open_seal(octets key, octets associated, octets sealed) {
    octets nonce = get_bytes(&sealed, 24);
    uint8_t *plain = scratch(sealed.n);
    assert_false(crypto_aead_xchacha20poly1305_ietf_decrypt(plain, NULL, NULL, sealed.p, sealed.n,
                                                            associated.p, associated.n, nonce.p, key.p));
    return (octets){plain, sealed.n - 16};
}

octets signer_key(octets seed, const char *label) {
    uint8_t *public_key = scratch(32);
    crypto_sign_seed_keypair(public_key, scratch(64), kdf(seed, label, NOTHING).p);
    return (octets){public_key, 32};
}

void check_signature(octets key, const char *label, octets m, octets signature) {
    octets form = labelled(label, hash_of(m));
    assert_false(crypto_sign_verify_detached(signature.p, form.p, form.n, key.p));
}

octets receiver_key(octets private_key) {
    uint8_t *public_key = scratch(32);
    crypto_scalarmult_base(public_key, private_key.p);
    return (octets){public_key, 32};
}

octets shared_key(octets private_key, octets ephemeral) {
    uint8_t point[32];
    assert_false(crypto_scalarmult(point, private_key.p, ephemeral.p));
    return kdf((octets){point, 32}, "reed box", joined(ephemeral, receiver_key(private_key)));
}

octets open_box(octets private_key, const char *label, octets box) {
    octets ephemeral = get_bytes(&box, 32);
    return open_seal(shared_key(private_key, ephemeral), ASCII(label), box);
}

octets open_lock(const char *passphrase, const char *label, octets locked) {
    uint8_t key[32];
    octets whole = locked;
    uint64_t passes = get_var(&locked), mib = get_var(&locked);
    assert_true(passes == 3 && mib == 64);
    assert_false(crypto_pwhash(key, 32, passphrase, strlen(passphrase), get_bytes(&locked, 16).p, passes,
                               mib << 20, crypto_pwhash_ALG_ARGON2ID13));
    octets nonce = locked;
    assert_same(get_bytes(&nonce, 8), ASCII("reedlock"));
    assert_same(get_bytes(&nonce, 8), slice(kdf((octets){key, 32}, "reed lock check", ASCII(label)), 0, 8));
    octets checksum = slice(hash_of(consumed(whole, nonce)), 0, 8);
    assert_same(get_bytes(&nonce, 8), checksum);
    return open_seal((octets){key, 32}, ASCII(label), locked);
}
