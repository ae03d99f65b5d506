#include "server/survey.h"

#include "base/operation.h"
#include "base/threads.h"

enum { REMOTE_READERS = 16 };

typedef struct {
    store *data;
    bool whole;
    survey_visitor *visit;
    void *context;
    surveyed_blob batch[REMOTE_READERS];
    size_t count;
} survey;

static void survey_free(survey *s) {
    for (size_t i = 0; i < COUNT(s->batch); i++) {
        buf_free(&s->batch[i].tail);
        free(s->batch[i].table.at);
    }
}

static STATUS read_table(surveyed_blob *b) {
    size_t wanted = b->whole ? (size_t)b->size : LESSER((size_t)b->size, 64 * KIB), needed;
    if (b->size < CONTAINER_TRAILER || b->size > CONTAINER_MAX_BYTES)
        return failure(ERR_DAMAGED, "its size is impossible");
    for (;; wanted = needed) {
        b->tail.n = b->table.n = 0;
        TRY(store_read(b->data, b->name.s, b->size - wanted,
                       &(store_stretch){buf_extend(&b->tail, wanted), wanted}, 1));
        TRY(container_table_size(buf_span(&b->tail), &needed));
        if (needed <= wanted || needed > b->size)
            return container_read_table(buf_span(&b->tail), b->size, &b->table);
    }
}

static void *table_reader(void *context) {
    surveyed_blob *b = context;
    status_save(&b->outcome, read_table(b));
    return NULL;
}

static STATUS visit_batch(survey *s) {
    thread_group readers = {0};
    for (size_t i = 1; i < s->count; i++)
        thread_group_start(&readers, 1, table_reader, &s->batch[i]);
    if (s->count)
        table_reader(&s->batch[0]);
    thread_group_join(&readers);
    for (size_t i = 0; i < s->count; i++)
        TRY(s->visit(s->context, &s->batch[i]));
    s->count = 0;
    return check_cancelled();
}

static status add_to_batch(void *context, const char *name, uint64_t size) {
    survey *s = context;
    if (strchr(name, '.') || strlen(name) >= sizeof(blob_name))
        return OK;
    surveyed_blob *b = &s->batch[s->count++];
    *b = (surveyed_blob){s->data, name_of("%s", name), size, s->whole, b->tail, b->table};
    return store_is_remote(s->data->url) && s->count < COUNT(s->batch) ? OK : visit_batch(s);
}

status survey_blobs(store *data, const char *prefix, bool whole, survey_visitor *visit, void *context) {
    SCOPED(survey) s = {data, whole, visit, context};
    TRY(store_list(data, prefix, add_to_batch, &s));
    return visit_batch(&s);
}
