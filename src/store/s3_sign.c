/* AWS Signature Version 4. libcurl 7.88 can sign too, but only by this machine's clock: given a date, it
 * sends that header twice, which breaks the signature. */
#include "base/text.h"
#include "crypto/sha256.h"
#include "store/s3_transfer.h"

#include <ctype.h>
#include <sodium.h>
#include <time.h>

void s3_encode(buf *out, const char *text, bool keep_slashes) {
    for (const char *c = text; *c; c++) {
        bool unreserved = (isascii(*c) && isalnum(*c)) || strchr("-._~", *c);
        if (unreserved || (keep_slashes && *c == '/'))
            buf_u8(out, (uint8_t)*c);
        else
            buf_printf(out, "%%%02X", (uint8_t)*c);
    }
}

static void replace_by_hmac(buf *key, const char *text) {
    crypto_auth_hmacsha256_state state;
    crypto_auth_hmacsha256_init(&state, key->p, key->n);
    crypto_auth_hmacsha256_update(&state, (const uint8_t *)text, strlen(text));
    key->n = 0;
    crypto_auth_hmacsha256_final(&state, buf_extend(key, crypto_auth_hmacsha256_BYTES));
    wipe(&state, sizeof state);
}

void s3_sign(const s3_credentials *c, const char *region, const s3_target *target, int64_t time,
             strings *headers) {
    const s3_request *r = target->request;
    char moment[32], day[32];
    struct tm utc = {0};
    gmtime_r(&(time_t){time}, &utc);
    strftime(moment, sizeof moment, "%Y%m%dT%H%M%SZ", &utc);
    strftime(day, sizeof day, "%Y%m%d", &utc);
    phrase payload = hex_id(&target->payload);

    /* The headers that are signed, in the order of their names. One without a value is left out. */
    const struct {
        const char *name, *value;
    } fields[] = {{"content-md5", *target->content_md5 ? target->content_md5 : NULL},
                  {"host", target->host},
                  {"if-none-match", s3_is_conditional(r) ? "*" : NULL},
                  {"x-amz-content-sha256", payload.s},
                  {"x-amz-date", moment},
                  {"x-amz-security-token", c->token}};
    SCOPED(buf) canonical = SECRET_BUF;
    SCOPED(buf) names = {0};
    buf_printf(&canonical, "%s\n%s\n%s\n", r->method, target->path, r->query ? r->query : "");
    for (size_t i = 0; i < COUNT(fields); i++) {
        if (!fields[i].value)
            continue;
        buf_printf(&canonical, "%s:%s\n", fields[i].name, fields[i].value);
        buf_printf(&names, "%s%s", names.n ? ";" : "", fields[i].name);
        vec_add(headers, xprintf("%s: %s", fields[i].name, fields[i].value));
    }
    buf_printf(&canonical, "\n%s\n%s", buf_string(&names), payload.s);

    digest hash = sha256(buf_span(&canonical));
    AUTO_FREE char *scope = xprintf("%s/%s/s3/aws4_request", day, region);
    AUTO_FREE char *statement = xprintf("AWS4-HMAC-SHA256\n%s\n%s\n%s", moment, scope, hex_id(&hash).s);
    /* Each HMAC is the key of the next. The first four derive the signing key, and the last is the signature.
     */
    const char *const steps[] = {day, region, "s3", "aws4_request", statement};
    SCOPED(buf) key = SECRET_BUF;
    buf_printf(&key, "AWS4%s", c->secret);
    for (size_t i = 0; i < COUNT(steps); i++)
        replace_by_hmac(&key, steps[i]);
    vec_add(headers,
            xprintf("Authorization: AWS4-HMAC-SHA256 Credential=%s/%s, SignedHeaders=%s, Signature=%s",
                    c->key, scope, buf_string(&names), hex_of(buf_span(&key)).s));
}
