#include "client/pieces.h"

status pieces_read(reader *in, size_t count, spans *out) {
    reader sizes = reader_of(rd_take(in, 4 * count));
    out->n = 0;
    for (size_t i = 0; i < count; i++) {
        uint32_t size = rd_u32(&sizes);
        span bytes = rd_take(in, size & ~PIECE_UNREADABLE);
        vec_add(out, size & PIECE_UNREADABLE ? (span){0} : bytes);
    }
    return rd_finish(in, "the server's reply");
}
