#include "client/backup/cache/spool.h"

#include "base/file.h"

#include <errno.h>
#include <unistd.h>

#define BLOCK_BYTES (256 * KIB)
#define MOST_RECORD_BYTES (16 * MIB)

spool spool_over(int fd) {
    return (spool){.fd = fd, .bad = fd < 0, .buffer = SECRET_BUF};
}

void spool_free(spool *s) {
    close_pointee(&s->fd);
    buf_free(&s->buffer);
    *s = spool_over(-1);
}

static void note_write_failure(spool *s) {
    s->bad = true;
    s->error = errno;
}

static void flush(spool *s) {
    if (!s->bad && !write_fully(s->fd, buf_span(&s->buffer), (off_t)s->offset))
        note_write_failure(s);
    s->offset += s->buffer.n;
    s->buffer.n = 0;
}

void spool_write(spool *s, span bytes) {
    buf_u32(&s->buffer, (uint32_t)bytes.n);
    buf_add(&s->buffer, bytes);
    if (s->buffer.n >= BLOCK_BYTES)
        flush(s);
}

uint64_t spool_position(const spool *s) {
    return s->offset + s->buffer.n;
}

void spool_truncate(spool *s, uint64_t position) {
    s->offset = LESSER(s->offset, position);
    s->buffer.n = (size_t)(position - s->offset);
}

void spool_rewind(spool *s) {
    flush(s);
    if (!s->bad && ftruncate(s->fd, (off_t)s->offset) != 0)
        note_write_failure(s);
    s->end = s->offset;
    s->offset = 0;
    s->next = 0;
}

void spool_read_again(spool *s) {
    s->offset = 0;
    s->next = 0;
    s->buffer.n = 0;
}

/* Reads on, so that the buffer has at least `size` unread bytes. Returns whether that worked. */
static bool fill_buffer(spool *s, size_t size) {
    size_t unread = s->buffer.n - s->next;
    if (unread >= size)
        return true;
    size_t wanted = GREATER(size - unread, BLOCK_BYTES);
    size_t more = (size_t)LESSER(wanted, s->end - s->offset);
    if (size > MOST_RECORD_BYTES || unread + more < size)
        return false;
    if (unread)
        memmove(s->buffer.p, s->buffer.p + s->next, unread);
    s->buffer.n = unread;
    s->next = 0;
    ssize_t got = read_fully(s->fd, buf_extend(&s->buffer, more), more, (off_t)s->offset);
    s->offset += more;
    return got == (ssize_t)more;
}

static bool take(spool *s, size_t size, span *out) {
    if (s->bad || !fill_buffer(s, size)) {
        s->bad = true;
        return false;
    }
    *out = (span){.p = s->buffer.p + s->next, .n = size};
    s->next += size;
    return true;
}

bool spool_read(spool *s, span *out) {
    bool at_end = s->offset == s->end && s->next == s->buffer.n;
    span length;
    if (at_end || !take(s, sizeof(uint32_t), &length))
        return false;
    reader in = reader_of(length);
    return take(s, rd_u32(&in), out);
}
