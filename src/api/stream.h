/* Giving a long list to the caller's callback, which may stop it or fail. */
#pragma once

#include "api/call.h"

/* Zero it to start. */
typedef struct {
    bool ended;           /* the callback asked to stop, or failed */
    status_saved outcome; /* what it returned then */
} callback_stream;

/* Takes what one call of the callback gave. If that ends the list, it returns ERR_INTERRUPTED, whatever the
 * callback's status was. That unwinds any walk, while ERR_DAMAGED would be taken for damage in the snapshot.
 */
STATUS stream_after_callback(callback_stream *stream, status returned, reed_next next);
/* Turns the status of the walk into that of the public call. */
STATUS stream_finish(const callback_stream *stream, status walked);
