#include "support/garbage.h"

#include "client/read/history.h"
#include "client/requests.h"
#include "crypto/sha256.h"
#include "support/bundled.h"
#include "support/team.h"

static void spoil_state(record *r, buf *state, size_t at, const sign_pair *key) {
    state->p[at] ^= 0x40;
    digest hash = sha256(buf_span(state));
    memcpy(r->bytes.p + r->bytes.n - sizeof(signature) - sizeof hash, &hash, sizeof hash);
    resign_record(&r->bytes, key);
}

status sign_next_record(vault *v, record_flaw flaw) {
    enum { VERSION_AT = 4 };
    const session *s = v->s;
    TRY(vault_refresh(v));
    TRY(vault_unlock(v));
    const record *head = vault_head(v);
    SCOPED(record) next = {.owner = head->owner,
                           .link_kind = flaw == GARBAGE_BRIDGE ? LINK_BRIDGE : LINK_SEALED};
    memcpy(next.name, head->name, sizeof next.name);
    if (flaw != GARBAGE_STATE)
        next.readers = policy_renewed(&head->readers, s->roster);
    next.writers = policy_renewed(&head->writers, s->roster);
    key_state state;
    SCOPED(buf) encrypted = {0};
    regression_start(&state);
    regression_seal_previous(&state, flaw == GARBAGE_LINK ? &state : &v->state, &next.link);
    TRY(record_issue(&next, head, s->roster, s->self, &s->me.sign, &state, &encrypted));
    if (flaw == GARBAGE_STATE || flaw == STATE_OF_A_LATER_RELEASE)
        spoil_state(&next, &encrypted, flaw == GARBAGE_STATE ? encrypted.n - 1 : VERSION_AT, &s->me.sign);
    put_record_request request = {
        .vault = v->id, .record = buf_span(&next.bytes), .state = buf_span(&encrypted)};
    TRY(ask_put_record(s->storage, &request));
    return vault_adopt(v, &next, &state);
}

status reseal_as_garbage(vault *v) {
    TRY(sign_next_record(v, SOUND_RECORD));
    service *storage = v->s->storage;
    SCOPED(object_key) key = {0};
    TRY(vault_sealing_key(v, &key));
    key.shared = (secret_key){{1}};
    SCOPED(old_objects_reply) old = {0};
    SCOPED(request_batch) batch = {0};
    for (;;) {
        TRY(ask_old_objects(storage, &(old_objects_request){.vault = v->id, .epoch = key.epoch}, &old));
        if (old.ids.n == 0)
            return ask_retire(storage, &(retire_request){.vault = v->id, .epoch = key.epoch});
        request_batch_start_reseal(&batch, &v->id, key.epoch);
        for (size_t i = 0; i < old.ids.n; i++) {
            SCOPED(buf) sealed = {0};
            object_view view;
            TRY(object_parse(old.pieces.at[i], &view));
            if (i % 3 != 2)
                object_seal(&key, view.head, (span){view.sealed.p, view.sealed.n - SEAL_OVERHEAD}, &sealed);
            request_batch_add_object(&batch, &old.ids.at[i], buf_span(&sealed));
        }
        TRY(request_batch_send(storage, &batch));
    }
}

static STATUS put_zeros(const vault *v, const list_unwrapped_reply *page) {
    SCOPED(put_wrapped_request) request = {.vault = v->id, .epoch = vault_head(v)->epoch};
    AUTO_FREE digests ids = {0};
    AUTO_FREE uint8_t *zeros = xcalloc(BATCH_MAX_BYTES, 1);
    request.bulk = (span){.p = zeros};
    vec_each (package, &page->packages) {
        vec_add(&ids, package->id);
        *vec_push(&request.packages) = (span){.p = zeros + request.bulk.n, .n = package->size};
        request.bulk.n += package->size;
    }
    request.ids = ID_LIST(ids);
    SCOPED(put_wrapped_reply) staged = {0};
    TRY(ask_put_wrapped(v->s->storage, &request, &staged));
    confirm_wrapped_request confirmation = {
        .vault = v->id, .count = 1, .containers = {{.name = staged.name, .size = staged.container.n}}};
    confirm_wrapped_reply confirmed;
    return ask_confirm_wrapped(v->s->storage, &confirmation, &confirmed);
}

status wrap_as_garbage(vault *v) {
    TRY(sign_next_record(v, SOUND_RECORD));
    service *storage = v->s->storage;
    uint32_t epoch = vault_head(v)->epoch;
    SCOPED(list_unwrapped_reply) page = {0};
    TRY(ask_begin_wrapping(storage, &(wrapping_request){.vault = v->id, .epoch = epoch}));
    TRY(ask_list_unwrapped(storage, &(list_unwrapped_request){.vault = v->id, .by_id = true}, &page));
    TRY(put_zeros(v, &page));
    return ask_end_wrapping(storage,
                            &(end_wrapping_request){.vault = v->id, .epoch = epoch, .is_complete = true});
}

status retire_for_garbage(vault *v, const digest *package) {
    service *storage = v->s->storage;
    span junk = span_text("a package that holds nothing of use");
    SCOPED(put_packages_reply) stored = {0};
    TRY(ask_put_packages(
        storage, &(put_packages_request){.vault = v->id, .packages = {.at = &junk, .n = 1}, .bulk = junk},
        &stored));
    SCOPED(object) substitution = {0};
    digest id;
    extent nowhere = {.kind = EXTENT_CHUNK, .size = 1000, .chunk.package = sha256(junk)};
    substitution_encode(package, &nowhere, 1, &substitution);
    TRY(upload_object(v->s, &substitution, true, &id));

    SCOPED(history) h = {.scope = ALL_SNAPSHOTS};
    AUTO_FREE digests ids = {0};
    vault_info info;
    TRY(vault_get_info(v, NULL, &info));
    TRY(history_add(&h, v));
    vec_each (item, &h.items)
        vec_add(&ids, item->root.id);
    retire_packages_request request = {.vault = v->id,
                                       .damage = info.damage,
                                       .snapshots = snapshot_set_digest(&ids),
                                       .substitutions = {.at = &id, .n = 1}};
    retire_packages_reply retired;
    return ask_retire_packages(storage, &request, &retired);
}
