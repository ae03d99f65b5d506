#include "api/stream.h"

status stream_after_callback(callback_stream *stream, status returned, reed_next next) {
    if (returned == OK && (next == REED_NEXT_CONTINUE || next == REED_NEXT_SKIP))
        return check_cancelled();
    if (returned == OK && next != REED_NEXT_STOP)
        returned = failure(ERR_USAGE, "a callback set its reed_next to %d, which means nothing", (int)next);
    stream->ended = true;
    status_save(&stream->outcome, returned);
    return ERR_INTERRUPTED;
}

status stream_finish(const callback_stream *stream, status walked) {
    return stream->ended ? status_restore(&stream->outcome) : walked;
}
