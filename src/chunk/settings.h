/* The choices made at init, which decide how bytes become packages. They are part of the roster. */
#pragma once

#include "crypto/oprf.h"

typedef enum { CHUNKER_FASTCDC, CHUNKER_RABIN, CHUNKER_FIXED } chunker_kind;
typedef enum { KEYS_SEGMENT, KEYS_CHUNK } key_scope;

#define CHUNK_SIZE_MIN (2 * KIB)
#define CHUNK_SIZE_MAX (256 * KIB)
/* No chunk of any chunker is longer. */
#define CHUNK_MAX (4 * CHUNK_SIZE_MAX)
#define SEGMENT_SIZE_MAX (16 * MIB)
enum { COMPRESSION_MAX = 19 };

typedef struct {
    chunker_kind chunker;
    uint32_t chunk_size, segment_size; /* averages */
    caont_scheme scheme;
    key_scope keys;
    oprf_kind oprf;
    uint8_t compression; /* the zstd level; 0 for none */
    bool padding;
} settings;

extern const settings default_settings;

/* ERR_USAGE, with the reason, for a combination that is not safe or not supported. */
STATUS settings_check(const settings *s);
void settings_write(const settings *s, buf *out);
void settings_read(reader *r, settings *s);
bool settings_equal(const settings *a, const settings *b);
