/* Which packages a check reads. The client draws them with a secret of that run, so neither a store nor a
 * server learns from the packages that it is asked for which others will follow. */
#pragma once

#include "base/sampling.h"
#include "format/recipe.h"

typedef struct {
    uint32_t part, parts; /* the data is divided into `parts`, and one is read, counting from 0 */
    uint32_t per_million; /* how much of that part is read */
    digest secret;
    population data; /* for a random sample, what it is drawn from */
} package_sample;

void package_sample_begin(package_sample *sample, uint32_t part, uint32_t parts, uint32_t per_million);
/* Whether every package may be drawn, and none is sure to be. Only such a sample proves anything about what
 * it leaves out. */
bool package_sample_is_random(const package_sample *sample);
bool package_sample_has(const package_sample *sample, const digest *vault_id, const digest *package);
/* Adds a chunk to the population, whether or not it is drawn. */
void package_sample_count(package_sample *sample, const extent *chunk);
