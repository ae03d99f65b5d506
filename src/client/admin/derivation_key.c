#include "client/admin/derivation_key.h"

#include "base/operation.h"
#include "base/text.h"
#include "base/version.h"
#include "client/requests.h"
#include "crypto/sha256.h"

#define DERIVATION_MAGIC "RDER"
#define DERIVATION_LABEL "reed derivation"
enum { DERIVATION_VERSION = 1 };
static const version_range derivation_versions = {.oldest = 1, .newest = DERIVATION_VERSION};

static STATUS open_stored(const session *s, span stored, rsa_key **out) {
    reader in = reader_of(stored);
    uint8_t version;
    signature by_member;
    TRY(rd_versioned_header(&in, DERIVATION_MAGIC, derivation_versions, "a derivation key", &version));
    rd_value(&in, by_member);
    span sealed = rd_take(&in, in.n);
    if (!verify(&s->me.sign.public, DERIVATION_LABEL, sealed, &by_member))
        return failure(ERR_DAMAGED, "its signature is wrong");
    SCOPED(buf) der = SECRET_BUF;
    TRY(box_open(&s->me.box, DERIVATION_LABEL, sealed, &der));
    return rsa_load(buf_span(&der), out);
}

static STATUS make_and_store(session *s, rsa_key **out) {
    SCOPED(buf) der = SECRET_BUF;
    SCOPED(buf) sealed = {0};
    TRY(regression_generate(&der));
    TRY(box_seal(&s->me.box.public, DERIVATION_LABEL, buf_span(&der), &sealed));
    signature by_member = sign(&s->me.sign, DERIVATION_LABEL, buf_span(&sealed));

    SCOPED(buf) stored = {0};
    buf_header(&stored, DERIVATION_MAGIC, DERIVATION_VERSION);
    buf_value(&stored, by_member);
    buf_add(&stored, buf_span(&sealed));
    TRY(ask_put_derivation(s->storage, &(put_derivation_request){.sealed_key = buf_span(&stored)}));
    return rsa_load(buf_span(&der), out);
}

/* Leaves `out` NULL if there is no key, or only a damaged one. */
static STATUS fetch_stored(session *s, rsa_key **out) {
    SCOPED(buf) stored = {0};
    status fetched = ask_get_derivation(s->storage, &stored);
    if (fetched == ERR_NOT_FOUND || (fetched == OK && stored.n == 0))
        return OK;
    if (fetched != ERR_DAMAGED)
        TRY(fetched);

    status opened = fetched == OK ? open_stored(s, buf_span(&stored), out) : fetched;
    if (opened == OK || opened == ERR_NEWER)
        return opened;
    warning("the derivation key of %s is damaged or forged, and is replaced: %s", s->self->name,
            status_message());
    return OK;
}

/* A key that is put back still has a good signature, so the machine remembers which ones it has given up. */
static char *given_up_file(const rsa_key *key) {
    digest hash = sha256(rsa_modulus(key));
    return xprintf("given-up-%.32s", hex_id(&hash).s);
}

static STATUS give_up_stored(session *s) {
    OWNED(rsa_key) key = NULL;
    TRY(fetch_stored(s, &key));
    if (!key)
        return OK;
    AUTO_FREE char *file = given_up_file(key);
    last_seen_advance(&s->last_seen, file, &(last_seen){.number = 1});
    return OK;
}

status derivation_key_get(session *s, rsa_key **out) {
    OWNED(rsa_key) key = NULL;
    TRY(fetch_stored(s, &key));
    if (!key)
        return make_and_store(s, out);

    AUTO_FREE char *file = given_up_file(key);
    last_seen given_up;
    TRY(last_seen_read(&s->last_seen, file, &given_up));
    if (given_up.number) {
        warning("the key store has a derivation key of %s that was given up, so it is replaced",
                s->self->name);
        return make_and_store(s, out);
    }
    *out = TAKE(key);
    return OK;
}

status derivation_key_renew(session *s, rsa_key **out) {
    TRY(give_up_stored(s));
    return make_and_store(s, out);
}

status derivation_key_discard(session *s) {
    status noted = give_up_stored(s);
    if (noted != ERR_NEWER)
        TRY(noted);
    return ask_put_derivation(s->storage, &(put_derivation_request){.sealed_key = span_text("")});
}
