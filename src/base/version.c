#include "base/version.h"

#include <inttypes.h>

enum { MAGIC_SIZE = 4 };

status version_check(uint64_t found, version_range known, const char *what) {
    if (found > known.newest)
        return failure(ERR_NEWER,
                       "%s has format version %" PRIu64
                       ", from a newer reed; this one reads %s %u. Upgrade reed",
                       what, found, known.oldest == known.newest ? "version" : "up to version", known.newest);
    if (found < known.oldest)
        return failure(ERR_DAMAGED, "%s is damaged: it has no valid format version", what);
    return OK;
}

status rd_versioned_header(reader *in, const char magic[static 4], version_range known, const char *what,
                           uint8_t *version) {
    span expected = {.p = (const uint8_t *)magic, .n = MAGIC_SIZE};
    if (!span_equal(rd_take(in, MAGIC_SIZE), expected))
        return failure(ERR_DAMAGED, "%s is damaged: it does not start with \"%.4s\"", what, magic);
    *version = rd_u8(in);
    return version_check(*version, known, what);
}
