#include "support/restic.h"

#include "base/file.h"
#include "base/text.h"
#include "crypto/sha256.h"
#include "support/check.h"
#include "support/world.h"

#include <fcntl.h>
#include <inttypes.h>
#include <openssl/evp.h>
#include <sodium.h>

enum { BLOCK = 16, SCRYPT_N = 2 };

/* For AES-256 in counter mode, and for Poly1305-AES. */
typedef struct {
    uint8_t encrypt[32], mac_k[BLOCK], mac_r[BLOCK];
} restic_key;

static restic_key master;

static void encrypt_with(const EVP_CIPHER *cipher, const uint8_t *key, const uint8_t *iv, span in,
                         uint8_t *out) {
    EVP_CIPHER_CTX *context = EVP_CIPHER_CTX_new();
    int length;
    assert_true(EVP_EncryptInit(context, cipher, key, iv));
    assert_true(EVP_EncryptUpdate(context, out, &length, in.p, (int)in.n));
    EVP_CIPHER_CTX_free(context);
}

static void restic_seal(const restic_key *key, span plain, buf *out) {
    uint8_t *nonce = buf_extend(out, BLOCK + plain.n + BLOCK);
    uint8_t *ciphertext = nonce + BLOCK;
    randombytes_buf(nonce, BLOCK);
    encrypt_with(EVP_aes_256_ctr(), key->encrypt, nonce, plain, ciphertext);

    uint8_t one_time_key[2 * BLOCK];
    memcpy(one_time_key, key->mac_r, BLOCK);
    encrypt_with(EVP_aes_128_ecb(), key->mac_k, NULL, (span){nonce, BLOCK}, one_time_key + BLOCK);
    crypto_onetimeauth_poly1305(ciphertext + plain.n, ciphertext, plain.n, one_time_key);
}

static char *base64(span bytes) {
    size_t size = sodium_base64_ENCODED_LEN(bytes.n, sodium_base64_VARIANT_ORIGINAL);
    return sodium_bin2base64(xcalloc(size, 1), size, bytes.p, bytes.n, sodium_base64_VARIANT_ORIGINAL);
}

static void put_file(const char *path, span contents) {
    AUTO_CLOSE int fd = open(path, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0600);
    assert_true(write_fully(fd, contents, -1));
}

static digest put_by_hash(const char *directory, span contents) {
    digest id = sha256(contents);
    AUTO_FREE char *path = xprintf("restic-repo/%s/%s", directory, hex_id(&id).s);
    put_file(path, contents);
    return id;
}

digest restic_add_key(const char *password, uint64_t scrypt_n) {
    uint8_t salt[64];
    restic_key from_password;
    randombytes_buf(salt, sizeof salt);
    assert_true(EVP_PBE_scrypt(password, strlen(password), salt, sizeof salt, SCRYPT_N, 1, 1, 0,
                               (uint8_t *)&from_password, sizeof from_password));

    AUTO_FREE char *encrypt = base64(SPAN_OF(master.encrypt));
    AUTO_FREE char *mac_k = base64(SPAN_OF(master.mac_k));
    AUTO_FREE char *mac_r = base64(SPAN_OF(master.mac_r));
    AUTO_FREE char *keys =
        xprintf("{\"mac\":{\"k\":\"%s\",\"r\":\"%s\"},\"encrypt\":\"%s\"}", mac_k, mac_r, encrypt);
    SCOPED(buf) sealed = {0};
    restic_seal(&from_password, span_text(keys), &sealed);

    AUTO_FREE char *salt_text = base64(SPAN_OF(salt));
    AUTO_FREE char *data = base64(buf_span(&sealed));
    AUTO_FREE char *file =
        xprintf("{\"kdf\":\"scrypt\",\"N\":%" PRIu64 ",\"r\":1,\"p\":1,\"salt\":\"%s\",\"data\":\"%s\"}",
                scrypt_n, salt_text, data);
    return put_by_hash("keys", span_text(file));
}

void restic_write_config(unsigned version) {
    digest id = sha256(SPAN_OF(master));
    AUTO_FREE char *config = xprintf(
        "{\"version\":%u,\"id\":\"%s\",\"chunker_polynomial\":\"3da3358b4dc173\"}", version, hex_id(&id).s);
    SCOPED(buf) sealed = {0};
    restic_seal(&master, span_text(config), &sealed);
    put_file("restic-repo/config", buf_span(&sealed));
}

digest restic_add_file(const char *directory, span plain) {
    SCOPED(buf) sealed = {0};
    restic_seal(&master, plain, &sealed);
    return put_by_hash(directory, buf_span(&sealed));
}

void restic_create(void) {
    if (shell("[[ $(restic version 2>/dev/null) == 'restic 0.18.'* ]]") != 0)
        skip_because("needs restic 0.18, which scripts/setup installs");
    assert_int_equal(shell("rm -rf restic-repo && mkdir -p restic-repo/{data,index,keys,locks,snapshots}"),
                     0);
    randombytes_buf(&master, sizeof master);
    restic_add_key("secret", SCRYPT_N);
    restic_write_config(1);
}

digest restic_add_snapshot(const char *time, const char *host, const char *path, const char *tag) {
    AUTO_FREE char *tags = *tag ? xprintf("[\"%s\"]", tag) : xstrdup("[]");
    AUTO_FREE char *text = xprintf("{\"time\":\"%s\",\"hostname\":\"%s\",\"paths\":[\"%s\"],\"tags\":%s}",
                                   time, host, path, tags);
    return restic_add_file("snapshots", span_text(text));
}

void restic_pack_add_as(restic_pack *pack, const digest *id, span stored, uint32_t expanded_size) {
    enum { TYPE_DATA = 0, TYPE_COMPRESSED_DATA = 2 };
    size_t offset = pack->bytes.n;
    restic_seal(&master, stored, &pack->bytes);
    uint32_t length = (uint32_t)(pack->bytes.n - offset);
    buf_u8(&pack->header, expanded_size ? TYPE_COMPRESSED_DATA : TYPE_DATA);
    buf_u32(&pack->header, length);
    if (expanded_size)
        buf_u32(&pack->header, expanded_size);
    buf_value(&pack->header, *id);
    buf_printf(&pack->index,
               "%s{\"id\":\"%s\",\"type\":\"data\",\"offset\":%zu,\"length\":%u,\"uncompressed_length\":%u}",
               offset ? "," : "", hex_id(id).s, offset, length, expanded_size);
}

digest restic_pack_add(restic_pack *pack, span plain) {
    digest id = sha256(plain);
    restic_pack_add_as(pack, &id, plain, 0);
    return id;
}

restic_stored_pack restic_pack_store(restic_pack *pack) {
    size_t blob_bytes = pack->bytes.n;
    restic_seal(&master, buf_span(&pack->header), &pack->bytes);
    buf_u32(&pack->bytes, (uint32_t)(pack->bytes.n - blob_bytes));
    restic_stored_pack stored = {.pack = sha256(buf_span(&pack->bytes))};
    AUTO_FREE char *directory = xprintf("data/%.2s", hex_id(&stored.pack).s);
    AUTO_FREE char *path = xprintf("restic-repo/%s", directory);
    assert_ok(make_directories(path, 0700));
    put_by_hash(directory, buf_span(&pack->bytes));
    AUTO_FREE char *index = xprintf("{\"packs\":[{\"id\":\"%s\",\"blobs\":[%s]}]}\n", hex_id(&stored.pack).s,
                                    buf_string(&pack->index));
    stored.index = restic_add_file("index", span_text(index));
    buf_free(&pack->bytes);
    buf_free(&pack->header);
    buf_free(&pack->index);
    *pack = (restic_pack){0};
    return stored;
}
