#include "reading.h"

#include "base/file.h"
#include "base/text.h"
#include "crypto/sha256.h"

#include <fcntl.h>
#include <fts.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#define BATCH (2 * MIB)

void insist(status result) {
    if (result == OK)
        return;
    fprintf(stderr, "%s\n", status_message());
    exit(1);
}

void start_benchmark(int argc, int expected, const char *usage) {
    const char *kernel = getenv("REED_SHA256");
    insist(argc == expected ? OK : failure(ERR_USAGE, "usage: %s", usage));
    insist(crypto_start());
    insist(sha256_select(kernel));
}

size_t size_from(const char *text) {
    uint64_t size = 0;
    insist(parse_size(text, 1, &size));
    return (size_t)size;
}

chunker chunker_from(const char *kind, const char *size) {
    settings chosen = {strcmp(kind, "rabin") == 0   ? CHUNKER_RABIN
                       : strcmp(kind, "fixed") == 0 ? CHUNKER_FIXED
                                                    : CHUNKER_FASTCDC,
                       (uint32_t)size_from(size)};
    chunker cutter;
    chunker_init(&cutter, &chosen, &(secret_key){0});
    return cutter;
}

void fingerprint_all(const spans *chunks, digests *out) {
    AUTO_FREE sha256_jobs jobs = {0};
    for (out->n = 0; out->n < chunks->n;)
        vec_push(out);
    for (size_t i = 0; i < chunks->n; i++)
        *vec_push(&jobs) = (sha256_job){chunks->at[i], NULL, &out->at[i]};
    sha256_many(jobs.at, jobs.n);
}

typedef struct {
    uint8_t data[BATCH];
    size_t filled, cut;
    spans chunks;
} batch;

static void cut(reading *r, batch *b, bool final) {
    while (b->filled - b->cut >= (final ? 1 : r->cutter.max_size)) {
        span next = {b->data + b->cut, b->filled - b->cut};
        next.n = chunker_cut(&r->cutter, next);
        vec_add(&b->chunks, next);
        vec_add(&r->file_offsets, r->file_offset);
        r->file_offset += next.n;
        b->cut += next.n;
    }
}

static void hand_on(reading *r, batch *b) {
    r->take(r->context, &b->chunks);
    b->filled -= b->cut;
    memmove(b->data, b->data + b->cut, b->filled);
    b->chunks.n = b->cut = 0;
    r->file_offsets.n = 0;
}

static void require(bool worked, const char *path) {
    insist(worked ? OK : failure_errno("cannot use %s", path));
}

static void read_file(reading *r, batch *b, const FTSENT *file, const char *copy) {
    int in, out = -1;
    r->file_offset = 0;
    TIMED(r->reading, require((in = open(file->fts_accpath, O_RDONLY)) >= 0, file->fts_path));
    if (copy)
        TIMED(r->copying, require((out = creat(copy, 0644)) >= 0, copy));
    for (off_t left = file->fts_statp->st_size; left;) {
        span part = {b->data + b->filled, LESSER((size_t)left, BATCH - b->filled)};
        TIMED(r->reading,
              require(read_fully(in, b->data + b->filled, part.n, -1) == (ssize_t)part.n, file->fts_path));
        if (copy)
            TIMED(r->copying, require(write_fully(out, part, -1), copy));
        b->filled += part.n;
        r->bytes += part.n;
        left -= (off_t)part.n;
        TIMED(r->cutting, cut(r, b, !left));
        if (b->filled == BATCH)
            hand_on(r, b);
    }
    TIMED(r->reading, close(in));
    if (copy)
        TIMED(r->copying, require(futimens(out, NULL) == 0 && close(out) == 0, copy));
}

static int by_name(const FTSENT **a, const FTSENT **b) {
    return strcmp((*a)->fts_name, (*b)->fts_name);
}

void read_chunks(reading *r, char *path) {
    AUTO_FREE batch *b = xcalloc(1, sizeof *b);
    FTS *walk = fts_open((char *[]){path, NULL}, FTS_PHYSICAL, by_name);
    for (const FTSENT *item;;) {
        TIMED(r->reading, item = fts_read(walk));
        if (!item)
            break;
        AUTO_FREE char *copy = r->copy ? xprintf("%s%s", r->copy, item->fts_path + strlen(path)) : NULL;
        require(!item->fts_errno, item->fts_path);
        if (item->fts_info == FTS_D && copy)
            TIMED(r->copying, require(mkdir(copy, 0755) == 0, copy));
        if (item->fts_info == FTS_F)
            read_file(r, b, item, copy);
    }
    hand_on(r, b);
    fts_close(walk);
    free(b->chunks.at);
    free(TAKE(r->file_offsets.at));
    r->file_offsets.cap = 0;
}
