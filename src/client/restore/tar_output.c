#include "client/restore/tar_output.h"

#include "client/acl.h"
#include "client/pax.h"

#include <archive.h>
#include <errno.h>
#include <locale.h>

#define WRITE_SIZE (64 * KIB)

struct tar_output {
    output_sink sink;
    status_saved sink_failure; /* libarchive cannot carry a status, so it is kept here */
    struct archive *archive;
    locale_t utf8; /* NULL if the system lacks it */
    bool in_header, abandoned;
    buf header;    /* a member's header blocks, as libarchive wrote them */
    buf unwritten; /* less than WRITE_SIZE */
};

static void add_xattrs(const entry *e, pending_header *h) {
    AUTO_FREE acl_name_index names = acl_name_index_of(e->acl_names);
    reader in = reader_of(e->xattrs);
    for (span name, value; xattr_next(&in, &name, &value);) {
        if (!acl_to_pax(name, value, &names, &h->records))
            pax_add_xattr(&h->records, name, value);
        /* A reader that applies the ACL gets the exact mode from that. */
        if (is_acl_xattr(name, ACL_ACCESS))
            archive_entry_set_perm(h->fields, acl_mode_without(value, e->mode));
    }
}

static void add_owner_names(const entry *e, struct archive_entry *fields) {
    AUTO_FREE char *user = xstrndup(e->user.p, e->user.n);
    AUTO_FREE char *group = xstrndup(e->group.p, e->group.n);
    archive_entry_copy_uname(fields, user);
    archive_entry_copy_gname(fields, group);
}

/* GNU tar warns of each member with flags, and a whole file system may have one of the others. */
static void add_inode_flags(const entry *e, struct archive_entry *fields) {
    uint32_t flags = e->inode_flags & (INODE_PROTECTION | INODE_NO_DUMP);
    if (flags)
        archive_entry_set_fflags(fields, inode_flags_to_kernel(flags), 0);
}

pending_header *pending_header_new(const char *name, const entry *e) {
    pending_header *h = xcalloc(1, sizeof *h);
    struct archive_entry *fields = archive_entry_new();
    require_memory(fields != NULL);
    h->fields = fields;
    archive_entry_copy_pathname(fields, name);
    archive_entry_set_mode(fields, entry_format(e->type) | e->mode);
    archive_entry_set_uid(fields, e->uid);
    archive_entry_set_gid(fields, e->gid);
    add_owner_names(e, fields);
    add_inode_flags(e, fields);
    archive_entry_set_mtime(fields, e->mtime.seconds, e->mtime.nanoseconds);
    archive_entry_set_size(fields, (la_int64_t)e->size);
    archive_entry_set_rdevmajor(fields, e->major);
    archive_entry_set_rdevminor(fields, e->minor);
    if (e->type == ENTRY_SYMLINK) {
        AUTO_FREE char *target = xstrndup(e->target.p, e->target.n);
        archive_entry_copy_symlink(fields, target);
    }
    if (e->mtime.seconds < 0)
        pax_add_early_mtime(&h->records, e->mtime);
    pax_add_marks(&h->records, directory_lacks_entries(e) ? e->marks | DIRECTORY_PARTIAL : e->marks);
    add_xattrs(e, h);
    /* This makes libarchive write an extended header, in which the records then take its place. */
    if (h->records.n)
        archive_entry_xattr_add_entry(fields, "placeholder", "", 0);
    return h;
}

void pending_header_free(pending_header *h) {
    archive_entry_free(h->fields);
    buf_free(&h->records);
    free(h);
}

static STATUS archive_failed(const tar_output *t) {
    if (t->sink_failure.code != OK)
        return status_restore(&t->sink_failure);
    const char *why = archive_error_string(t->archive);
    return failure(ERR_FAILED, "cannot write the archive: %s", why ? why : "the output is closed");
}

static STATUS flush(tar_output *t) {
    span bytes = buf_span(&t->unwritten);
    t->unwritten.n = 0;
    return output_sink_write(&t->sink, bytes, "the archive");
}

static STATUS emit(tar_output *t, span bytes) {
    reader in = reader_of(bytes);
    while (in.n) {
        size_t room = WRITE_SIZE - t->unwritten.n;
        buf_add(&t->unwritten, rd_take(&in, LESSER(in.n, room)));
        if (t->unwritten.n == WRITE_SIZE)
            TRY(flush(t));
    }
    return OK;
}

/* libarchive writes through this. A header is held back, so that its records can be amended. */
static la_ssize_t take_bytes(struct archive *archive, void *context, const void *bytes, size_t n) {
    tar_output *t = context;
    if (t->in_header) {
        buf_put(&t->header, bytes, n);
        return (la_ssize_t)n;
    }
    if (!t->abandoned) {
        status result = emit(t, (span){bytes, n});
        if (result == OK)
            return (la_ssize_t)n;
        status_save(&t->sink_failure, result);
    }
    archive_set_error(archive, EPIPE, "the output is closed");
    return -1;
}

status tar_output_new(output_sink sink, tar_output **out) {
    OWNED(tar_output) t = xcalloc(1, sizeof *t);
    t->sink = sink;
    t->utf8 = newlocale(LC_CTYPE_MASK, "C.UTF-8", NULL);
    t->archive = archive_write_new();
    require_memory(t->archive != NULL);
    /* Without blocking, libarchive hands over each header as it makes it. */
    if (archive_write_set_format_pax(t->archive) != ARCHIVE_OK ||
        archive_write_set_bytes_per_block(t->archive, 0) != ARCHIVE_OK ||
        archive_write_open(t->archive, t, NULL, take_bytes, NULL) != ARCHIVE_OK)
        return archive_failed(t);
    *out = TAKE(t);
    return OK;
}

void tar_output_free(tar_output *t) {
    t->abandoned = true;
    archive_write_free(t->archive);
    if (t->utf8)
        freelocale(t->utf8);
    buf_free(&t->header);
    buf_free(&t->unwritten);
    free(t);
}

/* GNU tar warns of hdrcharset, and takes names as the bytes that they are without it. */
static bool is_dropped(const pax_record *record, const pending_header *h) {
    if (span_equal(record->key, span_text("mtime")))
        return pax_find(buf_span(&h->records), "mtime", NULL);
    return span_equal(record->key, span_text("hdrcharset")) || pax_key_starts_with(record, PAX_XATTR) ||
           pax_key_starts_with(record, PAX_LIBARCHIVE_XATTR);
}

static void amend_header(span original, const pending_header *h, buf *out) {
    SCOPED(buf) records = {0};
    reader in = reader_of(pax_member_of(original).records);
    if (!in.n) {
        buf_add(out, original);
        return;
    }
    for (pax_record record; pax_next(&in, &record);)
        if (!is_dropped(&record, h))
            pax_add(&records, record.key, record.value);
    buf_add(&records, buf_span(&h->records));
    pax_replace_records(original, buf_span(&records), out);
}

/* Leaves the header in `t->header`. libarchive writes names in UTF-8 as the text that they are only if the
 * thread's locale says so. */
static STATUS make_header(tar_output *t, struct archive_entry *fields) {
    t->header.n = 0;
    t->in_header = true;
    locale_t before = uselocale(t->utf8);
    int result = archive_write_header(t->archive, fields);
    uselocale(before);
    t->in_header = false;
    return result < ARCHIVE_WARN ? archive_failed(t) : OK;
}

status tar_output_header(tar_output *t, const pending_header *h) {
    if (archive_write_finish_entry(t->archive) != ARCHIVE_OK)
        return archive_failed(t);
    TRY(make_header(t, h->fields));
    SCOPED(buf) amended = {0};
    amend_header(buf_span(&t->header), h, &amended);
    return emit(t, buf_span(&amended));
}

status tar_output_data(tar_output *t, span data) {
    if (archive_write_data(t->archive, data.p, data.n) != (la_ssize_t)data.n)
        return archive_failed(t);
    return OK;
}

status tar_output_close(tar_output *t) {
    if (archive_write_close(t->archive) != ARCHIVE_OK)
        return archive_failed(t);
    return flush(t);
}
