#include "client/upkeep/retag.h"

#include "client/upkeep/retention.h"

void tag_change_free(tag_change *change) {
    strings_free(&change->added);
    strings_free(&change->removed);
}

status retag_check(const history_item *item) {
    const session *s = item->v->s;
    if (item->root.signer != s->self->entry)
        return failure(
            ERR_DENIED, "access denied: snapshot %s was signed by %s%s, and only they can change it",
            short_id(&item->root.id).s, roster_name(s->roster, item->root.signer),
            roster_entry(s->roster, item->root.signer)->removed ? " with keys that are retired" : "");
    return may_maintain(vault_head(item->v), s->self)
               ? OK
               : failure(ERR_DENIED, "access denied: changing tags takes the right to forget in vault %s",
                         vault_head(item->v)->name);
}

static STATUS apply(const tag_change *change, strings *tags, bool *changed) {
    SCOPED(strings) before = *tags;
    *tags = (strings){0};
    vec_each (tag, &before)
        if (change->clear ? strings_has(&change->added, *tag) : !strings_has(&change->removed, *tag))
            strings_add(tags, *tag);
    size_t kept = tags->n;
    TRY(summary_add_tags(tags, &change->added));
    *changed = kept < before.n || tags->n > kept;
    return OK;
}

static STATUS put_summary(const vault *v, const summary *about, const run_token *token, digest *id) {
    SCOPED(object) made = {.content = SECRET_BUF};
    SCOPED(object_key) key = {0};
    SCOPED(codec) c = {0};
    SCOPED(buf) head = {0};
    SCOPED(buf) body = SECRET_BUF;
    SCOPED(buf) sealed = {0};
    SCOPED(buf) fields = vault_request(v);
    TRY(vault_sealing_key(v, &key));
    summary_encode(about, &made);
    random_bytes(&made.salt, sizeof made.salt);
    *id = object_encode(&made, &c, &head, &body);
    object_seal(&key, buf_span(&head), buf_span(&body), &sealed);
    buf_value(&fields, *token);
    buf_value(&fields, *id);
    buf_blob(&fields, buf_span(&sealed));
    return service_ask(v->s->storage, OP_PUT_OBJECTS, &fields, NULL);
}

status snapshot_retag(history_item *item, const tag_change *change, digest *id) {
    bool changed;
    *id = item->root.id;
    TRY(apply(change, &item->about.tags, &changed));
    if (!changed)
        return OK;
    snapshot root = {.time = item->root.time, .host = item->root.host, .paths = item->root.paths};
    vault_info info;
    run_token token;
    random_bytes(&token, sizeof token);
    TRY(vault_get_info(item->v, NULL, &info));
    TRY(put_summary(item->v, &item->about, &token, &root.summary));
    TRY(vault_commit(item->v, &root, &token, info.damage));
    *id = root.id;
    return forget_snapshots(&(verdicts){&(verdict){item}, 1});
}
