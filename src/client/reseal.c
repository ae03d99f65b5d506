/* The client's half of an active rekey. It holds one batch at a time, whatever the vault's size. */
#include "base/operation.h"
#include "base/text.h"
#include "client/pieces.h"
#include "client/rekey.h"

enum { MAX_RACES = 100 };

typedef struct {
    vault *v;
    rekey_report *report;
    object_key key;
    uint64_t cursor;
    buf reply, request, body, sealed;
    spans old;
} resealer;

static void resealer_free(resealer *r) {
    object_key_free(&r->key);
    buf_free(&r->reply);
    buf_free(&r->request);
    buf_free(&r->body);
    buf_free(&r->sealed);
    free(r->old.at);
}

/* An object that does not open is sent back empty, which deletes it: its old ciphertext may not stay. */
static STATUS reseal_object(resealer *r, const digest *id, span stored) {
    object_view view;
    r->body.n = r->sealed.n = 0;
    status result =
        stored.n ? object_parse(stored, &view) : failure(ERR_DAMAGED, "its pack is damaged or missing");
    if (result == OK && !digest_equal(&view.id, id))
        result = failure(ERR_DAMAGED, "it does not match its id");
    if (result == OK)
        result = vault_unseal(r->v, &view, &r->body);
    if (result == OK) {
        object_seal(&r->key, view.head, buf_span(&r->body), &r->sealed);
        r->report->objects++;
    } else if (result == ERR_DAMAGED || result == ERR_NEWER) {
        warning("object %s of vault %s cannot be re-encrypted, and is dropped: %s", short_id(id).s,
                vault_head(r->v)->name, status_message());
        r->report->unopenable++;
    } else {
        return result;
    }
    buf_value(&r->request, *id);
    buf_blob(&r->request, buf_span(&r->sealed));
    r->report->bytes += r->sealed.n;
    progress_add(r->sealed.n);
    return OK;
}

static STATUS reseal_batch(resealer *r, size_t *count) {
    service *storage = r->v->s->storage;
    SCOPED(buf) fields = vault_request(r->v);
    buf_var(&fields, r->key.epoch);
    buf_set(&r->request, buf_span(&fields));
    buf_var(&fields, r->cursor);
    TRY(check_cancelled());
    TRY(service_ask(storage, OP_OLD_OBJECTS, &fields, &r->reply));
    reader in = reader_of(buf_span(&r->reply));
    r->cursor = rd_var(&in, INT64_MAX);
    const digest *ids = rd_digests(&in, BATCH_MAX_ITEMS, count);
    TRY(pieces_read(&in, *count, &r->old));
    for (size_t i = 0; i < *count; i++)
        TRY(reseal_object(r, &ids[i], r->old.at[i]));
    return *count ? service_ask(storage, OP_RESEAL, &r->request, NULL) : OK;
}

static STATUS reseal_all(vault *v, rekey_report *report) {
    SCOPED(resealer) r = {v, report, .body = SECRET_BUF};
    /* Otherwise a damaged key state would pass for damage of every object. */
    TRY(vault_unlock(v));
    TRY(vault_sealing_key(v, &r.key));
    for (size_t count = 1; count;)
        TRY(reseal_batch(&r, &count));
    SCOPED(buf) fields = vault_request(v);
    buf_var(&fields, r.key.epoch);
    return service_ask(v->s->storage, OP_RETIRE, &fields, NULL);
}

status vault_reseal(vault *v, rekey_report *report) {
    progress_begin("re-encrypting", 0, true);
    status result = reseal_all(v, report);
    for (int race = 0; race < MAX_RACES && result == ERR_STALE; race++)
        if ((result = vault_refresh(v)) == OK)
            result = reseal_all(v, report);
    progress_end();
    if (result == OK)
        return OK;
    return failure(result,
                   "vault %s has its new key, but some of it is still under older ones: %s. "
                   "Repeat the command to finish",
                   vault_head(v)->name, status_message());
}
