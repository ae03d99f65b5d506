#include "client/backup/outbox.h"

#include "base/diskmap.h"
#include "base/file.h"
#include "base/operation.h"

static STATUS start(outbox *o) {
    int fd = -1;
    if (file_temporary(cache_directory(o->known), &fd) != OK)
        notice(NOTICE_DETAIL, "a rekey would make this backup start again: %s", status_message());
    o->copies = spool_over(fd);
    o->overtaken = false;
    o->count = 0;
    return vault_sealing_key(o->v, &o->key);
}

status outbox_open(outbox *o, vault *v, cache *known, backup_report *report) {
    *o = (outbox){v, known, report, cache_token(known), .body = SECRET_BUF, .record = SECRET_BUF};
    return start(o);
}

void outbox_free(outbox *o) {
    if (o->v)
        spool_free(&o->copies);
    object_key_free(&o->key);
    buf_free(&o->request);
    buf_free(&o->head);
    buf_free(&o->body);
    buf_free(&o->record);
    codec_free(&o->codec);
}

static STATUS send(outbox *o) {
    status result = o->count ? service_ask(o->v->s->storage, OP_PUT_OBJECTS, &o->request, NULL) : OK;
    o->report->metadata_uploaded += o->count && result == OK ? o->request.n : 0;
    o->count = 0;
    o->overtaken |= result == ERR_STALE || result == ERR_DENIED;
    return o->overtaken ? OK : result;
}

status outbox_flush(outbox *o) {
    TRY(send(o));
    return o->overtaken ? ERR_STALE : OK;
}

static STATUS post(outbox *o, const digest *id) {
    if (o->count++ == 0) {
        buf_set(&o->request, SPAN_OF(o->v->id));
        buf_value(&o->request, o->token);
    }
    o->record.n = 0;
    object_seal(&o->key, buf_span(&o->head), buf_span(&o->body), &o->record);
    buf_value(&o->request, *id);
    buf_blob(&o->request, buf_span(&o->record));
    return o->request.n >= BATCH_BYTES || o->count == BATCH_MAX_ITEMS ? send(o) : OK;
}

/* An object that `heals` a lost one has that one's salt, and so the id that other objects know it by. */
static STATUS put(outbox *o, object *made, const digest *place, bool heals, digest *id) {
    bool reusable = made->kind != OBJECT_SNAPSHOT;
    digest key = cache_object_key(made, place);
    have_state state = heals      ? HAVE_LOST
                       : reusable ? cache_get_object(o->known, &key, id, &made->salt)
                                  : HAVE_NO;
    if (state == HAVE_YES)
        return OK;
    if (state == HAVE_NO)
        random_bytes(&made->salt, sizeof made->salt);
    *id = object_encode(made, &o->codec, &o->head, &o->body);
    if (reusable)
        cache_put_object(o->known, &key, id, &made->salt, false);
    o->record.n = 0;
    buf_var(&o->record, state == HAVE_LOST);
    buf_blob(&o->record, place ? SPAN_OF(*place) : (span){0});
    buf_blob(&o->record, buf_span(&o->head));
    buf_add(&o->record, buf_span(&o->body));
    spool_write(&o->copies, buf_span(&o->record));
    return o->overtaken ? OK : post(o, id);
}

status outbox_put(outbox *o, object *made, const digest *place, digest *id) {
    return made->content.n > OBJECT_MAX_CONTENT
               ? failure(ERR_FAILED, "the snapshot's paths and tags take more than 2 MiB")
               : put(o, made, place, false, id);
}

static STATUS rename_object(diskmap *renamed, digest *id) {
    SCOPED(buf) other = {0};
    bool found;
    TRY(diskmap_get(renamed, SPAN_OF(*id), &other, &found));
    if (found)
        memcpy(id, other.p, sizeof *id);
    return OK;
}

static STATUS resend_one(outbox *o, span copy, diskmap *renamed) {
    reader in = reader_of(copy);
    bool heals = rd_bool(&in);
    span place = rd_blob(&in, sizeof(digest));
    object_view view;
    SCOPED(object) made = {.content = SECRET_BUF};
    digest id;
    TRY(check_cancelled());
    TRY(object_parse_head(rd_blob(&in, OBJECT_MAX_BYTES), &view));
    TRY(object_decode(&view, rd_take(&in, in.n), &o->codec, &made));
    vec_each (child, &made.objects)
        TRY(rename_object(renamed, child));
    TRY(put(o, &made, place.n ? (const digest *)place.p : NULL, heals, &id));
    return diskmap_put(renamed, SPAN_OF(view.id), SPAN_OF(id));
}

/* With its old id an object would count as being there already, and stay under the old key. */
status outbox_resend(outbox *o, digest *root) {
    SCOPED(spool) old = o->copies;
    SCOPED(diskmap) renamed = {0};
    TRY(start(o));
    cache_drop_unsettled(o->known);
    spool_rewind(&old);
    for (span copy; spool_read(&old, &copy);)
        TRY(resend_one(o, copy, &renamed));
    if (old.bad)
        return failure(ERR_MISSING_REFERENCE,
                       "the vault was rekeyed, and there was no room to keep this backup's metadata");
    return rename_object(&renamed, root);
}
