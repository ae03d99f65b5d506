/* Which zstd this program compresses with. Its output differs between versions and a package's id hashes that
 * output, so only builds with the same version make the same package of a chunk. */
#pragma once

#include <stdbool.h>

/* Such as "1.5.7". It is asked of the library, since a shared one may have changed since the build. */
const char *zstd_version(void);
/* Whether that is REED_PINNED_ZSTD, which every build uses unless it was told otherwise. */
bool zstd_is_pinned(void);
