#include "client/restore/local_copy.h"

#include "base/file.h"
#include "base/operation.h"
#include "crypto/sha256.h"
#include "os/holes.h"

/* Several of the largest chunks, and enough of the usual ones to fill the hash lanes. */
#define INDEX_BLOCK (4 * MIB)

void local_copy_free(local_copy *copy) {
    buf_free(&copy->data);
    diskmap_free(&copy->offsets);
}

/* Beyond the end of any file. */
#define NO_MORE_DATA ((uint64_t)INT64_MAX)

static uint64_t next_data(int fd, uint64_t offset) {
    return (uint64_t)find_data(fd, (off_t)offset, (off_t)NO_MORE_DATA);
}

static bool read_part(local_copy *copy, uint64_t offset, size_t size) {
    copy->data.n = 0;
    return read_fully(copy->fd, buf_extend(&copy->data, size), size, (off_t)offset) == (ssize_t)size;
}

/* The bytes must not be empty. If each equals the next, all equal the first. */
static bool is_all_zeros(span bytes) {
    return bytes.p[0] == 0 && memcmp(bytes.p, bytes.p + 1, bytes.n - 1) == 0;
}

static bool holds_zeros(local_copy *copy, uint64_t offset, uint64_t end) {
    while (offset < end) {
        offset = next_data(copy->fd, offset);
        if (offset >= end)
            break;
        size_t size = (size_t)LESSER(end - offset, MIB);
        if (!read_part(copy, offset, size) || !is_all_zeros(buf_span(&copy->data)))
            return false;
        offset += size;
    }
    return true;
}

bool local_copy_holds(local_copy *copy, const extent *x, uint64_t offset) {
    if (x->kind == EXTENT_HOLE)
        return holds_zeros(copy, offset, offset + x->size);
    if (!read_part(copy, offset, (size_t)x->size))
        return false;
    if (x->kind == EXTENT_INLINE)
        return memcmp(copy->data.p, x->bytes, copy->data.n) == 0;
    digest fingerprint = sha256(buf_span(&copy->data));
    return digest_equal(&fingerprint, &x->chunk.fingerprint);
}

status local_copy_matches(local_copy *copy, const walk_step *step, bool *same) {
    SCOPED(file_cursor) c = {0};
    TRY(walk_open_file(step, &c));
    *same = true;
    while (*same) {
        const extent *x;
        uint64_t offset;
        TRY(check_cancelled());
        TRY(file_next(&c, 0, &x, &offset));
        if (!x)
            break;
        *same = local_copy_holds(copy, x, offset);
        progress_add(x->size);
    }
    return OK;
}

/* Cuts the block as a backup would, and enters its chunks. Unless the block is the `last` of a run of data,
 * its end may belong to a longer chunk and is left. `used` is how much was entered. */
static STATUS index_block(local_copy *copy, const chunker *cutter, uint64_t offset, bool last, size_t *used) {
    span block = buf_span(&copy->data);
    AUTO_FREE sha256_jobs jobs = {0};
    *used = 0;
    while (*used < block.n) {
        span rest = {block.p + *used, block.n - *used};
        if (!last && rest.n < cutter->max_size)
            break;
        span chunk = {rest.p, chunker_cut(cutter, rest)};
        vec_push(&jobs)->data = chunk;
        *used += chunk.n;
    }
    AUTO_FREE digest *fingerprints = xcalloc(jobs.n + 1, sizeof *fingerprints);
    for (size_t i = 0; i < jobs.n; i++)
        jobs.at[i].out = &fingerprints[i];
    sha256_many(jobs.at, jobs.n);
    vec_each (job, &jobs) {
        uint64_t start = offset + (uint64_t)(job->data.p - block.p);
        TRY(diskmap_put(&copy->offsets, SPAN_OF(*job->out), SPAN_OF(start)));
    }
    return OK;
}

/* What cannot be read is not entered, and so is fetched from the repository. */
static STATUS index_from(local_copy *copy, const chunker *cutter, uint64_t offset) {
    offset = next_data(copy->fd, offset);
    while (offset != NO_MORE_DATA) {
        TRY(check_cancelled());
        copy->data.n = 0;
        ssize_t got = read_fully(copy->fd, buf_room(&copy->data, INDEX_BLOCK), INDEX_BLOCK, (off_t)offset);
        if (got <= 0)
            break;
        copy->data.n = (size_t)got;
        size_t used;
        TRY(index_block(copy, cutter, offset, copy->data.n < INDEX_BLOCK, &used));
        offset = next_data(copy->fd, offset + used);
    }
    return OK;
}

static STATUS find_by_index(local_copy *copy, const extent *x, bool *found) {
    SCOPED(buf) value = {0};
    uint64_t offset;
    TRY(diskmap_get(&copy->offsets, SPAN_OF(x->chunk.fingerprint), &value, found));
    if (!*found)
        return OK;
    memcpy(&offset, value.p, sizeof offset);
    *found = local_copy_holds(copy, x, offset);
    return OK;
}

/* Up to the first difference the two files are cut alike, so the index starts there. */
status local_copy_find(local_copy *copy, const chunker *cutter, const extent *x, uint64_t offset,
                       bool *found) {
    if (copy->indexed) {
        TRY(find_by_index(copy, x, found));
        if (!*found)
            *found = local_copy_holds(copy, x, offset);
        return OK;
    }
    *found = local_copy_holds(copy, x, offset);
    if (*found || !cutter)
        return OK;
    copy->indexed = true;
    TRY(index_from(copy, cutter, offset));
    return find_by_index(copy, x, found);
}
