#include "store/sftp/packet.h"

#define FX_ATTR_EXTENDED 0x80000000u

const char *sftp_extension_name(sftp_extension extension) {
    static const char *const names[] = {
        [SFTP_FSYNC] = "fsync@openssh.com",
        [SFTP_HARDLINK] = "hardlink@openssh.com",
        [SFTP_POSIX_RENAME] = "posix-rename@openssh.com",
        [SFTP_STATVFS] = "statvfs@openssh.com",
    };
    return names[extension];
}

void sftp_put_u32(buf *b, uint32_t value) {
    for (int shift = 24; shift >= 0; shift -= 8)
        buf_u8(b, (uint8_t)(value >> shift));
}

void sftp_put_u64(buf *b, uint64_t value) {
    sftp_put_u32(b, (uint32_t)(value >> 32));
    sftp_put_u32(b, (uint32_t)value);
}

void sftp_put_string(buf *b, span bytes) {
    sftp_put_u32(b, (uint32_t)bytes.n);
    buf_add(b, bytes);
}

uint32_t sftp_take_u32(reader *r) {
    return __builtin_bswap32(rd_u32(r));
}

static uint64_t take_u64(reader *r) {
    return __builtin_bswap64(rd_u64(r));
}

static span take_string(reader *r) {
    return rd_take(r, sftp_take_u32(r));
}

static void skip_extended_attributes(reader *r) {
    for (uint32_t left = sftp_take_u32(r); left && !r->bad; left--) {
        take_string(r);
        take_string(r);
    }
}

static sftp_file_info take_info(reader *r) {
    uint32_t flags = sftp_take_u32(r);
    sftp_file_info info = {.has_size = flags & FX_ATTR_SIZE};
    if (info.has_size)
        info.size = take_u64(r);
    if (flags & FX_ATTR_OWNER)
        take_u64(r);
    if (flags & FX_ATTR_MODE)
        info.mode = sftp_take_u32(r);
    if (flags & FX_ATTR_TIMES) {
        sftp_take_u32(r); /* of the last access */
        info.modified = sftp_take_u32(r);
    }
    if (flags & FX_ATTR_EXTENDED)
        skip_extended_attributes(r);
    return info;
}

bool sftp_decode_version(span packet, bool offered[static SFTP_EXTENSION_COUNT]) {
    reader r = reader_of(packet);
    rd_require(&r, rd_u8(&r) == FXP_VERSION);
    rd_require(&r, sftp_take_u32(&r) == SFTP_VERSION);
    while (r.n && !r.bad) {
        span name = take_string(&r);
        take_string(&r); /* its version */
        for (sftp_extension known = 0; known < SFTP_EXTENSION_COUNT; known++)
            offered[known] |= span_equal(name, span_text(sftp_extension_name(known)));
    }
    return !r.bad;
}

bool sftp_take_entry(reader *entries, sftp_entry *out) {
    if (!entries->n)
        return false;
    span name = take_string(entries);
    rd_require(entries, name.n && !memchr(name.p, '/', name.n) && !memchr(name.p, 0, name.n));
    take_string(entries); /* the line that ls would print */
    *out = (sftp_entry){.name = name, .info = take_info(entries)};
    return !entries->bad;
}

static span take_entries(reader *r) {
    uint32_t count = sftp_take_u32(r);
    const uint8_t *start = r->p;
    sftp_entry entry;
    for (uint32_t i = 0; i < count && !r->bad; i++)
        rd_require(r, sftp_take_entry(r, &entry));
    return (span){start, (size_t)(r->p - start)};
}

/* Bytes after the known fields are ignored, as OpenSSH's client ignores them. */
bool sftp_decode_reply(span packet, sftp_reply *out) {
    reader r = reader_of(packet);
    *out = (sftp_reply){.type = rd_u8(&r)};
    out->id = sftp_take_u32(&r);
    switch (out->type) {
    case FXP_STATUS:
        out->code = sftp_take_u32(&r);
        if (r.n)
            out->bytes = take_string(&r);
        break;
    case FXP_HANDLE:
        out->bytes = take_string(&r);
        rd_require(&r, out->bytes.n <= SFTP_MAX_HANDLE_BYTES);
        break;
    case FXP_DATA:
        out->bytes = take_string(&r);
        break;
    case FXP_NAME:
        out->bytes = take_entries(&r);
        break;
    case FXP_ATTRS:
        out->info = take_info(&r);
        break;
    case FXP_EXTENDED_REPLY:
        out->bytes = rd_take(&r, r.n);
        break;
    default:
        return false;
    }
    return !r.bad;
}

uint64_t sftp_decode_free_space(span bytes) {
    reader r = reader_of(bytes);
    take_u64(&r); /* the preferred size of a transfer */
    uint64_t block_size = take_u64(&r);
    uint64_t blocks = take_u64(&r);
    take_u64(&r); /* the blocks that root may use */
    uint64_t available = take_u64(&r);
    uint64_t space;
    if (r.bad || !blocks || !block_size || __builtin_mul_overflow(available, block_size, &space))
        return UINT64_MAX;
    return space;
}
