/* The paper's experiments on single steps, each on one core. It prints JSON. */
#include "reading.h"

#include "client/identity_file.h"
#include "client/session.h"

#include <stdio.h>

static key_service *reach_key_manager(session *s, const char *identity_file) {
    SCOPED(identity) me = {0};
    key_service *keys = NULL;
    insist(identity_load(identity_file, &me));
    insist(session_open(s, &(session_options){getenv("REED_REPO")}, &me));
    insist(session_key_service(s, &keys));
    return keys;
}

/* Microseconds for each key. The whole is through the key manager, and its parts are in this process. */
static void time_oprf(const char *identity_file, size_t batch) {
    enum { KEYS = 2048 };
    static digest inputs[KEYS];
    static mle_key keys[KEYS];
    SCOPED(session) s = {0};
    OWNED(key_service) manager = reach_key_manager(&s, identity_file);
    SCOPED(buf) secret = {0};
    SCOPED(buf) public = {0};
    OWNED(oprf_key) key = NULL;
    double blind = 0, answer = 0, finish = 0, whole = 0, each = 1e6 / KEYS;
    random_bytes(inputs, sizeof inputs);
    insist(oprf_generate(s.settings.oprf, &secret, &public));
    insist(oprf_key_load(s.settings.oprf, buf_span(&secret), &key));
    for (size_t at = 0; at + batch <= KEYS; at += batch) {
        SCOPED(oprf_query) query = {s.settings.oprf, buf_span(&public), inputs + at, batch};
        SCOPED(buf) reply = {0};
        TIMED(blind, insist(oprf_blind(&query)));
        TIMED(answer, insist(oprf_answer(key, buf_span(&query.request), &reply)));
        TIMED(finish, insist(oprf_finish(&query, buf_span(&reply), keys)));
        TIMED(whole, insist(key_service_get(manager, inputs + at, batch, keys)));
    }
    printf("{\"blind\": %f, \"sign\": %f, \"unblind\": %f, \"whole\": %f}\n", blind * each, answer * each,
           finish * each, whole * each);
}

typedef struct {
    segmenter segments;
    digests fingerprints, smallest;
} segmenting;

static void segment(void *context, const spans *chunks) {
    segmenting *s = context;
    fingerprint_all(chunks, &s->fingerprints);
    for (size_t i = 0; i < chunks->n; i++)
        if (segmenter_add(&s->segments, &s->fingerprints.at[i], chunks->at[i].n))
            vec_add(&s->smallest, s->segments.smallest);
}

static void time_keys(reading *r, char *input, size_t segment_size, const char *identity_file) {
    SCOPED(session) s = {0};
    OWNED(key_service) manager = reach_key_manager(&s, identity_file);
    segmenting made = {{segment_size}};
    double seconds = 0;
    r->take = segment;
    r->context = &made;
    TIMED(seconds, read_chunks(r, input));
    AUTO_FREE mle_key *keys = xcalloc(made.smallest.n, sizeof *keys);
    TIMED(seconds, insist(key_service_get(manager, made.smallest.at, made.smallest.n, keys)));
    printf("{\"speed\": %f}\n", (double)r->bytes / 1e6 / seconds);
    free(made.fingerprints.at);
    free(made.smallest.at);
}

static void encrypt_both_ways(void *context, const spans *chunks) {
    double *seconds = context;
    SCOPED(buf) copy = {0};
    SCOPED(caont_jobs) jobs = {0};
    buf_room(&copy, 2 * MIB);
    vec_each (chunk, chunks)
        *vec_push(&jobs) = (caont_job){memcpy(buf_extend(&copy, chunk->n), chunk->p, chunk->n), chunk->n};
    for (caont_scheme scheme = SCHEME_ENHANCED; scheme <= SCHEME_BASIC; scheme++)
        TIMED(seconds[scheme], caont_seal(scheme, jobs.at, jobs.n));
}

static void time_encryption(reading *r, char *input) {
    static double seconds[2];
    r->take = encrypt_both_ways;
    r->context = seconds;
    read_chunks(r, input);
    printf("{\"enhanced\": %f, \"basic\": %f}\n", (double)r->bytes / 1e6 / seconds[SCHEME_ENHANCED],
           (double)r->bytes / 1e6 / seconds[SCHEME_BASIC]);
}

int main(int argc, char **argv) {
    const char *mode = argc > 1 ? argv[1] : "";
    bool oprf = strcmp(mode, "oprf") == 0, keys = strcmp(mode, "keys") == 0;
    start_benchmark(
        argc,
        oprf                           ? 4
        : keys                         ? 7
        : strcmp(mode, "encrypt") == 0 ? 5
                                       : 0,
        "micro oprf IDENTITY BATCH | keys INPUT CHUNKER SIZE SEGMENT IDENTITY | encrypt INPUT CHUNKER SIZE");
    if (oprf) {
        time_oprf(argv[2], size_from(argv[3]));
        return 0;
    }
    reading r = {chunker_from(argv[3], argv[4])};
    if (keys)
        time_keys(&r, argv[2], size_from(argv[5]), argv[6]);
    else
        time_encryption(&r, argv[2]);
    return 0;
}
