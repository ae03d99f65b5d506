#include "server/recovery/survey.h"

#include "base/file.h"
#include "base/operation.h"
#include "base/threads.h"
#include "crypto/sha256.h"
#include "server/newer.h"
#include "store/dispersal/dispersal.h"

enum { REMOTE_READERS = 16 };
/* Most tables fit in this, so one read is enough. */
#define FIRST_READ_BYTES (64 * KIB)

typedef struct {
    store *data;
    survey_depth depth;
    survey_visitor *visit;
    void *context;
    surveyed_blob batch[REMOTE_READERS]; /* the buffers are used again and again */
    size_t count;
} blob_survey;

static void blob_survey_free(blob_survey *survey) {
    for (size_t i = 0; i < COUNT(survey->batch); i++) {
        buf_free(&survey->batch[i].tail);
        free(survey->batch[i].table.at);
    }
}

static STATUS read_tail(store *data, const char *name, uint64_t blob_size, size_t size, buf *tail) {
    tail->n = 0;
    store_stretch last = {.to = buf_extend(tail, size), .n = size};
    return store_read(data, name, blob_size - size, &last, 1);
}

static STATUS read_table(store *data, const char *name, uint64_t size, survey_depth depth, buf *tail,
                         container_table *table) {
    if (size < CONTAINER_TRAILER || size > CONTAINER_MAX_BYTES) {
        /* A newer format may allow other sizes. */
        TRY(require_container_not_newer(data, name, size));
        return failure(ERR_DAMAGED, "its size is impossible");
    }
    size_t first_size = (size_t)size;
    if (depth == SURVEY_TABLES)
        first_size = LESSER(first_size, FIRST_READ_BYTES);
    TRY(read_tail(data, name, size, first_size, tail));

    size_t table_size;
    status result = container_table_size(buf_span(tail), &table_size);
    if (result == ERR_NEWER)
        describe_newer_blob(name);
    TRY(result);
    if (table_size > first_size && table_size <= size)
        TRY(read_tail(data, name, size, table_size, tail));
    table->n = 0;
    return container_read_table(buf_span(tail), size, table);
}

status survey_table(store *data, const char *name, uint64_t size, container_table *out) {
    SCOPED(buf) tail = {0};
    return read_table(data, name, size, SURVEY_TABLES, &tail, out);
}

/* Fills the table, and holds each piece against it. */
static bool is_intact(void *context, span whole) {
    container_table *table = context;
    table->n = 0;
    if (container_read_table(whole, whole.n, table) != OK)
        return false;
    vec_each (row, table) {
        digest actual = sha256((span){.p = whole.p + row->offset, .n = row->size});
        if (!digest_equal(&actual, &row->hash))
            return false;
    }
    return true;
}

/* A site of a dispersal may have given wrong bytes with good checksums. If no others are right either, the
 * first outcome stands. */
static STATUS read_past_lying_site(const blob_survey *survey, surveyed_blob *blob, status first) {
    bool is_doubtful = first == ERR_NEWER || (first == ERR_DAMAGED && !failed_in_medium());
    AUTO_FREE container_table table = {0};
    if (first == OK && survey->depth == SURVEY_WHOLE_BLOBS)
        is_doubtful = !is_intact(&table, buf_span(&blob->tail));
    if (!is_doubtful)
        return first;

    status_saved earlier;
    status_save(&earlier, first);
    SCOPED(buf) whole = {0};
    site_verdicts verdicts;
    status result =
        dispersal_inspect(survey->data, blob->name.s, CONTAINER_MAX_BYTES,
                          &(blob_test){.accepts = is_intact, .context = &table}, &whole, &verdicts);
    if (!is_missing_or_damaged(result))
        TRY(result);
    if (!verdicts.good)
        return status_restore(&earlier);
    buf_set(&blob->tail, buf_span(&whole));
    blob->size = whole.n;
    blob->table.n = 0;
    return container_read_table(buf_span(&whole), whole.n, &blob->table);
}

/* The visitor decides what a failure means, so none stops the batch. */
static status read_table_in_batch(void *context, size_t index) {
    blob_survey *survey = context;
    surveyed_blob *blob = &survey->batch[index];
    status result = store_exact_size(survey->data, blob->name.s, &blob->size);
    if (result == OK)
        result = read_table(survey->data, blob->name.s, blob->size, survey->depth, &blob->tail, &blob->table);
    if (store_is_dispersed(survey->data))
        result = read_past_lying_site(survey, blob, result);
    status_save(&blob->outcome, result);
    blob->medium_failed = blob->outcome.code == ERR_DAMAGED && failed_in_medium();
    return OK;
}

static STATUS visit_batch(blob_survey *survey) {
    TRY(run_in_parallel(survey->count, survey->count, read_table_in_batch, survey));
    for (size_t i = 0; i < survey->count; i++)
        TRY(survey->visit(survey->context, &survey->batch[i]));
    survey->count = 0;
    return check_cancelled();
}

static status add_to_batch(void *context, const store_item *item) {
    blob_survey *survey = context;
    if (item->unfinished || !layout_could_be_blob(item->name))
        return OK;
    surveyed_blob *blob = &survey->batch[survey->count];
    blob->name = layout_copy(item->name);
    blob->size = item->size;
    survey->count++;

    size_t batch_size = survey->data->abilities.remote ? COUNT(survey->batch) : 1;
    return survey->count < batch_size ? OK : visit_batch(survey);
}

status survey_blobs(store *data, const char *prefix, survey_depth depth, survey_visitor *visit,
                    void *context) {
    SCOPED(blob_survey) survey = {.data = data, .depth = depth, .visit = visit, .context = context};
    TRY(store_list(data, prefix, add_to_batch, &survey));
    return visit_batch(&survey);
}
