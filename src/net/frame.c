#include "net/frame.h"

void frame_encode(const frame *f, uint8_t out[static FRAME_HEADER]) {
    out[0] = PROTOCOL_VERSION;
    out[1] = f->type;
    out[2] = (uint8_t)f->result;
    out[3] = 0;
    store_u32(out + 4, f->fields);
    store_u32(out + 8, f->bulk);
}

status frame_decode(const uint8_t header[static FRAME_HEADER], frame *out) {
    reader in = reader_of((span){header, FRAME_HEADER});
    uint8_t version = rd_u8(&in);
    if (version > PROTOCOL_VERSION)
        return failure(ERR_NEWER, "protocol version %u is newer than %d, which this reed speaks. Upgrade it",
                       version, PROTOCOL_VERSION);
    out->type = rd_u8(&in);
    uint8_t result = rd_u8(&in), reserved = rd_u8(&in);
    out->result = result < STATUS_COUNT ? (status)result : ERR_FAILED;
    out->fields = rd_u32(&in);
    out->bulk = rd_u32(&in);
    if (version != PROTOCOL_VERSION || reserved)
        return failure(ERR_USAGE, "the frame is malformed");
    if ((uint64_t)out->fields + out->bulk > MESSAGE_MAX)
        return failure(ERR_USAGE, "the frame is larger than the limit of 16 MiB");
    return OK;
}
