#include "crypto/md5.h"

#include <openssl/err.h>
#include <openssl/evp.h>

status md5_parts(const span *parts, size_t count, uint8_t out[static MD5_BYTES]) {
    EVP_MD_CTX *context = EVP_MD_CTX_new();
    require_memory(context != NULL);
    bool worked = EVP_DigestInit_ex2(context, EVP_md5(), NULL);
    for (size_t i = 0; worked && i < count; i++)
        worked = EVP_DigestUpdate(context, parts[i].p, parts[i].n);
    worked = worked && EVP_DigestFinal_ex(context, out, NULL);
    EVP_MD_CTX_free(context);
    if (worked)
        return OK;
    ERR_clear_error();
    return failure(ERR_FAILED, "OpenSSL does not offer MD5");
}
