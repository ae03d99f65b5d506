#include "client/last_seen.h"

#include "base/file.h"
#include "base/operation.h"
#include "base/text.h"
#include "base/version.h"
#include "os/atomic_file.h"

#include <fcntl.h>
#include <sys/file.h>
#include <unistd.h>

#define LAST_SEEN_MAGIC "RPIN"
#define LAST_SEEN_MAX_BYTES KIB
static const version_range last_seen_versions = {.oldest = 1, .newest = 1};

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

status last_seen_read(const last_seen_files *files, const char *name, last_seen *out) {
    AUTO_FREE char *path = path_of(files, name);
    *out = (last_seen){0};
    /* A directory that cannot be entered cannot be written either, which last_seen_advance warns of. */
    if (access(path, F_OK) != 0)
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
    return rd_finish(&in, path);
}

static STATUS write_if_newer(const last_seen_files *files, const char *name, const last_seen *newest) {
    TRY(make_directories(files->directory, 0700));
    /* The lock keeps another process from advancing the file between the read and the write. */
    AUTO_CLOSE int lock = open(files->directory, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    flock(lock, LOCK_EX);

    last_seen stored;
    TRY(last_seen_read(files, name, &stored));
    if (digest_equal(&stored.vault, &newest->vault) && stored.number >= newest->number)
        return OK;

    SCOPED(buf) encoded = {0};
    buf_header(&encoded, LAST_SEEN_MAGIC, last_seen_versions.newest);
    buf_value(&encoded, newest->vault);
    buf_var(&encoded, newest->number);
    buf_value(&encoded, newest->hash);
    span bytes = buf_span(&encoded);
    AUTO_FREE char *path = path_of(files, name);
    return file_write(path, &bytes, 1, 0600, FILE_REPLACE);
}

void last_seen_advance(last_seen_files *files, const char *name, const last_seen *newest) {
    if (write_if_newer(files, name, newest) == OK || files->warned)
        return;
    files->warned = true;
    warning("%s. A rollback of the repository would go unnoticed; set XDG_STATE_HOME", status_message());
}

status last_seen_conflict(const last_seen_files *files, const char *what, const char *how) {
    return failure(ERR_DAMAGED,
                   "%s was %s since this machine last saw it. If you put the repository back from a copy "
                   "yourself, delete %s",
                   what, how, files->directory);
}
