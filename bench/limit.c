/* The seconds, on one core, of each step that no backup or restore of this input can do without. */
#include "reading.h"

#include "base/file.h"
#include "chunk/payload.h"
#include "format/recipe.h"

#include <stdio.h>

/* As a backup's on average. */
#define BUNDLE_BYTES (200 * KIB)
#define BUNDLED_START_OF_FILE (256 * KIB)

typedef struct {
    const reading *input;
    int store;
    off_t stored;
    codec codec;
    buf payloads, plain;
    caont_jobs jobs;
    spans contents, packages; /* a package holds a bundle or a single chunk */
    spans to_check;           /* the chunks whose fingerprints a restore compares */
    digests ids;
    double fingerprint, compress, verify, seal, name, write, read, open, expand, check;
} costs;

/* The chunks lie one after the other in memory. */
static void join_into_bundles(costs *c, const spans *chunks) {
    bool is_open = false;
    c->contents.n = 0;
    for (size_t i = 0; i < chunks->n; i++) {
        span chunk = chunks->at[i];
        bool may_join = c->input->file_offsets.at[i] + chunk.n <= BUNDLED_START_OF_FILE &&
                        !payload_looks_incompressible(chunk);
        if (is_open && may_join)
            c->contents.at[c->contents.n - 1].n += chunk.n;
        else
            vec_add(&c->contents, chunk);
        is_open = may_join && c->contents.at[c->contents.n - 1].n < BUNDLE_BYTES;
    }
}

/* The transform's own hash proves a chunk that is a package's raw content. */
static void choose_chunks_to_check(costs *c, const spans *chunks) {
    size_t package = 0;
    c->to_check.n = 0;
    vec_each (chunk, chunks) {
        if (chunk->p == c->contents.at[package].p + c->contents.at[package].n)
            package++;
        payload_content content;
        insist(payload_parse(c->packages.at[package], &content));
        if (content.compressed || chunk->n < c->contents.at[package].n)
            vec_add(&c->to_check, *chunk);
    }
}

static void compress(costs *c, const spans *chunks) {
    c->payloads.n = c->jobs.n = c->packages.n = 0;
    buf_room(&c->payloads, 4 * MIB);
    vec_each (chunk, chunks) {
        size_t at = c->payloads.n;
        int level = default_settings.compression;
        bool is_bundle = !payload_looks_incompressible(*chunk) && chunk->n > BUNDLE_BYTES / 2;
        payload_write((is_bundle ? payload_compress_bundle : payload_compress)(&c->codec, level, *chunk),
                      true, &c->payloads);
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
                payload_expand(&c->codec, content.bytes, buf_room(&c->plain, BUNDLE_MAX), BUNDLE_MAX, &size));
    }
}

static void take(void *context, const spans *chunks) {
    costs *c = context;
    TIMED(c->fingerprint, fingerprint_all(chunks, &c->ids));
    TIMED(c->compress, join_into_bundles(c, chunks));
    TIMED(c->compress, compress(c, &c->contents));
    TIMED(c->verify, verify_chunks(c, &c->contents));
    choose_chunks_to_check(c, chunks);
    TIMED(c->seal, caont_seal(SCHEME_ENHANCED, c->jobs.at, c->jobs.n));
    TIMED(c->name, fingerprint_all(&c->packages, &c->ids));
    TIMED(c->write, require_memory(write_fully(c->store, buf_span(&c->payloads), c->stored)));
    TIMED(c->read, require_memory(read_fully(c->store, c->payloads.p, c->payloads.n, c->stored) >= 0));
    TIMED(c->open, caont_open(SCHEME_ENHANCED, c->jobs.at, c->jobs.n));
    TIMED(c->expand, expand(c));
    TIMED(c->check, fingerprint_all(&c->to_check, &c->ids));
    c->stored += (off_t)c->payloads.n;
}

int main(int argc, char **argv) {
    static costs c;
    start_benchmark(argc, 3, "limit INPUT SCRATCH_DIRECTORY");
    AUTO_FREE char *copy = xprintf("%s/copy", argv[2]);
    reading r = {chunker_from("fastcdc", "64K"), take, &c, copy};
    c.input = &r;
    insist(file_temporary(argv[2], &c.store));
    read_chunks(&r, argv[1]);
    printf("{\"backup\": {\"read\": %f, \"chunk\": %f, \"fingerprint\": %f, \"zstd\": %f, \"verify\": %f, "
           "\"transform\": %f, \"package id\": %f, \"write\": %f}, ",
           r.reading, r.cutting, c.fingerprint, c.compress, c.verify, c.seal, c.name, c.write);
    printf(
        "\"restore\": {\"read\": %f, \"transform\": %f, \"zstd\": %f, \"fingerprint\": %f, \"write\": %f}}\n",
        c.read, c.open, c.expand, c.check, r.copying);
    return 0;
}
