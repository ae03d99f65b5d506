#include "os/pipe.h"

#include <fcntl.h>
#include <unistd.h>

bool pipe_open(int ends[static 2]) {
    return pipe2(ends, O_CLOEXEC) == 0;
}

void pipe_enlarge(int fd, size_t bytes) {
    fcntl(fd, F_SETPIPE_SZ, (int)bytes);
}
