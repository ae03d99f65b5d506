/* The calls of reed/browse.h that read a file's contents. */
#include "api/snapshot.h"
#include "client/read/window.h"

/* A window holds all that one read asks for, so a larger read goes through it in parts. */
#define MOST_PER_READ MIB

struct reed_file {
    reed_session *session;
    window window;
};

reed_status reed_file_open(reed_operation *op, reed_snapshot *handle, const char *path, reed_file **out) {
    REQUIRE_OUTPUT(out);
    API_SNAPSHOT_CALL(op, handle);
    AUTO_FREE char *rooted = NULL;
    SCOPED(node) found = {0};
    TRY(snapshot_resolve(handle, path, &rooted, &found));
    if (found.e.type != ENTRY_FILE)
        return failure(ERR_USAGE, "%s is not a regular file", rooted);

    reed_file *file = xcalloc(1, sizeof *file);
    file->session = handle->session;
    window_open(&file->window, handle->item->v, &found.e, found.small.at);
    *out = file;
    return OK;
}

void reed_file_close(reed_file *file) {
    if (!file)
        return;
    window_free(&file->window);
    free(file);
}

uint64_t reed_file_size(const reed_file *file) {
    return file ? file->window.file.e.size : 0;
}

reed_status reed_file_read(reed_operation *op, reed_file *file, uint64_t offset, void *buffer, size_t size,
                           size_t *bytes_read) {
    REQUIRE_ARGUMENT(bytes_read);
    *bytes_read = 0;
    REQUIRE_ARGUMENT(file);
    if (size > 0)
        REQUIRE_ARGUMENT(buffer);
    API_SESSION_CALL(op, file->session);
    while (*bytes_read < size) {
        TRY(check_cancelled());
        span part;
        TRY(window_read(&file->window, offset + *bytes_read, LESSER(size - *bytes_read, MOST_PER_READ),
                        &part));
        if (part.n == 0)
            break;
        memcpy((uint8_t *)buffer + *bytes_read, part.p, part.n);
        *bytes_read += part.n;
    }
    return OK;
}
