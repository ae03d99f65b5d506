#include "store/ssh/stream.h"

#include "base/clock.h"
#include "store/ssh/login.h"

#include <openssl/err.h>

/* libssh lets the server send as much as a read asks for, so this much can be under way at once. */
#define WINDOW_BYTES (4 * MIB)

struct subsystem_stream {
    host_link link;
    ssh_channel channel; /* it belongs to the session */
};

void subsystem_close(subsystem_stream *stream) {
    host_link_close(&stream->link);
    free(stream);
    /* What libssh leaves in this thread's queue would pass for an error of the next TLS call. */
    ERR_clear_error();
}
DEFINE_OWNED(subsystem_stream, subsystem_close)

static STATUS refusal_or_loss(const host_link *link, const char *what) {
    if (!host_link_is_up(link))
        return host_link_failure(link);
    return failure(ERR_FAILED, "the server let us log in, but refuses %s", what);
}

static STATUS start_subsystem(subsystem_stream *stream) {
    host_link *link = &stream->link;
    stream->channel = ssh_channel_new(link->session);
    if (!stream->channel)
        return host_link_failure(link);
    int outcome;
    while ((outcome = ssh_channel_open_session(stream->channel)) == SSH_AGAIN)
        TRY(host_link_wait(link));
    if (outcome != SSH_OK)
        return refusal_or_loss(link, "a session");
    while ((outcome = ssh_channel_request_subsystem(stream->channel, "sftp")) == SSH_AGAIN)
        TRY(host_link_wait(link));
    return outcome == SSH_OK ? OK : refusal_or_loss(link, "SFTP");
}

status subsystem_open(const host_settings *settings, subsystem_stream **out) {
    OWNED(subsystem_stream) stream = xcalloc(1, sizeof *stream);
    TRY(host_link_open(&stream->link, settings));
    TRY(log_in_to_host(&stream->link));
    TRY(start_subsystem(stream));
    ERR_clear_error();
    *out = TAKE(stream);
    return OK;
}

static void renew_deadline(host_link *link) {
    link->deadline = clock_seconds() + link->settings->silence_seconds;
}

status subsystem_write(subsystem_stream *stream, span bytes) {
    host_link *link = &stream->link;
    renew_deadline(link);
    while (bytes.n) {
        int written = ssh_channel_write(stream->channel, bytes.p, (uint32_t)LESSER(bytes.n, WINDOW_BYTES));
        if (written < 0)
            return host_link_failure(link);
        if (written == 0)
            TRY(host_link_wait(link));
        else
            renew_deadline(link);
        bytes = (span){bytes.p + written, bytes.n - (size_t)written};
    }
    return OK;
}

status subsystem_read(subsystem_stream *stream, buf *into) {
    host_link *link = &stream->link;
    renew_deadline(link);
    for (;;) {
        int n =
            ssh_channel_read_timeout(stream->channel, buf_room(into, WINDOW_BYTES), WINDOW_BYTES, false, 0);
        if (n > 0) {
            into->n += (size_t)n;
            return OK;
        }
        if (n == SSH_ERROR || ssh_channel_is_eof(stream->channel))
            return host_link_failure(link);
        TRY(host_link_wait(link));
    }
}
