#include "client/restic/key_file.h"

#include "client/restic/fields.h"

#include <inttypes.h>
#include <openssl/evp.h>

/* scrypt takes 128 N r bytes, and time in proportion to N r p. restic aims at 60 MiB and half a second, which
 * is about 2^21 of work. */
#define MOST_SCRYPT_MEMORY (UINT64_C(1) << 30)
#define MOST_SCRYPT_WORK (UINT64_C(1) << 26)
enum { SCRYPT_BLOCK = 128, MOST_SCRYPT_FACTOR = 1024 };

void restic_key_file_free(restic_key_file *file) {
    buf_free(&file->salt);
    buf_free(&file->sealed);
}

static bool is_affordable(const restic_key_file *file) {
    if (file->r > MOST_SCRYPT_FACTOR || file->p > MOST_SCRYPT_FACTOR || file->n > MOST_SCRYPT_WORK)
        return false;
    /* RFC 7914 allows no N of 2^(16 r) or more. */
    if (file->r == 1 && file->n > UINT16_MAX)
        return false;
    uint64_t blocks = file->n * file->r;
    return blocks * SCRYPT_BLOCK <= MOST_SCRYPT_MEMORY && blocks * file->p <= MOST_SCRYPT_WORK;
}

status restic_key_file_decode(span text, restic_key_file *out) {
    OWNED(json_t) document = NULL;
    TRY(restic_parse_json(text, &document));
    restic_fields in = restic_fields_of(document);
    field_require(&in, "kdf", span_equal(field_text(&in, "kdf"), span_text("scrypt")));
    out->n = field_number(&in, "N", UINT64_MAX);
    out->r = (uint32_t)field_number(&in, "r", UINT32_MAX);
    out->p = (uint32_t)field_number(&in, "p", UINT32_MAX);
    field_bytes(&in, "salt", &out->salt);
    field_bytes(&in, "data", &out->sealed);
    field_require(&in, "N", out->n > 1 && (out->n & (out->n - 1)) == 0);
    field_require(&in, "r", out->r > 0);
    field_require(&in, "p", out->p > 0);
    field_require(&in, "data", out->sealed.n > RESTIC_SEAL_OVERHEAD);
    TRY(restic_fields_finish(&in));
    if (!is_affordable(out))
        return failure(ERR_DAMAGED, "it asks too much of scrypt: N=%" PRIu64 ", r=%" PRIu32 ", p=%" PRIu32,
                       out->n, out->r, out->p);
    return OK;
}

static void read_key_part(restic_fields *in, const char *key, uint8_t *out, size_t size) {
    SCOPED(buf) bytes = SECRET_BUF;
    field_bytes(in, key, &bytes);
    field_require(in, key, bytes.n == size);
    memcpy(out, bytes.p, LESSER(size, bytes.n));
}

status restic_master_key_decode(span text, restic_key *out) {
    OWNED(json_t) document = NULL;
    TRY(restic_parse_json(text, &document));
    restic_fields in = restic_fields_of(document);
    read_key_part(&in, "encrypt", out->encrypt, sizeof out->encrypt);
    TRY(restic_fields_finish(&in));
    restic_fields mac = restic_fields_of(json_object_get(document, "mac"));
    read_key_part(&mac, "k", out->mac_k, sizeof out->mac_k);
    read_key_part(&mac, "r", out->mac_r, sizeof out->mac_r);
    return restic_fields_finish(&mac);
}

status restic_key_file_open(const restic_key_file *file, span password, restic_key *out) {
    SCOPED(restic_key) derived = {0};
    if (password.n == 0)
        password = span_text("");
    /* is_affordable has bounded the memory. */
    if (!EVP_PBE_scrypt((const char *)password.p, password.n, file->salt.p, file->salt.n, file->n, file->r,
                        file->p, 2 * MOST_SCRYPT_MEMORY, (uint8_t *)&derived, sizeof derived))
        return failure(ERR_FAILED, "OpenSSL cannot run scrypt, perhaps for lack of memory");
    OWNED(restic_opener) opener = restic_opener_new(&derived);
    SCOPED(buf) text = SECRET_BUF;
    if (restic_unseal(opener, buf_span(&file->sealed), &text) != OK)
        return failure(ERR_PASSPHRASE, "wrong password");
    return restic_master_key_decode(buf_span(&text), out);
}

status restic_config_decode(span text, digest *id) {
    OWNED(json_t) document = NULL;
    TRY(restic_parse_json(text, &document));
    restic_fields in = restic_fields_of(document);
    uint64_t version = field_number(&in, "version", UINT64_MAX);
    if (version > RESTIC_NEWEST_FORMAT)
        return failure(ERR_NEWER,
                       "it has restic's repository format %" PRIu64 ", and this release of reed reads only "
                       "formats 1 and %d",
                       version, RESTIC_NEWEST_FORMAT);
    field_require(&in, "version", version > 0);
    *id = field_id(&in, "id");
    return restic_fields_finish(&in);
}
