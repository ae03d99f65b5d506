#include "client/backup/tar.h"

#include "base/file.h"
#include "base/report.h"
#include "base/text.h"
#include "client/acl.h"
#include "client/backup/gunzip.h"
#include "client/read/walk.h"

#include <archive.h>
#include <fcntl.h>
#include <unistd.h>

#define TAR_MAX_PATH (64 * KIB)
enum { TAR_BLOCK = 512 };

typedef struct {
    feed *feed;
    const backup_options *options;
    backup_report *report;
    const char *name;
    int fd;
    gunzip *source;
    struct archive *archive;
    status_saved input;
    buf path, link, xattrs;
} tar_reader;

static void tar_reader_free(tar_reader *t) {
    archive_read_free(t->archive);
    gunzip_release(&t->source);
    close_pointee(&t->fd);
    buf_free(&t->path);
    buf_free(&t->link);
    buf_free(&t->xattrs);
}

static la_ssize_t read_block(struct archive *archive, void *context, const void **out) {
    tar_reader *t = context;
    span block;
    (void)archive;
    status_save(&t->input, gunzip_read(t->source, &block));
    *out = block.p;
    return t->input.code == OK ? (la_ssize_t)block.n : ARCHIVE_FATAL;
}

static STATUS malformed(const tar_reader *t) {
    const char *why = archive_error_string(t->archive);
    TRY(status_restore(&t->input));
    return failure(ERR_FAILED, "no snapshot was made, because %s is not a whole tar archive: %s", t->name,
                   why ? why : "it ends too soon");
}

/* Makes the path absolute. Returns why it cannot be stored, or NULL. */
static const char *clean_path(const char *given, buf *out, span *name) {
    size_t depth = 0;
    out->n = 0;
    *name = (span){0};
    if (!given || strlen(given) > TAR_MAX_PATH)
        return "its name is missing or too long";
    for (const char *at = given; *at; at += strspn(at, "/")) {
        span part = {(const uint8_t *)at, strcspn(at, "/")};
        at += part.n;
        if (!part.n || span_equal(part, span_text(".")))
            continue;
        if (!entry_name_is_valid(part) || ++depth > TREE_MAX_DEPTH)
            return part.n == 2 ? "its path has .. in it" : "its path is too long or too deep";
        path_push(out, part);
        *name = part;
    }
    return NULL;
}

static const char *read_xattrs_of(tar_reader *t, struct archive_entry *from) {
    const char *name, *linked = archive_entry_hardlink(from);
    const void *value;
    span unused;
    t->xattrs.n = 0;
    if (linked) {
        buf_text(&t->xattrs, TAR_LINK_XATTR);
        const char *fault = clean_path(linked, &t->link, &unused);
        buf_blob(&t->xattrs, buf_span(&t->link));
        return fault;
    }
    if (!acls_from_archive(from, &t->xattrs)) {
        warning("the ACL of %s names someone whom this machine does not know, and is kept without them",
                path_text(&t->path));
        t->report->problems++;
    }
    SCOPED(strings) seen = {0};
    bool has_acls = t->xattrs.n > 0;
    archive_entry_xattr_reset(from);
    for (size_t size; archive_entry_xattr_next(from, &name, &value, &size) == ARCHIVE_OK;) {
        if (strlen(name) > 255 || t->xattrs.n + size + KIB > ENTRY_MAX_XATTRS || seen.n > 4096)
            return "its extended attributes are too large";
        if (strings_has(&seen, name) || strcmp(name, TAR_LINK_XATTR) == 0 ||
            (has_acls && starts_with(name, "system.posix_acl_")))
            continue;
        strings_add(&seen, name);
        buf_text(&t->xattrs, name);
        buf_blob(&t->xattrs, (span){value, size});
    }
    return NULL;
}

static const char *read_entry(tar_reader *t, struct archive_entry *from, beginning *b) {
    const char *fault = clean_path(archive_entry_pathname(from), &t->path, &b->e.name);
    const char *target = archive_entry_symlink(from);
    la_int64_t uid = archive_entry_uid(from), gid = archive_entry_gid(from);
    long nanoseconds = archive_entry_mtime_nsec(from);
    entry *e = &b->e;
    e->type = archive_entry_hardlink(from) ? ENTRY_FILE : entry_type_of(archive_entry_filetype(from));
    e->mode = archive_entry_perm(from) & 07777;
    e->uid = (uint32_t)uid;
    e->gid = (uint32_t)gid;
    e->mtime = (timestamp){archive_entry_mtime(from),
                           nanoseconds < 1000000000 ? (uint32_t)GREATER(nanoseconds, 0) : 0};
    e->major = (uint32_t)archive_entry_rdevmajor(from);
    e->minor = (uint32_t)archive_entry_rdevminor(from);
    e->target = span_text(target ? target : "");
    fault = fault ? fault : read_xattrs_of(t, from);
    e->xattrs = buf_span(&t->xattrs);
    b->path = buf_span(&t->path);
    if (!fault && (e->uid != uid || e->gid != gid))
        return "its owner is out of range";
    if (!fault && e->type == ENTRY_SYMLINK && (!e->target.n || e->target.n > ENTRY_MAX_TARGET))
        return "its link target is empty or too long";
    return !fault && !e->name.n && e->type != ENTRY_DIRECTORY ? "it has no name" : fault;
}

static STATUS read_contents(tar_reader *t, la_int64_t size) {
    la_int64_t at = 0, offset;
    const void *bytes;
    size_t n;
    for (int result; (result = archive_read_data_block(t->archive, &bytes, &n, &offset)) != ARCHIVE_EOF;) {
        if (result != ARCHIVE_OK)
            return malformed(t);
        if (!n)
            continue;
        if (offset < at || offset > size || n > (uint64_t)(size - offset))
            return failure(ERR_FAILED,
                           "no snapshot was made, because the parts of %s in %s overlap or pass its size",
                           path_text(&t->path), t->name);
        TRY(feed_hole(t->feed, (uint64_t)(offset - at)));
        TRY(feed_bytes(t->feed, (span){bytes, n}));
        t->report->bytes_read += n;
        at = offset + (la_int64_t)n;
    }
    return feed_hole(t->feed, (uint64_t)GREATER(size - at, 0));
}

static STATUS read_member(tar_reader *t, struct archive_entry *from) {
    beginning b = {0};
    const char *fault = read_entry(t, from, &b), *given = archive_entry_pathname(from);
    if (fault) {
        warning("skipped %s: %s", given ? given : "a member", fault);
        t->report->problems++;
        return OK;
    }
    uint64_t limit = t->options->size_limit;
    if (patterns_match(&t->options->excludes, path_text(&t->path), NULL) ||
        (limit && (uint64_t)archive_entry_size(from) > limit))
        return OK;
    b.path = buf_span(&t->path);
    TRY(feed_begin(t->feed, &b));
    if (b.e.type == ENTRY_FILE && !archive_entry_hardlink(from))
        TRY(read_contents(t, archive_entry_size(from)));
    return feed_end(t->feed, END_WHOLE);
}

status feed_tar(feed *f, const backup_options *options, backup_report *report) {
    const char *file = options->paths.at[0];
    bool piped = strcmp(file, "-") == 0;
    SCOPED(tar_reader) t = {f, options, report, piped ? "standard input" : file,
                            piped ? dup(STDIN_FILENO) : open(file, O_RDONLY | O_CLOEXEC)};
    if (t.fd < 0)
        return failure_errno("cannot open %s", t.name);
    t.source = gunzip_new(t.fd, t.name);
    must((t.archive = archive_read_new()) != NULL);
    archive_read_support_format_tar(t.archive);
    /* So that a block of zeros in the middle does not hide the rest, and a checksum at the end is read. */
    archive_read_set_format_option(t.archive, "tar", "read_concatenated_archives", "1");
    /* Only those that the library has itself: the others would run programs. */
    archive_read_support_filter_bzip2(t.archive);
    archive_read_support_filter_xz(t.archive);
    archive_read_support_filter_lzma(t.archive);
    archive_read_support_filter_lzip(t.archive);
    archive_read_support_filter_lz4(t.archive);
    archive_read_support_filter_zstd(t.archive);
    archive_read_support_filter_compress(t.archive);
    if (archive_read_open(t.archive, &t, NULL, read_block, NULL) != ARCHIVE_OK)
        return malformed(&t);
    struct archive_entry *member_header;
    size_t count = 0;
    for (int result; (result = archive_read_next_header(t.archive, &member_header)) != ARCHIVE_EOF; count++) {
        const char *why = result == ARCHIVE_WARN ? archive_error_string(t.archive) : NULL;
        /* A name that is not text in this locale draws a warning, and is taken as the bytes that it is. */
        if (result != ARCHIVE_OK && !(why && strstr(why, "convert")))
            return malformed(&t);
        TRY(read_member(&t, member_header));
    }
    /* The library takes an archive that is cut between two members for a whole one. */
    if (archive_filter_bytes(t.archive, 0) - archive_read_header_position(t.archive) < TAR_BLOCK)
        return malformed(&t);
    return count ? OK : failure(ERR_FAILED, "no snapshot was made, because %s holds no files", t.name);
}
