/* The file is a spool of records, followed by a footer. The first record names the job. Each file then has
 * one record, and one more for each of its extents. */
#include "client/backup/cache/file_cache.h"

#include "base/file.h"
#include "base/operation.h"
#include "base/text.h"
#include "crypto/sha256.h"
#include "os/directory.h"

#include <errno.h>
#include <fcntl.h>
#include <sodium.h>
#include <stdio.h>
#include <sys/file.h>
#include <unistd.h>

/* The number is the version of the layout, so that releases with different ones ignore each other's files. */
#define FILE_PREFIX "stamps-2-"
#define PREFIX_OF_ANY_VERSION "stamps-"
#define PREFIX_WITHOUT_CONTENTS "blanked-stamps-2-"
#define TEMPORARY_SUFFIX ".new"
#define CHECKSUM_BLOCK (256 * KIB)

/* The first byte of a record. The job's has the tag of an extent, so that a search for a file passes over it.
 */
enum { TAG_FILE, TAG_FILE_WITH_XATTRS, TAG_EXTENT, TAG_JOB = TAG_EXTENT };

typedef struct {
    digest snapshot;
    uint64_t damage;
    digest checksum;
} footer;

/* The kernel's clock for file times ticks every few milliseconds, and some file systems keep only two
 * seconds. A time that is a multiple of ten milliseconds is taken to come from one of those. */
#define FINE_MARGIN_SECONDS 0.05
#define COARSE_MARGIN_SECONDS 3.0
enum { COARSE_NANOSECONDS = 10000000 };

file_stat file_stat_of(const struct stat *st) {
    return (file_stat){.size = (uint64_t)st->st_size,
                       .inode = st->st_ino,
                       .mtime = {.seconds = st->st_mtim.tv_sec, .nanoseconds = st->st_mtim.tv_nsec},
                       .ctime = {.seconds = st->st_ctim.tv_sec, .nanoseconds = st->st_ctim.tv_nsec}};
}

bool file_stat_equal(const file_stat *a, const file_stat *b) {
    return memcmp(a, b, sizeof *a) == 0;
}

static double age_in_seconds(const struct timespec *then, timestamp now) {
    double seconds = (double)now.seconds - (double)then->tv_sec;
    return seconds + ((double)now.nanoseconds - (double)then->tv_nsec) / 1e9;
}

file_state file_state_of(const struct stat *st) {
    timestamp now = timestamp_now();
    bool is_coarse = st->st_ctim.tv_nsec % COARSE_NANOSECONDS == 0;
    double margin = is_coarse ? COARSE_MARGIN_SECONDS : FINE_MARGIN_SECONDS;
    double modified_ago = age_in_seconds(&st->st_mtim, now);
    bool just_modified = modified_ago >= -margin && modified_ago <= margin;
    bool just_changed = age_in_seconds(&st->st_ctim, now) <= margin;
    return (file_state){.stat = file_stat_of(st),
                        .trusted = S_ISREG(st->st_mode) && !just_modified && !just_changed};
}

static const char *prefix_of(const job_identity *job) {
    return job->withholds_contents ? PREFIX_WITHOUT_CONTENTS : FILE_PREFIX;
}

char *file_cache_path(const char *directory, const job_identity *job) {
    return xprintf("%s/%s%s", directory, prefix_of(job), hex_of(SPAN_OF(job->id)).s);
}

void file_cache_remove_revealing(const char *directory) {
    SCOPED(strings) names = {0};
    AUTO_CLOSE int fd = open(directory, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (fd < 0 || !directory_names(fd, &names))
        return;
    vec_each (name, &names)
        if (starts_with(*name, PREFIX_OF_ANY_VERSION) && unlinkat(fd, *name, 0) != 0 && errno != ENOENT)
            warning("cannot delete %s/%s, which may hold contents of files: %s", directory, *name,
                    strerror(errno));
}

void file_cache_list_others(const char *directory, const job_identity *job, strings *files) {
    const char *prefix = prefix_of(job);
    SCOPED(strings) names = {0};
    AUTO_CLOSE int fd = open(directory, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (fd < 0 || !directory_names(fd, &names))
        return;
    vec_each (name, &names) {
        label id;
        if (!starts_with(*name, prefix) || !hex_decode(*name + strlen(prefix), &id, sizeof id))
            continue;
        if (!span_equal(SPAN_OF(id), SPAN_OF(job->id)))
            vec_add(files, xprintf("%s/%s", directory, *name));
    }
}

/* The paths are only a hint of where to look, so the checksum is not verified. */
bool file_cache_read_job_paths(const char *file, const label *host, strings *paths) {
    SCOPED(spool) records = spool_over(open(file, O_RDONLY | O_CLOEXEC));
    if (records.bad)
        return false;
    off_t size = lseek(records.fd, 0, SEEK_END);
    records.end = (uint64_t)GREATER(size, 0);
    span first;
    if (!spool_read(&records, &first))
        return false;
    reader in = reader_of(first);
    if (rd_u8(&in) != TAG_JOB || !span_equal(rd_take(&in, sizeof *host), SPAN_OF(*host)))
        return false;
    rd_strings(&in, paths, SNAPSHOT_MAX_PATHS, OBJECT_MAX_CONTENT);
    return !in.bad;
}

/* Of the records and of the footer's other fields. Zero if the records cannot be read. It has only to notice
 * damage, so Poly1305 with a fixed key will do, and takes half the time of SHA-256. */
static digest checksum_of(const spool *file, const footer *last) {
    SCOPED(buf) block = SECRET_BUF;
    digest key = sha256(span_text(FILE_PREFIX));
    crypto_onetimeauth_state state;
    crypto_onetimeauth_init(&state, key.b);
    for (uint64_t at = 0; at < file->end; at += block.n) {
        size_t size = (size_t)LESSER(file->end - at, CHECKSUM_BLOCK);
        block.n = 0;
        if (read_fully(file->fd, buf_extend(&block, size), size, (off_t)at) != (ssize_t)size)
            return (digest){0};
        crypto_onetimeauth_update(&state, block.p, block.n);
    }
    uint8_t tag[crypto_onetimeauth_BYTES];
    crypto_onetimeauth_final(&state, tag);
    return SHA256_OF(SPAN_OF(last->snapshot), SPAN_OF(last->damage), SPAN_OF(tag));
}

/* Also finds where the records end. False if the file is damaged. */
static bool read_footer(spool *file, footer *out) {
    off_t start = lseek(file->fd, -(off_t)sizeof *out, SEEK_END);
    if (start < 0 || read_fully(file->fd, out, sizeof *out, start) != sizeof *out)
        return false;
    file->end = (uint64_t)start;
    digest sum = checksum_of(file, out);
    return !digest_is_zero(&sum) && digest_equal(&sum, &out->checksum);
}

static void next_record(file_cache_reader *from) {
    if (!spool_read(&from->file, &from->record))
        from->record = (span){0};
}

file_cache_reader file_cache_reader_open(const char *path) {
    int fd = path ? open(path, O_RDONLY | O_CLOEXEC) : -1;
    file_cache_reader from = {.file = spool_over(fd)};
    footer last;
    if (fd < 0 || !read_footer(&from.file, &last))
        return from;
    from.snapshot = last.snapshot;
    from.damage = last.damage;
    next_record(&from);
    return from;
}

void file_cache_reader_free(file_cache_reader *from) {
    spool_free(&from->file);
    from->record = (span){0};
}

bool file_cache_find(file_cache_reader *from, span path, file_state *out) {
    for (; from->record.n; next_record(from)) {
        reader in = reader_of(from->record);
        uint8_t tag = rd_u8(&in);
        if (tag == TAG_EXTENT)
            continue;
        *out = (file_state){.trusted = true, .has_xattrs = tag == TAG_FILE_WITH_XATTRS};
        rd_value(&in, out->stat);
        out->inode_flags = rd_var32(&in);
        int order = compare_walk_order(rd_take(&in, in.n), path);
        if (order >= 0)
            return order == 0;
    }
    return false;
}

bool file_cache_next_extent(file_cache_reader *from, span *out) {
    next_record(from);
    if (!from->record.n || from->record.p[0] != TAG_EXTENT)
        return false;
    *out = (span){.p = from->record.p + 1, .n = from->record.n - 1};
    return true;
}

/* Whether the file can stay. */
static bool copy_extent(span encoded, extent_renewer *renew, void *context, spool *to) {
    reader in = reader_of(encoded);
    extent x;
    rd_u8(&in);
    extent_read(&in, &x);
    if (in.bad || (x.kind == EXTENT_CHUNK && !renew(context, &x)))
        return false;
    SCOPED(buf) renewed = SECRET_BUF;
    buf_u8(&renewed, TAG_EXTENT);
    extent_write(&x, &renewed);
    spool_write(to, buf_span(&renewed));
    return true;
}

void file_cache_reader_renew(file_cache_reader *from, const char *directory, extent_renewer *renew,
                             void *context) {
    int fd = -1;
    BEST_EFFORT(file_temporary(directory, &fd));
    spool copy = spool_over(fd);
    uint64_t file_start = 0;
    bool keeps_file = false;
    for (; from->record.n; next_record(from)) {
        if (from->record.p[0] != TAG_EXTENT) {
            file_start = spool_position(&copy);
            keeps_file = true;
            spool_write(&copy, from->record);
        } else if (keeps_file && !copy_extent(from->record, renew, context, &copy)) {
            keeps_file = false;
            spool_truncate(&copy, file_start);
        }
    }
    /* The last file may lack some of its extents. */
    if (from->file.bad)
        spool_truncate(&copy, file_start);
    spool_free(&from->file);
    spool_rewind(&copy);
    from->file = copy;
    next_record(from);
}

file_cache_writer file_cache_writer_none(void) {
    return (file_cache_writer){.file = spool_over(-1), .record = SECRET_BUF};
}

/* False if another backup has the file, or has renamed it since it was opened here. */
static bool lock_temporary_file(int fd, const char *path) {
    struct stat opened, named;
    if (flock(fd, LOCK_EX | LOCK_NB) != 0 || fstat(fd, &opened) != 0 || stat(path, &named) != 0)
        return false;
    return opened.st_ino == named.st_ino;
}

static void write_job(file_cache_writer *to, const job_identity *job) {
    buf_u8(&to->record, TAG_JOB);
    buf_value(&to->record, job->host);
    buf_strings(&to->record, &job->paths);
    spool_write(&to->file, buf_span(&to->record));
}

/* A job's temporary file always has the same name, so that backups that are killed leave nothing to pile up.
 */
void file_cache_writer_open(file_cache_writer *to, const char *directory, const job_identity *job) {
    AUTO_FREE char *path = file_cache_path(directory, job);
    AUTO_FREE char *temporary_path = xprintf("%s" TEMPORARY_SUFFIX, path);
    int fd = open(temporary_path, O_RDWR | O_CREAT | O_CLOEXEC, 0600);
    if (fd < 0) {
        to->error = errno;
        return;
    }
    /* If the same job is running already, the file cache that it writes will do. */
    if (!lock_temporary_file(fd, temporary_path)) {
        close(fd);
        return;
    }
    to->file = spool_over(fd);
    to->temporary_path = TAKE(temporary_path);
    to->withholds_contents = job->withholds_contents;
    write_job(to, job);
}

void file_cache_writer_free(file_cache_writer *to) {
    if (to->temporary_path)
        unlink(to->temporary_path);
    free(to->temporary_path);
    spool_free(&to->file);
    buf_free(&to->record);
}

void file_cache_begin_file(file_cache_writer *to, span path, const file_state *state) {
    to->file_start = spool_position(&to->file);
    to->keeps_file = state->trusted && !to->file.bad;
    if (!to->keeps_file)
        return;
    to->record.n = 0;
    buf_u8(&to->record, state->has_xattrs ? TAG_FILE_WITH_XATTRS : TAG_FILE);
    buf_value(&to->record, state->stat);
    buf_var(&to->record, state->inode_flags);
    buf_add(&to->record, path);
    spool_write(&to->file, buf_span(&to->record));
}

void file_cache_add_extent(file_cache_writer *to, const extent *x) {
    if (!to->keeps_file)
        return;
    to->record.n = 0;
    buf_u8(&to->record, TAG_EXTENT);
    if (x->kind == EXTENT_INLINE && to->withholds_contents)
        extent_write(&(extent){.kind = EXTENT_INLINE, .size = x->size, .bytes = {0}}, &to->record);
    else
        extent_write(x, &to->record);
    spool_write(&to->file, buf_span(&to->record));
}

void file_cache_cancel_file(file_cache_writer *to) {
    spool_truncate(&to->file, to->file_start);
}

void file_cache_publish(file_cache_writer *to, const digest *snapshot_id, uint64_t damage) {
    if (!to->temporary_path)
        return;
    spool_rewind(&to->file);
    if (to->file.bad) {
        to->error = to->file.error;
        return;
    }
    footer last = {.snapshot = *snapshot_id, .damage = damage};
    last.checksum = checksum_of(&to->file, &last);
    AUTO_FREE char *path =
        xstrndup(to->temporary_path, strlen(to->temporary_path) - strlen(TEMPORARY_SUFFIX));
    if (write_fully(to->file.fd, SPAN_OF(last), (off_t)to->file.end) && rename(to->temporary_path, path) == 0)
        free(TAKE(to->temporary_path));
    else
        to->error = errno;
}
