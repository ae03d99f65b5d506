#include "client/last_seen.h"

#include "access/record.h"
#include "access/roster_archive.h"
#include "base/file.h"
#include "base/operation.h"
#include "base/text.h"
#include "base/version.h"
#include "os/atomic_file.h"
#include "os/directory.h"

#include <fcntl.h>
#include <sys/file.h>
#include <unistd.h>

#define LAST_SEEN_MAGIC "RPIN"
#define LAST_SEEN_MAX_BYTES (RECORD_MAX_BYTES + KIB)
static const version_range last_seen_versions = {.oldest = 1, .newest = 2};

last_seen_files last_seen_files_of(const digest *repository_id) {
    AUTO_FREE char *state = xdg_directory("XDG_STATE_HOME", ".local/state");
    return (last_seen_files){.directory = xprintf("%s/%.16s", state, hex_id(repository_id).s)};
}

void last_seen_files_free(last_seen_files *files) {
    free(TAKE(files->directory));
}

static char *path_of(const last_seen_files *files, const char *name) {
    return xprintf("%s/%s", files->directory, name);
}

/* A later release may write larger files than this one reads, so the header is looked at by itself. */
static STATUS refuse_if_newer(const char *path) {
    uint8_t header[sizeof LAST_SEEN_MAGIC]; /* the version takes the place of the NUL */
    AUTO_CLOSE int fd = open(path, O_RDONLY | O_NONBLOCK | O_CLOEXEC);
    if (fd < 0 || read(fd, header, sizeof header) != (ssize_t)sizeof header)
        return OK;
    reader in = reader_of(SPAN_OF(header));
    uint8_t version;
    status result = rd_versioned_header(&in, LAST_SEEN_MAGIC, last_seen_versions, path, &version);
    return result == ERR_NEWER ? ERR_NEWER : OK;
}

status last_seen_read_statement(const last_seen_files *files, const char *name, last_seen *out,
                                buf *statement) {
    AUTO_FREE char *path = path_of(files, name);
    *out = (last_seen){0};
    /* A directory that cannot be entered cannot be written either, which last_seen_advance warns of. */
    if (files->is_detached || access(path, F_OK) != 0)
        return OK;

    TRY(refuse_if_newer(path));
    SCOPED(buf) bytes = {0};
    TRY(file_read(path, LAST_SEEN_MAX_BYTES, &bytes));
    reader in = reader_of(buf_span(&bytes));
    uint8_t version;
    TRY(rd_versioned_header(&in, LAST_SEEN_MAGIC, last_seen_versions, path, &version));
    rd_value(&in, out->vault);
    out->number = rd_var32(&in);
    rd_value(&in, out->hash);
    if (version >= 2) {
        out->promotions = rd_var32(&in);
        span kept = rd_blob(&in, RECORD_MAX_BYTES);
        out->has_statement = kept.n > 0;
        buf_add(statement, kept);
    }
    return rd_finish(&in, path);
}

status last_seen_read(const last_seen_files *files, const char *name, last_seen *out) {
    SCOPED(buf) statement = {0};
    return last_seen_read_statement(files, name, out, &statement);
}

status last_seen_list(const last_seen_files *files, const char *prefix, strings *names) {
    if (files->is_detached || access(files->directory, F_OK) != 0)
        return OK;
    SCOPED(strings) all = {0};
    AUTO_CLOSE int fd = open(files->directory, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (fd < 0 || !directory_names(fd, &all))
        return failure_errno("cannot list %s", files->directory);
    vec_each (name, &all)
        if (starts_with(*name, prefix))
            strings_add(names, *name);
    strings_sort_unique(names);
    return OK;
}

static bool is_news(const last_seen *stored, const last_seen *newest, span statement) {
    if (newest->promotions != stored->promotions)
        return newest->promotions > stored->promotions;
    if (!digest_equal(&stored->vault, &newest->vault) || newest->number > stored->number)
        return true;
    return statement.n && !stored->has_statement && digest_equal(&stored->hash, &newest->hash);
}

static STATUS write_if_newer(const last_seen_files *files, const char *name, const last_seen *newest,
                             span statement) {
    TRY(make_directories(files->directory, 0700));
    /* The lock keeps another process from advancing the file between the read and the write. */
    AUTO_CLOSE int lock = open(files->directory, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    flock(lock, LOCK_EX);

    last_seen stored;
    TRY(last_seen_read(files, name, &stored));
    if (!is_news(&stored, newest, statement))
        return OK;

    bool needs_version_2 = newest->promotions || statement.n;
    SCOPED(buf) encoded = {0};
    buf_header(&encoded, LAST_SEEN_MAGIC, needs_version_2 ? 2 : 1);
    buf_value(&encoded, newest->vault);
    buf_var(&encoded, newest->number);
    buf_value(&encoded, newest->hash);
    if (needs_version_2) {
        buf_var(&encoded, newest->promotions);
        buf_blob(&encoded, statement);
    }
    span bytes = buf_span(&encoded);
    AUTO_FREE char *path = path_of(files, name);
    return file_write(path, &bytes, 1, 0600, FILE_REPLACE);
}

void last_seen_note_outcome(last_seen_files *files, status written) {
    if (written == OK || files->warned)
        return;
    files->warned = true;
    warning("%s. A rollback of the repository would go unnoticed; set XDG_STATE_HOME", status_message());
}

void last_seen_advance_with(last_seen_files *files, const char *name, const last_seen *newest,
                            span statement) {
    if (!files->is_detached)
        last_seen_note_outcome(files, write_if_newer(files, name, newest, statement));
}

void last_seen_advance(last_seen_files *files, const char *name, const last_seen *newest) {
    last_seen_advance_with(files, name, newest, (span){0});
}

status last_seen_conflict(const last_seen_files *files, const char *what, const char *how) {
    /* Only format 2 has promotions, and only its rosters are kept. */
    if (archive_exists(files->directory))
        return failure(
            ERR_DAMAGED,
            "%s was %s since this machine last saw it. If the repository was put back from a copy, "
            "an admin must make that copy the live one with: reed recover --promote",
            what, how);
    return failure(ERR_DAMAGED,
                   "%s was %s since this machine last saw it. If you put the repository back from a copy "
                   "yourself, delete %s",
                   what, how, files->directory);
}
