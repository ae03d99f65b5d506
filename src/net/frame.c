#include "net/frame.h"

void frame_encode(const frame *f, uint8_t out[static FRAME_HEADER]) {
    out[0] = f->version ? f->version : PROTOCOL_VERSION_OLDEST;
    out[1] = f->type;
    out[2] = (uint8_t)f->result;
    out[3] = 0;
    store_u32(out + 4, f->fields);
    store_u32(out + 8, f->bulk);
}

status frame_decode(const uint8_t header[static FRAME_HEADER], frame *out) {
    reader in = reader_of((span){.p = header, .n = FRAME_HEADER});
    out->version = rd_u8(&in);
    if (out->version > PROTOCOL_VERSION)
        return failure(ERR_NEWER, "protocol version %u is newer than %d, which this reed speaks. Upgrade it",
                       out->version, PROTOCOL_VERSION);
    out->type = rd_u8(&in);
    uint8_t result = rd_u8(&in);
    out->result = result < STATUS_COUNT ? (status)result : ERR_FAILED;
    uint8_t reserved = rd_u8(&in);
    out->fields = rd_u32(&in);
    out->bulk = rd_u32(&in);
    if (out->version < PROTOCOL_VERSION_OLDEST || reserved)
        return failure(ERR_USAGE, "the frame is malformed");
    if ((uint64_t)out->fields + out->bulk > MESSAGE_MAX)
        return failure(ERR_USAGE, "the frame is larger than the limit of 16 MiB");
    return OK;
}

void frame_progress_encode(frame_progress progress, buf *out) {
    buf_u64(out, progress.done);
    buf_u64(out, progress.total);
    if (progress.reason_to_wait.n || progress.missed_store.n)
        buf_blob(out, progress.reason_to_wait);
    if (progress.missed_store.n)
        buf_blob(out, progress.missed_store);
}

frame_progress frame_progress_decode(span fields) {
    reader in = reader_of(fields);
    frame_progress progress;
    progress.done = rd_u64(&in);
    progress.total = rd_u64(&in);
    progress.reason_to_wait = rd_blob(&in, STATUS_MESSAGE_MAX);
    progress.missed_store = rd_blob(&in, STATUS_MESSAGE_MAX);
    return progress;
}
