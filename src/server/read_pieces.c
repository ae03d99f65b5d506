#include "server/read_pieces.h"

#include "base/file.h"
#include "base/threads.h"
#include "crypto/sha256.h"
#include "server/loaded_blob.h"

/* Reads that are smaller than this on average spend their time waiting for a round trip. */
#define SMALL_READ (256 * KIB)

static int compare_places(const void *a, const void *b) {
    const piece *x = &(*(piece_read *const *)a)->where;
    const piece *y = &(*(piece_read *const *)b)->where;
    if (x->blob != y->blob)
        return ORDER(x->blob, y->blob);
    return ORDER(x->offset, y->offset);
}

/* A request may ask for one piece twice. */
static bool repeats_previous(piece_read *const *sorted, size_t i) {
    return i > 0 && sorted[i]->where.id == sorted[i - 1]->where.id;
}

/* Reads as many pieces from the start of a sorted list as one ranged read can cover. It sets `covered` even
 * if it fails. */
static STATUS read_range(const piece_source *source, const blob_row *blob, piece_read *const *sorted,
                         size_t count, size_t *covered) {
    store *data = source->repo->data;
    AUTO_FREE VEC(store_stretch) stretches = {0};
    const piece *first = &sorted[0]->where;
    uint64_t end = first->offset;
    size_t n = 0;
    for (; n < count && sorted[n]->where.blob == first->blob; n++) {
        const piece *p = &sorted[n]->where;
        if (repeats_previous(sorted, n))
            continue;
        if (p->offset < end || p->offset - end > data->abilities.read_gap)
            break;
        if (p->offset > end)
            *vec_push(&stretches) = (store_stretch){.to = NULL, .n = p->offset - end};
        *vec_push(&stretches) = (store_stretch){.to = sorted[n]->to, .n = p->size};
        end = p->offset + p->size;
    }
    *covered = n;

    blob_range range = {
        .blob = blob, .offset = first->offset, .stretches = stretches.at, .count = stretches.n};
    bool was_read = false;
    if (source->cache)
        TRY(block_cache_read(source->cache, data, &source->vault, &range, &was_read));
    if (!was_read)
        TRY(store_read(data, blob->name.s, range.offset, range.stretches, range.count));
    for (size_t i = 0; i < n; i++)
        if (repeats_previous(sorted, i))
            memcpy(sorted[i]->to, sorted[i - 1]->to, sorted[i]->where.size);
    return OK;
}

/* The slow way, for a piece whose range could not be read: it may have moved, or lie before the point of
 * damage. `failed_blob` is one that need not be tried again, or 0. */
static STATUS read_alone(const repository *repo, piece_read *read, int64_t failed_blob) {
    for (;;) {
        piece now;
        blob_name name;
        TRY(pieces_locate(repo->catalog, read->where.id, &now, &name));
        read->unreadable = !now.blob || now.blob == failed_blob;
        if (read->unreadable)
            return OK;
        /* A rekey makes an object a byte longer when the epoch's number grows. */
        if (now.size != read->where.size)
            return failure(ERR_UNAVAILABLE, "an object was re-encrypted while it was being read");

        store_stretch whole = {.to = read->to, .n = now.size};
        status result = store_read(repo->data, name.s, now.offset, &whole, 1);
        if (!is_missing_or_damaged(result))
            return result;
        read->medium_failed = result == ERR_DAMAGED && failed_in_medium();
        failed_blob = now.blob;
    }
}

/* Deals with one or more pieces from the start of a sorted list, and sets `done` to how many. They are
 * of that blob, which has no id if it is gone. */
static STATUS read_some(const piece_source *source, const blob_row *blob, piece_read *const *sorted,
                        size_t count, size_t *done) {
    const repository *repo = source->repo;
    int64_t blob_id = sorted[0]->where.blob;
    *done = 1;
    status result = ERR_NOT_FOUND;
    if (blob->id)
        result = read_range(source, blob, sorted, count, done);
    if (!is_missing_or_damaged(result))
        return result;

    /* Another machine may have moved the pieces. */
    if (result == ERR_NOT_FOUND)
        TRY(journal_catch_up(repo->journal));
    int64_t missing_blob = result == ERR_NOT_FOUND ? blob_id : 0;
    for (size_t i = 0; i < *done; i++)
        TRY(read_alone(repo, sorted[i], missing_blob));
    return OK;
}

static bool is_wrong(const piece_read *read) {
    if (read->unreadable || (!read->where.checksum && !read->hash))
        return false;
    digest actual = sha256((span){.p = read->to, .n = read->where.size});
    if (read->where.checksum)
        return checksum_of(&actual) != read->where.checksum;
    return !digest_equal(&actual, read->hash);
}

/* A site may give wrong bytes with good checksums. Loading the whole blob finds the sites that agree with the
 * catalog. The pieces are of one blob. */
static STATUS replace_wrong_bytes(const repository *repo, piece_read *const *sorted, size_t count) {
    SCOPED(loaded_blob) blob = {0};
    for (size_t i = 0; i < count; i++) {
        const piece *where = &sorted[i]->where;
        if (!is_wrong(sorted[i]))
            continue;
        if (!blob.row.id)
            TRY(load_blob(repo, where->blob, &blob));
        if (blob.condition != CONDITION_SOUND || (uint64_t)where->offset + where->size > blob.bytes.n)
            return OK;
        memcpy(sorted[i]->to, blob.bytes.p + where->offset, where->size);
    }
    return OK;
}

/* A sorted list, in a run for each blob. */
typedef struct {
    const piece_source *source;
    piece_read *const *sorted;
    const size_t *starts; /* of each run, and then the end of the last */
} blob_runs;

static status read_run(void *context, size_t index) {
    const blob_runs *runs = context;
    const repository *repo = runs->source->repo;
    size_t start = runs->starts[index], end = runs->starts[index + 1];
    blob_row blob;
    TRY(blobs_get(repo->catalog, runs->sorted[start]->where.blob, &blob));
    for (size_t at = start; at < end;) {
        size_t done;
        TRY(read_some(runs->source, &blob, runs->sorted + at, end - at, &done));
        at += done;
    }
    return store_is_dispersed(repo->data) ? replace_wrong_bytes(repo, runs->sorted + start, end - start) : OK;
}

static STATUS read_from(const piece_source *source, piece_read *reads, size_t count) {
    AUTO_FREE VEC(piece_read *) sorted = {0};
    for (size_t i = 0; i < count; i++) {
        reads[i].unreadable = !reads[i].where.blob;
        if (!reads[i].unreadable)
            vec_add(&sorted, &reads[i]);
    }
    vec_sort(&sorted, compare_places);

    AUTO_FREE VEC(size_t) starts = {0};
    size_t bytes = 0;
    for (size_t i = 0; i < sorted.n; i++) {
        if (i == 0 || sorted.at[i]->where.blob != sorted.at[i - 1]->where.blob)
            vec_add(&starts, i);
        bytes += sorted.at[i]->where.size;
    }
    size_t blobs = starts.n;
    vec_add(&starts, sorted.n);
    /* Clients make several large requests at once themselves. */
    size_t threads = bytes < blobs * SMALL_READ ? store_parallel_calls(source->repo->data) : 1;
    return run_in_parallel(blobs, threads, read_run,
                           &(blob_runs){.source = source, .sorted = sorted.at, .starts = starts.at});
}

status read_pieces(const repository *repo, piece_read *reads, size_t count) {
    return read_from(&(piece_source){.repo = repo}, reads, count);
}

status read_piece(const repository *repo, const piece *where, buf *out) {
    out->n = 0;
    piece_read read = {.where = *where, .to = buf_room(out, where->size)};
    TRY(read_pieces(repo, &read, 1));
    if (read.unreadable && read.medium_failed)
        return ERR_DAMAGED;
    if (!read.unreadable)
        out->n = where->size;
    return OK;
}

size_t piece_reads_total_size(const piece_reads *reads) {
    size_t total = 0;
    vec_each (read, reads)
        total += read->where.size;
    return total;
}

static void assign_room(piece_reads *reads, uint8_t *buffer) {
    vec_each (read, reads) {
        read->to = buffer;
        buffer += read->where.size;
    }
}

status read_pieces_into(const repository *repo, piece_reads *reads, uint8_t *buffer) {
    assign_room(reads, buffer);
    return read_pieces(repo, reads->at, reads->n);
}

size_t fit_pieces_to_reply(piece_reads *reads) {
    size_t total = 0;
    vec_each (read, reads) {
        if (!read->where.blob || total + read->where.size > BATCH_MAX_BYTES)
            read->where = (piece){0};
        total += read->where.size;
    }
    return total;
}

status read_pieces_for_reader(const piece_source *source, piece_reads *reads, piece_writer writer) {
    assign_room(reads, writer.bytes);
    TRY(read_from(source, reads->at, reads->n));
    vec_each (read, reads)
        piece_writer_add(&writer, read->where.size, read->unreadable);
    return OK;
}

status read_pieces_into_reply(const repository *repo, piece_reads *reads, piece_writer writer) {
    return read_pieces_for_reader(&(piece_source){.repo = repo}, reads, writer);
}
