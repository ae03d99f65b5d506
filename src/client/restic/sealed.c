#include "client/restic/sealed.h"

#include "base/text.h"

#include <limits.h>
#include <openssl/evp.h>
#include <sodium.h>
#include <zstd.h>

enum { ENCODING_ZSTD = 2 };

struct restic_opener {
    EVP_CIPHER_CTX *stream, *nonce_cipher;
    uint8_t mac_r[RESTIC_BLOCK];
    ZSTD_DCtx *zstd;
    buf compressed;
};

static EVP_CIPHER_CTX *cipher_new(const EVP_CIPHER *kind, const uint8_t *key) {
    EVP_CIPHER_CTX *cipher = EVP_CIPHER_CTX_new();
    require_memory(cipher && EVP_EncryptInit_ex(cipher, kind, NULL, key, NULL));
    return cipher;
}

restic_opener *restic_opener_new(const restic_key *key) {
    restic_opener *opener = xcalloc(1, sizeof *opener);
    opener->stream = cipher_new(EVP_aes_256_ctr(), key->encrypt);
    opener->nonce_cipher = cipher_new(EVP_aes_128_ecb(), key->mac_k);
    memcpy(opener->mac_r, key->mac_r, sizeof opener->mac_r);
    opener->zstd = ZSTD_createDCtx();
    require_memory(opener->zstd != NULL);
    return opener;
}

void restic_opener_free(restic_opener *opener) {
    EVP_CIPHER_CTX_free(opener->stream);
    EVP_CIPHER_CTX_free(opener->nonce_cipher);
    ZSTD_freeDCtx(opener->zstd);
    buf_free(&opener->compressed);
    wipe(opener, sizeof *opener);
    free(opener);
}

static void apply_cipher(EVP_CIPHER_CTX *cipher, span in, uint8_t *out) {
    int size;
    require_memory(EVP_EncryptUpdate(cipher, out, &size, in.p, (int)in.n));
}

static bool tag_is_right(restic_opener *opener, span nonce, span ciphertext, span tag) {
    uint8_t one_time_key[crypto_onetimeauth_poly1305_KEYBYTES];
    memcpy(one_time_key, opener->mac_r, RESTIC_BLOCK);
    apply_cipher(opener->nonce_cipher, nonce, one_time_key + RESTIC_BLOCK);
    bool is_right = crypto_onetimeauth_poly1305_verify(tag.p, ciphertext.p, ciphertext.n, one_time_key) == 0;
    wipe(one_time_key, sizeof one_time_key);
    return is_right;
}

status restic_unseal(restic_opener *opener, span sealed, buf *out) {
    if (sealed.n < RESTIC_SEAL_OVERHEAD || sealed.n > INT_MAX)
        return failure(ERR_DAMAGED, "it has an impossible size");
    reader in = reader_of(sealed);
    span nonce = rd_take(&in, RESTIC_BLOCK);
    span ciphertext = rd_take(&in, sealed.n - RESTIC_SEAL_OVERHEAD);
    if (!tag_is_right(opener, nonce, ciphertext, rd_take(&in, RESTIC_BLOCK)))
        return failure(ERR_DAMAGED, "it fails authentication");
    require_memory(EVP_EncryptInit_ex(opener->stream, NULL, NULL, NULL, nonce.p));
    apply_cipher(opener->stream, ciphertext, buf_extend(out, ciphertext.n));
    return OK;
}

static STATUS unseal_compressed(restic_opener *opener, span sealed, span *out) {
    opener->compressed.n = 0;
    TRY(restic_unseal(opener, sealed, &opener->compressed));
    *out = buf_span(&opener->compressed);
    return OK;
}

status restic_open_blob(restic_opener *opener, span sealed, size_t expanded_size, buf *out) {
    if (expanded_size == 0)
        return restic_unseal(opener, sealed, out);
    span compressed;
    TRY(unseal_compressed(opener, sealed, &compressed));
    uint8_t *to = buf_room(out, expanded_size);
    if (ZSTD_decompressDCtx(opener->zstd, to, expanded_size, compressed.p, compressed.n) != expanded_size)
        return failure(ERR_DAMAGED, "it does not expand to its recorded size");
    out->n += expanded_size;
    return OK;
}

/* Memory grows with what really comes out, whatever size the frame claims. */
static STATUS expand_stream(restic_opener *opener, span compressed, size_t max, buf *out) {
    ZSTD_DCtx_reset(opener->zstd, ZSTD_reset_session_only);
    ZSTD_inBuffer in = {.src = compressed.p, .size = compressed.n};
    for (size_t total = 0; total <= max;) {
        ZSTD_outBuffer to = {.dst = buf_room(out, ZSTD_BLOCKSIZE_MAX), .size = ZSTD_BLOCKSIZE_MAX};
        size_t pending = ZSTD_decompressStream(opener->zstd, &to, &in);
        bool is_used_up = in.pos == in.size;
        if (ZSTD_isError(pending) || (pending && is_used_up && to.pos < to.size))
            return failure(ERR_DAMAGED, "it cannot be decompressed");
        out->n += to.pos;
        total += to.pos;
        if (!pending && is_used_up && total <= max)
            return OK;
    }
    return failure(ERR_DAMAGED, "it expands to more than %s", format_size(max).s);
}

status restic_decode_file(restic_opener *opener, span encoded, size_t max, buf *out) {
    reader in = reader_of(encoded);
    uint8_t encoding = rd_u8(&in);
    if (in.bad)
        return failure(ERR_DAMAGED, "it is empty");
    if (encoding == ENCODING_ZSTD)
        return expand_stream(opener, rd_take(&in, in.n), max, out);
    if (encoding != '{' && encoding != '[')
        return failure(ERR_NEWER, "it has encoding %u, which takes a newer release of reed", encoding);
    buf_add(out, encoded);
    return OK;
}

status restic_open_file(restic_opener *opener, span sealed, size_t max, buf *out) {
    span encoded;
    TRY(unseal_compressed(opener, sealed, &encoded));
    return restic_decode_file(opener, encoded, max, out);
}
