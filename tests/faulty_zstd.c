/* Stands between reed and its compressor in the end-to-end tests. With TEST_ZSTD=wrong, the compressor
 * returns a valid frame of other bytes than it was given. With TEST_ZSTD=other it is right, but its output
 * differs as that of another version of zstd would. */
#include "base/memory.h"

#include <zstd.h>

/* The linker's --wrap gives these their names. */
#define REAL_COMPRESS __real_ZSTD_compressCCtx
#define WRAPPED_COMPRESS __wrap_ZSTD_compressCCtx
typedef size_t compressor(ZSTD_CCtx *context, void *to, size_t room, const void *from, size_t size,
                          int level);
compressor REAL_COMPRESS, WRAPPED_COMPRESS;

size_t WRAPPED_COMPRESS(ZSTD_CCtx *context, void *to, size_t room, const void *from, size_t size, int level) {
    const char *fault = getenv("TEST_ZSTD");
    if (!fault || size == 0)
        return REAL_COMPRESS(context, to, room, from, size, level);
    if (strcmp(fault, "other") == 0)
        return REAL_COMPRESS(context, to, room, from, size, level + 6);
    AUTO_FREE uint8_t *flipped = memcpy(xcalloc(size, 1), from, size);
    flipped[size / 2] ^= 1;
    return REAL_COMPRESS(context, to, room, flipped, size, level);
}
