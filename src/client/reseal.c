/* The client's half of an active rekey. It holds one batch at a time, whatever the vault's size. */
#include "base/operation.h"
#include "base/text.h"
#include "client/rekey.h"
#include "client/requests.h"

/* How often it starts again because another rekey overtook it. */
enum { MAX_RESTARTS = 100 };

typedef struct {
    vault *v;
    rekey_report *report;
    object_key key;
    old_objects_reply old;
    request_batch resealed;
    buf body, sealed;
    status_saved newer; /* ERR_NEWER once it has met an object that a later release wrote */
} resealer;

static void resealer_free(resealer *r) {
    object_key_free(&r->key);
    old_objects_reply_free(&r->old);
    request_batch_free(&r->resealed);
    buf_free(&r->body);
    buf_free(&r->sealed);
}

/* Leaves the new ciphertext in `sealed`. The head and the body are not decoded, so the version stays. */
static STATUS seal_again(resealer *r, const digest *id, span stored) {
    if (stored.n == 0)
        return failure(ERR_DAMAGED, "its pack is damaged or missing");
    object_view view;
    status result = object_parse_expected(stored, id, &view);
    if (result == ERR_DAMAGED)
        return failure(ERR_DAMAGED, "it does not match its id");
    TRY(result);
    TRY(vault_unseal(r->v, &view, &r->body));
    object_seal(&r->key, view.head, buf_span(&r->body), &r->sealed);
    return OK;
}

static STATUS add_to_batch(resealer *r, const digest *id, span stored) {
    r->body.n = 0;
    r->sealed.n = 0;
    status result = seal_again(r, id, stored);
    switch (result) {
    case OK:
        r->report->objects++;
        break;
    case ERR_NEWER:
        /* It stays as it is. The others still go ahead, so that the revocation reaches all that it can. */
        status_save(&r->newer, ERR_NEWER);
        return OK;
    case ERR_DAMAGED:
        /* It is sent back empty, which deletes it, because its old ciphertext may not stay. */
        warning("object %s of vault %s cannot be re-encrypted, and is dropped: %s", short_id(id).s,
                vault_head(r->v)->name, status_message());
        r->report->unopenable++;
        break;
    default:
        return result;
    }
    request_batch_add_object(&r->resealed, id, buf_span(&r->sealed));
    r->report->bytes += r->sealed.n;
    progress_add(r->sealed.n);
    return OK;
}

static STATUS reseal_next_batch(resealer *r, bool *done) {
    service *storage = r->v->s->storage;
    TRY(check_cancelled());
    old_objects_request request = {.vault = r->v->id, .epoch = r->key.epoch, .cursor = r->old.cursor};
    TRY(ask_old_objects(storage, &request, &r->old));
    request_batch_start_reseal(&r->resealed, &r->v->id, r->key.epoch);
    for (size_t i = 0; i < r->old.ids.n; i++)
        TRY(add_to_batch(r, &r->old.ids.at[i], r->old.pieces.at[i]));
    *done = r->old.ids.n == 0;
    if (r->resealed.count > 0)
        return request_batch_send(storage, &r->resealed);
    /* The server would offer a pack of objects that must stay for ever, so the cursor moves past it. */
    if (!*done && r->old.cursor == request.cursor)
        r->old.cursor++;
    return OK;
}

static STATUS reseal_all(vault *v, rekey_report *report) {
    SCOPED(resealer) r = {.v = v, .report = report, .body = SECRET_BUF};
    /* Without this step, a damaged key state would pass for damage of every object. */
    TRY(vault_unlock(v));
    TRY(vault_sealing_key(v, &r.key));
    bool done = false;
    while (!done)
        TRY(reseal_next_batch(&r, &done));
    /* The server deletes the old packs that are empty now, and answers ERR_STALE if any other is left. */
    status result = ask_retire(v->s->storage, &(retire_request){.vault = v->id, .epoch = r.key.epoch});
    if (result == ERR_STALE && r.newer.code == ERR_NEWER)
        return status_restore(&r.newer);
    return result;
}

status reseal_objects(vault *v, rekey_report *report) {
    progress_begin("re-encrypting", 0, true);
    status result = reseal_all(v, report);
    for (int restarts = 0; restarts < MAX_RESTARTS && result == ERR_STALE; restarts++) {
        result = vault_refresh(v);
        if (result == OK)
            result = reseal_all(v, report);
    }
    progress_end();
    if (result == OK)
        return OK;
    return failure(result,
                   "vault %s has its new key, but some of it is still under older ones: %s. "
                   "Repeat the command to finish",
                   vault_head(v)->name, status_message());
}
