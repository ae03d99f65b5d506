#include "client/backup/gunzip.h"

#include "base/operation.h"
#include "client/backup/stream.h"

#include <ctype.h>
#include <zlib.h>

#define BLOCK (256 * KIB)
enum { GZIP_ONLY = 16 };
static const uint8_t magic[] = {0x1f, 0x8b, Z_DEFLATED};

struct gunzip {
    int fd;
    const char *name;
    z_stream z;
    enum { AT_START, NOT_GZIP, BETWEEN_MEMBERS, IN_MEMBER, AFTER_MEMBERS } state;
    trailer after;
    uint8_t in[BLOCK], out[BLOCK];
};

void trailer_add(trailer *t, span bytes) {
    t->size += bytes.n;
    for (size_t i = 0; i < bytes.n && !t->has_data; i++)
        t->has_data = bytes.p[i] && !isspace(bytes.p[i]);
}

gunzip *gunzip_new(int fd, const char *name) {
    gunzip *g = xcalloc(1, sizeof *g);
    g->fd = fd;
    g->name = name;
    require_memory(inflateInit2(&g->z, GZIP_ONLY + MAX_WBITS) == Z_OK);
    return g;
}

void gunzip_free(gunzip *g) {
    inflateEnd(&g->z);
    free(g);
}

static STATUS refill(gunzip *g) {
    size_t got = 0;
    g->z.next_in = g->in;
    do {
        TRY(stream_read(g->fd, g->name, g->in + g->z.avail_in, BLOCK - g->z.avail_in, &got));
        g->z.avail_in += (uInt)got;
    } while (got && g->state == AT_START && g->z.avail_in < sizeof magic);
    if (g->state == AT_START)
        g->state = memcmp(g->in, magic, sizeof magic) == 0 ? BETWEEN_MEMBERS : NOT_GZIP;
    return OK;
}

static STATUS broken(const gunzip *g, const char *why) {
    return failure(ERR_FAILED, "no snapshot was made, because %s is not a whole gzip file: %s", g->name, why);
}

static void pass_over_trailer(gunzip *g) {
    trailer_add(&g->after, (span){g->z.next_in, g->z.avail_in});
    g->z.avail_in = 0;
}

/* Zeros may follow a member, as they do on a tape. */
static STATUS inflate_some(gunzip *g, span *out) {
    for (; g->state == BETWEEN_MEMBERS && g->z.avail_in && !*g->z.next_in; g->z.avail_in--)
        g->z.next_in++;
    if (g->state == BETWEEN_MEMBERS && g->z.avail_in && *g->z.next_in != magic[0])
        g->state = AFTER_MEMBERS;
    if (g->state == AFTER_MEMBERS)
        pass_over_trailer(g);
    if (!g->z.avail_in)
        return OK;
    g->z.next_out = g->out;
    g->z.avail_out = BLOCK;
    int result = inflate(&g->z, Z_NO_FLUSH);
    if (result != Z_OK && result != Z_STREAM_END)
        return broken(g, g->z.msg ? g->z.msg : zError(result));
    g->state = result == Z_OK ? IN_MEMBER : BETWEEN_MEMBERS;
    require_memory(result == Z_OK || inflateReset(&g->z) == Z_OK);
    *out = (span){g->out, BLOCK - g->z.avail_out};
    return OK;
}

status gunzip_read(gunzip *g, span *out) {
    for (*out = (span){g->out, 0}; !out->n;) {
        TRY(g->z.avail_in ? check_cancelled() : refill(g));
        if (!g->z.avail_in)
            return g->state == IN_MEMBER ? broken(g, "it ends too soon") : OK;
        if (g->state == NOT_GZIP) {
            *out = (span){g->in, g->z.avail_in};
            g->z.avail_in = 0;
        }
        TRY(inflate_some(g, out));
    }
    return OK;
}

trailer gunzip_trailer(const gunzip *g) {
    return g->after;
}
