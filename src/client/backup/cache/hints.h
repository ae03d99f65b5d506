/* A hint is a chunk that the cache has learnt from a snapshot that this identity did not sign. Its signer
 * could have paired the fingerprint with the wrong package, so a backup reads it back before it relies on it.
 */
#pragma once

#include "client/backup/cache/cache.h"

/* Of `chunks` only the sizes and the fingerprints count. Each that is a hint and reads back becomes an
 * ordinary item. Any thread may call this. */
STATUS cache_verify_hints(cache *c, vault *v, const extents *chunks);
