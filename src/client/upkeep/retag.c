#include "client/upkeep/retag.h"

#include "client/backup/sources/sources.h"
#include "client/backup/writer/writer.h"
#include "client/upkeep/forget.h"
#include "client/upkeep/keeping.h"

void tag_change_free(tag_change *change) {
    strings_free(&change->added);
    strings_free(&change->removed);
}

/* Signing another member's tree would vouch for it, so a member may replace only their own snapshots. */
static STATUS require_right_to_replace(const history_item *item) {
    const session *s = item->v->s;
    uint32_t signer = item->root.signer;
    if (signer != s->self->slot)
        return failure(ERR_DENIED,
                       "access denied: snapshot %s was signed by %s%s, and only they can change it",
                       short_id(&item->root.id).s, roster_name(s->roster, signer),
                       roster_slot(s->roster, signer)->removed ? " with keys that are retired" : "");
    if (!may_maintain(vault_head(item->v), s->self))
        return failure(ERR_DENIED, "access denied: changing tags takes the right to forget in vault %s",
                       vault_head(item->v)->name);
    if (!may_stand_in(vault_head(item->v), s->self, history_item_signer(item)->slot))
        return failure(ERR_DENIED,
                       "access denied: snapshot %s was first made by %s, so only the vault's owner or an "
                       "admin can change it",
                       short_id(&item->root.id).s, history_item_signer(item)->name);
    return OK;
}

status retag_prepare(const history_choice *chosen) {
    vec_each (item, chosen) {
        TRY(require_right_to_replace(*item));
        TRY(require_not_held(*item));
        TRY(history_open(*item));
    }
    return OK;
}

static bool keeps_tag(const tag_change *change, const char *tag) {
    if (change->remove_all)
        return strings_has(&change->added, tag);
    return !strings_has(&change->removed, tag);
}

static STATUS apply_change(const tag_change *change, strings *tags, bool *changed) {
    SCOPED(strings) before = *tags;
    *tags = (strings){0};
    vec_each (tag, &before)
        if (keeps_tag(change, *tag))
            strings_add(tags, *tag);
    size_t kept = tags->n;
    TRY(summary_add_tags(tags, &change->added));
    *changed = kept < before.n || tags->n > kept;
    return OK;
}

status snapshot_retag(history_item *item, const tag_change *change, digest *id) {
    summary *contents = &item->summary;
    bool changed;
    *id = item->root.id;
    TRY(apply_change(change, &contents->tags, &changed));
    if (!changed)
        return OK;
    OWNED(snapshot_source) same_tree = existing_tree_source_new(contents);
    writer_options options = {
        .host = contents->host, .tags = &contents->tags, .time = item->root.time, .replaces = &item->root};
    backup_report report = {0};
    TRY(snapshot_write_from(same_tree, item->v->s, item->v, &options, &report));
    *id = report.snapshot;
    return forget_snapshot(item);
}
