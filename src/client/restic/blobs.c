#include "client/restic/blobs.h"

#include "base/operation.h"
#include "base/text.h"

/* Each prune that runs meanwhile may move a blob once. */
enum { MOST_SEARCHES = 4 };
/* A batch is made up by the sizes in the index, and has at most one large blob. */
#define MOST_BATCH_BYTES (2 * RESTIC_MAX_DATA_BLOB)

status restic_read_pack(restic_packs *packs, uint32_t pack, uint64_t offset, const store_stretch *stretches,
                        size_t count) {
    pack_info info = restic_index_pack(packs->index, pack);
    restic_file_name name = restic_name_of(packs->repo, RESTIC_PACKS, &info.id);
    TRY(check_cancelled());
    TRY(store_read(packs->repo->files, name.s, offset, stretches, count));
    for (size_t i = 0; i < count; i++)
        if (stretches[i].to)
            packs->bytes_read += stretches[i].n;
    return OK;
}

blob_reader blob_reader_new(restic_packs *packs) {
    return (blob_reader){.packs = packs, .opener = restic_opener_new(&packs->repo->key)};
}

void blob_reader_free(blob_reader *r) {
    restic_opener_free(r->opener);
    buf_free(&r->sealed);
}

bool blob_fits(const blob_place *place, size_t max) {
    return place->sealed_size - RESTIC_SEAL_OVERHEAD <= max && place->expanded_size <= max;
}

status restic_verify_blob(blob_reader *r, const digest *id, const blob_place *place, span sealed, buf *out) {
    size_t start = out->n;
    TRY(restic_open_blob(r->opener, sealed, place->expanded_size, out));
    digest actual = sha256((span){out->p + start, out->n - start});
    if (digest_equal(&actual, id))
        return OK;
    out->n = start;
    return failure(ERR_DAMAGED, "its hash is not its id");
}

static STATUS read_copy(blob_reader *r, const digest *id, const blob_place *place, size_t max, buf *out) {
    if (!blob_fits(place, max))
        return failure(ERR_DAMAGED, "it is larger than %s", format_size(max).s);
    r->sealed.n = 0;
    store_stretch whole = {buf_extend(&r->sealed, place->sealed_size), place->sealed_size};
    TRY(restic_read_pack(r->packs, place->pack, place->offset, &whole, 1));
    return restic_verify_blob(r, id, place, buf_span(&r->sealed), out);
}

/* The attempts at one blob. */
typedef struct {
    blob_places tried, missing;
    status_saved why; /* of the last failure */
} attempts;

static void attempts_free(attempts *a) {
    free(a->tried.at);
    free(a->missing.at);
}

static bool was_tried(const attempts *a, const blob_place *place) {
    vec_each (tried, &a->tried)
        if (memcmp(tried, place, sizeof *place) == 0)
            return true;
    return false;
}

static void note_failure(const blob_reader *r, attempts *a, const digest *id, const blob_place *place,
                         status result) {
    pack_info pack = restic_index_pack(r->packs->index, place->pack);
    restic_file_name name = restic_name_of(r->packs->repo, RESTIC_PACKS, &pack.id);
    vec_add(&a->tried, *place);
    if (result == ERR_NOT_FOUND) {
        vec_add(&a->missing, *place);
        status_set_message("restic's pack %s is missing", name.s);
    } else {
        status_set_message("restic's pack %s is damaged at blob %s: %s", name.s, short_id(id).s,
                           status_message());
    }
    status_save(&a->why, ERR_DAMAGED);
}

status restic_read_blob(blob_reader *r, const digest *id, size_t max, buf *out) {
    SCOPED(attempts) a = {0};
    status_save(&a.why, failure(ERR_DAMAGED, "none of restic's packs has blob %s", short_id(id).s));
    for (int searches = 0; searches <= MOST_SEARCHES; searches++) {
        if (searches > 0)
            TRY(restic_index_search(r->packs->index, id, &a.missing));
        AUTO_FREE blob_places places = {0};
        restic_index_find_all(r->packs->index, id, &places);
        size_t tried_before = a.tried.n;
        vec_each (place, &places) {
            if (was_tried(&a, place))
                continue;
            status result = read_copy(r, id, place, max, out);
            if (!is_missing_or_damaged(result))
                return result;
            note_failure(r, &a, id, place, result);
        }
        if (searches > 0 && a.tried.n == tried_before)
            break;
    }
    return status_restore(&a.why);
}

void blob_batch_clear(blob_batch *batch) {
    vec_each (blob, &batch->blobs)
        free(blob->damage);
    batch->blobs.n = 0;
    batch->plain.n = 0;
}

void blob_batch_free(blob_batch *batch) {
    blob_batch_clear(batch);
    free(batch->blobs.at);
    buf_free(&batch->plain);
}

/* The first attempt at a blob of a batch. */
typedef struct {
    wanted_blob *blob;
    bool is_open;
    digest hash;
} batch_item;
typedef VEC(batch_item) batch_items;

static int compare_places(const void *first, const void *second) {
    const blob_place *a = &((const batch_item *)first)->blob->place;
    const blob_place *b = &((const batch_item *)second)->blob->place;
    return a->pack != b->pack ? ORDER(a->pack, b->pack) : ORDER(a->offset, b->offset);
}

static size_t end_of(const blob_place *place) {
    return (size_t)place->offset + place->sealed_size;
}

/* How many of the items one request is to read. */
static size_t count_neighbours(const batch_item *items, size_t count, size_t gap) {
    size_t taken = 1;
    for (; taken < count; taken++) {
        const blob_place *last = &items[taken - 1].blob->place, *next = &items[taken].blob->place;
        if (next->pack != last->pack || next->offset < end_of(last) || next->offset - end_of(last) > gap)
            break;
    }
    return taken;
}

/* Leaves them one after the other in the reader's `sealed`. */
static STATUS read_neighbours(blob_reader *r, const batch_item *items, size_t count) {
    size_t total = 0;
    for (size_t i = 0; i < count; i++)
        total += items[i].blob->place.sealed_size;
    r->sealed.n = 0;
    uint8_t *to = buf_extend(&r->sealed, total);
    AUTO_FREE VEC(store_stretch) stretches = {0};
    const blob_place *first = &items[0].blob->place;
    size_t position = first->offset;
    for (size_t i = 0; i < count; i++) {
        const blob_place *place = &items[i].blob->place;
        if (place->offset > position)
            *vec_push(&stretches) = (store_stretch){.n = place->offset - position};
        *vec_push(&stretches) = (store_stretch){.to = to, .n = place->sealed_size};
        to += place->sealed_size;
        position = end_of(place);
    }
    return restic_read_pack(r->packs, first->pack, first->offset, stretches.at, stretches.n);
}

static STATUS open_neighbours(blob_reader *r, batch_item *items, size_t count, buf *plain) {
    status result = read_neighbours(r, items, count);
    if (result != OK)
        return is_missing_or_damaged(result) ? OK : result;
    reader in = reader_of(buf_span(&r->sealed));
    for (size_t i = 0; i < count; i++) {
        wanted_blob *blob = items[i].blob;
        span sealed = rd_take(&in, blob->place.sealed_size);
        blob->offset = plain->n;
        items[i].is_open = restic_open_blob(r->opener, sealed, blob->place.expanded_size, plain) == OK;
        blob->size = plain->n - blob->offset;
    }
    return OK;
}

static void hash_open_blobs(const batch_items *items, const buf *plain) {
    AUTO_FREE sha256_jobs jobs = {0};
    vec_each (item, items)
        if (item->is_open)
            *vec_push(&jobs) =
                (sha256_job){{plain->p + item->blob->offset, item->blob->size}, NULL, &item->hash};
    sha256_many(jobs.at, jobs.n);
}

static STATUS read_alone(blob_reader *r, wanted_blob *blob, buf *plain) {
    blob->offset = plain->n;
    status result = plain->n < MOST_BATCH_BYTES
                        ? restic_read_blob(r, &blob->id, RESTIC_MAX_DATA_BLOB, plain)
                        : failure(ERR_DAMAGED, "restic's index understates the sizes of blobs");
    blob->size = plain->n - blob->offset;
    if (result != ERR_DAMAGED)
        return result;
    blob->damage = xstrdup(status_message());
    return OK;
}

status restic_read_batch(blob_reader *r, blob_batch *batch) {
    AUTO_FREE batch_items items = {0};
    vec_each (blob, &batch->blobs) {
        if (blob->has_place && blob_fits(&blob->place, RESTIC_MAX_DATA_BLOB))
            vec_push(&items)->blob = blob;
        else
            TRY(read_alone(r, blob, &batch->plain));
    }
    vec_sort(&items, compare_places);
    for (size_t done = 0; done < items.n;) {
        size_t count =
            count_neighbours(items.at + done, items.n - done, r->packs->repo->files->abilities.read_gap);
        TRY(open_neighbours(r, items.at + done, count, &batch->plain));
        done += count;
    }
    hash_open_blobs(&items, &batch->plain);
    vec_each (item, &items)
        if (!item->is_open || !digest_equal(&item->hash, &item->blob->id))
            TRY(read_alone(r, item->blob, &batch->plain));
    return OK;
}
