#include "store/sftp/requests.h"

enum { NO_ATTRIBUTES = 0, PRIVATE_MODE = 0660 };

/* For a request whose only field is a path or a handle. */
static sftp_ticket queue_about(sftp_connection *c, sftp_packet_type type, span subject,
                               sftp_packet_type expected) {
    SCOPED(buf) fields = {0};
    sftp_put_string(&fields, subject);
    return sftp_queue(c, type, buf_span(&fields), expected);
}

static buf extension_fields(sftp_extension extension, span subject) {
    buf fields = {0};
    sftp_put_string(&fields, span_text(sftp_extension_name(extension)));
    sftp_put_string(&fields, subject);
    return fields;
}

sftp_ticket sftp_queue_open(sftp_connection *c, const char *path) {
    SCOPED(buf) fields = {0};
    sftp_put_string(&fields, span_text(path));
    sftp_put_u32(&fields, FXF_READ);
    sftp_put_u32(&fields, NO_ATTRIBUTES);
    return sftp_queue(c, FXP_OPEN, buf_span(&fields), FXP_HANDLE);
}

sftp_ticket sftp_queue_create(sftp_connection *c, const char *path, bool is_private) {
    SCOPED(buf) fields = {0};
    sftp_put_string(&fields, span_text(path));
    sftp_put_u32(&fields, FXF_WRITE | FXF_CREAT | FXF_EXCL);
    if (is_private) {
        sftp_put_u32(&fields, FX_ATTR_MODE);
        sftp_put_u32(&fields, PRIVATE_MODE);
    } else {
        sftp_put_u32(&fields, NO_ATTRIBUTES);
    }
    return sftp_queue(c, FXP_OPEN, buf_span(&fields), FXP_HANDLE);
}

sftp_ticket sftp_queue_read(sftp_connection *c, sftp_ticket opened, uint64_t offset, size_t n) {
    SCOPED(buf) fields = {0};
    sftp_put_string(&fields, sftp_handle_of(c, opened));
    sftp_put_u64(&fields, offset);
    sftp_put_u32(&fields, (uint32_t)n);
    return sftp_queue(c, FXP_READ, buf_span(&fields), FXP_DATA);
}

sftp_ticket sftp_queue_write(sftp_connection *c, sftp_ticket opened, uint64_t offset, span data) {
    SCOPED(buf) fields = {0};
    sftp_put_string(&fields, sftp_handle_of(c, opened));
    sftp_put_u64(&fields, offset);
    sftp_put_string(&fields, data);
    return sftp_queue(c, FXP_WRITE, buf_span(&fields), FXP_STATUS);
}

sftp_ticket sftp_queue_fstat(sftp_connection *c, sftp_ticket opened) {
    return queue_about(c, FXP_FSTAT, sftp_handle_of(c, opened), FXP_ATTRS);
}

sftp_ticket sftp_queue_stat(sftp_connection *c, const char *path) {
    return queue_about(c, FXP_STAT, span_text(path), FXP_ATTRS);
}

sftp_ticket sftp_queue_lstat(sftp_connection *c, const char *path) {
    return queue_about(c, FXP_LSTAT, span_text(path), FXP_ATTRS);
}

sftp_ticket sftp_queue_remove(sftp_connection *c, const char *path) {
    return queue_about(c, FXP_REMOVE, span_text(path), FXP_STATUS);
}

sftp_ticket sftp_queue_mkdir(sftp_connection *c, const char *path) {
    SCOPED(buf) fields = {0};
    sftp_put_string(&fields, span_text(path));
    sftp_put_u32(&fields, NO_ATTRIBUTES);
    return sftp_queue(c, FXP_MKDIR, buf_span(&fields), FXP_STATUS);
}

sftp_ticket sftp_queue_opendir(sftp_connection *c, const char *path) {
    return queue_about(c, FXP_OPENDIR, span_text(path), FXP_HANDLE);
}

sftp_ticket sftp_queue_readdir(sftp_connection *c, sftp_ticket opened) {
    return queue_about(c, FXP_READDIR, sftp_handle_of(c, opened), FXP_NAME);
}

sftp_ticket sftp_queue_rename(sftp_connection *c, const char *from, const char *to) {
    bool is_posix = sftp_offers(c, SFTP_POSIX_RENAME);
    SCOPED(buf) fields = {0};
    if (is_posix)
        sftp_put_string(&fields, span_text(sftp_extension_name(SFTP_POSIX_RENAME)));
    sftp_put_string(&fields, span_text(from));
    sftp_put_string(&fields, span_text(to));
    return sftp_queue(c, is_posix ? FXP_EXTENDED : FXP_RENAME, buf_span(&fields), FXP_STATUS);
}

sftp_ticket sftp_queue_fsync(sftp_connection *c, sftp_ticket opened) {
    SCOPED(buf) fields = extension_fields(SFTP_FSYNC, sftp_handle_of(c, opened));
    return sftp_queue(c, FXP_EXTENDED, buf_span(&fields), FXP_STATUS);
}

sftp_ticket sftp_queue_hardlink(sftp_connection *c, const char *from, const char *to) {
    SCOPED(buf) fields = extension_fields(SFTP_HARDLINK, span_text(from));
    sftp_put_string(&fields, span_text(to));
    return sftp_queue(c, FXP_EXTENDED, buf_span(&fields), FXP_STATUS);
}

sftp_ticket sftp_queue_statvfs(sftp_connection *c, const char *path) {
    SCOPED(buf) fields = extension_fields(SFTP_STATVFS, span_text(path));
    return sftp_queue(c, FXP_EXTENDED, buf_span(&fields), FXP_EXTENDED_REPLY);
}
