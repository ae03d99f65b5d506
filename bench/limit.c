/* The seconds, on one core, of each step that no backup or restore of this input can do without. */
#include "reading.h"

#include "base/file.h"
#include "chunk/payload.h"

#include <stdio.h>

typedef struct {
    int store;
    off_t stored;
    codec codec;
    buf payloads, plain;
    caont_jobs jobs;
    spans packages;
    digests ids;
    double fingerprint, compress, verify, seal, name, write, read, open, expand;
} costs;

static void compress(costs *c, const spans *chunks) {
    c->payloads.n = c->jobs.n = c->packages.n = 0;
    buf_room(&c->payloads, 4 * MIB);
    vec_each (chunk, chunks) {
        size_t at = c->payloads.n;
        payload_write(payload_compress(&c->codec, default_settings.compression, *chunk), true, &c->payloads);
        *vec_push(&c->jobs) = (caont_job){c->payloads.p + at, c->payloads.n - at};
        *vec_push(&c->packages) = (span){c->payloads.p + at, c->payloads.n - at};
    }
}

static void verify_chunks(costs *c, const spans *chunks) {
    for (size_t i = 0; i < chunks->n; i++) {
        payload_content content;
        insist(payload_parse(c->packages.at[i], &content));
        if (content.compressed && !payload_expands_to(&c->codec, content.bytes, chunks->at[i]))
            insist(failure(ERR_DAMAGED, "a chunk was compressed wrongly"));
    }
}

static void expand(costs *c) {
    vec_each (job, &c->jobs) {
        payload_content content;
        size_t size;
        insist(job->intact ? payload_parse((span){job->data, job->size}, &content)
                           : failure(ERR_DAMAGED, "a package does not open"));
        if (job->intact && content.compressed)
            insist(
                payload_expand(&c->codec, content.bytes, buf_room(&c->plain, CHUNK_MAX), CHUNK_MAX, &size));
    }
}

static void take(void *context, const spans *chunks) {
    costs *c = context;
    TIMED(c->fingerprint, fingerprint_all(chunks, &c->ids));
    TIMED(c->compress, compress(c, chunks));
    TIMED(c->verify, verify_chunks(c, chunks));
    TIMED(c->seal, caont_seal(SCHEME_ENHANCED, c->jobs.at, c->jobs.n));
    TIMED(c->name, fingerprint_all(&c->packages, &c->ids));
    TIMED(c->write, require_memory(write_fully(c->store, buf_span(&c->payloads), c->stored)));
    TIMED(c->read, require_memory(read_fully(c->store, c->payloads.p, c->payloads.n, c->stored) >= 0));
    TIMED(c->open, caont_open(SCHEME_ENHANCED, c->jobs.at, c->jobs.n));
    TIMED(c->expand, expand(c));
    c->stored += (off_t)c->payloads.n;
}

int main(int argc, char **argv) {
    static costs c;
    start_benchmark(argc, 3, "limit INPUT SCRATCH_DIRECTORY");
    AUTO_FREE char *copy = xprintf("%s/copy", argv[2]);
    reading r = {chunker_from("fastcdc", "64K"), take, &c, copy};
    insist(file_temporary(argv[2], &c.store));
    read_chunks(&r, argv[1]);
    printf("{\"backup\": {\"read\": %f, \"chunk\": %f, \"fingerprint\": %f, \"zstd\": %f, \"verify\": %f, "
           "\"transform\": %f, \"package id\": %f, \"write\": %f}, ",
           r.reading, r.cutting, c.fingerprint, c.compress, c.verify, c.seal, c.name, c.write);
    printf(
        "\"restore\": {\"read\": %f, \"transform\": %f, \"zstd\": %f, \"fingerprint\": %f, \"write\": %f}}\n",
        c.read, c.open, c.expand, c.fingerprint, r.copying);
    return 0;
}
