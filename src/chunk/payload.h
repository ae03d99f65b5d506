/* A payload is a chunk or an object's body, compressed if that makes it smaller, and padded:
 * a u32 of length and codec, the bytes, then zeros. */
#pragma once

#include "base/bytes.h"

enum { PAYLOAD_HEADER = 4, PAYLOAD_MAX_CONTENT = (1 << 24) - 1 };

/* zstd's working memory, for one thread. Zero it to start. */
typedef struct {
    struct ZSTD_CCtx_s *compressor;
    struct ZSTD_DCtx_s *decompressor;
    buf output, expanded;
} codec;
void codec_free(codec *c);

typedef struct {
    span bytes;
    bool compressed;
} payload_content;

/* A guess from a sample. It decides what is bundled, and so is part of what makes equal data share packages.
 */
bool payload_looks_incompressible(span plain);
/* The result is `plain` itself, or is shorter and lies in the codec until its next use. */
payload_content payload_compress(codec *c, int level, span plain);
payload_content payload_compress_bundle(codec *c, int level, span plain);
/* Whether the compressed bytes give back exactly `plain`. They stay valid if they lie in the codec. */
bool payload_expands_to(codec *c, span compressed, span plain);
/* The caller keeps the content within PAYLOAD_MAX_CONTENT. Chunks and objects have far lower limits. */
void payload_write(payload_content content, bool padding, buf *out);
/* Padmé: rounds up so that a length gives away only O(log log n) bits, at a cost of at most 12%. */
size_t padme(size_t n);

STATUS payload_parse(span payload, payload_content *out);
/* Decompresses into `to`, and fails if that takes more than `room`. */
STATUS payload_expand(codec *c, span compressed, uint8_t *to, size_t room, size_t *size);
/* Appends the plain content of a payload, which may be at most `max` bytes. */
STATUS payload_read(codec *c, span payload, size_t max, buf *out);
