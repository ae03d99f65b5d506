/* Reading a blob or stretches of it, in two round trips: open it, and ask for all the bytes at once. */
#include "base/text.h"
#include "store/sftp/sftp.h"

#include <errno.h>

enum { MAX_READS_IN_FLIGHT = 256 };

/* FX_FAILURE is all that a server says of a failing disk. The message ends as that of a local one does, so
 * that nothing is given up for it. Only a failure to open proves that the blob is not there. */
static STATUS status_of_read(const sftp_reply *reply, const char *action) {
    status result = sftp_status_of(reply, action);
    if (reply->code != FX_FAILURE)
        return result == OK ? OK : ERR_FAILED;
    errno = EIO;
    status_set_errno_message("%s", status_message());
    return ERR_DAMAGED;
}

static STATUS await_open(sftp_connection *c, sftp_ticket opened) {
    sftp_reply reply;
    TRY(sftp_await(c, opened, &reply));
    if (reply.code == FX_NO_SUCH_FILE)
        return failure(ERR_NOT_FOUND, "there is no such file");
    return status_of_read(&reply, "open it");
}

/* Bytes that follow each other in the file, and take one request. They may belong to several stretches. */
typedef struct {
    uint64_t offset;
    size_t n;
    const store_stretch *stretch; /* where the first of them goes */
    size_t within;
    sftp_ticket ticket;
} range;
typedef VEC(range) ranges;

static void plan_ranges(uint64_t offset, const store_stretch *stretches, size_t count, ranges *out) {
    for (const store_stretch *stretch = stretches; stretch < stretches + count; stretch++) {
        for (size_t within = 0; stretch->to && within < stretch->n;) {
            range *last = out->n ? &out->at[out->n - 1] : NULL;
            if (!last || last->n == SFTP_TRANSFER_BYTES || last->offset + last->n != offset + within) {
                last = vec_push(out);
                *last = (range){.offset = offset + within, .stretch = stretch, .within = within};
            }
            size_t n = LESSER(stretch->n - within, SFTP_TRANSFER_BYTES - last->n);
            last->n += n;
            within += n;
        }
        offset += stretch->n;
    }
}

/* Copies the data to its places, and leaves in the range what is still missing. */
static void scatter(range *r, span data) {
    r->offset += data.n;
    r->n -= data.n;
    for (reader rest = reader_of(data); rest.n;) {
        while (r->within == r->stretch->n) {
            r->stretch++;
            r->within = 0;
        }
        size_t n = LESSER(rest.n, r->stretch->n - r->within);
        rd_copy(&rest, r->stretch->to + r->within, n);
        r->within += n;
    }
}

static STATUS receive_range(sftp_connection *c, range *r) {
    sftp_reply reply;
    TRY(sftp_await(c, r->ticket, &reply));
    if (reply.code == FX_EOF)
        return failure(ERR_DAMAGED, "it is truncated");
    TRY(status_of_read(&reply, "read it"));
    if (reply.bytes.n == 0 || reply.bytes.n > r->n)
        return failure(ERR_FAILED, "the server sent %zu bytes when it was asked for %zu", reply.bytes.n,
                       r->n);
    scatter(r, reply.bytes);
    sftp_discard(c, r->ticket);
    return OK;
}

static STATUS read_stretches(sftp_connection *c, sftp_ticket opened, uint64_t offset,
                             const store_stretch *stretches, size_t count) {
    AUTO_FREE ranges planned = {0};
    plan_ranges(offset, stretches, count, &planned);
    for (size_t asked = 0, received = 0; received < planned.n; received++) {
        for (; asked < planned.n && asked < received + MAX_READS_IN_FLIGHT; asked++) {
            range *next = &planned.at[asked];
            next->ticket = sftp_queue_read(c, opened, next->offset, next->n);
        }
        range rest = planned.at[received];
        TRY(receive_range(c, &rest));
        /* A server may send less than it was asked for, even before the end of the file. */
        if (rest.n)
            vec_add(&planned, rest);
    }
    return OK;
}

status sftp_read_blob(sftp_connection *c, const char *path, uint64_t offset, const store_stretch *stretches,
                      size_t count) {
    sftp_ticket opened = sftp_queue_open(c, path);
    TRY(await_open(c, opened));
    return read_stretches(c, opened, offset, stretches, count);
}

static STATUS await_size(sftp_connection *c, sftp_ticket ticket, uint64_t *size) {
    sftp_reply reply;
    TRY(sftp_await(c, ticket, &reply));
    TRY(status_of_read(&reply, "tell its size"));
    *size = reply.info.size;
    return reply.info.has_size ? OK : failure(ERR_FAILED, "the server does not tell its size");
}

static STATUS read_start(sftp_connection *c, sftp_ticket opened, size_t size, buf *out) {
    return read_stretches(c, opened, 0, &(store_stretch){buf_room(out, size), size}, 1);
}

/* The size that comes with the opening is only a guess, since the blob may be replaced between the two. The
 * size of the open file comes with the data, and if it differs, the data is read again. */
status sftp_get_blob(sftp_connection *c, const char *path, size_t max, buf *out) {
    sftp_ticket opened = sftp_queue_open(c, path);
    sftp_ticket guessed = sftp_queue_stat(c, path);
    TRY(await_open(c, opened));
    sftp_reply named;
    TRY(sftp_await(c, guessed, &named));
    size_t guess = named.info.size <= max ? (size_t)named.info.size : 0;

    sftp_ticket measured = sftp_queue_fstat(c, opened);
    status result = read_start(c, opened, guess, out);
    if (result != OK && result != ERR_DAMAGED)
        return result;
    uint64_t size;
    TRY(await_size(c, measured, &size));
    if (size > max)
        return failure(ERR_DAMAGED, "it is larger than the limit of %s", format_size(max).s);
    TRY(size == guess ? result : read_start(c, opened, (size_t)size, out));
    out->n += (size_t)size;
    return OK;
}
