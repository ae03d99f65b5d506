#include "client/identity_file.h"

#include "base/file.h"
#include "os/atomic_file.h"

status identity_load(const char *path, identity *out) {
    SCOPED(buf) text = SECRET_BUF;
    TRY(file_read(path, IDENTITY_MAX_BYTES, &text));
    return identity_decode(buf_span(&text), path, out);
}

status identity_save(const identity *id, bool with_keys, const char *path, file_mode how) {
    SCOPED(buf) text = SECRET_BUF;
    /* If the path is a symbolic link, the file behind it is replaced, and not the link. */
    AUTO_FREE char *real = realpath(path, NULL);
    AUTO_FREE char *parent = path_parent(path);
    identity_encode(id, with_keys, &text);
    TRY(make_directories(parent, 0700));
    span bytes = buf_span(&text);
    mode_t permissions = with_keys ? 0600 : 0644;
    return file_write(real ? real : path, &bytes, 1, permissions, how);
}
