/* TLS 1.3 between two roster keys. Each end shows a certificate that it makes on the spot around its
 * Ed25519 key. The handshake proves that the peer holds `peer`; whether to believe it is the roster's to say.
 * A broken or stalled connection is ERR_UNAVAILABLE. */
#pragma once

#include "crypto/seal.h"

typedef struct ssl_ctx_st tls_context;
STATUS tls_context_new(const sign_pair *key, tls_context **out);
void tls_context_free(tls_context *c);
DEFINE_OWNED(tls_context, tls_context_free)

typedef struct {
    int fd;
    struct ssl_st *ssl;
    sign_public peer;
    double patience; /* how long a read or write may make no progress */
    double deadline; /* by which it must end anyway; 0 for none */
} tls;

/* Takes over the socket, even if it fails. */
STATUS tls_start(tls_context *c, int fd, bool as_server, tls *out);
void tls_free(tls *t);

STATUS tls_read(tls *t, void *out, size_t n);
/* Buffered until tls_flush. */
STATUS tls_write(tls *t, span data);
STATUS tls_flush(tls *t);
/* Whether a read would have something to do, within that many seconds. */
bool tls_readable(tls *t, double seconds);
