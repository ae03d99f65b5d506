/* Operation 96, which servers and key managers alike answer to anyone: the newest format of a repository that
 * they can follow. The request has no fields. Release 1.0 answers ERR_USAGE. protocol/messages.h has the
 * conventions. */
#pragma once

#include "protocol/fields.h"

typedef struct {
    uint8_t format;
} newest_format_reply;
void newest_format_reply_encode(const newest_format_reply *reply, buf *out);
STATUS newest_format_reply_decode(span bytes, newest_format_reply *out);
