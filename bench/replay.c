/* reed-replay is reed with this for a chunker: it cuts the output of `trace expand` where the trace did. */
#include "chunk/chunker.h"

size_t cut_as_traced(const chunker *c, span data) __asm__("__wrap_chunker_cut");

size_t cut_as_traced(const chunker *c, span data) {
    reader in = reader_of(data);
    size_t size = rd_u32(&in);
    return size && size <= data.n && size <= c->max_size ? size : LESSER(data.n, c->max_size);
}
