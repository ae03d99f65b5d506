/* Reads the members of a tar archive, compressed or not, and finds out how it ends.
 *
 * One libarchive reader decompresses and a second one parses, so that the bytes between them can be seen.
 * Those tell what libarchive does not: a member's pax records, and what lies where the members stop. */
#pragma once

#include "client/backup/sources/tar/gunzip.h"
#include "client/pax.h"

#include <archive_entry.h>

typedef struct tar_input tar_input;
/* Borrows the bytes' input. */
STATUS tar_input_open(const byte_input *from, tar_input **out);
void tar_input_free(tar_input *in);
DEFINE_OWNED(tar_input, tar_input_free)

/* It is valid until the next member is read. */
typedef struct {
    struct archive_entry *parsed; /* NULL after the last member */
    pax_member raw;
    uint64_t number; /* the first member's is 1 */
} tar_header;
/* Fails if the archive is damaged, or is cut inside a header or a member. */
STATUS tar_input_next(tar_input *in, tar_header *out);

/* A hole and the bytes after it, which are valid until the next call. Both are empty at the member's end. */
typedef struct {
    uint64_t hole;
    span bytes;
} tar_piece;
STATUS tar_input_read(tar_input *in, tar_piece *out);
/* Before the first read: up to `size` of the bytes before the member's first hole. Reads still get them. */
STATUS tar_input_peek(tar_input *in, size_t size, span *out);

typedef struct {
    bool has_end_block;
    trailer after;
} tar_ending;
/* After the last member. */
tar_ending tar_input_ending(const tar_input *in);
