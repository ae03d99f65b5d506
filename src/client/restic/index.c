#include "client/restic/index.h"

#include "base/idmap.h"
#include "base/operation.h"
#include "base/threads.h"
#include "client/restic/pack_list.h"

typedef struct {
    pack_info info;
    uint32_t number;
    bool is_absent;       /* from the last listing */
    bool header_was_read; /* or that was tried */
} known_pack;

struct restic_index {
    const restic_repository *repo;
    size_t threads;

    pthread_mutex_t lock; /* of this group */
    blob_table blobs;
    VEC(known_pack *) packs;
    idmap packs_by_id;

    pthread_mutex_t search_lock; /* of this group. It is taken first */
    restic_files index_files;    /* all that were read, in order */
    restic_files pack_files;     /* as they were last listed */
    bool has_listed_packs, has_read_all_headers;
};

void restic_index_free(restic_index *index) {
    blob_table_free(&index->blobs);
    vec_each (pack, &index->packs)
        free(*pack);
    free(index->packs.at);
    idmap_free(&index->packs_by_id);
    free(index->index_files.at);
    free(index->pack_files.at);
    free(index);
}

/* The caller holds the lock. */
static known_pack *pack_of(restic_index *index, const digest *id) {
    known_pack *pack = idmap_get(&index->packs_by_id, id);
    if (pack)
        return pack;
    pack = xcalloc(1, sizeof *pack);
    *pack = (known_pack){.info = {.id = *id}, .number = (uint32_t)index->packs.n};
    vec_add(&index->packs, pack);
    idmap_put(&index->packs_by_id, id, pack);
    return pack;
}

static status add_pack(void *context, const digest *id, const packed_blobs *blobs) {
    restic_index *index = context;
    LOCK(&index->lock);
    if (index->blobs.count + blobs->n > RESTIC_MAX_BLOBS || index->packs.n >= RESTIC_MAX_FILES)
        return failure(ERR_FAILED, "restic's index has more than %d blobs or %d packs", RESTIC_MAX_BLOBS,
                       RESTIC_MAX_FILES);
    known_pack *pack = pack_of(index, id);
    vec_each (blob, blobs) {
        blob_place place = {pack->number, blob->offset, blob->sealed_size, blob->expanded_size};
        blob_table_add(&index->blobs, &blob->id, &place);
        pack->info.blob_bytes = GREATER(pack->info.blob_bytes, blob->offset + blob->sealed_size);
    }
    return check_cancelled();
}

/* Files to be read side by side. */
typedef struct {
    restic_index *index;
    restic_files files;
} reading;

static void reading_free(reading *r) {
    free(r->files.at);
}

static STATUS read_all(reading *r, size_t threads, indexed_task *task) {
    status result = run_in_parallel(r->files.n, threads, task, r);
    LOCK(&r->index->lock);
    blob_table_sort(&r->index->blobs);
    return result;
}

/* A file that is gone was replaced by a prune. A blob that is unknown for either reason is searched for. */
static STATUS tolerate_damage(status result) {
    if (result == ERR_DAMAGED)
        warning("%s", status_message());
    return is_missing_or_damaged(result) ? OK : result;
}

static status read_index_file(void *context, size_t number) {
    const reading *r = context;
    const restic_repository *repo = r->index->repo;
    const digest *id = &r->files.at[number].id;
    SCOPED(buf) text = {0};
    status result = restic_read_document(repo, RESTIC_INDEXES, id, RESTIC_MAX_INDEX_FILE, &text);
    if (result == OK)
        result = restic_index_file_decode(buf_span(&text), add_pack, r->index);
    return tolerate_damage(about_restic_file(repo, RESTIC_INDEXES, id, result));
}

static const restic_file *find_file(const restic_files *sorted, const digest *id) {
    return sorted->n ? bsearch(id, sorted->at, sorted->n, sizeof *sorted->at, digest_compare) : NULL;
}

static STATUS read_new_index_files(restic_index *index) {
    AUTO_FREE restic_files listed = {0};
    TRY(restic_list(index->repo, RESTIC_INDEXES, &listed));
    SCOPED(reading) r = {.index = index};
    vec_each (file, &listed)
        if (!find_file(&index->index_files, &file->id))
            vec_add(&r.files, *file);
    TRY(read_all(&r, GREATER(index->threads, store_parallel_calls(index->repo->files) / 2), read_index_file));
    vec_each (file, &r.files)
        vec_add(&index->index_files, *file);
    vec_sort(&index->index_files, digest_compare);
    return OK;
}

status restic_index_load(const restic_repository *repo, size_t threads, restic_index **out) {
    OWNED(restic_index) index = xcalloc(1, sizeof *index);
    index->repo = repo;
    index->threads = threads;
    TRY(read_new_index_files(index));
    *out = TAKE(index);
    return OK;
}

bool restic_index_find(restic_index *index, const digest *blob, blob_place *out) {
    LOCK(&index->lock);
    for (size_t i = 0;; i++) {
        const blob_place *found = blob_table_find(&index->blobs, blob, i);
        if (!found)
            return i > 0;
        *out = *found;
        if (!index->packs.at[found->pack]->is_absent)
            return true;
    }
}

void restic_index_find_all(restic_index *index, const digest *blob, blob_places *out) {
    LOCK(&index->lock);
    const blob_place *found;
    for (size_t i = 0; (found = blob_table_find(&index->blobs, blob, i)); i++)
        vec_add(out, *found);
}

pack_info restic_index_pack(restic_index *index, uint32_t pack) {
    LOCK(&index->lock);
    return index->packs.at[pack]->info;
}

static STATUS read_header_of(const restic_repository *repo, const restic_file *pack, packed_blobs *out) {
    restic_file_name name = restic_name_of(repo, RESTIC_PACKS, &pack->id);
    uint8_t tail[sizeof(uint32_t)];
    if (pack->size < sizeof tail)
        return failure(ERR_DAMAGED, "it is too short for a pack");
    uint64_t header_end = pack->size - sizeof tail;
    TRY(store_read(repo->files, name.s, header_end, &(store_stretch){tail, sizeof tail}, 1));
    reader in = reader_of(SPAN_OF(tail));
    uint32_t size = rd_u32(&in);
    if (size < RESTIC_SEAL_OVERHEAD || size > header_end || size > RESTIC_MAX_PACK_HEADER)
        return failure(ERR_DAMAGED, "it does not end with a header");

    SCOPED(buf) sealed = {0};
    SCOPED(buf) header = {0};
    OWNED(restic_opener) opener = restic_opener_new(&repo->key);
    TRY(store_read(repo->files, name.s, header_end - size, &(store_stretch){buf_extend(&sealed, size), size},
                   1));
    TRY(restic_unseal(opener, buf_span(&sealed), &header));
    return restic_pack_header_decode(buf_span(&header), header_end - size, out);
}

static status read_header(void *context, size_t number) {
    const reading *r = context;
    const restic_file *pack = &r->files.at[number];
    AUTO_FREE packed_blobs blobs = {0};
    status result = read_header_of(r->index->repo, pack, &blobs);
    if (result == OK)
        return add_pack(r->index, &pack->id, &blobs);
    return tolerate_damage(about_restic_file(r->index->repo, RESTIC_PACKS, &pack->id, result));
}

/* The caller holds the lock. */
static void want_header(reading *r, known_pack *pack) {
    const restic_file *file = find_file(&r->index->pack_files, &pack->info.id);
    if (!file || pack->header_was_read)
        return;
    pack->header_was_read = true;
    vec_add(&r->files, *file);
}

static bool has_news(restic_index *index, const blob_places *missing) {
    LOCK(&index->lock);
    vec_each (place, missing)
        if (!index->packs.at[place->pack]->is_absent)
            return true;
    return !index->has_listed_packs;
}

/* Wants the headers of those that no index file names. */
static void note_listed_packs(reading *r) {
    restic_index *index = r->index;
    LOCK(&index->lock);
    vec_each (pack, &index->packs)
        (*pack)->is_absent = !find_file(&index->pack_files, &(*pack)->info.id);
    vec_each (file, &index->pack_files)
        if (!idmap_get(&index->packs_by_id, &file->id))
            want_header(r, pack_of(index, &file->id));
    index->has_listed_packs = true;
}

static size_t header_threads(const restic_index *index) {
    return GREATER(index->threads, store_parallel_calls(index->repo->files));
}

static STATUS catch_up(restic_index *index) {
    SCOPED(reading) r = {.index = index};
    TRY(read_new_index_files(index));
    index->pack_files.n = 0;
    TRY(restic_list(index->repo, RESTIC_PACKS, &index->pack_files));
    note_listed_packs(&r);
    return read_all(&r, header_threads(index), read_header);
}

/* Those of the packs that are said to have the blob, or of all packs if none is. */
static void want_headers_for(reading *r, const digest *blob) {
    restic_index *index = r->index;
    AUTO_FREE blob_places places = {0};
    restic_index_find_all(index, blob, &places);
    LOCK(&index->lock);
    vec_each (place, &places)
        want_header(r, index->packs.at[place->pack]);
    if (places.n || index->has_read_all_headers)
        return;
    notice(NOTICE_INFO, "restic's index lacks a blob, so the headers of all its packs are read");
    vec_each (pack, &index->packs)
        want_header(r, *pack);
    index->has_read_all_headers = true;
}

status restic_index_search(restic_index *index, const digest *blob, const blob_places *missing) {
    LOCK(&index->search_lock);
    if (has_news(index, missing))
        TRY(catch_up(index));
    SCOPED(reading) r = {.index = index};
    want_headers_for(&r, blob);
    return r.files.n ? read_all(&r, header_threads(index), read_header) : OK;
}
