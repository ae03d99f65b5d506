#include "net/tls.h"

#include "base/clock.h"
#include "net/socket.h"

#include <errno.h>
#include <openssl/err.h>
#include <openssl/ssl.h>
#include <poll.h>
#include <unistd.h>

enum { HANDSHAKE_SECONDS = 10, ED25519_SEED_BYTES = 32, MAX_CERTIFICATE_BYTES = 4096 };
/* Room for four full TLS records, so that one system call moves several. */
enum { IO_BUFFER = 66 * 1024 };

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

static bool set_own_key(tls_context *c, const sign_pair *key) {
    OWNED(EVP_PKEY) private =
        EVP_PKEY_new_raw_private_key(EVP_PKEY_ED25519, NULL, key->secret, ED25519_SEED_BYTES);
    OWNED(X509) certificate = X509_new();
    if (!private || !certificate || !certify(certificate, private))
        return false;
    return SSL_CTX_use_certificate(c, certificate) && SSL_CTX_use_PrivateKey(c, private);
}

static bool restrict_algorithms(tls_context *c) {
    return SSL_CTX_set_min_proto_version(c, TLS1_3_VERSION) && SSL_CTX_set1_sigalgs_list(c, "ed25519") &&
           SSL_CTX_set_ciphersuites(c, "TLS_AES_128_GCM_SHA256:TLS_CHACHA20_POLY1305_SHA256");
}

status tls_context_new(const sign_pair *key, tls_context **out) {
    OWNED(tls_context) c = SSL_CTX_new(TLS_method());
    if (!c || !set_own_key(c, key) || !restrict_algorithms(c))
        return failure(ERR_FAILED, "cannot set up TLS: %s", openssl_reason());
    SSL_CTX_set_verify(c, SSL_VERIFY_PEER | SSL_VERIFY_FAIL_IF_NO_PEER_CERT, NULL);
    SSL_CTX_set_cert_verify_callback(c, accept_ed25519, NULL);
    SSL_CTX_set_session_cache_mode(c, SSL_SESS_CACHE_OFF);
    SSL_CTX_set_num_tickets(c, 0);
    SSL_CTX_set_max_cert_list(c, MAX_CERTIFICATE_BYTES);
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
    double now = clock_seconds();
    double until = now + t->patience;
    if (t->deadline > 0) {
        if (now > t->deadline)
            return failure(ERR_UNAVAILABLE, "timed out");
        until = LESSER(until, t->deadline);
    }
    return socket_wait(t->fd, events, until);
}

/* After a call of OpenSSL that did not succeed: waits until it is worth repeating, or fails. */
static STATUS wait_to_repeat(const tls *t, int outcome) {
    int system_error = errno;
    int error = SSL_get_error(t->ssl, outcome);
    if (error == SSL_ERROR_WANT_READ)
        return wait_for(t, POLLIN);
    if (error == SSL_ERROR_WANT_WRITE)
        return wait_for(t, POLLOUT);
    const char *reason = openssl_reason();
    if (error == SSL_ERROR_SYSCALL && system_error)
        reason = strerror(system_error);
    return failure(ERR_UNAVAILABLE, "%s", reason);
}

/* Reads go straight to the socket, and writes through a buffer. Only allocation can fail here. */
static struct ssl_st *new_ssl(tls_context *c, int fd) {
    SSL *ssl = SSL_new(c);
    BIO *in = BIO_new_socket(fd, BIO_NOCLOSE);
    BIO *out = BIO_new_socket(fd, BIO_NOCLOSE);
    BIO *buffer = BIO_new(BIO_f_buffer());
    require_memory(ssl && in && out && buffer);
    require_memory(BIO_set_write_buffer_size(buffer, IO_BUFFER) > 0);
    SSL_set_bio(ssl, in, BIO_push(buffer, out));
    return ssl;
}

static STATUS shake_hands(tls *t, bool as_server) {
    int (*step)(SSL *) = as_server ? SSL_accept : SSL_connect;
    ERR_clear_error();
    for (;;) {
        int outcome = step(t->ssl);
        if (outcome == 1)
            return tls_flush(t);
        TRY(wait_to_repeat(t, outcome));
    }
}

static bool read_peer_key(tls *t) {
    const X509 *certificate = SSL_get0_peer_certificate(t->ssl);
    size_t size = sizeof t->peer;
    if (!certificate || !EVP_PKEY_get_raw_public_key(X509_get0_pubkey(certificate), t->peer.b, &size))
        return false;
    return size == sizeof t->peer;
}

status tls_start(tls_context *c, int fd, bool as_server, tls *t) {
    *t = (tls){.fd = fd,
               .ssl = new_ssl(c, fd),
               .patience = HANDSHAKE_SECONDS,
               .deadline = clock_seconds() + HANDSHAKE_SECONDS};
    TRY(shake_hands(t, as_server));
    t->deadline = 0;
    if (!read_peer_key(t))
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
    size_t done = 0;
    while (done < n) {
        size_t received;
        int outcome = SSL_read_ex(t->ssl, (uint8_t *)out + done, n - done, &received);
        if (outcome == 1)
            done += received;
        else
            TRY(wait_to_repeat(t, outcome));
    }
    return OK;
}

status tls_write(tls *t, span data) {
    ERR_clear_error();
    size_t done = 0;
    while (done < data.n) {
        size_t sent;
        int outcome = SSL_write_ex(t->ssl, data.p + done, data.n - done, &sent);
        if (outcome == 1)
            done += sent;
        else
            TRY(wait_to_repeat(t, outcome));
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
    if (SSL_has_pending(t->ssl))
        return true;
    return poll(&(struct pollfd){.fd = t->fd, .events = POLLIN}, 1, (int)(seconds * 1000)) > 0;
}
