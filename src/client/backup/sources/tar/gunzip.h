/* Reads an input, and inflates it if it is gzip. libarchive would too, but it ignores the checksum, and
 * so takes damaged bytes for the file's own. */
#pragma once

#include "base/bytes.h"
#include "client/backup/byte_input.h"

/* Bytes that follow the end of an archive or of a compressed stream, and are not part of it. */
typedef struct {
    uint64_t size;
    bool has_data; /* they are more than white space and zeros */
} trailer;
void trailer_add(trailer *t, span bytes);

typedef struct gunzip gunzip;
/* Borrows the input. */
gunzip *gunzip_new(const byte_input *input);
void gunzip_free(gunzip *g);
DEFINE_OWNED(gunzip, gunzip_free)

/* Empty at the end. The bytes are valid until the next call. */
STATUS gunzip_read(gunzip *g, span *out);
/* What came after the last gzip member, once the end has been read. */
trailer gunzip_trailer(const gunzip *g);
