/* Reading from a pipe or a terminal, which may stay silent for any length of time. */
#pragma once

#include "base/status.h"

/* One read, which cancelling the operation can end. `got` is 0 at the end of the input. `name` is for
 * messages. */
STATUS read_cancellable(int fd, const char *name, void *to, size_t size, size_t *got);
