#include "chunk/zstd_version.h"

#include <string.h>
#include <zstd.h>

const char *zstd_version(void) {
    return ZSTD_versionString();
}

bool zstd_is_pinned(void) {
    return strcmp(zstd_version(), REED_PINNED_ZSTD) == 0;
}
