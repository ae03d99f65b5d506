#include "net/tls.h"

#include "base/clock.h"
#include "net/socket.h"

#include <errno.h>
#include <openssl/err.h>
#include <openssl/ssl.h>
#include <poll.h>
#include <unistd.h>

enum { HANDSHAKE_SECONDS = 10, IO_BUFFER = 66 * 1024 };

DEFINE_OWNED(EVP_PKEY, EVP_PKEY_free)
DEFINE_OWNED(X509, X509_free)

static const char *openssl_reason(void) {
    const char *reason = ERR_reason_error_string(ERR_peek_last_error());
    ERR_clear_error();
    return reason ? reason : "the connection was closed";
}

static bool certify(X509 *certificate, EVP_PKEY *key) {
    X509_NAME *name = X509_get_subject_name(certificate);
    return X509_NAME_add_entry_by_txt(name, "CN", MBSTRING_ASC, (const uint8_t *)"reed", -1, -1, 0) &&
           X509_set_issuer_name(certificate, name) &&
           ASN1_INTEGER_set(X509_get_serialNumber(certificate), 1) &&
           ASN1_TIME_set(X509_getm_notBefore(certificate), 0) &&
           ASN1_TIME_set_string(X509_getm_notAfter(certificate), "99991231235959Z") &&
           X509_set_pubkey(certificate, key) && X509_sign(certificate, key, NULL);
}

/* A certificate only carries a key. OpenSSL still checks the handshake's signature by that key. */
static int accept_ed25519(X509_STORE_CTX *chain, void *unused) {
    (void)unused;
    const EVP_PKEY *key = X509_get0_pubkey(X509_STORE_CTX_get0_cert(chain));
    return key && EVP_PKEY_is_a(key, "ED25519");
}

status tls_context_new(const sign_pair *key, tls_context **out) {
    OWNED(EVP_PKEY) private = EVP_PKEY_new_raw_private_key(EVP_PKEY_ED25519, NULL, key->secret, 32);
    OWNED(X509) certificate = X509_new();
    OWNED(tls_context) c = SSL_CTX_new(TLS_method());
    if (!private || !certificate || !c || !certify(certificate, private) ||
        !SSL_CTX_set_min_proto_version(c, TLS1_3_VERSION) || !SSL_CTX_use_certificate(c, certificate) ||
        !SSL_CTX_use_PrivateKey(c, private) || !SSL_CTX_set1_sigalgs_list(c, "ed25519") ||
        !SSL_CTX_set_ciphersuites(c, "TLS_AES_128_GCM_SHA256:TLS_CHACHA20_POLY1305_SHA256"))
        return failure(ERR_FAILED, "cannot set up TLS: %s", openssl_reason());
    SSL_CTX_set_verify(c, SSL_VERIFY_PEER | SSL_VERIFY_FAIL_IF_NO_PEER_CERT, NULL);
    SSL_CTX_set_cert_verify_callback(c, accept_ed25519, NULL);
    SSL_CTX_set_session_cache_mode(c, SSL_SESS_CACHE_OFF);
    SSL_CTX_set_num_tickets(c, 0);
    SSL_CTX_set_max_cert_list(c, 4096);
    SSL_CTX_set_mode(c, SSL_MODE_ENABLE_PARTIAL_WRITE | SSL_MODE_NO_AUTO_CHAIN);
    SSL_CTX_set_read_ahead(c, 1);
    SSL_CTX_set_default_read_buffer_len(c, IO_BUFFER);
    *out = TAKE(c);
    return OK;
}

void tls_context_free(tls_context *c) {
    SSL_CTX_free(c);
}

static STATUS wait_for(const tls *t, short events) {
    double limit = clock_seconds() + t->patience;
    if (t->deadline > 0 && clock_seconds() > t->deadline)
        return failure(ERR_UNAVAILABLE, "timed out");
    return socket_wait(t->fd, events, t->deadline > 0 ? LESSER(limit, t->deadline) : limit);
}

/* After a call that did not succeed: waits until it is worth repeating. */
static STATUS recover(const tls *t, int outcome) {
    int system_error = errno, error = SSL_get_error(t->ssl, outcome);
    if (error == SSL_ERROR_WANT_READ || error == SSL_ERROR_WANT_WRITE)
        return wait_for(t, error == SSL_ERROR_WANT_READ ? POLLIN : POLLOUT);
    const char *reason = openssl_reason();
    return failure(ERR_UNAVAILABLE, "%s",
                   error == SSL_ERROR_SYSCALL && system_error ? strerror(system_error) : reason);
}

status tls_start(tls_context *c, int fd, bool as_server, tls *t) {
    *t =
        (tls){fd, SSL_new(c), .patience = HANDSHAKE_SECONDS, .deadline = clock_seconds() + HANDSHAKE_SECONDS};
    BIO *in = BIO_new_socket(fd, BIO_NOCLOSE), *out = BIO_new(BIO_f_buffer());
    require_memory(t->ssl && in && out && BIO_set_write_buffer_size(out, IO_BUFFER) &&
                   BIO_push(out, BIO_new_socket(fd, BIO_NOCLOSE)));
    SSL_set_bio(t->ssl, in, out);
    ERR_clear_error();
    for (int outcome; (outcome = as_server ? SSL_accept(t->ssl) : SSL_connect(t->ssl)) != 1;)
        TRY(recover(t, outcome));
    TRY(tls_flush(t));
    t->deadline = 0;
    const X509 *certificate = SSL_get0_peer_certificate(t->ssl);
    size_t size = sizeof t->peer;
    if (!certificate || !EVP_PKEY_get_raw_public_key(X509_get0_pubkey(certificate), t->peer.b, &size) ||
        size != sizeof t->peer)
        return failure(ERR_DENIED, "the peer showed no key");
    return OK;
}

void tls_free(tls *t) {
    if (t->ssl) {
        SSL_free(t->ssl);
        close(t->fd);
    }
    *t = (tls){0};
}

status tls_read(tls *t, void *out, size_t n) {
    ERR_clear_error();
    for (size_t done = 0, got = 0; done < n; done += got) {
        int outcome = SSL_read_ex(t->ssl, (uint8_t *)out + done, n - done, &got);
        if (outcome != 1) {
            got = 0;
            TRY(recover(t, outcome));
        }
    }
    return OK;
}

status tls_write(tls *t, span data) {
    ERR_clear_error();
    for (size_t done = 0, put = 0; done < data.n; done += put) {
        int outcome = SSL_write_ex(t->ssl, data.p + done, data.n - done, &put);
        if (outcome != 1) {
            put = 0;
            TRY(recover(t, outcome));
        }
    }
    return OK;
}

status tls_flush(tls *t) {
    BIO *out = SSL_get_wbio(t->ssl);
    while (BIO_flush(out) <= 0) {
        if (!BIO_should_retry(out))
            return failure(ERR_UNAVAILABLE, "%s", strerror(errno));
        TRY(wait_for(t, POLLOUT));
    }
    return OK;
}

bool tls_readable(tls *t, double seconds) {
    return SSL_has_pending(t->ssl) || poll(&(struct pollfd){t->fd, POLLIN}, 1, (int)(seconds * 1000)) > 0;
}
