#include "client/upkeep/sample.h"

#include "crypto/sha256.h"

void package_sample_begin(package_sample *sample, uint32_t part, uint32_t parts, uint32_t per_million) {
    *sample = (package_sample){.part = part, .parts = parts, .per_million = per_million};
    random_bytes(&sample->secret, sizeof sample->secret);
}

bool package_sample_is_random(const package_sample *sample) {
    return sample->parts == 1 && sample->per_million > 0 && sample->per_million < SAMPLE_MILLION;
}

/* A package's id decides its part, so the parts are the same in every check. A package that two vaults hold
 * counts in both, and is therefore drawn for each by itself. */
bool package_sample_has(const package_sample *sample, const digest *vault_id, const digest *package) {
    if (sample->per_million == 0 || digest_prefix(package) % sample->parts != sample->part)
        return false;
    if (sample->per_million == SAMPLE_MILLION)
        return true;
    digest draw = SHA256_OF(SPAN_OF(sample->secret), SPAN_OF(*vault_id), SPAN_OF(*package));
    return digest_prefix(&draw) % SAMPLE_MILLION < sample->per_million;
}

void package_sample_count(package_sample *sample, const extent *chunk) {
    population_add(&sample->data, chunk->size, GREATER(chunk->chunk.bundle_size, chunk->size));
}
