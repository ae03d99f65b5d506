/* The stretch of a pack that was read last from a remote store.
 *
 * A client that follows a path asks for one directory at a time. A pack has each object before those that
 * refer to it, so the next one mostly lies shortly before the last, and reading those bytes along saves a
 * round trip for each. */
#pragma once

#include "server/read_pieces.h"

/* Zero it to start. A pack never changes, so the window never goes stale. */
typedef struct {
    pthread_mutex_t lock;
    blob_name pack;
    uint32_t offset;
    buf bytes;
} pack_window;
void pack_window_free(pack_window *window);

/* Copies the piece to `out`, after moving the window if need be. `was_read` is false if the piece is large or
 * the stretch cannot be read, and the caller then reads it in the usual way. */
STATUS pack_window_read(pack_window *window, const repository *repo, const piece *where, uint8_t *out,
                        bool *was_read);
