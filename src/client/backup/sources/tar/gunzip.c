#include "client/backup/sources/tar/gunzip.h"

#include "base/operation.h"

#include <ctype.h>
#include <zlib.h>

#define BLOCK (256 * KIB)
/* Added to the window's bits, this makes zlib take gzip and nothing else. */
enum { WINDOW_BITS_FOR_GZIP = 16 };
static const uint8_t magic[] = {0x1f, 0x8b, Z_DEFLATED};

struct gunzip {
    const byte_input *input;
    z_stream stream;
    enum { AT_START, NOT_GZIP, BETWEEN_MEMBERS, IN_MEMBER, AFTER_MEMBERS } state;
    trailer after;
    uint8_t in[BLOCK], out[BLOCK];
};

void trailer_add(trailer *t, span bytes) {
    t->size += bytes.n;
    for (size_t i = 0; i < bytes.n && !t->has_data; i++)
        t->has_data = bytes.p[i] && !isspace(bytes.p[i]);
}

gunzip *gunzip_new(const byte_input *input) {
    gunzip *g = xcalloc(1, sizeof *g);
    g->input = input;
    /* After any other failure, inflate fails too. */
    require_memory(inflateInit2(&g->stream, WINDOW_BITS_FOR_GZIP + MAX_WBITS) != Z_MEM_ERROR);
    return g;
}

void gunzip_free(gunzip *g) {
    inflateEnd(&g->stream);
    free(g);
}

/* At the start it reads enough to tell whether the input is gzip. */
static STATUS read_input(gunzip *g) {
    size_t got = 0;
    g->stream.next_in = g->in;
    do {
        TRY(byte_input_read(g->input, g->in + g->stream.avail_in, BLOCK - g->stream.avail_in, &got));
        g->stream.avail_in += (uInt)got;
    } while (got && g->state == AT_START && g->stream.avail_in < sizeof magic);
    if (g->state == AT_START)
        g->state = memcmp(g->in, magic, sizeof magic) == 0 ? BETWEEN_MEMBERS : NOT_GZIP;
    return OK;
}

static STATUS malformed(const gunzip *g, const char *why) {
    return failure(ERR_FAILED, "no snapshot was made, because %s is not a whole gzip file: %s",
                   g->input->name, why);
}

static void skip_trailer(gunzip *g) {
    trailer_add(&g->after, (span){g->stream.next_in, g->stream.avail_in});
    g->stream.avail_in = 0;
}

/* Zeros may follow a member, as they do on a tape. Anything else but another member is a trailer. */
static void find_next_member(gunzip *g) {
    z_stream *stream = &g->stream;
    while (stream->avail_in && *stream->next_in == 0) {
        stream->next_in++;
        stream->avail_in--;
    }
    if (stream->avail_in && *stream->next_in != magic[0])
        g->state = AFTER_MEMBERS;
}

static STATUS inflate_some(gunzip *g, span *out) {
    if (g->state == BETWEEN_MEMBERS)
        find_next_member(g);
    if (g->state == AFTER_MEMBERS)
        skip_trailer(g);
    if (!g->stream.avail_in)
        return OK;
    g->stream.next_out = g->out;
    g->stream.avail_out = BLOCK;
    int result = inflate(&g->stream, Z_NO_FLUSH);
    if (result != Z_OK && result != Z_STREAM_END)
        return malformed(g, g->stream.msg ? g->stream.msg : zError(result));
    g->state = result == Z_OK ? IN_MEMBER : BETWEEN_MEMBERS;
    if (result == Z_STREAM_END && inflateReset(&g->stream) != Z_OK)
        return malformed(g, "zlib cannot start its next member");
    *out = (span){g->out, BLOCK - g->stream.avail_out};
    return OK;
}

status gunzip_read(gunzip *g, span *out) {
    *out = (span){.p = g->out};
    while (out->n == 0) {
        TRY(check_cancelled());
        if (!g->stream.avail_in)
            TRY(read_input(g));
        if (!g->stream.avail_in)
            return g->state == IN_MEMBER ? malformed(g, "it ends too soon") : OK;
        if (g->state == NOT_GZIP) {
            *out = (span){g->in, g->stream.avail_in};
            g->stream.avail_in = 0;
        } else {
            TRY(inflate_some(g, out));
        }
    }
    return OK;
}

trailer gunzip_trailer(const gunzip *g) {
    return g->after;
}
