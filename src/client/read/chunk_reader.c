#include "client/read/chunk_reader.h"

#include "base/idmap.h"
#include "base/operation.h"
#include "client/pieces.h"
#include "client/requests.h"

void chunk_reader_free(chunk_reader *r) {
    free(r->packages.at);
    free(r->ids.at);
    get_packages_reply_free(&r->reply);
    caont_jobs_free(&r->jobs);
    buf_free(&r->plain);
    free(r->hashes.at);
    free(r->fingerprints.at);
    codec_free(&r->codec);
}

/* `first_items` has the item that first named each package. A hostile extent may name a package with another
 * stub or size, and then gets a copy of its own. */
static void number_package(chunk_reader *r, idmap *first_items, fetch_item *item) {
    const fetch_item *first = idmap_get(first_items, &item->x.chunk.package);
    if (first && extents_share_package(&first->x, &item->x)) {
        item->package = first->package;
        return;
    }
    idmap_put(first_items, &item->x.chunk.package, item);
    item->package = r->packages.n;
    vec_push(&r->packages)->first = item->x;
    vec_add(&r->ids, item->x.chunk.package);
}

status chunk_reader_download(chunk_reader *r, item_group items) {
    SCOPED(idmap) first_items = {0};
    r->packages.n = 0;
    r->ids.n = 0;
    vec_each (item, &items) {
        if (item_is_chunk(item))
            number_package(r, &first_items, item);
        else
            item->package = r->packages.n ? r->packages.n - 1 : 0;
    }
    TRY(check_cancelled());
    if (r->ids.n == 0)
        return OK;
    if (r->asks_to_verify)
        return packages_download_verified(r->v, ID_LIST(r->ids), &r->reply);
    return packages_download(r->v, ID_LIST(r->ids), &r->reply);
}

/* Packages are opened in place. */
static caont_job job_for_package(const chunk_reader *r, size_t number) {
    return (caont_job){.data = downloaded_package(&r->reply, number),
                       .size = r->reply.pieces.at[number].n,
                       .stub = r->packages.at[number].first.chunk.stub};
}

/* Sets the package's content from the payload, or returns what is wrong with the payload. */
static const char *unpack_payload(chunk_reader *r, span payload, read_package *package) {
    payload_content content;
    if (payload_parse(payload, &content) != OK)
        return "a chunk is malformed";
    size_t size = extent_package_content(&package->first);
    package->content = content.bytes;
    package->is_raw = !content.compressed;
    if (content.compressed) {
        uint8_t *to = buf_extend(&r->plain, size);
        package->content.p = to;
        if (payload_expand(&r->codec, content.bytes, to, size, &package->content.n) != OK)
            return "a chunk does not decompress to its stated size";
    }
    if (package->content.n != size)
        return "a chunk is not of its stated size";
    return NULL;
}

static void unpack(chunk_reader *r, const caont_job *opened, read_package *package) {
    if (opened->size == 0) {
        package->fault = "a package is lost";
    } else if (!opened->intact) {
        package->fault = "a package is damaged";
        r->has_met_damage = true;
    } else {
        package->fault = unpack_payload(r, (span){.p = opened->data, .n = opened->size}, package);
        package->stored_wrong = package->fault != NULL;
    }
}

static void open_packages(chunk_reader *r, size_t first, size_t end) {
    size_t plain_bytes = 0;
    r->jobs.n = 0;
    for (size_t number = first; number < end; number++) {
        *vec_push(&r->jobs) = job_for_package(r, number);
        plain_bytes += extent_package_content(&r->packages.at[number].first);
    }
    caont_open(r->v->s->settings.scheme, r->jobs.at, r->jobs.n);

    /* The contents will point into this buffer, so it must not move while it is filled. */
    r->plain.n = 0;
    buf_room(&r->plain, plain_bytes);
    for (size_t number = first; number < end; number++)
        unpack(r, &r->jobs.at[number - first], &r->packages.at[number]);
}

static bool needs_hashing(const chunk_reader *r, const fetch_item *item) {
    if (!item_is_chunk(item) || item->fault)
        return false;
    return !r->trusts_raw_packages || !r->packages.at[item->package].is_raw || item->x.chunk.bundle_size;
}

static void check_fingerprints(chunk_reader *r, item_group group) {
    while (r->fingerprints.n < group.n)
        vec_push(&r->fingerprints);
    r->hashes.n = 0;
    for (size_t i = 0; i < group.n; i++)
        if (needs_hashing(r, &group.at[i]))
            *vec_push(&r->hashes) = (sha256_job){.data = group.at[i].data, .out = &r->fingerprints.at[i]};
    sha256_many(r->hashes.at, r->hashes.n);
    for (size_t i = 0; i < group.n; i++) {
        fetch_item *item = &group.at[i];
        if (needs_hashing(r, item) && !digest_equal(&r->fingerprints.at[i], &item->x.chunk.fingerprint)) {
            item->fault = "a chunk does not match its fingerprint";
            item->stored_wrong = true;
        }
    }
}

void chunk_reader_open(chunk_reader *r, item_group group) {
    size_t first = SIZE_MAX, end = 0;
    vec_each (item, &group) {
        if (!item_is_chunk(item))
            continue;
        first = LESSER(first, item->package);
        end = GREATER(end, item->package + 1);
    }
    if (end == 0)
        return;
    open_packages(r, first, end);
    vec_each (item, &group) {
        if (!item_is_chunk(item))
            continue;
        const read_package *package = &r->packages.at[item->package];
        item->fault = package->fault;
        item->stored_wrong = package->stored_wrong;
        /* Decoding an extent has made sure that it lies within its bundle. */
        if (!item->fault)
            item->data = (span){.p = package->content.p + item->x.chunk.offset, .n = (size_t)item->x.size};
    }
    check_fingerprints(r, group);
}

bool package_tally_has(const package_tally *tally, const extent *x) {
    return x->chunk.bundle_size && extents_share_package(&tally->last_bundle, x);
}

void package_tally_add(package_tally *tally, const extent *x) {
    if (package_tally_has(tally, x))
        return;
    tally->bytes += extent_package_content(x);
    if (x->chunk.bundle_size)
        tally->last_bundle = *x;
}

status chunk_reader_read_some(chunk_reader *r, item_group *items) {
    package_tally tally = {0};
    size_t count = 0;
    for (; count < LESSER(items->n, (size_t)BATCH_MAX_ITEMS) && tally.bytes < BATCH_BYTES; count++)
        package_tally_add(&tally, &items->at[count].x);
    items->n = count;
    TRY(chunk_reader_download(r, *items));
    chunk_reader_open(r, *items);
    return OK;
}
