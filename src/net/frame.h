/* Frames. A connection carries one request at a time: then any number of progress frames, and a reply. */
#pragma once

#include "protocol/service.h"

enum { PROTOCOL_VERSION = 1, FRAME_HEADER = 12, FRAME_REPLY = 128, FRAME_PROGRESS = 129 };

typedef struct {
    uint8_t type;  /* an operation, or one of the two above */
    status result; /* of a reply; unless it is OK, the fields are a message */
    uint32_t fields, bulk;
} frame;

void frame_encode(const frame *f, uint8_t out[static FRAME_HEADER]);
/* ERR_NEWER for a later protocol; ERR_USAGE for a frame that is malformed or too large. */
STATUS frame_decode(const uint8_t header[static FRAME_HEADER], frame *out);
