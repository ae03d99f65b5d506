/* Message-locked keys from either oblivious PRF, in batches. Requests and answers are plain bytes. */
#pragma once

#include "crypto/caont.h"

typedef enum { OPRF_RISTRETTO255, OPRF_RSA } oprf_kind;
enum { OPRF_MAX_BATCH = 1024 };

/* Replaces the contents of both buffers. */
STATUS oprf_generate(oprf_kind kind, buf *secret, buf *public);

/* The side that holds the secret. Thread-safe. */
typedef struct oprf_key oprf_key;
STATUS oprf_key_load(oprf_kind kind, span secret, oprf_key **out);
void oprf_key_free(oprf_key *key);
DEFINE_OWNED(oprf_key, oprf_key_free)
/* As oprf_generate gave it. It lasts as long as the key. */
span oprf_key_public(const oprf_key *key);
/* How many keys a request asks for; 0 if it is malformed or too large. */
size_t oprf_request_size(const oprf_key *key, span request);
/* Appends the answer, or nothing if it fails. */
STATUS oprf_answer(const oprf_key *key, span request, buf *answer);
/* The keys that the protocol would give, without blinding. */
STATUS oprf_evaluate(const oprf_key *key, const digest *inputs, size_t count, mle_key *keys);

/* The side that asks. It borrows `public` and `inputs`. */
typedef struct {
    oprf_kind kind;
    span public;
    const digest *inputs;
    size_t count;
    buf blinds, request;
} oprf_query;
/* Fills in `blinds` and `request`, afresh on every call. */
STATUS oprf_blind(oprf_query *query);
/* ERR_DAMAGED unless the answer was made with the secret that belongs to `public`. */
STATUS oprf_finish(const oprf_query *query, span answer, mle_key *keys);
void oprf_query_free(oprf_query *query);

/* Under ristretto255 the secret may be shared (crypto/shares.h). Each holder answers the same request with
 * its share for a key, and that answer is one *part*. */
typedef struct {
    uint32_t position;
    span answer;
} oprf_part;
/* ERR_DAMAGED unless the answer was made with the share that belongs to `public_share`. */
STATUS oprf_verify_part(const oprf_query *query, span public_share, span answer);
/* Gives the keys of the whole secret. The parts must be as many as the threshold, and each must have been
 * verified against the same commitments. */
STATUS oprf_finish_parts(const oprf_query *query, const oprf_part *parts, size_t count, mle_key *keys);
