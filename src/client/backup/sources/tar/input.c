#include "client/backup/sources/tar/input.h"

#include <archive.h>
#include <ctype.h>
#include <locale.h>

/* This is far more than libarchive takes as extended headers. Only a sparse file's map can pass it. */
#define MOST_HEADER_BYTES (8 * MIB)

/* A copy of the bytes from where the next member's headers should start. */
typedef struct {
    bool active;
    uint64_t end;   /* the offset in the archive up to which bytes have been taken */
    uint64_t zeros; /* how many came first. They are counted and not copied */
    buf bytes;
    trailer all; /* of `bytes` and what did not fit in them */
} header_copy;

/* How many bytes the decompressor was given: in all, up to the last that is not zero, and up to the last that
 * is not white space either. */
typedef struct {
    uint64_t all, nonzero, data;
} compressed_counts;

struct tar_input {
    const char *name;
    gunzip *gzip;
    struct archive *decompressor, *parser;
    compressed_counts compressed;
    status_saved failed; /* why a callback of libarchive failed */
    bool at_end;
    span block; /* the decompressed bytes that the parser was given last */
    uint64_t block_offset;
    header_copy headers;
    tar_ending ending;

    struct archive_entry *current;
    uint64_t count;    /* of the members so far */
    la_int64_t offset; /* in the current member, of the next piece that the parser gives */
    bool member_ended;
    buf peeked;
    tar_piece after_peeked;
};

void tar_input_free(tar_input *in) {
    archive_read_free(in->parser);
    archive_read_free(in->decompressor);
    gunzip_free(in->gzip);
    buf_free(&in->headers.bytes);
    buf_free(&in->peeked);
    free(in);
}

static STATUS malformed(const tar_input *in, struct archive *stage) {
    const char *why = archive_error_string(stage);
    TRY(status_restore(&in->failed));
    return failure(ERR_FAILED, "no snapshot was made, because %s is not a whole tar archive: %s", in->name,
                   why ? why : "it ends too soon");
}

static void copy_header_bytes(header_copy *copy, span bytes) {
    static const uint8_t zeros[TAR_BLOCK];
    copy->end += bytes.n;
    while (copy->bytes.n == 0 && bytes.n && bytes.p[0] == 0) {
        copy->zeros++;
        bytes.p++;
        bytes.n--;
    }
    if (!bytes.n)
        return;
    /* The copy starts at a block's boundary, even if the block starts with a zero. */
    buf_put(&copy->bytes, zeros, copy->zeros % TAR_BLOCK);
    copy->zeros -= copy->zeros % TAR_BLOCK;
    trailer_add(&copy->all, bytes);
    if (copy->bytes.n < MOST_HEADER_BYTES)
        buf_add(&copy->bytes, bytes);
}

/* Copies the current block up to that offset in the archive. */
static void copy_headers_until(tar_input *in, uint64_t offset) {
    header_copy *copy = &in->headers;
    if (!copy->active || copy->end >= offset)
        return;
    const uint8_t *first = in->block.p + (copy->end - in->block_offset);
    copy_header_bytes(copy, (span){.p = first, .n = (size_t)(offset - copy->end)});
}

static STATUS next_block(tar_input *in) {
    copy_headers_until(in, in->block_offset + in->block.n);
    in->block_offset += in->block.n;
    in->block = (span){0};
    while (!in->at_end && !in->block.n) {
        const void *bytes;
        size_t size;
        la_int64_t offset;
        int result = archive_read_data_block(in->decompressor, &bytes, &size, &offset);
        if (result == ARCHIVE_OK)
            in->block = (span){bytes, size};
        else if (result == ARCHIVE_EOF)
            in->at_end = true;
        else
            return malformed(in, in->decompressor);
    }
    return OK;
}

static void count_compressed(compressed_counts *counts, span block) {
    size_t end = block.n;
    while (end && !block.p[end - 1])
        end--;
    if (end)
        counts->nonzero = counts->all + end;
    while (end && (!block.p[end - 1] || isspace(block.p[end - 1])))
        end--;
    if (end)
        counts->data = counts->all + end;
    counts->all += block.n;
}

static la_ssize_t read_compressed(struct archive *archive, void *context, const void **out) {
    tar_input *in = context;
    span block;
    (void)archive;
    if (in->failed.code != OK)
        return ARCHIVE_FATAL;
    status_save(&in->failed, gunzip_read(in->gzip, &block));
    count_compressed(&in->compressed, block);
    *out = block.p;
    return in->failed.code == OK ? (la_ssize_t)block.n : ARCHIVE_FATAL;
}

static la_ssize_t read_decompressed(struct archive *archive, void *context, const void **out) {
    tar_input *in = context;
    (void)archive;
    if (in->failed.code != OK)
        return ARCHIVE_FATAL;
    status_save(&in->failed, next_block(in));
    *out = in->block.p;
    return in->failed.code == OK ? (la_ssize_t)in->block.n : ARCHIVE_FATAL;
}

static STATUS open_decompressor(tar_input *in) {
    struct archive *stage = in->decompressor = archive_read_new();
    struct archive_entry *whole_stream;
    require_memory(stage != NULL);
    archive_read_support_format_empty(stage);
    archive_read_support_format_raw(stage);
    /* Only those that libarchive has itself: the others would run programs. */
    archive_read_support_filter_bzip2(stage);
    archive_read_support_filter_xz(stage);
    archive_read_support_filter_lzma(stage);
    archive_read_support_filter_lzip(stage);
    archive_read_support_filter_lz4(stage);
    archive_read_support_filter_zstd(stage);
    archive_read_support_filter_compress(stage);
    if (archive_read_open(stage, in, NULL, read_compressed, NULL) != ARCHIVE_OK)
        return malformed(in, stage);
    int result = archive_read_next_header(stage, &whole_stream);
    in->at_end = result == ARCHIVE_EOF;
    return result == ARCHIVE_OK || in->at_end ? OK : malformed(in, stage);
}

static STATUS open_parser(tar_input *in) {
    struct archive *stage = in->parser = archive_read_new();
    require_memory(stage != NULL);
    archive_read_support_format_tar(stage);
    /* So that a block of zeros in the middle does not hide the rest. */
    archive_read_set_format_option(stage, "tar", "read_concatenated_archives", "1");
    in->headers.active = true;
    return archive_read_open(stage, in, NULL, read_decompressed, NULL) == ARCHIVE_OK ? OK
                                                                                     : malformed(in, stage);
}

status tar_input_open(const byte_input *from, tar_input **out) {
    OWNED(tar_input) in = xcalloc(1, sizeof *in);
    in->name = from->name;
    in->gzip = gunzip_new(from);
    TRY(open_decompressor(in));
    TRY(open_parser(in));
    *out = TAKE(in);
    return OK;
}

static uint64_t parser_position(const tar_input *in) {
    return (uint64_t)archive_filter_bytes(in->parser, 0);
}

/* Skips what is left of the current member, and starts to copy what follows it. */
static STATUS skip_rest_of_member(tar_input *in) {
    if (archive_read_data_skip(in->parser) != ARCHIVE_OK)
        return malformed(in, in->parser);
    uint64_t position = parser_position(in);
    if (position < in->block_offset)
        return failure(ERR_FAILED, "no snapshot was made, because libarchive read ahead of a header in %s",
                       in->name);
    in->headers.bytes.n = 0;
    in->headers = (header_copy){.active = true, .end = position, .bytes = in->headers.bytes};
    return OK;
}

/* Whether the bytes in which the parser found no member can be what follows a whole archive. A little white
 * space can, even without an end block. */
static bool follows_an_end(const header_copy *copy) {
    if (copy->bytes.n < TAR_BLOCK && !copy->all.has_data)
        return true;
    if (copy->zeros < TAR_BLOCK || pax_is_header(buf_span(&copy->bytes)))
        return false;
    /* A single block of zeros with blocks of data after it is a header that was wiped. */
    return copy->zeros >= 2 * TAR_BLOCK || copy->bytes.n < TAR_BLOCK;
}

/* At the end of these two formats libarchive stops without a word about what follows. */
static STATUS read_compressed_trailer(tar_input *in, trailer *out) {
    int format = archive_filter_code(in->decompressor, 0);
    *out = (trailer){0};
    if (format != ARCHIVE_FILTER_BZIP2 && format != ARCHIVE_FILTER_LZMA) {
        *out = gunzip_trailer(in->gzip);
        return OK;
    }
    span block;
    do {
        TRY(gunzip_read(in->gzip, &block));
        count_compressed(&in->compressed, block);
    } while (block.n);
    uint64_t used = (uint64_t)archive_filter_bytes(in->decompressor, -1);
    if (in->compressed.nonzero > used)
        *out = (trailer){.size = in->compressed.all - used, .has_data = in->compressed.data > used};
    return OK;
}

/* Reads the input to its end, so that a compressor's checksum is compared, and finds out what follows the
 * members. */
static STATUS read_ending(tar_input *in) {
    const header_copy *copy = &in->headers;
    TRY(status_restore(&in->failed));
    do {
        TRY(next_block(in));
        if (copy->bytes.n >= TAR_BLOCK && !follows_an_end(copy))
            return malformed(in, in->parser);
    } while (in->block.n);
    if (copy->bytes.n && !follows_an_end(copy))
        return malformed(in, in->parser);
    trailer outside;
    TRY(read_compressed_trailer(in, &outside));
    in->ending = (tar_ending){
        .has_end_block = copy->zeros >= TAR_BLOCK,
        .after = {.size = copy->all.size + outside.size, .has_data = copy->all.has_data || outside.has_data},
    };
    return OK;
}

/* In any other locale than C, libarchive would normalise or transcode the names of a pax archive. */
static int read_next_header(tar_input *in) {
    locale_t plain = newlocale(LC_CTYPE_MASK, "C", NULL);
    require_memory(plain != NULL);
    locale_t before = uselocale(plain);
    int result = archive_read_next_header(in->parser, &in->current);
    uselocale(before);
    freelocale(plain);
    return result;
}

/* A name that is not ASCII draws a warning, and is taken as the bytes that it is. */
static bool is_member(const tar_input *in, int result) {
    const char *why = archive_error_string(in->parser);
    return result == ARCHIVE_OK || (result == ARCHIVE_WARN && why && strstr(why, "convert"));
}

status tar_input_next(tar_input *in, tar_header *out) {
    *out = (tar_header){0};
    if (in->count)
        TRY(skip_rest_of_member(in));
    int result = read_next_header(in);
    if (result == ARCHIVE_WARN && !is_member(in, result))
        return malformed(in, in->parser);
    if (!is_member(in, result))
        return read_ending(in);
    copy_headers_until(in, parser_position(in));
    in->headers.active = false;
    in->offset = 0;
    in->member_ended = false;
    in->peeked.n = 0;
    in->after_peeked = (tar_piece){0};
    in->count++;
    *out = (tar_header){
        .parsed = in->current, .raw = pax_member_of(buf_span(&in->headers.bytes)), .number = in->count};
    return OK;
}

/* The map of a sparse member comes from the archive, and libarchive does not check it. */
static STATUS check_part(const tar_input *in, la_int64_t offset, size_t length) {
    la_int64_t size = archive_entry_size(in->current);
    if (offset >= in->offset && offset <= size && length <= (uint64_t)(size - offset))
        return OK;
    const char *path = archive_entry_pathname(in->current);
    return failure(ERR_FAILED, "no snapshot was made, because the parts of %s in %s overlap or pass its size",
                   path ? path : "a member", in->name);
}

static STATUS parse_piece(tar_input *in, tar_piece *out) {
    *out = (tar_piece){0};
    while (!in->member_ended && !out->bytes.n) {
        const void *bytes;
        size_t length;
        la_int64_t offset;
        int result = archive_read_data_block(in->parser, &bytes, &length, &offset);
        if (result == ARCHIVE_EOF) {
            la_int64_t size = archive_entry_size(in->current);
            in->member_ended = true;
            out->hole = size > in->offset ? (uint64_t)(size - in->offset) : 0;
        } else if (result != ARCHIVE_OK) {
            return malformed(in, in->parser);
        } else if (length) {
            TRY(check_part(in, offset, length));
            *out = (tar_piece){.hole = (uint64_t)(offset - in->offset), .bytes = {.p = bytes, .n = length}};
            in->offset = offset + (la_int64_t)length;
        }
    }
    return OK;
}

status tar_input_peek(tar_input *in, size_t size, span *out) {
    tar_piece *piece = &in->after_peeked;
    while (in->peeked.n < size) {
        TRY(parse_piece(in, piece));
        if (piece->hole || !piece->bytes.n)
            break;
        size_t taken = LESSER(piece->bytes.n, size - in->peeked.n);
        buf_put(&in->peeked, piece->bytes.p, taken);
        piece->bytes = (span){piece->bytes.p + taken, piece->bytes.n - taken};
    }
    *out = buf_span(&in->peeked);
    return OK;
}

status tar_input_read(tar_input *in, tar_piece *out) {
    if (in->peeked.n) {
        *out = (tar_piece){.bytes = buf_span(&in->peeked)};
        in->peeked.n = 0;
        return OK;
    }
    if (in->after_peeked.hole || in->after_peeked.bytes.n) {
        *out = in->after_peeked;
        in->after_peeked = (tar_piece){0};
        return OK;
    }
    return parse_piece(in, out);
}

tar_ending tar_input_ending(const tar_input *in) {
    return in->ending;
}
