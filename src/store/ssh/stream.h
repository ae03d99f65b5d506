/* A stream of bytes to and from the SFTP subsystem of an SSH server. One thread at a time may use it.
 *
 * ERR_UNAVAILABLE means that the connection is lost, or that the server has been silent for too long. After
 * any failure the stream can only be closed. */
#pragma once

#include "store/ssh/settings.h"

typedef struct subsystem_stream subsystem_stream;

/* Connects, verifies the host key and logs in. The settings must outlive the stream. */
STATUS subsystem_open(const host_settings *settings, subsystem_stream **out);
void subsystem_close(subsystem_stream *stream);

/* The last of the bytes may leave only during a later call. */
STATUS subsystem_write(subsystem_stream *stream, span bytes);
/* Waits for at least one byte, and appends what has come. */
STATUS subsystem_read(subsystem_stream *stream, buf *into);
