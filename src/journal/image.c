#include "journal/image.h"

#include "base/file.h"
#include "base/operation.h"
#include "catalog/image.h"
#include "journal/change.h"
#include "journal/envelope.h"

#include <unistd.h>

#define PART_BYTES (4 * MIB)
#define PART_MAX_BYTES (16 * MIB)
enum { PARTS_AT_ONCE = 4 };

blob_name image_part_name(const stored_image *image, uint32_t part, entry_copy copy) {
    blob_name first = layout_image_part(image->kind, image->entry, image->tag, part);
    return copy == FIRST_COPY ? first : layout_spare(first.s);
}

static size_t copies_of(const stored_image *image) {
    return image->kind == BLOB_START ? COPY_COUNT : 1;
}

/* What follows a part's envelope says which part of which image it is. */
static void write_part_header(const journal *j, const stored_image *image, uint32_t part, buf *out) {
    buf_value(out, j->repository);
    buf_var(out, image->entry);
    buf_value(out, image->entry_hash);
    buf_u64(out, image->tag);
    buf_var(out, part);
    buf_var(out, image->parts);
}

void image_spool_free(image_spool *spool) {
    close_pointee(&spool->fd);
    free(spool->part_sizes.at);
}

static status spool_section(void *context, span section) {
    image_spool *spool = context;
    SCOPED(buf) framed = {0};
    buf_blob(&framed, section);
    if (!write_fully(spool->fd, buf_span(&framed), -1))
        return failure_errno("cannot write a temporary file (TMPDIR chooses where)");
    if (spool->part_sizes.n == 0 || spool->part_sizes.at[spool->part_sizes.n - 1] >= PART_BYTES)
        vec_push(&spool->part_sizes);
    spool->part_sizes.at[spool->part_sizes.n - 1] += framed.n;
    return check_cancelled();
}

status image_spool_fill(image_spool *spool, db *conn, bool with_roots) {
    TRY(file_temporary(NULL, &spool->fd));
    return image_export(conn, with_roots, spool_section, spool);
}

typedef struct {
    const journal *journal;
    const image_spool *spool;
    const stored_image *image;
    size_t first; /* of the parts that are being stored together */
} image_upload;

static status store_part(void *context, size_t index) {
    const image_upload *upload = context;
    size_t part = upload->first + index;
    const image_spool *spool = upload->spool;
    size_t offset = 0;
    for (size_t i = 0; i < part; i++)
        offset += spool->part_sizes.at[i];
    size_t size = spool->part_sizes.at[part];

    SCOPED(buf) encoded = {0};
    envelope_begin(&encoded, STORED_IMAGE);
    write_part_header(upload->journal, upload->image, (uint32_t)part, &encoded);
    if (read_fully(spool->fd, buf_extend(&encoded, size), size, (off_t)offset) != (ssize_t)size)
        return failure_errno("cannot read a temporary file");
    envelope_seal(&encoded);
    span bytes = buf_span(&encoded);
    for (entry_copy copy = FIRST_COPY; copy < copies_of(upload->image); copy++)
        TRY(store_put(upload->journal->keys, image_part_name(upload->image, (uint32_t)part, copy).s, &bytes,
                      1));
    return check_cancelled();
}

status image_store(const journal *j, db *conn, const image_spool *spool, stored_image *image) {
    image->parts = (uint32_t)spool->part_sizes.n;
    image->bytes = 0;
    vec_each (size, &spool->part_sizes)
        image->bytes += *size;
    image_upload upload = {.journal = j, .spool = spool, .image = image};
    for (; upload.first < image->parts; upload.first += PARTS_AT_ONCE) {
        size_t count = LESSER(image->parts - upload.first, (size_t)PARTS_AT_ONCE);
        TRY(run_in_parallel(count, store_parallel_calls(j->keys), store_part, &upload));
        if (conn)
            TRY(db_keep_alive(conn));
    }
    return OK;
}

/* `sections` points into `bytes`. */
static STATUS read_copy(const journal *j, const stored_image *image, uint32_t part, entry_copy copy,
                        buf *bytes, reader *sections) {
    blob_name name = image_part_name(image, part, copy);
    digest checksum;
    bytes->n = 0;
    TRY(envelope_get(j->keys, name.s, PART_MAX_BYTES, bytes));
    TRY(envelope_open(buf_span(bytes), STORED_IMAGE, name.s, sections, &checksum));
    SCOPED(buf) expected = {0};
    write_part_header(j, image, part, &expected);
    if (!span_equal(rd_take(sections, expected.n), buf_span(&expected)))
        return failure(ERR_DAMAGED, "%s is not that part of that image, or other parts are missing", name.s);
    return OK;
}

status image_read_part(const journal *j, const stored_image *image, uint32_t part, entry_copy copy,
                       buf *bytes) {
    reader sections;
    return read_copy(j, image, part, copy, bytes, &sections);
}

status image_verify_checksum(const journal *j, const char *name) {
    SCOPED(buf) bytes = {0};
    reader body;
    digest checksum;
    TRY(envelope_get(j->keys, name, PART_MAX_BYTES, &bytes));
    return envelope_open(buf_span(&bytes), STORED_IMAGE, name, &body, &checksum);
}

/* The parts that are being read together. */
typedef struct {
    const journal *journal;
    const stored_image *image;
    uint32_t first;
    buf bytes[PARTS_AT_ONCE];
    reader sections[PARTS_AT_ONCE];
} part_batch;

static void part_batch_free(part_batch *batch) {
    for (size_t i = 0; i < PARTS_AT_ONCE; i++)
        buf_free(&batch->bytes[i]);
}

static status fetch_part(void *context, size_t i) {
    part_batch *batch = context;
    uint32_t part = batch->first + (uint32_t)i;
    status result =
        read_copy(batch->journal, batch->image, part, FIRST_COPY, &batch->bytes[i], &batch->sections[i]);
    bool has_spare = copies_of(batch->image) == COPY_COUNT;
    if (has_spare && (result == ERR_NOT_FOUND || result == ERR_DAMAGED))
        return read_copy(batch->journal, batch->image, part, SECOND_COPY, &batch->bytes[i],
                         &batch->sections[i]);
    return result;
}

static STATUS import_sections(db *conn, reader sections) {
    while (sections.n) {
        span section = rd_blob(&sections, sections.n);
        if (sections.bad)
            return failure(ERR_DAMAGED, "a part of an image is damaged");
        TRY(image_import(conn, section));
    }
    return check_cancelled();
}

status image_load(const journal *j, db *conn, bool is_unused, stored_image *image) {
    SCOPED(part_batch) batch = {.journal = j, .image = image};
    image->bytes = 0;
    TRY(image_begin_import(conn, is_unused));
    while (batch.first < image->parts) {
        uint32_t count = LESSER(image->parts - batch.first, (uint32_t)PARTS_AT_ONCE);
        TRY(run_in_parallel(count, store_parallel_calls(j->keys), fetch_part, &batch));
        for (size_t i = 0; i < count; i++) {
            TRY(import_sections(conn, batch.sections[i]));
            image->bytes += batch.bytes[i].n;
        }
        batch.first += count;
    }
    return image_end_import(conn, is_unused);
}

static status note_start(void *context, const change *c) {
    stored_image *image = context;
    if (c->kind == CHANGE_START) {
        image->tag = c->tag;
        image->parts = c->number;
    }
    return OK;
}

status image_of_start(const journal_entry *start, stored_image *out) {
    *out = (stored_image){.kind = BLOB_START, .entry = start->number};
    TRY(changes_each(start->changes, note_start, out));
    if (out->parts == 0 || start->line.start != start->number)
        return failure(ERR_DAMAGED, "entry %u does not start a line", start->number);
    return OK;
}

static int compare_newest_first(const void *a, const void *b) {
    const stored_image *x = a, *y = b;
    return x->entry != y->entry ? ORDER(y->entry, x->entry) : ORDER(y->tag, x->tag);
}

status image_list_checkpoints(const journal *j, stored_images *out) {
    SCOPED(strings) names = {0};
    TRY(store_names(j->keys, layout_prefix(BLOB_CHECKPOINT, NULL).s, &names));
    out->n = 0;
    vec_each (name, &names) {
        parsed_name part = layout_parse(*name);
        if (part.kind != BLOB_CHECKPOINT)
            continue;
        if (part.part == 0)
            *vec_push(out) = (stored_image){.kind = BLOB_CHECKPOINT, .entry = part.number, .tag = part.tag};
        stored_image *last = out->n ? &out->at[out->n - 1] : NULL;
        if (last && last->entry == part.number && last->tag == part.tag && last->parts == part.part)
            last->parts++;
    }
    if (out->at)
        vec_sort(out, compare_newest_first);
    return OK;
}

typedef struct {
    store *keys;
    const stored_image *kept;
} image_cleanup;

/* Two machines may each make a checkpoint of one entry, and must not each delete the other's. */
static bool is_superseded(const stored_image *other, const stored_image *kept) {
    if (kept->kind == BLOB_START && other->entry == kept->entry)
        return other->tag != kept->tag;
    return compare_newest_first(kept, other) < 0;
}

static status remove_if_superseded(void *context, const store_item *item) {
    const image_cleanup *cleanup = context;
    parsed_name part = layout_parse(item->intended_name);
    stored_image other = {.entry = part.number, .tag = part.tag};
    if (part.kind != cleanup->kept->kind || !is_superseded(&other, cleanup->kept))
        return OK;
    return store_remove(cleanup->keys, item->name);
}

status image_delete_others(const journal *j, const stored_image *kept) {
    image_cleanup cleanup = {.keys = j->keys, .kept = kept};
    blob_name prefix = layout_prefix(kept->kind, NULL);
    TRY(store_list(j->keys, prefix.s, remove_if_superseded, &cleanup));
    return kept->kind == BLOB_START
               ? store_list(j->keys, layout_spare(prefix.s).s, remove_if_superseded, &cleanup)
               : OK;
}
