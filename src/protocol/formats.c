#include "protocol/formats.h"

void newest_format_reply_encode(const newest_format_reply *reply, buf *out) {
    buf_var(out, reply->format);
}

status newest_format_reply_decode(span bytes, newest_format_reply *out) {
    reader in = reader_of(bytes);
    out->format = (uint8_t)rd_var(&in, UINT8_MAX);
    rd_require(&in, out->format > 0);
    return reply_finish(&in);
}
