/* Traces in the manner of the paper's. `record` prints the size and the fingerprint of each chunk that is
 * not all zeros. `expand` turns such lines back into bytes for reed-replay: a chunk is its size as a u32, and
 * then its fingerprint over and over. */
#include "reading.h"

#include "base/text.h"

#include <sodium.h>
#include <stdio.h>

static void record(void *context, const spans *chunks) {
    digests *fingerprints = context;
    fingerprint_all(chunks, fingerprints);
    for (size_t i = 0; i < chunks->n; i++)
        if (!sodium_is_zero(chunks->at[i].p, chunks->at[i].n))
            printf("%zu %s\n", chunks->at[i].n, hex_id(&fingerprints->at[i]).s);
}

static void expand(void) {
    SCOPED(buf) chunk = {0};
    char size_text[16], hex[65];
    for (digest fingerprint; scanf("%15s %64s", size_text, hex) == 2; chunk.n = 0) {
        size_t size = GREATER(size_from(size_text), sizeof(uint32_t) + sizeof fingerprint);
        insist(size <= CHUNK_MAX && hex_decode(hex, &fingerprint, sizeof fingerprint)
                   ? OK
                   : failure(ERR_FAILED, "the trace is malformed"));
        for (buf_u32(&chunk, (uint32_t)size); chunk.n < size;)
            buf_value(&chunk, fingerprint);
        fwrite(chunk.p, 1, size, stdout);
    }
}

int main(int argc, char **argv) {
    bool expands = argc > 1 && strcmp(argv[1], "expand") == 0;
    AUTO_FREE digests fingerprints = {0};
    start_benchmark(argc, expands ? 2 : 5, "trace record INPUT CHUNKER SIZE | expand");
    if (expands)
        expand();
    else
        read_chunks(&(reading){chunker_from(argv[3], argv[4]), record, &fingerprints}, argv[2]);
    return fflush(stdout) != 0 || ferror(stdout);
}
