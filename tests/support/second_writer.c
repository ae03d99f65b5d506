/* What the page says of a writer, computed the slow way: where chunks end, and which keys they get. */
#include "support/second_reader.h"

#include <openssl/evp.h>
#include <openssl/rsa.h>
#include <sodium.h>

static bool gear_passes(const uint64_t *table, octets chunk, uint64_t average) {
    uint32_t g = 0, q = UINT32_MAX / (uint32_t)average;
    for (size_t i = chunk.n - 32; i < chunk.n; i++)
        g = 2 * g + (uint32_t)table[chunk.p[i]];
    return g < (chunk.n <= 3 * average / 4 ? q / 4 : 4 * q);
}

static bool rabin_passes(const uint8_t *sigma, octets chunk, uint64_t average) {
    const uint64_t modulus = (uint64_t)1 << 55 | 1 << 24 | 1;
    uint64_t remainder = 0;
    for (size_t bit = 8 * (chunk.n - 48); bit < 8 * chunk.n; bit++) {
        remainder = remainder << 1 | (uint64_t)(sigma[chunk.p[bit / 8]] >> (7 - bit % 8) & 1);
        remainder ^= (remainder >> 55) * modulus;
    }
    return remainder % average == average - 1;
}

size_t page_cut(const page_login *me, octets data) {
    const page_roster *r = &me->roster;
    uint8_t stream[256 * 8], sigma[256] = {0};
    uint64_t table[256];
    octets in = {stream, sizeof stream};
    crypto_stream_chacha20_ietf(stream, sizeof stream, (const uint8_t[12]){0},
                                kdf(me->chunker_secret, "reed chunker", NOTHING).p);
    for (size_t i = 0; i < 256; i++) {
        table[i] = get_fixed(&in, 8);
        size_t j = table[i] % (i + 1);
        sigma[i] = sigma[j];
        sigma[j] = (uint8_t)i;
    }
    size_t longest = r->chunk_size * (4 >> r->chunker), end = data.n < longest ? data.n : longest;
    for (octets chunk = {data.p, r->chunk_size / 4 + 1}; r->chunker != 2 && chunk.n < end; chunk.n++)
        if (r->chunker ? rabin_passes(sigma, chunk, r->chunk_size) : gear_passes(table, chunk, r->chunk_size))
            return chunk.n;
    return end;
}

#define LITERAL(text) ((octets){(const uint8_t *)(text), sizeof(text) - 1})

static octets sha512(octets m) {
    uint8_t *out = scratch(64);
    crypto_hash_sha512(out, m.p, m.n);
    return (octets){out, 64};
}

static octets ristretto_output(const page_login *me, octets input) {
    octets tag = LITERAL("HashToGroup-OPRFV1-\1-ristretto255-SHA512\x28"), block = {scratch(128), 128};
    octets b0 = sha512(joined(joined(block, input), joined(LITERAL("\0\x40\0"), tag)));
    uint8_t point[32], public_key[32];
    crypto_core_ristretto255_from_hash(point, sha512(joined(b0, joined(LITERAL("\1"), tag))).p);
    assert_false(crypto_scalarmult_ristretto255(point, me->oprf_secret.p, point) ||
                 crypto_scalarmult_ristretto255_base(public_key, me->oprf_secret.p));
    assert_same(me->roster.oprf_public, ((octets){public_key, 32}));
    return sha512(joined(joined(LITERAL("\0\x20"), input),
                         joined(joined(LITERAL("\0\x20"), (octets){point, 32}), LITERAL("Finalize"))));
}

static octets rsa_output(const page_login *me, octets input) {
    octets der = me->oprf_secret, modulus = me->roster.oprf_public;
    assert_non_null(memmem(der.p, der.n, modulus.p, modulus.n));
    EVP_PKEY *key = d2i_PrivateKey(EVP_PKEY_RSA, NULL, &der.p, (long)der.n);
    EVP_MD_CTX *signing = EVP_MD_CTX_new();
    EVP_PKEY_CTX *options = NULL;
    size_t size = modulus.n;
    uint8_t *signature = scratch(size);
    assert_true(EVP_DigestSignInit(signing, &options, EVP_sha384(), NULL, key) > 0 &&
                EVP_PKEY_CTX_set_rsa_padding(options, RSA_PKCS1_PSS_PADDING) > 0 &&
                EVP_PKEY_CTX_set_rsa_pss_saltlen(options, 0) > 0 &&
                EVP_DigestSign(signing, signature, &size, input.p, input.n) > 0);
    EVP_MD_CTX_free(signing);
    EVP_PKEY_free(key);
    return (octets){signature, size};
}

size_t page_check_keys(const page_login *me, const page_snapshot *s) {
    const page_roster *r = &me->roster;
    size_t keys = 0, first = 0;
    uint64_t bytes = 0, half = r->segment_size / 2;
    octets input = NOTHING;
    for (size_t i = 0; i < s->chunk_count; i++) {
        const page_chunk *c = &s->chunks[i];
        octets hash = hash_of(r->scheme == 1 ? c->payload : c->bytes), tail = slice(hash, 24, 8);
        input = i == first || memcmp(hash.p, input.p, 32) < 0 ? hash : input;
        bytes += c->bytes.n;
        bool ends =
            bytes >= 2 * r->segment_size || (bytes >= half && get_fixed(&tail, 8) % half < c->bytes.n);
        if (!ends && r->keys == 0 && i + 1 < s->chunk_count)
            continue;
        octets key = hash_of(r->oprf ? rsa_output(me, input) : ristretto_output(me, input));
        for (; first <= i; first++)
            assert_same(s->chunks[first].key, key);
        bytes = 0;
        keys++;
    }
    return keys;
}
