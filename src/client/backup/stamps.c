#include "client/backup/stamps.h"

#include "base/file.h"
#include "base/text.h"
#include "crypto/sha256.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <sys/file.h>
#include <unistd.h>

enum { TAG_FILE, TAG_FILE_WITH_XATTRS, TAG_EXTENT };
#define FILE_PREFIX "stamps-1-"

/* The kernel's clock for file times ticks every few milliseconds; some file systems keep two seconds. */
#define FINE_MARGIN 0.05
#define COARSE_MARGIN 3.0

typedef struct {
    digest snapshot;
    uint64_t damage;
    digest checksum;
} trailer;

file_look look_of(const struct stat *st) {
    return (file_look){(uint64_t)st->st_size,
                       st->st_ino,
                       {st->st_mtim.tv_sec, st->st_mtim.tv_nsec},
                       {st->st_ctim.tv_sec, st->st_ctim.tv_nsec}};
}

bool look_equal(const file_look *a, const file_look *b) {
    return memcmp(a, b, sizeof *a) == 0;
}

static double age_of(const struct timespec *t, timestamp now) {
    return (double)now.seconds - (double)t->tv_sec + ((double)now.nanoseconds - (double)t->tv_nsec) / 1e9;
}

stamp stamp_of(const struct stat *st) {
    timestamp now = timestamp_now();
    bool coarse = st->st_ctim.tv_nsec % 10000000 == 0;
    double margin = coarse ? COARSE_MARGIN : FINE_MARGIN, modified = age_of(&st->st_mtim, now);
    return (stamp){look_of(st), S_ISREG(st->st_mode) && age_of(&st->st_ctim, now) > margin &&
                                    (modified > margin || modified < -margin)};
}

int compare_walk_order(span a, span b) {
    size_t i = 0, common = LESSER(a.n, b.n);
    if (a.n == b.n && span_equal(a, b))
        return 0;
    while (i < common && a.p[i] == b.p[i])
        i++;
    if (i == common)
        return ORDER(a.n, b.n);
    return a.p[i] == '/' ? -1 : b.p[i] == '/' ? 1 : ORDER(a.p[i], b.p[i]);
}

static int compare_paths(const void *a, const void *b) {
    return compare_walk_order(span_text(*(char *const *)a), span_text(*(char *const *)b));
}

void sort_in_walk_order(strings *paths) {
    vec_sort(paths, compare_paths);
}

static char *path_for(const char *directory, const label *job) {
    return xprintf("%s/" FILE_PREFIX "%s", directory, hex_of(SPAN_OF(*job)).s);
}

void stamps_list_others(const char *directory, const job_identity *job, strings *files) {
    SCOPED(strings) names = {0};
    AUTO_CLOSE int fd = open(directory, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (fd < 0 || !directory_names(fd, &names))
        return;
    vec_each (name, &names) {
        label id;
        if (starts_with(*name, FILE_PREFIX) && hex_decode(*name + strlen(FILE_PREFIX), &id, sizeof id) &&
            !span_equal(SPAN_OF(id), SPAN_OF(job->id)))
            vec_add(files, path_for(directory, &id));
    }
}

/* The first record names the job. It has the tag of an extent, so that a search passes over it. */
static void write_job(new_stamps *s, const job_identity *job) {
    buf_u8(&s->record, TAG_EXTENT);
    buf_value(&s->record, job->host);
    buf_strings(&s->record, &job->paths);
    spool_write(&s->file, buf_span(&s->record));
}

/* This is only a hint of where to look, so it goes without the checksum. */
bool stamps_read_paths(const char *file, const label *host, strings *paths) {
    SCOPED(spool) records = spool_over(open(file, O_RDONLY | O_CLOEXEC));
    off_t size = records.bad ? -1 : lseek(records.fd, 0, SEEK_END);
    records.end = (uint64_t)GREATER(size, 0);
    span first;
    if (!spool_read(&records, &first))
        return false;
    reader in = reader_of(first);
    if (rd_u8(&in) != TAG_EXTENT || !span_equal(rd_take(&in, sizeof *host), SPAN_OF(*host)))
        return false;
    rd_strings(&in, paths, SNAPSHOT_MAX_PATHS, OBJECT_MAX_CONTENT);
    return !in.bad;
}

/* Of the records and the start of the trailer. Zero if they cannot be read. */
static digest checksum_of(const spool *file, const trailer *t) {
    SCOPED(buf) block = SECRET_BUF;
    digest sum = SHA256_OF(SPAN_OF(t->snapshot), SPAN_OF(t->damage));
    for (uint64_t at = 0; at < file->end; at += block.n) {
        size_t n = (size_t)LESSER(file->end - at, 256 * KIB);
        block.n = 0;
        if (read_fully(file->fd, buf_extend(&block, n), n, (off_t)at) != (ssize_t)n)
            return (digest){0};
        sum = SHA256_OF(buf_span(&block), SPAN_OF(sum));
    }
    return sum;
}

static void advance(old_stamps *s) {
    if (!spool_read(&s->file, &s->record))
        s->record = (span){0};
}

old_stamps old_stamps_open(const char *directory, const label *job) {
    AUTO_FREE char *path = directory ? path_for(directory, job) : NULL;
    return old_stamps_open_file(path);
}

old_stamps old_stamps_open_file(const char *path) {
    old_stamps s = {spool_over(path ? open(path, O_RDONLY | O_CLOEXEC) : -1)};
    off_t end = s.file.bad ? -1 : lseek(s.file.fd, -(off_t)sizeof(trailer), SEEK_END);
    trailer t;
    if (end < 0 || read_fully(s.file.fd, &t, sizeof t, end) != sizeof t)
        return s;
    s.file.end = (uint64_t)end;
    digest sum = checksum_of(&s.file, &t);
    if (digest_is_zero(&sum) || !digest_equal(&sum, &t.checksum))
        return s;
    s.snapshot = t.snapshot;
    s.damage = t.damage;
    advance(&s);
    return s;
}

void old_stamps_free(old_stamps *s) {
    spool_free(&s->file);
    s->record = (span){0};
}

bool old_stamps_find(old_stamps *s, span path, stamp *out) {
    for (; s->record.n; advance(s)) {
        reader in = reader_of(s->record);
        uint8_t tag = rd_u8(&in);
        if (tag == TAG_EXTENT)
            continue;
        *out = (stamp){.trusted = true, .has_xattrs = tag == TAG_FILE_WITH_XATTRS};
        rd_value(&in, out->look);
        int order = compare_walk_order(rd_take(&in, in.n), path);
        if (order >= 0)
            return order == 0;
    }
    return false;
}

bool old_stamps_extent(old_stamps *s, span *out) {
    advance(s);
    if (!s->record.n || s->record.p[0] != TAG_EXTENT)
        return false;
    *out = (span){s->record.p + 1, s->record.n - 1};
    return true;
}

/* The file that is being written has one name, so a backup that was killed leaves nothing to pile up. */
new_stamps new_stamps_open(const char *directory, const job_identity *job) {
    new_stamps s = {.file = spool_over(-1), .record = SECRET_BUF};
    if (!directory)
        return s;
    AUTO_FREE char *path = path_for(directory, &job->id);
    AUTO_FREE char *draft = xprintf("%s.new", path);
    int fd = open(draft, O_RDWR | O_CREAT | O_CLOEXEC, 0600);
    if (fd < 0) {
        s.error = errno;
        return s;
    }
    /* If the same job is running already, its stamps will do. */
    struct stat opened, named;
    if (flock(fd, LOCK_EX | LOCK_NB) != 0 || fstat(fd, &opened) != 0 || stat(draft, &named) != 0 ||
        opened.st_ino != named.st_ino) {
        close(fd);
        return s;
    }
    s.file = spool_over(fd);
    s.path = TAKE(draft);
    write_job(&s, job);
    return s;
}

void new_stamps_free(new_stamps *s) {
    if (s->path)
        unlink(s->path);
    free(s->path);
    spool_free(&s->file);
    buf_free(&s->record);
}

void new_stamps_begin(new_stamps *s, span path, const stamp *st) {
    s->file_start = spool_mark(&s->file);
    s->wanted = st->trusted && !s->file.bad;
    if (!s->wanted)
        return;
    s->record.n = 0;
    buf_u8(&s->record, st->has_xattrs ? TAG_FILE_WITH_XATTRS : TAG_FILE);
    buf_value(&s->record, st->look);
    buf_add(&s->record, path);
    spool_write(&s->file, buf_span(&s->record));
}

void new_stamps_extent(new_stamps *s, const extent *x) {
    if (!s->wanted)
        return;
    s->record.n = 0;
    buf_u8(&s->record, TAG_EXTENT);
    extent_write(x, &s->record);
    spool_write(&s->file, buf_span(&s->record));
}

void new_stamps_cancel(new_stamps *s) {
    spool_cut(&s->file, s->file_start);
}

void new_stamps_publish(new_stamps *s, const digest *snapshot_id, uint64_t damage) {
    if (!s->path)
        return;
    spool_rewind(&s->file);
    if (s->file.bad) {
        s->error = s->file.error;
        return;
    }
    trailer t = {*snapshot_id, damage};
    t.checksum = checksum_of(&s->file, &t);
    AUTO_FREE char *final = xstrndup(s->path, strlen(s->path) - strlen(".new"));
    if (write_fully(s->file.fd, SPAN_OF(t), (off_t)s->file.end) && rename(s->path, final) == 0)
        free(TAKE(s->path));
    else
        s->error = errno;
}
