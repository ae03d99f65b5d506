/* Tar archives, from their bytes to the entries and contents that a backup would store. */
#include "base/file.h"
#include "client/backup/tar_member.h"
#include "client/restore/tar_output.h"
#include "fuzz/harness.h"

#include <sys/mman.h>
#include <unistd.h>

static void write_member(tar_output *out, const char *name, const entry *e, span contents) {
    OWNED(pending_header) header = pending_header_new(name, e);
    EXPECT(tar_output_header(out, header) == OK);
    EXPECT(!contents.n || tar_output_data(out, contents) == OK);
}

void fuzz_start(void) {
    static const uint8_t acl[] = {2, 0, 0, 0, 2, 0, 6, 0, 57, 48, 0, 0, 16, 0, 4, 0, 255, 255, 255, 255};
    SCOPED(buf) xattrs = {0};
    SCOPED(buf) archive = {0};
    OWNED(tar_output) out = NULL;
    AUTO_CLOSE int fd = memfd_create("seed", MFD_CLOEXEC);
    buf_text(&xattrs, "system.posix_acl_access");
    buf_blob(&xattrs, SPAN_OF(acl));
    buf_text(&xattrs, "user.a=b%");
    buf_text(&xattrs, "value");
    EXPECT(tar_output_open(fd, &out) == OK);
    write_member(out, "top", &(entry){.type = ENTRY_DIRECTORY, .marks = DIRECTORY_PARTIAL}, (span){0});
    write_member(out, "top/file", &(entry){.size = 5, .mtime = {-1, 250}, .xattrs = buf_span(&xattrs)},
                 span_text("bytes"));
    write_member(out, "top/link", &(entry){.type = ENTRY_SYMLINK, .target = span_text("file")}, (span){0});
    EXPECT(tar_output_close(out) == OK);
    EXPECT(lseek(fd, 0, SEEK_SET) == 0 && file_read_fd(fd, "the seed", MIB, &archive) == OK);
    seed(buf_span(&archive));
}

static void expect_storable(const entry *e) {
    SCOPED(buf) encoded = {0};
    entry again;
    entry_write(e, &encoded);
    reader in = reader_of(buf_span(&encoded));
    entry_read(&in, &again);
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

static STATUS read_archive(int fd) {
    OWNED(tar_input) in = NULL;
    SCOPED(tar_member) m = {0};
    TRY(tar_input_open(fd, "the input", &in));
    for (tar_header header;;) {
        TRY(tar_input_next(in, &header));
        if (!header.parsed)
            return OK;
        tar_member_read(&header, (span){0}, &m);
        if (m.fault)
            continue;
        expect_storable(&m.e);
        if (m.size)
            TRY(read_contents(in, m.size));
    }
}

void fuzz_one(span input) {
    AUTO_CLOSE int fd = memfd_create("archive", MFD_CLOEXEC);
    EXPECT(write_fully(fd, input, 0));
    status result = read_archive(fd);
    EXPECT(result == OK || result == ERR_FAILED);
}
