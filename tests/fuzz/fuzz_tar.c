/* Tar archives, from their bytes to the tree that a backup would store: gzip, the headers and their pax
 * records, exclusions and markers, the pipeline, and the sorter. The first byte of an input chooses the
 * options. */
#include "base/file.h"
#include "base/operation.h"
#include "client/backup/sources/tar/member.h"
#include "client/backup/sources/tar/reader.h"
#include "client/backup/sources/tar/sorter.h"
#include "client/restore/tar_output.h"
#include "fuzz/harness.h"

#include <stdio.h>
#include <sys/mman.h>
#include <unistd.h>
#include <zlib.h>

enum {
    MEND_CHECKSUMS = 1, /* so that a mutated header gets past its checksum */
    WRAP_IN_GZIP = 2,
    FROM_CALLBACK = 4, /* which can be read only once, and gives few bytes at a time */
    WITH_MARKERS = 8,
    WITH_EXCLUSIONS = 16,
    WITH_RECORDED_ROOT = 32,
    MEMBERS_ONLY = 64, /* stops before the pipeline, which is much quicker */
};
/* The fields of a ustar header. */
enum { CHECKSUM_AT = 148, CHECKSUM_BYTES = 8, MAGIC_AT = 257 };
enum { CALLBACK_BYTES = 301, WINDOW_BITS_FOR_GZIP = 16, ZLIB_MEMORY_LEVEL = 1 };
/* A few compressed bytes can stand for gigabytes, so a backup is cancelled after this many. */
#define MOST_BYTES_READ (8 * MIB)

static void write_member(tar_output *out, const char *name, const entry *e, span contents) {
    OWNED(pending_header) header = pending_header_new(name, e);
    EXPECT(tar_output_header(out, header) == OK);
    EXPECT(!contents.n || tar_output_data(out, contents) == OK);
}

static void write_file(tar_output *out, const char *name, const char *contents) {
    write_member(out, name, &(entry){.type = ENTRY_FILE, .size = strlen(contents)}, span_text(contents));
}

static void write_hard_link(tar_output *out, const char *name, const char *other_name) {
    OWNED(pending_header) header = pending_header_new(name, &(entry){.type = ENTRY_FILE});
    archive_entry_set_hardlink(header->fields, other_name);
    EXPECT(tar_output_header(out, header) == OK);
}

static void write_members_with_attributes(tar_output *out) {
    static const uint8_t acl[] = {2, 0, 0, 0, 2, 0, 6, 0, 57, 48, 0, 0, 16, 0, 4, 0, 255, 255, 255, 255};
    SCOPED(buf) xattrs = {0};
    buf_text(&xattrs, "system.posix_acl_access");
    buf_blob(&xattrs, SPAN_OF(acl));
    buf_text(&xattrs, "user.a=b%");
    buf_text(&xattrs, "value");
    write_member(out, "top", &(entry){.type = ENTRY_DIRECTORY, .marks = DIRECTORY_PARTIAL}, (span){0});
    write_member(out, "top/file", &(entry){.size = 5, .mtime = {-1, 250}, .xattrs = buf_span(&xattrs)},
                 span_text("bytes"));
    write_member(out, "top/link", &(entry){.type = ENTRY_SYMLINK, .target = span_text("file")}, (span){0});
}

static void write_members_out_of_order(tar_output *out) {
    write_file(out, "z/x.o", "excluded, but needed");
    write_hard_link(out, "a/link", "z/x.o");
    write_file(out, "m/beside", "left out");
    write_file(out, "m/SKIP", "yes");
    write_file(out, "a/link/below", "");
    write_hard_link(out, "a/skipped", "no/such/member");
    write_file(out, "a/skipped/below", "");
}

static void seed_archive(void (*write_members)(tar_output *out)) {
    static const uint8_t choices[] = {MEND_CHECKSUMS, MEND_CHECKSUMS | MEMBERS_ONLY,
                                      MEND_CHECKSUMS | WITH_MARKERS | WITH_EXCLUSIONS | WITH_RECORDED_ROOT,
                                      MEND_CHECKSUMS | WITH_MARKERS | WITH_EXCLUSIONS | FROM_CALLBACK |
                                          WRAP_IN_GZIP};
    SCOPED(buf) archive = {0};
    OWNED(tar_output) out = NULL;
    AUTO_CLOSE int fd = memfd_create("seed", MFD_CLOEXEC);
    EXPECT(tar_output_new((output_sink){.fd = fd}, &out) == OK);
    write_members(out);
    EXPECT(tar_output_close(out) == OK);
    EXPECT(lseek(fd, 0, SEEK_SET) == 0 && file_read_fd(fd, "the seed", MIB, &archive) == OK);
    for (size_t i = 0; i < COUNT(choices); i++)
        seed_with(choices[i], buf_span(&archive));
}

static void wrap_in_gzip(buf *bytes) {
    SCOPED(buf) plain = *bytes;
    z_stream stream = {.next_in = plain.p, .avail_in = (uInt)plain.n};
    EXPECT(deflateInit2(&stream, Z_BEST_SPEED, Z_DEFLATED, WINDOW_BITS_FOR_GZIP + MAX_WBITS,
                        ZLIB_MEMORY_LEVEL, Z_DEFAULT_STRATEGY) == Z_OK);
    *bytes = (buf){0};
    stream.avail_out = (uInt)deflateBound(&stream, plain.n);
    stream.next_out = buf_room(bytes, stream.avail_out);
    EXPECT(deflate(&stream, Z_FINISH) == Z_STREAM_END);
    bytes->n = stream.total_out;
    deflateEnd(&stream);
}

void fuzz_start(void) {
    seed_archive(write_members_with_attributes);
    seed_archive(write_members_out_of_order);
    /* This one is compressed already, so that the gzip data is mutated too. */
    SCOPED(buf) compressed = {0};
    memset(buf_extend(&compressed, 2 * TAR_BLOCK), 0, 2 * TAR_BLOCK);
    wrap_in_gzip(&compressed);
    seed_with(MEMBERS_ONLY, buf_span(&compressed));
}

static void mend_checksums(buf *archive) {
    for (size_t at = 0; at + TAR_BLOCK <= archive->n; at += TAR_BLOCK) {
        uint8_t *block = archive->p + at;
        if (memcmp(block + MAGIC_AT, "ustar", strlen("ustar")) != 0)
            continue;
        unsigned sum = 0;
        memset(block + CHECKSUM_AT, ' ', CHECKSUM_BYTES);
        for (size_t i = 0; i < TAR_BLOCK; i++)
            sum += block[i];
        snprintf((char *)block + CHECKSUM_AT, CHECKSUM_BYTES, "%06o", sum);
    }
}

static void expect_storable(const entry *e) {
    SCOPED(buf) encoded = {0};
    entry again;
    entry_write(e, FORMAT_NEWEST, &encoded);
    reader in = reader_of(buf_span(&encoded));
    entry_read(&in, FORMAT_NEWEST, &again);
    EXPECT(rd_finish(&in, "an entry") == OK);
    EXPECT(!e->name.n || entry_name_is_valid(e->name));
}

static STATUS read_contents(tar_input *in, uint64_t size) {
    span start;
    uint64_t total = 0;
    TRY(tar_input_peek(in, 3, &start));
    touch(start);
    for (tar_piece next;;) {
        TRY(tar_input_read(in, &next));
        if (!next.hole && !next.bytes.n)
            break;
        touch(next.bytes);
        total += next.hole + next.bytes.n;
    }
    EXPECT(total == size);
    return OK;
}

static STATUS read_members(const byte_input *from) {
    OWNED(tar_input) in = NULL;
    SCOPED(tar_member) m = {0};
    TRY(tar_input_open(from, &in));
    for (tar_header header;;) {
        TRY(tar_input_next(in, &header));
        if (!header.parsed)
            return OK;
        tar_member_read(&header, (span){0}, &m);
        if (m.defect)
            continue;
        expect_storable(&m.e);
        if (m.size)
            TRY(read_contents(in, m.size));
    }
}

typedef struct {
    entry_type type;
    buf last_child;
    bool last_child_was_skipped; /* so a directory of that name may still come */
} begun_entry;

/* Stands in for the tree builder, and insists on all that the builder and a later reader rely on. */
typedef struct {
    entry_consumer consumer;
    VEC(begun_entry) stack;
    bool has_root;
} tree_checker;

static void tree_checker_free(tree_checker *checker) {
    vec_each (begun, &checker->stack)
        buf_free(&begun->last_child);
    free(checker->stack.at);
}

static begun_entry *innermost(const tree_checker *checker) {
    EXPECT(checker->stack.n > 0);
    return &checker->stack.at[checker->stack.n - 1];
}

static status check_begin(entry_consumer *self, const entry_start *start) {
    tree_checker *checker = (tree_checker *)self;
    const entry *e = &start->e;
    expect_storable(e);
    if (checker->has_root) {
        begun_entry *parent = innermost(checker);
        EXPECT(parent->type == ENTRY_DIRECTORY);
        int order = span_compare(buf_span(&parent->last_child), e->name);
        EXPECT(order < 0 || (order == 0 && parent->last_child_was_skipped && e->type == ENTRY_DIRECTORY));
        EXPECT(checker->stack.n <= TREE_MAX_DEPTH);
        buf_set(&parent->last_child, e->name);
    } else {
        EXPECT(e->type == ENTRY_DIRECTORY && e->name.n == 0);
    }
    checker->has_root = true;
    *vec_push(&checker->stack) = (begun_entry){.type = e->type};
    return OK;
}

static status check_extent(entry_consumer *self, const extent *x) {
    EXPECT(innermost((tree_checker *)self)->type == ENTRY_FILE);
    EXPECT(x->size > 0);
    return OK;
}

static status check_end(entry_consumer *self, entry_outcome outcome) {
    tree_checker *checker = (tree_checker *)self;
    begun_entry *ended = innermost(checker);
    EXPECT(outcome == END_WHOLE || (outcome == END_PARTIAL && ended->type == ENTRY_DIRECTORY) ||
           (outcome == END_ABANDONED && ended->type == ENTRY_FILE));
    buf_free(&ended->last_child);
    checker->stack.n--;
    if (checker->stack.n)
        innermost(checker)->last_child_was_skipped = outcome == END_ABANDONED;
    return OK;
}

/* The pipeline of a dry run needs no repository, and this session has none. */
static STATUS read_into_tree(const backup_options *options, backup_report *report) {
    session s = {.settings = default_settings, .threads = 1, .lanes = 1};
    OWNED(tar_sorter) sorter = tar_sorter_new(report);
    pipeline_config config = {
        .s = &s, .consumer = tar_sorter_collector(sorter), .report = report, .dry_run = true};
    pipeline *to;
    TRY(pipeline_start(&config, &to));
    TRY(pipeline_finish(to, tar_read_archive(options, to, report)));

    SCOPED(tree_checker) checker = {
        .consumer = {.begin = check_begin, .extent = check_extent, .end = check_end}};
    SCOPED(strings) paths = {0};
    TRY(tar_sorter_replay(sorter, &checker.consumer, &paths));
    EXPECT(checker.has_root && checker.stack.n == 0);
    EXPECT(paths.n > 0);
    vec_each (path, &paths)
        EXPECT((*path)[0] == '/');
    return OK;
}

static void on_event(void *context, const reed_event *event) {
    const backup_report *report = context;
    if (event->path)
        touch(span_text(event->path));
    if (report->bytes_read > MOST_BYTES_READ)
        reed_operation_cancel(operation_current());
}

static STATUS take_archive(const backup_options *options) {
    backup_report report = {0};
    operation watched = {.options = {.on_event = on_event, .context = &report, .progress_interval_ms = 1}};
    operation *outer = operation_enter(&watched);
    progress_begin("backing up", 0, true);
    status result = read_into_tree(options, &report);
    progress_end();
    operation_enter(outer);
    return watched.cancelled ? OK : result;
}

static reed_status read_a_little(void *context, void *buffer, size_t size, size_t *got) {
    reader *rest = context;
    *got = LESSER(size, (size_t)CALLBACK_BYTES);
    *got = LESSER(*got, rest->n);
    if (*got)
        rd_copy(rest, buffer, *got);
    return OK;
}

static void choose_options(uint8_t choice, backup_options *options) {
    if (choice & WITH_MARKERS) {
        strings_add(&options->markers, "SKIP:yes");
        strings_add(&options->markers, "link");
    }
    if (choice & WITH_EXCLUSIONS) {
        EXPECT(patterns_add(&options->excludes, "z", false) == OK);
        EXPECT(patterns_add(&options->excludes, "!file", false) == OK);
        options->size_limit = 100;
    }
    if (choice & WITH_RECORDED_ROOT)
        options->record_as = "/as/root";
}

void fuzz_one(span input) {
    reader in = reader_of(input);
    uint8_t choice = rd_u8(&in);
    SCOPED(buf) archive = {0};
    buf_add(&archive, rd_take(&in, in.n));
    if (choice & MEND_CHECKSUMS)
        mend_checksums(&archive);
    if (choice & WRAP_IN_GZIP)
        wrap_in_gzip(&archive);

    AUTO_CLOSE int fd = memfd_create("archive", MFD_CLOEXEC);
    EXPECT(write_fully(fd, buf_span(&archive), 0));
    reader rest = reader_of(buf_span(&archive));
    SCOPED(backup_options) options = {.kind = REED_SOURCE_TAR, .input = {.name = "the input", .fd = fd}};
    if (choice & FROM_CALLBACK)
        options.input = (byte_input){.name = "the input", .read = read_a_little, .context = &rest};
    choose_options(choice, &options);

    status result;
    if (choice & MEMBERS_ONLY)
        result = read_members(&options.input);
    else
        result = take_archive(&options);
    EXPECT(result == OK || result == ERR_FAILED);
}
