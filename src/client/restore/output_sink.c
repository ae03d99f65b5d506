#include "client/restore/output_sink.h"

#include "base/file.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

status output_sink_write(const output_sink *sink, span data, const char *what) {
    if (data.n == 0)
        return OK;
    if (sink->write)
        return CALL_BACK(sink->write(sink->context, (reed_bytes){.data = data.p, .size = data.n}));
    if (!write_fully(sink->fd, data, -1))
        return failure_errno("cannot write %s", what);
    return OK;
}

bool output_sink_is_terminal(const output_sink *sink) {
    return !sink->write && isatty(sink->fd);
}

/* A file that is not empty would show its old bytes there. */
bool output_sink_can_skip(const output_sink *sink) {
    struct stat st;
    if (sink->write || fstat(sink->fd, &st) != 0 || !S_ISREG(st.st_mode) || st.st_size != 0)
        return false;
    return !(fcntl(sink->fd, F_GETFL) & O_APPEND);
}
