/* How a client reads the frames that answer a request, whatever carries them. */
#pragma once

#include "net/frame.h"

/* Reads exactly that many bytes. */
typedef status answer_input(void *context, void *out, size_t size);

/* Passes progress on to the operation until the reply comes. Gives the reply's header, and appends its fields
 * to `fields`. A malformed frame is ERR_FAILED, and one of a later protocol ERR_NEWER. */
STATUS answer_receive(answer_input *input, void *context, frame *header, buf *fields);
/* The status of that reply, with the service's message. `address` is the service's. */
STATUS answer_status(const frame *header, span fields, const char *address);
