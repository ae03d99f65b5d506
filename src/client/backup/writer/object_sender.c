#include "client/backup/writer/object_sender.h"

#include "base/file.h"
#include "base/operation.h"
#include "catalog/diskmap.h"

static spool new_copies(const cache *c) {
    int fd = -1;
    if (c && file_temporary(cache_directory(c), &fd) != OK)
        notice(NOTICE_DETAIL, "a rekey would make this backup start again: %s", status_message());
    return spool_over(fd);
}

static STATUS start_under_newest_key(object_sender *sender) {
    sender->copies = new_copies(sender->cache);
    sender->overtaken = false;
    sender->request.count = 0;
    return vault_sealing_key(sender->v, &sender->key);
}

status object_sender_open(object_sender *sender, vault *v, cache *c, backup_report *report) {
    *sender =
        (object_sender){.v = v, .cache = c, .report = report, .body = SECRET_BUF, .scratch = SECRET_BUF};
    if (c)
        sender->token = cache_token(c);
    else
        random_bytes(&sender->token, sizeof sender->token);
    return start_under_newest_key(sender);
}

void object_sender_free(object_sender *sender) {
    if (!sender->v)
        return;
    spool_free(&sender->copies);
    object_key_free(&sender->key);
    request_batch_free(&sender->request);
    buf_free(&sender->head);
    buf_free(&sender->body);
    buf_free(&sender->scratch);
    codec_free(&sender->codec);
}

/* Being overtaken is no failure here: the backup goes on, and its objects are sent again at the end. */
static STATUS send_request(object_sender *sender) {
    if (sender->request.count == 0)
        return OK;
    status result = request_batch_send(sender->v->s->storage, &sender->request);
    if (is_overtaken(result)) {
        sender->overtaken = true;
        return OK;
    }
    TRY(result);
    sender->report->metadata_uploaded += request_batch_bytes(&sender->request);
    return OK;
}

status object_sender_flush(object_sender *sender) {
    TRY(send_request(sender));
    return sender->overtaken ? ERR_STALE : OK;
}

/* Seals the object that was encoded last, and adds it to the request. */
static STATUS seal_and_queue(object_sender *sender, const digest *id) {
    if (sender->overtaken)
        return OK;
    if (sender->request.count == 0)
        request_batch_start_objects(&sender->request, &sender->v->id, &sender->token);
    sender->scratch.n = 0;
    object_seal(&sender->key, buf_span(&sender->head), buf_span(&sender->body), &sender->scratch);
    request_batch_add_object(&sender->request, id, buf_span(&sender->scratch));
    bool is_full =
        request_batch_bytes(&sender->request) >= BATCH_BYTES || sender->request.count == BATCH_MAX_ITEMS;
    return is_full ? send_request(sender) : OK;
}

/* Keeps the object that was encoded last, for resend_copy. */
static void keep_copy(object_sender *sender, const digest *place, bool heals) {
    buf *copy = &sender->scratch;
    copy->n = 0;
    buf_var(copy, heals);
    buf_blob(copy, place ? SPAN_OF(*place) : (span){0});
    buf_blob(copy, buf_span(&sender->head));
    buf_add(copy, buf_span(&sender->body));
    spool_write(&sender->copies, buf_span(copy));
}

/* An object that `heals` a lost one has that one's salt, and so the id that other objects know it by. */
static STATUS put_object(object_sender *sender, object *made, const digest *place, bool heals, digest *id) {
    digest key = cache_object_key(made, place);
    if (!heals) {
        cache_answer cached = cache_get_object(sender->cache, &key, id, &made->salt);
        if (cached == CACHED_YES)
            return OK;
        heals = cached == CACHED_LOST;
    }
    if (!heals)
        random_bytes(&made->salt, sizeof made->salt);
    *id = object_encode(made, &sender->codec, &sender->head, &sender->body);
    cache_put_object(sender->cache, &key, id, &made->salt, CHUNK_CACHE_UNCOMMITTED);
    keep_copy(sender, place, heals);
    return seal_and_queue(sender, id);
}

static STATUS check_size(const object *made) {
    if (made->content.n > OBJECT_MAX_CONTENT)
        return failure(ERR_FAILED, "the snapshot's paths and tags take more than 2 MiB");
    return OK;
}

status object_sender_put(object_sender *sender, object *made, const digest *place, digest *id) {
    TRY(check_size(made));
    return put_object(sender, made, place, false, id);
}

status object_sender_put_uncached(object_sender *sender, object *made, digest *id) {
    TRY(check_size(made));
    random_bytes(&made->salt, sizeof made->salt);
    *id = object_encode(made, &sender->codec, &sender->head, &sender->body);
    return seal_and_queue(sender, id);
}

status object_sender_put_summary(object_sender *sender, const summary *contents, digest *id) {
    SCOPED(object) made = {.content = SECRET_BUF};
    summary_encode(contents, &made);
    return object_sender_put_uncached(sender, &made, id);
}

static STATUS replace_id(diskmap *new_ids, digest *id) {
    SCOPED(buf) new_id = {0};
    bool found;
    TRY(diskmap_get(new_ids, SPAN_OF(*id), &new_id, &found));
    if (found)
        memcpy(id, new_id.p, sizeof *id);
    return OK;
}

static STATUS resend_copy(object_sender *sender, span copy, diskmap *new_ids) {
    TRY(check_cancelled());
    reader in = reader_of(copy);
    bool heals = rd_bool(&in);
    span place = rd_blob(&in, sizeof(digest));
    span head = rd_blob(&in, OBJECT_MAX_BYTES);
    span body = rd_take(&in, in.n);
    object_view view;
    SCOPED(object) made = {.content = SECRET_BUF};
    TRY(object_parse_head(head, &view));
    TRY(object_decode(&view, body, &sender->codec, &made));
    vec_each (child, &made.objects)
        TRY(replace_id(new_ids, child));
    digest id;
    TRY(put_object(sender, &made, place.n ? (const digest *)place.p : NULL, heals, &id));
    return diskmap_put(new_ids, SPAN_OF(view.id), SPAN_OF(id));
}

/* With its old id an object would count as being there already, and stay under the old key. */
status object_sender_resend(object_sender *sender, digest *root) {
    SCOPED(spool) old_copies = sender->copies;
    SCOPED(diskmap) new_ids = {0};
    TRY(start_under_newest_key(sender));
    if (!sender->cache)
        return OK;
    cache_drop_uncommitted(sender->cache);
    spool_rewind(&old_copies);
    span copy;
    while (spool_read(&old_copies, &copy))
        TRY(resend_copy(sender, copy, &new_ids));
    if (old_copies.bad)
        return failure(ERR_MISSING_REFERENCE,
                       "the vault was rekeyed, and there was no room to keep this backup's metadata");
    return replace_id(&new_ids, root);
}
