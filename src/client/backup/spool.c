#include "client/backup/spool.h"

#include "base/file.h"

#include <errno.h>
#include <unistd.h>

#define BLOCK (256 * KIB)
#define RECORD_MOST (16 * MIB)

spool spool_over(int fd) {
    return (spool){fd, fd < 0, .buffer = SECRET_BUF};
}

void spool_free(spool *s) {
    close_pointee(&s->fd);
    buf_free(&s->buffer);
    *s = spool_over(-1);
}

static void go_bad(spool *s) {
    s->bad = true;
    s->error = errno;
}

static void flush(spool *s) {
    if (!s->bad && !write_fully(s->fd, buf_span(&s->buffer), (off_t)s->offset))
        go_bad(s);
    s->offset += s->buffer.n;
    s->buffer.n = 0;
}

void spool_write(spool *s, span record) {
    buf_u32(&s->buffer, (uint32_t)record.n);
    buf_add(&s->buffer, record);
    if (s->buffer.n >= BLOCK)
        flush(s);
}

uint64_t spool_mark(const spool *s) {
    return s->offset + s->buffer.n;
}

void spool_cut(spool *s, uint64_t mark) {
    s->offset = LESSER(s->offset, mark);
    s->buffer.n = (size_t)(mark - s->offset);
}

void spool_rewind(spool *s) {
    flush(s);
    if (!s->bad && ftruncate(s->fd, (off_t)s->offset) != 0)
        go_bad(s);
    s->end = s->offset;
    s->offset = s->next = 0;
}

static bool take(spool *s, size_t n, span *out) {
    size_t held = s->buffer.n - s->next;
    if (held < n && !s->bad) {
        size_t more = (size_t)LESSER(GREATER(n - held, BLOCK), s->end - s->offset);
        if (held)
            memmove(s->buffer.p, s->buffer.p + s->next, held);
        s->buffer.n = held;
        s->next = 0;
        s->bad = n > RECORD_MOST || held + more < n ||
                 read_fully(s->fd, buf_extend(&s->buffer, more), more, (off_t)s->offset) != (ssize_t)more;
        s->offset += more;
    }
    if (s->bad)
        return false;
    *out = (span){s->buffer.p + s->next, n};
    s->next += n;
    return true;
}

bool spool_read(spool *s, span *record) {
    if ((s->offset == s->end && s->next == s->buffer.n) || !take(s, 4, record))
        return false;
    reader in = reader_of(*record);
    return take(s, rd_u32(&in), record);
}
