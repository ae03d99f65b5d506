#include "chunk/settings.h"

const settings default_settings = {
    .chunk_size = 64 * KIB,
    .segment_size = MIB,
    .compression = 3,
    .padding = true,
};

status settings_check(const settings *s) {
    bool is_power_of_two = (s->chunk_size & (s->chunk_size - 1)) == 0;
    if (s->chunk_size < CHUNK_SIZE_MIN || s->chunk_size > CHUNK_SIZE_MAX || !is_power_of_two)
        return failure(ERR_USAGE, "the chunk size must be a power of two from 2K to 256K");
    if (s->segment_size < s->chunk_size || s->segment_size > SEGMENT_SIZE_MAX)
        return failure(ERR_USAGE, "the segment size must be from the chunk size up to 16M");
    if (s->compression > COMPRESSION_MAX)
        return failure(ERR_USAGE, "the compression level must be none, or from 1 to 19");
    if (s->scheme == SCHEME_BASIC && s->keys == KEYS_SEGMENT)
        return failure(ERR_USAGE,
                       "the basic scheme cannot use segment keys: one key would mask different chunks, "
                       "and the XOR of two packages would reveal their contents. Add --keys chunk");
    return OK;
}

void settings_write(const settings *s, buf *out) {
    buf_var(out, s->chunker);
    buf_var(out, s->chunk_size);
    buf_var(out, s->segment_size);
    buf_var(out, s->scheme);
    buf_var(out, s->keys);
    buf_var(out, s->oprf);
    buf_var(out, s->compression);
    buf_var(out, s->padding);
}

void settings_read(reader *r, settings *s) {
    s->chunker = (chunker_kind)rd_var(r, CHUNKER_FIXED);
    s->chunk_size = rd_var32(r);
    s->segment_size = rd_var32(r);
    s->scheme = (caont_scheme)rd_var(r, SCHEME_BASIC);
    s->keys = (key_scope)rd_var(r, KEYS_CHUNK);
    s->oprf = (oprf_kind)rd_var(r, OPRF_RSA);
    s->compression = (uint8_t)rd_var(r, UINT8_MAX);
    s->padding = rd_bool(r);
    rd_require(r, settings_check(s) == OK);
}

bool settings_equal(const settings *a, const settings *b) {
    SCOPED(buf) x = {0};
    SCOPED(buf) y = {0};
    settings_write(a, &x);
    settings_write(b, &y);
    return span_equal(buf_span(&x), buf_span(&y));
}
