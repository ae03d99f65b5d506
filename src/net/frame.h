/* The header of a frame. A connection carries one request at a time, which is answered by any number of
 * progress frames and then a reply. */
#pragma once

#include "protocol/service.h"

/* The range of versions that this release speaks. A client sends the oldest, which every service takes, and a
 * service answers in the version of the request. */
enum { PROTOCOL_VERSION_OLDEST = 1, PROTOCOL_VERSION = 1 };

enum { FRAME_HEADER = 12 };
enum { FRAME_REPLY = 128, FRAME_PROGRESS = 129 };

typedef struct {
    uint8_t type;          /* an operation, FRAME_REPLY or FRAME_PROGRESS */
    status result;         /* of a reply; unless it is OK, the fields are a message */
    uint32_t fields, bulk; /* their lengths */
    uint8_t version;       /* 0 stands for the oldest */
} frame;

/* The bytes that follow the header. */
static inline size_t frame_body_size(const frame *f) {
    return (size_t)f->fields + f->bulk;
}

void frame_encode(const frame *f, uint8_t out[static FRAME_HEADER]);
/* ERR_NEWER for a later protocol; ERR_USAGE for a frame that is malformed or too large. A status that this
 * release does not know becomes ERR_FAILED. */
STATUS frame_decode(const uint8_t header[static FRAME_HEADER], frame *out);

/* The fields of a progress frame. */
typedef struct {
    uint64_t done, total; /* the total is 0 while it is unknown */
    span reason_to_wait;  /* empty unless someone else holds the request up */
    span missed_store; /* empty unless the request has written, and a store of a dispersal lacks something */
} frame_progress;
void frame_progress_encode(frame_progress progress, buf *out);
/* Progress is only shown, so missing fields count as 0 and further ones are ignored. */
frame_progress frame_progress_decode(span fields);
