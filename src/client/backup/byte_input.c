#include "client/backup/byte_input.h"

#include "base/input.h"
#include "base/operation.h"

status byte_input_read(const byte_input *input, void *to, size_t size, size_t *got) {
    if (!input->read)
        return read_cancellable(input->fd, input->name, to, size, got);
    *got = 0;
    TRY(check_cancelled());
    TRY(CALL_BACK(input->read(input->context, to, size, got)));
    if (*got > size)
        return failure(ERR_USAGE, "the callback that reads %s gave more bytes than it was asked for",
                       input->name);
    return OK;
}
